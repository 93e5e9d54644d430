"""Derivatives as the `jac`, `hess` and `hessp` of SciPy's solvers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.integrate import solve_ivp

from s2sad import grad, hessian, hvp, jacobian, value_and_grad

T = np.linspace(0, 2, 30)
Y = 3 * np.exp(-0.7 * T)


def valley(x, shift):
    z = x - shift
    return np.sum(100.0 * (z[1:] - z[:-1] ** 2) ** 2 + (1.0 - z[:-1]) ** 2)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("BFGS", {}),
        ("SLSQP", {}),
        ("Newton-CG", {"hessp": hvp(valley)}),
        ("trust-krylov", {"hessp": hvp(valley)}),
        ("trust-exact", {"hess": hessian(valley)}),
        ("trust-constr", {"hess": hessian(valley, sparse=True)}),
    ],
)
def test_minimize(method, options):
    result = optimize.minimize(valley, [2, 2, 2], (1.5,), method, grad(valley), tol=1e-10, **options)
    assert_allclose(result.x, 2.5, 1e-5)


def test_minimize_with_value_and_gradient():
    result = optimize.minimize(value_and_grad(valley), np.zeros(3), (0.5,), "L-BFGS-B", jac=True, tol=1e-12)
    assert_allclose(result.x, 1.5, 1e-5)


@pytest.mark.parametrize(("method", "sparse"), [("trf", False), ("lm", False), ("trf", True)])
def test_least_squares(method, sparse):
    def residuals(p, t, *, y):
        return p[0] * np.exp(-p[1] * t) - y

    slopes = jacobian(residuals, sparse=sparse)
    result = optimize.least_squares(residuals, [1, 1], slopes, method=method, args=(T,), kwargs={"y": Y})
    assert_allclose(result.x, [3, 0.7], 1e-6)


@pytest.mark.parametrize("method", ["hybr", "lm"])
def test_root_of_a_list_of_equations(method):
    def equations(z, radius):
        x, y = z
        return [x**2 + y**2 - radius**2, x - y - 1]

    assert_allclose(optimize.root(equations, [5, 1], (5,), method, jacobian(equations)).x, [4, 3])


@pytest.mark.parametrize(("method", "sparse"), [("Radau", False), ("LSODA", False), ("BDF", True)])
def test_solve_ivp(method, sparse):
    def stiff(t, y, rate):
        return np.array([-rate * (y[0] - y[1] ** 2) - 2 * y[1] ** 2, -y[1]])

    slopes = jacobian(stiff, 1, sparse=sparse)
    solution = solve_ivp(stiff, (0, 1), [1, 1], method, jac=slopes, args=(1e5,), rtol=1e-8, atol=1e-10)
    assert solution.njev and solution.nfev < 2000
    assert_allclose(solution.y[:, -1], np.exp([-2, -1]), 1e-6)


@pytest.mark.parametrize("sparse", [False, True])
def test_nonlinear_constraint(sparse):
    def limits(x):
        return np.array([x @ x, x[0] - x[2]])

    curvature = hessian(lambda x, v: v @ limits(x), sparse=sparse)
    constraint = optimize.NonlinearConstraint(
        limits, [3, 0], [3, 0], jacobian(limits, sparse=sparse), curvature
    )
    options = {"jac": grad(np.sum), "hess": hessian(np.sum), "constraints": constraint}
    assert_allclose(optimize.minimize(np.sum, [-2, -1, 0], method="trust-constr", **options).x, -1, 1e-6)


def test_curve_fit():
    def decay(t, height, rate):
        return height * np.exp(-rate * t)

    columns = jacobian(decay, (1, 2))
    fitted, _ = optimize.curve_fit(decay, T, Y, jac=lambda *args: np.column_stack(columns(*args)))
    assert_allclose(fitted, [3, 0.7])
