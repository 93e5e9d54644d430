"""Reading, writing and accumulating into parts of an array.

Each takes a path: a sequence of indices that are applied in turn, as in `a[1:][i]`. That is how an
element of a view is reached in constant time, in both sweeps. Only the last index may hold arrays.
"""

from __future__ import annotations

import enum
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir import types
from s2sad.ir.builder import again, as_value, emit
from s2sad.ir.graph import Const, Memory, Op, Primitive, Value, apply, is_const
from s2sad.ir.types import Dim, Dims, Form, Number
from s2sad.registry import primitive
from s2sad.rules.shapes import (
    TRANSPOSE,
    Adjoints,
    add_unbroadcast,
    as_shape,
    axis_of,
    cast,
    linear,
    reshape,
    static,
    zero_like,
)

Index = tuple[Any, ...]
Path = Sequence[Index]


class Item(enum.Enum):
    """One entry of an index."""

    INT = "int"
    SLICE = "slice"
    ARRAY = "array"
    MASK = "mask"
    NEW = "None"
    REST = "..."

    def __repr__(self) -> str:
        return str(self.value)


def kind_of(item: Any) -> Item:
    if item is None or item is Ellipsis:
        return Item.NEW if item is None else Item.REST
    if isinstance(item, slice):
        return Item.SLICE
    number = as_value(item).number
    if number.kind == "b" and not number.rank:
        raise NotStatic("a flag as an index")
    return Item.MASK if number.kind == "b" else Item.ARRAY if number.mutable else Item.INT


def is_basic(index: Index) -> bool:
    return not any(kind_of(item) in (Item.ARRAY, Item.MASK) for item in index)


def _encode(path: Path) -> tuple[tuple[tuple[Item, ...], ...], list[Any]]:
    operands: list[Any] = []
    for item in itertools.chain(*path):
        if isinstance(item, slice):
            operands += [item.start, item.stop, item.step]
        elif item is not None and item is not Ellipsis:
            operands.append(item)
    return tuple(tuple(map(kind_of, index)) for index in path), operands


def _decode(op: Op, operands: Iterator[Any]) -> list[Index]:
    def item(kind: Item) -> Any:
        if kind is Item.SLICE:
            return slice(next(operands), next(operands), next(operands))
        return None if kind is Item.NEW else Ellipsis if kind is Item.REST else next(operands)

    return [tuple(map(item, kinds)) for kinds in op.attrs["path"]]


def _first_index(op: Op) -> int:
    return 2 if op.primitive.memory is Memory.UPDATE else 1


def path_of(op: Op) -> list[Index]:
    """The path of a read or a write. Its slices hold values, which are the constant None where absent."""
    return _decode(op, iter(op.operands[_first_index(op) :]))


def has(op: Op, kind: Item) -> bool:
    return any(kind in kinds for kinds in op.attrs["path"])


def _spell_indices(op: Op) -> list[str]:
    first = _first_index(op)
    names = ("" if is_const(v, None) else f"_{k}" for k, v in enumerate(op.operands[first:], first))

    def spell(item: Any) -> str:
        if isinstance(item, slice):
            return f"{item.start}:{item.stop}" + (f":{item.step}" if item.step else "")
        return "..." if item is Ellipsis else str(item)

    return [", ".join(map(spell, index)) or "()" for index in _decode(op, names)]


def _spell_part(op: Op) -> str:
    return "_0" + "".join(f"[{index}]" for index in _spell_indices(op))


def spell_apart(op: Op) -> tuple[str, str]:
    """The array that the last index applies to, and that index as an expression."""
    *views, last = _spell_indices(op)
    plain = not {Item.SLICE} & set(op.attrs["path"][-1])
    return "_0" + "".join(f"[{index}]" for index in views), f"({last})" if plain else f"np.s_[{last}]"


def _spell_accumulate(op: Op) -> str:
    if op.attrs["path"] == ((Item.ARRAY,),) and [value.rank for value in op.operands] == [2, 2, 1]:
        return "add_rows(_0, _2, _1)"
    if has(op, Item.ARRAY):
        return "np.add.at({}, {}, _1)".format(*spell_apart(op))
    return f"{_spell_part(op)} {'-' if op.attrs['subtract'] else '+'}= _1"


