"""The interpolants of `scipy.interpolate`, by their data and by the points at which they are read.

SciPy builds `CubicSpline`, `PchipInterpolator`, `interp1d` and their kin in Python, on top of these.
"""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
from scipy import interpolate, linalg

from s2sad.activity import detached, refuse
from s2sad.registry import composite
from s2sad.rules.arrays.axes import axis_in


def _interval(breaks: Any, x: Any) -> Any:
    """Which interval holds each point. The outer two reach to infinity."""
    sign = 1 if breaks[-1] >= breaks[0] else -1
    return np.clip(np.searchsorted(sign * breaks, sign * x, "right") - 1, 0, len(breaks) - 2)


def _trailing(a: Any, count: int) -> Any:
    return np.asarray(a)[(...,) + (None,) * count]


def _read(spline: Any, evaluate: Any, ends: Any, x: Any, extrapolate: Any) -> Any:
    """`evaluate(x)`, with the spline's way of going past its ends and its order of axes."""
    x, (first, last) = np.asarray(x, float), ends
    extrapolate = spline.extrapolate if extrapolate is None else extrapolate
    if extrapolate == "periodic":
        x = np.asarray(first + (x - first) % (last - first))
    y = np.asarray(evaluate(x))
    if not extrapolate:
        y = np.where(_trailing((x < min(first, last)) | (x > max(first, last)), y.ndim - x.ndim), np.nan, y)
    return np.moveaxis(y, tuple(range(x.ndim)), tuple(range(spline.axis, spline.axis + x.ndim)))


def _area(primitive: Any, ends: Any, a: Any, b: Any, extrapolate: Any) -> Any:
    area, (first, last) = primitive(b, 0, extrapolate) - primitive(a, 0, extrapolate), ends
    if extrapolate == "periodic":
        turns = (b - first) // (last - first) - (a - first) // (last - first)
        area = area + turns * (primitive(last, 0, True) - primitive(first, 0, True))
    return np.asarray(area)


# Piecewise polynomials


def _horner(c: Any, offset: Any, nu: int) -> Any:
    """The derivative of order `nu` of each polynomial, at its own offset."""
    offset = _trailing(offset, c.ndim - 1 - np.ndim(offset))
    y = np.zeros(c.shape[1:], c.dtype)
    for k in range(len(c) - nu):
        y = y * offset + math.perm(len(c) - 1 - k, nu) * c[k]
    return y


@composite(interpolate.PPoly.__call__)
def piecewise_polynomial(self: Any, x: Any, nu: Any = 0, extrapolate: Any = None) -> Any:
    def evaluate(x: Any) -> Any:
        piece = _interval(self.x, x)
        return _horner(self.c[:, piece], x - self.x[piece], nu)

    return _read(self, evaluate, (self.x[0], self.x[-1]), x, extrapolate)


@composite(interpolate.PPoly.antiderivative)
def antiderivative(self: Any, nu: Any = 1) -> Any:
    if nu <= 0:
        return self.derivative(-nu)
    c = self.c
    for _ in range(nu):
        c = np.concatenate((c / _trailing(np.arange(len(c), 0, -1), c.ndim - 1), np.zeros_like(c[:1])))
        c[-1, 1:] = np.cumsum(_horner(c, np.diff(self.x), 0)[:-1], 0)
    return self.construct_fast(c, self.x, self.extrapolate != "periodic" and self.extrapolate, self.axis)


@composite(interpolate.PPoly.integrate)
def integrate(self: Any, a: Any, b: Any, extrapolate: Any = None) -> Any:
    extrapolate = self.extrapolate if extrapolate is None else extrapolate
    return _area(antiderivative(self), (self.x[0], self.x[-1]), a, b, extrapolate)


# B-splines


