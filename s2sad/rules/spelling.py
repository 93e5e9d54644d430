"""The names under which generated code knows library functions."""

from __future__ import annotations

import sys
from typing import Any

from s2sad.errors import NotStatic

MODULES = {
    "np": "numpy",
    "math": "math",
    "cmath": "cmath",
    "special": "scipy.special",
    "sparsity": "s2sad.sparsity",
}
"""The modules that generated code may import, by the name that it gives them."""

_PREFIXES = {
    "": "builtins",
    **{f"{alias}.": module for alias, module in MODULES.items()},
    "np.linalg.": "numpy.linalg",
    "np.fft.": "numpy.fft",
}


def name_of(function: Any) -> str:
    name = getattr(function, "__name__", "")
    if function is getattr(sys.modules["s2sad.runtime"], name, None):
        return name
    for prefix, module in _PREFIXES.items():
        if getattr(sys.modules.get(module), name, None) is function:
            return prefix + name
    raise NotStatic(f"generated code has no name for {name or function}")


def holes(start: int, stop: int) -> str:
    return ", ".join(f"_{k}" for k in range(start, stop))


def dtype_name(dtype: Any) -> str:
    return {"float64": "float", "complex128": "complex", "bool": "bool"}.get(dtype.name, f"np.{dtype.name}")
