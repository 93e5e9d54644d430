"""The Numba back end: turns stretches of a graph into fused loops over raw memory.

    partition   which operations go into which kernel
    kernels     each becomes `statements` over `terms`, by the rules in arrays, indexing, control and so on
    inlining    takes back the buffers and copies that do not matter
    fusion      joins loops, and shapes them for vectors and the cache
    printing    writes the Python that Numba reads; `bundle` adds the helpers from `support`

A kernel is pure, and raises at anything unusual: an index out of range, shapes that it did not expect, an
error that Python would report. Its caller then runs the plain derivative, which does what NumPy does.
"""

import importlib.util

from s2sad.jit.lowering import Lowered, lower, module_source

__all__ = ["Lowered", "lower", "module_source"]

if importlib.util.find_spec("numba") is None:
    raise ModuleNotFoundError("jit=True needs Numba. Install it with: pip install 's2sad[jit]'", name="numba")
