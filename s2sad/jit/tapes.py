"""Lowers tapes. A size that varies lies on the tape behind its array; the others are never saved."""

from __future__ import annotations

from collections.abc import Sequence

from s2sad.ir import types
from s2sad.ir.control import POP, PUSH, TAPE
from s2sad.ir.graph import Op, Value
from s2sad.ir.names import suggest
from s2sad.jit.context import Context, Lowered, Tape, check_type, dtype_of, lowers
from s2sad.jit.statements import Allocate, Call
from s2sad.jit.terms import F64, I64, Array, Load, Role, Size, Term, dtype_text, product


@lowers(TAPE)
def _tape(cx: Context, op: Op) -> Lowered:
    buffer = cx.declare(op.result.name or "tape", I64, role=Role.TAPE)
    cx.add(Allocate(buffer))
    return Tape(buffer, crosses=op.result in cx.graph.results)


def _tape_of(cx: Context, value: Value) -> tuple[Tape, Value]:
    """The tape, and a value with the type of its elements."""
    tape = cx.get(value)
    assert isinstance(tape, Tape) and isinstance(value.type, types.Tape)
    element = Value(value.type.element)
    check_type(element)
    return tape, element


def _slot(cx: Context, op: Op, tape: Tape, name: str, dtype: types.DType, shape: Sequence[Size]) -> Array:
    """The stretch of the tape that a push or a pop moves over."""
    slot = cx.declare(name, dtype, shape, Role.SLOT)
    slot.base = tape.buffer
    template = f"{{0}} = _{op.primitive.name}_array({{1}}, {dtype_text(dtype)}, {{2}})"
    cx.add(Call(template, (slot, tape.buffer, product(shape)), (slot, tape.buffer)))
    return Array.of(slot)


def _route(cx: Context, tape: Value) -> tuple[object, ...] | None:
    """For a tape of floats, the blocks that start, push and pop it, if each does so in one place."""
    moves, element = cx.moves[tape], getattr(tape.type, "element", None)
    if not isinstance(element, types.Number) or element.dtype != F64 or element.rank != 0:
        return None
    if tape.op is None or tape in cx.graph.results or [op.primitive for op in moves] != [PUSH, POP]:
        return None
    start, pushing, popping = (cx.live.points[op][0] for op in (tape.op, *moves))
    return None if pushing is popping else (start, pushing, popping)


def _field(cx: Context, op: Op) -> Array | None:
    """Floats that take the same route share one record, so that a trip checks for room only once."""
    tape = op.operands[0]
    if (route := _route(cx, tape)) is None:
        return None
    if (op.primitive, route) not in cx.known[-1]:
        fellows = [other for other in cx.moves if _route(cx, other) == route]
        shared, _ = _tape_of(cx, fellows[0])
        record = _slot(cx, op, shared, "record", F64, [Size.of(len(fellows))]) if fellows[1:] else None
        cx.known[-1][op.primitive, route] = fellows, record
    fellows, record = cx.known[-1][op.primitive, route]
    return None if record is None else Array((), record.at(Size.of(fellows.index(tape))))


def _fixed_sizes(element: Value) -> list[Size | None]:
    return [Size.of(dim) if isinstance(dim, int) else None for dim in element.sizes]


@lowers(PUSH)
def _push(cx: Context, op: Op) -> None:
    (tape, element), value = _tape_of(cx, op.operands[0]), op.operands[1]
    if (field := _field(cx, op)) is not None:
        return cx.assign(field, cx.array(value))
    array = None if isinstance(element.type, types.Shape) else cx.array(value).converted(dtype_of(element))
    shape = cx.sizes(value) if array is None else array.shape
    alone = sum(move.primitive is PUSH for move in cx.moves[op.operands[0]]) == 1
    if tape.sizes is None:
        steady = [alone and not tape.crosses and cx.depth_of(size) <= tape.buffer.depth for size in shape]
        tape.sizes = [shape[k] if steady[k] else size for k, size in enumerate(_fixed_sizes(element))]
    scalars: list[Term] = [size for size, known in zip(shape, tape.sizes, strict=True) if known is None]
    if array is not None and not shape:
        scalars.append(array.entry)
    elif array is not None:
        slot = _slot(cx, op, tape, suggest(value), array.dtype, shape)
        cx.assign(slot, array)
        # Later readers take the slot, so that the value is computed straight onto the tape.
        block = cx.point[0]
        fresh = value.op is not None and value.op.primitive.elementwise and cx.live.homes[value] is block
        if alone and fresh and value not in block.results and array == cx.values[value]:
            cx.values[value] = slot
    for scalar in scalars:
        cx.add(Call("_push({0}, {1})", (tape.buffer, scalar), (tape.buffer,)))


def _pop_scalar(cx: Context, tape: Tape, name: str, dtype: types.DType) -> Load:
    changed = cx.declare(name, dtype), tape.buffer
    cx.add(Call(f"{{0}} = _pop({{1}}, {dtype_text(dtype)})", changed, changed))
    return Load(changed[0])


@lowers(POP)
def _pop(cx: Context, op: Op) -> Lowered:
    (tape, element), name = _tape_of(cx, op.operands[0]), suggest(op.result)
    if (field := _field(cx, op)) is not None:
        return field
    if tape.sizes is None:
        tape.sizes = _fixed_sizes(element)
    backwards = [size or cx.as_length(_pop_scalar(cx, tape, "size", I64)) for size in reversed(tape.sizes)]
    shape = tuple(reversed(backwards))
    if isinstance(element.type, types.Shape):
        return shape
    if not shape:
        return Array((), _pop_scalar(cx, tape, name, dtype_of(element)))
    slot = _slot(cx, op, tape, name, dtype_of(element), shape)
    pushes = {move for move in cx.moves[op.operands[0]] if move.primitive is PUSH}
    return slot if pushes.isdisjoint(cx.point[0].walk()) else cx.compute(slot, name)
