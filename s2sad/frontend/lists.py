"""Lists whose length or indices are known only at run time. Their items are the rows of one array."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.reader import Reader
from s2sad.frontend.state import SPOILED
from s2sad.frontend.values import Cell, Ref, Rows
from s2sad.ir import types
from s2sad.ir.builder import add_op, as_value, building
from s2sad.ir.control import IF
from s2sad.ir.graph import Block, Const, Value, apply
from s2sad.ir.types import Form, Number
from s2sad.rules import shapes
from s2sad.rules.indexing import read, write
from s2sad.rules.joining import as_array, concatenate
from s2sad.rules.shapes import cast, filled, size_of


def row_type(reader: Reader, item: Any) -> Number:
    """The type of `item`, which has to be able to stand in an array and come out the same."""
    if not isinstance(item, (Value, Ref, int, float, complex, np.number)):
        raise NotStatic("a list of things other than numbers or arrays that changes at run time")
    number = as_value(reader.lowered(item)).number
    if number.dtype is None or number.form is Form.ANY or (number.mutable and not number.rank):
        raise NotStatic("a list of items whose type is known only at run time")
    return number


def _is_python_integer(number: Number) -> bool:
    return number.form in (Form.PYTHON, Form.SCALAR) and number.dtype in (types.INT.dtype, types.BOOL.dtype)


def _size(reader: Reader, dim: types.Dim) -> Any:
    """The length of an axis, from any array at hand that has it."""
    if isinstance(dim, int):
        return dim
    for value in (*reader.state.entries.values(), *reader.inputs.inputs):
        if isinstance(value, Value) and value.mutable and value.rank and dim in value.sizes:
            return size_of(value, value.sizes.index(dim))
    raise NotStatic("a list of arrays whose shape is known only at run time")


def convert(reader: Reader, cell: Cell, model: Number, room: Any = 0) -> Rows:
    """Move the items of a list into an array with `room` for more."""
    items = reader.state.get(cell)
    assert isinstance(model.dims, tuple)
    length = reader.call(operator.add, room, len(items)) if items else room
    buffer = filled("zeros", (length, *(_size(reader, dim) for dim in model.dims)), model.dtype)
    rows = Rows(buffer.named(cell.name or "rows"), len(items), None, _is_python_integer(model))
    for position, item in enumerate(items):
        rows = rows._replace(buffer=write(rows.buffer, [(position,)], _row(reader, cell, rows, item)))
    reader.state.set(cell, rows)
    return rows


def as_rows(reader: Reader, cell: Cell) -> Rows:
    content = reader.state.get(cell)
    if isinstance(content, Rows):
        return content
    if not isinstance(content, tuple) or not content:
        raise NotStatic(getattr(content, "cause", "an index into an empty list"))
    return convert(reader, cell, widest(reader, content))


def widest(reader: Reader, items: Sequence[Any]) -> Number:
    return max((row_type(reader, item) for item in items), key=lambda number: number.kind == "f")


def _row(reader: Reader, cell: Cell, rows: Rows, item: Any) -> Value:
    number, value, buffer = row_type(reader, item), as_value(reader.lowered(item)), rows.buffer
    whole = isinstance(value, Const) and type(value.value) is int and buffer.number.dtype == types.F64
    if number.dims != buffer.sizes[1:] or (number.dtype != buffer.number.dtype and not whole):
        raise NotStatic("a list whose items differ in type or shape")
    # An int of NumPy's may come out as one of Python's, which differs only where the first would overflow.
    if (
        not whole
        and _is_python_integer(number) is not rows.python
        and (number.kind, rows.python) != ("i", True)
    ):
        raise NotStatic("a list of both Python's and NumPy's ints or flags")
    if isinstance(item, Ref):  # the list holds the array itself, and would see later writes to it
        cell.share(item.cell.kin())
    return value


def _store(reader: Reader, cell: Cell, rows: Rows) -> None:
    reader.state.writes += 1
    for other in cell.aliases:
        content = reader.state.get(other)
        if isinstance(content, tuple):
            reader.state.set(other, SPOILED)
    reader.state.set(cell, rows)


def append(reader: Reader, cell: Cell, item: Any) -> None:
    rows = as_rows(reader, cell)
    value = _row(reader, cell, rows, item)
    if rows.budget is not None and not (isinstance(rows.budget, int) and rows.budget > 0):
        raise NotStatic("a list that grows by more on some trips than on the first")
    buffer = _with_room(rows) if rows.budget is None else rows.buffer
    count = reader.call(operator.add, rows.count, 1)
    buffer, budget = write(buffer, [(rows.count,)], value), rows.budget and rows.budget - 1
    _store(reader, cell, Rows(buffer, count, budget, rows.python))


def _with_room(rows: Rows) -> Value:
    """The buffer, twice as long if it is full."""
    buffer = rows.buffer
    with building(Block()) as grow:
        _, *shape = shapes.shape(buffer)
        more = filled("zeros", (apply(operator.add, rows.count, 1), *shape), buffer.number.dtype)
        grow.results = [concatenate((buffer, more))]
    full = apply(operator.eq, rows.count, size_of(buffer, 0))
    result = Value(types.array(buffer.number.dtype, (types.symbol(), *buffer.sizes[1:])), buffer.name, True)
    return add_op(IF, [full], [result], [grow, Block(results=[buffer])]).result


def repeated(reader: Reader, item: Any, count: Any) -> Rows:
    """`[item] * count`, for a scalar."""
    number = row_type(reader, item)
    if number.mutable:
        raise NotStatic("a list that holds one array many times")
    count = reader.call(max, count, 0)
    buffer = filled("zeros", count, number.dtype)
    return Rows(buffer if item == 0 else write(buffer, [], item), count, None, _is_python_integer(number))


def _position(rows: Rows, index: Any) -> list[tuple[Any, ...]]:
    value = as_value(index)
    if value.mutable or value.number.kind not in "iu":
        raise NotStatic("an index into a list that may not be an int")
    return [*rows.path, (value,)]


def get(reader: Reader, cell: Cell, index: Any) -> Value | Ref:
    rows = as_rows(reader, cell)
    row = read(rows.buffer, _position(rows, index))
    if isinstance(rows.python, Value):
        raise NotStatic("a list of Python's ints or flags on one path, and of others on another")
    item = reader.state.hold(cast(row, row.number.dtype, Form.PYTHON) if rows.python else row)
    if isinstance(item, Ref):
        item.cell.share(cell.kin())
    return item


def put(reader: Reader, cell: Cell, index: Any, item: Any) -> None:
    rows = as_rows(reader, cell)
    value = _row(reader, cell, rows, item)
    _store(reader, cell, rows._replace(buffer=write(rows.buffer, _position(rows, index), value)))


def look_up(reader: Reader, items: Sequence[Any], index: Any) -> Value:
    """An entry of a table of numbers that cannot change."""
    numbers = [row_type(reader, item) for item in items]
    if len({(n.dtype, n.mutable, _is_python_integer(n)) for n in numbers}) != 1:
        raise NotStatic("the index of this container is known only at run time")
    table = as_array(reader.lowered(tuple(items)))
    if table.rank != 1 or as_value(index).number.kind not in "iu" or as_value(index).mutable:
        raise NotStatic("the index of this container is known only at run time")
    entry = read(table.named("table", False), [(index,)])
    python = _is_python_integer(numbers[0]) or all(number.form is Form.PYTHON for number in numbers)
    return cast(entry, entry.number.dtype, Form.PYTHON) if python else entry
