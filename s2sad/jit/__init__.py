"""The Numba back end: turns stretches of a graph into fused loops over raw memory.

    partition -> kernels (arrays, indexing, products, control...) -> inlining -> fusion -> printing -> bundle

A kernel is pure, and raises at anything unusual: an index out of range, shapes that it did not expect, an
error that Python would report. Its caller then runs the plain derivative, which does what NumPy does.
"""

import importlib.util

from s2sad.jit.lowering import Lowered, lower, module_source

__all__ = ["Lowered", "lower", "module_source"]

if importlib.util.find_spec("numba") is None:
    raise ModuleNotFoundError("jit=True needs Numba. Install it with: pip install 's2sad[jit]'", name="numba")
