"""Shapes, and the primitives that change an array's shape or dtype and nothing else."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, Protocol

import numpy as np

from s2sad import runtime
from s2sad.errors import NotStatic
from s2sad.ir import types
from s2sad.ir.builder import again, as_value, emit
from s2sad.ir.control import LOOP, carried
from s2sad.ir.graph import Const, Memory, Op, Primitive, Value, apply
from s2sad.ir.types import F64, INT, Dim, Form, Number, Shape
from s2sad.registry import METHODS, primitive
from s2sad.rules.spelling import dtype_name, holes


class Adjoints(Protocol):
    """What a transpose rule may ask of the reverse pass."""

    def linear(self, value: Value) -> bool:
        """Whether `value` is a tangent, and so has an adjoint."""

    def shape(self, value: Value) -> Value:
        """The shape of a tangent, which the reverse pass never computes."""

    def current(self, value: Value) -> Value:
        """The adjoint of `value` so far, taken out to be updated and added back."""

    def add(self, value: Value, adjoint: Value) -> None:
        """Add to the adjoint of `value`."""


def linear(op: Op, dot: Value | None, *_: Value | None) -> Value | None:
    """The tangent rule of an operation that is linear in its first operand."""
    return None if dot is None else again(op, dot)


def static(option: Any) -> Any:
    """An option, such as an axis, that has to be known at compile time."""
    if isinstance(option, (tuple, list)):
        return tuple(map(static, option))
    if isinstance(option, Const):
        return option.value
    if isinstance(option, Value):
        raise NotStatic("an option of this call is known only at run time")
    return option


def axis_of(value: Value, axis: Any, extra: int = 0) -> int:
    rank = len(value.sizes) + extra
    axis = static(axis)
    if not isinstance(axis, (int, np.integer)) or not -rank <= axis < rank:
        raise NotStatic(f"axis {axis} is out of bounds")
    return int(axis % rank)


# Sizes

SHAPE = Primitive(
    "shape",
    lambda op: "_0.shape" if op.operands[0].number.form is Form.ARRAY else "np.shape(_0)",
    constant=True,
    cost=0,
)
SIZE = Primitive("size", lambda op: f"_0[{op.attrs['axis']}]", constant=True, cost=0)
PACK = Primitive("pack", lambda op: f"({holes(0, len(op.operands))},)", constant=True, cost=0)
RANK = Primitive("rank", "len(_0)", constant=True, cost=0)
COUNT = Primitive("count", "math.prod(_0)", constant=True, cost=0)


def shape_of(value: Value) -> Value:
    """The shape of `value`, read from the earliest value that is known to share it."""
    dims = value.dims
    if isinstance(dims, tuple) and all(isinstance(dim, int) for dim in dims):
        return Const(dims)
    while (source := _same_shape(value)) is not None:
        if isinstance(source.type, Shape):
            return source
        value = source
    return emit(SHAPE, Shape(dims), value).named(f"{value.name}_shape" if value.name else "shape", False)


def _same_shape(value: Value) -> Value | None:
    if value.op is None:
        return None
    operands = value.op.operands
    if value.op.primitive is LOOP:
        operands = [first for first, _, _, last in carried(value.op) if last is value]
    sized = (operand for operand in operands if isinstance(operand.type, (Number, Shape)))
    return next((operand for operand in sized if operand.dims == value.dims), None)


def size_in(shape: Value, axis: int) -> Any:
    """One entry of a shape: an int, or a value."""
    dim = shape.sizes[axis] if shape.rank is not None else types.symbol(shape.dims, axis)
    if isinstance(dim, int):
        return dim
    if packed := shape.made_by(PACK):
        return packed.operands[axis]
    return emit(SIZE, dataclasses.replace(INT, extent=dim), shape, axis=axis).named("size", False)


def size_of(value: Value, axis: int) -> Any:
    if value.rank is not None and isinstance(value.sizes[axis], int):
        return value.sizes[axis]
    return size_in(shape_of(value), axis)


def _extent(size: Value) -> Dim:
    if isinstance(size, Const):
        return int(size.value)
    return size.number.extent or types.symbol(size)


def as_shape(sizes: Any) -> Value:
    """A shape from what NumPy takes for one: an int, or a sequence of ints."""
    if isinstance(sizes, Value) and isinstance(sizes.type, Shape):
        return sizes
    values = [as_value(size) for size in (sizes if isinstance(sizes, (tuple, list)) else [sizes])]
    if any(value.rank not in (0, None) for value in values):
        raise NotStatic("a shape that is given as an array")
    if all(isinstance(value, Const) for value in values):
        return Const(tuple(map(_extent, values)))
    first = values[0].made_by(SIZE)
    dims = tuple(map(_extent, values))
    if first is not None and first.operands[0].dims == dims:
        return first.operands[0]
    return emit(PACK, Shape(dims), *values).named("shape", False)


@primitive(np.shape)
def shape(a: Any) -> Any:
    whole = shape_of(as_value(a))
    return whole if whole.rank is None else tuple(size_in(whole, axis) for axis in range(whole.rank))


@primitive(np.ndim)
def ndim(a: Any) -> Any:
    a = as_value(a)
    return emit(RANK, INT, shape_of(a)) if a.rank is None else a.rank


@primitive(np.size)
def size(a: Any, axis: Any = None) -> Any:
    a = as_value(a)
    if axis is not None:
        return size_of(a, static(axis))
    if a.rank is None:
        return emit(COUNT, INT, shape_of(a))
    first, *rest = shape(a) or (1,)
    return math.prod(rest, start=first)


# New arrays


def _spell_filled(op: Op) -> str:
    dtype = op.result.number.dtype
    return f"np.{op.attrs['fill']}(_0{'' if dtype is None or dtype == F64 else ', ' + dtype_name(dtype)})"


FILLED = Primitive("filled", _spell_filled, constant=True, cost=1)


def filled(fill: str, shape: Any, dtype: Any) -> Value:
    shape = as_shape(shape)
    dtype = None if dtype is None else np.dtype(static(dtype))
    if dtype is not None and dtype.kind not in "biufc":
        raise NotStatic(f"an array of {dtype}")
    return emit(FILLED, types.array(dtype, shape.dims), shape, fill=fill)


def zero(type_: Number, shape: Value) -> Value:
    """The zero derivative of a value of this type."""
    if type_.mutable:
        return filled("zeros", shape, type_.dtype if type_.kind in "fc" else F64)
    return Const(0j if type_.kind == "c" else 0.0)


def zero_like(value: Value) -> Value:
    return zero(value.number, shape_of(value))


def _creation(fill: str, fresh: Any, like: Any) -> None:
    primitive(fresh)(lambda shape, dtype=None: filled(fill, shape, dtype or F64))
    primitive(like)(
        lambda a, dtype=None: filled(fill, shape_of(as_value(a)), dtype or as_value(a).number.dtype)
    )


_creation("zeros", np.zeros, np.zeros_like)
_creation("ones", np.ones, np.ones_like)
# What np.empty leaves unwritten could be NaN, which a zero adjoint would spread.
_creation("zeros", np.empty, np.empty_like)

# Broadcasting


def _transpose_unbroadcast(op: Op, bar: Value, adjoints: Adjoints) -> None:
    adjoints.add(op.operands[0], broadcast_to(bar, adjoints.shape(op.operands[0])))


BROADCAST: Primitive = Primitive(
    "broadcast",
    "np.broadcast_to(_0, _1)",
    linear,
    lambda op, bar, adjoints: add_unbroadcast(op.operands[0], bar, op.result.dims, adjoints),
    memory=Memory.VIEW,
    cost=0,
)
UNBROADCAST: Primitive = Primitive(
    "unbroadcast",
    "unbroadcast(_0, _1)",
    linear,
    _transpose_unbroadcast,
    memory=Memory.VIEW,
    cost=2,
)


@primitive(np.broadcast_to)
def broadcast_to(array: Any, shape: Any) -> Value:
    value, shape = as_value(array), as_shape(shape)
    if value.dims == shape.dims:
        return value
    return emit(BROADCAST, types.array(value.number.dtype, shape.dims), value, shape)


def unbroadcast(array: Value, shape: Value) -> Value:
    return emit(UNBROADCAST, types.computed(array.number.dtype, shape.dims), array, shape)


def add_unbroadcast(value: Value, adjoint: Value, wide: types.Dims, adjoints: Adjoints) -> None:
    """Add to the adjoint of a value that was broadcast to `wide`; sum statically where the types tell how."""
    narrow = value.dims
    if narrow == wide:
        return adjoints.add(value, adjoint)
    if narrow == ():
        return adjoints.add(value, apply(np.sum, adjoint))
    if isinstance(narrow, tuple) and isinstance(wide, tuple) and adjoint.rank == len(wide) >= len(narrow):
        extra = len(wide) - len(narrow)
        stretched = tuple(k for k, dim in enumerate(narrow) if dim != wide[extra + k])
        if all(narrow[k] == 1 for k in stretched):
            adjoint = apply(np.sum, adjoint, tuple(range(extra))) if extra else adjoint
            return adjoints.add(
                value, apply(np.sum, adjoint, stretched, keepdims=True) if stretched else adjoint
            )
    type_ = types.computed(adjoint.number.dtype, narrow)
    return adjoints.add(value, emit(UNBROADCAST, type_, adjoint, adjoints.shape(value)))


# Rearranging


def _transpose_reshape(op: Op, bar: Value, adjoints: Adjoints) -> None:
    adjoints.add(op.operands[0], reshape(bar, adjoints.shape(op.operands[0])))


RESHAPE: Primitive = Primitive(
    "reshape",
    lambda op: "_0.reshape(_1)" if op.operands[0].number.form is Form.ARRAY else "np.reshape(_0, _1)",
    linear,
    _transpose_reshape,
    memory=Memory.VIEW,
    cost=0,
)


@primitive(np.reshape)
def reshape(a: Any, shape: Any) -> Value:
    a, shape = as_value(a), as_shape(shape)
    dims = shape.dims
    if isinstance(dims, tuple):
        if packed := shape.made_by(PACK):
            # A size that is known only at run time may be -1, unless it was read from an array.
            known = [isinstance(v, Const) or v.number.extent for v in packed.operands]
            dims = tuple(dim if sure else -1 for dim, sure in zip(dims, known, strict=True))
        dims = tuple(types.symbol(a.dims, shape.dims, k) if dim == -1 else dim for k, dim in enumerate(dims))
    return emit(RESHAPE, types.array(a.number.dtype, dims), a, shape)


@primitive(np.ravel)
def ravel(a: Any) -> Value:
    a = as_value(a)
    return a if a.rank == 1 else reshape(a, -1)


def _spell_transpose(op: Op) -> str:
    axes = op.attrs["axes"]
    if axes is None:
        return "np.transpose(_0)"
    return "_0.T" if axes == tuple(reversed(range(len(axes)))) else f"_0.transpose{axes}"


def _transpose_transpose(op: Op, bar: Value, adjoints: Adjoints) -> None:
    axes = op.attrs["axes"]
    adjoints.add(op.operands[0], transpose(bar, axes and [axes.index(k) for k in range(len(axes))]))


TRANSPOSE = Primitive("transpose", _spell_transpose, linear, _transpose_transpose, memory=Memory.VIEW, cost=0)


@primitive(np.transpose)
def transpose(a: Value, axes: Any = None) -> Value:
    a = as_value(a)
    if a.rank is None and axes is None:
        return emit(TRANSPOSE, types.computed(a.number.dtype, types.symbol(a.dims, "T")), a, axes=None)
    identity = tuple(range(len(a.sizes)))
    axes = identity[::-1] if axes is None else tuple(axis_of(a, axis) for axis in static(axes))
    if tuple(sorted(axes)) != identity:
        raise NotStatic("the axes do not match the array")
    if inner := a.made_by(TRANSPOSE):
        a, axes = inner.operands[0], tuple(inner.attrs["axes"][axis] for axis in axes)
    if axes == identity:
        return a
    return emit(TRANSPOSE, types.array(a.number.dtype, tuple(a.sizes[k] for k in axes)), a, axes=axes)


@primitive(np.swapaxes)
def swapaxes(a: Value, axis1: Any, axis2: Any) -> Value:
    one, other = axis_of(a, axis1), axis_of(a, axis2)
    return transpose(a, [{one: other, other: one}.get(k, k) for k in range(len(a.sizes))])


@primitive(np.moveaxis)
def moveaxis(a: Value, source: Any, destination: Any) -> Value:
    axes = list(range(len(a.sizes)))
    sources, destinations = (
        [axis_of(a, k) for k in (given if isinstance(given, (tuple, list)) else [given])]
        for given in (source, destination)
    )
    if not len(set(sources)) == len(sources) == len(destinations) == len(set(destinations)):
        raise NotStatic("axes that do not match")
    axes = [axis for axis in axes if axis not in sources]
    for place, axis in sorted(zip(destinations, sources, strict=True)):
        axes.insert(place, axis)
    return transpose(a, axes)


# Conversions


def _spell_cast(op: Op) -> str:
    source, target = op.operands[0].number, op.result.number
    if target.dtype is None:
        return "as_real(_0)"
    if target.form is Form.PYTHON:
        return f"{target}(_0)"
    if target.form is Form.NUMPY:
        return f"np.{target.dtype.name}(_0)"
    name = dtype_name(target.dtype)
    return f"_0.astype({name}, copy=False)" if source.form is Form.ARRAY else f"np.asarray(_0, {name})"


CAST = Primitive(
    "cast",
    _spell_cast,
    linear,
    lambda op, bar, adjoints: adjoints.add(op.operands[0], bar),
    memory=Memory.VIEW,
    cost=1,
)


def cast(a: Any, dtype: Any, form: Form) -> Value:
    a = as_value(a)
    dtype = None if dtype is None else np.dtype(static(dtype))
    if dtype is not None and dtype.kind not in "biufc":
        raise NotStatic(f"an array of {dtype}")
    if form in (Form.PYTHON, Form.NUMPY) and a.rank not in (0, None):
        raise NotStatic("an array where a scalar is needed")
    target = Number(dtype, a.dims if form in (Form.ARRAY, Form.ANY) else (), form)
    return a if target == a.type and dtype is not None else emit(CAST, target, a)


def cast_like(a: Value, model: Value) -> Value:
    """`a` with the dtype and the class of `model`, as far as they are known."""
    wanted = model.number
    if wanted.dtype is None or (wanted.form in (Form.SCALAR, Form.ANY) and wanted.dtype == a.number.dtype):
        return a
    if wanted.form is Form.SCALAR:
        return cast(a, wanted.dtype, Form.NUMPY)
    return cast(a, wanted.dtype, wanted.form)


@primitive(np.astype)
def astype(x: Value, dtype: Any) -> Value:
    return cast(x, dtype, Form.ARRAY if x.mutable else Form.NUMPY)


def _conversion(cls: type, form: Form) -> None:
    primitive(cls)(lambda x: cast(x, cls, form))


for _cls in (float, int):
    _conversion(_cls, Form.PYTHON)
for _scalar in (np.float64, np.float32, np.int64, np.int32):
    _conversion(_scalar, Form.NUMPY)

COPY = Primitive(
    "copy",
    lambda op: "_0.copy()" if getattr(op.result.type, "form", None) is not Form.ANY else "own(_0)",
    cost=1,
)
"""Only the back end makes these, where a write cannot happen in place."""

DETACH = Primitive("detach", "_0", constant=True, memory=Memory.VIEW, cost=0)


@primitive(runtime.stop_gradient)
def detach(x: Any) -> Value:
    x = as_value(x)
    return emit(DETACH, x.type, x)


METHODS.update(ravel=np.ravel, swapaxes=np.swapaxes, astype=np.astype)
