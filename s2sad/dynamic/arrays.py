"""Making, converting and filling arrays, and the methods of arrays and numbers."""

from __future__ import annotations

import functools
import itertools
from typing import Any

import numpy as np

from s2sad.activity.hooks import HOOKS, STAND_INS, Function, methods_of, stands_in, transparent
from s2sad.activity.levels import NUMBERS, fresh, is_complex, note_write, owner
from s2sad.activity.reach import inactive, is_active, reached
from s2sad.activity.refusals import refuse_call
from s2sad.dynamic.dispatch import by_rule, write_result
from s2sad.dynamic.items import iterate
from s2sad.dynamic.linking import link
from s2sad.dynamic.memory import (
    as_array,
    as_scalar,
    converted,
    is_foreign,
    load,
    numeric_methods,
    refuse_foreign,
    store,
)
from s2sad.dynamic.native import call_native
from s2sad.dynamic.signatures import parameters_of
from s2sad.rules import METHODS, lookup

transparent(
    *(np.shape, np.ndim, np.size, np.isscalar, np.iscomplexobj, np.isrealobj, np.result_type, np.iterable),
    *(np.shares_memory, np.may_share_memory, np.can_cast, np.min_scalar_type, np.common_type, np.broadcast),
    *(np.zeros_like, np.ones_like, np.empty_like, np.zeros, np.ones, np.empty),
    *numeric_methods(
        "__len__ __bool__ __int__ __index__ __hash__ __contains__ __sizeof__ __array_namespace__"
    ),
    *numeric_methods("__floor__ __ceil__ __trunc__ is_integer setflags nonzero"),
    *methods_of(np.flatiter, "__iter__ __len__"),
)
stands_in(*numeric_methods("__round__"))(lambda number, *digits: inactive(round(number, *digits)))


# Conversions


def _converting(function: Function) -> None:
    def call(*args: Any, **kwargs: Any) -> Any:
        if not args:
            name = next((name for name in ("object", "a", "x") if name in kwargs), None)
            return call(kwargs.pop(name), **kwargs) if name else function(**kwargs)
        return converted(function, *args, **kwargs)

    stands_in(function)(call)


for _function in (
    *(np.array, np.asarray, np.asanyarray, np.ascontiguousarray, np.asfortranarray, np.asarray_chkfinite),
    *(np.copy, np.require, *methods_of(np.ndarray, "copy astype __copy__ __array__")),
    *methods_of(np.generic, "__array__"),
):
    _converting(_function)


def _same_number(method: Function, number: Any, /, *args: Any, **kwargs: Any) -> Any:
    """A method that gives the same number again, perhaps of another class."""
    result = method(number, *args, **kwargs)
    if type(result) not in NUMBERS and owner(number):
        refuse_call(method)
    return as_scalar(result, number)


for _method in (
    *methods_of(np.generic, "copy astype item tolist __copy__ __deepcopy__"),
    *numeric_methods("__float__ __complex__"),
):
    stands_in(_method)(functools.partial(_same_number, _method))


@stands_in(np.astype)
def _astype(x: Any, dtype: Any, /, *, copy: bool = True, device: Any = None) -> Any:
    return link(x.astype)(dtype, copy=copy)


for _function in (np.searchsorted, np.argpartition):  # by their rules, so that ties can be decided
    for _method in numeric_methods(_function.__name__):
        stands_in(_method)(functools.partial(by_rule, _function))


@stands_in(np.ndarray.__deepcopy__)
def _deepcopy(array: Any, memo: Any) -> Any:
    return call_native(array.__deepcopy__, memo) if array.dtype.hasobject else fresh(array)


@stands_in(np.ndarray.view)
def _view(array: Any, *args: Any, **kwargs: Any) -> Any:
    result = np.ndarray.view(array, *args, **kwargs)
    if owner(array):
        if is_foreign(result):
            refuse_foreign(result)
        if result.dtype.kind not in "fc" or result.real.dtype != array.real.dtype:
            refuse_call(np.ndarray.view)
    return result


