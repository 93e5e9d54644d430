"""The statements of a kernel, which change buffers in the order that they stand."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from s2sad.jit.terms import (
    Apply,
    Buffer,
    Counter,
    Load,
    Role,
    Size,
    Term,
    axes_in,
    calls_library,
    evaluate,
    is_checked,
    loads,
    rewrite,
)

ADD, SUM = "{0} + {1}", "_sum({0}, {1})"
"""The additions of reductions. The second leaves the order of the terms open."""


class Store(NamedTuple):
    target: Load
    value: Term
    combine: str = ""
    """For a reduction, the template that joins the old entry `{0}` and the value `{1}`."""

    def at(self, index: Sequence[Size]) -> Store:
        """With these indices in place of its counters."""
        target = Load(self.target.buffer, tuple(Size.of(evaluate(at, index)) for at in self.target.at))
        return Store(target, evaluate(self.value, index), self.combine)

    def within(self, rank: int) -> Store:
        """In a nest of this rank, it is no reduction if each trip has an entry of its own."""
        if not self.combine or len(separated_axes(self.target)) < rank:
            return self
        template = ADD if self.combine == SUM else self.combine
        return Store(self.target, Apply(template, (self.target, self.value), self.target.dtype))


@dataclasses.dataclass(eq=False)
class Nest:
    """Stores, for each index of a box. Unless it is `ordered`, its loops may run in any order."""

    extents: tuple[Size, ...]
    stores: list[Store]
    ordered: bool = False


@dataclasses.dataclass(eq=False)
class Allocate:
    """Makes room for a buffer, or starts a tape."""

    buffer: Buffer


@dataclasses.dataclass(eq=False)
class Call:
    """A line of source. A buffer among its arguments stands for its address, or for the variable."""

    template: str
    arguments: tuple[Term | Buffer, ...]
    writes: tuple[Buffer, ...] = ()
    guards: bool = False
    """What follows it is safe only because it did not raise."""


@dataclasses.dataclass(eq=False)
class Loop:
    counter: Buffer
    bounds: tuple[Size, Size, Size]
    test: list[Statement]
    condition: Term | None
    body: list[Statement]


@dataclasses.dataclass(eq=False)
class Branch:
    condition: Term
    then: list[Statement]
    otherwise: list[Statement]


Statement = Nest | Allocate | Call | Loop | Branch


def suites(statement: Statement) -> tuple[list[Statement], ...]:
    if isinstance(statement, Loop):
        return statement.test, statement.body
    return (statement.then, statement.otherwise) if isinstance(statement, Branch) else ()


def walk(statements: Iterable[Statement]) -> Iterator[Statement]:
    for statement in statements:
        yield statement
        for suite in suites(statement):
            yield from walk(suite)


def terms_of(statement: Statement) -> list[Term]:
    """What the statement itself evaluates, without its suites."""
    if isinstance(statement, Nest):
        terms: list[Term] = list(statement.extents)
        for store in statement.stores:
            terms += [store.value, *((store.target,) if store.combine else store.target.at)]
        return terms
    if isinstance(statement, Allocate):
        return list(statement.buffer.shape)
    if isinstance(statement, Call):
        return [argument for argument in statement.arguments if not isinstance(argument, Buffer)]
    condition = [] if statement.condition is None else [statement.condition]
    return [*statement.bounds, *condition] if isinstance(statement, Loop) else condition


def addressed(statement: Statement) -> list[Buffer]:
    arguments = statement.arguments if isinstance(statement, Call) else ()
    return [argument for argument in arguments if isinstance(argument, Buffer)]


def written(statement: Statement) -> list[Buffer]:
    if isinstance(statement, Nest):
        return [store.target.buffer for store in statement.stores]
    if isinstance(statement, Loop):
        return [statement.counter]
    return list(statement.writes) if isinstance(statement, Call) else []


def sources(*terms: Term) -> set[Buffer]:
    """The memory that terms depend on, strides included. A slot lasts only until its tape moves."""
    buffers = [load.buffer for load in loads(*terms)]
    sizes = (size for buffer in buffers for size in buffer.shape)
    return _storages([*buffers, *(load.buffer for load in loads(*sizes))])


def _storages(buffers: Iterable[Buffer]) -> set[Buffer]:
    found = {buffer.storage for buffer in buffers}
    return found | {buffer.base for buffer in found if buffer.role is Role.SLOT and buffer.base}


class Effects(NamedTuple):
    reads: set[Buffer]
    writes: set[Buffer]

    @staticmethod
    def of(*statements: Statement) -> Effects:
        effects = Effects(set(), set())
        for statement in walk(statements):
            targets = [statement.buffer] if isinstance(statement, Allocate) else written(statement)
            stored = {buffer.storage for buffer in targets}
            buffers = [load.buffer for load in loads(*terms_of(statement))] + addressed(statement)
            effects.writes.update(stored)
            effects.reads.update(_storages(buffers), _storages(targets) - stored)
            effects.reads.update(sources(*(size for buffer in buffers + targets for size in buffer.shape)))
        return effects

    def absorb(self, other: Effects) -> None:
        self.reads.update(other.reads)
        self.writes.update(other.writes)

    def clashes(self, other: Effects) -> set[Buffer]:
        """The memory for whose sake the two have to keep their order."""
        return (self.writes & other.reads) | (self.writes & other.writes) | (self.reads & other.writes)


def change_terms(nest: Nest, change: Callable[[Term], Term]) -> None:
    for k, (target, value, combine) in enumerate(nest.stores):
        changed = rewrite(target, change)
        assert isinstance(changed, Load)
        nest.stores[k] = Store(changed, rewrite(value, change), combine)


def separated_axes(load: Load) -> set[int]:
    """The axes along which different counters always name different entries."""
    found = set()
    for index in load.at:
        moving = [atom for atom in index.atoms if axes_in(atom)]
        if len(moving) == 1 and isinstance(moving[0], Counter) and index.slope(moving[0]).constant:
            found.add(moving[0].axis)
    return found


def accesses(stores: Iterable[Store]) -> list[Load]:
    return loads(*(term for store in stores for term in (store.target, store.value)))


def commute(a: Load, b: Load, rank: int) -> bool:
    """Whether two accesses to one storage, in a nest of this rank, can meet only within one trip."""
    if a.buffer is not b.buffer:
        return False
    if a == b:
        return len(separated_axes(a)) == rank
    return any((i - j).constant and not axes_in(i) for i, j in zip(a.at, b.at, strict=True))


def runs_in_vectors(nest: Nest) -> bool:
    """Whether the trips of the innermost loop are independent, and neither call nor raise."""
    inner = len(nest.extents) - 1
    for target, value, _ in nest.stores:
        collides = inner in axes_in(target) and inner not in separated_axes(target)
        if collides or is_checked(value) or calls_library(value):
            return False
    return not nest.ordered
