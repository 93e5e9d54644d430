"""Keeps the error of a matrix product that is left out.

The gradient of `x @ y` is `y`, and nothing in that would notice if the two were of different lengths.
"""

from __future__ import annotations

import operator
from typing import Any

from s2sad.ir.builder import add_op, building, cursor
from s2sad.ir.control import IF, STATEMENT
from s2sad.ir.graph import Block, Op, Origin, Value, apply
from s2sad.ir.types import Dim, Number
from s2sad.optimize.dead import live_parts
from s2sad.rules.products import MATMUL
from s2sad.rules.shapes import size_of

_RAISE = "raise ValueError('the factors of a matrix product do not fit')"


def check_dead_products(graph: Block) -> None:
    """Put a comparison of sizes after each product that nothing needs, unless another product makes it."""
    if any(op.primitive is MATMUL for op in graph.walk()):
        _Checker(graph).check(graph, set())


def _inner_sizes(product: Op) -> frozenset[Dim]:
    return frozenset([product.operands[0].sizes[-1], product.operands[1].sizes[0]])


class _Checker:
    def __init__(self, graph: Block) -> None:
        self.live = live_parts(graph)
        arrays = [param for param in graph.params if isinstance(param.type, Number) and param.rank]
        self.given = {dim: (array, axis) for array in arrays for axis, dim in enumerate(array.sizes)}

    def check(self, block: Block, compared: set[frozenset[Dim]]) -> None:
        ops, block.ops = block.ops, []
        compared = compared | {_inner_sizes(op) for op in ops if op.primitive is MATMUL and op in self.live}
        with building(block):
            for op in ops:
                block.ops.append(op)
                for region in op.regions if op in self.live else ():
                    self.check(region, compared)
                if op.primitive is MATMUL and op.origin is Origin.USER and _inner_sizes(op) not in compared:
                    compared.add(_inner_sizes(op))
                    self.compare(op)

    def compare(self, product: Op) -> None:
        cursor.place, cursor.origin = product.place, product.origin
        sizes = [self.size(product.operands[0], -1), self.size(product.operands[1], 0)]
        if len(_inner_sizes(product)) > 1 and all(size is not None for size in sizes):
            with building(Block()) as failure:
                add_op(STATEMENT, [], source=_RAISE, raises=True)
            add_op(IF, [apply(operator.ne, *sizes)], [], [failure, Block()])

    def size(self, factor: Value, axis: int) -> Any:
        """The length of an axis; None if the factor would have to be computed for that alone."""
        dim = factor.sizes[axis]
        if dim in self.given:
            return size_of(*self.given[dim])
        return size_of(factor, axis) if factor in self.live or isinstance(dim, int) else None
