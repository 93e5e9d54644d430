"""Elementwise primitives: how one is declared, and the arithmetic operators."""

from __future__ import annotations

import contextvars
import dataclasses
import functools
import math
import operator
import types as python_types
from collections.abc import Callable
from typing import Any

import numpy as np

from s2sad import runtime
from s2sad.errors import NotStatic
from s2sad.ir import types
from s2sad.ir.builder import as_value, cursor, emit
from s2sad.ir.graph import Const, Memory, Op, Origin, Primitive, Value, apply
from s2sad.ir.types import Form, Number
from s2sad.registry import METHODS, constant, primitive
from s2sad.rules.joining import as_array
from s2sad.rules.shapes import Adjoints, add_unbroadcast, broadcast_to, shape_of
from s2sad.rules.spelling import holes, name_of

Partial = Callable[..., Any] | None

OPERATORS: dict[Any, str] = {
    operator.add: "_0 + _1",
    operator.sub: "_0 - _1",
    operator.mul: "_0 * _1",
    operator.truediv: "_0 / _1",
    operator.floordiv: "_0 // _1",
    operator.mod: "_0 % _1",
    operator.pow: "_0 ** _1",
    operator.neg: "-_0",
    operator.pos: "+_0",
    operator.abs: "abs(_0)",
    operator.lt: "_0 < _1",
    operator.le: "_0 <= _1",
    operator.gt: "_0 > _1",
    operator.ge: "_0 >= _1",
    operator.eq: "_0 == _1",
    operator.ne: "_0 != _1",
    operator.and_: "_0 & _1",
    operator.or_: "_0 | _1",
    operator.xor: "_0 ^ _1",
    operator.invert: "~_0",
    operator.lshift: "_0 << _1",
    operator.rshift: "_0 >> _1",
    operator.not_: "not _0",
}

ELEMENTWISE: dict[Any, Primitive] = {}
"""Each elementwise primitive, under the first function that it was declared with."""

STAGED: set[int] = set()
"""The identities of all the functions that are elementwise primitives."""

_SCALAR_TWINS = {np.sin: math.sin, np.cos: math.cos, np.sinh: math.sinh, np.cosh: math.cosh, np.exp: math.exp}
"""Faster on floats, and safe in the derivative of a `math` function: they raise only where it would."""
_beside_math: contextvars.ContextVar[bool] = contextvars.ContextVar("beside_math", default=False)


def elementwise(
    function: Any,
    *partials: Partial,
    also: tuple[Any, ...] = (),
    cost: int = 20,
    joint: Callable[..., Value | None] | None = None,
    transpose: Callable[..., None] | None = None,
    arity: int | None = None,
) -> Primitive:
    """Declare an elementwise function, and those that `also` compute the same.

    There is a partial for each operand: `lambda d, *operands, result` gives the tangent that the
    operand's tangent `d` causes. None stands for zero, and `NotImplemented` for one that is not
    known. Without partials the function passes no derivative. `joint` takes all the tangents at once.
    """
    functions = (function, *also)
    count = arity or len(partials) or function.nin

    def tangent(op: Op, *dots: Value | None) -> Value | None:
        token = _beside_math.set(_is_scalar_function(op.attrs["via"]))
        try:
            total = joint(*dots, *op.operands, op.result) if joint else _sum_of_partials(op, partials, dots)
        finally:
            _beside_math.reset(token)
        return total if total is None or total.dims == op.result.dims else _widened(total, op)

    passes = bool(partials or joint)
    made = Primitive(function.__name__, _spell, tangent, transpose, not passes, cost=cost, elementwise=True)

    def stage(via: Any, *operands: Any) -> Value:
        if len(operands) != count:
            raise NotStatic(f"{via.__name__} with {len(operands)} arguments")
        values = [as_array(x) if isinstance(x, (list, tuple)) else as_value(x) for x in operands]
        if cursor.origin is not Origin.USER:
            via = _idiom(via, functions, values)
        return emit(made, _result_type(via, values), *values, via=via)

    for via in functions:
        primitive(via)(functools.partial(stage, via))
        STAGED.add(id(via))
    if not passes:
        constant(*functions)
    ELEMENTWISE[function] = made
    return made


