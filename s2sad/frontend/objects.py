"""Containers and instances: subscripts, attributes and the methods of lists and dicts."""

from __future__ import annotations

import dataclasses
import inspect
import types
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend import arrays, draws, effects, lists
from s2sad.frontend.inputs import is_library
from s2sad.frontend.iteration import items_of, once
from s2sad.frontend.reader import Reader, callee, describe, is_constant
from s2sad.frontend.state import readable
from s2sad.frontend.values import Bound, Box, Outside, Ref, Rows
from s2sad.ir.graph import Value
from s2sad.ir.types import Form
from s2sad.rules import lookup

MISSING = object()


def kind_of(value: Any) -> Any:
    return (
        value.kind if isinstance(value, Box) else type(value.object if isinstance(value, Outside) else value)
    )


def _key(reader: Reader, key: Any) -> Any:
    if isinstance(key, slice):
        key = slice(*map(reader.inputs.concrete, (key.start, key.stop, key.step)))
    key = reader.inputs.concrete(key)
    if not is_constant(key):
        raise NotStatic("the index of this container is known only at run time")
    return key


def entries(reader: Reader, value: Any) -> dict[Any, Any]:
    """The items of a dict."""
    if kind_of(value) is not dict:
        raise NotStatic(f"{describe(value)} where a dict is needed")
    if isinstance(value, Outside):
        return {key: reader.inputs.item(value, key) for key in reader.inputs.keys(value)}
    return dict(reader.state.snapshot(value))


def _holds_rows(reader: Reader, whole: Any, key: Any = None) -> bool:
    """Whether `whole` is a list that is kept as an array, or has to be for `key` to index it."""
    if not isinstance(whole, Box) or whole.kind is not list:
        return False
    return isinstance(reader.state.content(whole), Rows) or isinstance(reader.inputs.concrete(key), Value)


def get_item(reader: Reader, whole: Any, key: Any) -> Any:
    if isinstance(whole, Ref):
        return arrays.subscript(reader, whole, key)
    if isinstance(whole, Value) and getattr(whole.type, "form", None) is Form.NUMPY:
        return arrays.subscript(reader, reader.call(np.asarray, whole), key)
    kind = kind_of(whole)
    if kind not in (list, dict, str) and not isinstance(whole, tuple):
        rule = lookup(getattr(kind, "__getitem__", None))
        return reader.call(
            Bound(rule.function, (whole,)) if rule else class_attribute(reader, whole, "__getitem__"), key
        )
    if kind is not dict and not isinstance(key, slice):
        if isinstance(whole, Outside) and (table := reader.inputs.table(whole)) and isinstance(key, Value):
            return arrays.subscript(reader, table, key)
        if _holds_rows(reader, whole, key):
            return lists.get(reader, whole.cell, key)
        if isinstance(reader.inputs.concrete(key), Value):
            return lists.look_up(reader, items_of(reader, whole), key)
    key = _key(reader, key)
    try:
        if isinstance(whole, Outside) and not isinstance(key, slice):
            return reader.inputs.item(whole, key)
        content = (
            entries(reader, whole) if kind is dict else whole if kind is str else items_of(reader, whole)
        )
        part = readable(content[key])
    except (LookupError, TypeError) as error:
        raise NotStatic(f"{type(error).__name__}: {error}") from None
    return reader.state.box(list, part) if kind is list and isinstance(key, slice) else part


def set_item(reader: Reader, whole: Any, key: Any, value: Any) -> None:
    if isinstance(whole, Ref):
        return arrays.store(reader, whole, key, value)
    if _holds_rows(reader, whole, key):
        return lists.put(reader, whole.cell, key, value)
    key = _key(reader, key)
    reader.call(
        Method(whole, "__setitem__"), key, items_of(reader, value) if isinstance(key, slice) else value
    )


def plain(reader: Reader, thing: Any) -> Any:
    """The abstract value of a member of a library, which needs no guard."""
    if isinstance(thing, tuple):
        return tuple(plain(reader, item) for item in thing)
    if isinstance(thing, (np.ndarray, list, dict, set)):
        return reader.inputs.load(thing, reader.inputs.constant(thing), "table")
    return thing


def require_member(reader: Reader, kind: type, name: str) -> Any:
    """What a class has under `name`, if anything. The guard checks that it stays."""
    member = getattr(kind, name, None)
    owner, known = reader.inputs.constant(kind), reader.inputs.constant(member)
    reader.inputs.require(f"getattr({owner}, {name!r}, None) is {known}")
    return member


def class_attribute(reader: Reader, instance: Any, name: str, default: Any = None) -> Any:
    """What the class of `instance` gives for `name`: a bound method, a property's value or a constant."""
    kind = kind_of(instance)
    found = next((vars(base)[name] for base in kind.__mro__ if name in vars(base)), MISSING)
    if is_library(kind) and isinstance(found, types.FunctionType) and lookup(found):
        return Bound(found, (instance,))
    if (
        found is MISSING
        or is_library(kind)
        or kind.__getattribute__ not in (object.__getattribute__, tuple.__getattribute__)
    ):
        if found is MISSING and default is MISSING:
            reader.inputs.require(f"not hasattr({reader.inputs.constant(kind)}, {name!r})")
            return MISSING
        raise NotStatic(f"the attribute {name} of {describe(instance)}")
    expression = f"{reader.inputs.constant(kind)}.{name}"
    if isinstance(found, property):
        return reader.call(reader.inputs.load(found.fget, f"{expression}.fget", name), instance)
    if hasattr(found, "__get__") and not isinstance(found, (types.FunctionType, staticmethod, classmethod)):
        raise NotStatic(f"the descriptor {name}")
    loaded = reader.inputs.load(getattr(kind, name), expression, name)
    return Bound(loaded, (instance,)) if isinstance(found, types.FunctionType) else loaded


