"""Shares common subexpressions, and applies the algebra of `algebra` to what the transforms wrote."""

from __future__ import annotations

from collections.abc import Hashable

from s2sad.ir.builder import Copier, cursor
from s2sad.ir.control import IF, LOOP, TAPE, carried
from s2sad.ir.graph import Block, Const, Memory, Op, Origin, Value, use_counts
from s2sad.ir.types import Form
from s2sad.optimize.algebra import rewrite
from s2sad.rules.shapes import CAST, FILLED, cast


def _key(value: Value) -> object:
    return (type(value.value), repr(value.value)) if isinstance(value, Const) else value


def _flags(*values: Value) -> tuple[bool | None, ...]:
    return tuple(v.value if isinstance(v, Const) and isinstance(v.value, bool) else None for v in values)


class Simplifier(Copier):
    def __init__(self, graph: Block) -> None:
        super().__init__()
        self.uses = use_counts(graph)
        self.available: dict[Hashable, Value] = {}

    def region(self, block: Block) -> Block:
        count = len(self.available)
        copy = super().region(block)
        while len(self.available) > count:
            self.available.popitem()
        return copy

    def replace(self, old: Value, new: Value) -> None:
        """The user's own values do not take the names of derivatives."""
        alike = new.op is not None and (new.op.origin is not Origin.USER or cursor.origin is Origin.USER)
        self.values[old] = new.named(old.name, old.pinned) if old.name and alike else new

    def visit(self, op: Op) -> None:
        if op.regions:
            return self.control(op)
        if op.primitive.effect or op.primitive in (TAPE, FILLED) or len(op.results) != 1:
            self.copy(op)
            return
        operands = [self.get(operand) for operand in op.operands]
        key = (op.primitive, op.result.type, *map(_key, operands), repr(op.attrs))
        simpler = self.available.get(key)
        if op.primitive is CAST and operands[0].made_by(CAST) and operands[0].type == op.result.type:
            simpler = operands[0]
        if simpler is None and op.origin is not Origin.USER:
            simpler = rewrite(op, operands, [self.uses[operand] == 1 for operand in op.operands])
        self.replace(op.result, self.copy(op).result if simpler is None else simpler)
        if op.primitive.memory is not Memory.UPDATE:
            self.available[key] = self.get(op.result)

    def control(self, op: Op) -> None:
        condition = self.get(op.operands[0])
        if op.primitive is IF and isinstance(condition, Const):
            taken = self.inline(op.regions[0 if condition.value else 1])
            self.values.update(zip(op.results, taken, strict=True))
            return
        copy = self.copy(op)
        if op.primitive is LOOP:
            pairs = [(first, first if after is param else after) for first, param, after, _ in carried(copy)]
        else:
            pairs = list(zip(copy.regions[0].results, copy.regions[1].results, strict=True))
        for result, (one, other) in zip(op.results, pairs, strict=True):
            if _key(one) == _key(other):
                self.values[result] = one
            elif (
                op.primitive is IF
                and condition.number.kind == "b"
                and condition.dims == ()
                and _flags(one, other) == (True, False)
            ):
                self.replace(result, cast(condition, bool, Form.PYTHON))


def simplify(graph: Block) -> Block:
    return Simplifier(graph).region(graph)
