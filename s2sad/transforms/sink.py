"""Moves derivative work into the one branch that needs it, so that the other does none of it."""

from __future__ import annotations

from collections.abc import Container

from s2sad.ir.control import IF
from s2sad.ir.graph import Block, Op, Value


def sole_branches(block: Block, movable: Container[Op] = ()) -> dict[Value, Block | None]:
    """For each value that `block` uses, the branch that holds all its uses, if one does.

    A `movable` operation counts as standing where its own result is used.
    """
    homes: dict[Value, Block | None] = dict.fromkeys(block.results)

    def use(values: list[Value], home: Block | None) -> None:
        for value in values:
            homes[value] = home if homes.get(value, home) is home else None

    for op in reversed(block.ops):
        use(op.operands, homes.get(op.result) if op in movable else None)
        for region in op.regions:
            use(region.free(), region if op.primitive is IF else None)
    return homes


def sink(block: Block, movable: set[Op]) -> None:
    if any(op.primitive is IF for op in block.ops):
        homes = sole_branches(block, movable)
        ops, block.ops = block.ops, []
        moved: dict[Block, list[Op]] = {}
        for op in ops:
            home = homes.get(op.result) if op in movable else None
            (block.ops if home is None else moved.setdefault(home, [])).append(op)
        for home, first in moved.items():
            home.ops[:0] = first
    for op in block.ops:
        for region in op.regions:
            sink(region, movable)
