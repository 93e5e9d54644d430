"""The root finders of `scipy.optimize`, by the implicit function theorem."""

from __future__ import annotations

import contextlib
import copy
import importlib
from typing import Any

import numpy as np
import scipy.optimize

from s2sad.activity import detached, refuse
from s2sad.activity.reach import without_rule
from s2sad.dynamic.callbacks import Callbacks, no_derivative
from s2sad.registry import Function, composite
from s2sad.rules.perturbation import implicit
from s2sad.solvers.slopes import as_reals, as_tuple, gradient, jacobian, like, slopes

_RETRY = "Try another starting point, method or tolerance."


def _inverse_jacobian(residual: Function, x: Any) -> tuple[Any, Function]:
    """The residual and its inverse Jacobian. Two slopes tell whether the equations are independent."""
    probe = np.random.default_rng(0).uniform(1, 2, len(x))
    value, rows = slopes(residual, x, np.stack([np.ones(len(x)), probe][: len(x)]), 2)
    independent = np.allclose(rows[-1], rows[0] * probe, rtol=1e-12, atol=0) or len(x) == 1
    with np.errstate(all="ignore"):
        if independent:
            inverse = 1 / rows[0]
            regular = np.all(np.isfinite(inverse * rows[0]))
        else:
            matrix = jacobian(residual, x)
            scaled = matrix / np.max(np.abs(matrix), axis=1, keepdims=True)
            scaled /= np.max(np.abs(scaled), axis=0)
            regular = np.all(np.isfinite(scaled)) and np.linalg.cond(scaled) < 1e14
            inverse = np.linalg.inv(matrix) if regular else matrix
    if not regular:
        refuse("The equations have a singular or infinite slope at this solution, so it has no derivative.")
    return value, (lambda r: inverse * r) if independent else (lambda r: inverse @ r)


def root_of(residual: Function, x: Any, failure: Any = None, slack: float = 1e-3) -> Any:
    """The constant root `x`, a vector of reals, with its derivatives.

    `failure` is the solver's message if it gave up. A Newton step has to be within `slack` of `x`.
    """
    if failure and not (np.all(np.isfinite(x)) and np.allclose(detached(residual, x), 0, atol=1e-10)):
        refuse(f"The solver did not converge, so there is no derivative: {failure}", _RETRY)
    value, solve = detached(_inverse_jacobian, residual, x)
    step, size = np.max(np.abs(solve(value))), np.max(np.abs(x))
    if not step <= (1e-10 * size if failure else slack + 1e-3 * size):
        refuse(f"The solver stopped at a point that is not a solution: a Newton step is {step:.2g}.", _RETRY)
    return implicit(x, residual, solve)


def _root(function: Function, args: Any, x: Any, failure: Any, slack: float) -> Any:
    def residual(reals: Any) -> Any:
        return as_reals(function(like(x, reals), *args), np.iscomplexobj(x))

    reals = root_of(residual, as_reals(x, np.iscomplexobj(x)), failure, slack)
    function(like(x, reals), *args)
    return like(x, reals)


def _solved(
    calls: Callbacks, function: Function, args: Any, x: Any, failure: Any, slack: float = 1e-3
) -> Any:
    return calls.again(_root, function, args, x, failure, slack, ends_at_solution=True)


def updated(result: Any, **fields: Any) -> Any:
    """A solver's result with other `fields`. Of its further numbers, only the residual is a true constant."""
    result = copy.copy(result)
    for name in list(result):
        if name in fields:
            result[name] = fields[name]
        elif name not in ("fun", "fvec"):
            result[name] = no_derivative(result[name])
    return result


def first_of(function: Function, has_slopes: Any) -> Function:
    """A callback without the derivatives that it returns as well if an option is True."""
    return (lambda *args: function(*args)[0]) if has_slopes and not callable(has_slopes) else function


def _with_report(
    calls: Callbacks, function: Function, args: Any, found: Any, full: bool, slack: float
) -> Any:
    root, report = found
    root = _solved(calls, function, as_tuple(args), root, None if report.converged else report.flag, slack)
    return (root, updated(report, root=root)) if full else root


def _bracketing(solver: Function) -> Function:
    def find(f: Function, a: Any, b: Any, args: Any = (), *more: Any, **options: Any) -> Any:
        names = ["k"] * (solver is scipy.optimize.toms748) + [
            "xtol",
            "rtol",
            "maxiter",
            "full_output",
            "disp",
        ]
        options.update(zip(names, more, strict=False))
        full, calls = options.pop("full_output", False), Callbacks(f, args)
        found = calls.solve(solver, f, a, b, args, full_output=True, **options)
        return _with_report(calls, f, args, found, full, 10 * options.get("xtol", 2e-12))

    return find


