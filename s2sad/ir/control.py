"""The operations that give a graph its structure: branches, loops, tapes and effects.

`IF` takes a condition, and has the results of whichever of its two regions ran.

`LOOP` takes start, stop and step, then the first values of what it carries. Its body takes the index
and the carried values, and yields the next ones. A second region, with the same parameters, is a test
that runs before each trip. A `while` loop has a stop of None. `reverse` runs the range backwards.
"""

from __future__ import annotations

from collections.abc import Iterator

from s2sad.ir.builder import add_op, emit
from s2sad.ir.graph import Block, Memory, Op, Primitive, Value, is_const
from s2sad.ir.types import Tape, Type

IF = Primitive("if")
LOOP = Primitive("loop")
RANGE = 3
"""How many operands of a loop describe its range."""

TAPE = Primitive("tape", "[]")
PUSH = Primitive("push", "_0.append(_1)", effect=True)
POP = Primitive("pop", "_0.pop()", effect=True, memory=Memory.VIEW)

STATEMENT = Primitive("statement", lambda op: op.attrs["source"], constant=True, effect=True)
"""A `print`, a `raise` or the like, as written. It neither keeps nor changes its operands."""

DRAW = Primitive("draw", lambda op: op.attrs["source"], effect=True)
"""The user's own random numbers. It has no tangent rule, so active parameters send it to the linker."""

TURN = Primitive("turn", effect=True, constant=True)
"""Marks where the forward sweep ends, in a graph whose reverse sweep will be called separately."""


def new_tape(element: Type, name: str) -> Value:
    return emit(TAPE, Tape(element)).named(name)


def push(tape: Value, value: Value) -> None:
    add_op(PUSH, [tape, value])


def pop(tape: Value) -> Value:
    assert isinstance(tape.type, Tape)
    return emit(POP, tape.type.element, tape)


def is_counted(loop: Op) -> bool:
    return not is_const(loop.operands[1], None)


def carried(loop: Op) -> Iterator[tuple[Value, Value, Value, Value]]:
    """For each value that a loop carries: its first value, parameter, next value and last value."""
    body = loop.regions[0]
    return zip(loop.operands[RANGE:], body.params[1:], body.results, loop.results, strict=True)


def flows(op: Op) -> Iterator[tuple[Value, Value]]:
    """Pairs (source, target) where a branch, a loop or a tape hands a value on unchanged."""
    if op.primitive is IF:
        for region in op.regions:
            yield from zip(region.results, op.results, strict=True)
    elif op.primitive is LOOP:
        for k, (first, param, following, last) in enumerate(carried(op), start=1):
            yield from ((first, param), (following, param), (param, last))
            yield from ((param, test.params[k]) for test in op.regions[1:])
    elif op.primitive is PUSH:
        yield op.operands[1], op.operands[0]
    elif op.primitive is POP:
        yield op.operands[0], op.result


def has_effects(block: Block) -> bool:
    """Whether running `block` can be seen from outside, other than by an exception."""
    return any(op.primitive in (STATEMENT, DRAW) and not op.attrs.get("raises") for op in block.walk())
