"""What a function reads from outside: its arguments, globals, closure variables and their attributes.

Numbers and arrays become parameters of the graph. All else is taken as it is now, and a line of the guard,
which runs before each call, checks that it still is.
"""

from __future__ import annotations

import dataclasses
import enum
import types as python_types
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.values import Bound, Cell, Outside, Ref, is_plain_named_tuple, same_kind
from s2sad.ir import types
from s2sad.ir.graph import Value
from s2sad.ir.types import Number
from s2sad.rules import lookup

LONGEST = 64
"""The most items that a container from outside may have, since code is written for each."""

_SHORT_AXIS = 4
"""Compiled loops over coordinates and small matrices run several times faster if they know their length."""

_LIBRARIES = (
    "builtins",
    "math",
    "cmath",
    "operator",
    "_operator",
    "functools",
    "_functools",
    "itertools",
    "numpy",
    "scipy",
    "s2sad",
)
_BY_VALUE = (bool, str, bytes, np.bool_, type(None), type(Ellipsis))


def is_library(thing: Any) -> bool:
    """Whether `thing` belongs to a library whose members nobody rebinds."""
    module = (
        thing.__name__ if isinstance(thing, python_types.ModuleType) else getattr(thing, "__module__", "")
    )
    return isinstance(module, str) and module.partition(".")[0] in _LIBRARIES


@dataclasses.dataclass
class Input:
    value: Value
    variable: str
    source: str
    """The derivative's expression for it; empty for a global or a closure variable."""
    example: Any


