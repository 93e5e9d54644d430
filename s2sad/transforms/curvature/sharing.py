"""Whether one entry of a parameter reaches two values. If none does, their cross term is off the diagonal."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Protocol

from s2sad.ir.graph import Block, Const, Op, Value, is_const
from s2sad.rules.elementwise import ADD, ELEMENTWISE, MULTIPLY, NEGATIVE, POWER, SUBTRACT
from s2sad.rules.indexing import READ, Item, kind_of, path_of
from s2sad.rules.shapes import CAST
from s2sad.transforms.activity import edges, reachable

_ARITHMETIC = (ADD, SUBTRACT, MULTIPLY, NEGATIVE, POWER, *(p for p in ELEMENTWISE.values() if p.constant))


class Examples(Protocol):
    """The ints and sizes of the call that is being compiled."""

    def peek(self, thing: Hashable) -> int | None:
        """What a symbolic size, or the parameter at the position `(k,)`, is in this call."""

    def rely_on(self, thing: Hashable) -> None:
        """Keep the code for calls in which it is the same."""


class _Unknown(Exception):
    pass


class Parts:
    """Tells which parts of an array lie apart, such as the layers that are sliced from one vector."""

    def __init__(self, examples: Examples, graph: Block) -> None:
        self.examples, self.positions = examples, {param: (k,) for k, param in enumerate(graph.params)}

    def apart(self, one: Op, other: Op) -> bool:
        """Whether two reads or updates of one array surely name no entry in common."""
        indices = (itertools.takewhile(_is_plain, (path_of(op) or [()])[0]) for op in (one, other))
        array = one.operands[0]
        for dim, *items in zip(array.sizes if array.rank else (), *indices, strict=False):
            used: list[Hashable] = []
            try:
                (a, b), (c, d) = (self.span(item, dim, used) for item in items)
            except _Unknown:
                continue
            if b <= c or d <= a:
                for thing in used:
                    self.examples.rely_on(thing)
                return True
        return False

    def span(self, item: Value | slice, dim: Hashable, used: list[Hashable]) -> tuple[float, float]:
        def bound(value: Value, default: float) -> float:
            if is_const(value, None):
                return default
            number = self.number(value, used)
            return number if number >= 0 else number + self.given(dim, used)

        if not isinstance(item, slice):
            return (start := bound(item, 0)), start + 1
        if not is_const(item.step, None) and self.number(item.step, used) < 0:
            raise _Unknown
        return bound(item.start, 0), bound(item.stop, math.inf)

    def number(self, value: Value, used: list[Hashable]) -> int:
        if isinstance(value, Const):
            return operator.index(value.value)
        if value.mutable or value.number.kind not in "iu":
            raise _Unknown
        op = value.op
        if op is not None and (op.primitive in _ARITHMETIC or op.primitive is CAST):
            operands = [self.number(operand, used) for operand in op.operands]
            try:
                return operator.index(op.attrs.get("via", int)(*operands))
            except (ArithmeticError, TypeError, ValueError):
                raise _Unknown from None
        return self.given(self.positions.get(value, value.number.extent), used)

    def given(self, thing: Hashable, used: list[Hashable]) -> int:
        if isinstance(thing, int):
            return thing
        if (number := self.examples.peek(thing)) is None:
            raise _Unknown
        used.append(thing)
        return number


def _is_plain(item: object) -> bool:
    return kind_of(item) in (Item.INT, Item.SLICE)


class Sharing:
    """A value is reached by pieces: whole parameters, and the parts that are read straight from one."""

    def __init__(self, graph: Block, inputs: Sequence[int], examples: Examples) -> None:
        parts = Parts(examples, graph)
        variables = {graph.params[k] for k in inputs}
        reads = {op.result: op for op in graph.walk() if op.primitive is READ and op.operands[0] in variables}
        after = defaultdict(list)
        for source, target in edges(graph):
            if target not in reads:
                after[source].append(target)
        self.pieces: dict[Value, list[Value]] = defaultdict(list)
        for piece in (*(graph.params[k] for k in inputs), *reads):
            for value in reachable([piece], after):
                self.pieces[value].append(piece)

        @functools.cache
        def overlap(a: Value, b: Value) -> bool:
            one, other = (reads[piece].operands[0] if piece in reads else piece for piece in (a, b))
            return one is other and not (a in reads and b in reads and parts.apart(reads[a], reads[b]))

        self.overlap = overlap

    def __call__(self, a: Value, b: Value) -> bool:
        ours, theirs = self.pieces[a], self.pieces[b]
        return not set(ours).isdisjoint(theirs) or any(self.overlap(x, y) for x in ours for y in theirs)
