"""Calls of operators and library functions: folded, staged by a primitive, or read from a definition."""

from __future__ import annotations

import functools
import inspect
import math
import operator
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend import arrays, lists, objects
from s2sad.frontend.calls import Args, construct, inline
from s2sad.frontend.custom import call_with_rule
from s2sad.frontend.inputs import is_library
from s2sad.frontend.iteration import items_of
from s2sad.frontend.reader import BUILTINS, Reader, callee, describe, is_constant
from s2sad.frontend.values import Box, Outside, Ref, same_kind
from s2sad.ir.graph import Const, Memory, Value
from s2sad.ir.types import type_of
from s2sad.registry import Rule
from s2sad.rules import lookup
from s2sad.rules.constants import call
from s2sad.rules.elementwise import OPERATORS, STAGED
from s2sad.rules.ufunc_methods import unbound

_FOLDED = (
    *OPERATORS, operator.contains, operator.index, abs, int, float, bool, str, repr, round, divmod, pow,
    complex, math.floor, math.ceil, math.factorial, math.comb, math.prod,
    np.dtype, np.finfo, np.issubdtype, np.can_cast, np.float32, np.float64,
    np.lib.array_utils.normalize_axis_index, np.lib.array_utils.normalize_axis_tuple,
)  # fmt: skip
_COPYING = (np.array, np.stack, np.copy, np.astype)
_SWAPPED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le", "eq": "eq", "ne": "ne"}


@functools.cache
def _signature(function: Any) -> inspect.Signature:
    return inspect.signature(function)


def _fits(function: Any, args: Args, kwargs: dict[str, Any]) -> bool:
    try:
        _signature(function).bind(*args, **kwargs)
    except TypeError:
        return False
    return True


@callee(object)
def call_library(reader: Reader, function: Any, args: Args, kwargs: dict[str, Any]) -> Any:
    if is_constant((*args, *kwargs.values())):
        if id(function) in _FOLDED_IDS or isinstance(getattr(function, "__self__", None), str):
            return _fold(reader, function, args, kwargs)
    if id(function) in BUILTINS and _fits(BUILTINS[id(function)], (reader, *args), kwargs):
        return BUILTINS[id(function)](reader, *args, **kwargs)
    if id(function) in _OPERATOR_IDS and not all(map(_is_numeric, args)):
        result = _overloaded(reader, function, args)
        if result is not objects.MISSING:
            return result
    if isinstance(function, np.ufunc) and function.nout == 1 and len(args) + len(kwargs) == function.nin + 1:
        out = kwargs.get("out", args[-1] if not kwargs else None)
        if isinstance(out, Ref):
            result = reader.apply(function, args[: function.nin], {})
            arrays.store(reader, out, Ellipsis, result)
            return out
    if method := unbound(function, args, kwargs):
        function, args = method[0], (method[1], *args)
    if isinstance(function, types.MethodType) and lookup(function.__func__):
        function, args = function.__func__, (function.__self__, *args)
    rule = lookup(function)
    if rule is not None and rule.jvp and not is_library(rule.jvp) and not is_library(function):
        return call_with_rule(reader, rule, args, kwargs)
    if rule is not None:
        return _by_rule(reader, rule, args, kwargs)
    if isinstance(function, type) and (hasattr(function, "_fields") or not is_library(function)):
        return construct(reader, function, args, kwargs)
    if isinstance(function, types.FunctionType) and function.__module__.startswith(_READABLE):
        return inline(reader, function, args, kwargs)
    raise NotStatic(f"a call of {getattr(function, '__name__', None) or describe(function)}")


_READABLE = ("s2sad.rules", "s2sad.frontend.arrays")
_FOLDED_IDS = frozenset(map(id, _FOLDED))
_OPERATOR_IDS = frozenset(map(id, (*OPERATORS, operator.matmul, abs)))


def _fold(reader: Reader, function: Any, args: Args, kwargs: dict[str, Any]) -> Any:
    try:
        with np.errstate(all="raise"):
            result = function(*args, **kwargs)
    except Exception as error:
        raise NotStatic(f"{type(error).__name__}: {error}") from None
    if type(result) is int and result.bit_length() > 63:
        raise NotStatic("an int of more than 64 bits")
    return reader.state.box(list, result) if isinstance(result, list) else objects.plain(reader, result)


def _is_numeric(value: Any) -> bool:
    return isinstance(value, (Value, Ref)) or type_of(value) is not None