class Inputs:
    def __init__(self, by_shape: bool = False, abstract: bool = False) -> None:
        self.abstract = abstract
        """There is no call: values of the graph stand for the arguments."""
        self.by_shape = by_shape
        """Specialise on which axes are equally long, and on those that are very short."""
        self.may_speculate, self.speculated = by_shape, False
        """The graph may raise `NotImplementedError` in a rare case, for the linker to take over."""
        self.complex_powers = False
        """The graph raises `ValueError` where a power of Python's floats would be complex."""
        self.followed = False
        """Any float may carry derivatives for the linker, so none is folded, or copied by the guard."""
        self.recursive = False
        """A recursion was met whose depth is not known."""
        self.exact = False
        """Ints and sizes are taken as constants, so that such a recursion can be written out."""
        self.classes: dict[str, type] = {}
        """The user's classes that the generated code names."""
        self.lines: list[str] = []
        self.constants: dict[str, Any] = {}
        self.inputs: dict[Value, Input] = {}
        self.loaded: dict[str, Any] = {}
        self.sizes: dict[Any, tuple[str, int]] = {}
        self.assumed: dict[str, Any] = {}
        """The constants that the derivative can reach through its parameters, and so can check itself."""

    def restart_exact(self) -> None:
        """Forget what was loaded. The guard keeps its lines, which led here."""
        self.exact, self.loaded, self.inputs, self.sizes = True, {}, {}, {}

    def constant(self, thing: Any) -> str:
        """The guard's name for `thing`."""
        name = next(
            (name for name, known in self.constants.items() if known is thing), f"c{len(self.constants)}"
        )
        self.constants[name] = thing
        return name

    def require(self, condition: str) -> None:
        if condition not in self.loaded:
            self.loaded[condition] = None
            self.lines.append(f"if not ({condition}): return MISS")

    def load(self, thing: Any, expression: str, name: str, source: str = "", literal: bool = False) -> Any:
        """The abstract value of `thing`, which the guard gets by `expression`. `literal` folds a number."""
        if expression not in self.loaded:
            variable = f"v{len(self.lines)}"
            self.lines.append(f"{variable} = {expression}")
            self.loaded[expression] = self.classify(Outside(thing, variable, source, name), literal)
        return self.loaded[expression]

    def item(self, whole: Outside, key: Any) -> Any:
        if type(key) not in (int, str):
            raise NotStatic(f"a {type(key).__name__} as the key of a container from outside")
        name = key if isinstance(key, str) else f"{whole.name}_{key}"
        source = whole.source and f"{whole.source}[{key!r}]"
        return self.load(whole.object[key], f"{whole.variable}[{key!r}]", name, source)

    def attribute(self, whole: Outside, name: str) -> Any:
        source = whole.source and f"{whole.source}.{name}"
        return self.load(getattr(whole.object, name), f"{whole.variable}.{name}", name, source)

    def length(self, whole: Outside) -> int:
        self.require(f"len({whole.variable}) == {len(whole.object)}")
        return len(whole.object)

    def keys(self, whole: Outside) -> list[Any]:
        """The indices of a sequence, or the keys of a dict."""
        if self.length(whole) > LONGEST:
            raise NotStatic(f"{whole.name} has more than {LONGEST} items; an array would be compiled")
        if not isinstance(whole.object, dict):
            return list(range(len(whole.object)))
        self.require(f"list({whole.variable}) == {self.constant(list(whole.object))}")
        return list(whole.object)

    def table(self, whole: Outside) -> Ref | None:
        """A long list of floats, as an array."""
        items = None if self.followed else whole.object
        if type(items) is not list or len(items) <= LONGEST or any(type(item) is not float for item in items):
            return None
        self.require(f"all(type(item) is float for item in {whole.variable})")
        expression = f"{self.constant(np)}.array({whole.variable})"
        table: Ref = self.load(
            np.array(items), expression, whole.name, whole.source and f"np.array({whole.source})"
        )
        return table

    def classify(self, outside: Outside, literal: bool) -> Any:
        thing, variable = outside.object, outside.variable
        kind, literal = (
            type(thing),
            literal and not (self.followed and isinstance(thing, (float, complex, np.inexact))),
        )
        if isinstance(thing, Value):  # stands for an argument that has no example
            return self.parameter(outside, thing.number)
        number = None if kind in _BY_VALUE else types.type_of(thing)
        callable_ = isinstance(thing, (python_types.BuiltinFunctionType, python_types.FunctionType, np.ufunc))
        fixed = kind is frozenset and all(type(item) in (str, int, type(None)) for item in thing)
        if (
            fixed
            or isinstance(thing, (type, enum.Enum))
            or lookup(thing)
            or (callable_ and is_library(thing))
        ):
            self.require(f"{variable} is {self.constant(thing)}")
            return thing
        if isinstance(thing, python_types.ModuleType):
            self.require(f"{variable} is {self.constant(thing)}")
            return thing if is_library(thing) else outside
        self.require(f"type({variable}) is {self.constant(kind)}")
        if kind in _BY_VALUE or isinstance(thing, np.dtype) or (literal and number and not number.mutable):
            self.require(
                f"{variable} == {self.constant(thing)}" if thing == thing else f"{variable} != {variable}"
            )
            if outside.source and kind in (bool, str, type(None)):
                self.assumed[outside.source] = thing
            return thing
        if number is not None and (not number.mutable or thing.dtype.isnative):
            return self.parameter(outside, self.array_type(outside) if number.mutable else number)
        if kind is tuple or is_plain_named_tuple(kind):
            names = getattr(kind, "_fields", ())
            items = [
                self.attribute(outside, names[k]) if names else self.item(outside, k)
                for k in self.keys(outside)
            ]
            return same_kind(thing, items)
        if kind is python_types.FunctionType:
            self.require(f"{variable}.__code__ is {self.constant(thing.__code__)}")
        if kind is python_types.MethodType:
            hidden = dataclasses.replace(outside, source="")
            return Bound(self.attribute(hidden, "__func__"), (self.attribute(hidden, "__self__"),))
        return outside

    def array_type(self, outside: Outside) -> Number:
        thing, variable = outside.object, outside.variable
        self.require(f"{variable}.dtype == {self.constant(thing.dtype)} and {variable}.ndim == {thing.ndim}")
        dims: list[types.Dim] = []
        for axis, size in enumerate(thing.shape):
            expression = f"{variable}.shape[{axis}]"
            twin = next((dim for dim, known in self.sizes.items() if known[1] == size), None)
            if self.exact or (self.by_shape and 1 <= size <= (_SHORT_AXIS if thing.ndim > 1 else 1)):
                self.require(f"{expression} == {size}")
                dims.append(size)
            elif self.by_shape and twin:
                self.require(f"{expression} == {self.sizes[twin][0]}")
                dims.append(twin)
            else:
                dims.append(types.symbol())
                self.sizes[dims[-1]] = expression, size
                if self.by_shape:
                    self.require(f"{expression} != 1")
        if self.exact and outside.source:
            self.assumed[f"{outside.source}.shape"] = thing.shape
        return types.array(thing.dtype, tuple(dims))

    def parameter(self, outside: Outside, number: Number) -> Any:
        name = outside.name if outside.name.isidentifier() else "item"
        value = Value(number, name, pinned=not outside.source.endswith("]"))
        self.inputs[value] = Input(value, outside.variable, outside.source, outside.object)
        if value.mutable:
            return Ref(Cell(value, outside.variable))
        return self.concrete(value) if self.exact and type(outside.object) is int else value

    def opaque(self, outside: Outside) -> Value:
        """An object that the derivative only hands on."""
        key = f"opaque {outside.variable}"
        if key not in self.loaded:
            value = self.loaded[key] = Value(types.OPAQUE, outside.name, True)
            self.inputs[value] = Input(value, outside.variable, outside.source, outside.object)
        found: Value = self.loaded[key]
        return found

    def concrete(self, value: Any) -> Any:
        """An int of the arguments, or a size of theirs, as a constant; anything else as it is."""
        if not isinstance(value, Value) or value.mutable or value.number.kind not in "iu":
            return value
        known = self.inputs.get(value)
        if known is not None and not isinstance(known.example, Value):
            if known.source:
                self.assumed[known.source] = int(known.example)
            expression, example = known.variable, int(known.example)
        elif value.number.extent in self.sizes and self.sizes[value.number.extent][1] <= LONGEST:
            expression, example = self.sizes[value.number.extent]
        else:
            return value
        self.require(f"{expression} == {example}")
        return example
