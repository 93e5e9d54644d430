"""How each library function is differentiated. Importing this package fills the registry."""

from s2sad.registry import METHODS, lookup, when_imported
from s2sad.rules import (
    arrays,
    constants,
    indexing,
    joining,
    linalg,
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
    "indexing",
    "joining",
    "linalg",
    "lookup",
    "products",
    "reductions",
    "scalars",
    "shapes",
    "ufunc_methods",
    "ufuncs",
]

when_imported("scipy.special", "s2sad.rules.special")
when_imported("scipy.stats", "s2sad.rules.stats")
