"""Records which entries of a linear program depend on which."""

from __future__ import annotations

import hashlib
import math
import threading
from typing import Any

import numpy as np

from s2sad.sparsity.colouring import Plan
from s2sad.sparsity.pattern import Nodes, pattern_of

_REMEMBERED = 8
_plans: dict[tuple[Any, ...], Plan] = {}
_planning = threading.Lock()


class Links:
    """A graph whose nodes are numbers: 0 depends on nothing, 1 to `size` are the inputs, and each later
    node depends on some earlier ones. An array of nodes stands for an array of derivatives.

    Whatever only moves entries moves their nodes alike, so NumPy itself does that part. Each method gives
    memory of its own.
    """

    def __init__(self, size: int, zeros_count: bool = True) -> None:
        self._size, self._next = size, size + 1
        self._zeros_count = zeros_count
        """The zeros of a constant matrix link nothing. Not so if it may be differentiated from outside."""
        self._triples: list[int] = []
        """The joins of scalars: a node and its two sources, over and over."""
        self._edges: list[tuple[Nodes, Nodes]] = []

    def _new(self, *shape: int) -> Nodes:
        start, self._next = self._next, self._next + math.prod(shape)
        return np.arange(start, self._next).reshape(shape)

    def _link(self, targets: Any, sources: Any) -> None:
        targets, sources = np.broadcast_arrays(targets, sources)
        real = sources != 0
        self._edges.append((targets[real], sources[real]))

    def pair(self, a: Any, b: Any) -> int:
        """`join` for two scalars."""
        one, other = int(a), int(b)
        if not one or not other or one == other:
            return one or other
        self._triples += (self._next, one, other)
        self._next += 1
        return self._next - 1

    def join(self, a: Any, b: Any) -> Nodes:
        """The nodes of `a + b`."""
        a, b = np.broadcast_arrays(a, b)
        joined: Nodes = np.where(a, a, b)
        both = (a != b) & (a != 0) & (b != 0)
        joined[both] = new = self._new(int(np.count_nonzero(both)))
        self._edges += [(new, a[both]), (new, b[both])]
        return joined

    def merge(self, nodes: Any, axes: tuple[int, ...]) -> Nodes:
        """The nodes of a sum along `axes`, which are kept."""
        real = np.any(nodes, axis=axes, keepdims=True)
        merged = np.where(real, self._new(*real.shape), 0)
        self._link(merged, nodes)
        return merged

    def merge_to(self, nodes: Any, shape: tuple[int, ...]) -> Nodes:
        """The nodes of a sum that undoes the broadcast of an array of this shape."""
        wide = np.shape(nodes)
        axes = [k for k in range(-len(wide), 0) if -k > len(shape) or shape[k] != wide[k]]
        return (self.merge(nodes, tuple(axes)) if axes else np.array(nodes)).reshape(shape)

    def running(self, nodes: Nodes, axis: int) -> Nodes:
        """The nodes of a running sum."""
        sums = self._new(*nodes.shape)
        self._link(sums, nodes)
        along = np.moveaxis(sums, axis, 0)
        self._link(along[1:], along[:-1])
        return sums

    def add_at(self, array: Nodes, index: Any, nodes: Any) -> None:
        """What `np.add.at` does to the nodes in `array`."""
        before, nodes = np.array(array[index]), np.array(nodes)  # Either may be a view of `array`.
        array[index] = self._new(*before.shape)
        self._link(array[index], before)
        self._link(array[index], nodes.reshape(nodes.shape[max(nodes.ndim - before.ndim, 0) :]))

    def product(self, nodes: Nodes, matrix: Any) -> Nodes:
        """The nodes of a product with a constant matrix on the right."""
        shape, stored = (*nodes.shape[:-1], matrix.shape[1]), np.count_nonzero(matrix)
        costly = math.prod(shape[:-1]) * stored > 32 * (nodes.size + matrix.size + math.prod(shape))
        if stored == matrix.size or costly or not self._zeros_count:
            return np.broadcast_to(self.merge(nodes, (-1,)), shape).copy()
        return self.stored_product(nodes, matrix)

    def stored_product(self, nodes: Nodes, matrix: Any) -> Nodes:
        """The same entry by entry, for sparse matrices too."""
        products, (rows, columns) = self._new(*nodes.shape[:-1], matrix.shape[1]), matrix.nonzero()
        self._link(products[..., columns], nodes[..., rows])
        return products

    def plan(self, outputs: Nodes, mode: str, transposed: bool = False) -> Plan:
        """How to get the matrix whose rows are `outputs`, or whose columns if it is `transposed`.

        A pattern is worked out and coloured only when the graph differs from those seen lately.
        """
        nodes, first, second = np.array(self._triples, np.int64).reshape(-1, 3).T.copy()
        edges = [*self._edges, (nodes, first), (nodes, second)]
        digest = hashlib.sha256(outputs.tobytes())
        for targets, sources in edges:
            digest.update(np.stack([targets, sources], axis=1).data)
        key = self._size, len(outputs), mode, transposed, digest.digest()
        with _planning:
            plan = _plans.pop(key, None)
        if plan is None:
            targets, sources = map(np.concatenate, zip(*edges, strict=True))
            pattern = pattern_of(self._size, self._next, targets, sources, outputs)
            plan = Plan(pattern.T.tocsr() if transposed else pattern, mode)
        with _planning:
            _plans[key] = plan
            if len(_plans) > _REMEMBERED:
                del _plans[next(iter(_plans))]
        return plan
