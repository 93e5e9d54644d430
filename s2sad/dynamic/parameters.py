"""The active numbers that a callback can reach, as one vector of parameters.

An integral, or the solution of a differential equation, is differentiated one level at a time: the levels
outside solve for its slopes by these parameters, and the innermost multiplies them by its own variation.
"""

from __future__ import annotations

import functools
import operator
from typing import Any

import numpy as np

from s2sad.activity.hooks import Function
from s2sad.activity.layout import may_repeat, root_of
from s2sad.activity.levels import Level, fresh, is_complex, share, state, through, under
from s2sad.activity.reach import numbers_within
from s2sad.dynamic.forward import Forward
from s2sad.dynamic.memory import load


def _variables(level: Level, roots: Any) -> list[Any]:
    """The scalars and arrays that are active at `level`, such that no two overlap."""
    found: dict[int, Any] = {}
    for number in numbers_within(roots):
        if level.holds(number):
            owner = root_of(number) if isinstance(number, np.ndarray) else number
            alone = found.get(id(owner), number) is number and (owner is number or not may_repeat(number))
            found[id(owner)] = number if alone else owner
    return list(found.values())


def _size(variable: Any) -> Any:
    """A parameter moves in units of its own size, so that an absolute tolerance cannot swamp its slopes."""
    return np.fmax(np.abs(variable), 1.0)


class Parameters:
    """A forward level has one parameter, the step along its direction; a reverse level, one per real."""

    def __init__(self, level: Level, *roots: Any) -> None:
        self.level, self._variables = level, _variables(level, roots)
        self._step = 1.0
        self._directions: list[Any] = []
        if isinstance(level, Forward):
            dots = [under(level.outer, lambda v=v: fresh(level.tangent(v))) for v in self._variables]
            ratios = [np.abs(dot) / _size(v) for dot, v in zip(dots, self._variables, strict=True)]
            self._step = (
                max((float(np.max(r, initial=0, where=np.isfinite(r))) for r in ratios), default=0) or 1.0
            )
            self._directions = [self.outside(operator.truediv, dot, self._step) for dot in dots]
            self._units = np.ones(min(len(dots), 1))
        else:
            sizes = [np.ravel(_size(v)) for v in self._variables for _ in range(1 + is_complex(v))]
            self._units = np.concatenate([np.zeros(0), *sizes])
        self.count = len(self._units)

    @functools.cached_property
    def units(self) -> Any:
        """A row for each parameter, with the steps that move it by one unit."""
        return np.diag(self._units)

    def outside(self, function: Function, *args: Any) -> Any:
        """Call `function` so that only the levels outside differentiate it."""
        return under(self.level.outer, lambda: through(function)(*args))

    def local(self, x: Any) -> Any:
        """Zero, with the derivative that `x` has at this level alone."""
        return through(operator.sub)(x, under(self.level.outer, fresh, x))

    def variation(self) -> Any:
        """Zeros, one for each parameter, with its derivative at this level."""
        if isinstance(self.level, Forward):
            zero = np.zeros(self.count)
            under(self.level.outer, self.level.attach, zero, zero + self._step, False)
            return zero
        parts = [np.zeros(0)]
        for variable in self._variables:
            change = through(np.ravel)(through(operator.truediv)(self.local(variable), _size(variable)))
            parts += [through(part)(change) for part in (np.real, np.imag)[: 1 + is_complex(variable)]]
        return through(np.concatenate)(parts)

    def lend(self, steps: Any) -> None:
        """Let the variables move with `steps`, at the current level, which has only just begun."""
        level, start = state.level, 0
        assert level is not None
        for k, variable in enumerate(self._variables):
            if self._directions:
                moved = through(operator.mul)(load(steps, 0), self._directions[k])
            else:
                moved, start = _part(steps, start, variable)
                if is_complex(variable):
                    imaginary, start = _part(steps, start, variable)
                    moved = through(operator.add)(moved, through(operator.mul)(1j, imaginary))
            under(level.outer, share, level, variable, moved)


def _part(steps: Any, start: int, variable: Any) -> tuple[Any, int]:
    """The steps from `start` on, shaped like `variable`, and where the next ones begin."""
    if not isinstance(variable, np.ndarray):
        return load(steps, start), start + 1
    return steps[start : start + variable.size].reshape(variable.shape), start + variable.size
