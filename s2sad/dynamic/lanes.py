"""Sweeps of one tape that carry something else than one adjoint: many at once, or what they depend on.

Neither is seen by outer levels, so they serve only where their results are not differentiated again.
"""

from __future__ import annotations

import abc
from collections.abc import Iterator
from typing import Any

import numpy as np

from s2sad.activity.layout import Array, Window, is_basic, may_repeat
from s2sad.dynamic.parts import FAULTS, leniently
from s2sad.dynamic.sweep import Ref, Region, Step, Sweep
from s2sad.rules.perturbation import MatrixMap
from s2sad.runtime import last_writes, unbroadcast


def shape_at(ref: Ref) -> tuple[int, ...]:
    return () if isinstance(ref, int) else ref.window.shape


def _numbered(window: Window, unit: int) -> Window:
    """The same place in an array that has an int for each `unit` bytes."""
    strides = tuple(stride // unit * 8 for stride in window.strides)
    return Window(window.shape, np.dtype(np.int64), window.offset // unit * 8, strides)


class _Lanes(Sweep, abc.ABC):
    """Each adjoint has the axes `lead` before its own."""

    def __init__(self, lead: tuple[int, ...]) -> None:
        super().__init__()
        self.lead, self.front = lead, (slice(None),) * len(lead)
        self._counting = np.arange(0, dtype=np.int64)

    @abc.abstractmethod
    def allocate(self, region: Region) -> Array:
        """A buffer of zeros."""

    @abc.abstractmethod
    def on(self, buffer: Array, window: Window, region: Region) -> Array: ...

    @abc.abstractmethod
    def flat(self, region: Region) -> tuple[Array, int]:
        """The buffer of a region, with entries like those of its window, and the bytes of each."""

    @abc.abstractmethod
    def accumulate(self, array: Array, index: Any, bar: Any, repeats: bool) -> None: ...

    @abc.abstractmethod
    def summed(self, bar: Any, shape: tuple[int, ...], real: bool) -> Any:
        """The adjoint of a value of this shape, which may be `real`, from that of where it was stored."""

    @abc.abstractmethod
    def back(self, kernel: Any, saved: Any, bar: Any) -> Any:
        """The adjoints of the active operands of a kernel."""

    def clears(self, region: Region) -> bool:
        return True

    def run(self, steps: list[Step]) -> None:
        undo = {method: getattr(self, method.__name__) for method in {step[0] for step in steps}}
        for step in reversed(steps):
            undo[step[0]](step)

    def view(self, region: Region) -> Array:
        slot, whole = region.slot, region.whole
        if slot not in self.buffers:
            buffer = self.allocate(region)
            self.buffers[slot] = buffer, whole and self.on(buffer, whole, region)
            if slot in self.bars:
                self.buffers[slot][1][...] = self.bars.pop(slot)
        buffer, shaped = self.buffers[slot]
        return shaped if region.window is whole else self.on(buffer, region.window, region)

    def locate(self, region: Region, index: Any) -> tuple[Array, Any, bool]:
        """An array and an index for a part of an adjoint, and whether that may name an entry twice."""
        view = self.view(region)
        if is_basic(index) and (region.window is region.whole or not may_repeat(region.window)):
            return view, (*self.front, *(index if type(index) is tuple else (index,))), False
        flat, unit = self.flat(region)
        if len(self._counting) < flat.shape[-1]:
            self._counting = np.arange(flat.shape[-1], dtype=np.int64)
        return flat, (*self.front, _numbered(region.window, unit).on(self._counting)[index]), True

    def add_at(self, region: Region, index: Any, bar: Any) -> None:
        array, index, repeats = self.locate(region, index)
        self.accumulate(array, index, bar, repeats)

    def undo_kernel(self, step: Step) -> None:
        _, result, kernel, saved, operands = step
        bar = self.take(result)[0]
        if bar is not None:
            for ref, part in zip(operands, self.back(kernel, saved, bar), strict=True):
                if part is not None:
                    self.add(ref, part, False)

    undo_scalars = undo_kernel

    def undo_write(self, step: Step) -> None:
        _, target, index, source, real, add = step
        if target.slot not in self.buffers and target.slot not in self.bars:
            return
        if index is ... and target.window is target.whole and not add:
            bar = self.take(target)[0]
        else:
            array, place, repeats = self.locate(target, index)
            bar = array[place].copy()
            if repeats and not add and source is not None:
                bar = np.where(last_writes(array.shape[-1], place[-1]), bar, 0)
            if not add and self.clears(target):
                array[place] = 0
        if source is not None:
            self.add(source, self.summed(bar, shape_at(source), real), False)


class Batch(_Lanes):
    """Carries `count` adjoints of each value, along a first axis."""

    def __init__(self, count: int) -> None:
        super().__init__((count,))

    def allocate(self, region: Region) -> Array:
        return np.zeros((*self.lead, region.size), region.dtype)

    def on(self, buffer: Array, window: Window, region: Region) -> Array:
        strides = buffer.strides[0], *window.strides
        return Window((*self.lead, *window.shape), window.dtype, window.offset, strides).on(buffer)

    def flat(self, region: Region) -> tuple[Array, int]:
        return self.buffers[region.slot][0].view(region.window.dtype), region.window.dtype.itemsize

    def accumulate(self, array: Array, index: Any, bar: Any, repeats: bool) -> None:
        if repeats:
            np.add.at(array, index, bar)
        else:
            array[index] += bar

    def summed(self, bar: Any, shape: tuple[int, ...], real: bool) -> Any:
        bar, rank = bar.real if real else bar, bar.ndim - 1
        narrow = (1,) * (rank - len(shape)) + shape[max(len(shape) - rank, 0) :]
        return unbroadcast(bar, (*self.lead, *narrow)).reshape(*self.lead, *shape)

    def back(self, kernel: Any, saved: Any, bar: Any) -> Any:
        try:
            return kernel.backward_batch(*saved, bar)
        except FAULTS:
            return leniently(kernel.backward_batch, *saved, bar)

    def undo_rule(self, step: Step) -> None:
        """A pullback that is written in Python takes one cotangent at a time."""
        _, results, pullback, operands, *_ = step
        bars = [self.take(ref)[0] for ref in results]
        totals: list[Any] = [None] * len(operands)
        for lane in range(self.lead[0]):
            own = [
                None if bar is None else bar[lane] if isinstance(ref, int) else bar[lane, ...]
                for ref, bar in zip(results, bars, strict=True)
            ]
            for k, part in enumerate(pullback(own) if any(map(np.any, own)) else ()):
                if part is not None:
                    if totals[k] is None:
                        dtype = float if isinstance(operands[k], int) else operands[k].window.dtype
                        totals[k] = np.zeros((*self.lead, *np.shape(part)), np.result_type(part, dtype))
                    totals[k][lane] = part
        for ref, total in zip(operands, totals, strict=True):
            if total is not None:
                self.add(ref, total, False)


class Unclear(Exception):
    """Memory is seen as numbers of two sizes, in a way that a node for each entry cannot follow."""


class Dependence(_Lanes):
    """Carries nodes of `sparsity.Links`. The two parts of a complex number share one."""

    def __init__(self, links: Any) -> None:
        super().__init__(())
        self.links = links
        self._plus = lambda a, b: links.join(a, b) if np.ndim(a) or np.ndim(b) else links.pair(a, b)

    def allocate(self, region: Region) -> Array:
        return np.zeros(region.size, np.int64)

    def on(self, buffer: Array, window: Window, region: Region) -> Array:
        unit = region.dtype.itemsize
        if window.dtype.itemsize > unit or any(stride % unit for stride in window.strides):
            raise Unclear
        return _numbered(window, unit).on(buffer)

    def flat(self, region: Region) -> tuple[Array, int]:
        return self.buffers[region.slot][0], region.dtype.itemsize

    def clears(self, region: Region) -> bool:
        return bool(region.window.dtype == region.dtype)

    def accumulate(self, array: Array, index: Any, bar: Any, repeats: bool) -> None:
        if repeats:
            self.links.add_at(array, index, bar)
        else:
            array[index] = self._plus(array[index], bar)

    def summed(self, bar: Any, shape: tuple[int, ...], real: bool) -> Any:
        return self.links.merge_to(bar, shape)[()] if shape or np.ndim(bar) else bar

    def back(self, kernel: Any, saved: Any, bar: Any) -> Any:
        return kernel.backward_nodes(*saved, bar[()] if isinstance(bar, np.ndarray) else bar, self.links)

    def undo_rule(self, step: Step) -> None:
        """Of a pullback that is written in Python, nothing is known unless it applies a stored matrix."""
        _, results, _, operands, _, args = step
        bars = [bar for ref in results if (bar := self.take(ref)[0]) is not None]
        if bars and isinstance(args[-1], MatrixMap):
            self.add(operands[0], self.links.stored_product(bars[0].T, args[-1].matrix.T).T, False)
        elif bars:
            whole = self.links.merge_to(np.concatenate([np.ravel(bar) for bar in bars]), ())
            for ref in operands:
                self.add(ref, np.broadcast_to(whole, shape_at(ref))[()], False)


def footprint(steps: list[Step]) -> int:
    """The most entries that the adjoints of one sweep hold at any time."""
    alive: dict[int, int] = {}
    now = most = 0
    for step in reversed(steps):
        born, used = _refs(step)
        for slot, size in _sizes([*born, *used]):
            now += size - alive.get(slot, 0)
            alive[slot] = size
        most = max(most, now)
        now -= sum(alive.pop(slot, 0) for slot, _ in _sizes(born))
    return most


def _refs(step: Step) -> tuple[list[Any], list[Any]]:
    """What a step made, and what else it touched."""
    if step[0] is Sweep.undo_write:
        return [], [step[1], step[3]]
    if step[0] is Sweep.undo_rule:
        return step[1], step[3]
    return [step[1]], [step[2]] if step[0] is Sweep.undo_read else step[4]


def _sizes(refs: list[Any]) -> Iterator[tuple[int, int]]:
    return ((ref, 1) if isinstance(ref, int) else (ref.slot, ref.size) for ref in refs if ref is not None)
