"""Branches and loops whose course is known only at run time."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Hashable
from typing import Any

import gast

from s2sad.errors import NotStatic
from s2sad.frontend import lists
from s2sad.frontend.merging import Merger, Slot
from s2sad.frontend.reader import Reader, describe, is_constant
from s2sad.frontend.state import Changes, readable
from s2sad.frontend.values import UNBOUND, Box, Cell, Diverges, Growing, Outside, Ref, Rows, Span
from s2sad.ir.builder import Copier, add_op, as_value, building
from s2sad.ir.control import IF, LOOP, STATEMENT
from s2sad.ir.graph import Block, Value, apply
from s2sad.ir.types import INT, Form

Thunk = Callable[[], Any]
Body = Callable[[Any], None]
Optional = Callable[[Any], bool]
"""Whether a variable that only some paths bind may be read afterwards."""

_RESULT = (None, "")
_ATTEMPTS = 12


def truth(reader: Reader, value: Any) -> bool | Value:
    if isinstance(value, Ref):
        value = reader.state.array(value)
        if value.number.form is Form.ARRAY and value.rank != 0:
            raise NotStatic("the truth of an array")
    if isinstance(value, Value):
        return value if value.number.kind == "b" else apply(operator.ne, value, 0)
    if isinstance(value, Box) and value.kind in (list, dict):
        content = reader.state.content(value)
        return truth(reader, content.count) if isinstance(content, Rows) else bool(content)
    if isinstance(value, Outside) and type(value.object) in (list, dict):
        return bool(reader.inputs.length(value))
    if isinstance(value, tuple) or is_constant(value):
        return bool(value)
    raise NotStatic(f"the truth of {describe(value)}")


def condition(reader: Reader, node: Any, position: int = 0) -> bool | Value:
    """The truth of an expression, whose value is not needed."""
    if isinstance(node, gast.UnaryOp) and isinstance(node.op, gast.Not):
        return negation(condition(reader, node.operand))
    if not isinstance(node, gast.BoolOp):
        return truth(reader, reader.read(node))
    first = condition(reader, node.values[position])
    if position == len(node.values) - 1:
        return first
    rest = functools.partial(condition, reader, node, position + 1)
    paths = (rest, lambda: first) if isinstance(node.op, gast.And) else (lambda: first, rest)
    result: bool | Value = readable(branch(reader, first, *paths))
    return result


def negation(condition: bool | Value) -> bool | Value:
    return apply(operator.not_, condition) if isinstance(condition, Value) else not condition


def _explore(reader: Reader, block: Block, thunk: Thunk) -> Changes | None:
    """Read one path into `block`, and give what it changed; None if it always raises."""
    mark = reader.state.mark()
    reader.regions += 1
    try:
        with building(block):
            reader.state.set(_RESULT, thunk())
    except Diverges:
        reader.state.undo(mark)
        return None
    finally:
        reader.regions -= 1
    return reader.state.undo(mark)


def _keys(reader: Reader, *sides: Changes) -> list[Hashable]:
    """The changed variables that are still in scope, and the changed cells that were there before."""

    def lasts(key: Any) -> bool:
        in_scope = key is _RESULT or (not isinstance(key, Cell) and key[0] in reader.frames)
        return in_scope or reader.state.get(key) is not UNBOUND

    return [key for key in dict.fromkeys(key for side in sides for key in side) if lasts(key)]


def branch(
    reader: Reader, condition: bool | Value, then: Thunk, otherwise: Thunk, optional: Optional = bool
) -> Any:
    """`then() if condition else otherwise()`"""
    if not isinstance(condition, Value):
        return then() if condition else otherwise()
    blocks = [Block(), Block()]
    first = _explore(reader, blocks[0], then)
    if first is None:
        add_op(IF, [condition], [], blocks)
        return otherwise()
    second = _explore(reader, blocks[1], otherwise)
    if second is None:
        add_op(IF, [condition], [], [Block(), blocks[1]])
        reader.block.ops += blocks[0].ops
        reader.state.update(first)
        return first[_RESULT]
    merger = Merger(reader.state, [first, second], object()).run(_keys(reader, first, second), optional)
    for side, block in enumerate(blocks):
        block.results = [slot.given(side, block) for slot in merger.slots]
    add_op(IF, [condition], [slot.value for slot in merger.slots], blocks)
    reader.state.update(merger.merged)
    return merger.merged[_RESULT]


def loop(
    reader: Reader,
    span: Span,
    body: Body,
    test: Thunk | None,
    optional: Optional,
    name: str,
) -> None:
    """Read a loop until one state stands for the start of every trip."""
    state, owner, older = reader.state, object(), Cell().serial
    head = Merger(state, [], owner)
    keys: list[Hashable] = []
    for _ in range(_ATTEMPTS):
        block = Block([Value(INT, name, True), *(slot.value for slot in head.slots)])
        mark = state.mark()
        state.update(head.merged)
        tests = [] if test is None else [_test(reader, block.params, test)]
        changes = _explore(reader, block, lambda block=block: body(block.params[0]))  # type: ignore[misc]
        state.undo(mark)
        if changes is None:
            raise NotStatic("a loop that always raises")
        del changes[_RESULT]
        keys = list(dict.fromkeys([*keys, *_keys(reader, changes)]))
        sides = [{}, head.merged, head.merged | changes]
        merger = Merger(state, sides, owner).run(keys, optional)
        grown = {
            k: v.model for k, v in merger.merged.items() if isinstance(v, Growing) and v.model and k in keys
        }
        if grown := {key: model for key, model in grown.items() if type(state.get(key)) is tuple}:
            return _with_lists(
                reader,
                span,
                body,
                grown,
                changes,
                lambda body: loop(reader, span, body, test, optional, name),
            )
        if test is None and reader.inputs.may_speculate and any(map(_widens, merger.slots)):
            return loop(reader, _peeled(reader, span, body), body, test, optional, name)
        if merger.repeats(head, 1, older):
            break
        head = merger
    else:
        raise NotStatic("the variables of this loop keep changing their kind")
    block.results = [slot.given(2, block) for slot in merger.slots]
    firsts = [slot.given(0, reader.block) for slot in merger.slots]
    after = Merger(state, sides, object()).run(keys, optional)
    add_op(LOOP, [span.start, span.stop, span.step, *firsts], [s.value for s in after.slots], [block, *tests])
    state.update(after.merged)


def _with_lists(
    reader: Reader,
    span: Span,
    body: Body,
    grown: dict[Any, Any],
    changes: Changes,
    again: Callable[[Body], None],
) -> None:
    """Read a loop `again`, with the lists that grow in it as arrays."""
    state, budgets = reader.state, {}
    for cell, model in grown.items():
        if model.dtype is None or model.form is Form.ANY:
            raise NotStatic("a list of items whose type is known only at run time")
        room: Any = 0
        if (
            span.stop is not None
            and type(changes[cell]) is tuple
            and len(changes[cell]) > len(state.get(cell))
        ):
            budgets[cell] = len(changes[cell]) - len(state.get(cell))
            trips = count_of(reader, span)
            trips = trips if isinstance(trips, Value) and trips.number.extent else reader.call(max, trips, 0)
            room = trips if budgets[cell] == 1 else reader.call(operator.mul, trips, budgets[cell])
        lists.convert(reader, cell, model, room)

    def budgeted(index: Any) -> None:
        state.update({cell: readable(state.get(cell))._replace(budget=n) for cell, n in budgets.items()})
        body(index)
        state.update({cell: readable(state.get(cell))._replace(budget=None) for cell in budgets})

    again(budgeted)


def _widens(slot: Slot) -> bool:
    """Whether a variable starts as a scalar and becomes an array, as in `total = 0; total += row`."""
    first, _, last = slot.sides
    return bool(first and last and not first[0].mutable and last[0].number.form is Form.ARRAY)


def bet_against(reader: Reader, condition: Any, event: str) -> None:
    """Go on as though `condition` were false. Where it is not, the linker takes over the call."""
    reader.inputs.speculated = True
    with building(Block()) as lost:
        add_op(STATEMENT, [], source=f"raise NotImplementedError({event!r})", raises=True)
    add_op(IF, [condition], [], [lost, Block()])


def _peeled(reader: Reader, span: Span, body: Body) -> Span:
    """Do the first trip apart, which settles the ranks, on the bet that there is one. Gives the others."""
    bet_against(reader, reader.call(operator.le, count_of(reader, span), 0), "a loop makes no trip")
    body(span.start)
    return Span(reader.call(operator.add, span.start, span.step), span.stop, span.step)


def count_of(reader: Reader, span: Span) -> Any:
    """How many items a span has; it may be negative where there are none."""
    starts_at_zero = isinstance(span.start, int) and span.start == 0
    stretch = span.stop if starts_at_zero else reader.call(operator.sub, span.stop, span.start)
    if isinstance(span.step, int) and abs(span.step) == 1:
        return stretch if span.step == 1 else reader.call(operator.neg, stretch)
    steps = reader.call(operator.floordiv, reader.call(operator.neg, stretch), span.step)
    return reader.call(operator.neg, steps)


def _test(reader: Reader, params: list[Value], test: Thunk) -> Block:
    block = Block(params)
    changes = _explore(reader, block, lambda: as_value(test()))
    if changes is None or _keys(reader, changes) != [_RESULT]:
        raise NotStatic("the condition of this loop changes a variable")
    block.results = [changes[_RESULT]]
    return Copier().region(block)
