"""Computes an array's entries where they are read, if that is cheaper than storing them.

Lowering gives each result a buffer and copies whatever a write could disturb. This pass takes back the
buffers and copies that turn out not to matter.
"""

from __future__ import annotations

import bisect
import collections
from collections.abc import Iterable

from s2sad.jit.statements import (
    Allocate,
    Effects,
    Nest,
    Statement,
    addressed,
    change_terms,
    commute,
    runs_in_vectors,
    sources,
    suites,
    terms_of,
    walk,
    written,
)
from s2sad.jit.terms import (
    Apply,
    Buffer,
    Load,
    Role,
    Size,
    Term,
    axes_in,
    calls_library,
    counters,
    evaluate,
    is_checked,
    loads,
    subterms,
)

_CHEAP = 10
"""An entry that costs no more than this, in additions and loads, is computed again for each reader."""
_LARGEST = 120
"""The most parts that a term may grow to."""


class Usage:
    """Which statements write and read each buffer."""

    def __init__(self, program: list[Statement], results: Iterable[Term]) -> None:
        self.writers: dict[Buffer, list[Statement]] = collections.defaultdict(list)
        self.readers: dict[Buffer, list[Nest]] = collections.defaultdict(list)
        self.fixed = {load.buffer.storage for load in loads(*results)}
        """What has to exist as it is, because something other than a nest's stores refers to it."""
        for statement in walk(program):
            read = [load.buffer for load in loads(*terms_of(statement))]
            buffers = [*read, *written(statement), *addressed(statement)]
            if isinstance(statement, Allocate):
                self.fixed.update(load.buffer for load in loads(*statement.buffer.shape))
                read, buffers = [], [statement.buffer] * (statement.buffer.role is Role.ALIAS)
            for buffer in dict.fromkeys(buffer.storage for buffer in written(statement)):
                self.writers[buffer].append(statement)
            self.fixed.update(buffer.storage for buffer in buffers if buffer.role is not Role.SCRATCH)
            self.fixed.update(sources(*(size for buffer in buffers for size in buffer.shape)))
            if isinstance(statement, Nest):
                self.fixed.update(sources(*statement.extents))
                for buffer in dict.fromkeys(read):
                    self.readers[buffer].append(statement)
            elif not isinstance(statement, Allocate):
                self.fixed.update(buffer.storage for buffer in buffers)

    def is_free(self, buffer: Buffer) -> bool:
        return buffer.role is Role.SCRATCH and buffer not in self.fixed


def _cost(term: Term) -> int:
    parts = set(subterms(term))
    return sum(
        part.cost if isinstance(part, Apply) else bool(isinstance(part, Load) and part.at) for part in parts
    )


def _count(*terms: Term) -> int:
    return sum(1 for _ in subterms(*terms))


def _reads(nest: Nest, buffer: Buffer) -> list[Load]:
    return [load for load in loads(*terms_of(nest)) if load.buffer is buffer]


def _pays(buffer: Buffer, value: Term, readers: list[Nest], beside: set[Statement]) -> bool:
    moves = not any(isinstance(part, Apply) for part in subterms(value))
    if moves and (buffer.shape or not any(load.at for load in loads(value))):
        return True
    sites = [(reader, load) for reader in readers for load in _reads(reader, buffer)]
    if any(_count(*terms_of(r)) + len(_reads(r, buffer)) * _count(value) > _LARGEST for r in readers):
        return False
    if not buffer.shape:
        return not buffer.name and _once(buffer, readers, beside)
    if is_checked(value) or any(r not in beside or len(axes_in(load)) < len(r.extents) for r, load in sites):
        return False
    # A call of the C library keeps a loop to itself, so that the work around it runs in vectors.
    alike = not calls_library(value) and all(map(runs_in_vectors, readers))
    return _cost(value) <= _CHEAP or (len(set(sites)) == 1 and alike)


def _once(variable: Buffer, readers: list[Nest], beside: set[Statement]) -> bool:
    (reader, *others) = readers
    return not others and reader in beside and not reader.extents and len(_reads(reader, variable)) == 1


def _overlaps(reader: Nest, buffer: Buffer, value: Term) -> bool:
    """Whether `reader` would write entries that `value` has yet to read."""
    moved = [load for site in _reads(reader, buffer) for load in loads(evaluate(value, _moving(site)))]
    return any(
        reader.ordered or not commute(store.target, load, len(reader.extents))
        for store in reader.stores
        for load in moved
        if load.buffer.storage is store.target.buffer.storage and (reader.extents or len(reader.stores) > 1)
    )


def _moving(site: Load) -> list[Size]:
    """The indices of a read that the counters of its buffer's nest stand for."""
    return [index for index, length in zip(site.at, site.buffer.shape, strict=True) if length != 1]


def inline(block: list[Statement], usage: Usage) -> None:
    places = {inner: k for k, statement in enumerate(block) for inner in walk([statement])}
    beside = set(block)
    changes: dict[Buffer, list[int]] = collections.defaultdict(list)
    for k, statement in enumerate(block):
        for storage in Effects.of(statement).writes:
            changes[storage].append(k)

    def undisturbed(value: Term, start: int, reader: Nest) -> bool:
        stop = places[reader] + (reader not in beside)
        positions = (changes[storage] for storage in sources(value))
        return all(
            bisect.bisect_right(found, start) == bisect.bisect_left(found, stop) for found in positions
        )

    kept: list[Statement] = []
    for k, statement in enumerate(block):
        kept.append(statement)
        if not isinstance(statement, Nest) or len(statement.stores) > 1 or statement.stores[0].combine:
            continue
        target, value, _ = statement.stores[0]
        buffer, readers = target.buffer, usage.readers[target.buffer]
        if not usage.is_free(buffer) or usage.writers[buffer] != [statement] or not readers:
            continue
        shape = tuple(length for length in buffer.shape if length != 1)
        if statement.extents != shape or _moving(target) != list(counters(shape)):
            continue
        if _pays(buffer, value, readers, beside) and all(
            reader in places and undisturbed(value, k, reader) and not _overlaps(reader, buffer, value)
            for reader in readers
        ):
            kept.pop()
            for reader in readers:
                _substitute(reader, buffer, value)
    block[:] = kept
    for statement in block:
        for suite in suites(statement):
            inline(suite, usage)


def _substitute(reader: Nest, buffer: Buffer, value: Term) -> None:
    def change(term: Term) -> Term:
        return evaluate(value, _moving(term)) if isinstance(term, Load) and term.buffer is buffer else term

    change_terms(reader, change)


def remove_unread(program: list[Statement], results: list[Term]) -> None:
    """Drop the stores that nothing reads, and the buffers that nothing uses."""
    changed = True
    while changed:
        usage, changed = Usage(program, results), False
        for block in [program, *(suite for statement in walk(program) for suite in suites(statement))]:
            for nest in (statement for statement in block if isinstance(statement, Nest)):
                kept = [
                    store
                    for store in nest.stores
                    if is_checked(store.value) or _is_read(store.target.buffer, usage)
                ]
                changed |= len(kept) < len(nest.stores)
                nest.stores = kept
            block[:] = [statement for statement in block if _is_needed(statement, usage)]


def _is_read(buffer: Buffer, usage: Usage) -> bool:
    return not usage.is_free(buffer) or bool(usage.readers[buffer])


def _is_needed(statement: Statement, usage: Usage) -> bool:
    if isinstance(statement, Allocate):
        buffer = statement.buffer
        return buffer.role is not Role.OUTPUT and (
            buffer.storage in usage.fixed or bool(usage.writers[buffer])
        )
    return not isinstance(statement, Nest) or bool(statement.stores)
