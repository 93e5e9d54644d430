"""Variables, and the statements that bind them."""

from __future__ import annotations

import builtins
import operator
import sys
from typing import Any

import gast

from s2sad.errors import NotStatic
from s2sad.frontend import arrays, objects
from s2sad.frontend.effects import check
from s2sad.frontend.inputs import is_library
from s2sad.frontend.iteration import items_of
from s2sad.frontend.reader import Reader, syntax
from s2sad.frontend.state import readable
from s2sad.frontend.values import UNBOUND, Box, Maybe, Outside, Ref
from s2sad.ir.graph import Value

OPERATORS = {
    gast.Add: operator.add,
    gast.Sub: operator.sub,
    gast.Mult: operator.mul,
    gast.Div: operator.truediv,
    gast.FloorDiv: operator.floordiv,
    gast.Mod: operator.mod,
    gast.Pow: operator.pow,
    gast.MatMult: operator.matmul,
    gast.BitAnd: operator.and_,
    gast.BitOr: operator.or_,
    gast.BitXor: operator.xor,
    gast.LShift: operator.lshift,
    gast.RShift: operator.rshift,
}


@syntax(gast.Name)
def _name(reader: Reader, node: Any) -> Any:
    owner = reader.frame.owner(node.id)
    if owner is None:
        return _outer(reader, node.id)
    value = reader.state.get((owner, node.id))
    if isinstance(value, Maybe):
        check(reader, value.bound, UnboundLocalError, f"{node.id} has no value here")
        reader.state.set((owner, node.id), value.value)
        value = value.value
    return readable(value)


def _outer(reader: Reader, name: str) -> Any:
    """A closure variable, a global or a builtin."""
    outside = reader.frame.function
    function = outside.object if isinstance(outside, Outside) else outside
    try:
        if name in function.__code__.co_freevars:
            position = function.__code__.co_freevars.index(name)
            thing, access = (
                function.__closure__[position].cell_contents,
                f"__closure__[{position}].cell_contents",
            )
        elif name in function.__globals__:
            thing, access = function.__globals__[name], f"__globals__[{name!r}]"
        else:
            thing, access = getattr(builtins, name), ""
    except (AttributeError, ValueError):
        raise NotStatic(f"{name} is not defined") from None
    if not isinstance(outside, Outside):
        return objects.plain(reader, thing)
    if not access:
        reader.inputs.require(f"{name!r} not in {outside.variable}.__globals__")
        return thing
    expression = f"{outside.variable}.{access}"
    if name == function.__name__ and getattr(type(thing), "_decorates", lambda *_: False)(thing, function):
        reader.inputs.require(f"{expression} is {reader.inputs.constant(thing)}")
        return outside
    return reader.inputs.load(thing, expression, name)


def bind(reader: Reader, name: str, value: Any, pinned: bool = True) -> None:
    owner = reader.frame.owner(name)
    if owner is None:
        raise NotStatic(f"a write to {name}, which belongs to a function outside")
    reader.state.set((owner, name), value)
    if isinstance(value, Ref):
        number = value.seen[1] if value.seen else reader.state.get(value.cell)
    else:
        number = value
    if isinstance(value, Box) and pinned and not reader.in_library:
        value.cell.name = value.cell.name or name
    if isinstance(number, Value) and name.isidentifier() and name != "_":
        number.named(name, pinned and not reader.in_library)
        if isinstance(value, Ref) and not value.path and pinned and not reader.in_library:
            value.cell.name = value.cell.name or name


def assign(reader: Reader, target: Any, value: Any) -> None:
    if isinstance(target, gast.Name):
        bind(reader, target.id, value)
    elif isinstance(target, gast.Subscript):
        objects.set_item(reader, reader.read(target.value), reader.read(target.slice), value)
    elif isinstance(target, gast.Attribute):
        objects.set_attribute(reader, reader.read(target.value), target.attr, value)
    else:
        for part, item in zip(target.elts, _unpacked(reader, target.elts, value), strict=True):
            assign(reader, part.value if isinstance(part, gast.Starred) else part, item)


