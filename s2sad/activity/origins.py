"""Whose code a function is, which decides whether it is rewritten and whether errors show it."""

from __future__ import annotations

import enum
import functools
import os
import sys
from typing import Any


class Origin(enum.Enum):
    USER = "always rewritten, and shown in the chain of calls"
    RULE = "our own definitions and kernels: always rewritten, never shown"
    LIBRARY = "rewritten only when something active is within its reach"
    CLOSED = "refused when something active is within its reach"
    NATIVE = "never rewritten: it knows about levels, or only reports what it is given"


_STANDARD = os.path.dirname(os.__file__)
_PACKAGES = {
    **dict.fromkeys(("numpy", "scipy"), Origin.LIBRARY),
    **dict.fromkeys(("pandas", "matplotlib", "numba", "jax", "torch"), Origin.CLOSED),
    "tqdm": Origin.LIBRARY,
}
_STANDARD_MODULES = {
    # Levels belong to one thread, and these would carry values to another, or out of the process.
    **dict.fromkeys(("threading", "concurrent", "multiprocessing", "asyncio"), Origin.CLOSED),
    **dict.fromkeys(("queue", "pickle"), Origin.CLOSED),
    **dict.fromkeys(("decimal", "fractions"), Origin.CLOSED),
    **dict.fromkeys(("logging", "warnings", "traceback"), Origin.NATIVE),
    # It starts the user's generators, which may meet an active value only later.
    "contextlib": Origin.RULE,
}


@functools.cache
def origin_of_module(name: str) -> Origin:
    package, _, rest = name.partition(".")
    if package == "s2sad":
        part = rest.partition(".")[0]
        return Origin.NATIVE if part in ("activity", "api", "dynamic", "errors") else Origin.RULE
    if package in sys.stdlib_module_names:
        file = getattr(sys.modules.get(package), "__file__", None) or _STANDARD
        if file.startswith(_STANDARD) and "site-packages" not in file or not file.endswith(".py"):
            return _STANDARD_MODULES.get(package, Origin.LIBRARY)
    return _PACKAGES.get(package, Origin.USER)


def origin_of_scope(scope: dict[str, Any]) -> Origin:
    """The origin of code that has these globals."""
    return origin_of_module(str(scope.get("__name__")))


def origin_of_class(kind: type) -> Origin:
    return origin_of_module(str(getattr(kind, "__module__", None)))


def name_of(function: Any) -> str:
    """The name by which a user would know `function`."""
    name = getattr(function, "__qualname__", None) or getattr(function, "__name__", None)
    if not isinstance(name, str):
        return f"a {type(function).__name__} object"
    module = getattr(function, "__module__", None) or "builtins"
    if module == "builtins" and function is getattr(sys.modules.get("scipy.special"), name, None):
        return f"scipy.special.{name}"  # its ufuncs do not know their module
    if module == "builtins" or origin_of_module(module) is Origin.USER:
        return name.rpartition("<locals>.")[2]
    public = [part for part in module.lstrip("_").split(".") if not part.startswith("_")]
    return ".".join([*public, name])
