"""Adaptive quadrature, by Leibniz's rule. The slopes of the integrand are integrated to tolerance too."""

from __future__ import annotations

import functools
import itertools
from typing import Any

import numpy as np
import scipy.integrate

from s2sad.activity import detached, is_active, refuse
from s2sad.activity.levels import depth
from s2sad.activity.reach import inactive, reached
from s2sad.dynamic.callbacks import Callbacks, no_derivative
from s2sad.dynamic.parameters import Parameters
from s2sad.registry import Function, composite
from s2sad.rules.perturbation import variation, with_value
from s2sad.solvers.jumps import Samples, moving_jump
from s2sad.solvers.slopes import as_reals, as_tuple, like, slopes

Options = dict[str, Any]


def _plain(integrand: Function, size: int, a: float, b: float, options: Options, samples: Samples) -> Any:
    """Entry by entry. They share most of their nodes, and each node is evaluated once."""

    @functools.cache
    def entries(x: float) -> Any:
        samples.append(([x], integrand(x)))
        return samples[-1][1]

    totals, options = np.zeros(size), options | {"limit": 4 * max(options.get("limit", 0), 50)}
    for k in range(size):
        # An entry that cancels to 0 could meet no relative tolerance.
        least = options.get("epsrel", 1.49e-8) * np.max(np.abs(totals)) / 100
        wanted = options | {"epsabs": max(options.get("epsabs", 1.49e-8), least), "full_output": 1}
        totals[k], _, _, *failure = scipy.integrate.quad(lambda x, k=k: entries(x)[k], a, b, **wanted)
        if failure or not np.isfinite(totals[k]):
            _give_up("The integral of the derivative", failure)
    return totals


def _give_up(what: str, messages: Any) -> None:
    reason = " ".join(str(messages[0]).split()).partition(". ")[0] if messages else "It is not finite"
    advice = "Name the kinks, jumps and poles in `points`, or loosen the tolerances."
    refuse(f"{what} did not converge: {reason.rstrip('.')}.", advice)


def _between(integrand: Function, size: int, a: float, b: float, options: Options, samples: Samples) -> Any:
    """The integral of a vector between constant limits."""
    level = reached(integrand)
    if level is None:
        return detached(_plain, integrand, size, a, b, options, samples)
    parameters = Parameters(level, integrand)
    count = parameters.count

    def extended(x: float) -> Any:
        def moved(steps: Any) -> Any:
            parameters.lend(steps)
            return integrand(x)

        value, rows = slopes(moved, np.zeros(count), parameters.units, size)
        return np.concatenate([value, np.ravel(rows)])

    totals = parameters.outside(_between, extended, size * (1 + count), a, b, options, samples)
    if detached(moving_jump, lambda point: integrand(float(point[0])), samples, (1, size), level) is not None:
        refuse(
            "The integrand, or a slope of it, has a jump or a pole that moves with a differentiated value.",
            "Name its place in `points`, or split the integral there.",
        )
    return totals[:size] + parameters.variation() @ np.reshape(totals[size:], (count, size))


def _at_limit(integrand: Function, limit: float, other: float) -> Any:
    """The integrand at a limit, or None if it has a pole or a jump there."""
    inside = limit + 1e-13 * (abs(limit) + 1e-13) * np.sign(other - limit)
    try:
        with np.errstate(all="ignore"):
            value, nearby = integrand(limit), integrand(float(inside))
    except (ArithmeticError, ValueError):
        return None
    return value if np.all(np.isfinite(value)) and np.allclose(value, nearby, rtol=1e-8, atol=0) else None


def _piece(integrand: Function, size: int, a: Any, b: Any, options: Options) -> Any:
    """The integral over a range that stands still in a new variable, with whatever lies at its ends."""
    if np.isfinite(a) and np.isfinite(b):
        return _between(lambda u: (b - a) * integrand(a + (b - a) * u), size, 0.0, 1.0, options, [])
    end = a if np.isfinite(a) else b
    low, high = (0.0 if np.isfinite(limit) else inactive(limit) for limit in (a, b))
    return _between(lambda u: integrand(end + u), size, low, high, options, [])


