"""The source of the helpers that kernels call, so that their module stands alone."""

from __future__ import annotations

import functools
import importlib.resources

from s2sad.backend.bundling import Library, import_block
from s2sad.backend.modules import free_names

_MODULES = ("native", "memory", "functions", "products", "factors", "searching")
"""In an order in which each comes after what it imports."""
_IMPORTS = "import math\nimport numpy as np\nfrom numba import carray"


@functools.cache
def _library() -> Library:
    folder = importlib.resources.files("s2sad.jit.support")
    return Library([_IMPORTS, *(folder.joinpath(f"{name}.py").read_text("utf-8") for name in _MODULES)])


def with_helpers(text: str) -> str:
    """`text` below the imports and the helpers that it needs."""
    imports, helpers = _library().needed_for(free_names(text))
    module, after_block = import_block(imports), False
    for part in (*helpers, text):
        is_block = part.startswith(("def ", "class ", "@"))
        module, after_block = module + "\n" * (2 + (is_block or after_block)) + part, is_block
    return module
