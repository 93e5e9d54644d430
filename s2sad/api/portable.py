"""Programs that are written from types alone, and that check their own arguments as no guard does."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator, Mapping
from typing import Any

from s2sad import trees
from s2sad.api.derivative import Derivative
from s2sad.api.programs import Program
from s2sad.api.stand_ins import model_of, stand_ins
from s2sad.api.targets import Parameter
from s2sad.api.translation import translate
from s2sad.backend.expressions import literal
from s2sad.errors import InterfaceError, NotStatic
from s2sad.frontend.inputs import Inputs
from s2sad.ir import types
from s2sad.ir.graph import Value
from s2sad.ir.types import Form
from s2sad.rules.spelling import dtype_name


def portable(
    df: Derivative, given: Mapping[str, Any], *, typed: bool = False, strict: bool = True
) -> Program:
    """The program for parameters of the `given` types. It raises `NotStatic` if there is none.

    If it is to be `typed`, defaults give their types. A `strict` one also checks the parameters of any type.
    """
    if not typed:
        try:
            return _written_for(df, stand_ins(df, given, by_defaults=False), strict)
        except NotStatic:
            pass
    return _written_for(df, stand_ins(df, given, by_defaults=True), strict)


def _written_for(df: Derivative, arguments: dict[str, Any], strict: bool) -> Program:
    parameters = df.__signature__.parameters
    for name, stand_in in arguments.items():
        container = {Parameter.VAR_POSITIONAL: tuple, Parameter.VAR_KEYWORD: dict}.get(parameters[name].kind)  # type: ignore[call-overload]
        if container and type(stand_in) is not container:
            raise InterfaceError(f"The type of {parameters[name]} should be a {container.__name__} of types.")
    call = df.__signature__.bind_partial()
    call.arguments.update(arguments)
    inputs = Inputs(by_shape=False, abstract=True)
    program = translate(df, inputs, call.args, call.kwargs)
    main = program.functions[0]
    for each in inputs.inputs.values():
        if not each.source and not is_literal(each.example):
            raise NotStatic(
                f"{each.value.name} is a {type(each.example).__name__}, which cannot be written out"
            )
    checks = _Checks(df, program, inputs, strict)
    lines = [line for name in program.parameters for line in checks.of_parameter(name, arguments)]
    main.prologue = [*checks.overlaps(), *lines, *main.prologue]
    if len(program.functions) > 1:
        main.returns = f"take_cotangents({main.returns})"
    return program


def is_literal(value: Any) -> bool:
    """Whether `value` can be written out: numbers, arrays and text, in plain containers."""
    if type(value) in (tuple, list):
        return all(map(is_literal, value))
    if type(value) is dict:
        return all(type(key) in (int, str) and is_literal(item) for key, item in value.items())
    return isinstance(value, Value) or value is None or type(value) is str or bool(types.type_of(value))


@dataclasses.dataclass
class _Checks:
    df: Derivative
    program: Program
    inputs: Inputs
    strict: bool

    def of_parameter(self, name: str, arguments: dict[str, Any]) -> Iterator[str]:
        variable, parameter = self.program.parameters[name], self.df.__signature__.parameters.get(name)
        model = model_of(self.df, name)
        if parameter is None:
            raise NotStatic("a wrapper that passes on arguments which have no names")
        if name not in arguments:
            yield from _refusal(variable, f"this derivative was written for no {parameter}")
        elif arguments[name] is parameter.default and not is_literal(parameter.default):
            sources = (*(each.source for each in self.inputs.inputs.values()), *self.inputs.assumed)
            if any(re.match(rf"{name}\b", source) for source in sources):
                raise NotStatic(f"the default of {name} is an object that cannot be written out")
            yield from _refusal(
                f"{variable} is not ...", f"this derivative was written for the default {name}"
            )
        elif model is not None:
            if self.strict or self.conversion(arguments[model], model, []) != model:
                yield f"{variable} = take_like({variable}, {name!r}, {self.program.parameters[model]})"
        else:
            lines: list[str] = []
            converted = self.conversion(arguments[name], variable, lines)
            yield from lines + [f"{variable} = {converted}"] * (converted != variable)

    def conversion(self, stand_in: Any, source: str, lines: list[str]) -> str:
        """The expression for `source` in the types of `stand_in`. Checks of its structure go to `lines`."""
        if (children := trees.children(stand_in)) is not None:
            return self.rebuilt(type(stand_in), children, source, lines)
        number = stand_in.number if isinstance(stand_in, Value) else types.type_of(stand_in)
        if number is None or type(stand_in) is bool:  # the program itself checks these constants
            return source
        if number.dtype is None:
            return self.untyped(source)
        if not number.mutable:
            kind = str(number) if number.form is Form.PYTHON else f"np.{number.dtype.name}"
            return f"take_number({source}, {source!r}, {kind})"
        dims = stand_in.sizes if isinstance(stand_in, Value) else stand_in.shape
        shape = tuple(dim if isinstance(dim, int) else -1 for dim in dims)
        return f"take_array({source}, {source!r}, {dtype_name(number.dtype)}, {shape})"

    def untyped(self, source: str) -> str:
        """What the function stores in an array of integers is rounded, and has no derivative."""
        variables = {self.program.parameters.get(target.name or "") for target in self.df._targets}
        if self.program.untyped_writes and source not in variables:
            return f"take_real({source}, {source!r}, integer_arrays=False)"
        return f"take_real({source}, {source!r})" if self.strict else source

    def rebuilt(self, kind: type, children: list[tuple[Any, Any]], source: str, lines: list[str]) -> str:
        plain = kind in (tuple, list, dict)
        name = kind.__name__ if plain else self.class_name(kind)
        keys = [key for key, _ in children] if kind is dict else len(children) if plain else None
        lines.append(f"take_entries({source}, {source!r}, {name}, {keys!r})")
        parts = {
            key: self.conversion(child, source + (f"[{key!r}]" if plain else f".{key}"), lines)
            for key, child in children
        }
        if kind is dict:
            return f"{{{', '.join(f'{literal(key)}: {part}' for key, part in parts.items())}}}"
        if dataclasses.is_dataclass(kind):
            return f"remake({name}, {', '.join(f'{key}={part}' for key, part in parts.items())})"
        items = ", ".join(parts.values())
        return (
            f"({items}{',' * (len(parts) == 1)})"
            if kind is tuple
            else f"[{items}]"
            if plain
            else f"{name}._make([{items}])"
        )

    def class_name(self, kind: type) -> str:
        classes = self.program.classes
        name = next((name for name, known in classes.items() if known is kind), kind.__name__)
        if classes.setdefault(name, kind) is not kind:
            raise NotStatic(f"two classes that are both called {name}")
        return name

    def overlaps(self) -> Iterator[str]:
        """They are checked first, since a conversion may copy."""
        arrays = {
            each.variable: re.sub(
                r"^\w+", lambda root: self.program.parameters.get(root[0], root[0]), each.source
            )
            for each in self.inputs.inputs.values()
            if each.value.mutable and each.source and not model_of(self.df, re.split(r"\W", each.source)[0])
        }
        for variable, source in arrays.items():
            others = [other for other in arrays.values() if other != source]
            if variable in self.program.written and others:
                yield f"require_apart({source}, {source!r}, {', '.join(others)})"


def _refusal(condition: str, message: str) -> list[str]:
    return [f"if {condition}:", f"    raise TypeError({message!r})"]
