"""SciPy's routines on arrays: integrals of samples, filters, distances and interpolants."""

import numpy as np
from scipy import integrate, interpolate, ndimage, signal
from scipy.spatial import distance

from rule_cases import Case, numbers, signed
from s2sad.rules.arrays.signals import quotient

V, U, M, SQUARE = signed(3), signed(5), signed(2, 2), signed(3, 3)
GRID = np.array([0.02, 0.45, 0.93, 1.55, 2.3])
MODES = "full", "same", "valid"
BOUNDARIES = "reflect", "constant", "nearest", "mirror", "wrap"
EDGES = "constant", "grid-constant", "nearest", "mirror", "reflect", "grid-wrap"
METRICS = "euclidean sqeuclidean cityblock chebyshev canberra braycurtis cosine correlation".split()
PPOLY = interpolate.PPoly.__call__, interpolate.PPoly.antiderivative, interpolate.PPoly.integrate
FITPACK = (
    interpolate.InterpolatedUnivariateSpline.__init__,
    interpolate.UnivariateSpline.__init__,
    interpolate.UnivariateSpline.integral,
)
CURVE = interpolate.UnivariateSpline(GRID, U, s=0, ext="const")
SURFACE = interpolate.RectBivariateSpline(GRID, GRID, signed(5, 5))


def cubic_spline(x, y, at):
    spline = interpolate.CubicSpline(x, y)
    return spline(at), spline(at, 1), spline.antiderivative()(at), spline.integrate(at[0], at[1])


def fitpack_splines(x, y, at):
    cubic, square = (
        interpolate.InterpolatedUnivariateSpline(x, y),
        interpolate.UnivariateSpline(x, y, k=2, s=0),
    )
    return cubic(at), cubic.derivative()(at), square.integral(at[0], at[1])


def periodic_spline(y, at):
    spline = interpolate.CubicSpline(GRID, np.append(y, y[0]), bc_type="periodic")
    return spline(at), spline.integrate(at[0], at[1])


CASES = [
    Case(lambda y, x: (integrate.trapezoid(y, x), integrate.cumulative_trapezoid(y, x, initial=0)), U, GRID),
    Case(lambda y, x: integrate.simpson(y, x=x), U, GRID),
    Case(lambda y, h: integrate.simpson(y, dx=h, axis=0), signed(4, 2), 0.6, order=1),
    Case(lambda a, b: [(signal.convolve(a, b, m), signal.correlate(b, a, m)) for m in MODES], SQUARE, M),
    Case(lambda a, b: (signal.fftconvolve(a, b, "same"), signal.oaconvolve(a, b, "valid")), U, V),
    Case(lambda a, b, x: [signal.convolve2d(a, b, mode, fillvalue=x) for mode in MODES], SQUARE, M, 0.6),
    Case(lambda a, b: [signal.correlate2d(a, b, "same", edge) for edge in ("wrap", "symm")], SQUARE, M),
    Case(signal.lfilter, V, np.array([1.2, -0.4, 0.3]), U, covers=[quotient]),
    Case(lambda b, a, x, zi: signal.lfilter(b, a, x, 0, zi), V, numbers(2), signed(4, 2), M),
    Case(lambda c, x: signal.sosfilt([[1, c[0], 1, 1, c[1], 0.1], [c[2], 2, 1, 1, 0.2, 0.3]], x), V, U),
    Case(
        lambda b, a, x: signal.filtfilt(b, a, x, padlen=3),
        V,
        np.array([1.0, 0.3]),
        U,
        covers=[signal.lfilter_zi],
    ),
    Case(lambda a, w, x: [ndimage.correlate1d(a, w, mode=m, cval=x) for m in BOUNDARIES], U, V, 0.6),
    Case(
        lambda a, w: (ndimage.convolve1d(a, w, 0, origin=-1), ndimage.uniform_filter1d(a, 2)), SQUARE, V[:2]
    ),
    Case(lambda a, w: (ndimage.convolve(a, w, origin=(-1, 0)), ndimage.correlate(a, w)), SQUARE, M),
    Case(lambda a, sigma: (ndimage.gaussian_filter(a, sigma), ndimage.laplace(a)), SQUARE, 0.5),
    Case(lambda a, w: [distance.pdist(a, metric, w=w) for metric in METRICS], SQUARE, numbers(3), order=1),
    Case(lambda a, b: [distance.cdist(a, b, m) for m in ("seuclidean", "mahalanobis")], M, numbers(3, 2)),
    Case(lambda a, p: (distance.cdist(a, a), distance.cdist(a, a, "minkowski", p=p)), M, 2.6),
    Case(lambda a: distance.squareform(distance.pdist(a, lambda u, v: np.sum((u - v) ** 4))), SQUARE),
    Case(lambda table, at: interpolate.interpn((GRID[::2], GRID[::2]), table, at), SQUARE, numbers(2)),
    Case(fitpack_splines, GRID, U, V, covers=FITPACK),
    Case(
        lambda a, at, x: [ndimage.map_coordinates(a, at, order=1, mode=m, cval=x) for m in EDGES],
        SQUARE,
        3 * signed(2, 4),
        0.6,
    ),
    Case(
        lambda y, a: interpolate.make_interp_spline(GRID, y).integrate(a, 2 * a),
        U,
        0.6,
        covers=[interpolate.BSpline.integrate],
    ),
    Case(lambda h, x: (signal.upfirdn(h, x, 2, 3), signal.upfirdn(h, x)), V, U),
    Case(lambda a: (ndimage.maximum_filter1d(a, 2), ndimage.minimum_filter1d(a, 3, mode="wrap")), U),
    Case(lambda a: (ndimage.median_filter(a, 2), ndimage.rank_filter(a, -2, footprint=np.eye(3))), SQUARE),
    Case(lambda x, y: interpolate.bisplev(x, y, (*SURFACE.tck, 3, 3)), 0.6, 1.4),
    Case(cubic_spline, GRID, U, V, covers=PPOLY),
    Case(periodic_spline, U[:4], 5 * V),
    Case(lambda x, y, at: interpolate.PchipInterpolator(x, y)(at), GRID, U, numbers(2)),
    Case(lambda x, y, at: interpolate.interp1d(x, y, fill_value="extrapolate")(at), GRID, U, V),
    Case(
        lambda x, y, at: interpolate.interp1d(x, y, "cubic")(at),
        GRID,
        U,
        numbers(2),
        covers=[interpolate.BSpline.__call__],
    ),
    Case(lambda x, y, at: interpolate.make_interp_spline(x, y, 2)(at, 1), GRID, U, V),
    Case(lambda y, d: interpolate.make_interp_spline(GRID, y, bc_type=("natural", [(1, d)]))(V), U, 0.6),
    Case(lambda x, y, at: interpolate.splev(at, interpolate.splrep(x, y), der=1), GRID, U, V),
    Case(lambda at: CURVE(at), V, covers=[interpolate.UnivariateSpline.__call__]),
    Case(lambda x, y: (SURFACE(x, 0.7), SURFACE.ev(x, y, dy=1)), 0.6, V, covers=[type(SURFACE).__call__]),
    Case(
        lambda x, table, at: interpolate.RegularGridInterpolator((x, GRID[:3]), table)(at),
        GRID[::2],
        SQUARE,
        numbers(2, 2, high=0.9),
        covers=[interpolate.RegularGridInterpolator.__call__],
    ),
]
