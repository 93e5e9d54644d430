"""The frame of the passes that give some values of a graph another meaning: a batch, or a dependence."""

from __future__ import annotations

import abc
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir.builder import Copier, add_op, building, cursor
from s2sad.ir.control import IF, POP, PUSH, RANGE, TAPE, flows
from s2sad.ir.graph import Block, Op, Value
from s2sad.ir.types import Number, Tape, Type
from s2sad.rules.indexing import ALL, read
from s2sad.rules.products import GENERAL
from s2sad.rules.shapes import SHAPE, unbroadcast
from s2sad.transforms.activity import reachable


def dependents(graph: Block, sources: Iterable[Value]) -> set[Value]:
    """The values that depend on the entries of `sources`, smoothly or not."""
    after = defaultdict(list)
    for op in graph.walk():
        for source, target in flows(op):
            after[source].append(target)
        if not op.regions and op.primitive is not SHAPE:
            for operand in op.operands:
                after[operand] += op.results
    return reachable(sources, after)


class Lifting(Copier, abc.ABC):
    """Copies a graph, with what depends on `sources` lifted. The course that the graph takes is kept."""

    def __init__(self, graph: Block, sources: Iterable[Value]) -> None:
        super().__init__()
        self.marked = dependents(graph, sources)

    @abc.abstractmethod
    def lifted_number(self, number: Number) -> Number:
        """The type of a lifted value."""

    @abc.abstractmethod
    def promote(self, value: Value) -> Value:
        """A value of the copy that does not depend on the sources, as a lifted one."""

    @abc.abstractmethod
    def rule(self, op: Op) -> Value:
        """The result of an operation with a marked operand."""

    def lifted_type(self, type_: Type) -> Type:
        if isinstance(type_, Tape):
            return Tape(self.lifted_type(type_.element))
        if not isinstance(type_, Number) or type_.rank is None:
            raise NotStatic("a shape or a rank that is known only at run time")
        return self.lifted_number(type_)

    def lifted(self, value: Value) -> Value:
        """The copy of `value`, lifted whether it is marked or not."""
        return self.get(value) if value in self.marked else self.promote(self.get(value))

    def define(self, values: Sequence[Value]) -> list[Value]:
        twins = super().define(values)
        for value, twin in zip(values, twins, strict=True):
            if value in self.marked:
                twin.type = self.lifted_type(value.type)
        return twins

    def visit(self, op: Op) -> None:
        if op.regions:
            self.control(op)
        elif op.primitive is PUSH:
            add_op(PUSH, [self.get(op.operands[0]), *self.handed(op.operands[1:], op.operands[:1])])
        elif op.primitive in (TAPE, POP) or self.marked.isdisjoint(op.operands):
            self.copy(op)
        elif op.primitive.effect or len(op.results) != 1:
            raise NotStatic("an effect for each entry of a batch", op.place)
        elif any(isinstance(value.type, Number) and value.rank is None for value in op.operands):
            raise NotStatic("an array whose rank is known only at run time", op.place)
        else:
            plain = _plain_product(op) if op.primitive is GENERAL else None
            result = self.rule(op) if plain is None else self.expand(op, plain)
            self.values[op.result] = result.named(op.result.name, op.result.pinned)

    def handed(self, values: Sequence[Value], targets: Sequence[Value]) -> list[Value]:
        """The copies of `values`, lifted where what receives them is."""
        pairs = zip(values, targets, strict=True)
        return [self.lifted(value) if target in self.marked else self.get(value) for value, target in pairs]

    def control(self, op: Op) -> None:
        branch = op.primitive is IF
        head = op.operands if branch else op.operands[:RANGE]
        tests = [] if branch else [test.results[0] for test in op.regions[1:]]
        if not self.marked.isdisjoint(head + tests):
            raise NotStatic("a branch or a loop that goes another way for each entry of a batch", op.place)
        operands = [*map(self.get, head), *([] if branch else self.handed(op.operands[RANGE:], op.results))]
        regions = []
        for k, region in enumerate(op.regions):
            with building(Block(self.define(region.params))) as copy:
                copy.results = self.inline(region)
                if branch or k == 0:
                    copy.results = self.handed(region.results, op.results)
            regions.append(copy)
        cursor.place, cursor.origin = op.place, op.origin
        add_op(op.primitive, operands, self.define(op.results), regions, **op.attrs)

    def expand(self, op: Op, definition: Callable[..., Value]) -> Value:
        """The result of `op`, by way of a definition in other primitives."""
        with building(Block()) as block:
            block.results = [definition(*op.operands)]
        self.marked |= dependents(block, self.marked.intersection(block.free()))
        return self.inline(block)[0]


def _plain_product(op: Op) -> Callable[..., Value] | None:
    """What the adjoints of a product of stacks of matrices are, once the ranks are known."""
    gives = op.attrs["gives"]
    if gives == "c":
        return None
    rank_of_b = op.result.rank if gives == "b" else op.operands[1].rank
    if op.attrs["family"] == "dot" and rank_of_b not in (1, 2):
        return None
    column, row = [(..., None)], [(..., None, ALL)]

    def left(bar: Value, b: Value, shape: Value) -> Value:
        if b.rank == 1:
            return unbroadcast(read(bar, column) * b, shape)
        bar = read(bar, row) if shape.rank == 1 else bar
        return unbroadcast(bar @ np.swapaxes(b, -1, -2), shape)  # type: ignore[call-overload]

    def right(bar: Value, a: Value, shape: Value) -> Value:
        if shape.rank == 1:
            return unbroadcast(read(bar, column) * a, shape)
        if a.rank == 1:
            return read(a, column) * read(bar, row)
        return unbroadcast(np.swapaxes(a, -1, -2) @ bar, shape)  # type: ignore[call-overload]

    return left if gives == "a" else right