def _unpacked(reader: Reader, targets: list[Any], value: Any) -> list[Any]:
    count = len(targets)
    star = next((k for k, target in enumerate(targets) if isinstance(target, gast.Starred)), None)
    if star is None and (isinstance(value, Ref) or isinstance(value, Value) and not value.rank == 0):
        fits = reader.call(operator.eq, reader.call(len, value), count)
        check(reader, fits, ValueError, f"expected {count} values to unpack")
        return [objects.get_item(reader, value, k) for k in range(count)]
    items = list(items_of(reader, value))
    if star is not None and len(items) >= count - 1:
        rest = slice(star, len(items) - (count - 1 - star))
        items[rest] = [reader.state.box(list, items[rest])]
    if len(items) != count:
        raise NotStatic(f"{len(items)} values are unpacked into {count}")
    return items


@syntax(gast.Assign)
def _assign(reader: Reader, node: Any) -> None:
    value = reader.read(node.value)
    for target in node.targets:
        assign(reader, target, value)


@syntax(gast.AnnAssign, gast.NamedExpr)
def _assign_one(reader: Reader, node: Any) -> Any:
    value = node.value and reader.read(node.value)
    if node.value:
        assign(reader, node.target, value)
    return value


def _updated(reader: Reader, function: Any, old: Any, other: Any) -> Any:
    if isinstance(old, Ref):
        return arrays.in_place(reader, function, old, other)
    if objects.kind_of(old) is list and function is operator.add:
        reader.call(objects.Method(old, "extend"), other)
        return old
    if isinstance(old, (Box, Outside)):
        special = objects.class_attribute(
            reader, old, f"__i{function.__name__.strip('_')}__", objects.MISSING
        )
        if special is not objects.MISSING:
            return reader.call(special, other)
    return reader.call(function, old, other)


@syntax(gast.AugAssign)
def _augmented(reader: Reader, node: Any) -> None:
    target, function = node.target, OPERATORS[type(node.op)]
    if isinstance(target, gast.Name):
        old = _name(reader, target)
        return bind(reader, target.id, _updated(reader, function, old, reader.read(node.value)))
    whole = reader.read(target.value)
    if isinstance(target, gast.Attribute):
        old = objects.get_attribute(reader, whole, target.attr)
        return objects.set_attribute(
            reader, whole, target.attr, _updated(reader, function, old, reader.read(node.value))
        )
    key = reader.read(target.slice)
    before = reader.state.content(whole) if isinstance(whole, Ref) else None
    old, other = objects.get_item(reader, whole, key), reader.read(node.value)
    if isinstance(whole, Ref) and reader.state.content(whole) is before:
        if not arrays.add_to_part(reader, function, whole, key, other):
            arrays.store(reader, whole, key, reader.call(function, old, other))
    else:
        objects.set_item(reader, whole, key, _updated(reader, function, old, other))


@syntax(gast.Delete)
def _delete(reader: Reader, node: Any) -> None:
    for target in node.targets:
        if not isinstance(target, gast.Name):
            raise NotStatic("`del` of an item")
        _name(reader, target)
        bind(reader, target.id, UNBOUND)


@syntax(gast.Import, gast.ImportFrom)
def _import(reader: Reader, node: Any) -> None:
    """Only libraries that are loaded already: an import could have any effect."""
    origin = getattr(node, "module", None)
    for alias in node.names:
        module = sys.modules.get(origin or alias.name)
        if module is None or not is_library(module) or (origin and node.level):
            raise NotStatic("a local import")
        if origin:
            bind(reader, alias.asname or alias.name, objects.get_attribute(reader, module, alias.name))
        else:
            top = alias.name.partition(".")[0]
            bind(reader, alias.asname or top, module if alias.asname else sys.modules[top])


@syntax(gast.Pass, gast.Nonlocal)
def _nothing(reader: Reader, node: Any) -> None:
    return None


@syntax(gast.Expr)
def _expression(reader: Reader, node: Any) -> None:
    reader.read(node.value)
