"""The functions that apply the user's function to each entry, or to each line, of an array."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from s2sad.registry import composite
from s2sad.rules.arrays.axes import axis_in


def _gathered(results: list[Any], shape: Any, dtype: Any) -> Any:
    """One result for each index of `shape`. As in NumPy, the first one decides their shape."""
    array = np.zeros((len(results),) + (np.shape(results[0]) if results else ()), dtype)
    for k, result in enumerate(results):
        array[k] = result
    return np.reshape(array, shape + array.shape[1:])


@composite(np.apply_along_axis)
def apply_along_axis(func1d: Any, axis: Any, arr: Any, *args: Any, **kwargs: Any) -> Any:
    arr = np.asanyarray(arr)
    axis = axis_in(arr.ndim, axis)
    lines = np.moveaxis(arr, axis, -1)
    outer = lines.shape[:-1]
    if 0 in outer:
        raise ValueError("Cannot apply_along_axis when any iteration dimensions are 0")
    results = [np.array(func1d(lines[index + (...,)], *args, **kwargs)) for index in np.ndindex(outer)]
    array, rank = _gathered(results, outer, results[0].dtype), results[0].ndim
    return np.moveaxis(array, tuple(range(len(outer), array.ndim)), tuple(range(axis, axis + rank)))


def _core_ranks(signature: str) -> list[int]:
    """How many trailing axes of each argument the function takes at once."""
    return [len(re.findall(r"\w+", core)) for core in re.findall(r"\((.*?)\)", signature.partition("->")[0])]


@composite(np.vectorize.__call__)
def vectorized(self: Any, /, *args: Any, **kwargs: Any) -> Any:
    given: dict[Any, Any] = {**dict(enumerate(args)), **kwargs}
    arrays = {key: np.asanyarray(value) for key, value in given.items() if key not in self.excluded}
    if not arrays:
        return self.pyfunc(*args, **kwargs)
    ranks = dict(zip(arrays, _core_ranks(self.signature or "()" * len(arrays)), strict=True))
    shape = np.broadcast_shapes(*[a.shape[: a.ndim - ranks[key]] for key, a in arrays.items()])
    arrays = {key: np.broadcast_to(a, shape + a.shape[a.ndim - ranks[key] :]) for key, a in arrays.items()}
    if 0 in shape and self.otypes is None:
        raise ValueError("cannot call `vectorize` on size 0 inputs unless `otypes` is set")

    def call(index: Any, as_python: bool) -> Any:
        at = {**given, **{key: a.item(*index) if as_python else a[index] for key, a in arrays.items()}}
        result = self.pyfunc(*[at[k] for k in range(len(args))], **{key: at[key] for key in kwargs})
        return result if isinstance(result, tuple) else (result,)

    # NumPy finds the dtypes by a call of its own, on NumPy's scalars; the other calls get Python's.
    indices, elementwise = list(np.ndindex(shape)), self.signature is None
    probe = [call(indices[0], False)] if self.otypes is None else []
    results = probe if self.cache or not elementwise else []
    results = results + [call(index, elementwise) for index in indices[len(results) :]]
    dtypes = self.otypes or [np.asarray(part).dtype for part in probe[0]]
    outputs = [_gathered([result[k] for result in results], shape, dtype) for k, dtype in enumerate(dtypes)]
    return outputs[0] if len(outputs) == 1 else tuple(outputs)
