"""Reverse mode: the linear operations of a tangent program, transposed and run backwards.

The sweep refers to values of the forward sweep wherever they were defined. `residuals` then brings each
into scope, by saving or recomputing it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir import types
from s2sad.ir.builder import add_op, again, building, cursor
from s2sad.ir.control import IF, LOOP, POP, PUSH, RANGE, TAPE, carried, new_tape, pop, push
from s2sad.ir.graph import Block, Const, Op, Origin, Value, apply
from s2sad.ir.names import suggest
from s2sad.ir.types import INT, Form, Number, Shape, Tape
from s2sad.optimize.dead import keep_slots
from s2sad.rules.shapes import shape_of, zero
from s2sad.transforms.tangent import all_python, conform, derivative_type, merged_type


class Sweep:
    """Builds the reverse sweep. It is the `Adjoints` that transpose rules see."""

    def __init__(self, linear: set[Value], primals: dict[Value, Value]) -> None:
        self.tangents, self.primals = linear, primals
        self.bars: dict[Value, Value] = {}
        self.tapes: dict[Value, Value] = {}
        self.mirrors: dict[Block, Block] = {}
        """For each region of the reverse sweep, the region that it undoes."""
        self.trips: dict[Op, Value] = {}
        """The trip counts that loops with a test have to provide."""

    def linear(self, value: Value) -> bool:
        return value in self.tangents

    def shape(self, value: Value) -> Value:
        if value.rank is not None and all(isinstance(size, int) for size in value.sizes):
            return Const(value.sizes)
        while self.linear(value) and value not in self.primals:
            op = value.op
            assert op is not None
            sized = (v for v in op.operands if isinstance(v.type, (Number, Shape)))
            alike = next((v for v in sized if v.dims == value.dims), None)
            # Nothing shares the shape, so find it by running the operation on zeros.
            value = alike if alike is not None else again(op, *map(self.stand_in, op.operands))
        return value if isinstance(value.type, Shape) else shape_of(self.primals.get(value, value))

    def stand_in(self, value: Value) -> Value:
        return zero(value.number, self.shape(value)) if self.linear(value) else value

    def name(self, adjoint: Value, value: Value) -> Value:
        primal = self.primals.get(value)
        return adjoint if primal is None else adjoint.named(f"{suggest(primal)}_bar", primal.pinned)

    def current(self, value: Value) -> Value:
        return self.bars.pop(value) if value in self.bars else self.name(self.stand_in(value), value)

    def add(self, value: Value, adjoint: Value) -> None:
        if not self.linear(value):
            return
        if adjoint.number.kind == "c" and value.number.kind != "c":
            adjoint = apply(np.real, adjoint)
        adjoint = conform(adjoint, value)
        if (earlier := self.bars.get(value)) is not None:
            adjoint = earlier + adjoint
            if earlier.number.form is Form.ARRAY:  # both have the shape of the value, whatever their symbols
                adjoint.type = dataclasses.replace(adjoint.number, dims=earlier.dims)
        self.bars[value] = self.name(adjoint, value)

    def run(self, block: Block) -> None:
        """Transpose the operations of `block`, given the adjoints of its results."""
        for op in block.ops:
            if op.primitive is TAPE and self.linear(op.result):
                assert isinstance(op.result.type, Tape)
                name = op.result.name.replace("_dot_tape", "_bar_tape")
                self.tapes[op.result] = new_tape(op.result.type.element, name)
        for op in reversed(block.ops):
            cursor.place, cursor.origin = op.place, Origin.ADJOINT
            if op.regions:
                if any(result in self.bars for result in op.results) or self.uses_tapes(op):
                    (self.branch if op.primitive is IF else self.loop)(op)
            elif op.primitive is POP and self.linear(op.result):
                push(self.tapes[op.operands[0]], self.current(op.result))
            elif op.primitive is PUSH and self.linear(op.operands[0]):
                self.add(op.operands[1], pop(self.tapes[op.operands[0]]))
            elif op.results and op.result in self.bars:
                if op.primitive.transpose is None:
                    raise NotStatic(f"{op.primitive.name} is not linear", op.place)
                op.primitive.transpose(op, self.bars.pop(op.result), self)

    def uses_tapes(self, op: Op) -> bool:
        inside = (inner for region in op.regions for inner in region.walk())
        return any(inner.primitive in (PUSH, POP) and self.linear(inner.operands[0]) for inner in inside)

    def outer(self, blocks: Iterable[Block]) -> list[Value]:
        """The tangents that `blocks` use from outside."""
        free = dict.fromkeys(value for block in blocks for value in block.free())
        return [value for value in free if self.linear(value) and isinstance(value.type, Number)]

    def mirror(self, mirror: Block, block: Block, seeds: dict[int, Value], wanted: list[Value]) -> Block:
        self.mirrors[mirror] = block
        with building(mirror):
            for k, seed in seeds.items():
                self.add(block.results[k], seed)
            self.run(block)
            mirror.results = [self.current(value) for value in wanted]
        return mirror

    def branch(self, op: Op) -> None:
        seeds = {k: self.bars.pop(result) for k, result in enumerate(op.results) if result in self.bars}
        outer = self.outer(op.regions)
        before = {value: self.bars[value] for value in outer if value in self.bars}
        regions = []
        for region in op.regions:
            self.bars.update(before)
            regions.append(self.mirror(Block(), region, seeds, outer))
        yields = zip(outer, regions[0].results, regions[1].results, strict=True)
        results = [self.name(Value(merged_type(value, a, b)), value) for value, a, b in yields]
        add_op(IF, op.operands, results, regions)
        self.bars.update(zip(outer, results, strict=True))

    def loop(self, op: Op) -> None:
        body = op.regions[0]
        slots = {k: slot for k, slot in enumerate(carried(op)) if self.linear(slot[1])}
        outer = self.outer([body])
        firsts = [self.current(value) for value in (*outer, *(slot[3] for slot in slots.values()))]
        python = all_python(op, *firsts)

        def declare(value: Value, namesake: Value) -> Value:
            return self.name(Value(derivative_type(value.type, python)), namesake)

        sums = [declare(value, value) for value in outer]
        seeds = {k: declare(_either(slot[1], slot[2]), slot[1]) for k, slot in slots.items()}
        self.bars.update(zip(outer, sums, strict=True))
        mirror = Block([body.params[0].twin(), *sums, *seeds.values()])
        self.mirror(mirror, body, seeds, [*outer, *(slot[1] for slot in slots.values())])
        results = [declare(value, value) for value in outer]
        results += [declare(_either(slot[1], slot[0]), slot[1]) for slot in slots.values()]
        add_op(LOOP, [*self.range(op), *firsts], results, [mirror], reverse=not op.attrs.get("reverse"))
        for value, adjoint in zip((*outer, *(slot[0] for slot in slots.values())), results, strict=True):
            self.add(value, adjoint)

    def range(self, op: Op) -> list[Value]:
        start, stop, step = op.operands[:RANGE]
        if len(op.regions) > 1:
            self.trips[op] = Value(INT, "trips", True)
            stop = start + self.trips[op] * step
        return [start, stop, step]


def _either(param: Value, other: Value) -> Value:
    """A value typed like `param`, which may have the shape of `other` instead."""
    if param.dims == other.dims:
        return param
    dims = types.symbol() if param.rank is None else types.symbols(param.rank)
    return Value(dataclasses.replace(param.number, dims=dims))


def count_trips(loop: Op, trips: Value) -> None:
    """Make `loop` count its trips, as its last result."""
    for region in loop.regions:
        region.params.append(trips.twin())
    body = loop.regions[0]
    with building(body):
        body.results.append((body.params[-1] + 1).named(trips.name))
    loop.operands.append(Const(0))
    loop.results.append(trips)
    trips.op = loop


def drop_linear(block: Block, linear: set[Value]) -> None:
    """Leave the forward sweep: `block` without its tangents."""
    for op in block.ops:
        if op.regions:
            models = op.regions[0].params[1:] if op.primitive is LOOP else op.results
            keep_slots(op, [k for k, model in enumerate(models) if model not in linear])
        for region in op.regions:
            drop_linear(region, linear)
    block.ops = [op for op in block.ops if op.regions or linear.isdisjoint((*op.results, *op.operands))]
