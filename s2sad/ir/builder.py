"""Adds operations to the block that this thread is building."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from s2sad.errors import Location, NotStatic
from s2sad.ir.graph import Block, Const, Op, Origin, Primitive, Value
from s2sad.ir.types import Type, type_of


class Cursor(threading.local):
    """Where new operations go, and whom they are credited to."""

    block: Block | None = None
    place: Location | None = None
    origin: Origin = Origin.USER


cursor = Cursor()


@contextlib.contextmanager
def building(block: Block) -> Iterator[Block]:
    saved = cursor.block, cursor.place, cursor.origin
    cursor.block = block
    try:
        yield block
    finally:
        cursor.block, cursor.place, cursor.origin = saved


def as_value(operand: Any) -> Value:
    if isinstance(operand, Value):
        return operand
    number = type_of(operand)
    if operand is None or isinstance(operand, str) or (number is not None and not number.mutable):
        return Const(operand)
    raise NotStatic(f"a {type(operand).__name__} where a number or an array is needed")


def append(op: Op) -> Op:
    assert cursor.block is not None, "no block is being built"
    for result in op.results:
        result.op = op
    cursor.block.ops.append(op)
    return op


def add_op(
    primitive: Primitive,
    operands: Sequence[Any],
    results: Sequence[Value] = (),
    regions: Sequence[Block] = (),
    **attrs: Any,
) -> Op:
    values = [as_value(operand) for operand in operands]
    return append(Op(primitive, values, attrs, list(results), regions, cursor.place, cursor.origin))


def emit(primitive: Primitive, type_: Type, *operands: Any, **attrs: Any) -> Value:
    """Add an operation with one result."""
    return add_op(primitive, operands, [Value(type_)], **attrs).result


def again(op: Op, *operands: Value) -> Value:
    """Add `op` once more, with other leading operands of the same shapes."""
    return emit(op.primitive, op.result.type, *operands, *op.operands[len(operands) :], **op.attrs)


class Copier:
    """Copies operations into the block being built. A pass overrides `visit` to change some."""

    def __init__(self) -> None:
        self.values: dict[Value, Value] = {}

    def get(self, value: Value) -> Value:
        return self.values.get(value, value)

    def define(self, values: Sequence[Value]) -> list[Value]:
        twins = [value.twin() for value in values]
        self.values.update(zip(values, twins, strict=True))
        return twins

    def region(self, block: Block) -> Block:
        with building(Block(self.define(block.params))) as copy:
            copy.results = self.inline(block)
        return copy

    def inline(self, block: Block) -> list[Value]:
        """Copy the operations of `block`, whose parameters are already mapped, and give its results."""
        saved = cursor.place, cursor.origin
        for op in block.ops:
            cursor.place, cursor.origin = op.place, op.origin
            self.visit(op)
        cursor.place, cursor.origin = saved
        return [self.get(value) for value in block.results]

    def visit(self, op: Op) -> None:
        self.copy(op)

    def copy(self, op: Op) -> Op:
        regions = [self.region(region) for region in op.regions]
        operands = [self.get(value) for value in op.operands]
        return add_op(op.primitive, operands, self.define(op.results), regions, **op.attrs)
