"""Plans in the disk cache.

A stored guard is as strict as the one that it was made from, but knows each function by a digest of its
code. A plan that names a class of the user's, or that was made under the user's rules, is not stored:
only its kernels are.
"""

from __future__ import annotations

import hashlib
import importlib
import io
import marshal
import pickle
import re
import sys
from types import CodeType, FunctionType, ModuleType
from typing import Any

from s2sad import cache
from s2sad.activity.hooks import is_rewritten
from s2sad.api.plans import Plan, always_link
from s2sad.frontend.inputs import is_library
from s2sad.registry import revision

_MOST_PLANS = 8
_CODE_CHECK = re.compile(r"(v\d+\.__code__) is (c\d+)")


def _digest(code: CodeType) -> bytes:
    return hashlib.sha256(marshal.dumps(code, 2)).digest()


def adopt(constants: dict[str, Any], name: str, code: CodeType) -> bool:
    """Whether `code` is what the constant `name` is the digest of. If so, the guard knows it from now on."""
    if is_rewritten(code) or constants[name] != _digest(code):
        return False
    constants[name] = code
    return True


class _Pickler(pickle.Pickler):
    def persistent_id(self, thing: Any) -> Any:
        if isinstance(thing, (type, FunctionType)) and not is_library(thing):
            if thing.__module__ not in ("inspect", "types", "copyreg"):
                raise pickle.PicklingError("its definition may change")
        if thing is FunctionType or thing is ModuleType or thing is type(None):
            return "type", thing.__name__
        if isinstance(thing, ModuleType):
            return "module", thing.__name__
        return ("code", _digest(thing)) if isinstance(thing, CodeType) else None


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, identity: Any) -> Any:
        kind, key = identity
        if kind == "type":
            return {each.__name__: each for each in (FunctionType, ModuleType, type(None))}[key]
        return key if kind == "code" else sys.modules[key]


def _key(derivative: Any, args: tuple[Any, ...]) -> str | None:
    root = derivative._root
    if not cache.enabled() or always_link() or revision[0] or not isinstance(root, FunctionType):
        return None
    if is_rewritten(root.__code__):  # a closure that linked code made, which holds the hooks
        return None
    kinds = [(type(arg).__name__, str(getattr(arg, "dtype", ""))) for arg in args if is_library(type(arg))]
    libraries = [getattr(sys.modules.get(name), "__version__", "") for name in ("scipy",)]
    numba = importlib.import_module("numba").__version__ if derivative._jit else ""
    return repr((_digest(root.__code__), derivative._key, derivative._shape, kinds, libraries, numba))


def _records(key: str) -> list[bytes]:
    data = cache.read(key)
    return [] if data is None else list(marshal.loads(data))


def load_plans(derivative: Any, args: tuple[Any, ...]) -> list[Plan]:
    plans = []
    for record in _records(key) if (key := _key(derivative, args)) else ():
        try:
            plan = _Unpickler(io.BytesIO(record)).load()
        except Exception:  # it names a module that this process has not loaded
            continue
        plan.guard = [_CODE_CHECK.sub(r"\1 is \2 or adopt(globals(), '\2', \1)", line) for line in plan.guard]
        plans.append(plan)
    return plans


def store_plan(derivative: Any, args: tuple[Any, ...], plan: Plan) -> None:
    if plan.plain and (key := _key(derivative, args)):
        record = io.BytesIO()
        try:
            _Pickler(record).dump(plan)
        except Exception:  # whatever cannot be stored is made again
            return
        cache.write(key, marshal.dumps([record.getvalue(), *_records(key)][:_MOST_PLANS]))
