"""Statements of control. Early exits become flags, so that the graph has only branches and loops."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import gast
import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.assignments import assign
from s2sad.frontend.iteration import iterated, loop_over, one_by_one
from s2sad.frontend.reader import Reader, syntax
from s2sad.frontend.regions import Optional, branch, condition, loop, negation, truth
from s2sad.frontend.scopes import reads
from s2sad.frontend.state import readable
from s2sad.frontend.values import Maybe, Span
from s2sad.ir.graph import Value

# Variables of each frame that no Python name can collide with.
RESULT, RETURNED, LEAVING, SKIPPING = "%result", "%returned", "%done", "%skipped"

_EXITS = (gast.Return, gast.Break, gast.Continue, gast.Raise)


def _get(reader: Reader, flag: str) -> Any:
    return readable(reader.state.get((reader.frame, flag)))


def _set(reader: Reader, **flags: Any) -> None:
    names = {"result": RESULT, "returned": RETURNED, "leaving": LEAVING, "skipping": SKIPPING}
    reader.state.update({(reader.frame, names[flag]): value for flag, value in flags.items()})


def _optional(reader: Reader, node: Any) -> Optional:
    frame = reader.frame
    return lambda key: (
        key[1] == RESULT or key[0] is not frame or reads(frame.node)[key[1]] > reads(node)[key[1]]
    )


def _always_exits(body: Sequence[Any]) -> bool:
    last = body[-1] if body else None
    if isinstance(last, gast.If):
        return _always_exits(last.body) and _always_exits(last.orelse)
    return _always_exits(last.body) if isinstance(last, gast.With) else isinstance(last, _EXITS)


def run_function(reader: Reader, body: Sequence[Any]) -> Any:
    _resume(reader, [*body, gast.copy_location(gast.Return(None), body[-1])])
    result = reader.state.get((reader.frame, RESULT))
    return readable(result.value if isinstance(result, Maybe) else result)


def run(reader: Reader, body: Sequence[Any]) -> None:
    for position, node in enumerate(body, start=1):
        reader.locate(node)
        if isinstance(node, gast.If):
            if _run_if(reader, node, body, position):
                return
        else:
            reader.read(node)
        if _get(reader, SKIPPING) is not False:
            if rest := body[position:]:
                branch(
                    reader,
                    _get(reader, SKIPPING),
                    lambda: _set(reader, skipping=True),
                    partial(_resume, reader, rest),
                )
            return


def _resume(reader: Reader, body: Sequence[Any]) -> None:
    """Run `body` where no exit has been taken."""
    _set(reader, returned=False, leaving=False, skipping=False)
    run(reader, body)


def _run_if(reader: Reader, node: Any, body: Sequence[Any], position: int) -> bool:
    """Where one branch always exits, the other takes the rest of the block. Tells whether it did."""
    test = condition(reader, node.test)
    then, otherwise = node.body, node.orelse
    exits = [_always_exits(part) and not isinstance(part[-1], gast.Raise) for part in (then, otherwise)]
    folded = isinstance(test, Value) and any(exits)
    if folded:
        then, otherwise = ([*part, *body[position:]] for part in (then, otherwise))
    optional = bool if folded else _optional(reader, node)
    branch(reader, test, lambda: run(reader, then), lambda: run(reader, otherwise), optional)
    return folded


@syntax(gast.Return)
def _return(reader: Reader, node: Any) -> None:
    result = None if node.value is None else reader.read(node.value)
    _set(reader, result=result, returned=True, leaving=True, skipping=True)


@syntax(gast.Break)
def _break(reader: Reader, node: Any) -> None:
    _set(reader, leaving=True, skipping=True)


@syntax(gast.Continue)
def _continue(reader: Reader, node: Any) -> None:
    _set(reader, skipping=True)


def _contains(body: Sequence[Any], kind: type) -> bool:
    """Whether a loop with this body can be left by a statement of this kind."""
    for node in body:
        inner = [*getattr(node, "orelse", ())]
        if isinstance(node, (gast.If, gast.With)) or (
            kind is gast.Return and isinstance(node, (gast.For, gast.While))
        ):
            inner += node.body
        if isinstance(node, kind) or _contains(inner, kind):
            return True
    return False


def _trip(reader: Reader, body: Sequence[Any]) -> None:
    _resume(reader, body)
    _set(reader, skipping=False)


def _finish(reader: Reader, node: Any) -> None:
    """After a loop: its `else`, and the flags of the code around it."""
    left, returned = _get(reader, LEAVING), _get(reader, RETURNED)
    _set(reader, leaving=returned, skipping=returned)
    if node.orelse:
        branch(reader, left, lambda: None, lambda: _resume(reader, node.orelse))


@syntax(gast.While)
def _while(reader: Reader, node: Any) -> None:
    def holds() -> bool | Value:
        reader.locate(node)
        return condition(reader, node.test)

    def test() -> Any:
        if isinstance(node.test, gast.Constant) and node.test.value:
            return negation(_get(reader, LEAVING))
        return branch(reader, negation(_get(reader, LEAVING)), holds, lambda: False)

    loop(reader, Span(0, None, 1), lambda _: _trip(reader, node.body), test, _optional(reader, node), "_")
    if isinstance(node.test, gast.Constant) and node.test.value and not _contains(node.body, gast.Break):
        if not _contains(node.body, gast.Return):
            raise NotStatic("a loop that never ends")
        _set(reader, returned=True)
    _finish(reader, node)


@syntax(gast.For)
def _for(reader: Reader, node: Any) -> None:
    earlier = len(reader.state.snapshots)
    items = iterated(reader, reader.read(node.iter), nested=True)
    snapshots = reader.state.snapshots[earlier:]

    def trip(item: Any) -> None:
        reader.locate(node)
        assign(reader, node.target, item)
        _trip(reader, node.body)

    def unrolled() -> None:
        for item in one_by_one(reader, items, snapshots):
            branch(reader, _get(reader, LEAVING), lambda: None, partial(trip, item))

    def fall_back(error: NotStatic) -> None:
        try:
            unrolled()
        except NotStatic as second:
            raise (error if second.place is None else second) from None

    def counted(span: Span) -> None:
        leaves = _contains(node.body, gast.Break) or _contains(node.body, gast.Return)
        test = (lambda: negation(_get(reader, LEAVING))) if leaves else None
        name = node.target.id if isinstance(node.target, gast.Name) and span.item is None else "i"
        loop_over(reader, span, trip, test, _optional(reader, node), name)
        reader.state.require_unchanged(snapshots)

    if isinstance(items, Span):
        reader.attempt(lambda: counted(items), fall_back)
    else:
        unrolled()
    _finish(reader, node)


@syntax(gast.With)
def _with(reader: Reader, node: Any) -> None:
    """Only `np.errstate`, to silence warnings. It then does so for the whole derivative."""
    for item in node.items:
        call = item.context_expr
        if not isinstance(call, gast.Call) or reader.read(call.func) is not np.errstate or item.optional_vars:
            raise NotStatic("`with`")
        if call.args or any(not word.arg or reader.read(word.value) != "ignore" for word in call.keywords):
            raise NotStatic("np.errstate that does more than ignore")
        reader.ignored.update(word.arg for word in call.keywords)
    run(reader, node.body)


@syntax(gast.IfExp)
def _conditional(reader: Reader, node: Any) -> Any:
    test = condition(reader, node.test)
    return readable(branch(reader, test, lambda: reader.read(node.body), lambda: reader.read(node.orelse)))


@syntax(gast.BoolOp)
def _short_circuit(reader: Reader, node: Any, position: int = 0) -> Any:
    value = reader.read(node.values[position])
    if position == len(node.values) - 1:
        return value
    paths = [lambda: _short_circuit(reader, node, position + 1), lambda: value]
    then, otherwise = paths if isinstance(node.op, gast.And) else paths[::-1]
    return readable(branch(reader, truth(reader, value), then, otherwise))
