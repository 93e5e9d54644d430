"""Arguments that have a type and no value, for printing a derivative that has not been called."""

from __future__ import annotations

import ast
import contextlib
import dataclasses
import typing
from collections.abc import Mapping
from typing import Any

import numpy as np

from s2sad import trees
from s2sad.api.derivative import Derivative
from s2sad.api.targets import Parameter
from s2sad.errors import InterfaceError
from s2sad.ir import types
from s2sad.ir.graph import Value
from s2sad.runtime import remake

_SCALARS = {kind.__name__: number for kind, number in types.PYTHON_TYPES.items()}
_DTYPES = {
    f"{d.kind}{8 * d.itemsize}": d for d in map(np.dtype, "f2 f4 f8 i1 i2 i4 i8 u1 u2 u4 u8 c8 c16".split())
}


def parse_type(text: str) -> Any:
    """The stand-in for a type such as `float`, `f64[:,:]` or `(f32[3], {"b": float})`, or for a constant."""
    try:
        return _parsed(ast.parse(text.strip(), mode="eval").body)
    except (SyntaxError, ValueError, KeyError):
        raise InterfaceError(
            f"{text!r} is not a type.",
            "Write float, int, bool, f64[:], f32[:,:], i64[3] or bool[:]; a tuple, list or dict of these; "
            "or None, True, False or a string in quotes.",
        ) from None


def _parsed(node: ast.AST | None) -> Any:
    match node:
        case ast.Name(name) if name in _SCALARS:
            return Value(_SCALARS[name])
        case ast.Name(name):
            return Value(types.computed(_DTYPES[name], ()))
        case ast.Subscript(ast.Name(name), axes):
            dtype = _SCALARS[name].dtype if name in _SCALARS else _DTYPES[name]
            return Value(types.array(dtype, tuple(map(_axis, getattr(axes, "elts", [axes])))))
        case ast.Tuple(items):
            return tuple(map(_parsed, items))
        case ast.List(items):
            return list(map(_parsed, items))
        case ast.Dict(keys, values):
            names = [key.id if isinstance(key, ast.Name) else ast.literal_eval(key or "") for key in keys]
            return dict(zip(names, map(_parsed, values), strict=True))
        case ast.Constant(None | bool() | str() as constant):
            return constant
    raise ValueError


def _axis(node: ast.AST) -> types.Dim:
    match node:
        case ast.Slice(None, None, None):
            return types.symbol()
        case ast.Constant(int(size)):
            return int(size)
    raise ValueError


def _hints(owner: Any) -> dict[str, Any]:
    try:
        return typing.get_type_hints(owner)
    except Exception:  # an annotation may be any expression, and may name what is not imported
        return dict(getattr(owner, "__annotations__", {}))


def _or_anything(stand_in: Any) -> Any:
    return Value(types.anything()) if stand_in is None else stand_in


def _annotated(annotation: Any, around: tuple[type, ...] = ()) -> Any:
    """The stand-in for an annotation; None if it says too little."""
    name = annotation.__name__ if annotation in (float, int, bool, complex) else annotation
    if isinstance(name, str):
        with contextlib.suppress(InterfaceError):
            return parse_type(name)
    parts = typing.get_args(annotation)
    if typing.get_origin(annotation) is tuple and parts and ... not in parts:
        return tuple(_or_anything(_annotated(part, around)) for part in parts)
    if not isinstance(annotation, type) or annotation in around:
        return None
    record = dataclasses.is_dataclass(annotation)
    names = (
        [field.name for field in dataclasses.fields(annotation)]
        if record
        else getattr(annotation, "_fields", ())
    )
    hints = _hints(annotation) if names else {}
    fields = {n: _or_anything(_annotated(hints.get(n), (*around, annotation))) for n in names}
    if not fields:
        return None
    return remake(annotation, **fields) if record else tuple.__new__(annotation, fields.values())


def _direction(leaf: Any) -> Any:
    number = leaf.number if isinstance(leaf, Value) else types.type_of(leaf)
    if number is None or number.kind not in "fiu":
        return None
    return Value(number if number.kind == "f" else dataclasses.replace(number, dtype=types.F64))


def model_of(df: Any, name: str) -> str | None:
    """The parameter whose direction `name` is."""
    if not isinstance(df, Derivative):
        return None
    models = (target.name for target in df._targets if df._directed and target.direction == name)
    return next(models, None) or model_of(df.primal, name)


def stand_ins(df: Derivative, given: Mapping[str, Any], by_defaults: bool) -> dict[str, Any]:
    """For each parameter, the `given` stand-in, or that of its annotation, or any real number or array.

    A default that is not a number stands for itself. So do the others, `by_defaults`.
    """
    hints = _hints(df._root)
    variables = {target.name for target in df._targets}
    found: dict[str, Any] = {}
    for name, parameter in df.__signature__.parameters.items():
        default = parameter.default
        annotated = _annotated(hints.get(name, parameter.annotation))
        if parameter.kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD):
            if name in given:
                found[name] = given[name]
        elif model := model_of(df, name):
            found[name] = trees.map_leaves(_direction, found[model])
        elif name in given:
            found[name] = given[name]
        elif (
            annotated is not None
            and default is not None
            and not (by_defaults and type(default) in (int, bool))
        ):
            found[name] = annotated
        elif default is parameter.empty:
            found[name] = Value(types.anything())
        elif isinstance(default, bool) or not types.type_of(default):
            found[name] = default
        elif by_defaults:
            real = name in variables or getattr(annotated, "type", None) is types.FLOAT
            found[name] = trees.as_variable(default) if real else default
        else:
            found[name] = Value(types.anything())
    return found
