"""How each library function is differentiated. Importing this package fills the registry."""

from s2sad.registry import METHODS, lookup, when_imported
from s2sad.rules import (
    arrays,
    constants,
    distinct_spectra,
    factorizations,
    fourier,
    indexing,
    joining,
    linalg,
    matrices,
    products,
    reductions,
    scalars,
    shapes,
    ufunc_methods,
    ufuncs,
)

__all__ = [
    "METHODS",
    "arrays",
    "constants",
    "distinct_spectra",
    "factorizations",
    "fourier",
    "indexing",
    "joining",
    "linalg",
    "lookup",
    "matrices",
    "products",
    "reductions",
    "scalars",
    "shapes",
    "ufunc_methods",
    "ufuncs",
]

when_imported("scipy.special", "s2sad.rules.special")
when_imported("scipy.stats", "s2sad.rules.stats")
when_imported("scipy.fft", "s2sad.rules.scipy_fft")
when_imported("scipy.linalg", "s2sad.rules.scipy_linalg")
when_imported("scipy.sparse", "s2sad.rules.scipy_sparse")
when_imported("scipy.sparse.linalg", "s2sad.rules.scipy_sparse_linalg")
when_imported("scipy.optimize", "s2sad.solvers.optimize")
when_imported("scipy.integrate", "s2sad.solvers.integrate")
when_imported("numpy.random", "s2sad.rules.sampling")
when_imported("statistics", "s2sad.rules.standard_statistics")
