"""Joins loop nests over the same box, and shapes each for the cache and for vectors."""

from __future__ import annotations

import dataclasses
import functools
import statistics
from collections.abc import Sequence

from s2sad.jit.inlining import Usage
from s2sad.jit.statements import (
    ADD,
    SUM,
    Call,
    Effects,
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
    ZERO,
    Apply,
    Buffer,
    Counter,
    Load,
    Size,
    Term,
    axes_in,
    evaluate,
    loads,
    subterms,
)

_SHORT = 4


def _renumber(nest: Nest, extents: Sequence[Size], index: Sequence[Size]) -> None:
    nest.extents = tuple(extents)
    change_terms(nest, lambda term: index[term.axis] if isinstance(term, Counter) else term)


def arrange(nest: Nest) -> None:
    """Put innermost the axis along which the largest arrays are adjacent in memory."""
    rank = len(nest.extents)
    if rank < 2 or nest.ordered:
        return
    found = accesses(nest)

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


def unroll(nest: Nest) -> None:
    """Write out a short axis, so that the vectors run along a long one."""
    short = [k for k, extent in enumerate(nest.extents) if (extent.constant or _SHORT + 1) <= _SHORT]
    if len(short) != 1 or len(nest.extents) == 1 or nest.ordered:
        return
    (axis,), ((target, value, combine), *others) = short, nest.stores
    collides = axis in axes_in(target) and axis not in separated_axes(target)
    if others or collides or _runs_on(nest, max(axis - 1, 0)):
        return
    extents = nest.extents[:axis] + nest.extents[axis + 1 :]
    index = [Size.of(Counter(k - (k > axis))) for k in range(len(nest.extents))]
    stores = []
    for position in range(nest.extents[axis].constant or 0):
        index[axis] = Size.of(position)
        place = Load(target.buffer, tuple(Size.of(evaluate(at, index)) for at in target.at))
        stores.append(Store(place, evaluate(value, index), combine))
    if combine == SUM and axis not in axes_in(target):
        total = functools.reduce(lambda a, b: Apply(ADD, (a, b), a.dtype), (store.value for store in stores))
        stores = [Store(stores[0].target, total, SUM)]
    nest.extents, nest.stores = extents, [store.within(len(extents)) for store in stores]


def _adds_only(nest: Nest, target: Load) -> bool:
    storage = target.buffer.storage
    own = [store for store in nest.stores if store.target.buffer.storage is storage]
    read = loads(*(store.value for store in nest.stores))
    adds = all(store.target == target and store.combine in (ADD, SUM) for store in own)
    return adds and all(load.buffer.storage is not storage for load in read)


def _can_join(group: Nest, nest: Nest, shared: set[Buffer]) -> bool:
    if nest.ordered or nest.extents != group.extents or runs_in_vectors(nest) != runs_in_vectors(group):
        return False
    for first, second in ((group, nest), (nest, group)):
        touched = [load for load in accesses(second) if load.buffer.storage in shared]
        for target, _, _ in first.stores:
            same = (load for load in touched if load.buffer.storage is target.buffer.storage)
            if not all(commute(target, load, len(group.extents)) for load in same):
                if not (_adds_only(group, target) and _adds_only(nest, target)):
                    return False
    return all(storage.shape or _is_sum(group, nest, storage) for storage in shared)


def _is_sum(group: Nest, nest: Nest, variable: Buffer) -> bool:
    return all(
        _adds_only(part, Load(variable)) and variable in Effects.of(part).writes for part in (group, nest)
    )


def fuse(block: list[Statement]) -> None:
    """Each nest takes in the later ones that it can. What those wait for moves in front of it."""
    effects = {statement: Effects.of(statement) for statement in block}
    settled: set[Statement] = set()
    k = 0
    while k < len(block):
        group = block[k]
        if group in settled or not isinstance(group, Nest) or not group.extents or group.ordered:
            k += 1
            continue
        settled.add(group)
        behind = Effects(set(), set())  # of the statements that have to follow the group
        unrelated: list[Statement] = []
        before: list[Statement] = []
        gone: set[Statement] = {group}
        for statement in block[k + 1 :]:
            own = effects[statement]
            shared = own.clashes(effects[group])
            blocked = bool(own.clashes(behind))
            if not blocked and isinstance(statement, Nest) and _can_join(group, statement, shared):
                before += _awaited(unrelated, own, effects)
                group.stores += statement.stores
                effects[group].absorb(own)
                gone.add(statement)
            elif blocked or shared:
                if _guards(statement):
                    break
                behind.absorb(own)
            else:
                unrelated.append(statement)
        gone.update(before)
        moved = set(before)
        block[k:] = [*(s for s in block[k:] if s in moved), group, *(s for s in block[k:] if s not in gone)]
    for statement in block:
        for suite in suites(statement):
            fuse(suite)


def _guards(statement: Statement) -> bool:
    return isinstance(statement, Call) and statement.guards


def _awaited(unrelated: list[Statement], own: Effects, effects: dict[Statement, Effects]) -> list[Statement]:
    """Take from `unrelated` the statements that have to run before one with these effects."""
    needs = Effects(set(own.reads), set(own.writes))
    awaited = []
    for statement in reversed(unrelated):
        if _guards(statement) or needs.clashes(effects[statement]):
            needs.absorb(effects[statement])
            awaited.append(statement)
    unrelated[:] = [statement for statement in unrelated if statement not in awaited]
    return awaited


def contract(nest: Nest, usage: Usage) -> None:
    """An entry that lives and dies within one trip of the nest becomes a variable."""
    found, targets = accesses(nest), dict.fromkeys(store.target for store in nest.stores)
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
    indices = [load.offset for load in accesses(nest)] + _bare_indices(nest.stores)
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