def _sum_of_partials(op: Op, partials: tuple[Partial, ...], dots: tuple[Value | None, ...]) -> Value | None:
    total = None
    for position, (partial, dot) in enumerate(zip(partials, dots, strict=True)):
        if dot is not None and partial is NotImplemented:
            raise NotStatic(f"{op.primitive.name} has no derivative by its argument {position + 1}")
        if dot is not None and partial is not None:
            total = plus(total, partial(dot, *op.operands, op.result))
    return total


def _widened(tangent: Value, op: Op) -> Value:
    if all(operand.dims == op.result.dims or operand.dims == () for operand in op.operands) and tangent.dims:
        return tangent
    return broadcast_to(tangent, shape_of(op.result))


def plus(a: Value | None, b: Value | None) -> Value | None:
    """A sum in which None stands for zero."""
    return b if a is None else a if b is None else a + b


def _spell(op: Op) -> str:
    via = op.attrs["via"]
    return OPERATORS.get(via) or f"{name_of(via)}({holes(0, len(op.operands))})"


def _is_scalar_function(function: Any) -> bool:
    if function in (complex, runtime.polygamma):
        return True
    return isinstance(function, python_types.BuiltinFunctionType) and function.__module__ in ("math", "cmath")


def _idiom(via: Any, functions: tuple[Any, ...], values: list[Value]) -> Any:
    """How a person would write this call in a derivative."""
    if _beside_math.get() and via in _SCALAR_TWINS and values[0].number.kind != "c":
        return _SCALAR_TWINS[via]
    compares = via in (np.equal, np.not_equal)
    return next(function for function in functions if function in OPERATORS) if compares else via


def _result_type(via: Any, values: list[Value]) -> Number:
    numbers = tuple(value.number for value in values)
    if _is_scalar_function(via):
        if any(number.rank not in (0, None) for number in numbers):
            raise NotStatic(f"{via.__name__} of an array")
        return _sampled(via, tuple((number.dtype, Form.PYTHON) for number in numbers))
    result = _sampled(via, tuple((number.dtype, number.form) for number in numbers))
    exponent = values[-1]
    if via in (operator.pow, pow) and result.kind == "i" and result.form is not Form.NUMPY:
        if not (isinstance(exponent, Const) and exponent.value >= 0):
            return Number(types.F64, (), Form.SCALAR)  # a negative power of an int is a float
    if via is operator.not_ or not any(number.mutable for number in numbers):
        return result
    return types.computed(result.dtype, types.broadcast(*(number.dims for number in numbers)))


@functools.cache
def _sampled(via: Any, kinds: tuple[tuple[Any, Form], ...]) -> Number:
    """The type of `via` on scalars of these dtypes, found by trying it."""
    samples = [types.sample(Number(dtype, (), form)) for dtype, form in kinds]
    try:
        with np.errstate(all="ignore"):
            try:
                result = via(*samples)
            except ValueError:  # 1 is outside its domain
                result = via(*(sample / 2 for sample in samples))
    except TypeError as error:
        raise NotStatic(str(error)) from None
    number = types.type_of(result)
    assert number is not None
    if number.form is Form.PYTHON and all(form is Form.PYTHON for _, form in kinds):
        return number
    unsure = any(form is Form.SCALAR for _, form in kinds) and not isinstance(via, np.ufunc)
    dtype = None if number.kind == "f" and any(dtype is None for dtype, _ in kinds) else number.dtype
    return dataclasses.replace(number, dtype=dtype, form=Form.SCALAR if unsure else _scalar_form(number))


def _scalar_form(number: Number) -> Form:
    return Form.NUMPY if number.mutable else number.form


def conj(value: Value) -> Value:
    """Complex adjoints are dL/dre + i dL/dim, so the transpose of a product conjugates its factor."""
    return apply(np.conjugate, value) if value.number.kind == "c" else value


def transposes(*rules: Callable[..., Value] | None) -> Callable[..., None]:
    """A transpose rule from `lambda bar, *operands` for each operand that may be linear."""

    def transpose(op: Op, bar: Value, adjoints: Adjoints) -> None:
        for operand, rule in zip(op.operands, rules, strict=True):
            if adjoints.linear(operand):
                if rule is None:
                    raise NotStatic(f"{op.primitive.name} is not linear in this operand")
                add_unbroadcast(operand, rule(bar, *op.operands), op.result.dims, adjoints)

    return transpose


def _same(d: Value, *_: Any) -> Value:
    return d


def _negated(d: Value, *_: Any) -> Value:
    return -d