for _name in ("brentq", "brenth", "bisect", "ridder", "toms748"):
    composite(getattr(scipy.optimize, _name))(_bracketing(getattr(scipy.optimize, _name)))


@composite(scipy.optimize.newton)
def newton(
    func: Function,
    x0: Any,
    fprime: Any = None,
    args: Any = (),
    tol: float = 1.48e-8,
    maxiter: int = 50,
    fprime2: Any = None,
    x1: Any = None,
    rtol: float = 0.0,
    full_output: bool = False,
    disp: bool = True,
) -> Any:
    calls = Callbacks(func, args, fprime, fprime2)
    options = tol, maxiter, fprime2, x1, rtol, True, disp
    found = calls.solve(scipy.optimize.newton, func, x0, fprime, args, *options)
    if np.size(x0) == 1:
        return _with_report(calls, func, tuple(args), found, full_output, 1e-3 + tol)
    failure = None if np.all(found.converged) else "some entries did not converge"
    root = _solved(calls, func, args, found.root, failure)
    return type(found)(root, *found[1:]) if full_output else root


@composite(scipy.optimize.root_scalar)
def root_scalar(
    f: Function,
    args: Any = (),
    method: Any = None,
    bracket: Any = None,
    fprime: Any = None,
    fprime2: Any = None,
    x0: Any = None,
    x1: Any = None,
    xtol: Any = None,
    rtol: Any = None,
    maxiter: Any = None,
    options: Any = None,
) -> Any:
    calls = Callbacks(f, args, fprime, fprime2)
    settings = method, bracket, fprime, fprime2, x0, x1, xtol, rtol, maxiter, options
    report = calls.solve(scipy.optimize.root_scalar, f, args, *settings)
    function = first_of(f, fprime is True or fprime2 is True)
    slack = 10 * ((options or {}).get("xtol", xtol) or 1.48e-8)
    return _with_report(calls, function, args, (report.root, report), True, slack)[1]


@composite(scipy.optimize.fsolve)
def fsolve(
    func: Function,
    x0: Any,
    args: Any = (),
    fprime: Any = None,
    full_output: Any = 0,
    col_deriv: Any = 0,
    xtol: float = 1.49012e-8,
    maxfev: int = 0,
    band: Any = None,
    epsfcn: Any = None,
    factor: float = 100,
    diag: Any = None,
) -> Any:
    calls = Callbacks(func, args, fprime)
    settings = col_deriv, xtol, maxfev, band, epsfcn, factor, diag
    x, info, status, message = calls.solve(scipy.optimize.fsolve, func, x0, args, fprime, True, *settings)
    x = _solved(calls, func, as_tuple(args), x, None if status == 1 else message)
    return (x, updated(info), status, message) if full_output else x


@composite(scipy.optimize.root)
def root(
    fun: Function,
    x0: Any,
    args: Any = (),
    method: str = "hybr",
    jac: Any = None,
    tol: Any = None,
    callback: Any = None,
    options: Any = None,
) -> Any:
    calls = Callbacks(fun, args, jac, callback)
    result = calls.solve(scipy.optimize.root, fun, x0, args, method, jac, tol, callback, options)
    function, failure = first_of(fun, jac), None if result.success else result.message
    if method.lower() != "lm":
        return updated(result, x=_solved(calls, function, as_tuple(args), result.x, failure))

    def misfit(x: Any) -> Any:
        return np.ravel(function(x.copy(), *as_tuple(args)))

    def fit() -> Any:
        x = root_of(lambda x: gradient(lambda x: np.sum(misfit(x) ** 2), x), result.x, failure)
        return updated(result, x=x, fun=misfit(x))

    return calls.again(fit, ends_at_solution=True)


@composite(scipy.optimize.fixed_point)
def fixed_point(
    func: Function, x0: Any, args: Any = (), xtol: float = 1e-8, maxiter: int = 500, method: str = "del2"
) -> Any:
    calls = Callbacks(func, args)
    x = calls.solve(scipy.optimize.fixed_point, func, x0, args, xtol, maxiter, method)
    return _solved(calls, lambda x, *args: func(x, *args) - x, args, x, None)


with contextlib.suppress(ImportError):  # Older versions lack it.
    without_rule(
        importlib.import_module("scipy.optimize.elementwise"),
        "find_root find_minimum",
        "Use newton, which takes arrays, or brentq or minimize_scalar for each entry.",
    )
