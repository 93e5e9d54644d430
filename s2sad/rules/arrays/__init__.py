"""NumPy's array functions and SciPy's common ones, as plain Python in terms of the primitives."""

from s2sad.registry import when_imported
from s2sad.rules.arrays import (
    calculus,
    combining,
    contractions,
    creation,
    einsum,
    inert,
    mapping,
    ordering,
    padding,
    polynomials,
    reshaping,
    selection,
    statistics,
    totals,
)

__all__ = [
    "calculus",
    "combining",
    "contractions",
    "creation",
    "einsum",
    "inert",
    "mapping",
    "ordering",
    "padding",
    "polynomials",
    "reshaping",
    "selection",
    "statistics",
    "totals",
]

when_imported("numpy.polynomial", f"{__name__}.series")
when_imported("scipy.integrate", f"{__name__}.quadrature")
when_imported("scipy.interpolate", f"{__name__}.splines")
when_imported("scipy.ndimage", f"{__name__}.images")
when_imported("scipy.signal", f"{__name__}.signals")
when_imported("scipy.spatial.distance", f"{__name__}.distances")
