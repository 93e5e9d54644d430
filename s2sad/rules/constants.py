"""Library calls that stand in a graph as written, because they need no derivative."""

from __future__ import annotations

import cmath
import math
import warnings
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir import types
from s2sad.ir.builder import emit
from s2sad.ir.graph import Const, Memory, Op, Primitive, Value
from s2sad.ir.types import Form
from s2sad.registry import METHODS, constant, lookup, pure
from s2sad.rules.spelling import dtype_name, name_of

CALL = Primitive("call", lambda op: op.attrs["source"], memory=Memory.VIEW)
"""Has no tangent rule: an active operand sends the function to the linker."""
CONSTANT_CALL = Primitive("call", lambda op: op.attrs["source"], constant=True, memory=Memory.VIEW)


def spell_call(name: str, args: Any, kwargs: dict[str, Any], operands: list[Value]) -> str:
    """The source of a call, whose values are added to `operands` and stand as holes."""

    def spell(item: Any) -> str:
        if isinstance(item, Value):
            operands.append(item)
            return f"_{len(operands) - 1}"
        if type(item) in (tuple, list):
            items = "".join(f"{spell(child)}, " for child in item)
            return f"[{items}]" if isinstance(item, list) else f"({items})"
        if isinstance(item, np.dtype) or (
            isinstance(item, type) and issubclass(item, (np.generic, float, int))
        ):
            return dtype_name(np.dtype(item))
        if item is None or type(item) in (str, bool, int, float, complex) or isinstance(item, np.number):
            return spell(Const(item))
        raise NotStatic(f"a {type(item).__name__} as an argument of {name}")

    arguments = [*map(spell, args), *(f"{key}={spell(item)}" for key, item in kwargs.items())]
    return f"{name}({', '.join(arguments)})"


def _tried(function: Any, args: Any, kwargs: dict[str, Any], size: int) -> types.Number:
    def example(item: Any) -> Any:
        if isinstance(item, Const):
            return item.value
        if isinstance(item, Value):
            if item.rank is None or item.number.form is Form.SCALAR:
                raise NotStatic(f"the type of what {function.__name__} returns is known only at run time")
            ones = types.sample(item.number, size)
            return ones * size if item.number.kind == "i" and not item.mutable else ones
        return type(item)(map(example, item)) if type(item) in (tuple, list) else item

    arguments, keywords = example(tuple(args)), {key: example(item) for key, item in kwargs.items()}
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            result = function(*arguments, **keywords)
    except Exception as error:
        raise NotStatic(f"the type of what {function.__name__} returns could not be found") from error
    number = types.type_of(result)
    if number is None:
        raise NotStatic(f"{function.__name__} returns a {type(result).__name__}")
    return number


_SIZED_BY_COUNT = {np.arange: 1, np.eye: 2, np.identity: 2, np.tri: 2}
"""With one int argument, the result has this many axes of that length."""


def call(function: Any, *args: Any, **kwargs: Any) -> Value:
    """Add a call of a pure function. Its result type is found by trying it on ones."""
    if "out" in kwargs:
        raise NotStatic(f"{function.__name__} with out=")
    operands: list[Value] = []
    source = spell_call(name_of(function), args, kwargs, operands)
    count = operands[0] if len(args) == len(operands) == 1 and function in _SIZED_BY_COUNT else None
    if count is not None and (count.number.kind == "i" or count.rank is None):
        size = count.value if isinstance(count, Const) else count.number.extent or types.symbol(count)
        size = max(size, 0) if isinstance(size, int) else size
        type_ = types.array(function(1, **kwargs).dtype, (size,) * _SIZED_BY_COUNT[function])
    else:
        type_ = _tried(function, args, kwargs, 2)
    rule = lookup(function)
    made = CONSTANT_CALL if rule is not None and rule.constant else CALL
    return emit(made, type_, *operands, source=source, function=function).named(function.__name__, False)


def is_call(op: Op) -> bool:
    return op.primitive in (CALL, CONSTANT_CALL)


_CONSTANT = (
    np.argmax, np.argmin, np.argsort, np.searchsorted, np.count_nonzero, np.flatnonzero, np.digitize,
    np.any, np.all, np.allclose, np.isclose, np.array_equal, np.round, np.eye, np.identity, np.tri,
    np.around, np.fix, np.isposinf, np.isneginf, np.isreal, np.iscomplex, np.iscomplexobj, np.isrealobj,
    round, math.isclose, math.ulp, cmath.isclose,
)  # fmt: skip
constant(*_CONSTANT, np.shape, np.ndim, np.size, np.zeros_like, np.ones_like, np.empty_like)
pure(*_CONSTANT, np.arange, np.linspace, np.logspace)
METHODS.update(argmax=np.argmax, argmin=np.argmin, argsort=np.argsort, any=np.any, all=np.all, round=np.round)
