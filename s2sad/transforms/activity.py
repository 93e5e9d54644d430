"""Which values carry a derivative."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping

from s2sad.ir.control import POP, PUSH, flows
from s2sad.ir.graph import Block, Value
from s2sad.ir.types import differentiable


def edges(graph: Block) -> Iterator[tuple[Value, Value]]:
    """Pairs (source, target) along which a derivative passes."""
    for op in graph.walk():
        if op.regions or op.primitive in (PUSH, POP):
            pairs: Iterable[tuple[Value, Value]] = flows(op)
        elif op.primitive.constant:
            continue
        else:
            pairs = ((operand, result) for operand in op.operands for result in op.results)
        yield from ((a, b) for a, b in pairs if differentiable(a.type) and differentiable(b.type))


def reachable(
    seeds: Iterable[Value],
    successors: Mapping[Value, Iterable[Value]],
    allowed: Callable[[Value], bool] = lambda value: True,
) -> set[Value]:
    found = set(seeds)
    pending = list(found)
    while pending:
        for value in successors.get(pending.pop(), ()):
            if value not in found and allowed(value):
                found.add(value)
                pending.append(value)
    return found


def varied(graph: Block, inputs: Iterable[Value]) -> set[Value]:
    """The values that depend differentiably on `inputs`."""
    after = defaultdict(list)
    for source, target in edges(graph):
        after[source].append(target)
    return reachable(inputs, after)


def active(graph: Block, inputs: Iterable[Value], outputs: Iterable[Value]) -> set[Value]:
    """The values that lie on a path from `inputs` to `outputs`."""
    before = defaultdict(list)
    for source, target in edges(graph):
        before[target].append(source)
    return varied(graph, inputs) & reachable(outputs, before)
