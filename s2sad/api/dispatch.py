"""Compiles a derivative once for each kind of call, behind a guard that recognises that kind."""

from __future__ import annotations

import functools
import os
import threading
import warnings
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from s2sad.api.programs import Program, translate
from s2sad.backend.functions import write_function
from s2sad.backend.modules import load, with_imports
from s2sad.errors import JitWarning, NotStatic
from s2sad.frontend.inputs import Inputs
from s2sad.registry import revision

Entry = Callable[[Any, tuple[Any, ...], dict[str, Any]], Any]
"""`(derivative, args, kwargs)` gives the result, or `MISS` if the call is of another kind."""

MISS = object()
_MOST_ENTRIES = 32
_compiling = threading.RLock()


@functools.lru_cache(maxsize=2048)
def _shared(key: Hashable) -> list[Entry]:
    return []


def entries_for(derivative: Any) -> list[Entry]:
    """Derivatives of one piece of code share entries, so that `grad(f)(x)` in a loop compiles once."""
    root = getattr(derivative._root, "__func__", derivative._root)
    code = getattr(root, "__code__", None)
    return _shared(
        (
            id(code) if code else type(root),
            derivative._key,
            derivative._shape,
            derivative._jit,
            _always_link(),
        )
    )


def _always_link() -> bool:
    """A switch for testing the linker on functions that would not need it."""
    return os.environ.get("S2SAD_LINK") == "1"


def first_call(derivative: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    entries = derivative._entries
    seen = list(entries)
    with _compiling:
        fresh = [entry for entry in entries if entry not in seen]
        if not fresh:
            fresh = [_compile(derivative, args, kwargs)]
            entries[:] = fresh + entries[:_MOST_ENTRIES]
            compiled = True
        else:  # another thread has just compiled, perhaps for the same kind of call
            compiled = False
    for entry in fresh:
        if (result := entry(derivative, args, kwargs)) is not MISS:
            return result
    return derivative._link(args, kwargs) if compiled else first_call(derivative, args, kwargs)


def module_text(program: Program) -> str:
    return "\n\n".join(map(write_function, program.functions))


def _compile(derivative: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Entry:
    inputs = Inputs(by_shape=derivative._jit)
    inputs.require(f"{inputs.constant(revision)}[0] == {revision[0]}")
    if derivative._jit:
        from s2sad.api import compiled  # loads Numba
    try:
        if _always_link():
            raise NotStatic("S2SAD_LINK is set")
        program = translate(derivative, inputs, args, kwargs)
        if program.effects and inputs.speculated:  # a lost bet would repeat them
            inputs = Inputs(by_shape=True)
            inputs.may_speculate = False
            program = translate(derivative, inputs, args, kwargs)
        inputs.require(f"{inputs.constant(revision)}[0] == {revision[0]}")
        namespace = {"plain": _load(program)}
    except NotStatic as error:
        if derivative._jit:
            warnings.warn(f"{derivative.__name__} runs as plain Python, because of {error}", JitWarning, 4)
        return _entry(inputs, ["return derivative._link(args, kwargs)"], {})
    lines = _overlap_checks(program, inputs)
    finish = "derivative._finish({})" if len(program.functions) > 1 else "{}"
    if derivative._jit and (fast := compiled.accelerate(program)) is not None:
        namespace |= {"fast": fast.function, "failed": fast.failed}
        lines += [
            "try:",
            f"    return {finish.format(f'fast({program.call})')}",
            "except Exception as error:",
            "    failed(error)",
        ]
    call = f"return {finish.format(f'plain({program.call})')}"
    if program.effects:
        return _entry(inputs, [*lines, call], namespace)
    lines += [
        "try:",
        f"    {call}",
        "except (ZeroDivisionError, OverflowError, NotImplementedError):",
        "    result = again(derivative, args, kwargs)",
    ]
    return _entry(
        inputs, [*lines, "    if result is MISS: raise", "    return result"], namespace | {"again": _again}
    )


def _load(program: Program) -> Any:
    name = program.functions[0].name
    try:
        return load(
            with_imports(module_text(program)), name, dict.fromkeys(program.captured) | program.classes
        )[name]
    except (RecursionError, SyntaxError) as error:
        if isinstance(error, SyntaxError) and "too many" not in str(error):
            raise
        raise NotStatic("branches and loops that nest deeper than Python allows") from None


def _again(derivative: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """The linker takes over after a lost bet, and where Python's floats raise at an infinite slope."""
    try:
        return derivative._link(args, kwargs)
    except (ZeroDivisionError, OverflowError, NotImplementedError):
        return MISS


def _overlap_checks(program: Program, inputs: Inputs) -> list[str]:
    """A graph takes its arrays to be apart, which matters only for those that are written."""
    arrays = [each.variable for each in inputs.inputs.values() if each.value.mutable]
    pairs = sorted({tuple(sorted((a, b))) for a in program.written for b in arrays if a != b})
    return [f"if overlap({a}, {b}): return derivative._link(args, kwargs)" for a, b in pairs]


def _entry(inputs: Inputs, lines: list[str], namespace: dict[str, Any]) -> Entry:
    body = ["try:", *(f"    {line}" for line in inputs.lines), "except Exception:", "    return MISS", *lines]
    text = "\n    ".join(["def enter(derivative, args, kwargs):", *body]) + "\n"
    namespace = {"MISS": MISS, "overlap": np.may_share_memory, **inputs.constants, **namespace}
    entry: Entry = load(text, "guard", namespace)["enter"]
    return entry
