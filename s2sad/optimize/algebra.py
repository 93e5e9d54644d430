"""Identities that tidy derivatives. They change rounding, so they never touch the user's own arithmetic."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.ir.builder import again, emit
from s2sad.ir.graph import Const, Op, Origin, Value, apply, is_const
from s2sad.ir.types import Form
from s2sad.rules.elementwise import ADD, DIVIDE, MULTIPLY, NEGATIVE, POWER, SUBTRACT, TIMES
from s2sad.rules.indexing import ACCUMULATE, READ, WRITE, Item, has
from s2sad.rules.reductions import SUM
from s2sad.rules.shapes import BROADCAST, CAST, FILLED, UNBROADCAST, broadcast_to


def rewrite(op: Op, operands: list[Value], alone: list[bool]) -> Value | None:
    """A simpler value for `op` on `operands`, of which those that are `alone` have no other use."""
    if op.primitive.elementwise:
        wide = next((made for value in operands if (made := value.made_by(BROADCAST))), None)
        if wide is not None:
            return _before_broadcast(op, operands, alone, wide)
        simpler = _folded(op, operands)
        if simpler is None and op.primitive in _ARITHMETIC:
            simpler = _ARITHMETIC[op.primitive](*operands, alone)
        return simpler if simpler is not None and _fits(simpler, op.result) else None
    if op.primitive in (WRITE, ACCUMULATE):
        return _update(op, operands)
    first = operands[0] if operands else None
    if op.primitive in (SUM, UNBROADCAST) and alone[0] and not operands[0].pinned:
        if (simpler := _reduced(op, *operands)) is not None:
            return simpler
    if op.primitive is CAST and isinstance(first, Const) and not op.result.mutable and op.result.number.dtype:
        scalar = op.result.number.dtype.type(first.value)
        return Const(scalar.item() if op.result.number.form is Form.PYTHON else scalar)
    if op.primitive in (CAST, UNBROADCAST) and first is not None and first.type == op.result.type:
        return first if first.number.dtype is not None or op.primitive is UNBROADCAST else None
    if op.primitive is READ and first is not None and (wide := first.made_by(BROADCAST)):
        return wide.operands[0] if wide.operands[0].dims == () == op.result.dims else None
    return None


def _fits(value: Value, model: Value) -> bool:
    a, b = value.number, model.number
    return a.dims == b.dims and (a.dtype == b.dtype or (b.dtype is None and a.kind == "f"))


def _before_broadcast(op: Op, operands: list[Value], alone: list[bool], wide: Op) -> Value | None:
    """Elementwise arithmetic broadcasts by itself."""
    narrow = [wide.operands[0] if value is wide.result else value for value in operands]
    result = apply(op.attrs["via"], *narrow)
    assert result.op is not None
    simpler = rewrite(result.op, narrow, [alone[k] and v is operands[k] for k, v in enumerate(narrow)])
    result = result if simpler is None else simpler
    if result.dims != op.result.dims and wide.result.dims == op.result.dims:
        result = broadcast_to(result, wide.operands[1])
    return result if _fits(result, op.result) else None


def _folded(op: Op, operands: list[Value]) -> Value | None:
    literals = [value.value for value in operands if isinstance(value, Const)]
    if len(literals) < len(operands):
        return None
    try:
        with np.errstate(all="raise"):
            result = op.attrs["via"](*literals)
    except (ArithmeticError, ValueError):
        return None
    return None if isinstance(result, np.ndarray) else Const(result)


def _negated(value: Value) -> Value | None:
    made = value.made_by(NEGATIVE)
    return None if made is None else made.operands[0]


def _is_zero(value: Value) -> bool:
    made = value.made_by(FILLED)
    return is_const(value, 0) or (made is not None and made.attrs["fill"] == "zeros")


def _opposite(value: Value, alone: bool) -> Value | None:
    """The negative of `value`, where that is simpler."""
    scale = _scale(value) if alone and not value.pinned else None
    if scale and isinstance(scale[0], Const) and scale[0].number.kind != "c" and scale[0].value < 0:
        return _product(Const(-scale[0].value), scale[1])
    return _negated(value)


def _add(a: Value, b: Value, alone: list[bool]) -> Value | None:
    if _is_zero(a) or _is_zero(b):
        return b if _is_zero(a) else a
    if (inner := _opposite(b, alone[1])) is not None:
        return a - inner
    return None if (inner := _negated(a)) is None else b - inner


def _subtract(a: Value, b: Value, alone: list[bool]) -> Value | None:
    if _is_zero(a) or _is_zero(b):
        return a if _is_zero(b) else -b
    return None if (inner := _opposite(b, alone[1])) is None else a + inner


def _scale(value: Value) -> tuple[Value, Value] | None:
    """A product's literal factor, or its scalar factor beside an array, and its other factor."""
    made = value.made_by(MULTIPLY)
    if made is None or made.origin is Origin.USER:
        return None
    for a, b in (made.operands, made.operands[::-1]):
        if isinstance(a, Const) or (b.mutable and not a.mutable):
            return a, b
    return None


