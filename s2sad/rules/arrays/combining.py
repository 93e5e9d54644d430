"""New arrays made of whole arrays or of their parts: stacked, tiled, rolled, cut and spliced."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.activity import refuse
from s2sad.registry import METHODS, composite
from s2sad.rules.arrays.axes import along, axis_in, entries, flat_unless, operand, resized, span
from s2sad.rules.arrays.reshaping import as_volume, with_rank


def _joined(parts: list[Any], axis: int, dtype: Any) -> Any:
    return np.concatenate([np.asarray(part, dtype) for part in parts], axis)


@composite(np.hstack)
def hstack(tup: Any, *, dtype: Any = None) -> Any:
    parts = [with_rank(part, 1) for part in tup]
    return _joined(parts, 1 if len(parts) > 0 and parts[0].ndim > 1 else 0, dtype)


@composite(np.vstack)
def vstack(tup: Any, *, dtype: Any = None) -> Any:
    return _joined([with_rank(part, 2) for part in tup], 0, dtype)


@composite(np.dstack)
def dstack(tup: Any) -> Any:
    return np.concatenate([as_volume(part) for part in tup], 2)


@composite(np.column_stack)
def column_stack(tup: Any) -> Any:
    parts = [np.asarray(part) for part in tup]
    return np.concatenate([part if part.ndim > 1 else with_rank(part, 2).T for part in parts], 1)


def _depth(blocks: Any) -> int:
    if isinstance(blocks, tuple):
        raise TypeError("only lists can be used to arrange blocks")
    return 1 + _depth(blocks[0]) if isinstance(blocks, list) else 0


def _highest_rank(blocks: Any) -> int:
    return max([_highest_rank(part) for part in blocks]) if isinstance(blocks, list) else np.ndim(blocks)


def _arranged(blocks: Any, depth: int, rank: int) -> Any:
    if _depth(blocks) != depth:
        raise ValueError("List depths are mismatched.")
    if depth == 0:
        return with_rank(blocks, rank)
    return np.concatenate([_arranged(part, depth - 1, rank) for part in blocks], rank - depth)


@composite(np.block)
def block(arrays: Any) -> Any:
    depth = _depth(arrays)
    return _arranged(arrays, depth, max(depth, _highest_rank(arrays))) if depth > 0 else np.array(arrays)


@composite(np.append)
def append(arr: Any, values: Any, axis: Any = None) -> Any:
    if axis is None:
        return np.concatenate((np.ravel(arr), np.ravel(values)))
    return np.concatenate((np.asarray(arr), np.asarray(values)), axis)


def _run(part: slice) -> Any:
    """What a slice means to `np.r_`. An imaginary step is a number of points."""
    start, step = 0 if part.start is None else part.start, 1 if part.step is None else part.step
    if isinstance(step, complex):
        return np.linspace(start, part.stop, int(abs(step)))
    return np.arange(start, part.stop, step)


def _raised(a: Any, rank: int, start: int) -> Any:
    """`a` with at least this rank. Its own axes begin at `start`."""
    missing = max(rank - a.ndim, 0)
    before = start % (missing + 1)
    return a[(None,) * before + (...,) + (None,) * (missing - before)] if missing > 0 else a


@composite(type(np.r_).__getitem__)
def concatenated(self: Any, key: Any) -> Any:
    items, options = key if isinstance(key, tuple) else (key,), [self.axis, self.ndmin, self.trans1d]
    if isinstance(items[0], str):
        if items[0] in ("r", "c"):
            refuse("This makes an np.matrix, which cannot be active.", "Leave out the string, and use @.")
        given = [int(option) for option in items[0].split(",")]
        items, options = items[1:], given + options[len(given) :]
    parts = [_run(item) if isinstance(item, slice) else operand(item) for item in items]
    axis, rank, start = options
    dtype = np.result_type(*parts)
    return np.concatenate([_raised(np.asarray(part, dtype), rank, start) for part in parts], axis)


def _repeated(a: Any, axis: int, count: Any, whole: bool) -> Any:
    """Each entry along `axis` this many times in a row, or the `whole` axis this many times."""
    at = axis if whole else axis + 1
    copies = np.broadcast_to(np.expand_dims(a, at), a.shape[:at] + (count,) + a.shape[at:]).copy()
    return np.reshape(copies, resized(a.shape, axis, count * a.shape[axis]))


@composite(np.tile)
def tile(A: Any, reps: Any) -> Any:
    reps = entries(reps)
    a = with_rank(A, len(reps))
    for k in range(len(reps)):
        a = _repeated(a, a.ndim - len(reps) + k, reps[k], True)
    return a if len(reps) > 0 else a.copy()


@composite(np.repeat)
def repeat(a: Any, repeats: Any, axis: Any = None) -> Any:
    a, axis = flat_unless(with_rank(a, 1), axis)
    if np.ndim(repeats) == 0:
        return _repeated(a, axis, int(repeats), False)
    repeats = np.broadcast_to(np.asarray(repeats, np.intp), a.shape[axis])
    if np.any(repeats < 0):
        raise ValueError("repeats may not contain negative values.")
    return along(a, axis, np.searchsorted(np.cumsum(repeats), np.arange(np.sum(repeats)), "right"))


@composite(np.resize)
def resize(a: Any, new_shape: Any) -> Any:
    a = np.ravel(a)
    if len(a) == 0:
        return np.zeros(new_shape, a.dtype)
    return np.reshape(a[np.arange(np.zeros(new_shape, bool).size) % len(a)], new_shape)


@composite(np.roll)
def roll(a: Any, shift: Any, axis: Any = None) -> Any:
    a = np.asarray(a)
    if axis is None and a.ndim != 1:
        return np.reshape(_rolled(np.ravel(a), entries(shift), (0,)), a.shape)
    return _rolled(a, entries(shift), (0,) if axis is None else entries(axis))


def _rolled(a: Any, shifts: Any, axes: Any) -> Any:
    if len(shifts) != len(axes) and len(shifts) != 1 and len(axes) != 1:
        raise ValueError("the shifts and the axes of a roll do not match")
    for k in range(max(len(shifts), len(axes))):
        axis = axis_in(a.ndim, axes[k % len(axes)])
        cut = -int(shifts[k % len(shifts)]) % max(a.shape[axis], 1)
        a = np.concatenate((span(a, axis, cut, None), span(a, axis, None, cut)), axis)
    return a


@composite(np.delete)
def delete(arr: Any, obj: Any, axis: Any = None) -> Any:
    arr, axis = flat_unless(arr, axis)
    stays = np.ones(arr.shape[axis], bool)
    stays[list(obj) if isinstance(obj, tuple) else obj] = False
    return along(arr, axis, stays)


METHODS.update(repeat=np.repeat)