def _basis(t: Any, k: int, x: Any, nu: int) -> Any:
    """The k + 1 B-splines that are not 0 at each point: their numbers, and their values or derivatives."""
    x = np.asarray(x)[..., None]
    knot = k + _interval(t[k : len(t) - k], x)
    values = np.full(x.shape, 1.0 if nu <= k else 0.0)
    edge = np.zeros(x.shape)
    for degree in range(1, k + 1):
        numbers = knot + np.arange(1 - degree, 1)
        left, right = t[numbers], t[numbers + degree]
        scaled = values / np.where(right == left, np.inf, right - left)
        rising, falling = (degree, -degree) if degree > k - nu else (x - left, right - x)
        values = np.concatenate((edge, rising * scaled), -1) + np.concatenate((falling * scaled, edge), -1)
    return knot + np.arange(-k, 1), values


def _de_boor(t: Any, c: Any, k: int, x: Any, nu: int) -> Any:
    numbers, values = _basis(t, k, x, nu)
    return np.sum(_trailing(values, c.ndim - 1) * c[numbers], values.ndim - 1)


@composite(interpolate.BSpline.__call__)
def b_spline(self: Any, x: Any, nu: Any = 0, extrapolate: Any = None) -> Any:
    t, c, k = self.t, self.c, self.k
    return _read(self, lambda x: _de_boor(t, c, k, x, nu), (t[k], t[-k - 1]), x, extrapolate)


@composite(interpolate.BSpline.integrate)
def b_spline_integral(self: Any, a: Any, b: Any, extrapolate: Any = None) -> Any:
    extrapolate = self.extrapolate if extrapolate is None else extrapolate
    t, k = self.t, self.k
    if not extrapolate:
        a, b = _clamped(a, t, k), _clamped(b, t, k)
    return _area(self.antiderivative(), (t[k], t[-k - 1]), a, b, extrapolate)


def _end_conditions(given: Any, shape: Any) -> Any:
    """Pairs of the order of a derivative and its value."""
    if isinstance(given, str):
        given = {"natural": [(2, 0.0)], "clamped": [(1, 0.0)], "not-a-knot": []}[given]
    return [(order, np.broadcast_to(value, shape)) for order, value in given or []]