def _product(a: Value, b: Value) -> Value:
    if isinstance(a, Const) and isinstance(b, Const):
        return Const(a.value * b.value)
    simpler = _multiply(a, b, [False, False])
    return a * b if simpler is None else simpler


def _negative(a: Value, alone: list[bool]) -> Value | None:
    if isinstance(a, Const):
        return Const(-a.value)
    if alone[0] and not a.pinned and (scale := _scale(a)) and (a.mutable or isinstance(scale[0], Const)):
        return _product(_product(Const(-1), scale[0]), scale[1])
    return _negated(a)


def _multiply(a: Value, b: Value, alone: list[bool]) -> Value | None:
    """Signs and scalar factors move outwards, where they meet and merge."""
    for k, (x, y) in enumerate(((a, b), (b, a))):
        if is_const(y, 1, -1):
            return x if is_const(y, 1) else -x
        if not alone[k] or x.pinned:
            continue
        if (inner := _negated(x)) is not None and x.mutable >= y.mutable:
            return _product(Const(-y.value), inner) if isinstance(y, Const) else -(inner * y)
        if (made := x.made_by(DIVIDE)) and is_const(made.operands[0], 1):
            return y / made.operands[1]
        scale = _scale(x)
        if scale and not y.mutable and (x.mutable or isinstance(y, Const)):
            return _product(_product(y, scale[0]), scale[1])
        if scale and x.mutable and y.dims == x.dims:
            other = _scale(y) if alone[1 - k] and not y.pinned else None
            factor, y = (_product(scale[0], other[0]), other[1]) if other else (scale[0], y)
            return _product(factor, y * scale[1] if k else scale[1] * y)
    return b * a if isinstance(b, Const) else None


def _divide(a: Value, b: Value, alone: list[bool]) -> Value | None:
    if is_const(b, 1):
        return a
    if not alone[0] or a.pinned:
        return None
    if (inner := _negated(a)) is not None and a.mutable >= b.mutable:
        return -(inner / b)
    scale = _scale(a) if a.mutable else None
    if scale and not b.mutable and b.number.form is Form.NUMPY:
        return scale[0] / b * scale[1]
    return scale[0] * (scale[1] / b) if scale and b.dims == a.dims else None


def _reduced(op: Op, array: Value, *rest: Value) -> Value | None:
    """A sign or a scalar factor is cheaper after a sum than before it."""
    if (inner := _negated(array)) is not None and inner.number.dtype == array.number.dtype:
        return -again(op, inner, *rest)
    scale = _scale(array)
    if scale and scale[1].type == array.type:
        return scale[0] * again(op, scale[1], *rest)
    return None


def _times(a: Value, b: Value, alone: list[bool]) -> Value | None:
    plain = any(isinstance(x, Const) and x.value != 0 and np.isfinite(x.value) for x in (a, b))
    return a * b if plain else None


def _power(a: Value, b: Value, _: Any) -> Value | None:
    return a if is_const(b, 1) else Const(1.0) if is_const(b, 0) else None


_ARITHMETIC: dict[Any, Any] = {
    ADD: _add,
    SUBTRACT: _subtract,
    NEGATIVE: _negative,
    MULTIPLY: _multiply,
    DIVIDE: _divide,
    TIMES: _times,
    POWER: _power,
}


def _update(op: Op, operands: list[Value]) -> Value | None:
    array, value, *index = operands
    if (wide := value.made_by(BROADCAST)) and op.attrs["path"]:
        return again(op, array, wide.operands[0], *index)
    inner = _negated(value)
    if op.primitive is ACCUMULATE and inner is not None and not has(op, Item.ARRAY):
        attrs = op.attrs | {"subtract": not op.attrs["subtract"]}
        return emit(ACCUMULATE, op.result.type, array, inner, *index, **attrs)
    return None
