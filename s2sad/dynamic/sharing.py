"""Which cross terms of a recorded run matter to the diagonal of its Hessian."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from s2sad.dynamic.boundary import Recording
from s2sad.dynamic.curvature import Node
from s2sad.dynamic.sweep import Ref, Sweep

Support = frozenset[tuple[int, int, int]]
"""The stretches of variables that reach a value, each as a slot and its first and last byte."""

_MOST_STRETCHES = 64


def drop_needless_cross_terms(recording: Recording) -> None:
    """Where no entry of a variable reaches two operands of a node, their cross term is off the diagonal."""
    variables = {_slot(ref) for ref in recording.sources}
    reached: dict[int, Support] = {}

    def support(ref: Ref, index: Any = None) -> Support:
        own = [(_slot(ref), *_stretch(ref, index))] if _slot(ref) in variables else []
        return reached.get(_slot(ref), frozenset()).union(own)

    def reach(ref: Ref, supports: Sequence[Support]) -> None:
        reached[_slot(ref)] = _coarse(reached.get(_slot(ref), frozenset()).union(*supports))

    for kind, *rest in recording.steps:
        if isinstance(kind, Node):
            supports = list(map(support, kind.operands))
            kind.crossed = any(_meet(a, b) for k, a in enumerate(supports) for b in supports[:k])
            for result in kind.results:
                reach(result, supports)
        elif kind is Sweep.undo_read:
            reach(rest[0], [support(rest[1], rest[2])])
        elif kind is Sweep.undo_write:
            reach(rest[0], [] if rest[2] is None else [support(rest[2])])
        else:  # a step that is not known here may carry anything anywhere
            for node in (step[0] for step in recording.steps if isinstance(step[0], Node)):
                node.crossed = True
            return


def _slot(ref: Ref) -> int:
    return ref if isinstance(ref, int) else ref.slot


def _stretch(ref: Ref, index: Any) -> tuple[int, int]:
    if isinstance(ref, int):
        return 0, 0
    shape, dtype, offset, strides = ref.window
    if isinstance(index, (int, np.integer)) and not isinstance(index, bool):
        offset, shape, strides = offset + int(index) % shape[0] * strides[0], shape[1:], strides[1:]
    steps = [stride * max(length - 1, 0) for stride, length in zip(strides, shape, strict=True)]
    return offset + sum(min(s, 0) for s in steps), offset + sum(max(s, 0) for s in steps) + dtype.itemsize - 1


def _meet(one: Support, other: Support) -> bool:
    return not one.isdisjoint(other) or any(
        s == t and a <= d and c <= b for s, a, b in one for t, c, d in other
    )


def _coarse(support: Support) -> Support:
    """`support`, or if it has grown long, one stretch for each variable."""
    if len(support) <= _MOST_STRETCHES:
        return support
    hulls: dict[int, tuple[int, int]] = {}
    for slot, first, last in support:
        low, high = hulls.get(slot, (first, last))
        hulls[slot] = min(low, first), max(high, last)
    return frozenset((slot, *hull) for slot, hull in hulls.items())