@stands_in(np.ndarray.__array_wrap__)
def _array_wrap(model: Any, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
    if is_foreign(model):
        return call_native(model.__array_wrap__, array, context, return_scalar)
    return load(array, ()) if return_scalar and not array.ndim else array


@stands_in(np.ndarray.item)
def _item(array: Any, *index: Any) -> Any:
    result = np.ndarray.item(array, *index)
    if not owner(array):
        return result
    place = index[0] if len(index) == 1 else index or 0
    return as_scalar(
        result, load(array, place) if isinstance(place, tuple) else _flat_item(array.flat, place)
    )


@stands_in(np.ndarray.tolist)
def _tolist(array: Any) -> Any:
    if not owner(array):
        return np.ndarray.tolist(array)
    return [_tolist(array[k, ...]) for k in range(len(array))] if array.ndim else _item(array)


def _part(function: Function) -> None:
    def call(val: Any) -> Any:
        if not is_active(val):
            return function(val)
        return HOOKS.get_attribute(val if hasattr(val, "imag") else as_array(val), function.__name__)

    stands_in(function)(call)


_part(np.real)
_part(np.imag)


@stands_in(*numeric_methods("conj conjugate"))
def _conjugate(number: Any, *out: Any) -> Any:
    if not is_complex(number) and not out:
        return number
    result = link(np.conjugate)(number, *out)
    return link(complex)(result) if type(number) is complex else result


@stands_in(np.fromiter)
def _fromiter(iter: Any, dtype: Any, count: int = -1) -> Any:
    items = list(itertools.islice(iterate(iter), None if count < 0 else count))
    return converted(np.fromiter, items, dtype, count)


# Filling


def _filling(function: Function) -> None:
    def call(*args: Any, **kwargs: Any) -> Any:
        value = args[1] if len(args) > 1 else kwargs.get("fill_value")
        result = function(*args, **kwargs)
        if is_active(value):
            store(result, ..., value)
        return result

    stands_in(function)(call)


_filling(np.full)
_filling(np.full_like)
stands_in(np.ndarray.fill)(lambda array, value: store(array, ..., value))


@stands_in(np.copyto)
def _copyto(dst: Any, src: Any, casting: Any = "same_kind", where: Any = True) -> None:
    if not reached(dst, src):
        np.copyto(dst, src, casting, where)
    elif where is True:
        write_result(dst, ..., src, casting)
    else:
        mask = np.broadcast_to(where, dst.shape)
        write_result(dst, mask, load(np.broadcast_to(as_array(src), dst.shape), mask), casting)


@stands_in(np.ufunc.at)
def _at(ufunc: np.ufunc, array: Any, index: Any, /, *operands: Any) -> None:
    if ufunc is not np.add or type(array) is not np.ndarray or array.dtype.kind not in "fc":
        by_rule(np.ufunc.at, ufunc, array, index, *operands)
        return
    np.add.at(array, index, amount := as_array(*operands))
    note_write(array, index, amount, add=True)


def _sorting(method: Function, ranks: Function) -> None:
    def call(array: Any, *args: Any, **kwargs: Any) -> None:
        if not owner(array):
            method(array, *args, **kwargs)
            return
        names = parameters_of(ranks).positional[1:]
        axis = {**dict(zip(names, args, strict=False)), **kwargs}.get("axis", -1)
        store(array, ..., link(np.take_along_axis)(array, ranks(array, *args, **kwargs), axis))

    stands_in(method)(call)


_sorting(np.ndarray.sort, np.argsort)
_sorting(np.ndarray.partition, np.argpartition)


# `.flat`


def _unravelled(array: Any, index: Any) -> Any:
    every = range(array.size) if isinstance(index, int | np.integer) else np.arange(array.size)
    return np.unravel_index(every[index], array.shape)


@stands_in(np.flatiter.__getitem__)
def _flat_item(flat: Any, index: Any) -> Any:
    array = np.atleast_1d(flat.base)
    return load(array, _unravelled(array, index)) if owner(array) else flat[index]


@stands_in(np.flatiter.__setitem__)
def _set_flat_item(flat: Any, index: Any, value: Any) -> None:
    if not reached(flat.base, value):
        flat[index] = value
        return
    array = np.atleast_1d(flat.base)
    place = _unravelled(array, index)
    store(array, place, link(np.resize)(value, np.shape(place[0])) if np.ndim(value) else value)


@stands_in(np.flatiter.__next__)
def _next_flat_item(flat: Any) -> Any:
    position, item = flat.index, next(flat)
    return _flat_item(flat, position) if owner(flat.base) else item


@stands_in(*methods_of(np.flatiter, "copy __array__"))
def _flat_copy(flat: Any, *_: Any, **__: Any) -> Any:
    return link(flat.base.flatten)()


# Methods that are functions too


def _as_function(method: Function, /, array: Any, *args: Any, **kwargs: Any) -> Any:
    name = method.__name__
    function = METHODS.get(name) or getattr(np, name)
    if not reached(array, *args, *kwargs.values()):
        return method(array, *args, **kwargs)
    if name == "clip" and len(args) < 2:
        limits = [*args, *(kwargs.pop(key, None) for key in ("min", "max")[len(args) :])]
        args = tuple(limits)
    if name not in METHODS and lookup(function) is None and id(function) not in STAND_INS:
        refuse_call(method)  # Its Python source would only call the method again.
    return link(function)(array, *args, **kwargs)


for _method in numeric_methods(
    "all any argmax argmin argsort choose clip cumprod cumsum dot max mean min prod round std sum trace var"
):
    stands_in(_method)(functools.partial(_as_function, _method))
