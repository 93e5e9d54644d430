"""The minimizers of `scipy.optimize`: the gradient is 0 in each entry that no bound holds."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.optimize

from s2sad.activity import detached, refuse
from s2sad.activity.reach import inactive, without_rule
from s2sad.dynamic.callbacks import Callbacks
from s2sad.registry import Function, composite
from s2sad.rules.perturbation import variation, with_value
from s2sad.solvers.roots import first_of, root_of, updated
from s2sad.solvers.slopes import as_reals, as_tuple, gradient, jacobian, like


def _held(cost: Function, x: Any, lower: Any, upper: Any) -> tuple[Any, Any]:
    """The entries that each bound holds: a Newton step in that entry alone would pass it."""
    if not np.any(np.isfinite(lower) | np.isfinite(upper)):
        return np.zeros(len(x), bool), np.zeros(len(x), bool)
    slope, curvature = gradient(cost, x), np.abs(np.diag(jacobian(lambda x: gradient(cost, x), x)))
    near = 1e-3 * (1 + np.abs(x))
    below = (x - lower <= near) & (slope > curvature * (x - lower).clip(0, near))
    above = (upper - x <= near) & (-slope > curvature * (upper - x).clip(0, near))
    return below | (lower == upper), above


def _minimum(cost: Function, x: Any, lower: Any, upper: Any, failure: Any) -> Any:
    if failure:
        refuse(f"The minimizer did not converge, so there is no derivative: {failure}")
    lower, upper = (np.broadcast_to(np.asarray(bound, float), x.shape) for bound in (lower, upper))
    below, above = detached(_held, cost, x, lower, upper)
    x = x + variation(np.where(below, lower, np.where(above, upper, 0.0)))
    free = np.flatnonzero(~(below | above))

    def filled(entries: Any) -> Any:
        whole = x.copy()
        whole[free] = entries
        return whole

    if not free.size:
        return x
    return filled(root_of(lambda entries: gradient(lambda z: cost(filled(z)), entries), inactive(x[free])))


def _limits(bounds: Any) -> tuple[Any, Any]:
    if bounds is None:
        return -np.inf, np.inf
    if isinstance(bounds, scipy.optimize.Bounds):
        return bounds.lb, bounds.ub
    lower = [-np.inf if low is None else low for low, _ in bounds]
    return lower, [np.inf if high is None else high for _, high in bounds]


def _minimized(function: Function, args: Any, result: Any, lower: Any, upper: Any) -> Any:
    def cost(x: Any) -> Any:
        return np.sum(function(like(result.x, x), *as_tuple(args)))

    x = _minimum(cost, as_reals(result.x, False), lower, upper, None if result.success else result.message)
    return updated(result, x=like(result.x, x), fun=with_value(result.fun, cost(x)))


@composite(scipy.optimize.minimize)
def minimize(
    fun: Function,
    x0: Any,
    args: Any = (),
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    *,
    tol: Any = None,
    callback: Any = None,
    options: Any = None,
) -> Any:
    calls = Callbacks(fun, args, jac, hess, hessp, callback)
    settings = method, jac, hess, hessp, bounds, (), tol, callback, options
    result = calls.solve(scipy.optimize.minimize, fun, x0, args, *settings)
    function = first_of(fun, jac is True)
    return calls.again(_minimized, function, args, result, *_limits(bounds), ends_at_solution=True)


@composite(scipy.optimize.minimize_scalar)
def minimize_scalar(
    fun: Function,
    bracket: Any = None,
    bounds: Any = None,
    args: Any = (),
    method: Any = None,
    tol: Any = None,
    options: Any = None,
) -> Any:
    calls = Callbacks(fun, args)
    result = calls.solve(scipy.optimize.minimize_scalar, fun, bracket, bounds, args, method, tol, options)
    limits = _limits(None if bounds is None else [bounds])
    return calls.again(_minimized, fun, args, result, *limits, ends_at_solution=True)


def _fitted(misfit: Function, x: Any, bounds: Any, failure: Any) -> Any:
    lower, upper = _limits(bounds) if isinstance(bounds, scipy.optimize.Bounds) else bounds
    return _minimum(lambda x: np.sum(misfit(x) ** 2), x, lower, upper, failure)


@composite(scipy.optimize.least_squares)
def least_squares(
    fun: Function,
    x0: Any,
    jac: Any = "2-point",
    bounds: Any = (-np.inf, np.inf),
    method: str = "trf",
    **options: Any,
) -> Any:
    if options.get("loss", "linear") != "linear":
        refuse("least_squares has no derivative with the keyword 'loss'.", "Apply the loss to the residuals.")
    args, kwargs = options.get("args", ()), options.get("kwargs") or {}
    calls = Callbacks(fun, args, kwargs, jac, options.get("callback"))
    result = calls.solve(scipy.optimize.least_squares, fun, x0, jac, bounds, method, **options)

    def misfit(x: Any) -> Any:
        return np.atleast_1d(fun(x.copy(), *args, **kwargs))

    def fit() -> Any:
        x = _fitted(misfit, result.x, bounds, None if result.success else result.message)
        residuals = with_value(result.fun, misfit(x))
        return updated(result, x=x, fun=residuals, cost=with_value(result.cost, np.sum(residuals**2) / 2))

    return calls.again(fit, ends_at_solution=True)


@composite(scipy.optimize.curve_fit)
def curve_fit(
    f: Function,
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: Any = None,
    bounds: Any = (-np.inf, np.inf),
    method: Any = None,
    jac: Any = None,
    **options: Any,
) -> Any:
    for name in ("full_output", "nan_policy", "loss"):
        if options.get(name):
            refuse(f"curve_fit has no derivative with the keyword {name!r}.", "Use least_squares.")
    calls, settings = Callbacks(f, jac), (p0, sigma, absolute_sigma, check_finite, bounds, method, jac)
    best, covariance = calls.solve(scipy.optimize.curve_fit, f, xdata, ydata, *settings, **options)
    xdata = np.asarray(xdata, float) if isinstance(xdata, (list, tuple, np.ndarray)) else xdata
    spread = np.asarray(1.0 if sigma is None else sigma, float)
    factor = np.linalg.cholesky(spread) if spread.ndim == 2 else None

    def misfit(x: Any) -> Any:
        gap = f(xdata, *x) - np.asarray(ydata, float)
        return gap / spread if factor is None else np.linalg.solve(factor, gap)

    def fit() -> Any:
        x = _fitted(misfit, best, bounds, None)
        if not np.all(np.isfinite(covariance)):
            return x, covariance
        slope, residuals = jacobian(misfit, x), misfit(x)
        scale = 1.0 if absolute_sigma else np.sum(residuals**2) / (len(residuals) - len(x))
        return x, with_value(covariance, scale * np.linalg.inv(slope.T @ slope))

    return calls.again(fit, ends_at_solution=True)


without_rule(
    scipy.optimize,
    "fmin fmin_bfgs fmin_cg fmin_ncg fmin_powell fmin_l_bfgs_b fmin_tnc fmin_cobyla fmin_slsqp fminbound "
    "brent golden brute basinhopping differential_evolution dual_annealing direct shgo leastsq lsq_linear "
    "linprog broyden1 broyden2 anderson newton_krylov linearmixing diagbroyden excitingmixing",
    "Use root, minimize, minimize_scalar or least_squares.",
)
