"""Loops over a batch in chunks, which are as long as memory allows."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir import types
from s2sad.ir.builder import Copier, add_op, append, as_value, building, cursor
from s2sad.ir.control import IF, LOOP, POP, PUSH
from s2sad.ir.graph import Block, Op, Value, apply
from s2sad.ir.types import INT, Form, Tape
from s2sad.optimize import optimize
from s2sad.rules import indexing, reductions, shapes
from s2sad.transforms.activity import varied

_IN_CACHE, IN_MEMORY = 1 << 14, 1 << 23
"""How many entries a chunk may hold. Elementwise arithmetic is fastest in the cache. Loops and linear
algebra have a price for each chunk, so they get as few as is safe."""

_NO_LARGER = (indexing.READ, shapes.RESHAPE, shapes.TRANSPOSE, shapes.UNBROADCAST, reductions.SUM)


@dataclasses.dataclass
class FirstRun:
    results: list[Value]
    chunk: Value
    """How many directions may go through the graph at once."""
    graph: Block
    """The graph without its effects, to be run again. It takes what was drawn as further parameters."""
    arguments: list[Value]


def first_run(graph: Block, arguments: Sequence[Value], inputs: Sequence[int]) -> FirstRun:
    """Add `graph` to the block being built, with its effects. Directions will start at `inputs`."""
    graph = Copier().region(graph)
    footprint = _Footprint(graph, [graph.params[k] for k in inputs])
    footprint.values.update(zip(graph.params, arguments, strict=True))
    for k in inputs:
        footprint.count(graph.params[k])
    results = footprint.inline(graph)
    chunk = as_value(_room(graph, footprint.active) // footprint.entries + 1).named("chunk")
    for block in list(graph.blocks()):
        effects = {op: None for op in block.ops if op.primitive.effect and op.primitive not in (PUSH, POP)}
        block.ops = [op for op in block.ops if op not in effects]
        for op in (op for op in effects if op.results):
            if block is not graph or not footprint.active.isdisjoint(op.results):
                raise NotStatic("a random draw that a whole matrix would have to repeat", op.place)
            graph.params += op.results
    return FirstRun(results, chunk, optimize(Copier().region(graph)), [*map(footprint.get, graph.params)])


def _room(graph: Block, active: set[Value]) -> int:
    """How many entries an array of each shape may have in a chunk, all told."""
    heavy = (op for op in graph.walk() if op.primitive.cost >= 100 and not op.primitive.constant)
    if all(op.primitive in (IF, reductions.SUM, indexing.WRITE, indexing.ACCUMULATE) for op in heavy):
        return _IN_CACHE
    crowd = 4
    for block in graph.blocks():
        alive = {value for value in block.results if value in active and value.mutable}
        for op in reversed(block.ops):
            alive.difference_update(op.results)
            alive.update(value for value in Block([], [op]).free() if value in active and value.mutable)
            crowd = max(crowd, len(alive))
    return 4 * IN_MEMORY // crowd


class _Footprint(Copier):
    """Estimates the entries that one direction takes: an array of each shape, and what the tapes hold."""

    def __init__(self, graph: Block, inputs: list[Value]) -> None:
        super().__init__()
        self.active, self.depth = varied(graph, inputs), 0
        self.entries: Any = 1
        self.counted: set[types.Dims] = {()}

    def count(self, value: Value, always: bool = False) -> None:
        if value not in self.active or isinstance(value.type, Tape):
            return
        if always or value.dims not in self.counted:
            size = shapes.size(self.get(value))
            if always or not self.depth:
                self.entries = size + self.entries
            else:
                self.entries = shapes.cast(apply(np.maximum, self.entries, size), int, Form.PYTHON)
            self.counted.add(value.dims)

    def visit(self, op: Op) -> None:
        if op.regions:
            self.control(op)
            return
        self.copy(op)
        if op.primitive is PUSH:
            self.count(op.operands[1], always=True)
        elif op.primitive in _NO_LARGER or op.primitive.effect:
            self.counted.update(value.dims for value in op.results if value in self.active)
        else:
            for value in op.results:
                self.count(value)

    def control(self, op: Op) -> None:
        """The estimate goes through branches and loops as one more value."""
        before, counted, loop, regions = as_value(self.entries), self.counted, op.primitive is LOOP, []
        self.depth += 1
        for k, region in enumerate(op.regions):
            self.entries, self.counted = Value(INT, "entries") if loop else before, set(counted)
            with building(Block(self.define(region.params) + [self.entries] * loop)) as copy:
                copy.results = self.inline(region)
                copy.results += [as_value(self.entries)] * (not (loop and k))
            regions.append(copy)
        self.depth -= 1
        self.entries, self.counted = Value(INT, "entries"), counted
        operands = [*map(self.get, op.operands), *[before] * loop]
        add_op(op.primitive, operands, [*self.define(op.results), self.entries], regions, **op.attrs)


def in_chunks(
    count: Any, chunk: Any, firsts: Sequence[Value], step: Callable[[Value, list[Value]], list[Value]]
) -> list[Value]:
    """Carry `firsts` through `step(start, carried)` for each start in `range(0, count, chunk)`.

    What is the same in each chunk runs once, before them all. Only a tape has to be filled anew.
    """
    with building(Block([Value(INT, "start", True), *(first.twin() for first in firsts)])) as body:
        body.results = step(body.params[0], body.params[1:])
    varying, ops = set(body.params), body.ops
    body.ops = []
    for op in ops:
        whole = Block([], [op])
        if varying.isdisjoint(whole.free()) and not any(_is_bound(inner) for inner in whole.walk()):
            append(op)
        else:
            varying.update(op.results)
            body.ops.append(op)
    cursor.place = None
    return add_op(LOOP, [0, count, chunk, *firsts], [first.twin() for first in firsts], [body]).results


def _is_bound(op: Op) -> bool:
    return op.primitive.effect or any(isinstance(value.type, Tape) for value in op.results)