def _overloaded(reader: Reader, function: Any, args: Args) -> Any:
    """An operator on other things than numbers and arrays; `MISSING` where NumPy takes them as arrays."""
    name = function.__name__.strip("_")
    kinds = [objects.kind_of(arg) for arg in args]
    sequence = [kind in (list, tuple) for kind in kinds]
    if any(sequence) and any(isinstance(arg, Ref) for arg in args):
        return objects.MISSING
    if name == "add" and all(sequence) and kinds[0] is kinds[1]:
        return _sequence(reader, kinds[0], items_of(reader, args[0]) + items_of(reader, args[1]))
    if name == "mul" and any(sequence):
        whole, count = args if sequence[0] else args[::-1]
        items = items_of(reader, whole)
        if objects.kind_of(whole) is list and len(items) == 1 and isinstance(items[0], (float, Value)):
            if isinstance(count, Value) or (isinstance(count, int) and count > 8):
                return Box(reader.state.new(lists.repeated(reader, items[0], count)), list)
        count = reader.inputs.concrete(count)
        if isinstance(count, int) and count <= 64:
            return _sequence(reader, objects.kind_of(whole), items * count)
    if name in ("eq", "ne") and kinds == [tuple, tuple]:
        equal: Any = len(args[0]) == len(args[1])
        for a, b in zip(*args, strict=False):
            same = True if a is b and is_constant(a) else reader.call(operator.eq, a, b)
            if isinstance(same, Ref):
                raise NotStatic("a comparison of tuples of arrays")
            equal = same if equal is True else reader.call(operator.and_, equal, same)
        return equal if name == "eq" else reader.call(operator.not_, equal)
    if (
        name in ("eq", "ne")
        and any(isinstance(a, Value) for a in args)
        and (str in kinds or type(None) in kinds)
    ):
        return name == "ne"
    if name == "mod" and kinds[0] is str:
        raise NotStatic("formatting with %")
    if (
        isinstance(args[0], (Box, Outside, tuple))
        and not is_library(kinds[0])
        and len({*kinds[:1], *(k for k in kinds[1:] if issubclass(k, kinds[0]))}) == 1
    ):
        result = reader.apply(objects.class_attribute(reader, args[0], f"__{name}__"), args[1:], {})
    elif (
        len(args) == 2
        and not isinstance(args[0], Ref)
        and _is_numeric(args[0])
        and isinstance(args[1], (Box, Outside))
    ):
        reflected = f"__{_SWAPPED.get(name, 'r' + name)}__"
        result = reader.call(objects.class_attribute(reader, args[1], reflected), args[0])
    else:
        result = NotImplemented
    if result is NotImplemented:
        raise NotStatic(f"the operator {name} on {' and '.join(map(describe, args))}")
    return result


def _sequence(reader: Reader, kind: type, items: Args) -> Any:
    return reader.state.box(list, items) if kind is list else items


def _values(tree: Any) -> Iterator[Value]:
    if isinstance(tree, Value):
        yield tree
    for item in tree if isinstance(tree, (tuple, list)) else ():
        yield from _values(item)


def _by_rule(reader: Reader, rule: Rule, args: Args, kwargs: dict[str, Any]) -> Any:
    """Try each way that the rule offers, until one is static."""

    def staged(stage: Any, concrete: bool = False) -> Any:
        holders: list[Ref] = []
        operands = reader.lowered((args, tuple(kwargs.values())), holders)
        operands = _concretised(reader, operands) if concrete else operands
        result = stage(*operands[0], **dict(zip(kwargs, operands[1], strict=True)))
        return _lifted(reader, rule.function, result, holders)

    def written(*operands: Any, **options: Any) -> Value:
        inexact = (v for v in _values((operands, tuple(options.values()))) if v.number.kind in "fc")
        if rule.composite and not rule.constant and any(True for _ in inexact):
            raise NotStatic("it may be active")
        return call(rule.function, *operands, **options)

    ways = []
    if rule.primitive and not (rule.jvp or rule.vjp):
        if id(rule.function) in STAGED and not kwargs:
            ways += [lambda: staged(rule.primitive)]
        elif _fits(rule.primitive, args, kwargs):
            ways += [lambda: staged(rule.primitive), lambda: staged(rule.primitive, concrete=True)]
    if rule.pure:
        ways.append(lambda: staged(written))
    # A definition may call its own function in a simpler form. Deeper than that, it would never end.
    nested = sum(frame.function is rule.composite and not frame.parent for frame in reader.frames) > 1
    if rule.composite and not (rule.jvp or rule.vjp or nested) and _fits(rule.composite, args, kwargs):
        ways.append(lambda: inline(reader, rule.composite, args, kwargs))
        ways.append(
            lambda: inline(
                reader,
                rule.composite,
                _concretised(reader, args),
                dict(zip(kwargs, _concretised(reader, tuple(kwargs.values())), strict=True)),
            )
        )

    def attempt(position: int, error: NotStatic) -> Any:
        if position == len(ways):
            raise error
        return reader.attempt(ways[position], lambda new: attempt(position + 1, error if position else new))

    return attempt(0, NotStatic(f"this call of {getattr(rule.function, '__name__', 'a function')}"))


def _concretised(reader: Reader, tree: Any) -> Any:
    """`tree` with the ints among the arguments as constants. Sizes stay as they are."""
    if isinstance(tree, (tuple, list)):
        items = [_concretised(reader, item) for item in tree]
        return items if isinstance(tree, list) else same_kind(tree, items)
    return reader.inputs.concrete(tree) if isinstance(tree, Value) and tree in reader.inputs.inputs else tree


def _lifted(reader: Reader, function: Any, result: Any, holders: list[Ref]) -> Any:
    """What a primitive gave, as an abstract value that shares memory where NumPy's result may."""
    if isinstance(result, (tuple, list)):
        items = [_lifted(reader, function, item, holders) for item in result]
        return reader.state.box(list, items) if isinstance(result, list) else same_kind(result, items)
    if isinstance(result, Const):
        return result.value
    if not isinstance(result, Value) or not result.mutable:
        return result
    if any(function is copying for copying in _COPYING):
        return reader.state.hold(result)
    if function is np.asarray and len(holders) == 1 and result is reader.state.get(holders[0].cell):
        return holders[0]
    shares = result.op is None or result.op.primitive.memory is Memory.VIEW or bool(result.op.regions)
    shares = shares or any(
        result is (ref.seen and ref.seen[1]) or result is reader.state.get(ref.cell) for ref in holders
    )
    return arrays.view(reader, result, *(holders if shares else ()))
