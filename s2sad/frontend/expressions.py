"""Expressions: literals, operators, displays and comprehensions."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import gast
import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend import objects
from s2sad.frontend.assignments import OPERATORS, assign
from s2sad.frontend.iteration import items_of, iterated, loop_over, numbers_of, one_by_one
from s2sad.frontend.reader import Reader, is_constant, syntax
from s2sad.frontend.regions import branch, condition, negation, truth
from s2sad.frontend.state import readable
from s2sad.frontend.values import Box, Cell, Ref, Span
from s2sad.ir.graph import Value

_MOST_UNROLLED = 8
_UNARY = {gast.USub: operator.neg, gast.UAdd: operator.pos, gast.Invert: operator.invert}
_ORDERINGS = {
    gast.Lt: operator.lt,
    gast.LtE: operator.le,
    gast.Gt: operator.gt,
    gast.GtE: operator.ge,
    gast.Eq: operator.eq,
    gast.NotEq: operator.ne,
}


@syntax(gast.Constant)
def _constant(reader: Reader, node: Any) -> Any:
    return node.value


@syntax(gast.BinOp)
def _binary(reader: Reader, node: Any) -> Any:
    return reader.call(OPERATORS[type(node.op)], reader.read(node.left), reader.read(node.right))


@syntax(gast.UnaryOp)
def _unary(reader: Reader, node: Any) -> Any:
    operand = reader.read(node.operand)
    if isinstance(node.op, gast.Not):
        return negation(truth(reader, operand))
    return reader.call(_UNARY[type(node.op)], operand)


@syntax(gast.Compare)
def _compare(reader: Reader, node: Any, position: int = 0, left: Any = None) -> Any:
    left = left if position else reader.read(node.left)
    kind, right = type(node.ops[position]), reader.read(node.comparators[position])
    if kind in _ORDERINGS:
        result = reader.call(_ORDERINGS[kind], left, right)
    else:
        result = _is(left, right) if kind in (gast.Is, gast.IsNot) else _contains(reader, right, left)
        result = negation(result) if kind in (gast.IsNot, gast.NotIn) else result
    if position == len(node.ops) - 1:
        return result
    return branch(
        reader, truth(reader, result), lambda: _compare(reader, node, position + 1, right), lambda: result
    )


def _is(a: Any, b: Any) -> bool:
    for one, other in ((a, b), (b, a)):
        if isinstance(one, bool) and isinstance(other, Value) and other.number.kind == "b":
            break
        if (
            one is None
            or one is Ellipsis
            or isinstance(one, (bool, type, np.ufunc))
            or type(one).__module__ == "enum"
        ):
            return one is other
    raise NotStatic("the identity of objects")


def _contains(reader: Reader, whole: Any, item: Any) -> bool | Value:
    if is_constant(whole) and is_constant(item):
        return bool(reader.call(operator.contains, whole, item))
    found: bool | Value = False
    if isinstance(whole, Span) or not (
        objects.kind_of(whole) in (list, dict, frozenset) or isinstance(whole, tuple)
    ):
        raise NotStatic("`in` on something that is not a list, a tuple or a dict")
    for candidate in items_of(reader, whole):
        equal = truth(reader, reader.call(operator.eq, candidate, item))
        found = (
            equal
            if found is False or equal is True
            else found
            if equal is False or found is True
            else found | equal
        )
    return found


def elements(reader: Reader, nodes: Sequence[Any]) -> tuple[Any, ...]:
    items: list[Any] = []
    for node in nodes:
        items += (
            items_of(reader, reader.read(node.value))
            if isinstance(node, gast.Starred)
            else [reader.read(node)]
        )
    return tuple(items)


@syntax(gast.Tuple)
def _tuple(reader: Reader, node: Any) -> tuple[Any, ...]:
    return elements(reader, node.elts)


@syntax(gast.List)
def _list(reader: Reader, node: Any) -> Box:
    return reader.state.box(list, elements(reader, node.elts))


def _dict_of(reader: Reader, pairs: Sequence[tuple[Any, Any]]) -> Box:
    if not all(is_constant(key) for key, _ in pairs):
        raise NotStatic("a key that is known only at run time")
    return reader.state.box(dict, pairs)


@syntax(gast.Dict)
def _dict(reader: Reader, node: Any) -> Box:
    pairs: list[tuple[Any, Any]] = []
    for key, value in zip(node.keys, node.values, strict=True):
        pairs += (
            [(reader.read(key), reader.read(value))]
            if key
            else objects.entries(reader, reader.read(value)).items()
        )
    return _dict_of(reader, pairs)


@syntax(gast.Slice)
def _slice(reader: Reader, node: Any) -> slice:
    return slice(*(part and reader.read(part) for part in (node.lower, node.upper, node.step)))


@syntax(gast.Subscript)
def _subscript(reader: Reader, node: Any) -> Any:
    whole, key = reader.read(node.value), reader.read(node.slice)
    return reader.call(operator.getitem, whole, key)


@syntax(gast.Attribute)
def _attribute(reader: Reader, node: Any) -> Any:
    return objects.get_attribute(reader, reader.read(node.value), node.attr)


def _comprehend(reader: Reader, node: Any, action: Callable[[], None], rolled: bool = False) -> None:
    """Do `action` for each item of a comprehension. If `rolled`, it may be done in loops and branches."""

    def level(depth: int, items: Any) -> None:
        clause = node.generators[depth]

        def filtered(tests: Sequence[Any]) -> None:
            if tests:
                test = condition(reader, tests[0])
                if isinstance(test, Value) and not rolled:
                    raise NotStatic("the number of items is known only at run time")
                branch(reader, test, partial(filtered, tests[1:]), lambda: None)
            elif depth + 1 < len(node.generators):
                level(depth + 1, iterated(reader, reader.read(node.generators[depth + 1].iter)))
            else:
                action()

        def trip(item: Any) -> None:
            assign(reader, clause.target, item)
            filtered(clause.ifs)

        def unrolled(error: NotStatic | None = None) -> None:
            if isinstance(items, Span) and not rolled and len(numbers_of(reader, items)) > _MOST_UNROLLED:
                raise NotStatic("too many items to write out")
            for item in one_by_one(reader, items, []):
                trip(item)

        if rolled and isinstance(items, Span):
            name = getattr(clause.target, "id", "i") if items.item is None else "i"
            reader.attempt(
                lambda: loop_over(reader, items, trip, None, lambda _: False, name),
                unrolled,
            )
        else:
            unrolled()

    targets = (name for clause in node.generators for name in gast.walk(clause.target))
    earlier, older = len(reader.state.snapshots), Cell().serial
    outermost = iterated(reader, reader.read(node.generators[0].iter), nested=True)
    with reader.entered(reader.frame.inner(frozenset(n.id for n in targets if isinstance(n, gast.Name)))):
        level(0, outermost)
    # Calls inside it may have changed containers of their own, but not those that were there before.
    reader.state.require_unchanged(
        [each for each in reader.state.snapshots[earlier:] if each[0].serial < older]
    )


def _collected(reader: Reader, node: Any, *parts: Any) -> list[Any]:
    rows: list[Any] = []
    _comprehend(reader, node, lambda: rows.append(tuple(map(reader.read, parts))))
    return rows


@syntax(gast.ListComp)
def _list_comprehension(reader: Reader, node: Any) -> Any:
    def rolled(_: Any = None) -> Box:
        box = reader.state.box(list, ())
        add = objects.Method(box, "append")
        _comprehend(reader, node, lambda: reader.call(add, reader.read(node.elt)), rolled=True)
        return box

    def unrolled() -> Box:
        return reader.state.box(list, [item for (item,) in _collected(reader, node, node.elt)])

    return reader.attempt(unrolled, rolled)


@syntax(gast.DictComp)
def _dict_comprehension(reader: Reader, node: Any) -> Box:
    return _dict_of(reader, _collected(reader, node, node.key, node.value))


def _summed(reader: Reader, node: Any, start: Any) -> Any:
    """`sum` of a comprehension, as the loop that it is."""
    key = (reader.frame, "%total")
    outer = reader.state.get(key)
    reader.state.set(key, start)

    def add() -> None:
        total = readable(reader.state.get(key))
        term = reader.read(node.elt)
        if isinstance(node, gast.ListComp) and isinstance(term, (Ref, Box)):
            reader.state.snapshot(term)  # Python adds it only once the list is complete
        reader.state.set(key, reader.call(operator.add, total, term))

    _comprehend(reader, node, add, rolled=True)
    total = readable(reader.state.get(key))
    reader.state.set(key, outer)
    return total


_EAGER = (math.fsum, math.prod, tuple, list, max, min, sorted, dict)


@syntax(gast.Call)
def _call(reader: Reader, node: Any) -> Any:
    function = reader.read(node.func)
    first = node.args[0] if node.args else None
    if (
        function is sum
        and isinstance(first, (gast.GeneratorExp, gast.ListComp))
        and len(node.args) == 1
        and not node.keywords
    ):
        return _summed(reader, first, 0)
    if isinstance(first, gast.GeneratorExp) and (any(function is f for f in _EAGER) or reader.in_library):
        args = (_list_comprehension(reader, first), *elements(reader, node.args[1:]))
    else:
        args = elements(reader, node.args)
    kwargs: dict[str, Any] = {}
    for keyword in node.keywords:
        value = reader.read(keyword.value)
        more = {keyword.arg: value} if keyword.arg else objects.entries(reader, value)
        if more.keys() & kwargs.keys():
            raise NotStatic("a keyword is given twice")
        kwargs |= more
    return reader.apply(function, args, kwargs)
