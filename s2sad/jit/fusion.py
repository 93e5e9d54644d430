"""Joins loop nests over the same box, and shapes each for the cache and for vectors."""

from __future__ import annotations

import dataclasses
import functools
import statistics
from collections.abc import Callable, Sequence

from s2sad.jit.grouping import Meets, regroup
from s2sad.jit.inlining import Usage
from s2sad.jit.statements import (
    ADD,
    SUM,
    Loop,
    Nest,
    Statement,
    Store,
    accesses,
    change_terms,
    commute,
    runs_in_vectors,
    separated_axes,
    suites,
)
from s2sad.jit.terms import (
    I64,
    ZERO,
    Apply,
    Buffer,
    Counter,
    Load,
    Size,
    Term,
    axes_in,
    counters,
    loads,
    product,
    subterms,
)

_SHORT = 4
_CACHED_ENTRIES = 3500
"""About as many as the fastest cache holds."""


def _renumber(nest: Nest, extents: Sequence[Size], index: Sequence[Size]) -> None:
    nest.extents = tuple(extents)
    change_terms(nest, lambda term: index[term.axis] if isinstance(term, Counter) else term)


def arrange(nest: Nest) -> None:
    """Put innermost the axis along which the largest arrays are adjacent in memory."""
    rank = len(nest.extents)
    if rank < 2 or nest.ordered:
        return
    found = accesses(nest.stores)

    def distance(axis: int) -> float:
        along = [load for load in found if axis in axes_in(load)]
        largest = max((len(axes_in(load)) for load in along), default=0)
        moving = [
            [index for index in load.at if axes_in(index)] for load in along if len(axes_in(load)) == largest
        ]
        steps = [min(k for k, index in enumerate(at[::-1]) if axis in axes_in(index)) for at in moving]
        return statistics.fmean(steps) if largest > 1 else rank - 1 - axis

    order = sorted(range(rank), key=distance, reverse=True)
    _renumber(
        nest, [nest.extents[axis] for axis in order], [Size.of(Counter(order.index(k))) for k in range(rank)]
    )


def _summed(stores: list[Store]) -> Store:
    """Additions to one entry, as one."""
    total = functools.reduce(lambda a, b: Apply(ADD, (a, b), a.dtype), (store.value for store in stores))
    return Store(stores[0].target, total, SUM)


def unroll(nest: Nest) -> None:
    """Write out a short axis, so that the vectors run along a long one."""
    short = [k for k, extent in enumerate(nest.extents) if (extent.constant or _SHORT + 1) <= _SHORT]
    if len(short) != 1 or len(nest.extents) == 1 or nest.ordered:
        return
    (axis,), ((target, _, combine), *others) = short, nest.stores
    collides = axis in axes_in(target) and axis not in separated_axes(target)
    if others or collides or _runs_on(nest, max(axis - 1, 0)):
        return
    extents = nest.extents[:axis] + nest.extents[axis + 1 :]
    index = [Size.of(Counter(k - (k > axis))) for k in range(len(nest.extents))]
    stores = []
    for position in range(nest.extents[axis].constant or 0):
        index[axis] = Size.of(position)
        stores.append(nest.stores[0].at(index))
    if combine == SUM and axis not in axes_in(target):
        stores = [_summed(stores)]
    nest.extents, nest.stores = extents, [store.within(len(extents)) for store in stores]


def fuse(block: list[Statement]) -> None:
    def rule(first: Nest, other: Nest) -> Meets | None:
        alike = first.extents == other.extents and runs_in_vectors(first) == runs_in_vectors(other)
        return functools.partial(commute, rank=len(first.extents)) if alike else None

    def merge(nests: list[Nest]) -> list[Statement]:
        return [Nest(nests[0].extents, [store for nest in nests for store in nest.stores])]

    regroup(block, rule, merge)
    for statement in block:
        for suite in suites(statement):
            fuse(suite)


