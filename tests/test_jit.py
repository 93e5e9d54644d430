"""Fast never means wrong: compiled code means what NumPy means."""

import concurrent.futures
import math
import subprocess
import sys

import numpy as np
import pytest
from cases.compiled import CASES, normal

import s2sad
from s2sad.api import dispatch
from s2sad.api.translation import translate
from s2sad.frontend.inputs import Inputs

pytest.importorskip("numba")

from s2sad import jit  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::s2sad.JitWarning")


@pytest.fixture
def reruns(monkeypatch):
    """The errors after which the plain derivative had to run instead of the kernels."""
    errors = []
    monkeypatch.setattr(dispatch, "_failed", lambda *arguments: errors.append(arguments[-1]))
    return errors


def lowered(function, *args):
    program = translate(s2sad.value_and_grad(function), Inputs(by_shape=True), args, {})
    return jit.lower(program.graph, function.__name__)


def slope(function, x, direction, step=1e-5):
    values = [function(x + k * step * direction) for k in (-2, -1, 1, 2)]
    return (values[0] - 8 * values[1] + 8 * values[2] - values[3]) / (12 * step)


def assert_right(derivative, x, *rest):
    function, direction = derivative.primal, np.cos(np.arange(x.size)).reshape(x.shape)
    value, gradient = derivative(x, *rest)
    np.testing.assert_allclose(value, function(np.array(x), *rest), rtol=1e-11)
    expected = slope(lambda x: function(x, *rest), x, direction)
    np.testing.assert_allclose(np.sum(gradient * direction), expected, rtol=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_gradient(name, reruns):
    function, args = CASES[name]
    copies = [np.copy(arg) for arg in args]
    assert lowered(function, *args).kernels
    derivative = s2sad.value_and_grad(function, jit=True)
    for _ in range(2):  # the second call finds the scratch memory used
        assert_right(derivative, *args)
    assert not reruns
    for arg, copy in zip(args, copies, strict=True):
        np.testing.assert_array_equal(arg, copy)


@pytest.mark.parametrize("name", ["overlapping_slices", "until_converged", "library_call_between_sweeps"])
def test_hessian_product(name, reruns):
    function, (x, *rest) = CASES[name]
    direction, gradient = normal(*x.shape), s2sad.grad(function)
    found = s2sad.hvp(function, jit=True)(x, direction, *rest)
    np.testing.assert_allclose(found, slope(lambda x: gradient(x, *rest), x, direction), rtol=1e-5, atol=1e-7)
    assert not reruns


def test_a_pullback_outlives_later_calls(reruns):
    function, (x,) = CASES["shrinking_array"]
    derivative = s2sad.vjp(function, jit=True)
    pullback = derivative(x)[1]
    derivative(2 * x)[1](1.0)
    for weight in (1.0, -3.0):
        np.testing.assert_allclose(pullback(weight), weight * s2sad.grad(function)(x), rtol=1e-12)
    assert not reruns


def weighted(x, weights):
    for _ in range(2):
        x = np.sin(x * weights)
    return np.sum(x * weights)


def test_layouts(reruns):
    derivative, frozen = s2sad.value_and_grad(weighted, jit=True), normal(5, 6)
    frozen.flags.writeable = False
    stretched = np.broadcast_to(normal(6), (5, 6))
    for x in (normal(10, 18)[::2, ::3], normal(5, 6)[::-1, ::-1], np.asfortranarray(normal(5, 6)), frozen):
        assert_right(derivative, x, stretched)
        assert_right(derivative, normal(5, 6), x)
    assert not reruns


def test_dtypes(reruns):
    x, weights = normal(100_000).astype(np.float32), np.arange(100_000, dtype=np.int8) % 3
    value, gradient = s2sad.value_and_grad(weighted, jit=True)(x, weights)
    assert value.dtype == gradient.dtype == np.float32
    np.testing.assert_allclose(value, weighted(x.astype(float), weights), rtol=1e-4)
    np.testing.assert_allclose(gradient, s2sad.grad(weighted)(x.astype(float), weights), atol=1e-5)
    assert not reruns


def test_empty_arrays_and_mismatched_shapes():
    derivative = s2sad.value_and_grad(weighted, jit=True)
    value, gradient = derivative(np.zeros(0), np.zeros(0))
    assert value == 0 and gradient.shape == (0,)
    with pytest.raises(ValueError, match="broadcast"):
        derivative(normal(5), normal(6))


def test_a_slice_of_length_one_broadcasts():
    def tail(x, start):
        return np.sum(np.sin(x[start:] * x) * x)

    derivative = s2sad.value_and_grad(tail, jit=True)
    for start in (0, 5, -1):
        assert_right(derivative, normal(6), start)
    with pytest.raises(ValueError, match="broadcast"):
        derivative(normal(6), 2)


def test_indices_out_of_range():
    def picked(x, read, write, many):
        a = x * x
        for _ in range(2):
            a[write] = a[read] * np.sum(a[many])
        return np.sum(a)

    derivative, inside = s2sad.value_and_grad(picked, jit=True), np.array([0, -5])
    assert_right(derivative, normal(5), -5, 4, inside)
    for args in [(5, 0, inside), (0, -6, inside), (0, 0, np.array([0, 5])), (2**62, 0, inside)]:
        with pytest.raises(IndexError):
            derivative(normal(5), *args)


def test_errors_of_python():
    def fragile(x, y):
        for _ in range(2):
            assert x != 7.0, "seven"
            y = math.log(x) + 1 / y + math.exp(x)
        return y

    derivative = s2sad.value_and_grad(fragile, jit=True)
    assert derivative(2.0, 3.0)[0] == pytest.approx(fragile(2.0, 3.0), rel=1e-14)
    errors = [(-1.0, 1.0, ValueError), (1.0, 0.0, ZeroDivisionError), (800.0, 1.0, OverflowError)]
    for x, y, error in [*errors, (7.0, 1.0, AssertionError)]:
        with pytest.raises(error):
            derivative(x, y)


def test_integers_do_not_wrap():
    def series(x, terms):
        total, factorial = 0.0, 1
        for k in range(1, terms):
            factorial *= k
            total += x**k / factorial
        return total

    assert s2sad.grad(series, jit=True)(3.0, 40) == pytest.approx(math.exp(3), rel=1e-13)


def test_a_singular_matrix():
    def inverses(a):
        total = 0.0
        for k in range(2):
            total += np.linalg.inv(a * (k + 1))[0, 0]
        return total

    with pytest.raises(np.linalg.LinAlgError):
        s2sad.value_and_grad(inverses, jit=True)(np.ones((2, 2)))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_nan_and_infinity_propagate(reruns):
    def rows(x):
        return (
            np.max(x, axis=1)
            + np.min(np.maximum(x, 0.0), axis=1)
            + np.sum(np.tanh(x) / x + np.exp(x), axis=1)
        )

    x = normal(6, 20)
    x[0, 3], x[1, 19], x[2, 0], x[3, 7], x[4, 8] = np.nan, np.inf, -np.inf, 0.0, 800.0
    value, pullback = s2sad.vjp(rows, jit=True)(x)
    np.testing.assert_allclose(value, rows(x), rtol=1e-13)
    np.testing.assert_allclose(pullback(np.ones(6)), s2sad.vjp(rows)(x)[1](np.ones(6)), rtol=1e-11)
    assert not reruns


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("divisor", [3.0, 0.0, -np.inf, np.nan, 1e-310])
def test_a_broadcast_divisor(divisor):
    def scaled(x, scales):
        return np.sum(1e-10 * np.sin(x) / scales)

    x, scales = normal(5, 6), np.array([divisor, 1, 2, 3, 4, 5])
    np.testing.assert_allclose(
        s2sad.grad(scaled, jit=True)(x, scales), 1e-10 * np.cos(x) / scales, rtol=1e-14
    )


def test_huge_angles():
    x = np.array([1e300, 0.5, 3e15, -2e9, 7.0])
    assert s2sad.value_and_grad(weighted, jit=True)(x, np.ones(5))[0] == pytest.approx(
        weighted(x, 1.0), rel=1e-14
    )


def test_a_compensated_sum_keeps_its_order(reruns):
    def kahan(x):
        total = lost = 0.0
        for v in x:
            corrected = v * 0.1 - lost
            new = total + corrected
            total, lost = new, (new - total) - corrected
        return total

    x = np.array([1e17, *[1.0] * 10_000])
    assert s2sad.value_and_grad(kahan, jit=True)(x)[0] == kahan(x) != np.cumsum(x * 0.1)[-1]
    assert not reruns


def test_results_share_no_memory():
    def symmetric(a, b):
        return np.sum(np.sin(a + b) ** 2)

    derivative, a = s2sad.grad(symmetric, (0, 1), jit=True), normal(8)
    arrays = [a, *derivative(a, 2 * a), *derivative(a, 3 * a)]
    assert not any(np.shares_memory(x, y) for k, x in enumerate(arrays) for y in arrays[:k])


def test_threads_share_no_buffer():
    function, _ = CASES["stencil"]
    derivative = s2sad.grad(function, jit=True)
    grids = [normal(50 + 10 * k, 300) for k in range(4)]
    expected = [derivative(grid) for grid in grids]
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        for k, found in enumerate(pool.map(derivative, grids * 25)):
            np.testing.assert_array_equal(found, expected[k % 4])


def test_printing_happens_once_when_a_kernel_fails(capsys):
    def chatty(x, k):
        print("starting", k)
        for _ in range(2):
            x = np.sin(x) * x[k]
        return np.sum(x)

    derivative = s2sad.grad(chatty, jit=True)
    derivative(normal(5), 1)
    with pytest.raises(IndexError):
        derivative(normal(5), 9)
    assert capsys.readouterr().out == "starting 1\nstarting 9\n"


def test_a_loop_that_stays_in_python_is_reported():
    def spectral(x):
        for _ in range(2):
            x = np.real(np.fft.fft(x))
        return np.sum(x * x)

    with pytest.warns(s2sad.JitWarning, match=f":{spectral.__code__.co_firstlineno + 2}: ") as caught:
        assert_right(s2sad.value_and_grad(spectral, jit=True), normal(6))
    assert len(caught) == 1


def test_a_chain_of_array_operations_is_one_loop_without_buffers():
    def misfit(p, t):
        return np.sum((p[0] * np.exp(-p[1] * t) - np.log(t)) ** 2)

    text = lowered(misfit, normal(2), np.arange(1.0, 9.0)).kernels
    assert (text.count("for "), text.count("_exp("), text.count("_buffer(")) == (1, 1, 0)


def test_the_source_stands_alone(tmp_path):
    def module():
        return jit.module_source(lowered(function, *args) for function, args in CASES.values())

    text = module()
    assert text == module()
    (tmp_path / "kernels.py").write_text(text)
    check = "import sys, kernels; assert 's2sad' not in sys.modules"
    subprocess.run([sys.executable, "-c", check], cwd=tmp_path, check=True)
    pytest.importorskip("ruff")
    subprocess.run(
        [sys.executable, "-m", "ruff", "check", "--isolated", "kernels.py"], cwd=tmp_path, check=True
    )


def test_without_numba_the_error_says_how_to_install_it():
    script = "import sys, numpy, s2sad; sys.modules['numba'] = None; s2sad.grad(numpy.sin, jit=True)(1.0)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert "pip install 's2sad[jit]'" in done.stderr