def _difference(dx: Value | None, dy: Value | None, *_: Any) -> Value | None:
    return dx if dy is None else -dy if dx is None else dx - dy


def _quotient(divide: Callable[[Value, Value], Value]) -> Callable[..., Value | None]:
    def joint(dx: Value | None, dy: Value | None, x: Value, y: Value, z: Value) -> Value | None:
        numerator = _difference(dx, None if dy is None else dy * z)
        return None if numerator is None else divide(numerator, y)

    return joint


def times(a: Any, b: Any) -> Value:
    return apply(runtime.times, a, b)


def over(a: Any, b: Any) -> Value:
    return apply(runtime.over, a, b)


def power_by_base(d: Any, x: Any, y: Any, _: Any) -> Any:
    if isinstance(y, Const):
        return None if y.value == 0 else d * (y.value * x ** (y.value - 1))
    # At 0 ** 0 the exponent stays 0, so that the slope is 0 and not 0 * inf.
    if y.number.kind in "iu":
        return d * (y * x ** (y - np.not_equal(y, 0)))
    return d * (y * x ** (y - (np.not_equal(y, 0) | np.not_equal(x, 0))))


def power_by_exponent(d: Any, x: Any, _: Any, z: Any) -> Any:
    if isinstance(x, Const) and x.number.kind != "c" and x.value > 0:
        return d * (z * math.log(x.value))
    base = x + np.equal(x, 0)
    return d * (z * np.log(base + 0j if z.number.kind == "c" else base))


def _where(_: Any, dx: Value | None, dy: Value | None, condition: Value, *__: Any) -> Value | None:
    if dx is None and dy is None:
        return None
    return apply(np.where, condition, 0.0 if dx is None else dx, 0.0 if dy is None else dy)


ADD = elementwise(np.add, _same, _same, also=(operator.add,), cost=1, transpose=transposes(_same, _same))
SUBTRACT = elementwise(
    np.subtract, also=(operator.sub,), cost=1, joint=_difference, transpose=transposes(_same, _negated)
)
NEGATIVE = elementwise(np.negative, _negated, also=(operator.neg,), cost=1, transpose=transposes(_negated))
POSITIVE = elementwise(np.positive, _same, also=(operator.pos,), cost=1)
MULTIPLY = elementwise(
    np.multiply,
    lambda d, x, y, z: d * y,
    lambda d, x, y, z: x * d,
    also=(operator.mul,),
    cost=1,
    transpose=transposes(lambda bar, x, y: bar * conj(y), lambda bar, x, y: bar * conj(x)),
)
DIVIDE = elementwise(
    np.divide,
    also=(operator.truediv,),
    cost=3,
    joint=_quotient(operator.truediv),
    transpose=transposes(lambda bar, x, y: bar / conj(y), None),
)
POWER = elementwise(np.power, power_by_base, power_by_exponent, also=(operator.pow, pow, math.pow))
TIMES = elementwise(
    runtime.times,
    lambda d, x, y, z: times(d, y),
    lambda d, x, y, z: times(x, d),
    cost=2,
    transpose=transposes(lambda bar, x, y: times(bar, conj(y)), lambda bar, x, y: times(conj(x), bar)),
)
OVER = elementwise(
    runtime.over,
    arity=2,
    cost=4,
    joint=lambda dx, dy, x, y, z: over(_difference(dx, None if dy is None else times(dy, z)), y),
    transpose=transposes(lambda bar, x, y: over(bar, conj(y)), None),
)
WHERE = elementwise(
    np.where,
    arity=3,
    cost=2,
    joint=_where,
    transpose=transposes(
        None,
        lambda bar, condition, x, y: apply(np.where, condition, bar, 0.0),
        lambda bar, condition, x, y: apply(np.where, condition, 0.0, bar),
    ),
)
CONJUGATE = elementwise(
    np.conjugate, lambda d, x, y: conj(d), cost=1, transpose=transposes(lambda b, x: conj(b))
)
REAL = elementwise(np.real, lambda d, x, y: np.real(d), cost=1, transpose=transposes(_same))
IMAG = elementwise(
    np.imag,
    lambda d, x, y: np.imag(d) if d.number.kind == "c" else None,
    cost=1,
    transpose=transposes(lambda bar, x: bar * 1j),
)
REAL.memory = IMAG.memory = Memory.VIEW
METHODS.update(conj=np.conjugate, conjugate=np.conjugate)
