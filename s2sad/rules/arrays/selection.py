"""Taking entries from an array and putting them into one, by position or by condition."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.registry import METHODS, composite
from s2sad.rules.arrays.axes import along, flat_unless, lined_up, operand
from s2sad.rules.arrays.combining import resize
from s2sad.rules.arrays.reshaping import with_rank


def _bounded(indices: Any, size: Any, mode: Any) -> Any:
    indices = np.asarray(indices, np.intp)
    if mode == "wrap":
        return indices % size
    if mode == "clip":
        return np.minimum(np.maximum(indices, 0), size - 1)
    if mode not in ("raise", None):
        raise ValueError("mode must be one of 'clip', 'raise', or 'wrap'")
    return indices


@composite(np.take)
def take(a: Any, indices: Any, axis: Any = None, *, mode: Any = "raise") -> Any:
    a, axis = flat_unless(with_rank(a, 1), axis)
    indices = _bounded(indices, a.shape[axis], mode)
    return along(a, axis, indices) if indices.ndim > 0 else along(a, axis, indices[()]).copy()


def _along_axis(a: Any, indices: Any, axis: int) -> Any:
    """The index that takes `indices` on one axis, and goes in step on the others."""
    if indices.ndim != a.ndim:
        raise ValueError("`indices` and `arr` must have the same number of dimensions")
    return tuple(
        [indices if k == axis else lined_up(np.arange(a.shape[k]), k, a.ndim) for k in range(a.ndim)]
    )


@composite(np.take_along_axis)
def take_along_axis(arr: Any, indices: Any, axis: Any = -1) -> Any:
    arr, axis = flat_unless(arr, axis)
    return arr[_along_axis(arr, indices, axis)]


@composite(np.compress)
def compress(condition: Any, a: Any, axis: Any = None) -> Any:
    return take(a, np.flatnonzero(condition), axis)


@composite(np.extract)
def extract(condition: Any, arr: Any) -> Any:
    return take(arr, np.flatnonzero(condition))


@composite(np.nonzero)
def nonzero(a: Any) -> Any:
    places, indices = np.flatnonzero(a), []
    for size in np.shape(a)[:0:-1]:
        indices.append(places % size)
        places = places // size
    return (places, *indices[::-1])


@composite(np.triu_indices)
def triu_indices(n: Any, k: Any = 0, m: Any = None) -> Any:
    return nonzero(np.arange(n)[:, None] + k <= np.arange(n if m is None else m))


@composite(np.tril_indices)
def tril_indices(n: Any, k: Any = 0, m: Any = None) -> Any:
    return nonzero(np.arange(n)[:, None] + k >= np.arange(n if m is None else m))


@composite(np.where)
def where(condition: Any, /, *choices: Any) -> Any:
    if len(choices) == 0:
        return np.nonzero(condition)
    x, y = choices
    return np.where(np.asarray(condition, bool), operand(x), operand(y))


@composite(np.select)
def select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    if len(condlist) != len(choicelist) or len(condlist) == 0:
        raise ValueError("select needs as many choices as conditions, and at least one")
    dtype = np.result_type(*[operand(choice) for choice in choicelist], operand(default))
    result = np.asarray(default, dtype)
    for k in range(len(condlist) - 1, -1, -1):
        result = np.where(condlist[k], np.asarray(choicelist[k], dtype), result)
    return result


@composite(np.choose)
def choose(a: Any, choices: Any, *, mode: Any = "raise") -> Any:
    a = _bounded(a, len(choices), mode)
    if np.any((a < 0) | (a >= len(choices))):
        raise ValueError("invalid entry in choice array")
    return select([a == k for k in range(len(choices))], choices)[()]


@composite(np.piecewise)
def piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **kw: Any) -> Any:
    """Each function sees only the entries that its condition selects."""
    x = np.asarray(x)
    if np.ndim(condlist) == 0 or (x.ndim > 0 and np.ndim(condlist[0]) == 0):
        condlist = [condlist]
    conditions = [np.asarray(condition, bool) for condition in condlist]
    if len(funclist) == len(conditions) + 1:
        conditions.append(~np.any(np.array(conditions), 0))
    if len(funclist) != len(conditions):
        raise ValueError("piecewise needs a function for each condition, and at most one more")
    y = np.zeros_like(x)
    for k in range(len(conditions)):
        if not callable(funclist[k]):
            y[conditions[k]] = funclist[k]
        elif np.any(conditions[k]):
            y[conditions[k]] = funclist[k](x[conditions[k]], *args, **kw)
    return y


@composite(np.fill_diagonal)
def fill_diagonal(a: Any, val: Any, wrap: Any = False) -> None:
    if a.ndim < 2 or (a.ndim > 2 and min(a.shape) != max(a.shape)):
        raise ValueError("the array must be a matrix, or have dimensions of equal length")
    tall = wrap and a.ndim == 2
    steps = np.arange(0, a.size, a.shape[1] + 1) if tall else np.arange(min(a.shape))
    index = (steps // a.shape[1], steps % a.shape[1]) if tall else (steps,) * a.ndim
    a[index] = val if np.ndim(val) == 0 else resize(val, len(steps))


METHODS.update(take=np.take, compress=lambda a, condition, axis=None: np.compress(condition, a, axis))
