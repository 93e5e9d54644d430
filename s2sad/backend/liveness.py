"""Whether a value is still needed at a point of a graph."""

from __future__ import annotations

from collections.abc import Mapping

from s2sad.ir.control import LOOP
from s2sad.ir.graph import Block, Op, Value

Point = tuple[Block, int]
"""An operation's position in its block; the block's length stands for its yield."""


class Liveness:
    """`moved` gives, for operations that run later than they stand, the operation that they run with."""

    def __init__(self, graph: Block, moved: Mapping[Op, Op | None] | None = None) -> None:
        self.moved = moved or {}
        self.points: dict[Op, Point] = {}
        self.parents: dict[Block, Op] = {}
        self.homes: dict[Value, Block] = {}
        self.last_uses: dict[Block, dict[Value, int]] = {}
        self.scan(graph)

    def scan(self, block: Block) -> None:
        self.points.update((op, (block, k)) for k, op in enumerate(block.ops))
        self.homes.update(dict.fromkeys(block.defined(), block))
        last = self.last_uses[block] = dict.fromkeys(block.results, len(block.ops))
        for op in block.ops:
            root = self.moved.get(op, op)
            position = len(block.ops) if root is None else self.points[root][1]
            used = list(op.operands)
            for region in op.regions:
                self.parents[region] = op
                self.scan(region)
                used += [value for value in self.last_uses[region] if self.homes.get(value) is not region]
            for value in used:
                last[value] = max(position, last.get(value, 0))

    def used_inside(self, value: Value, op: Op) -> bool:
        return any(value in self.last_uses[region] for region in op.regions)

    def exclusive(self, one: Block, other: Block) -> bool:
        """Whether the two blocks lie on different sides of a branch."""
        sides: dict[Op, Block] = {}
        for block in (one, other):
            while (parent := self.parents.get(block)) is not None:
                if parent.primitive is not LOOP and sides.setdefault(parent, block) is not block:
                    return True
                block = self.points[parent][0]
        return False

    def after(self, value: Value, point: Point, inclusive: bool = False) -> bool:
        """Whether `value` is used after `point`, or, if `inclusive`, at it."""
        block, position = point
        position -= inclusive
        while self.last_uses[block].get(value, -2) <= position:
            parent = self.parents.get(block)
            if parent is None or self.homes.get(value) is block:
                return False
            if parent.primitive is LOOP and self.used_inside(value, parent):
                return True
            block, position = self.points[parent]
        return True
