"""The reverse sweep over what a reverse level recorded.

The adjoint of a complex number is dL/dre + i dL/dim, so views of its parts mirror in memory too. All
arithmetic goes `through` the levels that are on during the sweep, which is what gives higher orders.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from s2sad.activity.hooks import HOOKS
from s2sad.activity.layout import Array, Window, is_basic, may_repeat
from s2sad.activity.levels import fresh, is_complex, running, through
from s2sad.dynamic.parts import FAULTS, as_numpy, leniently, linked
from s2sad.runtime import last_writes, unbroadcast


class Region(NamedTuple):
    """The part of an allocation that an array covers, and what is needed to make an adjoint for it all."""

    slot: int
    window: Window
    whole: Window | None
    size: int
    dtype: np.dtype[Any]


Ref = int | Region
"""Where the adjoint of a value goes: the slot of a scalar, or a region."""

Step = tuple[Any, ...]
"""A method of `Sweep`, followed by what it needs."""


class Sweep:
    """The adjoints of one pass over a tape. The tape itself is left as it is, to be swept again."""

    def __init__(self) -> None:
        self.bars: dict[int, Any] = {}
        """By slot. For an array this is borrowed, and never written: most arrays need no more than that."""
        self.buffers: dict[int, tuple[Array, Any]] = {}
        """By slot, for allocations that are read or written in parts: flat, and shaped like the whole."""
        self.selected: set[int] = set()
        """Slots whose adjoint may hold zeros left by a selection, which must win over an infinite slope."""
        self.nested = running()
        self._plus = through(operator.add)

    def run(self, steps: list[Step]) -> None:
        for step in reversed(steps):
            step[0](self, step)

    def view(self, region: Region) -> Array:
        """The adjoint of a region, to be read and written in place."""
        slot, window, whole, size, dtype = region
        if slot not in self.buffers:
            flat = np.zeros(size, dtype)
            self.buffers[slot] = flat, whole and whole.on(flat)
            self.selected.add(slot)
            if slot in self.bars:
                through(operator.setitem)(self.buffers[slot][1], ..., self.bars.pop(slot))
        flat, shaped = self.buffers[slot]
        return shaped if window is whole else window.on(flat)

    def add(self, ref: Ref, bar: Any, selected: bool) -> None:
        if isinstance(ref, int):
            slot = ref
        else:
            slot = ref.slot
            if ref.window is not ref.whole or slot in self.buffers:
                self.add_at(ref, ..., bar)
                return
        before = self.bars.get(slot)
        self.bars[slot] = bar if before is None else self._plus(before, bar)
        if selected:
            self.selected.add(slot)

    def add_at(self, region: Region, index: Any, bar: Any) -> None:
        view = self.view(region)
        one = not isinstance(bar, np.ndarray) and index is not ... and is_basic(index)
        if not one and may_repeat(view):
            flat = self.buffers[region.slot][0].view(view.dtype)
            through(np.add.at)(flat, region.window.positions()[index], bar)
        elif not (one or is_basic(index) or _is_mask(index)):
            through(np.add.at)(view, index, bar)
        elif self.nested:
            HOOKS.assign_item(HOOKS.Add(HOOKS.get_item(view, index), bar), view, index)
        else:
            view[index] += bar

    def take(self, ref: Ref) -> tuple[Any, bool]:
        """The adjoint of a value at its birth, if it has one, and whether that came through a selection."""
        if isinstance(ref, int):
            return self.bars.pop(ref, None), ref in self.selected
        if ref.slot in self.buffers or (ref.slot in self.bars and ref.window is not ref.whole):
            bar = self.view(ref)
            del self.buffers[ref.slot]
            return bar, True
        return self.bars.pop(ref.slot, None), ref.slot in self.selected

    def undo_kernel(self, step: Step) -> None:
        _, result, kernel, saved, operands = step
        bar, selected = self.take(result)
        if bar is None:
            return
        if selected and not isinstance(bar, np.ndarray):
            selected = not bar
        if type(bar) is not np.ndarray and Region in map(type, operands):
            bar = as_numpy(bar)
        try:
            parts = linked(kernel.backward(selected))(*saved, bar)
        except FAULTS:
            parts = leniently(kernel.backward(selected), *saved, bar)
        for ref, part in zip(operands, parts, strict=True):
            if part is not None:
                self.add(ref, part, selected or kernel.selects)

    def undo_scalars(self, step: Step) -> None:
        """A short cut for `undo_kernel`, where most of the time of scalar code goes."""
        _, result, kernel, saved, operands = step
        bars = self.bars
        if result not in bars:
            return
        if kernel.selects or (result in self.selected and not bars[result]):
            self.undo_kernel(step)
            return
        bar, backward = bars.pop(result), kernel.backward(False)
        try:
            parts = (linked(backward) if self.nested else backward)(*saved, bar)
        except FAULTS:
            parts = leniently(backward, *saved, bar)
        for slot, part in zip(operands, parts):  # noqa: B905
            if part is not None:
                bars[slot] = self._plus(bars[slot], part) if slot in bars else part

    def undo_read(self, step: Step) -> None:
        _, result, source, index = step
        bar, _ = self.take(result)
        if bar is not None:
            self.add_at(source, index, bar)

    def undo_write(self, step: Step) -> None:
        """Take the destination's adjoint, clear it, and only then add to the source: the two may overlap."""
        _, target, index, source, real, add = step
        if target.slot not in self.buffers and target.slot not in self.bars:
            return
        if index is ... and target.window is target.whole and not add:
            bar, selected = self.take(target)
        else:
            view, selected = self.view(target), True
            bar = through(operator.getitem)(view, index)
            if isinstance(bar, np.ndarray):
                bar = fresh(bar)
                if source is not None and not add and not is_basic(index) and not _is_mask(index):
                    bar = through(np.where)(last_writes(view.shape, index), bar, 0.0)
            if not add:
                through(operator.setitem)(view, index, 0.0)
        if source is not None:
            if real and is_complex(bar):
                bar = through(np.real)(bar)
            shape = () if isinstance(source, int) else source.window.shape
            if not isinstance(bar, np.ndarray):
                bar = through(np.reshape)(bar, shape) if shape else bar
            elif not shape:
                bar = through(np.sum)(bar)
            elif bar.shape != shape:
                bar = through(unbroadcast)(bar, shape)
            self.add(source, bar, selected)

    def undo_rule(self, step: Step) -> None:
        pullback: Callable[[list[Any]], Sequence[Any]]
        _, results, pullback, operands, _, _ = step
        taken = [self.take(ref) for ref in results]
        if any(bar is not None for bar, _ in taken):
            for ref, bar in zip(operands, pullback([bar for bar, _ in taken]), strict=True):
                if bar is not None:
                    self.add(ref, bar, any(selected for _, selected in taken))


def _is_mask(index: Any) -> bool:
    return isinstance(index, np.ndarray) and index.dtype == bool
