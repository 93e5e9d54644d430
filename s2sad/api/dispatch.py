"""Compiles a derivative once for each kind of call, behind a guard that recognises that kind."""

from __future__ import annotations

import contextlib
import functools
import gc
import importlib
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from s2sad.api import pullbacks, stored
from s2sad.api.plans import Plan, always_link, make_plan
from s2sad.backend.modules import load
from s2sad.dynamic import link
from s2sad.errors import JitWarning
from s2sad.registry import revision

Entry = Callable[[Any, tuple[Any, ...], dict[str, Any]], Any]
"""`(derivative, args, kwargs)` gives the result, or `MISS` if the call is of another kind."""

MISS = object()
_MOST_ENTRIES = 32
_compiling = threading.RLock()
_SHARED = {
    "MISS": MISS,
    "revision": revision,
    "link": link,
    "adopt": stored.adopt,
    "overlap": np.may_share_memory,
    "with_pullback": pullbacks.with_pullback,
    "postponed": pullbacks.postponed,
}


@functools.lru_cache(maxsize=2048)
def _shared(key: Any) -> list[Entry]:
    return []


def entries_for(derivative: Any) -> list[Entry]:
    """Derivatives of one piece of code share entries, so that `grad(f)(x)` in a loop compiles once."""
    root = getattr(derivative._root, "__func__", derivative._root)
    code = getattr(root, "__code__", None)
    owner: Any = id(code) if code else type(root)
    return _shared((owner, derivative._key, derivative._shape, derivative._jit, always_link()))


def first_call(derivative: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Answer a call that none of the entries knew."""
    entries = derivative._entries
    if derivative._jit:
        importlib.import_module("s2sad.jit")  # says how to install Numba, if it is missing
    with _compiling, _no_collections():
        entry = next((entry for entry in entries if _accepts(entry, derivative, args, kwargs)), None)
        if entry is None:
            plans = stored.load_plans(derivative, args)
            plan = next((plan for plan in plans if _accepts(_entry(plan), derivative, args, kwargs)), None)
            if plan is None:
                stored.store_plan(derivative, args, plan := make_plan(derivative, args, kwargs))
            entry = _entry(plan)
            _load(plan, entry.__globals__)
            entries[:] = [entry, *entries[:_MOST_ENTRIES]]
    result = entry(derivative, args, kwargs)
    return derivative._link(args, kwargs) if result is MISS else result


@contextlib.contextmanager
def _no_collections() -> Iterator[None]:
    """The passes make many objects that stay, and the garbage collector would visit them again and again."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def _accepts(entry: Entry, derivative: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> bool:
    return entry(derivative, args, kwargs, True) is not MISS  # type: ignore[call-arg]


def _entry(plan: Plan) -> Entry:
    guard = ["try:", *(f"    {line}" for line in plan.guard), "except Exception:", "    return MISS"]
    lines = ["def enter(derivative, args, kwargs, only_guard=False):", *guard, "if only_guard: return"]
    if plan.warning:
        message = f"runs {'in part ' * bool(plan.fast)}as plain Python: {plan.warning}"
        lines.append(f"warn(derivative, {message!r})")
    scope = _SHARED | plan.constants | {"warn": _warn}
    entry: Entry = load("\n    ".join(lines + plan.body) + "\n", "guard", scope)["enter"]
    return entry


def _load(plan: Plan, scope: dict[str, Any]) -> None:
    """Give an entry, whose globals are `scope`, the functions that it calls."""
    if plan.plain:
        scope["plain"] = load(plan.plain, plan.name, plan.namespace)[plan.name]
    if plan.fast:
        from s2sad.jit.caching import load_kernels

        module = load_kernels(plan.fast, plan.name, plan.namespace)
        scope["fast"], scope["failed"] = module[plan.name], functools.partial(_failed, scope)


def _warn(derivative: Any, message: str) -> None:
    """Once for each derivative and cause."""
    if message not in derivative._warned:
        derivative._warned.add(message)
        frame, depth = sys._getframe(), 1
        while frame.f_back and frame.f_globals.get("__name__", "").startswith(("s2sad.", "s2sad_")):
            frame, depth = frame.f_back, depth + 1
        warnings.warn(f"{derivative.__name__} {message}", JitWarning, depth)


def _failed(scope: dict[str, Any], derivative: Any, error: Exception) -> None:
    """A kernel has raised. If Numba could not compile it, there is no use in asking again."""
    if type(error).__module__.startswith(("numba", "llvmlite")):
        scope["fast"], cause = _declined, " ".join(str(error).split())[:300]
        _warn(derivative, f"runs as plain Python, since Numba refused it: {cause}")


def _declined(*args: Any, **kwargs: Any) -> Any:
    raise NotImplementedError
