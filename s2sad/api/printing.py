"""Derivatives as the text of modules."""

from __future__ import annotations

import sys
import textwrap
from typing import Any

import numpy as np

from s2sad.api.derivative import Derivative
from s2sad.api.dispatch import module_text
from s2sad.api.programs import Program, translate
from s2sad.api.targets import Parameter
from s2sad.backend.expressions import literal
from s2sad.backend.functions import docstring_lines
from s2sad.backend.modules import with_imports
from s2sad.errors import DifferentiationError, InterfaceError, NotStatic
from s2sad.frontend.inputs import Inputs
from s2sad.ir import types
from s2sad.ir.graph import Value
from s2sad.rules.spelling import dtype_name

_ANNOTATIONS = {"float": types.FLOAT, "int": types.INT, "bool": types.BOOL}


def source(df: Derivative, /, *example_args: Any, **example_kwargs: Any) -> str:
    """The derivative `df` as the text of a Python module.

    With example arguments it is the code that runs for arguments of those kinds. Without, it goes by the
    annotations, and takes each other parameter as a number or an array of any rank.
    """
    if not isinstance(df, Derivative):
        raise InterfaceError(f"source takes a derivative, such as grad(f), not {df!r:.60}.")
    abstract = not example_args and not example_kwargs
    args, kwargs = stand_ins(df) if abstract else (example_args, example_kwargs)
    try:
        df.__signature__.bind(*args, **kwargs)
    except TypeError as error:
        raise InterfaceError(f"The examples do not fit {df.__name__}{df.__signature__}: {error}.") from None
    try:
        program = translate(df, Inputs(by_shape=False, abstract=abstract), args, kwargs)
    except NotStatic as error:
        return linked_text(df, error)
    return with_imports(preamble(program) + module_text(program))


def stand_ins(df: Derivative, given: dict[str, Any] | None = None) -> tuple[list[Any], dict[str, Any]]:
    """Arguments that have a type and no value: the `given` one, that of the annotation, or any."""
    args, kwargs = [], {}
    for name, parameter in df.__signature__.parameters.items():
        if parameter.kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD):
            continue
        annotation = getattr(parameter.annotation, "__name__", parameter.annotation)
        number = (given or {}).get(name) or _ANNOTATIONS.get(
            annotation if isinstance(annotation, str) else ""
        )
        default = parameter.default
        fixed = default is not parameter.empty and (isinstance(default, bool) or not types.type_of(default))
        directs = any(target.direction == name for target in df._targets)
        stand_in = default if fixed and not number and not directs else Value(number or types.anything())
        if parameter.kind is Parameter.KEYWORD_ONLY:
            kwargs[name] = stand_in
        else:
            args.append(stand_in)
    return args, kwargs


def preamble(program: Program) -> str:
    """The classes that a program makes, and the values that it read from outside, as they are now."""
    lines = [_import_line(kind, name) for name, kind in program.classes.items()]
    lines += [f"{name} = {_value_text(value)}" for name, value in program.captured.items()]
    return "\n".join([*lines, "\n\n"]) if lines else ""


def _value_text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        entries = textwrap.fill(
            ", ".join(map(literal, value.ravel().tolist())), 100, subsequent_indent="    "
        )
        text = f"np.array([{entries}], {dtype_name(value.dtype) if value.dtype != int else 'int'})"
        return text if value.ndim == 1 else f"{text}.reshape({value.shape})"
    if type(value) in (tuple, list):
        items = "".join(f"{_value_text(item)}, " for item in value)
        return f"({items})" if isinstance(value, tuple) else f"[{items}]"
    # The code is written for any other default as it is, and does not look at it.
    return literal(value) if types.type_of(value) or isinstance(value, str) else "None"


def _found(thing: Any) -> Any:
    """What the name of `thing` means in its module."""
    found: Any = sys.modules.get(getattr(thing, "__module__", ""))
    for part in getattr(thing, "__qualname__", "?").split("."):
        found = getattr(found, part, None)
    return found


def _import_line(thing: Any, name: str) -> str:
    top, *rest = thing.__qualname__.split(".")
    if rest:
        return f"from {thing.__module__} import {top}\n\n{name} = {thing.__qualname__}"
    return f"from {thing.__module__} import {top}" + (f" as {name}" if name != top else "")


def recipe(df: Any, root: str) -> str:
    """The expression that makes `df` from the function called `root`."""
    if not isinstance(df, Derivative):
        return root
    options = {"wrt": df._wrt, **df._options}
    given = "".join(f", {key}={value!r}" for key, value in options.items() if value or key == "rng")
    return f"s2sad.{df._transform}({recipe(df.primal, root)}{given})"


def linked_text(df: Derivative, reason: NotStatic) -> str:
    """The module for a derivative that has to be put together at run time."""
    root, found = df._root, _found(df._root)
    depth = 0
    while isinstance(found, Derivative):
        found, depth = found.primal, depth + 1
    if found is not root:
        raise DifferentiationError(
            f"{df.__name__} has no source that stands alone, because of {reason.cause}.",
            "It can be called all the same. To have a module for it, define the function at the top of a module.",
            [reason.place] if reason.place else [],
        )
    name = root.__name__ if root.__name__ != "s2sad" else "function"
    where = f"line {reason.place.line} of {reason.place.function}" if reason.place else name
    note = (
        f"Needs s2sad and {root.__module__}: this derivative is linked at run time ({where}: {reason.cause})."
    )
    lines = [*docstring_lines(textwrap.fill(note, 100)), "", "import s2sad", _import_line(root, name), ""]
    return "\n".join([*lines, f"{df.__name__} = {recipe(df, name + '.primal' * depth)}", ""])
