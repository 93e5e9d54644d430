"""Derivatives of derivatives, and derivatives inside differentiated functions, in both tiers."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen_hess

from s2sad import grad, hessian, hvp, jacobian, jvp, value_and_grad, vjp

X = np.array([0.3, -0.7, 1.1, 0.9])
V = np.array([1.0, -2.0, 0.5, 3.0])
HVP_MODES = ["forward-over-reverse", "reverse-over-forward", "reverse-over-reverse"]


@pytest.fixture(params=["0", "1"], ids=["graph", "linked"], autouse=True)
def tier(request, monkeypatch):
    monkeypatch.setenv("S2SAD_LINK", request.param)


def by_forward(f):
    return lambda x: jvp(f)(x, 1.0)[1]


def by_pullback(f):
    return lambda x: vjp(f)(x)[1](1.0)


SLOPES = [grad, by_forward, by_pullback, jacobian]
"""Each gives the derivative of a function of one number."""


def babylonian(x, n=10):
    t = (1 + x) / 2
    for _ in range(n - 1):
        t = (t + x / t) / 2
    return t


def until_converged(x):
    t = 1.0
    while abs(t * t - x) > 1e-15 * x:
        t = (t + x / t) / 2
    return t


def stored_powers(x):
    """x ** 5, by writes and a branch."""
    powers = np.ones(6)
    for k in range(1, 6):
        powers[k] = powers[k - 1] * x if k % 2 else powers[k // 2] ** 2
    return powers[5]


def rosenbrock(x):
    return np.sum(100.0 * (x[1:] - x[:-1] ** 2) ** 2 + (1.0 - x[:-1]) ** 2)


def rosenbrock_in_place(x):
    for i in range(len(x) - 1):
        x[i] = 100.0 * (x[i + 1] - x[i] ** 2) ** 2 + (1.0 - x[i]) ** 2
    return np.sum(x[:-1])


@pytest.mark.parametrize("f", [babylonian, until_converged])
def test_four_derivatives_of_the_square_root(f):
    for expected in (1 / 4, -1 / 32, 3 / 256, -15 / 2048):
        f = grad(f)
        assert f(4.0) == pytest.approx(expected, rel=1e-9)


def test_the_fourth_derivative_as_a_hessian_of_a_hessian():
    assert hessian(hessian(babylonian))(4.0) == pytest.approx(-15 / 2048, rel=1e-9)


@pytest.mark.parametrize("slopes", list(itertools.product([grad, by_forward], repeat=3)))
def test_every_order_of_modes_through_writes(slopes):
    f = stored_powers
    for slope in slopes:
        f = slope(f)
    assert f(1.5) == pytest.approx(60 * 1.5**2)


def test_a_sixth_derivative():
    def f(x):
        return math.exp(2 * x) + math.sin(x)

    for _ in range(6):
        f = grad(f)
    assert f(0.3) == pytest.approx(64 * math.exp(0.6) - math.sin(0.3))


@pytest.mark.parametrize("mode", HVP_MODES)
@pytest.mark.parametrize("f", [rosenbrock, rosenbrock_in_place])
def test_hessian_vector_products(f, mode):
    assert_allclose(hvp(f, mode=mode)(X, V), rosen_hess(X) @ V)


@pytest.mark.parametrize("mode", HVP_MODES)
def test_hessian_vector_products_of_two_arguments(mode):
    by_x, by_s = hvp(lambda x, s: np.sum(x**2) * s**3, (0, 1), mode=mode)(X, V, 2.0, 0.5)
    assert_allclose(by_x, 16 * V + 12 * X)
    assert by_s == pytest.approx(24 * X @ V + 6 * X @ X)


@pytest.mark.parametrize("mode", HVP_MODES)
def test_a_hessian_vector_product_is_differentiable_in_point_and_direction(mode):
    assert_allclose(jacobian(hvp(rosenbrock_in_place, mode=mode), "x_dot")(X, V), rosen_hess(X))
    assert_allclose(grad(lambda x: hvp(lambda z: np.sum(z**4), mode=mode)(x, x) @ V)(X), 36 * X**2 * V)


def test_a_zero_residual_keeps_its_curvature():
    def f(x):
        return np.sum(np.where(x > 0, np.sqrt(x) - 1, 0.0) ** 2)

    for mode in HVP_MODES:
        assert_allclose(hvp(f, mode=mode)(np.ones(2), V[:2]), V[:2] / 2)


def test_mixed_partials():
    def f(x, y, *, z=2.0):
        return x**3 * math.sin(y) * z**2

    expected = 3 * 1.5**2 * math.cos(0.4) * 4
    assert grad(grad(f, 0), 1)(1.5, 0.4) == pytest.approx(expected)
    assert grad(grad(f, "y"), "x")(y=0.4, x=1.5) == pytest.approx(expected)
    assert grad(grad(grad(f, "z"), "y"), "x")(1.5, 0.4) == pytest.approx(expected)
    assert jvp(grad(f), "y")(1.5, 0.4, 1.0)[1] == pytest.approx(expected)


@pytest.mark.parametrize("inner", SLOPES)
@pytest.mark.parametrize("outer", SLOPES)
def test_perturbations_are_not_confused(outer, inner):
    assert outer(lambda x: x * inner(lambda y: x + y)(1.0))(1.0) == 1
    assert outer(lambda x: x * inner(lambda y: x * y)(2.0))(3.0) == 6
    assert outer(lambda x: inner(lambda y: x * y * y)(x))(3.0) == 12
    assert outer(lambda x: x * inner(lambda y: x)(x))(3.0) == 0


def test_one_derivative_inside_itself():
    @grad
    def slope(x, f):
        return f(x) * x

    # The inner call gives 3 y ** 2, so the outer one differentiates 3 y ** 3.
    assert slope(2.0, lambda y: slope(y, lambda z: z * z)) == 36


def test_three_levels_that_share_variables():
    def f(x):
        return grad(lambda y: by_forward(lambda z: (x * y * z) ** 2)(x + y))(x)

    # The innermost gives 2 x^2 y^2 (x + y), and the next 10 x^4.
    assert value_and_grad(f)(2.0) == (160, 320)


def test_a_function_of_the_gradient():
    gradient = grad(rosenbrock_in_place)

    def penalty(x):
        return np.sum(gradient(x) ** 2) / 2 + x[0]

    assert_allclose(grad(penalty)(X), rosen_hess(X) @ gradient(X) + [1, 0, 0, 0])


def test_through_steps_of_gradient_descent():
    def trained(rate, w):
        for _ in range(5):
            w = w - rate * grad(lambda w: np.sum(w**2) / 2)(w)
        return np.sum(w)

    assert grad(trained)(0.1, X) == pytest.approx(-5 * 0.9**4 * X.sum())
    assert hessian(trained)(0.1, X) == pytest.approx(20 * 0.9**3 * X.sum())


def test_through_newtons_method():
    def root(c):
        z = np.ones(2)

        def residual(z):
            return np.array([z[0] ** 2 - c[0], z[0] * z[1] - c[1]])

        for _ in range(8):
            z = z - np.linalg.solve(jacobian(residual)(z), residual(z))
        return z

    assert_allclose(jacobian(root)(np.array([4.0, 3.0])), [[1 / 4, 0], [-3 / 16, 1 / 2]], atol=1e-12)


def test_auxiliary_values_carry_outer_derivatives():
    def f(x):
        slope, aux = grad(lambda y: (y**2 * x, y * x), has_aux=True)(x)
        return slope + aux

    assert grad(f)(2.0) == 12
