"""The forward level, which computes each tangent beside its value."""

from __future__ import annotations

import itertools
import operator
from typing import Any

import numpy as np

from s2sad.activity.layout import Allocation, Array
from s2sad.activity.levels import Level, fresh, is_complex, is_inexact, state, through, unshared
from s2sad.dynamic.parts import leniently, linked


class Forward(Level):
    """The shadow of a scalar is its tangent; that of an allocation is a buffer of tangents."""

    def __init__(self, outer: Level | None) -> None:
        super().__init__(outer)
        self._masked: dict[int, Any] = {}
        """By identity, the scalar tangents that are zero because a selection left them so."""

    def new_shadow(self, allocation: Allocation) -> None:
        """The buffer is made when it is first needed, because a kernel's tangent often serves as it is."""

    def tangent(self, value: Any) -> Any:
        """The tangent of an active value. For an array it is a view, which later writes change."""
        if not isinstance(value, np.ndarray):
            return self.scalars[id(value)][1]
        allocation = self.allocation(value)
        if allocation.shadow is None:
            allocation.shadow = allocation.zeros()
        window = allocation.window(value)
        if window is not allocation.whole:
            return window.on(allocation.shadow)
        if allocation.view is None:
            allocation.view = window.on(allocation.shadow)
        return allocation.view

    def _is_masked(self, value: Any) -> bool:
        if isinstance(value, np.ndarray):
            return self.allocation(value).masked
        return id(self.scalars[id(value)][1]) in self._masked

    def attach(self, value: Any, tangent: Any, masked: bool, others: tuple[Any, ...] | None = None) -> None:
        """Make a new value active. If `others` is given, `tangent` is ours unless it is one of them."""
        if isinstance(value, np.ndarray):
            allocation = self.allocation(value)
            allocation.masked = masked
            if others is not None and _is_twin(value, tangent) and not any(tangent is x for x in others):
                allocation.shadow = tangent
            else:
                through(operator.setitem)(self.tangent(value), ..., tangent)
            return
        if isinstance(tangent, np.ndarray):
            tangent = through(operator.getitem)(tangent, ())
        self.mark(value, tangent)
        if masked and not tangent:
            self._masked[id(tangent)] = tangent

    def apply(self, kernel: Any, args: tuple[Any, ...], active: tuple[bool, ...], known: Any = None) -> Any:
        operands = list(itertools.compress(args, active))
        dots, masked = [self.tangent(each) for each in operands], any(map(self._is_masked, operands))
        function = kernel.guarded_tangent if masked else kernel.tangent
        if known is None:
            value, dot = linked(function)(*args, *dots)
        else:
            value, dot = known, leniently(function, *args, *dots)[1]
        if is_inexact(value):
            value = unshared(value, args)
            if dot is not None:
                self.attach(value, dot, masked or kernel.selects, (value, *args))
        return value

    def apply_to_scalars(self, kernel: Any, args: tuple[Any, ...], shadows: tuple[Any, ...]) -> Any:
        masked = self._masked and (id(shadows[0]) in self._masked or id(shadows[-1]) in self._masked)
        function = kernel.guarded_tangent if masked else kernel.tangent
        if self.outer is None:
            value, dot = function(*args, *shadows)
            value = -(-value)  # noqa: B002
        else:
            value, dot = linked(function)(*args, *shadows)
            value = fresh(value)
        if dot is not None:
            if masked or kernel.selects:
                self.attach(value, dot, True)
            else:
                self.mark(value, dot)
        return value

    def read(self, array: Array, index: Any, value: Any) -> None:
        source = self.tangent(array)
        tangent = source[index] if state.level is None else through(operator.getitem)(source, index)
        self.attach(value, tangent, self.allocation(array).masked, ())

    def write(self, array: Array, index: Any, value: Any, add: bool) -> None:
        active = self.holds(value)
        dot = self.tangent(value) if active else 0.0
        if is_complex(dot) and not is_complex(array):
            dot = through(np.real)(dot)
        allocation = self.allocation(array)
        whole = index is ... and not add and allocation.window(array) is allocation.whole
        allocation.masked = not (whole and active) or self._is_masked(value)
        through(np.add.at if add else operator.setitem)(self.tangent(array), index, dot)


def _is_twin(value: Array, tangent: Any) -> bool:
    """Whether both own their memory, and lie in it in the same way."""
    return (
        type(tangent) is np.ndarray
        and value.base is tangent.base is None
        and (value.shape, value.strides, value.dtype) == (tangent.shape, tangent.strides, tangent.dtype)
        and tangent.flags.c_contiguous
    )
