"""The public transforms: their arguments, results and errors."""

import dataclasses
import inspect
import math
import subprocess
import sys
import traceback
from typing import NamedTuple

import numpy as np
import pytest

import s2sad
from s2sad import grad, hvp, jvp, value_and_grad, vjp

SCALE = 2.0


@pytest.fixture(autouse=True, params=["graph", "linker"])
def tier(request, monkeypatch):
    monkeypatch.setenv("S2SAD_LINK", "1" if request.param == "linker" else "")
    return request.param


def line(x, slope=2.0, *, offset=1.0):
    return slope * x * x + offset**2


def writes(x):
    for i in range(1, len(x)):
        x[i] *= x[i - 1]
    return x


def test_wrt_by_position_name_and_tuple():
    assert grad(line)(3) == 12.0 and type(grad(line)(3)) is float
    assert grad(line, "slope")(3.0) == 9.0
    assert grad(line, ("offset", 0))(x=3.0, offset=4.0) == (8.0, 12.0)
    assert jvp(line, (1, 0))(3.0, 1.0, 2.0, 10.0) == (19.0, 102.0)
    assert hvp(line, "offset")(3.0, offset=4.0, offset_dot=5.0) == 10.0
    assert grad(lambda *xs: xs[0] * xs[1], 1)(2.0, 3.0) == 2.0


def test_a_derivative_describes_itself():
    derivative = jvp(line, "slope")
    assert str(inspect.signature(derivative)) == "(x, slope=2.0, slope_dot=None, *, offset=1.0)"
    assert derivative.primal is line and derivative.__name__ == "line_jvp"
    assert "with respect to slope" in derivative.__doc__


def test_decorators_and_recursion():
    @grad
    def power(x, n):
        return 1.0 if n == 0 else x * power(x, n - 1)

    @value_and_grad(wrt="b", has_aux=True)
    def product(a, b):
        return a * b, {"note": "fine"}

    assert power(2.0, 3) == 12.0 and power.primal(2.0, 3) == 8.0
    assert product(2.0, 5.0) == ((10.0, {"note": "fine"}), 2.0)


def test_methods():
    class Model:
        weight = 3.0

        @grad(wrt="x")
        def loss(self, x):
            return self.weight * x * x

    assert Model().loss(2.0) == 12.0


@dataclasses.dataclass(frozen=True)
class Layer:
    weights: np.ndarray
    bias: float
    name: str = "layer"


class Pair(NamedTuple):
    layer: Layer
    extra: dict


def test_structures_and_dtypes():
    def f(pair):
        return np.sum(pair.layer.weights**2) * pair.layer.bias + pair.extra["count"] * pair.extra["xs"][1]

    gradient = grad(f)(Pair(Layer(np.ones(2, np.float32), 3), {"count": 4, "xs": [1, 2.0]}))
    assert type(gradient) is Pair and gradient.extra == {"count": None, "xs": [0.0, 4.0]}
    assert gradient.layer.weights.dtype == np.float32 and gradient.layer.weights.tolist() == [6, 6]
    assert (gradient.layer.bias, gradient.layer.name) == (2.0, None)


@pytest.mark.parametrize("jit", [False, True])
@pytest.mark.filterwarnings("ignore::s2sad.JitWarning")
def test_a_pullback_through_writes_can_be_called_again(jit):
    x = np.array([2.0, 3.0, 4.0])
    value, pullback = vjp(writes, jit=jit)(x)
    assert value.tolist() == [2, 6, 24] and x.tolist() == [2, 3, 4]
    x[:] = value[:] = 0
    assert [pullback(np.array([0, 0, 1.0])).tolist() for _ in range(2)] == [[12, 8, 6]] * 2


def test_results_share_no_memory():
    x, v = np.ones(3), np.ones(3)
    arrays = [x, v, *jvp(lambda x: x)(x, v), *grad(lambda a, b: np.sum(a + b), (0, 1))(x, x)]
    assert not any(np.shares_memory(a, b) for k, a in enumerate(arrays) for b in arrays[:k])
    assert all(array.flags.writeable for array in arrays)


def test_overlapping_arguments_that_are_written_are_refused():
    def f(a, b):
        a[0] = 2 * a[1]
        return a @ b

    x = np.ones(3)
    assert grad(f)(x, x.copy()).tolist() == [0, 3, 1]
    with pytest.raises(s2sad.DifferentiationError):
        grad(f)(x, x)


