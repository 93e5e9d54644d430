"""The reverse level, which records what a sweep will undo."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from s2sad.activity.layout import Allocation, Array, address, frozen, outline
from s2sad.activity.levels import Level, fresh, is_complex, is_inexact, owner, unshared
from s2sad.dynamic.parts import leniently, linked
from s2sad.dynamic.sweep import Ref, Region, Step, Sweep

WORTH_SHARING = 256
"""The size from which the snapshots of an unchanged array are shared, at the price of comparing them."""


class Reverse(Level):
    """The shadow of a scalar or an allocation is the number of a slot, which each sweep fills anew."""

    def __init__(self, outer: Level | None) -> None:
        super().__init__(outer)
        self.steps: list[Step] = []
        self._slots = itertools.count()
        self._snapshots: dict[Any, Array] = {}

    def new_shadow(self, allocation: Allocation) -> int:
        return next(self._slots)

    def ref(self, value: Any) -> Ref:
        """Where the adjoint of `value` goes. The value becomes active if it was not."""
        if isinstance(value, np.ndarray):
            allocation = self.allocation(value)
            window = allocation.window(value)
            if window is not allocation.whole:
                return Region(allocation.shadow, window, allocation.whole, allocation.size, allocation.dtype)
            if allocation.view is None:
                allocation.view = Region(allocation.shadow, window, window, allocation.size, allocation.dtype)
            return allocation.view  # type: ignore[no-any-return]
        if entry := self.scalars.get(id(value)):
            return entry[1]  # type: ignore[no-any-return]
        self.mark(value, slot := next(self._slots))
        return slot

    def snapshot(self, saved: Any) -> Any:
        """`saved` as it is now. Any array may change before the sweep, in code that we never see."""
        if type(saved) is not np.ndarray:
            return type(saved)(map(self.snapshot, saved)) if type(saved) in (tuple, list) else saved
        if saved.size < WORTH_SHARING or owner(saved) or self.holds(saved):
            return fresh(saved)
        key = address(saved), saved.shape, saved.strides, saved.dtype
        known = self._snapshots.get(key)
        if known is None or not np.array_equal(known, saved):
            known = self._snapshots[key] = saved.copy("K")
        return known

    def _kept(self, saved: Any, read: bool, visible: tuple[Any, ...]) -> Any:
        """A temporary of the kernel needs no snapshot, since nobody else can write to it."""
        if type(saved) is not np.ndarray:
            return saved
        if not read:
            return outline(saved)
        if saved.base is None and not any(saved is x or saved is getattr(x, "base", None) for x in visible):
            return saved
        return self.snapshot(saved)

    def apply(self, kernel: Any, args: tuple[Any, ...], active: tuple[bool, ...], known: Any = None) -> Any:
        if known is None:
            value, saved = linked(kernel.forward)(*args)
        else:
            value, saved = known, leniently(kernel.forward, *args)[1]
        if is_inexact(value):
            value = unshared(value, args)
            visible = (value, *args)
            saved = [self._kept(*each, visible) for each in zip(saved, kernel.reads, strict=True)]
            operands = [self.ref(arg) for arg, on in zip(args, active, strict=True) if on]
            self.steps.append((Sweep.undo_kernel, self.ref(value), kernel, saved, operands))
        return value

    def apply_to_scalars(self, kernel: Any, args: tuple[Any, ...], shadows: tuple[Any, ...]) -> Any:
        if self.outer is None:
            value, saved = kernel.forward(*args)
            value = -(-value)  # noqa: B002
        else:
            value, saved = linked(kernel.forward)(*args)
            value = fresh(value)
        self.mark(value, slot := next(self._slots))
        self.steps.append((Sweep.undo_scalars, slot, kernel, saved, shadows))
        return value

    def read(self, array: Array, index: Any, value: Any) -> None:
        self.steps.append((Sweep.undo_read, self.ref(value), self.ref(array), frozen(index)))

    def write(self, array: Array, index: Any, value: Any, add: bool) -> None:
        source = self.ref(value) if self.holds(value) else None
        step = Sweep.undo_write, self.ref(array), frozen(index), source, not is_complex(value), add
        self.steps.append(step)
