"""Brings together the loop nests of a block that can run as one, without breaking a dependence."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeGuard

from s2sad.jit.statements import ADD, SUM, Call, Effects, Nest, Statement, Store, accesses
from s2sad.jit.terms import Buffer, Load

Meets = Callable[[Load, Load], bool]
"""Whether a store and another access to its storage are in order when their nests run as one."""


def regroup(
    block: list[Statement],
    rule: Callable[[Nest, Nest], Meets | None],
    merge: Callable[[list[Nest]], list[Statement]],
) -> None:
    """Each nest takes in the later ones that `rule` allows. What those wait for moves in front of it."""
    effects = {statement: Effects.of(statement) for statement in block}
    done: list[Statement] = []
    groups: dict[Statement, list[Nest]] = {}

    def is_free(statement: Statement) -> TypeGuard[Nest]:
        loops = isinstance(statement, Nest) and bool(statement.extents) and not statement.ordered
        return loops and statement not in groups

    rest = block[::-1]
    while rest:
        first = rest.pop()
        if not is_free(first):
            done.append(first)
            continue
        members = groups[first] = [first]
        behind = Effects(set(), set())  # of the statements that have to follow the group
        unrelated: list[Statement] = []
        awaited: set[Statement] = set()
        for statement in reversed(rest):
            own = effects[statement]
            shared, blocked = own.clashes(effects[first]), bool(own.clashes(behind))
            if not blocked and is_free(statement):
                if (meets := rule(first, statement)) and _can_join(members, statement, shared, meets):
                    awaited |= _take_awaited(unrelated, own, effects)
                    members.append(statement)
                    effects[first].absorb(own)
                    continue
            if not blocked and not shared:
                unrelated.append(statement)
            elif _guards(statement):
                break
            else:
                behind.absorb(own)
        later = [statement for statement in rest if statement not in awaited and statement not in members]
        rest = [*later, first, *(statement for statement in rest if statement in awaited)]
    block[:] = [new for old in done for new in (merge(groups[old]) if old in groups else [old])]


def _guards(statement: Statement) -> bool:
    return isinstance(statement, Call) and statement.guards


def _take_awaited(
    unrelated: list[Statement], own: Effects, effects: dict[Statement, Effects]
) -> set[Statement]:
    """Take from `unrelated` the statements that have to run before one with these effects."""
    needs = Effects(set(own.reads), set(own.writes))
    awaited = set()
    for statement in reversed(unrelated):
        if _guards(statement) or needs.clashes(effects[statement]):
            needs.absorb(effects[statement])
            awaited.add(statement)
    unrelated[:] = [statement for statement in unrelated if statement not in awaited]
    return awaited


def _can_join(members: list[Nest], nest: Nest, shared: set[Buffer], meets: Meets) -> bool:
    earlier = [store for member in members for store in member.stores]
    for storage in shared:
        if _only_added(earlier + nest.stores, storage):
            continue
        for writers, others in ((earlier, nest.stores), (nest.stores, earlier)):
            targets = [store.target for store in writers if store.target.buffer.storage is storage]
            touched = [load for load in accesses(others) if load.buffer.storage is storage]
            if not storage.shape or not all(meets(target, load) for target in targets for load in touched):
                return False
    return True


def _only_added(stores: list[Store], storage: Buffer) -> bool:
    """Whether these stores all add to the same entries of `storage`, and none of them reads it."""
    own = [store for store in stores if store.target.buffer.storage is storage]
    adds = all(store.target == own[0].target and store.combine in (ADD, SUM) for store in own)
    return adds and sum(load.buffer.storage is storage for load in accesses(stores)) == len(own)
