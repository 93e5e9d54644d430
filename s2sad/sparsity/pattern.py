"""From a graph of dependences to the inputs that each output depends on."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from s2sad.runtime import require_memory

Nodes = np.ndarray[Any, np.dtype[np.int64]]

_BYTES_PER_ENTRY = 200
"""In a set, in the pattern, and in the lists that colouring makes of that, with room to spare."""
_NOT_SPARSE = "the pattern of this matrix, which is far from sparse", "Take products with hvp, jvp or vjp."


def pattern_of(size: int, count: int, targets: Nodes, sources: Nodes, outputs: Nodes) -> Any:
    """A CSR array of flags, with a row for each output. Of `count` nodes, 1 to `size` are the inputs."""
    # Node `count` depends on the outputs. What it does not reach, such as a running total, costs nothing.
    ends = np.append(targets, np.full(len(outputs), count)), np.append(sources, outputs)
    graph = sparse.csr_array((np.ones(len(ends[0]), bool), ends), (count + 1, count + 1))
    needed = np.sort(csgraph.breadth_first_order(graph, count, return_predecessors=False))
    needed = needed[needed > size]
    graph = graph[needed]
    found = _inputs_behind(size, needed[:-1].tolist(), graph, np.bincount(graph.indices).tolist())
    rows = [found[node] if node > size else (node,) if node else () for node in outputs.tolist()]
    starts = np.cumsum([0, *map(len, rows)])
    require_memory(int(starts[-1]) * _BYTES_PER_ENTRY, *_NOT_SPARSE)
    columns = np.fromiter(itertools.chain.from_iterable(rows), np.int64, starts[-1]) - 1
    pattern = sparse.csr_array((np.ones(len(columns), bool), columns, starts), (len(rows), size))
    pattern.sort_indices()
    return pattern


def _inputs_behind(size: int, nodes: list[int], graph: Any, uses: list[int]) -> dict[int, Any]:
    """Row k of `graph` holds the sources of `nodes[k]`. The last user of a set takes it over, so that a long
    sum costs no more than its length; a set that several nodes share is frozen."""
    found: dict[int, Any] = {}
    sources, starts = graph.indices.tolist(), graph.indptr.tolist()
    held, allowed = 0, 1 << 20
    for k, node in enumerate(nodes):
        parts: list[Any] = []
        largest: Any = frozenset()
        owner = 0
        for source in sources[starts[k] : starts[k + 1]]:
            if source <= size:
                parts.append((source,))
                continue
            uses[source] -= 1
            part = found[source] if uses[source] else found.pop(source)
            if not uses[source] and type(part) is set:
                held -= len(part)
            if len(part) > len(largest):
                part, largest, owner = largest, part, source
            parts.append(part)
        if type(largest) is set and not uses[owner]:
            largest.update(*parts)
        elif len(largest) > 16 and all(map(largest.issuperset, parts)):
            if type(largest) is set:
                found[owner] = largest = frozenset(largest)
            found[node] = largest
            continue
        else:
            largest = set(largest)
            largest.update(*parts)
        found[node] = largest
        held += len(largest)
        if held > allowed:
            allowed = held + held // 4
            require_memory(allowed * _BYTES_PER_ENTRY, *_NOT_SPARSE)
    return found
