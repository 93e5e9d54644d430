"""Attributes, and the statements that call an object's methods by themselves: `with` and `match`."""

from __future__ import annotations

import types
import weakref
from typing import Any

import numpy as np

from s2sad.activity.hooks import hook, methods_of, stands_in, transparent
from s2sad.activity.levels import NUMBERS, owner, state
from s2sad.activity.reach import behind, is_active, objects_within
from s2sad.activity.refusals import STOP_GRADIENT, refuse
from s2sad.dynamic.items import unpack
from s2sad.dynamic.linking import bound, construct, link, special
from s2sad.dynamic.memory import as_array, as_scalar, store
from s2sad.dynamic.native import call_native

_PLAIN = frozenset({types.ModuleType, list, dict, tuple, str, int, bool, np.ufunc, types.SimpleNamespace})
_RAW_MEMORY = frozenset({"data", "ctypes", "__array_interface__", "__array_struct__"})
_PARTS = frozenset({"real", "imag", "T", "flat"})


@hook
def get_attribute(instance: Any, name: str) -> Any:
    kind = type(instance)
    if kind in _PLAIN or state.level is None:
        return getattr(instance, name)
    if kind is np.ndarray or kind in NUMBERS:
        if name in _RAW_MEMORY and owner(instance):
            refuse(f"`.{name}` gives away the memory of an active array.", STOP_GRADIENT)
        if kind is not np.ndarray and name in _PARTS and owner(instance):
            value, part = getattr(instance, name), getattr(as_array(instance), name)
            return part if name == "flat" else as_scalar(value, part)
        return getattr(instance, name)
    if kind is super:
        return _inherited(instance, name)
    if kind in weakref.ProxyTypes and (referent := behind(instance)) is not None:
        return get_attribute(referent, name)
    method, fallback = kind.__getattribute__, getattr(kind, "__getattr__", None)
    fallback = fallback and special(kind, "__getattr__")
    try:
        if type(method) is types.FunctionType:
            return link(method)(instance, name)
        return _look_up(instance, name, getattr if fallback is None else method)
    except AttributeError:
        if fallback is None:
            raise
    return bound(fallback, instance)(name)


def _computes(descriptor: Any, name: str = "__get__") -> bool:
    """Whether reading (or setting) an attribute through `descriptor` runs Python code."""
    if type(descriptor) is types.FunctionType or descriptor is None:
        return False
    return isinstance(descriptor, property) or type(special(type(descriptor), name)) is types.FunctionType


def _get(descriptor: Any, instance: Any, kind: type) -> Any:
    if type(descriptor) is property and instance is not None and descriptor.fget is not None:
        return link(descriptor.fget)(instance)
    return bound(special(type(descriptor), "__get__"), descriptor)(instance, kind)


@stands_in(object.__getattribute__)
def _look_up(instance: Any, name: str, native: Any = object.__getattribute__) -> Any:
    descriptor = special(type(instance), name)
    if _computes(descriptor):
        if hasattr(type(descriptor), "__set__") or name not in _own(instance):
            return _get(descriptor, instance, type(instance))
    elif isinstance(instance, type) and _computes(descriptor := special(instance, name)):
        return _get(descriptor, None, instance)
    return native(instance, name)


def _own(instance: Any) -> Any:
    try:
        return object.__getattribute__(instance, "__dict__")
    except AttributeError:
        return ()


def _inherited(proxy: Any, name: str) -> Any:
    instance, kind = proxy.__self__, proxy.__self_class__
    bases = kind.__mro__[kind.__mro__.index(proxy.__thisclass__) + 1 :] if kind else ()
    descriptor = next((vars(base)[name] for base in bases if name in vars(base)), None)
    if _computes(descriptor):
        return _get(descriptor, None if instance is kind else instance, kind)
    return getattr(proxy, name)


@stands_in(property.__get__)
def _get_property(descriptor: Any, instance: Any, kind: Any = None) -> Any:
    if instance is None or descriptor.fget is None:
        return property.__get__(descriptor, instance, kind)
    return link(descriptor.fget)(instance)


@stands_in(property.__set__)
def _set_property(descriptor: Any, instance: Any, value: Any) -> None:
    if descriptor.fset is None:
        property.__set__(descriptor, instance, value)
    link(descriptor.fset)(instance, value)


@stands_in(property.__delete__)
def _delete_property(descriptor: Any, instance: Any) -> None:
    if descriptor.fdel is None:
        property.__delete__(descriptor, instance)
    link(descriptor.fdel)(instance)


@hook
@stands_in(setattr)
def set_attribute(instance: Any, name: str, value: Any) -> None:
    if type(instance) in weakref.ProxyTypes and behind(instance) is not None:
        instance = behind(instance)
    method = type(instance).__setattr__
    if type(method) is types.FunctionType:
        link(method)(instance, name, value)
    else:
        _assign(instance, name, value, setattr)


