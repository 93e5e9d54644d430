"""Checkpointing: a loop of n trips keeps about the square root of n states, and runs twice.

The loop is cut into segments before it is differentiated. The forward sweep then saves only the state at
the start of each segment, and the reverse sweep runs a segment again just before it undoes it.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from s2sad.ir import types
from s2sad.ir.builder import Copier, add_op, building, cursor
from s2sad.ir.control import DRAW, IF, LOOP, POP, PUSH, RANGE, STATEMENT, carried, has_effects, is_counted
from s2sad.ir.graph import Block, Const, Op, Origin, Value, apply, is_const
from s2sad.ir.types import INT, Number
from s2sad.transforms.noise import NOISE

SEGMENTS = "segments"
"""The attribute of a loop whose body is run again instead of being saved."""


def cut_loops(block: Block, outermost: bool = True) -> None:
    """Cut the outermost loops, and those inside them that step whole arrays."""
    ops, block.ops = block.ops, []
    with building(block):
        for op in ops:
            cursor.place, cursor.origin = op.place, op.origin
            for region in op.regions:
                cut_loops(region, outermost and op.primitive is IF)
            if op.primitive is LOOP and (outermost or _steps_arrays(op)) and _can_repeat(op):
                _cut(op)
            else:
                block.ops.append(op)


def _steps_arrays(loop: Op) -> bool:
    whole = any(op.primitive.elementwise and op.result.mutable for op in loop.regions[0].ops)
    return whole and any(result.mutable for result in loop.results)


def _can_repeat(loop: Op) -> bool:
    tapes = any(isinstance(value.type, types.Tape) for region in loop.regions for value in region.free())
    draws = any(op.primitive in (DRAW, NOISE) for region in loop.regions for op in region.walk())
    return (
        not (tapes or draws) and not loop.attrs.get("reverse") and not any(map(has_effects, loop.regions[1:]))
    )


def _like(first: Value, param: Value) -> Value:
    """A new value for a carried one, with sizes of its own if they change from trip to trip."""
    if not isinstance(param.type, Number) or first.dims == param.dims:
        return param.twin()
    dims = types.symbol() if param.rank is None else types.symbols(param.rank)
    return Value(dataclasses.replace(param.type, dims=dims), param.name, param.pinned)


def _cut(loop: Op) -> None:
    start, stop, step = loop.operands[:RANGE]
    slots = [(first, param) for first, param, _, _ in carried(loop)]
    outer = Block([Value(INT, "segment", True), *(_like(*slot) for slot in slots)])
    tests = [Copier().region(test) for test in loop.regions[1:]]
    firsts, results = loop.operands[RANGE:], loop.results
    cursor.origin = Origin.TANGENT  # so that its arithmetic is tidied
    if is_counted(loop):
        trips = apply(abs, (stop - start) // step if not is_const(step, 1) else stop - start)
        stride = ((apply(int, apply(math.sqrt, trips)) + 1) * step).named("stride")
        bounds = [start, stop, stride]
        with building(outer):
            segment = outer.params[0]
            if isinstance(step, Const):
                end = apply(np.minimum if step.value > 0 else np.maximum, segment + stride, stop)
            else:
                end = segment + apply(np.sign, step) * apply(np.minimum, abs(stride), abs(stop - segment))
            span = [segment, end.named("end"), step]
    else:  # the number of trips is not known, so each segment is one longer than the last
        bounds, length = [start, stop, step], Value(INT, "length", True)
        span, firsts, results = [Const(0), length, Const(1)], [*firsts, Const(1)], [*results, length.twin()]
        for region in (outer, *tests):
            region.params.append(length if region is outer else length.twin())
    cursor.origin = loop.origin
    with building(outer):
        states = outer.params[1 : 1 + len(slots)]
        outer.results = add_op(
            LOOP, [*span, *states], [_like(*slot) for slot in slots], loop.regions
        ).results[:]
        outer.results += [] if is_counted(loop) else [(outer.params[-1] + 1).named("length")]
    add_op(LOOP, [*bounds, *firsts], results, [outer, *tests], **{SEGMENTS: True})


class _Quiet(Copier):
    """Copies what computes, and leaves out what would be seen twice."""

    def visit(self, op: Op) -> None:
        if op.primitive is not STATEMENT:
            self.copy(op)


def run_again(sweep: Block, forward: Block, tapes: dict[Value, Op]) -> None:
    """Start `sweep` with a copy of `forward`, which takes over the filling of the tapes that `sweep` pops.

    `tapes` has the operation that starts each tape; those that move here are taken out of it.
    """
    mine = [op.operands[0] for op in sweep.walk() if op.primitive is POP and op.operands[0] in tapes]
    copier = _Quiet()
    with building(Block([], [tapes.pop(tape) for tape in mine])) as start:
        copier.inline(forward)
    sweep.substitute(copier.values)
    sweep.ops[:0] = start.ops
    for block in forward.blocks():
        block.ops = [op for op in block.ops if op.primitive is not PUSH or op.operands[0] not in mine]
