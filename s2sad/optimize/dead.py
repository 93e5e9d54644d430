"""Removes what neither the results nor an effect depend on."""

from __future__ import annotations

from collections import defaultdict

from s2sad.ir.control import IF, LOOP, POP, PUSH, RANGE, flows
from s2sad.ir.graph import Block, Op, Value


def remove_dead(graph: Block) -> None:
    _sweep(graph, live_parts(graph))


def live_parts(graph: Block) -> set[Value | Op]:
    needs: dict[Value | Op, list[Value | Op]] = defaultdict(list)
    pending: list[Value | Op] = list(graph.results)

    def link(block: Block, parent: Op | None) -> None:
        for op in block.ops:
            needs[op] += op.operands[:RANGE] if op.primitive is LOOP else op.operands
            needs[op] += [parent] if parent else []
            needs[op] += [test.results[0] for test in op.regions[1:] if op.primitive is LOOP]
            for result in op.results:
                needs[result].append(op)
            if op.primitive is PUSH:
                needs[op.operands[0]].append(op)
            elif op.primitive.effect and op.primitive is not POP:
                pending.append(op)
            for source, target in flows(op) if op.regions else ():
                needs[target].append(source)
            for region in op.regions:
                link(region, op)

    link(graph, None)
    live = set(pending)
    while pending:
        for needed in needs.get(pending.pop(), ()):
            if needed not in live:
                live.add(needed)
                pending.append(needed)
    return live


def _sweep(block: Block, live: set[Value | Op]) -> None:
    block.ops = [op for op in block.ops if op in live]
    for op in block.ops:
        if op.regions:
            models = op.results if op.primitive is IF else op.regions[0].params[1:]
            keep_slots(op, [k for k, model in enumerate(models) if model in live])
        for region in op.regions:
            _sweep(region, live)


def keep_slots(op: Op, slots: list[int]) -> None:
    """Leave a branch or a loop with these of its results."""
    op.results = [op.results[k] for k in slots]
    for region in op.regions if op.primitive is IF else op.regions[:1]:
        region.results = [region.results[k] for k in slots]
    if op.primitive is LOOP:
        op.operands[RANGE:] = [op.operands[RANGE + k] for k in slots]
        for region in op.regions:
            region.params[1:] = [region.params[1 + k] for k in slots]