@stands_in(object.__setattr__)
def _assign(instance: Any, name: str, value: Any, native: Any = object.__setattr__) -> None:
    descriptor = special(type(instance), name)
    if _computes(descriptor, "__set__"):
        bound(special(type(descriptor), "__set__"), descriptor)(instance, value)
    elif isinstance(instance, np.ndarray) and name in ("real", "imag"):
        store(getattr(instance, name), ..., value)
    elif isinstance(instance, np.ndarray) and name == "flat":
        link(np.put)(instance, np.arange(instance.size), value)
    elif isinstance(instance, np.ndarray) and name in ("dtype", "data"):
        call_native(native, instance, name, value)
    elif _converts(descriptor) and is_active(value):
        refuse(f"An active value is stored in `{name}`, a field of a class written in C.", STOP_GRADIENT)
    else:
        native(instance, name, value)


def _converts(descriptor: Any) -> bool:
    """Whether `descriptor` is a field of an extension class, which may keep a number in C."""
    if descriptor is None or not hasattr(type(descriptor), "__set__"):
        return False
    if type(descriptor) is types.MemberDescriptorType and "__slots__" in vars(descriptor.__objclass__):
        return False
    home = getattr(descriptor, "__objclass__", type(descriptor)).__module__
    return home not in ("builtins", "collections") and getattr(descriptor, "__name__", "") != "__dict__"


@stands_in(delattr)
def _delete_attribute(instance: Any, name: str) -> None:
    bound(special(type(instance), "__delattr__"), instance)(name)


@stands_in(object.__delattr__)
def _remove(instance: Any, name: str) -> None:
    descriptor = special(type(instance), name)
    if _computes(descriptor, "__delete__"):
        bound(special(type(descriptor), "__delete__"), descriptor)(instance)
    else:
        object.__delattr__(instance, name)


@stands_in(getattr)
def _getattr(instance: Any, name: str, *default: Any) -> Any:
    try:
        return get_attribute(instance, name)
    except AttributeError:
        if not default:
            raise
    return default[0]


@stands_in(hasattr)
def _hasattr(instance: Any, name: str) -> bool:
    if type(instance) is np.ndarray or type(instance) in NUMBERS:
        return hasattr(instance, name)
    return _getattr(instance, name, _getattr) is not _getattr


@hook
class Attributes:
    """Stands for an object as the target of an assignment or deletion, with names as subscripts."""

    __slots__ = ("instance",)

    def __init__(self, instance: Any) -> None:
        self.instance = instance

    def __getitem__(self, name: str) -> Any:
        return get_attribute(self.instance, name)

    def __setitem__(self, name: str, value: Any) -> None:
        set_attribute(self.instance, name, value)

    def __delitem__(self, name: str) -> None:
        _delete_attribute(self.instance, name)


stands_in(vars(type)["__call__"])(construct)
transparent(
    *methods_of(object, "__new__ __init__ __eq__ __ne__ __hash__ __dir__ __sizeof__ __getstate__"),
    *methods_of(object, "__init_subclass__ __subclasshook__"),
    *methods_of(type, "__new__ __init__ __setattr__ __delattr__ __instancecheck__ __subclasscheck__ mro"),
    *methods_of(property, "__init__ __new__ getter setter deleter"),
    *methods_of(types.FunctionType, "__get__"),
    *methods_of(types.MemberDescriptorType, "__get__ __set__"),
    *methods_of(types.ModuleType, "__delattr__"),
)


@hook
class manager:
    """A context manager whose methods are linked."""

    def __init__(self, context: Any, shape: Any) -> None:
        methods = [special(type(context), name) for name in ("__enter__", "__exit__")]
        if None in methods:
            raise TypeError(
                f"{type(context).__name__!r} object does not support the context manager protocol"
            )
        self._enter, self._exit = (
            bound(method, context) if type(method) is types.FunctionType else method.__get__(context)
            for method in methods
        )
        self._shape = shape

    def __enter__(self) -> Any:
        return unpack(self._enter(), self._shape)

    def __exit__(self, *details: Any) -> Any:
        return self._exit(*details)


@hook
def subject(value: Any, reads: tuple[str, ...]) -> Any:
    """The subject of a `match`. Patterns read natively, so they may not compute on active values."""
    for item in objects_within([value]) if is_active(value) else ():
        kind = type(item)
        names = [*reads, *getattr(kind, "__match_args__", ())] if "__match_args__" in reads else reads
        for name in names:
            found = special(kind, name)
            computed = kind in NUMBERS and name in _PARTS
            if name == "__getitem__":
                computed = type(found) is types.FunctionType and bool(kind.__flags__ & _MATCHED_BY_ITEMS)
            if (computed or _computes(found)) and is_active(item):
                refuse(
                    f"A pattern of this `match` would run `{kind.__name__}.{name}` on active values.",
                    "Read the value before the `match`, and match on that.",
                )
    return value


_MATCHED_BY_ITEMS = 1 << 5 | 1 << 6
"""The flags of the classes that sequence and mapping patterns accept."""
