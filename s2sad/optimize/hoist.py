"""Moves out of loops what does not change in them."""

from __future__ import annotations

from s2sad.ir.control import LOOP, carried
from s2sad.ir.graph import Block, Const, Op, is_const
from s2sad.rules.elementwise import ADD, DIVIDE, MULTIPLY, NEGATIVE, POWER, SUBTRACT
from s2sad.rules.indexing import READ, Item, has
from s2sad.rules.shapes import PACK, SHAPE, SIZE, TRANSPOSE


def hoist(block: Block) -> None:
    ops, block.ops = block.ops, []
    for op in ops:
        for region in op.regions:
            hoist(region)
        if op.primitive is LOOP:
            _forward_unchanged(op)
            body = op.regions[0]
            varying = set(body.params)
            inner, body.ops = body.ops, []
            firsts = {param: first for first, param, _, _ in carried(op) if param.type == first.type}
            for candidate in inner:
                if candidate.primitive is SHAPE:
                    candidate.operands = [firsts.get(value, value) for value in candidate.operands]
                if _cannot_fail(candidate) and varying.isdisjoint(candidate.operands):
                    block.ops.append(candidate)
                else:
                    varying.update(candidate.results)
                    body.ops.append(candidate)
        block.ops.append(op)


def _forward_unchanged(loop: Op) -> None:
    """Where a carried value never changes, the regions use its first value."""
    slots = [(k, slot[0]) for k, slot in enumerate(carried(loop), 1) if slot[1] is slot[2]]
    for region in loop.regions if slots else ():
        region.substitute({region.params[k]: first for k, first in slots})


def _cannot_fail(op: Op) -> bool:
    """A loop may make no trip, so what stands before it must not raise."""
    if op.primitive in (SHAPE, PACK, TRANSPOSE):
        return True
    if op.primitive in (SIZE, READ) and op.operands[0].rank is None:
        return False
    if op.primitive is READ:
        return not has(op, Item.INT) and all(isinstance(bound, Const) for bound in op.operands[1:])
    if op.primitive is DIVIDE:
        return isinstance(op.operands[1], Const) and not is_const(op.operands[1], 0)
    if op.primitive is POWER:
        return is_const(op.operands[1], 2)
    if op.primitive in (ADD, SUBTRACT, MULTIPLY, NEGATIVE):
        return all(operand.dims in ((), op.result.dims) for operand in op.operands)
    return op.primitive is SIZE
