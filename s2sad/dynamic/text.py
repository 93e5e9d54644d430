"""Text made from values. It may show an active value, whose digits are then remembered (see `native`)."""

from __future__ import annotations

import json
import pprint
import sys
from typing import Any

import numpy as np

from s2sad.activity.hooks import Function, hook, methods_of, stands_in
from s2sad.activity.reach import is_active
from s2sad.dynamic.linking import bound, special
from s2sad.dynamic.memory import numeric_methods
from s2sad.dynamic.native import note_text
from s2sad.dynamic.operators import is_users


def _shown(native: Function, value: Any, *args: Any) -> Any:
    """`str`, `repr` or `format`, by the user's method if there is one."""
    names = ["__format__", "__str__", "__repr__"][(format, str, repr).index(native) :]
    for name in names:
        method = special(type(value), name)
        if is_users(method):
            return bound(method, value)(*(args if name == "__format__" else ()))
        if method is not vars(object)[name] or any(args):
            break
    return native(value, *args)


@stands_in(str)
def _str(*args: Any, **kwargs: Any) -> Any:
    return note_text(_shown(str, *args), *args) if len(args) == 1 and not kwargs else str(*args, **kwargs)


@stands_in(repr)
def _repr(value: Any) -> Any:
    return note_text(_shown(repr, value), value)


@stands_in(format)
def _format(value: Any, spec: str = "") -> Any:
    return note_text(_shown(format, value, spec), value)


@hook
def format_field(value: Any, conversion: int, spec: str) -> Any:
    """One field of an f-string."""
    if conversion != -1:
        value = {"s": _str, "r": _repr, "a": _noting(ascii)}[chr(conversion)](value)
    return _format(value, spec)


@stands_in(print)
def _print(*values: Any, file: Any = None, **options: Any) -> None:
    texts = [_shown(str, value) for value in values]
    if file is not None and file is not sys.stdout and file is not sys.stderr:
        note_text(" ".join(texts), values)
    print(*texts, file=file, **options)


def _noting(function: Any) -> Function:
    return lambda *args, **kwargs: note_text(function(*args, **kwargs), args, kwargs)


_CLASSES = object, list, tuple, dict, BaseException
for _function in (
    *(ascii, str.format, str.format_map, str.__mod__, json.dumps, pprint.pformat),
    *(np.array2string, np.array_str, np.array_repr, np.format_float_positional, np.format_float_scientific),
    *numeric_methods("__repr__ __str__ __format__"),
    *(method for kind in _CLASSES for method in methods_of(kind, "__repr__ __str__ __format__")),
):
    stands_in(_function)(_noting(_function))


def _writing(function: Function, position: int) -> None:
    """A function that only writes its argument out. Reading exactly those numbers back is refused."""

    def call(*args: Any, **kwargs: Any) -> Any:
        if is_active(data := [*args[position : position + 1], *kwargs.values()]):
            note_text(
                repr([np.asarray(each).tolist() if isinstance(each, np.ndarray) else each for each in data]),
                data,
            )
        return function(*args, **kwargs)

    stands_in(function)(call)


for _function, _position in ((pprint.pprint, 0), (pprint.pp, 0), (json.dump, 0), (np.save, 1)):
    _writing(_function, _position)