def share_rows(block: list[Statement], variable: Callable[[str], Buffer]) -> None:
    """Nests that pass over the same rows take turns on a few at a time, which stay in the cache."""

    def in_one_row(a: Load, b: Load) -> bool:
        rows = (Load(a.buffer, (i,)) for i, j in zip(a.at, b.at, strict=False) if i == j)
        return a.buffer is b.buffer and any(0 in separated_axes(row) for row in rows)

    def rule(first: Nest, other: Nest) -> Meets | None:
        return in_one_row if len(first.extents) > 1 and first.extents[0] == other.extents[0] else None

    def merge(nests: list[Nest]) -> list[Statement]:
        large = [{load.buffer for load in accesses(nest.stores) if axes_in(load) >= {0, 1}} for nest in nests]
        length, width = nests[0].extents[0], product(nests[0].extents[1:])
        if len(set().union(*large)) == sum(map(len, large)) or length.constant is not None:
            return list(nests)
        first, step, count = (Size.of(Load(variable(name))) for name in ("first", "step", "count"))
        for nest in nests:
            rest = counters(nest.extents[1:], 1)
            _renumber(nest, [count, *nest.extents[1:]], [first + Size.of(Counter(0)), *rest])
        rows = _define(step, f"max({_CACHED_ENTRIES} // ({{0}} + 1) & -8, 8)", width)
        body: list[Statement] = [_define(count, "min({0}, {1})", step, length - first)]
        body += [part for nest in nests for part in _four_rows_at_once(nest)]
        return [rows, Loop(loads(first)[0].buffer, (ZERO, length, step), [], None, body)]

    regroup(block, rule, merge)


def _four_rows_at_once(nest: Nest) -> list[Nest]:
    """A light sum along rows or columns waits for memory, and this way it loads and stores less."""
    (target, value, combine), *others = nest.stores
    light = sum(part.cost for part in subterms(value) if isinstance(part, Apply)) <= 2
    if others or combine != SUM or not light or len(nest.extents) != 2 or not runs_in_vectors(nest):
        return [nest]
    if separated_axes(target) not in ({0}, {1}) or len(axes_in(target)) > 1:
        return [nest]
    (rows, length), (row, column) = nest.extents, counters(nest.extents)
    fours = Size.of(Apply("{0} >> 2", (rows,), I64))
    stores = [nest.stores[0].at([row * 4 + k, column]) for k in range(4)]
    _renumber(nest, [rows - fours * 4, length], [row + fours * 4, column])
    return [Nest((fours, length), stores if 0 in axes_in(target) else [_summed(stores)]), nest]


def _define(variable: Size, formula: str, *arguments: Size) -> Nest:
    return Nest((), [Store(loads(variable)[0], Apply(formula, arguments, I64))])


def contract(nest: Nest, usage: Usage) -> None:
    """An entry that lives and dies within one trip of the nest becomes a variable."""
    found, targets = accesses(nest.stores), dict.fromkeys(store.target for store in nest.stores)
    variables: dict[Term, Term] = {}
    for target in targets if not nest.ordered else ():
        buffer = target.buffer
        if (
            buffer.shape
            and usage.is_free(buffer)
            and {*usage.writers[buffer], *usage.readers[buffer]} == {nest}
        ):
            if all(load in targets for load in found if load.buffer is buffer):
                variables[target] = Load(dataclasses.replace(buffer, shape=()))
    change_terms(nest, lambda term: variables.get(term, term) if isinstance(term, Load) else term)


def _runs_on(nest: Nest, axis: int) -> bool:
    """Whether every access goes on from the end of the next axis straight into the next index of this one."""
    indices = [load.offset for load in accesses(nest.stores)] + _bare_indices(nest.stores)
    length = nest.extents[axis + 1]
    return all(index.slope(Counter(axis)) == index.slope(Counter(axis + 1)) * length for index in indices)


def collapse(nest: Nest) -> None:
    """Two loops become one where that visits the same entries."""
    for axis in reversed(range(len(nest.extents) - 1) if not nest.ordered else ()):
        if _runs_on(nest, axis):
            before, (rows, length), after = (
                nest.extents[:axis],
                nest.extents[axis : axis + 2],
                nest.extents[axis + 2 :],
            )
            index = [Size.of(Counter(k - (k > axis))) for k in range(len(nest.extents))]
            index[axis] = ZERO
            _renumber(nest, [*before, rows * length, *after], index)


def _bare_indices(stores: list[Store]) -> list[Size]:
    """The counters that are used as numbers."""
    terms = [store.value for store in stores]
    terms += [
        a
        for part in subterms(*terms, *(s.target for s in stores))
        if isinstance(part, Apply)
        for a in part.arguments
    ]
    return [Size.of(term) for term in terms if isinstance(term, (Size, Counter))]
