"""What loops run over: items that are known one by one, or a span whose length is known at run time."""

from __future__ import annotations

import dataclasses
import itertools
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend import lists
from s2sad.frontend.arrays import length_of, subscript
from s2sad.frontend.effects import check
from s2sad.frontend.inputs import LONGEST
from s2sad.frontend.reader import Reader, builtin, describe, is_constant
from s2sad.frontend.regions import Optional, Thunk, count_of, loop
from s2sad.frontend.values import Box, Once, Outside, Ref, Rows, Span
from s2sad.ir.builder import as_value
from s2sad.ir.graph import Value
from s2sad.rules.shapes import static

Items = tuple[Any, ...] | Span


def iterated(reader: Reader, value: Any, nested: bool = False) -> Items:
    """Start to iterate over `value`. Unless the caller takes `nested` spans, they are written out."""
    if isinstance(value, (tuple, Span)):
        return value
    if isinstance(value, (str, frozenset)):
        return tuple(value)
    if isinstance(value, Ref):
        return Span(0, length_of(reader, value), 1, lambda k: subscript(reader, value, k))
    if isinstance(value, Box) and value.kind in (list, dict):
        content = reader.state.snapshot(value)
        if isinstance(content, Rows):
            return Span(0, content.count, 1, lambda k: lists.get(reader, value.cell, k))
        return tuple(content)
    if isinstance(value, Outside) and (table := reader.inputs.table(value)):
        return iterated(reader, table)
    if isinstance(value, Outside) and type(value.object) in (list, dict):
        keys = reader.inputs.keys(value)
        return tuple(keys if type(value.object) is dict else (reader.inputs.item(value, k) for k in keys))
    if (
        isinstance(value, Once)
        and reader.state.get(value.cell) is False
        and value.writes == reader.state.writes
    ):
        reader.state.set(value.cell, True)
        flat = isinstance(value.items, tuple) or value.items.depth == 1 or nested
        return value.items if flat else tuple(one_by_one(reader, value.items, []))
    raise NotStatic(f"iteration over {describe(value)}")


def item_of(span: Span, number: Any) -> Any:
    return number if span.item is None else span.item(number)


def items_of(reader: Reader, value: Any) -> tuple[Any, ...]:
    """All the items, where code has to be written for each."""
    items = iterated(reader, value)
    return items if isinstance(items, tuple) else tuple(item_of(items, k) for k in numbers_of(reader, items))


def one_by_one(reader: Reader, items: Items, snapshots: list[Any]) -> Iterator[Any]:
    """The items for an unrolled loop, each as it is when its trip starts."""
    for item in items if isinstance(items, tuple) else numbers_of(reader, items):
        reader.state.require_unchanged(snapshots)
        if isinstance(items, Span) and items.depth > 1:
            yield from one_by_one(reader, item_of(items, item), snapshots)
        else:
            yield item if isinstance(items, tuple) else item_of(items, item)
    reader.state.require_unchanged([(cell, old) for cell, old in snapshots if _resized(reader, cell, old)])


def _resized(reader: Reader, cell: Any, old: Any) -> bool:
    now = reader.state.get(cell)
    return type(now) is not type(old) or isinstance(now, Rows) or len(now) != len(old)


def numbers_of(reader: Reader, items: Span) -> range:
    bounds = [reader.inputs.concrete(bound) for bound in (items.start, items.stop, items.step)]
    if any(isinstance(bound, Value) for bound in bounds) or not bounds[2] or len(range(*bounds)) > LONGEST:
        raise NotStatic("the number of items is known only at run time")
    return range(*bounds)


def loop_over(
    reader: Reader,
    span: Span,
    action: Callable[[Any], None],
    test: Thunk | None,
    optional: Optional,
    name: str,
) -> None:
    def trip(number: Any) -> None:
        item = item_of(span, number)
        loop_over(reader, item, action, test, optional, "j") if span.depth > 1 else action(item)

    loop(reader, span, trip, test, optional, name)


def once(reader: Reader, items: Items) -> Once:
    return Once(items, reader.state.new(False), reader.state.writes)


def _arithmetic(reader: Reader, function: Any, a: Any, b: Any) -> Any:
    neutral = 0 if function in (operator.add, operator.sub) else 1
    if isinstance(b, int) and b == neutral:
        return a
    commutes = function in (operator.add, operator.mul)
    return b if commutes and isinstance(a, int) and a == neutral else reader.call(function, a, b)


def _nth(reader: Reader, span: Span, k: Any) -> Any:
    return item_of(
        span, _arithmetic(reader, operator.add, span.start, _arithmetic(reader, operator.mul, k, span.step))
    )


@builtin(range)
def _range(reader: Reader, *args: Any) -> Span:
    bounds = [reader.lowered(bound) for bound in args]
    if not 0 < len(bounds) < 4 or any(
        as_value(b).rank is not None and (as_value(b).number.kind not in "iu" or as_value(b).rank)
        for b in bounds
    ):
        raise NotStatic("a range of something that may not be an int")
    start, stop, step = [0, *bounds, 1] if len(bounds) == 1 else [*bounds, 1][:3]
    return Span(start, stop, step)


