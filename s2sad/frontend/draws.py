"""Random numbers from NumPy, which stand in the graph as written and are drawn once."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.reader import Reader, builtin, callee
from s2sad.frontend.values import Outside
from s2sad.ir import types
from s2sad.ir.builder import as_value, emit
from s2sad.ir.control import DRAW
from s2sad.ir.graph import Value
from s2sad.rules.constants import spell_call
from s2sad.rules.shapes import as_shape

_PARAMETERS = {"random": 0, "standard_normal": 0, "exponential": 1, "normal": 2, "uniform": 2, "lognormal": 2}
"""The distributions of floats, and how many parameters stand before `size`."""


@dataclasses.dataclass(frozen=True)
class Draws:
    """A generator, or one of its methods."""

    generator: Value
    method: str = ""


def method_of(reader: Reader, generator: Outside | Draws, name: str) -> Draws:
    if isinstance(generator, Outside) and generator.source:
        generator = Draws(reader.inputs.opaque(generator))
    if not isinstance(generator, Draws) or generator.method or name not in _PARAMETERS:
        raise NotStatic(f"this use of a random generator's {name}")
    return Draws(generator.generator, name)


def _add(reader: Reader, type_: types.Type, name: str, first: list[Value], args: Any, kwargs: Any) -> Value:
    if reader.restricted:
        raise NotStatic("random draws")
    source = spell_call(name, args, kwargs, operands := list(first))
    return emit(DRAW, type_, *operands, source=source)


def _draw(prefix: str, name: str, first: list[Value], reader: Reader, *args: Any, **kwargs: Any) -> Any:
    args, count = reader.lowered(args), _PARAMETERS[name]
    kwargs = {key: reader.lowered(value) for key, value in kwargs.items()}
    if len(args) > count + 1 or {"dtype", "out"} & kwargs.keys():
        raise NotStatic(f"this call of {name}")
    size = args[count] if len(args) > count else kwargs.get("size")
    given = [as_value(x) for x in (*args[:count], *(v for key, v in kwargs.items() if key != "size"))]
    dims = types.broadcast(*(value.dims for value in given)) if size is None else as_shape(size).dims
    type_ = types.FLOAT if size is None and dims == () else types.computed(types.F64, dims)
    return reader.state.hold(
        _add(reader, type_, f"{prefix}.{name}", first, args, kwargs).named("noise", False)
    )


@callee(Draws)
def _call(reader: Reader, draws: Draws, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    if not draws.method:
        raise NotStatic("a call of a random generator")
    return _draw("_0", draws.method, [draws.generator], reader, *args, **kwargs)


@builtin(np.random.default_rng)
def _default_rng(reader: Reader, seed: Any = None) -> Draws:
    seeds = [] if seed is None else [reader.lowered(seed)]
    return Draws(_add(reader, types.OPAQUE, "np.random.default_rng", [], seeds, {}).named("rng"))


def _by_axes(name: str, reader: Reader, *shape: Any) -> Any:
    return _draw("np.random", name, [], reader, *[shape] * bool(shape))


for _name in _PARAMETERS:
    builtin(getattr(np.random, _name))(functools.partial(_draw, "np.random", _name, []))
builtin(np.random.rand)(functools.partial(_by_axes, "random"))
builtin(np.random.randn)(functools.partial(_by_axes, "standard_normal"))
