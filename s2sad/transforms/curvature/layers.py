"""Sums the product of two sweeps over samples and cases, without an array the size of a layer for each.

In a dense layer both sweeps end in outer products with the layer's input z. The product of a ⊗ z and b ⊗ z is
ab ⊗ z², whose sum over the cases is one matrix product. To find it, the sum moves up through the operations
that only put a layer in its place.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

from s2sad.ir.builder import again
from s2sad.ir.graph import Const, Op, Value, is_const
from s2sad.rules.elementwise import ADD, MULTIPLY, TIMES
from s2sad.rules.indexing import ACCUMULATE, READ, Item, is_basic, path_of
from s2sad.rules.products import outer
from s2sad.rules.shapes import BROADCAST, FILLED, RESHAPE, TRANSPOSE, UNBROADCAST
from s2sad.transforms.curvature.sharing import Parts
from s2sad.transforms.curvature.totals import Axis, total


@dataclasses.dataclass
class Summing:
    over_cases: bool
    by_sample: set[Value]
    by_case: set[Value]
    """The values that differ between samples, and between cases."""
    parts: Parts

    def of(self, *factors: Value) -> Value:
        """One factor is summed over the cases. The product of two is summed over the samples as well."""
        ops = [factor.op for factor in factors if factor.op is not None]
        if len(ops) == len(factors) and len({op.primitive for op in ops}) == 1:
            if (found := self.moved_up(ops)) is not None:
                return found
        term = _of_samples(factors)
        return total(Axis.CASES, term) if self.over_cases else term

    def moved_up(self, ops: list[Op]) -> Value | None:
        op = ops[0]

        def summed(position: int) -> Value:
            return self.of(*(each.operands[position] for each in ops))

        def alike(count: int) -> bool:
            """Whether all do the same, in every case, with their first `count` operands."""
            rest, last = op.operands[count:], ops[-1]
            shaped = all(a.dims == b.dims for a, b in zip(op.operands[:count], last.operands, strict=False))
            same = last.attrs == op.attrs and all(map(_same, rest, last.operands[count:]))
            return shaped and same and self.by_case.isdisjoint(rest)

        if _is_zeros(op.result) and _is_zeros(ops[-1].result):
            return op.result
        if op.primitive in (BROADCAST, RESHAPE, TRANSPOSE) + (UNBROADCAST,) * (len(ops) == 1) and alike(1):
            return again(op, summed(0))
        if op.primitive is ADD and len(ops) == 1:
            return summed(0) + summed(1)
        if op.primitive is ACCUMULATE and alike(2):
            if len(ops) == 1 or (not op.attrs["subtract"] and all(map(self.fills_zeros, ops))):
                return again(op, summed(0), summed(1))
        return self.of_layer(ops) if op.primitive in (MULTIPLY, TIMES) else None

    def fills_zeros(self, update: Op) -> bool:
        earlier = update.operands[0]
        while (op := earlier.made_by(ACCUMULATE)) is not None and self.parts.apart(update, op):
            earlier = op.operands[0]
        return _is_zeros(earlier) and all(map(is_basic, path_of(update)))

    def of_layer(self, ops: list[Op]) -> Value | None:
        pairs = [pair for op in ops if (pair := as_outer(op))]
        sides = list(zip(*pairs, strict=True))
        fixed = [self.by_sample.isdisjoint(side) for side in sides]
        if len(pairs) < len(ops) or (len(ops) == 2 and sum(fixed) != 1):
            return None
        left, right = (
            math.prod(side[1:], start=side[0]) if same else _of_samples(side)
            for side, same in zip(sides, fixed, strict=True)
        )
        return total(Axis.CASES, left, right) if self.over_cases else outer(left, right)


def _of_samples(factors: Sequence[Value]) -> Value:
    return factors[0] if len(factors) == 1 else total(Axis.SAMPLES, factors[0] * factors[1])


def _is_zeros(value: Value) -> bool:
    made = value.made_by(FILLED)
    return made is not None and made.attrs["fill"] == "zeros"


def _same(a: Value, b: Value) -> bool:
    return a is b or (isinstance(a, Const) and is_const(b, a.value))


def as_outer(product: Op) -> tuple[Value, Value] | None:
    """The two vectors, if `product` is their outer product."""
    for column, row in (product.operands, product.operands[::-1]):
        made = column.made_by(READ)
        if (
            made
            and made.attrs["path"] == ((Item.SLICE, Item.NEW),)
            and made.operands[0].rank == row.rank == 1
        ):
            if all(is_const(bound, None) for bound in made.operands[1:]):
                return made.operands[0], row
    return None
