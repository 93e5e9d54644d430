"""check_grads and finite_difference."""

import dataclasses
import inspect
import math

import numpy as np
import pytest

import s2sad
from s2sad import check_grads, finite_difference

X = np.array([0.4, -1.1, 0.7])


@dataclasses.dataclass
class Spring:
    stiffness: np.ndarray
    rest: float
    label: str = "a"


def energy(spring, stretch=1.5):
    return np.sum(spring.stiffness**2) * (stretch - spring.rest) ** 3


def waves(x, phase):
    return {"height": np.sin(np.outer(x, x) + phase), "count": 3}


def squared_in_place(x):
    x *= x
    return np.sum(x)


@pytest.mark.parametrize(
    ("f", "args", "wrt"),
    [
        (energy, (Spring(X, 0.3),), (0, "stretch")),
        (waves, (X, 0.3), (1, 0)),
        (squared_in_place, (X,), 0),
        (squared_in_place, (X.astype(np.float32),), 0),
        (lambda x: np.sum(np.sin(x) * x[::-1]), (np.linspace(-2, 3, 300),), 0),
        (lambda x: 3 * x + 1, (2,), 0),
        (math.log, (1e-9,), 0),
        (math.exp, (1e-12,), 0),
        (lambda x: math.sin(x), (4000.0,), 0),
        (lambda x: np.sum((x - X) ** 4), (X,), 0),
    ],
)
def test_right_derivatives_pass(f, args, wrt):
    before = X.copy()
    assert check_grads(f, *args, wrt=wrt) is None
    np.testing.assert_array_equal(X, before)


@pytest.mark.parametrize("size", [5, 1000])
@pytest.mark.parametrize("factor", [0.0, 1.01, math.nan])
def test_the_wrong_entry_of_a_gradient_is_named(size, factor):
    def gradient(w):
        slope = np.cos(w)
        slope[3] *= factor
        return slope

    with pytest.raises(AssertionError, match=r"the value by w\[3\]"):
        check_grads(lambda w: np.sum(np.sin(w)), np.linspace(0.1, 1, size), grad=gradient)


def test_a_gradient_is_held_to_its_own_scale():
    with pytest.raises(AssertionError):
        check_grads(lambda x: 1e-30 * x * x, 1e-8, grad=lambda x: 1e-30 * x)


def test_a_given_gradient_needs_no_derivative_of_f():
    check_grads(lambda x: float(str(x)) ** 2, 1.5, grad=lambda x: 2 * x)


def test_a_field_is_named():
    def gradient(spring):
        return dataclasses.replace(s2sad.grad(energy)(spring), rest=1.0)

    with pytest.raises(AssertionError, match=r"by spring\.rest: 1,"):
        check_grads(energy, Spring(X, 0.3), grad=gradient)


def test_a_gradient_of_the_wrong_shape_fails():
    with pytest.raises(AssertionError, match=r"shape \(3,\)"):
        check_grads(squared_in_place, X, grad=lambda x: x[:2])


def test_a_wrong_rule_fails_at_its_order():
    def cube(x):
        return x**3

    @s2sad.jvp_rule(cube)
    def _(x, x_dot):
        return cube(x), 3 * x * s2sad.stop_gradient(x) * x_dot

    check_grads(cube, X, order=1)
    with pytest.raises(AssertionError, match=r"the slope by x\[\d\] by x\[\d\]"):
        check_grads(cube, X)


@pytest.mark.parametrize("factor", [2, 3])
def test_a_pullback_alone_is_checked_in_reverse(factor):
    def square(x):
        return x * x

    s2sad.vjp_rule(square)(lambda x: (square(x), lambda bar: (factor * x * bar,)))
    if factor == 2:
        check_grads(square, 1.3)
    else:
        with pytest.raises(AssertionError, match="Reverse mode"):
            check_grads(square, 1.3)


@pytest.mark.parametrize(("scheme", "expected"), [("forward", 4.75), ("backward", 1.75), ("central", 3.25)])
def test_schemes(scheme, expected):
    assert finite_difference(lambda x: x**3, scheme=scheme, step=0.5)(1) == expected


def test_differences_are_laid_out_like_a_jacobian():
    by_x, by_phase = finite_difference(waves, ("x", "phase"))(X, phase=0.3)
    slope = np.cos(np.outer(X, X) + 0.3)
    spread = np.eye(3)[:, None, :] * X[None, :, None]
    np.testing.assert_allclose(by_phase["height"], slope, atol=1e-9)
    np.testing.assert_allclose(by_x["height"], slope[..., None] * (spread + spread.swapaxes(0, 1)), atol=1e-9)
    assert by_x["count"] is None


def test_differences_keep_structure_dtype_and_signature():
    differences = finite_difference(energy)
    gradient = differences(Spring(X.astype(np.float32), 0.5))
    assert gradient.label is None and gradient.stiffness.dtype == np.float32
    np.testing.assert_allclose(gradient.stiffness, 2 * X, rtol=1e-6)
    assert differences.primal is energy and inspect.signature(differences) == inspect.signature(energy)


@pytest.mark.parametrize(
    "call",
    [
        lambda: finite_difference(math.sin, scheme="upwind"),
        lambda: finite_difference(math.sin, step=0),
        lambda: finite_difference(math.sin, step=1e-30)(1.0),
        lambda: finite_difference(energy, "mass"),
        lambda: check_grads(math.sin, 1.0, order=3),
        lambda: check_grads(energy),
        lambda: check_grads(len, "text"),
        lambda: check_grads(np.sin, X, grad=np.cos),
    ],
)
def test_wrong_usage(call):
    with pytest.raises(s2sad.DifferentiationError) as caught:
        call()
    assert isinstance(caught.value, ValueError)


def test_differences_at_an_active_value_are_refused():
    slope = finite_difference(math.sin)
    with pytest.raises(s2sad.DifferentiationError, match="finite differences of sin"):
        s2sad.grad(slope)(1.0)
    assert s2sad.grad(lambda x: x * slope(0.0))(1.0) == pytest.approx(1.0)
