"""What the tables of rule cases cannot show: memory, dtypes, refusals, and which tier takes a function."""

import warnings

import numpy as np
import pytest
from rule_cases import numbers, oracle, signed

import s2sad

V, M = signed(5), signed(3, 3)
KNOTS = np.array([-3.0, -0.9, 0.1, 1.2, 4.0])


@pytest.fixture(params=["default", "linked"])
def tier(request, monkeypatch):
    monkeypatch.setenv("S2SAD_LINK", "1" if request.param == "linked" else "")


def differences(function, x):
    columns = oracle.jacobian(lambda flat: np.atleast_1d(function(flat.reshape(x.shape))), x.ravel())
    return columns.reshape(x.shape)


@pytest.mark.parametrize(
    "derive",
    [
        lambda b: np.atleast_3d(b),
        lambda b: np.flip(b, 1),
        lambda b: np.split(b, [1])[1],
        lambda b: np.einsum("ii->i", b),
        lambda b: np.einsum("ij->ji", b),
        lambda b: np.diff(b, 0),
        lambda b: np.roll(b, 0, 0),
        lambda b: np.take(b, 1, 0),
        lambda b: np.tile(b, 1),
        lambda b: np.pad(b, 0),
        lambda b: np.prod(b[:1], 0),
        lambda b: np.cumprod(b[:1], 0),
    ],
)
def test_a_write_reaches_the_source_just_where_numpy_gives_a_view(derive, tier):
    def function(a):
        b = a * a
        derived = derive(b)
        derived[0] = a[0, 1]
        return np.sum(np.sin(b)) + np.sum(derived**2)

    np.testing.assert_allclose(s2sad.grad(function)(M), differences(function, M), 1e-8, 1e-9)


@pytest.mark.parametrize("look", [np.diag, lambda b: np.lib.stride_tricks.sliding_window_view(b, 2, 0)])
def test_a_read_only_view_sees_later_writes(look, tier):
    def function(a):
        b = a * a
        view = look(b)
        b[1, 1] = a[0, 2]
        return np.sum(view**2)

    np.testing.assert_allclose(s2sad.grad(function)(M), differences(function, M), 1e-8, 1e-9)


COMMON = [
    lambda x: np.var(x) + np.std(x, ddof=1) + np.average(x, weights=x * x) + np.median(x),
    lambda x: np.prod(x) + np.cumprod(x) + np.nanmean(x) + np.percentile(x, 30),
    lambda x: np.diff(x, prepend=x[:1]) + np.gradient(x, 0.5) + np.trapezoid(x, x * x),
    lambda x: np.roll(x, 1) + np.flip(x) + np.sort(x) + np.take(x, [0, 0, 1, 2, 3]),
    lambda x: np.hstack([x, x]) + np.tile(x, 2) + np.pad(x, (2, 3), "reflect") + np.r_[x, x[1:], 0],
    lambda x: np.trace(np.vstack([x, x])) + np.einsum("i,j,j", x, x, x) + np.kron(np.atleast_1d(x[0]), x),
    lambda x: np.polyval(x, x) + np.convolve(x, x[:3], "same") + np.linspace(x[0], x[1], 5),
    lambda x: np.cross(x[:3], x[2:]),
]


@pytest.mark.parametrize("function", COMMON)
def test_common_functions_become_source_that_keeps_float32(function):
    x = V.astype(np.float32)
    derivative = s2sad.jvp(function)
    assert "import s2sad" not in s2sad.source(derivative, x, x)
    value, tangent = derivative(x, x)
    assert value.dtype == tangent.dtype == function(x).dtype == np.float32
    np.testing.assert_allclose(tangent, oracle.slope(lambda t: function(V + t * V)), 1e-4, 1e-5)


def spread(x):
    return np.var(x) + np.prod(x) + np.sum(np.diff(x) ** 2) + np.sum(np.trapezoid(x))


def test_source_without_examples_serves_every_rank():
    scope = {}
    exec(s2sad.source(s2sad.grad(spread)), scope)
    for x in (V, M):
        np.testing.assert_allclose(scope["spread_grad"](x), differences(spread, x), 1e-8, 1e-9)


def tumbling(x):
    spin, total = x[:3], 0.0
    for _ in range(4):
        spin = spin + 0.1 * np.cross(spin, x[2:])
        total += np.interp(spin[0], KNOTS, x) + np.sum(np.interp(spin, KNOTS, x)) + np.sort(spin * x[1:4])[1]
    return total


def turning(x):
    return np.sum(np.cross(x[:2], x[3:]) ** 2)


def test_tables_sorts_and_cross_products_compile_in_loops():
    pytest.importorskip("numba")
    with warnings.catch_warnings(action="error", category=s2sad.JitWarning):
        gradient = s2sad.grad(tumbling, jit=True)(V)
    np.testing.assert_allclose(gradient, differences(tumbling, V), 1e-8, 1e-9)


@pytest.mark.skipif(np.lib.NumpyVersion(np.__version__) >= "2.5.0", reason="NumPy no longer takes these")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_compiled_code_falls_back_for_a_cross_product_in_the_plane():
    pytest.importorskip("numba")
    np.testing.assert_allclose(s2sad.grad(turning, jit=True)(V), differences(turning, V), 1e-8, 1e-9)


@pytest.mark.parametrize(
    ("function", "keyword"),
    [
        (lambda x: np.quantile(x, 0.5, method="inverted_cdf", weights=numbers(5)), "weights"),
        (lambda x: np.einsum("i,i", x, x, order="F"), "order"),
    ],
)
def test_an_unhandled_keyword_is_refused_by_name(function, keyword):
    with pytest.raises(s2sad.DifferentiationError, match=f"`{keyword}`"):
        s2sad.grad(function)(V)


@pytest.mark.parametrize(
    "function",
    [
        lambda c: np.poly1d(c)(2.0),
        lambda c: np.sum(np.polymul(c, [1, 2])),
        lambda c: (np.polynomial.Polynomial(c[::-1]) ** 2)(2.0),
    ],
)
def test_a_dropped_coefficient_is_refused_rather_than_given_no_slope(function):
    with pytest.raises(s2sad.DifferentiationError, match="highest coefficient is 0"):
        s2sad.grad(function)(np.array([0.0, 1.0, 2.0]))


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.prod(x, axis=1),
        lambda x: np.var(x, axis=-2),
        lambda x: np.sum(x, axis=3),
        lambda x: np.diff(x, axis=1),
        lambda x: np.interp(0.5, x[1:], x),
        lambda x: np.average(x, weights=x[:1]),
        lambda x: np.quantile(x, 1.5),
        lambda x: np.einsum("ij,j", x, x),
        lambda x: np.cross(x, x),
    ],
)
def test_a_wrong_call_raises_as_it_does_in_numpy(function, tier):
    with pytest.raises((ValueError, TypeError)):
        function(V)
    with pytest.raises((ValueError, TypeError)) as raised:
        s2sad.vjp(function)(V)
    assert not isinstance(raised.value, s2sad.DifferentiationError)
