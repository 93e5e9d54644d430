"""From a derivative and the arguments of one call to a program."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from types import FunctionType
from typing import Any

from s2sad.api.programs import Assembler, Program
from s2sad.api.targets import Parameter, is_plain
from s2sad.errors import NotStatic
from s2sad.frontend.inputs import Inputs
from s2sad.frontend.reader import Reader, TooLarge
from s2sad.frontend.values import Outside
from s2sad.ir.builder import building
from s2sad.ir.graph import Block


def _default(derivative: Any, name: str) -> tuple[Any, str]:
    """The default of a parameter as it is now, and how the guard gets it."""
    root = derivative._root
    if isinstance(root, FunctionType) and is_plain(root):
        code, defaults = root.__code__, root.__defaults__ or ()
        if name in (positional := code.co_varnames[: code.co_argcount]):
            if -(position := positional.index(name) - len(positional)) <= len(defaults):
                return defaults[position], f"derivative._root.__defaults__[{position}]"
        elif name in (root.__kwdefaults__ or ()):
            return (root.__kwdefaults__ or {})[name], f"derivative._root.__kwdefaults__[{name!r}]"
    return derivative._defaults[name], f"derivative._defaults[{name!r}]"


def _signature(derivative: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> inspect.Signature:
    if is_plain(derivative):
        signature: inspect.Signature = derivative.__signature__
        return signature
    names = [
        p.name for p in derivative.__signature__.parameters.values() if p.kind <= p.POSITIONAL_OR_KEYWORD
    ]
    names = [names[k] if k < len(names) and names[k] not in kwargs else f"arg{k}" for k in range(len(args))]
    parameters = [Parameter(name, Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    return inspect.Signature(parameters + [Parameter(name, Parameter.KEYWORD_ONLY) for name in kwargs])


def _load_arguments(
    derivative: Any, inputs: Inputs, signature: inspect.Signature, args: Sequence[Any], kwargs: dict[str, Any]
) -> tuple[list[Any], dict[str, Any], dict[str, str]]:
    """The abstract arguments, and the guard's expression for each parameter."""
    try:
        signature.bind(*args, **kwargs)
    except TypeError as error:
        raise NotStatic(str(error)) from None
    positional: list[Any] = []
    keywords: dict[str, Any] = {}
    reached: dict[str, str] = {}
    for k, (name, parameter) in enumerate(signature.parameters.items()):
        if parameter.kind is Parameter.VAR_POSITIONAL:
            reached[name] = f"args[{k}:]"
            positional += [
                inputs.load(args[j], f"args[{j}]", f"{name}_{j - k}", f"{name}[{j - k}]")
                for j in range(k, len(args))
            ]
        elif parameter.kind is Parameter.VAR_KEYWORD:
            extra = [key for key in kwargs if key not in reached]
            reached[name] = f"{{key: kwargs[key] for key in {extra!r}}}"
            keywords |= {
                key: inputs.load(kwargs[key], f"kwargs[{key!r}]", key, f"{name}[{key!r}]") for key in extra
            }
        else:
            if k < len(args) and parameter.kind is not Parameter.KEYWORD_ONLY:
                thing, reached[name] = args[k], f"args[{k}]"
            elif name in kwargs and parameter.kind is not Parameter.POSITIONAL_ONLY:
                thing, reached[name] = kwargs[name], f"kwargs[{name!r}]"
            else:
                thing, reached[name] = _default(derivative, name)
            value = inputs.load(thing, reached[name], name, name)
            if parameter.kind is Parameter.KEYWORD_ONLY:
                keywords[name] = value
            else:
                positional.append(value)
    return positional, keywords, reached


def translate(derivative: Any, inputs: Inputs, args: Sequence[Any], kwargs: dict[str, Any]) -> Program:
    """The program for calls like this one. The guard collects in `inputs`, also if it raises `NotStatic`."""
    try:
        return _translate(derivative, inputs, args, kwargs)
    except NotStatic as error:
        if not inputs.recursive or inputs.abstract:
            raise
        general = len(inputs.lines)
        inputs.restart_exact()
        try:
            return _translate(derivative, inputs, args, kwargs)
        except NotStatic:
            del inputs.lines[general:]  # the linker then takes all sizes, and none is tried again
            raise error from None


def _translate(derivative: Any, inputs: Inputs, args: Sequence[Any], kwargs: dict[str, Any]) -> Program:
    inputs.require(
        f"len(args) == {len(args)} and " + (f"list(kwargs) == {list(kwargs)!r}" if kwargs else "not kwargs")
    )
    reader, graph = Reader(inputs), Block()
    try:
        signature = _signature(derivative, args, kwargs)
        positional, keywords, reached = _load_arguments(derivative, inputs, signature, args, kwargs)
        with building(graph):
            tree = derivative._tree(reader, Outside(derivative, "derivative"), positional, keywords)
        return Assembler(derivative, reader, signature, reached).assemble(graph, tree)
    except (RecursionError, TooLarge):
        raise NotStatic("it is nested too deeply, or unrolls to too much code") from None