def test_globals_and_closures_are_read_at_each_call(monkeypatch):
    def scaled(factor):
        return grad(lambda x: SCALE * factor * x)

    first, second = scaled(3.0), scaled(5.0)
    assert (first(1.0), second(1.0)) == (6.0, 10.0)
    monkeypatch.setitem(globals(), "SCALE", 7)
    assert first(1.0) == 21.0


def test_names_that_generated_code_uses():
    def f(np, times, range, x_bar):
        return math.sqrt(np * times) * range + x_bar

    assert grad(f, (0, 3))(np=4.0, times=1.0, range=2.0, x_bar=0.0) == (0.5, 1.0)


def test_effects_happen_once(capsys):
    def f(x):
        for k in range(2):
            print(f"step {k}: {x:.1f}")
            x = x * x
        return x

    assert hvp(f, checkpoint=True)(2.0, 1.0) == 48.0
    assert capsys.readouterr().out == "step 0: 2.0\nstep 1: 4.0\n"


def test_an_infinite_slope_that_is_not_selected():
    def f(x):
        return math.sqrt(max(x, 0.0))

    assert grad(f)(-1.0) == vjp(f)(-1.0)[1](1.0) == jvp(f)(-1.0, 1.0)[1] == 0.0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: grad(line, "nope"), "names no parameter"),
        (lambda: grad(line, 2), "names no parameter"),
        (lambda: grad(line, (0, "x")), "each once"),
        (lambda: grad(3.0), "takes a function"),
        (lambda: grad(writes)(np.ones(2)), "real scalar"),
        (lambda: grad(line, has_aux=True)(1.0), "pair"),
        (lambda: jvp(writes)(np.ones(2), np.ones(3)), "shape"),
        (lambda: jvp(writes)(np.ones(2)), "direction of x is missing"),
        (lambda: vjp(writes)(np.ones(2))[1](1.0), "shape"),
        (lambda: hvp(line, mode="sideways"), "forward-over-reverse"),
        (lambda: s2sad.source(line), "takes a derivative"),
    ],
)
def test_wrong_calls(call, message):
    with pytest.raises(s2sad.DifferentiationError, match=message) as caught:
        call()
    assert isinstance(caught.value, (TypeError, ValueError))


def test_the_users_own_error_shows_a_line_and_changes_nothing(tier):
    def f(x):
        x[0] = 5.0
        return x[7] * x[1]

    x = np.ones(2)
    with pytest.raises(IndexError) as caught:
        value_and_grad(f)(x)
    assert "[7]" in "".join(traceback.format_exception(caught.value)) and x.tolist() == [1, 1]


def test_importing_loads_neither_scipy_nor_numba():
    code = "import sys, s2sad; s2sad.grad(abs)(1.0); print({'scipy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


DATA = np.array([np.nan, 1.0, 1.0])


def overwritten(x):
    errors = (x - DATA) ** 2
    errors[0] = 0.0
    return errors.sum()


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.sum(((x - DATA) ** 2)[~np.isnan(DATA)]),
        lambda x: np.sum(((x - DATA) ** 2)[1:]),
        lambda x: np.sum(((x - DATA) ** 2)[[1, 2]]),
        overwritten,
    ],
)
def test_missing_data_that_is_left_out_adds_nothing(f):
    assert grad(f)(np.array([0.5, 1.0, 2.0])).tolist() == [0, 0, 2]


def test_a_derivative_made_inside_a_function(tier):
    def f(x):
        return x * grad(lambda y: x * y**3)(x) + hvp(line)(x, x) + grad(grad(math.exp))(x)

    assert grad(f)(2.0) == pytest.approx(96 + 4 + math.exp(2))
    assert "s2sad.grad" not in s2sad.source(grad(f), 2.0)


def test_each_derivative_warns_once_where_jit_gives_up():
    def f(x):
        try:
            return x * x
        except ValueError:
            return 0.0

    for derivative in (grad(f, jit=True), grad(f, jit=True)):
        with pytest.warns(s2sad.JitWarning) as caught:
            assert (derivative(1.0), derivative(2), derivative(3.0)) == (2, 4, 6)
        assert [warning.filename for warning in caught] == [__file__]
