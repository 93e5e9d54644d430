"""The two ways into the linker: push directions forward, or record a run and pull cotangents back."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from s2sad.activity.hooks import Function
from s2sad.activity.layout import outline
from s2sad.activity.levels import Level, fresh, is_inexact, state, through
from s2sad.activity.reach import is_active, numbers_within
from s2sad.activity.refusals import boundary
from s2sad.dynamic.forward import Forward
from s2sad.dynamic.memory import as_array, as_scalar
from s2sad.dynamic.reverse import Reverse
from s2sad.dynamic.sweep import Ref, Step, Sweep
from s2sad.dynamic.variables import Arguments, copied, real_leaves, zero_direction
from s2sad.errors import InterfaceError
from s2sad.trees import as_direction, children, is_real, leaves, map_leaves, paired_children


def push(
    fn: Function,
    args: Sequence[Any],
    kwargs: dict[str, Any],
    wrt: tuple[int, ...],
    directions: Sequence[Any],
    observer: Forward | None = None,
) -> tuple[Any, Any]:
    """The value of a call, and its tangent along a direction for each of the positions `wrt`."""
    with boundary():
        arguments, level = Arguments(tuple(args), kwargs, wrt), observer or Forward(state.level)
        try:
            for position, direction in zip(wrt, directions, strict=True):
                variable = arguments.values[position]
                convert = through(as_direction) if is_active(direction) else as_direction
                dots = leaves(convert(variable, direction, f"The direction of argument {position}"))
                for leaf, dot in zip(leaves(variable), dots, strict=True):
                    if dot is not None:
                        level.attach(leaf, fresh(dot), not np.all(dot), ())
            result = _run(level, fn, arguments, kwargs)
            zeros = leaves(zero_direction(result))

            def tangent(leaf: Any) -> Any:
                zero = next(zeros)
                return like(leaf, level.tangent(leaf)) if level.holds(leaf) else zero

            return copied(result), map_leaves(tangent, result)
        finally:
            level.close()
            arguments.restore()


def pull(
    fn: Function, args: Sequence[Any], kwargs: dict[str, Any], wrt: tuple[int, ...]
) -> tuple[Any, Callable[[Any], tuple[Any, ...]]]:
    """The value of a call, and a function from its cotangent to the gradient for each position in `wrt`."""
    value, recording = record(fn, args, kwargs, wrt)
    return value, recording.pullback


def record(
    fn: Function,
    args: Sequence[Any],
    kwargs: dict[str, Any],
    wrt: tuple[int, ...],
    observer: Reverse | None = None,
) -> tuple[Any, Recording]:
    """The value of a call, and its tape. `explain` brings a level and a sweep that note what passes."""
    with boundary():
        arguments, level = Arguments(tuple(args), kwargs, wrt), observer or Reverse(state.level)
        try:
            # The function may change its containers, so the structure of the gradients is noted now.
            variables = map_leaves(lambda leaf: leaf, [arguments.values[position] for position in wrt])
            sources = [level.ref(leaf) for leaf in real_leaves(variables)]
            variables = map_leaves(_model, variables)
            result = _run(level, fn, arguments, kwargs)
            outputs = [_output(level, leaf) for leaf in leaves(result)]
            model, value, steps = map_leaves(_model, result), copied(result), level.steps
        finally:
            level.close()
            arguments.restore()
    return value, Recording(steps, variables, sources, model, outputs)


class Recording:
    """A tape. `sources` go with the real leaves of `variables`, and `outputs` with the leaves of `model`."""

    def __init__(
        self, steps: list[Step], variables: Any, sources: list[Ref], model: Any, outputs: list[Any]
    ) -> None:
        self.steps, self.variables, self.sources = steps, variables, sources
        self.model, self.outputs = model, outputs

    def pullback(self, cotangent: Any, observer: Sweep | None = None) -> tuple[Any, ...]:
        with boundary():
            sweep = observer or Sweep()
            for ref, bar in zip(self.outputs, _seeds(self.model, cotangent, "The cotangent"), strict=True):
                if ref is ... and bar is not None:
                    raise InterfaceError(HIDDEN)
                if ref is not None and bar is not None:
                    # A zero in a cotangent leaves that output out, as a selection would.
                    sweep.add(ref, bar, not np.all(bar))
            sweep.run(self.steps)
            return self.gradients(sweep)

    def gradients(self, sweep: Sweep) -> tuple[Any, ...]:
        """What a finished sweep holds for each variable."""
        bars = (sweep.take(ref)[0] for ref in self.sources)

        def gradient(leaf: Any) -> Any:
            if not is_real(leaf):
                return None
            return zero_direction(leaf) if (bar := next(bars)) is None else like(leaf, bar)

        return tuple(map_leaves(gradient, self.variables))


HIDDEN = (
    "The function returns an active value inside an object that cannot take a cotangent. "
    "Return numbers and arrays, in tuples, lists, dicts or dataclasses."
)


def _run(level: Level, fn: Function, arguments: Arguments, kwargs: dict[str, Any]) -> Any:
    arguments.watch(level)
    state.level = level
    try:
        result = through(fn)(*arguments.values, **kwargs)
    finally:
        state.level = level.outer
    arguments.check()
    return result


def _model(leaf: Any) -> Any:
    """Something with the class, shape and dtype of `leaf`, which keeps no memory alive."""
    return outline(leaf) if isinstance(leaf, np.ndarray) else leaf


def _output(level: Reverse, leaf: Any) -> Ref | Any:
    """Where the cotangent of a leaf goes: None if it is constant, and `...` if it hides an active value."""
    if level.holds(leaf):
        return level.ref(leaf)
    return ... if any(map(level.holds, numbers_within([leaf]))) else None


def _seeds(model: Any, cotangent: Any, name: str) -> Iterator[Any]:
    """The cotangent of each leaf of `model`, checked and converted; None where there is none."""
    if cotangent is None:
        yield from (None for _ in leaves(model))
    elif children(model) is not None:
        for path, child, twin in through(paired_children)(model, cotangent, name):
            yield from _seeds(child, twin, path)
    elif is_real(model):
        yield (through(as_direction) if is_active(cotangent) else as_direction)(model, cotangent, name)
    elif is_inexact(model):
        if np.shape(cotangent) != np.shape(model):
            raise InterfaceError(f"{name} should have shape {np.shape(model)}, not {np.shape(cotangent)}.")
        yield like(model, cotangent)
    else:
        yield cotangent


def like(model: Any, derivative: Any) -> Any:
    """A derivative in memory of its own, with the class and dtype of `model`."""
    if isinstance(model, np.ndarray):
        return fresh(as_array(derivative, model.dtype))
    derivative = fresh(derivative)
    return as_scalar(type(model)(np.asarray(derivative)[()]), derivative)
