"""Reading, writing and building arrays, of which all other movement of entries is made."""

from __future__ import annotations

import operator
from typing import Any, NoReturn

import numpy as np

from s2sad.activity.hooks import HOOKS, methods_of
from s2sad.activity.layout import Array, root_of
from s2sad.activity.levels import (
    NUMBERS,
    is_complex,
    is_inexact,
    note_read,
    note_write,
    owner,
    same_number,
    state,
    through,
)
from s2sad.activity.origins import Origin, name_of, origin_of_class
from s2sad.activity.reach import is_active
from s2sad.activity.refusals import refuse
from s2sad.dynamic.native import call_native, check_text

_NUMERIC_CLASSES = {base for kind in (*NUMBERS, np.ndarray) for base in kind.__mro__} - {object}


def numeric_methods(names: str) -> list[Any]:
    """The methods with these names, of arrays and of every class of plain numbers."""
    return [method for kind in _NUMERIC_CLASSES for method in methods_of(kind, names)]


def is_plain(value: Any) -> bool:
    """Whether `value` is a number or an array that a kernel can take."""
    return type(value) in NUMBERS or (type(value) is np.ndarray and value.dtype.kind in "biufc")


def is_foreign(value: Any) -> bool:
    """Whether `value` is a container of numbers whose arithmetic is not that of a plain array."""
    if isinstance(value, np.ndarray):
        return type(value) not in (np.ndarray, np.memmap)
    if hasattr(kind := type(value), "__array_function__"):
        return True
    return hasattr(kind, "__array_ufunc__") and origin_of_class(kind) is Origin.CLOSED


def refuse_foreign(value: Any) -> NoReturn:
    refuse(
        f"An active value meets a {name_of(type(value))}, whose arithmetic is not that of a plain array.",
        "Convert it with np.asarray (or .to_numpy(), .filled()) before it meets an active value.",
    )


def load(array: Array, index: Any) -> Any:
    """`array[index]`."""
    value = np.ndarray.__getitem__(array, index)
    if not isinstance(value, np.ndarray) or value.base is None or root_of(value) is not root_of(array):
        note_read(array, index, value)
    return value


def store(array: Array, index: Any, value: Any) -> None:
    """`array[index] = value`."""
    if state.level is not None and array.dtype.hasobject and is_active(value):
        value = _objects(array, index, value)
    elif state.level is not None and not is_plain(value) and not array.dtype.hasobject:
        value = as_array(value, array.dtype)
    np.ndarray.__setitem__(array, index, value)
    if array.dtype.kind in "fc":
        if type(array) is not np.ndarray and is_foreign(array) and owner(value):
            refuse_foreign(array)
        note_write(array, index, value)
    elif array.dtype.kind not in "biuO" and owner(value):
        _refuse_dtype(array.dtype)


def _objects(array: Array, index: Any, value: Any) -> Any:
    """`value` in a form that NumPy stores in an array of objects without making new numbers."""
    if array.dtype.kind != "O":
        _refuse_dtype(array.dtype)
    one = not isinstance(np.broadcast_to(False, array.shape)[index], np.ndarray)
    return value if one else as_array(value, array.dtype)


def _refuse_dtype(dtype: np.dtype[Any]) -> NoReturn:
    refuse(f"An active value is put in an array of dtype {dtype}.", "Keep it in an array of floats.")


def as_array(source: Any, dtype: Any = None) -> Array:
    """`np.asarray(source, dtype)`."""
    array: Array = converted(np.asarray, source, dtype)
    return array


def converted(function: Any, source: Any, /, *args: Any, **kwargs: Any) -> Any:
    """Call a function, such as `np.array`, that gives the entries of `source` in the same places."""
    if not is_active(source):
        result = function(source, *args, **kwargs)
        check_text((source,), result)
        return result
    source = _nested(source)
    result = function(source, *args, **kwargs)
    if isinstance(source, np.ndarray) and root_of(result) is root_of(source):
        return result
    target = result
    while target.ndim > 0 and len(target) == 1 and target.ndim > _depth(source):
        target = target[0, ...]  # an axis that `ndmin` added
    if result.dtype.kind in "fc":
        _fill(target, (), source)
    elif result.dtype.kind == "O":
        for place in np.ndindex(target.shape):
            target[place] = _entry(source, place)
    elif result.dtype.kind not in "biu":
        _refuse_dtype(result.dtype)
    return result


def _nested(source: Any) -> Any:
    """`source` as nested lists of numbers, arrays and objects, with the user's methods called once."""
    kind = type(source)
    if kind in NUMBERS or kind is np.ndarray:
        return source
    if kind is list or kind is tuple:
        return source if NUMBERS.issuperset(map(type, source)) else kind(map(_nested, source))
    if is_foreign(source):
        return refuse_foreign(source) if is_active(source) else source
    if hasattr(kind, "__array__"):
        return through(source.__array__)()
    if hasattr(kind, "__getitem__") and _has_length(source) and not isinstance(source, dict | str | bytes):
        return [_nested(item) for item in HOOKS.iterate(source)]
    if hasattr(source, "__array_interface__"):
        return call_native(np.asarray, source)
    return source


def _has_length(source: Any) -> bool:
    """NumPy takes for one object what refuses to tell its length, as a sparse matrix does."""
    try:
        return len(source) >= 0
    except TypeError:
        return False


def _depth(source: Any) -> int:
    if type(source) in (list, tuple):
        return 1 + (_depth(source[0]) if source else 0)
    return getattr(source, "ndim", 0)


def _entry(source: Any, place: tuple[int, ...]) -> Any:
    for index in place:
        source = through(operator.getitem)(source, index)
    return load(source, ()) if type(source) is np.ndarray and not source.ndim else source


def _fill(target: Array, place: tuple[int, ...], source: Any) -> None:
    """Note the writes that made `target[place]` from `source`."""
    if isinstance(source, np.ndarray) and source.dtype.hasobject:
        source = source.tolist()
    if type(source) in (list, tuple):
        for index, item in enumerate(source):
            _fill(target, (*place, index), item)
    elif owner(source):
        note_write(target, place or ..., source)
    elif not is_plain(source) and is_active(source):
        note_write(target, place or ..., through(complex if target.dtype.kind == "c" else float)(source))


def as_scalar(result: Any, source: Any) -> Any:
    """Give `result`, which NumPy or Python made of the one number in `source`, its derivatives."""
    if result is source or not is_inexact(result) or not owner(source):
        return result
    if isinstance(source, np.ndarray) or is_complex(result) != is_complex(source):
        source = load(as_array(source, type(result)), (0,) * np.ndim(source))
    return same_number(result, source)