def get_attribute(reader: Reader, whole: Any, name: str) -> Any:
    kind = kind_of(whole)
    if isinstance(whole, (Ref, Value)):
        return arrays.attribute(reader, whole, name)
    if kind in (np.random.Generator, draws.Draws):
        return draws.method_of(reader, whole, name)
    if kind in (list, dict, tuple):
        return Method(whole, name)
    if isinstance(whole, str) and name == "format":
        return Bound(effects.formatted, (whole,))
    if (whole is np.add or whole is np.subtract) and name == "at":
        return Bound(arrays.add_at, (whole is np.subtract,))
    if isinstance(whole, tuple) and name in getattr(kind, "_fields", ()):
        return readable(whole[kind._fields.index(name)])
    declared = inspect.getattr_static(kind, name, None)
    if isinstance(whole, Box) and name in reader.state.content(whole) and not isinstance(declared, property):
        return readable(reader.state.content(whole)[name])
    if isinstance(whole, Outside) and not isinstance(declared, property) and _is_stored(whole.object, name):
        return reader.inputs.attribute(whole, name)
    if isinstance(whole, Outside) and hasattr(whole.object, "__dict__"):
        reader.inputs.require(f"{name!r} not in {whole.variable}.__dict__")
    if isinstance(whole, (Box, Outside, tuple)):
        return class_attribute(reader, whole, name)
    if not is_constant(whole) or not hasattr(whole, name):
        raise NotStatic(f"the attribute {name} of {describe(whole)}")
    if isinstance(whole, type) and not is_library(whole):
        return reader.inputs.load(getattr(whole, name), f"{reader.inputs.constant(whole)}.{name}", name)
    return plain(reader, getattr(whole, name))


def _is_stored(thing: Any, name: str) -> bool:
    """Whether reading the attribute runs no code."""
    if kind_of(thing).__getattribute__ not in (
        object.__getattribute__,
        types.ModuleType.__getattribute__,
        types.SimpleNamespace.__getattribute__,
    ):
        return False
    declared = inspect.getattr_static(type(thing), name, None)
    if isinstance(declared, types.MemberDescriptorType):
        return hasattr(thing, name)
    return name in getattr(thing, "__dict__", ()) and not inspect.isdatadescriptor(declared)


def is_stored_as_given(kind: type, name: str) -> bool:
    """Whether no descriptor of the user's takes over a write to the attribute."""
    declared = inspect.getattr_static(kind, name, None)
    return isinstance(declared, types.MemberDescriptorType) or not inspect.isdatadescriptor(declared)


def set_attribute(reader: Reader, whole: Any, name: str, value: Any) -> None:
    kind = kind_of(whole)
    if (
        not isinstance(whole, Box)
        or kind in (list, dict)
        or kind.__setattr__ is not object.__setattr__
        or not is_stored_as_given(kind, name)
    ):
        raise NotStatic(f"a write to an attribute of {describe(whole)}")
    require_member(reader, kind, "__setattr__")
    require_member(reader, kind, name)
    reader.state.write(whole.cell, reader.state.content(whole) | {name: value})


@dataclasses.dataclass(frozen=True, eq=False)
class Method:
    """A method of a list, a tuple or a dict."""

    owner: Any
    name: str


_READING = {"copy", "get", "keys", "values", "items"}
_WRITING = {"append", "extend", "insert", "pop", "reverse", "clear", "update", "setdefault", "__setitem__"}


@callee(Method)
def _call_method(reader: Reader, method: Method, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Run the method on a real container of abstract values."""
    owner, name, kind = method.owner, method.name, kind_of(method.owner)
    if name == "append" and len(args) == 1 and _holds_rows(reader, owner):
        return lists.append(reader, owner.cell, args[0])
    writes = name in _WRITING and isinstance(owner, Box)
    if kind not in (list, dict) or not (writes or name in _READING):
        raise NotStatic(f"the method {name} of {describe(owner)} that was made outside")
    earlier = len(reader.state.snapshots)
    content: Any = entries(reader, owner) if kind is dict else list(items_of(reader, owner))
    if name not in ("keys", "values", "items"):
        del reader.state.snapshots[earlier:]
    if name in ("extend", "update"):
        args = tuple(items_of(reader, arg) if kind is list else entries(reader, arg) for arg in args)
    elif name != "append" and args:
        args = (_key(reader, args[0]), *args[1:])
    try:
        result = readable(getattr(content, name)(*args, **kwargs))
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise NotStatic(f"{type(error).__name__}: {error}") from None
    if writes:
        reader.state.write(owner.cell, content if kind is dict else tuple(content))
    if name in ("keys", "values", "items"):
        return once(reader, tuple(result))
    return reader.state.box(kind, result) if name == "copy" else result