def _sliced(dim: Dim, part: slice) -> Dim:
    bounds = [as_value(bound) for bound in (part.start, part.stop, part.step)]
    key: tuple[Any, ...]
    start, stop, step = key = tuple(b.value if isinstance(b, Const) else b for b in bounds)
    if not all(isinstance(bound, Const) for bound in bounds):
        return types.symbol("slice", dim, *key)
    if isinstance(dim, int):
        return len(range(dim)[slice(*key)])
    if step == -1 and start is stop is None:
        return dim
    if step in (None, 1) and (start or 0) >= 0 and (stop is None or stop < 0):
        fewer = (start or 0) - (stop or 0)
        return types.symbol("fewer", dim, fewer) if fewer else dim
    return types.symbol("slice", dim, *key)


def _indexed(dims: Dims, index: Index) -> Dims:
    kinds = [kind_of(item) for item in index]
    arrays = [
        as_value(item) for item, kind in zip(index, kinds, strict=True) if kind in (Item.ARRAY, Item.MASK)
    ]
    if not isinstance(dims, tuple) or any(array.rank is None for array in arrays):
        return types.symbol()
    widths = [
        item.rank if kind is Item.MASK else int(kind not in (Item.NEW, Item.REST))
        for item, kind in zip(index, kinds, strict=True)
    ]
    if sum(widths) > len(dims) or kinds.count(Item.REST) > 1:
        raise NotStatic("too many indices for this array")
    rest = iter(dims)
    kept: list[Dim] = []
    fancy: list[tuple[int, int]] = []  # where each stands in the index, and in the result
    for position, (item, kind, width) in enumerate(zip(index, kinds, widths, strict=True)):
        taken = list(itertools.islice(rest, len(dims) - sum(widths) if kind is Item.REST else width))
        if kind in (Item.NEW, Item.REST, Item.SLICE):
            kept += [1] if kind is Item.NEW else taken if kind is Item.REST else [_sliced(taken[0], item)]
        else:
            fancy.append((position, len(kept)))
    kept += rest
    if arrays:
        picked = types.broadcast(*((types.symbol(a),) if a.number.kind == "b" else a.dims for a in arrays))
        at = fancy[0][1] if fancy[-1][0] - fancy[0][0] == len(fancy) - 1 else 0
        kept[at:at] = picked  # type: ignore[assignment]
    return tuple(kept)


def part_type(array: Number, path: Path) -> Number:
    dims = array.dims
    for index in path:
        dims = _indexed(dims, index)
    return (
        types.array(array.dtype, dims)
        if not dims and Ellipsis in path[-1]
        else types.computed(array.dtype, dims)
    )


def extend(path: Path, index: Index) -> list[Index]:
    """The path that goes on with `index`; `a[i][j]` becomes `a[i, j]`."""
    if path and is_basic(index) and all(kind_of(item) is Item.INT for item in path[-1]):
        return [*path[:-1], path[-1] + index]
    return [*path, index]


def read(array: Value, path: Path) -> Value:
    if not path:
        return array
    if array.rank == 0 and all(item is None or item is Ellipsis for item in path[0]):
        # Its adjoint may be a scalar, which cannot be written to.
        if path[0]:
            return read(reshape(array, [1 for item in path[0] if item is None]), path[1:])
        return read(cast(array, array.number.dtype, Form.NUMPY), path[1:])
    turned = array.made_by(TRANSPOSE)
    if turned and len(path[0]) == array.rank and all(kind_of(item) is Item.INT for item in path[0]):
        axes = turned.attrs["axes"]
        return read(turned.operands[0], [tuple(path[0][axes.index(k)] for k in range(len(axes))), *path[1:]])
    kinds, operands = _encode(path)
    made = READ if is_basic(path[-1]) else GATHER
    return emit(made, part_type(array.number, path), array, *operands, path=kinds)


