"""How each library function is differentiated. Importing this package fills the registry."""

from s2sad.registry import METHODS, lookup
from s2sad.rules import constants, indexing, joining, linalg, products, reductions, shapes, ufuncs

__all__ = [
    "METHODS",
    "constants",
    "indexing",
    "joining",
    "linalg",
    "lookup",
    "products",
    "reductions",
    "shapes",
    "ufuncs",
]
