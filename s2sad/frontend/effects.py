"""Printing, raising and asserting, which stand in the graph as written."""

from __future__ import annotations

import builtins
from typing import Any

import gast

from s2sad.errors import NotStatic
from s2sad.frontend.reader import Reader, builtin, is_constant, syntax
from s2sad.frontend.regions import branch, condition
from s2sad.frontend.values import Box, Diverges, Ref, Rows, Text
from s2sad.ir.builder import add_op
from s2sad.ir.control import STATEMENT
from s2sad.ir.graph import Value
from s2sad.ir.types import Form
from s2sad.rules.constants import spell_call

_CONVERSIONS = {-1: "", ord("r"): "!r", ord("s"): "!s", ord("a"): "!a"}


@syntax(gast.JoinedStr)
def _formatted(reader: Reader, node: Any) -> str | Text:
    template, values = "", []
    for part in node.values:
        if isinstance(part, gast.Constant):
            template += part.value.replace("{", "{{").replace("}", "}}")
            continue
        values.append(reader.read(part.value))
        specification = reader.read(part.format_spec) if part.format_spec else ""
        if not isinstance(specification, str) or set("{}") & set(specification):
            raise NotStatic("a format that is known only at run time")
        template += f"{{{_CONVERSIONS[part.conversion]}{':' * bool(specification)}{specification}}}"
    return formatted(reader, template, *values)


def _shown(reader: Reader, values: tuple[Any, ...]) -> Any:
    if any(isinstance(value, Box) and isinstance(reader.state.content(value), Rows) for value in values):
        raise NotStatic("the text of a list that grows at run time")
    return reader.lowered(values)


def formatted(reader: Reader, template: str, *values: Any) -> str | Text:
    """Stands for `str.format`."""
    if is_constant(values):
        return str(reader.call(template.format, *values))
    return Text(template, _shown(reader, values))


builtin(formatted)(formatted)


def _statement(reader: Reader, head: str, args: Any, kwargs: dict[str, Any]) -> None:
    operands: list[Value] = []
    parts = []
    for prefix, item in (*(("", arg) for arg in args), *((f"{key}=", v) for key, v in kwargs.items())):
        if isinstance(item, Text):
            parts.append(prefix + spell_call(f"{item.template!r}.format", item.values, {}, operands))
        else:
            parts.append(prefix + spell_call("", _shown(reader, (item,)), {}, operands)[1:-1])
    raises = head.startswith("raise")
    if not raises and any(getattr(value.type, "form", None) is Form.SCALAR for value in operands):
        raise NotStatic("a number is printed that may be an int or a float")
    add_op(STATEMENT, operands, source=f"{head}({', '.join(parts)})", raises=raises)


@builtin(print)
def _print(reader: Reader, *args: Any, **kwargs: Any) -> None:
    _statement(reader, "print", args, kwargs)


def _throw(reader: Reader, kind: Any, *args: Any) -> None:
    if not isinstance(kind, type) or not issubclass(kind, Exception):
        raise NotStatic("this form of `raise`")
    if getattr(builtins, kind.__name__, None) is not kind:
        if reader.inputs.classes.setdefault(kind.__name__, kind) is not kind:
            raise NotStatic(f"two exceptions are called {kind.__name__}")
        if any(isinstance(arg, Ref) or (isinstance(arg, Value) and arg.number.kind in "fc") for arg in args):
            raise NotStatic("an exception of the user's that holds numbers")
    _statement(reader, f"raise {kind.__name__}", args, {})
    raise Diverges


def check(reader: Reader, holds: bool | Value, kind: type, message: str) -> None:
    """Raise at run time unless `holds`."""
    branch(reader, holds, lambda: None, lambda: _throw(reader, kind, message))


@syntax(gast.Raise)
def _raise(reader: Reader, node: Any) -> None:
    call = node.exc if isinstance(node.exc, gast.Call) else gast.Call(node.exc, [], [])
    if node.exc is None or node.cause or call.keywords:
        raise NotStatic("this form of `raise`")
    _throw(reader, reader.read(call.func), *map(reader.read, call.args))


@syntax(gast.Assert)
def _assert(reader: Reader, node: Any) -> None:
    def fail() -> None:
        _throw(reader, AssertionError, *([reader.read(node.msg)] if node.msg else []))

    if __debug__:
        branch(reader, condition(reader, node.test), lambda: None, fail)