def _update(made: Primitive, array: Value, path: Path, value: Any, **attrs: Any) -> Value:
    if array.rank == 0:
        raise NotStatic("a write to an array of rank 0")
    kinds, operands = _encode(path)
    type_ = Number(array.number.dtype, array.dims, Form.ARRAY if path else array.number.form)
    return emit(made, type_, array, value, *operands, path=kinds, **attrs).named(array.name, array.pinned)


def write(array: Value, path: Path, value: Any) -> Value:
    """`array` after `array[path] = value`."""
    return _update(WRITE, array, path or [(Ellipsis,)], value)


def accumulate(array: Value, path: Path, value: Any, subtract: bool = False) -> Value:
    """`array` with `value` added at `path`, as often as the path names an entry."""
    if subtract and path and not is_basic(path[-1]):
        value, subtract = -as_value(value), False
    return _update(ACCUMULATE, array, path, value, subtract=subtract)


def _transpose_read(op: Op, bar: Value, adjoints: Adjoints) -> None:
    array = op.operands[0]
    adjoints.add(array, _update(ACCUMULATE, adjoints.current(array), path_of(op), bar, subtract=False))


def _tangent_update(op: Op, array: Value | None, value: Value | None, *_: Any) -> Value | None:
    if value is None and (array is None or op.primitive is ACCUMULATE):
        return array
    return again(
        op, zero_like(op.operands[0]) if array is None else array, Const(0.0) if value is None else value
    )


def _transpose_update(op: Op, bar: Value, adjoints: Adjoints) -> None:
    array, value = op.operands[:2]
    path = path_of(op)
    if adjoints.linear(value):
        part = read(bar, path)
        if op.primitive is WRITE and has(op, Item.ARRAY):
            kinds, operands = _encode(path[-1:])
            shape = adjoints.shape(array) if len(path) == 1 else apply(np.shape, read(bar, path[:-1]))
            flags = types.computed(types.BOOL.dtype, part.dims)
            part = apply(
                np.where, emit(LAST_WRITES, flags, as_shape(shape), *operands, path=kinds), part, 0.0
            )
        wide = part_type(array.number, path).dims if path else array.dims
        add_unbroadcast(value, -part if op.attrs.get("subtract") else part, wide, adjoints)
    if adjoints.linear(array):
        adjoints.add(array, write(bar, path, 0.0) if op.primitive is WRITE else bar)


READ = Primitive("read", _spell_part, linear, _transpose_read, memory=Memory.VIEW, cost=1)
GATHER = Primitive("gather", _spell_part, linear, _transpose_read, memory=Memory.VIEW, cost=5)
WRITE = Primitive(
    "write", lambda op: f"{_spell_part(op)} = _1", _tangent_update, _transpose_update, memory=Memory.UPDATE
)
ACCUMULATE = Primitive(
    "accumulate", _spell_accumulate, _tangent_update, _transpose_update, memory=Memory.UPDATE
)
LAST_WRITES = Primitive("last_writes", lambda op: f"last_writes(_0, {spell_apart(op)[1]})", constant=True)

ALL = slice(None)


@primitive(np.expand_dims)
def expand_dims(a: Value, axis: Any) -> Value:
    axes = static(axis)
    axes = axes if isinstance(axes, tuple) else (axes,)
    added = {axis_of(a, axis, len(axes)) for axis in axes}
    if not a.sizes:
        return apply(np.reshape, a, (1,) * len(added))
    return read(a, [tuple(None if k in added else ALL for k in range(max(added) + 1))]) if added else a


@primitive(np.squeeze)
def squeeze(a: Value, axis: Any = None) -> Value:
    axes = static(axis)
    if axes is None:
        axes = tuple(k for k, n in enumerate(a.sizes) if n == 1 or not isinstance(n, int))
    dropped = {axis_of(a, axis) for axis in (axes if isinstance(axes, tuple) else (axes,))}
    if any(a.sizes[k] != 1 for k in dropped):
        raise NotStatic("the length of the squeezed axis is known only at run time")
    if not dropped:
        return a
    index = tuple(0 if k in dropped else ALL for k in range(max(dropped) + 1))
    return read(a, [index + (Ellipsis,) * (len(dropped) == a.rank)])