def integral(integrand: Function, size: int, a: Any, b: Any, options: Options) -> Any:
    """The integral of a vector of reals, where the limits and the break points may be active too."""
    a, b, points = float(a), float(b), options.get("points")
    low, high = inactive((a, b))
    moving = [(a, high, -1), (b, low, 1)]
    moving = [entry for entry in moving if is_active(entry[0]) and np.isfinite(entry[0])]
    if is_active(options.get("wvar")) or (options.get("weight") and moving):
        refuse(
            "quad has no derivative by 'wvar', or by a limit under 'weight'.",
            "Put the weight in the integrand.",
        )
    if not is_active(points) and (not moving or depth() == 1):
        ends = [detached(_at_limit, integrand, limit, other) for limit, other, _ in moving]
        if not any(end is None for end in ends):
            total = _between(integrand, size, low, high, options, [])
            for (limit, _, sign), end in zip(moving, ends, strict=True):
                total = total + sign * variation(limit) * end
            return total
    inner = [
        float(point)
        for point in (() if points is None else points)
        if min(low, high) < point < max(low, high)
    ]
    edges, options = [a, *sorted(inner, reverse=high < low), b], options | {"points": None}
    return sum(_piece(integrand, size, start, stop, options) for start, stop in itertools.pairwise(edges))


def _quadrature(value: Any, function: Function, args: Any, a: Any, b: Any, options: Options) -> Any:
    """The constant `value` of an integral, with its derivatives."""
    pairs = np.iscomplexobj(value)
    reals = as_reals(value, pairs)
    model = integral(lambda x: as_reals(function(x, *args), pairs), len(reals), a, b, options)
    return like(value, with_value(reals, model))


@composite(scipy.integrate.quad)
def quad(
    func: Function,
    a: Any,
    b: Any,
    args: Any = (),
    full_output: Any = 0,
    epsabs: float = 1.49e-8,
    epsrel: float = 1.49e-8,
    limit: int = 50,
    points: Any = None,
    weight: Any = None,
    wvar: Any = None,
    wopts: Any = None,
    maxp1: int = 50,
    limlst: int = 50,
    complex_func: bool = False,
) -> Any:
    """The estimate of the error counts as a constant."""
    options = {"epsabs": epsabs, "epsrel": epsrel, "limit": limit, "points": points, "weight": weight}
    options |= {"wvar": wvar, "wopts": wopts, "maxp1": maxp1, "limlst": limlst}
    calls = Callbacks(func, args)
    value, error, *rest = calls.solve(
        scipy.integrate.quad, func, a, b, args, 1, complex_func=complex_func, **options
    )
    for report in rest[0].values() if complex_func and "real" in rest[0] else [rest]:
        if len(report) > 1:
            _give_up("The integral", report[1:])
    value = calls.again(_quadrature, value, func, as_tuple(args), a, b, options)
    return (value, error, *no_derivative(rest)) if full_output else (value, error)


@composite(scipy.integrate.quad_vec)
def quad_vec(
    f: Function,
    a: Any,
    b: Any,
    epsabs: float = 1e-200,
    epsrel: float = 1e-8,
    *,
    points: Any = None,
    args: Any = (),
) -> Any:
    options, calls = {"epsabs": epsabs, "epsrel": epsrel, "points": points}, Callbacks(f, args)
    value, error, report = calls.solve(
        scipy.integrate.quad_vec, f, a, b, args=args, full_output=True, **options
    )
    if not report.success:
        _give_up("The integral", [report.message])
    options["epsabs"] = max(epsabs, epsrel * float(np.max(np.abs(value))))
    return calls.again(_quadrature, value, f, as_tuple(args), a, b, options), error


def _nested(function: Function, ranges: Any, opts: Any, known: tuple[Any, ...]) -> Any:
    """The last range is the outermost."""
    if not ranges:
        return as_reals(function(*known), False)
    a, b = ranges[-1](*known) if callable(ranges[-1]) else ranges[-1]
    options = opts[-1](*known) if callable(opts[-1]) else opts[-1]
    return integral(lambda x: _nested(function, ranges[:-1], opts[:-1], (x, *known)), 1, a, b, dict(options))


@composite(scipy.integrate.nquad)
def nquad(func: Function, ranges: Any, args: Any = None, opts: Any = None) -> Any:
    calls = Callbacks(func, ranges, args, opts)
    value, error = calls.solve(scipy.integrate.nquad, func, ranges, args, opts)
    opts = [opts or {}] * len(ranges) if opts is None or isinstance(opts, dict) else list(opts)
    model = calls.again(_nested, func, list(ranges), opts, tuple(() if args is None else args))
    return like(value, with_value(np.array([value]), model)), error
