"""Short cuts around `dispatch` for calls on one or two plain numbers, of which scalar code is made."""

from __future__ import annotations

import functools
from typing import Any

from s2sad.activity.hooks import Function
from s2sad.activity.levels import NUMBERS, Level, is_inexact, state, under
from s2sad.dynamic.dispatch import apply, by_rule, on_plain
from s2sad.dynamic.memory import is_plain
from s2sad.dynamic.parts import FAULTS
from s2sad.kernels import kernel_for
from s2sad.registry import lookup
from s2sad.rules.elementwise import STAGED


def _kernel(function: Function, args: tuple[Any, ...], active: tuple[bool, ...]) -> Any:
    """The kernel for all numbers of these classes, if the function is elementwise and gives a float."""
    rule = lookup(function)
    if id(function) not in STAGED or rule is None or rule.constant:
        return None
    kernel = kernel_for(function, args, {}, active)
    return kernel if kernel is not None and is_inexact(function(*args)) else None


def _slowly(level: Level, kernel: Any, function: Function, *args: Any) -> Any:
    return apply(level, kernel, function, args, {}, tuple(map(level.holds, args)))


def unary(function: Function, otherwise: Function) -> Function:
    """`function` of one argument, which goes to `otherwise` unless it is a plain number."""
    kernels: dict[type, Any] = {}

    def call(a: Any) -> Any:
        level = state.level
        if type(a) not in NUMBERS and level is not None:
            return otherwise(a)
        while level is not None and (entry := level.scalars.get(id(a))) is None:
            level = level.outer
        if level is None or entry is None:
            return function(a)
        kernel = kernels.get(type(a)) or kernels.setdefault(type(a), _kernel(function, (a,), (True,)))
        if kernel is None:
            return by_rule(function, a)
        try:
            if level.outer is None:
                return level.apply_to_scalars(kernel, (a,), (entry[1],))
            return under(level.outer, level.apply_to_scalars, kernel, (a,), (entry[1],))
        except FAULTS:
            pass
        return _slowly(level, kernel, function, a)

    return call


def binary(function: Function, otherwise: Function) -> Function:
    """`function` of two arguments, which go to `otherwise` unless they are plain numbers."""
    kernels: dict[Any, Any] = {}

    def call(a: Any, b: Any) -> Any:
        level = state.level
        if (type(a) not in NUMBERS or type(b) not in NUMBERS) and level is not None:
            return otherwise(a, b)
        while level is not None:
            one, other = level.scalars.get(id(a)), level.scalars.get(id(b))
            if one or other:
                break
            level = level.outer
        else:
            return function(a, b)
        shadows = (one[1], other[1]) if one and other else (one or other)[1:]  # type: ignore[index]
        key = type(a), type(b), one is not None, other is not None
        kernel = kernels.get(key) or kernels.setdefault(key, _kernel(function, (a, b), key[2:]))
        if kernel is None:
            return by_rule(function, a, b)
        try:
            if level.outer is None:
                return level.apply_to_scalars(kernel, (a, b), shadows)
            return under(level.outer, level.apply_to_scalars, kernel, (a, b), shadows)
        except FAULTS:
            pass
        return _slowly(level, kernel, function, a, b)

    return call


def dispatcher(function: Function) -> Function:
    """A function that has a constant, primitive or composite rule, as linked code calls it."""
    general = functools.partial(by_rule, function)

    def on_arrays(*args: Any) -> Any:
        operands = len(args) == getattr(function, "nin", 0) and all(map(is_plain, args))
        return on_plain(function, *args) if operands else general(*args)

    by_count = {1: unary(function, on_arrays), 2: binary(function, on_arrays)}

    def call(*args: Any, **kwargs: Any) -> Any:
        return general(*args, **kwargs) if kwargs else by_count.get(len(args), general)(*args)

    return call if id(function) in STAGED else general
