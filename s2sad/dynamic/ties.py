"""Subgradients at run time: a forward level whose tangents decide the ties, inside a reverse level."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from s2sad.activity.hooks import Function
from s2sad.activity.levels import NUMBERS, Level, is_complex, state, under
from s2sad.activity.reach import numbers_within
from s2sad.dynamic.boundary import pull, push
from s2sad.dynamic.forward import Forward
from s2sad.dynamic.memory import is_plain
from s2sad.kernels import Kernel
from s2sad.runtime import joint_ranks
from s2sad.transforms.ties import DECISIONS, ORDERINGS, has_kinks, steered, step


@functools.lru_cache(maxsize=4096)
def _steered(kernel: Kernel) -> Kernel | None:
    """The kernel that takes the tangents as further arguments, if it has ties for them to decide."""
    return (
        Kernel(kernel.name, steered(kernel.graph, kernel.inputs), kernel.inputs)
        if has_kinks(kernel.graph)
        else None
    )


class _Steering(Forward):
    def __init__(self, outer: Level | None) -> None:
        super().__init__(outer)
        self.decide = self._decide

    def _slope(self, x: Any) -> Any:
        if isinstance(x, (list, tuple)):
            return np.array([self._slope(item) for item in x])
        return under(self.outer, self.tangent, x) if self.holds(x) else np.zeros(np.shape(x))[()]

    def _paired(self, x: Any) -> Any:
        """Sequences compare item by item, so there each number is followed by its tangent."""
        if type(x) in (tuple, list):
            return type(x)(map(self._paired, x))
        return (x, self._slope(x)) if type(x) in NUMBERS else x

    def _decide(self, function: Function, /, *args: Any, **kwargs: Any) -> Any:
        result = function(*args, **kwargs)
        moving = [x for x in numbers_within(list(args[:2])) if self.holds(x)]
        if not moving or any(map(is_complex, moving)):
            return result
        if function in ORDERINGS and len(args) >= (count := ORDERINGS[function]):
            ranks = joint_ranks(*(each for x in args[:count] for each in (x, self._slope(x))))
            return function(*ranks, *args[count:], **kwargs)
        decide = DECISIONS.get(function)
        if decide and all(type(x) in (tuple, list) for x in args) and type(result) is bool:
            return function(*map(self._paired, args))
        if decide is None or kwargs or len(args) != (1 if decide is step else 2) or not is_plain(result):
            return result
        if not isinstance(result, np.ndarray) and not all(map(is_plain, args)):
            return result
        decided = decide(function, self._slope, *args)
        return decided.astype(result.dtype) if isinstance(result, np.ndarray) else type(result)(decided)

    def apply(self, kernel: Any, args: tuple[Any, ...], active: tuple[bool, ...], known: Any = None) -> Any:
        if (other := _steered(kernel)) is None:
            return super().apply(kernel, args, active, known)
        dots = tuple(map(self.tangent, itertools.compress(args, active)))
        return super().apply(other, args + dots, active + (False,) * len(dots), known)

    def apply_to_scalars(self, kernel: Any, args: tuple[Any, ...], shadows: tuple[Any, ...]) -> Any:
        if _steered(kernel) is None:
            return super().apply_to_scalars(kernel, args, shadows)
        return self.apply(kernel, args, tuple(map(self.holds, args)))


def pull_steered(
    fn: Function, args: Sequence[Any], kwargs: dict[str, Any], wrt: tuple[int, ...], directions: Sequence[Any]
) -> tuple[Any, Function]:
    """Like `pull`, for the branches that a call would take a little way along `directions`."""

    def along(*args: Any, **kwargs: Any) -> Any:
        return push(fn, args, kwargs, wrt, directions, _Steering(state.level))[0]

    return pull(along, args, kwargs, wrt)
