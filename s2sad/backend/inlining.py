"""Which values are written inside the expression that uses them, and need no statement."""

from __future__ import annotations

from collections import Counter

from s2sad.backend.expressions import names_in
from s2sad.ir.control import IF, LOOP, RANGE, TAPE
from s2sad.ir.graph import Block, Memory, Op, Value

_LARGEST = 9
"""The most operations in one statement."""


def template(op: Op) -> str:
    spell = op.primitive.spell
    return spell if isinstance(spell, str) else spell(op)


def _uses(op: Op) -> list[Value]:
    if op.regions or not template(op):
        return op.operands
    names = Counter(names_in(template(op)))
    return [value for k, value in enumerate(op.operands) for _ in range(names[f"_{k}"])]


def inlined(graph: Block) -> dict[Op, Op | None]:
    """For each operation that is inlined, the statement that holds it; None for the yield of its block."""
    counts = Counter(value for op in graph.walk() for value in _uses(op))
    counts.update(value for block in graph.blocks() for value in block.results)
    tests = {op.regions[1] for op in graph.walk() if op.primitive is LOOP and len(op.regions) > 1}
    roots: dict[Op, Op | None] = {}
    for block in graph.blocks():
        users: dict[Op, Op | None] = {}
        sizes: dict[Op, int] = {}
        pending: set[Op] = set()  # may still move: nothing since has written memory
        for op in (*block.ops, None):
            size = 1
            for value in _takes(op, block, block is graph or block in tests):
                made = value.op
                if made is not None and made in pending and counts[value] == 1:
                    if size + sizes[made] <= _LARGEST or (op is None and sizes[made] == 1):
                        users[made] = op
                        size += sizes[made]
            if op is None:
                break
            if (
                op.regions
                or op.primitive.memory is Memory.UPDATE
                or op.primitive.name in ("statement", "turn")
            ):
                pending.clear()
            elif len(op.results) == 1 and not op.primitive.effect and op.primitive is not TAPE:
                if not op.result.pinned:
                    pending.add(op)
                    sizes[op] = size
        for op in reversed(block.ops):
            if op in users:
                user = users[op]
                roots[op] = roots.get(user, user) if user is not None else None
    return roots


def _takes(op: Op | None, block: Block, expressions: bool) -> list[Value]:
    """The operands of `op`, or the results of `block`, that may be expressions."""
    if op is None:
        return block.results if expressions else []
    if op.regions:
        return op.operands[: 1 if op.primitive is IF else RANGE]
    return op.operands[1:] if op.primitive.memory is Memory.UPDATE else op.operands
