"""Functions, source files and sizes, through the public interface, whichever tier takes them."""

import functools
import importlib.util
import math
import sys

import numpy as np
import pytest

import s2sad


@pytest.fixture(autouse=True, params=["either", "linked"])
def tier(request, monkeypatch):
    monkeypatch.setenv("S2SAD_LINK", str(int(request.param == "linked")))


def derivatives(function, x):
    """The first derivative in both modes, and the second."""
    return s2sad.grad(function)(x), s2sad.jvp(function)(x, 1.0)[1], s2sad.hvp(function)(x, 1.0)


def is_the_cube(function):
    return derivatives(function, 2.0) == pytest.approx((12, 12, 12))


def with_a_closure(x):
    def times(y):
        return x * y

    return times(times(x))


def with_nonlocal(x):
    product = 1

    def multiply():
        nonlocal product
        product *= x

    multiply(), multiply(), multiply()
    return product


def with_lambdas(x):
    square, times = (lambda y: y * y), (lambda y: y * x)
    return times(square(x))


def gather(*factors, **named):
    return factors[0] * factors[1] * named["last"]


def with_stars(x):
    return gather(*[x, x], **{"last": x})


def twice(function, x):
    return function(function(x))


def with_a_function_as_a_value(x):
    return twice(functools.partial(gather, x, last=1.0), x)


def odd_power(x, n):
    return x * even_power(x, n - 1)


def even_power(x, n):
    return x * odd_power(x, n - 1) if n else 1.0


def with_mutual_recursion(x):
    return odd_power(x, 3)


def times_its_argument(function):
    @functools.wraps(function)
    def wrapper(x):
        return x * function(x)

    return wrapper


@times_its_argument
@times_its_argument
def with_decorators(x):
    return x


def with_local_imports(x):
    from math import log as np

    import numpy as anything

    return anything.exp(3 * np(x))


class Power:
    def __init__(self, n):
        self.n = n

    def of(self, x):
        return x**self.n

    __call__ = of


@pytest.mark.parametrize(
    "function",
    [each for name, each in globals().items() if name.startswith("with_")]
    + [Power(3), Power(3).of, functools.partial(odd_power, n=3)],
)
def test_kinds_of_function(function):
    assert is_the_cube(function)


def test_a_closure_that_a_derivative_hands_out():
    def function(x):
        return x * x, lambda y: y**3 / x

    closure = s2sad.grad(function, has_aux=True)(1.0)[1]
    assert closure(2.0) == 8
    assert is_the_cube(closure) and is_the_cube(lambda y: closure(y))


GAIN = 2.0
shape = math.sin


def configurable(x):
    return GAIN * shape(x)


@pytest.mark.filterwarnings("ignore::s2sad.JitWarning")
@pytest.mark.parametrize("jit", [False, True])
def test_rebound_globals_and_callees_are_seen(monkeypatch, jit):
    if jit:
        pytest.importorskip("numba")
    derivative = s2sad.grad(configurable, jit=jit)
    assert derivative(0.0) == 2
    monkeypatch.setitem(globals(), "GAIN", 5)
    assert derivative(0.0) == 5
    monkeypatch.setitem(globals(), "shape", with_a_closure)
    assert derivative(2.0) == 60
    monkeypatch.setattr(with_a_closure, "__code__", (lambda x: x * x).__code__)
    assert derivative(2.0) == 20


def test_rebound_cells_and_defaults_are_seen():
    def raised(x, power=2):
        return x**power

    def function(x):
        return gain * raised(x)

    gain, derivative = 1.0, s2sad.grad(function)
    assert derivative(3.0) == 6
    gain, raised.__defaults__ = 2.0, (3,)
    assert derivative(3.0) == 54


def test_effects_happen_once(capsys):
    rng = np.random.default_rng(0)

    def function(x):
        print("at", x)
        return rng.normal() * x * x

    first, second = np.random.default_rng(0).normal(size=2)
    assert s2sad.hvp(function)(1.0, 1.0) == pytest.approx(2 * first)
    assert (rng.normal(), capsys.readouterr().out) == (second, "at 1.0\n")


def saved(tmp_path, data):
    path = tmp_path / "saved.py"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    spec = importlib.util.spec_from_file_location("saved", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module.f


@pytest.mark.parametrize(
    "data",
    [
        b"\xef\xbb\xbfdef f(x):\n    return x**3\n",
        b"def f(x):\r\n\tif x:\r\n\t\treturn x * \\\r\n x * x\r\n",
        "# coding: latin-1\ndef f(größe):\n    é = 'é'; return größe**3  # ÿ\n".encode("latin-1"),
        "def f(θ):\n    ﬁ = θ * θ\n    return fi * θ",
        b"a = 1\n\x0c\ndef f(x):\n\x0c\n    return x**3",
        b'class A:\n    def g(self, x):\n        """A\nb\n"""\n        return x**3\nf = A().g\n',
    ],
    ids=["mark", "crlf and tabs", "latin-1", "names", "form feeds", "docstring"],
)
def test_source_as_people_save_it(tmp_path, data):
    assert is_the_cube(saved(tmp_path, data))


def test_an_edited_file(tmp_path):
    function = saved(tmp_path, "def f(x):\n    return x**3\n")
    (tmp_path / "saved.py").write_text("def f(x):\n    return x**4\n")
    with pytest.raises(s2sad.DifferentiationError, match="saved.py"):
        s2sad.grad(function)(2.0)


def test_a_file_edited_after_the_first_derivative(tmp_path):
    function = saved(tmp_path, "def f(x):\n    return x**3\n")
    s2sad.grad(function)(2.0)
    (tmp_path / "saved.py").write_text("def f(x):\n    return x**4 + 1\n")
    assert is_the_cube(function)


def test_six_thousand_statements(tmp_path):
    function = saved(
        tmp_path, "def f(x):\n    y = x\n" + "    y = y * 1.0001 + x\n" * 6000 + "    return y\n"
    )
    assert s2sad.grad(function)(0.5) == pytest.approx(function(1.0))


def test_a_sum_of_a_thousand_terms(tmp_path):
    function = saved(tmp_path, "def f(x):\n    return " + " + ".join(f"{k}*x**3" for k in range(1000)))
    assert derivatives(function, 2.0) == pytest.approx([12 * sum(range(1000))] * 3)


def test_a_long_chain_of_branches(tmp_path):
    branches = "".join(f"    elif x < {k}:\n        return {k} * x\n" for k in range(1, 500))
    assert (
        s2sad.grad(saved(tmp_path, f"def f(x):\n    if x < 0:\n        return x\n{branches}"))(498.5) == 499
    )


def compounded(x, n=400):
    return x if n == 0 else compounded(x, n - 1) * x


class Chain:
    def __call__(self, x, n=400):
        return x if n == 0 else self(x, n - 1) * x


@pytest.mark.parametrize("function", [compounded, Chain()])
def test_recursion_four_hundred_deep(function):
    assert sys.getrecursionlimit() == 1000
    assert derivatives(function, 1.0) == (401, 401, 401 * 400)


def test_recursion_without_end():
    with pytest.raises(RecursionError):
        s2sad.grad(compounded)(1.0, -1)
    assert is_the_cube(with_a_closure)