@builtin(enumerate)
def _enumerate(reader: Reader, iterable: Any, start: Any = 0) -> Once:
    items = iterated(reader, iterable)

    def pair(k: Any) -> tuple[Any, Any]:
        item = items[k] if isinstance(items, tuple) else _nth(reader, items, k)
        return _arithmetic(reader, operator.add, k, start), item

    if isinstance(items, tuple):
        return once(reader, tuple(map(pair, range(len(items)))))
    return once(reader, Span(0, count_of(reader, items), 1, pair))


@builtin(zip)
def _zip(reader: Reader, *iterables: Any, strict: Any = False) -> Once:
    every = [iterated(reader, iterable) for iterable in iterables]
    spans = [items for items in every if isinstance(items, Span)]
    if not spans or len(spans) < len(every):
        columns = [items if isinstance(items, tuple) else numbers_of(reader, items) for items in every]
        if strict is not False and len(set(map(len, columns))) > 1:
            raise NotStatic("zip of unequal lengths")
        rows = tuple(zip(*columns, strict=False))

        def row(k: Any) -> tuple[Any, ...]:
            if isinstance(k, Value):
                raise NotStatic("a loop over a tuple or a list beside an array")
            pairs = zip(every, rows[k], strict=True)
            return tuple(
                entry if isinstance(items, tuple) else item_of(items, entry) for items, entry in pairs
            )

        return once(reader, Span(0, len(rows), 1, row) if spans else rows)
    counts = [count_of(reader, span) for span in spans]
    extents = {count.number.extent or count if isinstance(count, Value) else count for count in counts}
    if static(strict) and len(extents) > 1:
        lengths = [reader.call(max, count, 0) for count in counts]
        for length in lengths[1:]:
            check(
                reader, reader.call(operator.eq, length, lengths[0]), ValueError, "zip() of unequal lengths"
            )
    count = counts[0] if len(extents) == 1 or strict else reader.call(min, *counts)
    return once(reader, Span(0, count, 1, lambda k: tuple(_nth(reader, span, k) for span in spans)))


@builtin(map)
def _map(reader: Reader, function: Any, *iterables: Any) -> Once:
    """Only functions of libraries, which have no effects whose order could show."""
    if not is_constant(function) or isinstance(function, type) and function not in (float, int):
        raise NotStatic("`map` of a function that may have effects")
    rows = iterated(reader, _zip(reader, *iterables))
    if isinstance(rows, Span):
        return once(
            reader, dataclasses.replace(rows, item=lambda k: reader.call(function, *item_of(rows, k)))
        )
    return once(reader, tuple(reader.call(function, *row) for row in rows))


def _ranges(*iterables: Any) -> list[Span]:
    if not iterables or not all(isinstance(each, Span) and each.item is None for each in iterables):
        raise NotStatic("a combination of things other than ranges")
    return list(iterables)


def _nest(ranges: list[Span], chosen: tuple[Any, ...] = ()) -> Span:
    first, *rest = ranges
    return dataclasses.replace(
        first, item=lambda k: _nest(rest, (*chosen, k)) if rest else (*chosen, k), depth=len(ranges)
    )


@builtin(itertools.product)
def _product(reader: Reader, *iterables: Any, repeat: Any = 1) -> Once:
    return once(reader, _nest(_ranges(*iterables * static(repeat))))


@builtin(np.ndindex)
def _ndindex(reader: Reader, *shape: Any) -> Once:
    sizes = shape[0] if len(shape) == 1 and isinstance(shape[0], tuple) else shape
    return _product(reader, *(_range(reader, size) for size in sizes))


@builtin(itertools.combinations)
def _combinations(reader: Reader, iterable: Any, r: Any) -> Once:
    (whole,) = _ranges(iterable)

    def choose(start: Any, chosen: tuple[Any, ...]) -> Span:
        def item(k: Any) -> Any:
            last = len(chosen) + 1 == r
            return (*chosen, k) if last else choose(reader.call(operator.add, k, whole.step), (*chosen, k))

        return Span(start, whole.stop, whole.step, item, r - len(chosen))

    if static(r) < 1:
        raise NotStatic("combinations of nothing")
    return once(reader, choose(whole.start, ()))


@builtin(reversed)
def _reversed(reader: Reader, sequence: Any) -> Once:
    if isinstance(sequence, Once):
        raise NotStatic("an iterator cannot be reversed")
    items = iterated(reader, sequence)
    if isinstance(items, tuple):
        return once(reader, items[::-1])
    numbers = Span(items.start, items.stop, items.step)
    last = _nth(reader, numbers, reader.call(operator.sub, count_of(reader, items), 1))
    stop = reader.call(operator.sub, items.start, items.step)
    return once(reader, Span(last, stop, reader.call(operator.neg, items.step), items.item))
