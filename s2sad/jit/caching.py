"""Keeps the machine code of kernels in the disk cache.

Numba's own cache needs the source in a file, and raises at a damaged entry or a full disk.
"""

from __future__ import annotations

import contextlib
import hashlib
import pickle
import sys
import types
from typing import Any

import numba
from numba.core import caching, compiler, serialize

from s2sad import cache
from s2sad.backend.modules import load


class _Cache(caching.NullCache):  # type: ignore[misc]
    def __init__(self, key: str) -> None:
        self.key = key

    def _key(self, signature: Any, codegen: Any) -> str:
        return repr((numba.__version__, codegen.magic_tuple(), str(signature), self.key))

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            if (data := cache.read(self._key(signature, context.codegen()))) is not None:
                context.refresh()
                return compiler.CompileResult._rebuild(context, *pickle.loads(data))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            if cache.enabled() and not result.library.has_dynamic_globals:
                cache.write(self._key(signature, result.codegen), serialize.dumps(result._reduce()))


def load_kernels(text: str, name: str, namespace: dict[str, Any]) -> dict[str, Any]:
    """Run the module `text`, whose kernels are then cached.

    Numba names machine code after its module, and imports that on loading it. So the module gets a name
    that no other text has, and an entry in `sys.modules`.
    """
    module = f"s2sad_kernels_{hashlib.sha256(text.encode()).hexdigest()[:24]}"
    sys.modules.setdefault(module, types.ModuleType(module))
    namespace = load(text, name, namespace | {"__name__": module})
    for key, kernel in namespace.items():
        if isinstance(kernel, numba.core.dispatcher.Dispatcher) and key.startswith(name):
            kernel._cache = _Cache(f"{module}.{key}")
    return namespace