def _knots(x: Any, k: int, constrained: bool) -> Any:
    if constrained:
        inner = x[1:-1]
    else:
        sites = x if k % 2 == 1 else (x[1:] + x[:-1]) / 2
        inner = sites[(k + 1) // 2 : len(sites) - (k + 1) // 2]
    return np.concatenate((np.repeat(x[0], k + 1), inner, np.repeat(x[-1], k + 1)))


@composite(interpolate.make_interp_spline)
def make_interp_spline(
    x: Any, y: Any, k: Any = 3, t: Any = None, bc_type: Any = None, axis: Any = 0, check_finite: Any = True
) -> Any:
    if bc_type == "periodic":
        refuse("make_interp_spline has no derivative rule for bc_type='periodic'.", "CubicSpline has one.")
    detached(interpolate.make_interp_spline, x, y, k, t, bc_type, axis, check_finite)  # for its checks
    x, y = np.asarray(x, float), np.asarray(y) * np.float64(1)
    axis = axis_in(y.ndim, axis)
    y = np.moveaxis(y, axis, 0)
    if k == 0:
        return interpolate.BSpline.construct_fast(np.append(x, x[-1]), y, k, axis=axis)
    ends = (bc_type, bc_type) if bc_type is None or isinstance(bc_type, str) else bc_type
    left, right = (_end_conditions(end, y.shape[1:]) for end in ends)
    t = _knots(x, k, bool(left or right)) if t is None else np.asarray(t, float)
    equations = [(x[:1], order, value[None]) for order, value in left]
    equations += [(x, 0, y), *[(x[-1:], order, value[None]) for order, value in right]]
    bases = [_basis(t, k, sites, order) for sites, order, _ in equations]
    columns, entries = (np.concatenate(parts) for parts in zip(*bases, strict=True))
    targets = np.concatenate([target for _, _, target in equations])
    bands = np.zeros((2 * k + 1, len(targets)))
    bands[k + np.arange(len(targets))[:, None] - columns, columns] = entries
    c = linalg.solve_banded((k, k), bands, np.reshape(targets, (len(targets), -1)), check_finite=False)
    return interpolate.BSpline.construct_fast(t, np.reshape(c, targets.shape), k, axis=axis)


def _clamped(x: Any, t: Any, k: int) -> Any:
    """A point on an end keeps its whole slope."""
    return np.where(x < t[k], t[k], np.where(x > t[-k - 1], t[-k - 1], x))


@composite(interpolate.splev)
def splev(x: Any, tck: Any, der: Any = 0, ext: Any = 0) -> Any:
    if isinstance(tck, interpolate.BSpline):
        return tck(x, der, extrapolate={0: True}[ext])
    t, c, k = tck
    if np.ndim(c[0]) > 0:
        return [splev(x, (t, part, k), der, ext) for part in c]
    x, t = np.asarray(x, float), np.asarray(t)
    outside = (x < t[k]) | (x > t[-k - 1])
    if ext not in (0, 1, 2, 3) or (ext == 2 and np.any(outside)):
        raise ValueError("ext must be 0, 1, 2 or 3; and with 2, x must lie within the knots")
    y = _de_boor(t, np.asarray(c), k, _clamped(x, t, k) if ext == 3 and der == 0 else x, der)
    return np.where(outside, 0.0, y) if ext == 1 else np.asarray(y)


def _through_every_point(smoothing: Any) -> None:
    if smoothing != 0:
        refuse(
            "A smoothing spline has no derivative by its data, since FITPACK chooses its knots.",
            "Interpolate with s=0, or fit the coefficients on knots of your own by least squares.",
        )


@composite(interpolate.splrep)
def splrep(x: Any, y: Any, *, k: Any = 3, s: Any = 0) -> Any:
    _through_every_point(s)
    spline = make_interp_spline(x, y, k)
    return spline.t, np.pad(spline.c, (0, k + 1)), k


def _attach(fitted: Any, x: Any, y: Any, k: Any) -> None:
    """Write over the knots and coefficients that FITPACK found with the same ones, and their derivatives."""
    t, c, _ = fitted._eval_args
    t[...], c[...], _ = splrep(x, y, k=k)


@composite(interpolate.InterpolatedUnivariateSpline.__init__)
def interpolated_spline(
    self: Any, x: Any, y: Any, *, k: Any = 3, ext: Any = 0, check_finite: Any = False
) -> None:
    options = {"k": k, "ext": ext, "check_finite": check_finite}
    detached(interpolate.InterpolatedUnivariateSpline.__init__, self, x, y, **options)
    _attach(self, x, y, k)


@composite(interpolate.UnivariateSpline.__init__)
def fitted_spline(
    self: Any, x: Any, y: Any, *, k: Any = 3, s: Any = None, ext: Any = 0, check_finite: Any = False
) -> None:
    _through_every_point(s)
    detached(interpolate.UnivariateSpline.__init__, self, x, y, k=k, s=0, ext=ext, check_finite=check_finite)
    _attach(self, x, y, k)


@composite(interpolate.UnivariateSpline.integral)
def spline_integral(self: Any, a: Any, b: Any) -> Any:
    """FITPACK takes the spline as 0 beyond its ends."""
    primitive = self.antiderivative()
    return float(primitive(b, ext=3) - primitive(a, ext=3))


@composite(interpolate.UnivariateSpline.__call__)
def univariate_spline(self: Any, x: Any, nu: Any = 0, ext: Any = None) -> Any:
    ext = {None: self.ext, "extrapolate": 0, "zeros": 1, "raise": 2, "const": 3}.get(ext, ext)
    return splev(x, self._eval_args, nu, ext)


def _surface(tx: Any, ty: Any, c: Any, kx: int, ky: int, x: Any, y: Any, dx: int, dy: int) -> Any:
    tx, ty = np.asarray(tx), np.asarray(ty)
    rows, across = _basis(tx, kx, _clamped(x, tx, kx), dx)
    columns, down = _basis(ty, ky, _clamped(y, ty, ky), dy)
    patches = np.asarray(c)[rows[..., :, None] * (len(ty) - ky - 1) + columns[..., None, :]]
    return np.asarray(np.sum(across[..., :, None] * patches * down[..., None, :], (-2, -1)))


@composite(interpolate.BivariateSpline.__call__)
def bivariate_spline(self: Any, x: Any, y: Any, dx: Any = 0, dy: Any = 0, grid: Any = True) -> Any:
    (tx, ty, c), (kx, ky) = self.tck, self.degrees
    x, y = (np.ravel(x)[:, None], np.ravel(y)) if grid else (np.asarray(x), np.asarray(y))
    return _surface(tx, ty, c, kx, ky, x, y, dx, dy)


@composite(interpolate.bisplev)
def bisplev(x: Any, y: Any, tck: Any, dx: Any = 0, dy: Any = 0) -> Any:
    tx, ty, c, kx, ky = tck
    z = _surface(tx, ty, c, kx, ky, np.ravel(x)[:, None], np.ravel(y), dx, dy)
    return z if len(z) > 1 else z[0] if z.size > 1 else z[0, 0]


# Tables on a grid


@composite(interpolate.RegularGridInterpolator.__call__)
def regular_grid(self: Any, xi: Any, method: Any = None) -> Any:
    method, rank = method or self.method, len(self.grid)
    if method not in ("linear", "nearest"):
        refuse(
            f"RegularGridInterpolator has no derivative rule for method={method!r}.",
            "It has one for 'linear' and 'nearest', and RectBivariateSpline has one for smooth tables.",
        )
    if isinstance(xi, tuple) and len(xi) > 1:
        xi = np.stack(np.broadcast_arrays(*xi), -1)
    else:
        xi = np.asarray(xi[0] if isinstance(xi, tuple) else xi)
        xi = np.reshape(xi, (-1, rank)) if xi.ndim <= 1 else xi
    if xi.shape[-1] != rank:
        raise ValueError("The requested sample points xi do not have the dimension of the grid")
    values = np.asarray(self.values)
    extra, outside, choices = values.ndim - rank, np.zeros(xi.shape[:-1], bool), []
    for axis, breaks in enumerate(self.grid):
        x = xi[..., axis]
        outside = outside | (x < breaks[0]) | (x > breaks[-1])
        below = np.maximum(_interval(breaks, x), 0)
        above = np.minimum(below + 1, len(breaks) - 1)
        share = (x - breaks[below]) / (breaks[above] - breaks[below]) if len(breaks) > 1 else 0 * x
        nearest = [(np.where(share <= 0.5, below, above), np.where(np.isnan(x), np.nan, 1.0))]
        choices.append([(below, 1 - share), (above, share)] if method == "linear" else nearest)
    if self.bounds_error and np.any(outside):
        raise ValueError("One of the requested xi is out of bounds")
    y: Any = 0.0
    for corner in itertools.product(*choices):
        index, weights = zip(*corner, strict=True)
        y = y + values[index] * _trailing(math.prod(weights), extra)
    return y if self.fill_value is None else np.where(_trailing(outside, extra), self.fill_value, y)


@composite(interpolate.interpn)
def interpn(
    points: Any,
    values: Any,
    xi: Any,
    method: str = "linear",
    bounds_error: Any = True,
    fill_value: Any = np.nan,
) -> Any:
    table = interpolate.RegularGridInterpolator(
        points, values, bounds_error=bounds_error, fill_value=fill_value
    )
    return regular_grid(table, xi, method)
