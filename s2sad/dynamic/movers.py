"""Functions that only move entries about.

A view needs nothing: it lies in the allocation of its source. For a copy, the function is run once more on
the positions of the entries, which tells where each came from, whatever its options are.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib import stride_tricks

from s2sad.activity.hooks import Function, methods_of, stands_in
from s2sad.activity.layout import Array, root_of
from s2sad.activity.levels import is_inexact, note_write, owner, through
from s2sad.activity.origins import name_of
from s2sad.activity.reach import is_active, reached
from s2sad.activity.refusals import refuse, refuse_call
from s2sad.dynamic.dispatch import by_rule, has_options, with_options
from s2sad.dynamic.memory import as_array, as_scalar, is_foreign, load, refuse_foreign, store
from s2sad.dynamic.native import call_free
from s2sad.dynamic.signatures import Args, Keywords, parameters_of

Select = Callable[[Callable[[Any], Any], Any], Any]
"""Applies a function to each array in an argument."""


def _one(visit: Function, argument: Any) -> Any:
    return visit(argument)


def _several(visit: Function, argument: Any) -> Any:
    return [visit(part) for part in argument] if isinstance(argument, list | tuple) else visit(argument)


def _blocks(visit: Function, argument: Any) -> Any:
    return [_blocks(visit, part) for part in argument] if type(argument) is list else visit(argument)


class _Call:
    """A call of a mover, with each source as an array."""

    def __init__(self, function: Function, places: dict[Any, Select], args: Args, kwargs: Keywords) -> None:
        self.function, self.places = function, places
        self.sources: list[Array] = []
        self.args, self.kwargs = args, kwargs
        self.args, self.kwargs = self._mapped(self._source)
        if is_active(self._mapped(lambda _: None)) and not any(x.dtype.hasobject for x in self.sources):
            refuse(
                f"{name_of(function)} is given an active value where it expects an index or an option.",
                "Convert it with int, or wrap it in s2sad.stop_gradient.",
            )

    def _source(self, part: Any) -> Array:
        if is_foreign(part) and hasattr(part, "__array_function__"):
            refuse_foreign(part)
        self.sources.append(array := as_array(part))
        return array

    def _mapped(self, visit: Function) -> tuple[Args, Keywords]:
        def mapped(key: Any, argument: Any) -> Any:
            select = self.places.get(key, self.places.get(...) if isinstance(key, int) else None)
            return argument if select is None else select(visit, argument)

        args = tuple(mapped(k, argument) for k, argument in enumerate(self.args))
        return args, {name: mapped(name, argument) for name, argument in self.kwargs.items()}

    def on_positions(self) -> tuple[Any, list[Array], Array]:
        """The result for the positions of the entries, those positions, and a pool that they index."""
        dtype = np.result_type(np.float32, *self.sources)
        pool, arrays, end = np.zeros(1 + sum(source.size for source in self.sources), dtype), [], 1

        def positions(source: Array) -> Array:
            nonlocal end
            start, end = end, end + source.size
            store(pool[start:end].reshape(source.shape), ..., source)
            arrays.append(array := np.empty_like(source, np.intp))
            array[...] = np.arange(start, end).reshape(source.shape)
            return array

        args, kwargs = self._mapped(positions)
        kwargs = {name: value for name, value in kwargs.items() if name not in ("dtype", "casting")}
        return self.function(*args, **kwargs), arrays, pool


def _moved(function: Function, places: dict[Any, Select], /, *args: Any, **kwargs: Any) -> Any:
    if not reached(*args, *kwargs.values()):
        return call_free(function, args, kwargs)
    if (kwargs or len(args) > 2) and has_options(function, args, kwargs):
        return with_options(function, args, kwargs)
    if len(args) > 0 and type(args[0]) is np.ndarray and len(places) <= 2 and places.get(0) is _one:
        result = function(*args, **kwargs)  # Most calls end here.
        if type(result) is np.ndarray and result.base is not None and root_of(result) is root_of(args[0]):
            return result
    call = _Call(function, places, args, kwargs)
    result = function(*call.args, **call.kwargs)
    several = isinstance(result, list | tuple)
    roots = {id(root_of(source)) for source in call.sources}
    origins = pool = None
    for k, part in enumerate(result if several else [result]):
        if isinstance(part, np.ndarray) and id(root_of(part)) in roots:
            continue
        if isinstance(part, np.ndarray) and part.dtype.hasobject and owner(*call.sources):
            refuse_call(function)
        if is_inexact(part) and owner(*call.sources):
            if pool is None:
                origins, _, pool = call.on_positions()
            entries = load(pool, origins[k] if several else origins)  # type: ignore[index]
            note_write(part, ..., entries) if isinstance(part, np.ndarray) else as_scalar(part, entries)
    return result


def _moved_in_place(function: Function, places: dict[Any, Select], /, *args: Any, **kwargs: Any) -> Any:
    """A function that writes to its first source. It is run on the positions alone, so only once."""
    if not reached(*args, *kwargs.values()):
        return function(*args, **kwargs)
    call = _Call(function, places, args, kwargs)
    target = call.sources[0]
    if target.dtype.hasobject or not any(target is arg for arg in (*args, *kwargs.values())):
        return function(*args, **kwargs) if not owner(*call.sources) else refuse_call(function)
    _, positions, pool = call.on_positions()
    changed = positions[0] != np.arange(1, 1 + target.size).reshape(target.shape)
    store(target, changed, load(pool, positions[0][changed]))
    return None


def _drawn(function: Function, /, generator: Any, source: Any, *args: Any, **kwargs: Any) -> Any:
    """A random choice among the entries of an array. The draws are made once, for the positions."""
    if not is_active(source):
        return call_free(function, (generator, source, *args), kwargs)
    positions = np.arange((array := as_array(source)).size).reshape(array.shape)
    return load(_moved(np.ravel, {0: _one}, array), function(generator, positions, *args, **kwargs))


def _declare(how: Function, functions: Any, *sources: Any, select: Select = _one) -> None:
    """`sources` are the positions of the arguments whose entries move; `...` stands for all."""
    for function in functions:
        names = parameters_of(function).positional
        keys = [*sources, *(names[k] for k in sources if k is not ... and k < len(names))]
        stands_in(function)(functools.partial(how, function, dict.fromkeys(keys, select)))


def _numpy(names: str) -> list[Any]:
    return [getattr(np, name) for name in names.split() if hasattr(np, name)]


def _on_scalar(name: str, number: Any, /, *args: Any, **kwargs: Any) -> Any:
    result = through(getattr(as_array(number), name))(*args, **kwargs)
    return load(result, ()) if isinstance(result, np.ndarray) and not result.ndim else result


_SHARED = "reshape ravel transpose squeeze swapaxes diagonal take repeat "
_declare(_moved, methods_of(np.ndarray, _SHARED + "flatten compress"), 0)
for _method in methods_of(np.generic, _SHARED + "flatten compress"):
    stands_in(_method)(functools.partial(_on_scalar, _method.__name__))
_declare(_moved, _numpy(_SHARED + "expand_dims moveaxis rollaxis broadcast_to matrix_transpose"), 0)
_declare(_moved, _numpy("flip fliplr flipud rot90 roll tile resize delete take_along_axis unstack"), 0)
_declare(_moved, _numpy("split array_split hsplit vsplit dsplit diag diagflat tril triu"), 0)
_declare(_moved, (np.linalg.diagonal, np.linalg.matrix_transpose, stride_tricks.sliding_window_view), 0)
_declare(_moved, _numpy("compress extract"), 1)
_declare(_moved, [np.append], 0, 1)
_declare(_moved, [np.insert], 0, 2)
_declare(_moved, _numpy("atleast_1d atleast_2d atleast_3d broadcast_arrays meshgrid"), ...)
_declare(_moved, _numpy("concatenate stack vstack hstack dstack column_stack"), 0, select=_several)
_declare(_moved, [np.block], 0, select=_blocks)
_declare(_moved_in_place, [*_numpy("put putmask place put_along_axis"), np.ndarray.put], 0, 2)
_declare(_moved_in_place, [np.fill_diagonal], 0, 1)
for _kind in (np.random.Generator, np.random.RandomState):
    for _method in methods_of(_kind, "choice permutation"):
        stands_in(_method)(functools.partial(_drawn, _method))


@stands_in(np.random.Generator.shuffle, np.random.RandomState.shuffle)
def _shuffle(generator: Any, x: Any, **options: Any) -> None:
    if isinstance(x, np.ndarray):
        _moved_in_place(generator.shuffle, {0: _one}, x, **options)
    else:
        generator.shuffle(x, **options)


@stands_in(stride_tricks.as_strided)
def _as_strided(x: Any, *args: Any, **kwargs: Any) -> Any:
    return stride_tricks.as_strided(as_array(x), *args, **kwargs)


@stands_in(np.einsum)
def _einsum(*args: Any, **kwargs: Any) -> Any:
    """With one operand and nothing to sum, it returns a view, which may be written to."""
    arrays = [arg for arg in args if type(arg) is np.ndarray]
    if len(arrays) == 1 and "out" not in kwargs and len(args) <= 3:
        result = np.einsum(*args, **kwargs)
        if type(result) is np.ndarray and root_of(result) is root_of(arrays[0]):
            return result
    return by_rule(np.einsum, *args, **kwargs)


@stands_in(np.concatenate)
def _concatenate(arrays: Any, /, *args: Any, **kwargs: Any) -> Any:
    """The commonest mover, by slices, which is much cheaper than by positions."""
    axis = args[0] if args else kwargs.get("axis", 0)
    if len(args) > 1 or kwargs.keys() - {"axis"} or axis is None or not isinstance(arrays, list | tuple):
        return _moved(np.concatenate, {0: _several}, arrays, *args, **kwargs)
    if not all(type(part) is np.ndarray and not part.dtype.hasobject for part in arrays):
        return _moved(np.concatenate, {0: _several}, arrays, axis)
    result, end = np.concatenate(arrays, axis), 0
    for part in arrays:
        start, end = end, end + part.shape[axis]
        if owner(part):
            note_write(result, (*[slice(None)] * (axis % result.ndim), slice(start, end)), part)
    return result
