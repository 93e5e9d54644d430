"""The derivatives of single library calls, compiled by the static tier for the linker to put together."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2sad.backend.functions import Function, write_function
from s2sad.backend.modules import load, with_imports
from s2sad.errors import NotStatic
from s2sad.ir import types
from s2sad.ir.builder import Copier, building
from s2sad.ir.graph import Block, Origin, Value
from s2sad.ir.types import Form, Number
from s2sad.optimize import optimize
from s2sad.rules import lookup
from s2sad.rules.elementwise import DIVIDE, POWER, STAGED, WHERE
from s2sad.rules.shapes import SHAPE, size_of
from s2sad.rules.spelling import holes
from s2sad.transforms import modes
from s2sad.transforms.activity import varied
from s2sad.transforms.batching import batched, spread
from s2sad.transforms.dependence import dependences, nodes_type
from s2sad.transforms.guard import guard, is_selection
from s2sad.transforms.lifting import dependents
from s2sad.transforms.split import split

Compiled = Callable[..., Any]


def compile_graph(name: str, graph: Block, returns: str) -> Compiled:
    names = [f"a{k}" for k in range(len(graph.params))]
    text = write_function(Function(name, ", ".join(names), graph, names, returns, separate=False))
    compiled: Compiled = load(with_imports(text), name)[name]
    return compiled


def infinite_at_poles(graph: Block) -> Block:
    """Python's floats raise where a slope is infinite, and NumPy's do not."""
    for op in graph.ops:
        python = all(isinstance(v.type, Number) and v.type.form is Form.PYTHON for v in op.operands)
        if python and op.origin is not Origin.USER:
            if op.primitive is DIVIDE or op.primitive is POWER:
                op.attrs = {"via": np.divide if op.primitive is DIVIDE else np.power}
    return graph


class Kernel:
    """One call, for one signature. Each of its functions is compiled when it is first asked for."""

    def __init__(self, name: str, graph: Block, inputs: list[int]) -> None:
        self.name, self.graph, self.inputs = name, graph, inputs
        self.passes = graph.results[0] in varied(graph, (graph.params[k] for k in inputs))
        self._forward = modes.forward(graph, inputs, [0] * self.passes)
        self.selects = any(is_selection(op) or op.primitive is WHERE for op in self._forward.ops)
        """It leaves zeros that have to stay zeros."""
        self._pullbacks: dict[bool, Compiled] = {}

    @functools.cached_property
    def tangent(self) -> Compiled:
        """`(*args, *tangents of the active ones) -> (value, tangent)`"""
        return self._jvp(self._forward)

    @functools.cached_property
    def guarded_tangent(self) -> Compiled:
        """Like `tangent`, for tangents that hold the zeros of a selection."""
        return self._jvp(modes.forward(self.graph, self.inputs, [0] * self.passes, masked=True))

    def _jvp(self, graph: Block) -> Compiled:
        return compile_graph(
            f"{self.name}_jvp", infinite_at_poles(graph), "_0, _1" if self.passes else "_0, None"
        )

    @functools.cached_property
    def _halves(self) -> tuple[Block, Block]:
        graph = modes.reverse(self.graph, self.inputs, [0] * self.passes, seeded=True)
        return split(infinite_at_poles(graph), len(self.graph.params), 1)

    @functools.cached_property
    def reads(self) -> tuple[bool, ...]:
        """For each saved value, whether the pullback needs more of it than its shape."""
        graph = self._halves[1]
        used = {value for op in graph.walk() if op.primitive is not SHAPE for value in op.operands}
        return tuple(value in used for value in graph.params[: len(self._halves[0].results) - 1])

    @functools.cached_property
    def forward(self) -> Compiled:
        """`(*args) -> (value, saved)`"""
        graph = self._halves[0]
        count = len(graph.results)
        return compile_graph(f"{self.name}_forward", graph, f"_0, ({holes(1, count)}{',' * (count > 1)})")

    def backward(self, guarded: bool) -> Compiled:
        """`(*saved, adjoint) -> adjoints of the active arguments`"""
        if guarded not in self._pullbacks:
            self._pullbacks[guarded] = self._pullback(guarded)
        return self._pullbacks[guarded]

    def _pullback(self, guarded: bool) -> Compiled:
        if not self.passes:
            return compile_graph("nothing", Block([Value(types.OPAQUE)]), "None, " * len(self.inputs))
        graph = Copier().region(self._halves[1])
        if guarded:
            guard(graph, graph.params[-1:], masked=True)
        return self._adjoints("pullback", graph)

    def _adjoints(self, suffix: str, graph: Block) -> Compiled:
        return compile_graph(f"{self.name}_{suffix}", graph, holes(0, len(self.inputs)) + ",")

    @functools.cached_property
    def backward_batch(self) -> Compiled:
        """A guarded `backward` for many adjoints, along a first axis."""
        if not self.passes:
            return self.backward(True)
        graph = Copier().region(self._halves[1])
        *saved, bar = graph.params
        guard(graph, [bar], masked=True)
        bars = Value(types.array(bar.number.dtype, (types.symbol(), *bar.sizes)), bar.name, True)
        with building(Block([*(value.twin() for value in saved), bars])) as whole:
            pairs = zip(batched(graph, whole.params), graph.results, strict=True)
            whole.results = [spread(a, size_of(bars, 0)) if a.rank == b.rank else a for a, b in pairs]
        return self._adjoints("pullbacks", optimize(whole))

    @functools.cached_property
    def backward_nodes(self) -> Compiled:
        """`(*saved, nodes, links) -> nodes of the active arguments`; see `s2sad.sparsity`."""
        if not self.passes:
            return lambda *_: self.backward(True)(None)
        first, graph = self._halves
        *saved, bar = graph.params
        moving = dependents(first, (first.params[k] for k in self.inputs))
        varying = [k for k, value in enumerate(first.results[1:]) if value in moving]
        params = [*(value.twin() for value in saved), Value(nodes_type(bar.dims), "nodes")]
        with building(Block([*params, Value(types.OPAQUE, "links")])) as whole:
            whole.results = dependences(graph, params, [len(saved)], varying, whole.params[-1])
        return self._adjoints("dependences", optimize(whole))


_kernels: dict[object, Kernel | None] = {}


def _key(argument: Any) -> object:
    kind = type(argument)
    if kind is np.ndarray:
        return argument.dtype, argument.ndim
    if kind is float or kind is complex or isinstance(argument, np.inexact):
        return kind
    return (kind, *map(_key_of_option, argument)) if kind in (tuple, list) else (kind, argument)


def _key_of_option(option: Any) -> object:
    if type(option) in (tuple, list):
        return (type(option), *map(_key_of_option, option))
    return type(option), option


def kernel_for(
    function: Any, args: Sequence[Any], kwargs: dict[str, Any], active: tuple[bool, ...]
) -> Kernel | None:
    """The kernel for calls like this one; None if the function's primitive does not fit them.

    Ints are operands of elementwise functions, and options, such as an axis, of the others.
    """
    numeric = id(function) in STAGED
    keys = [type(a) if numeric and isinstance(a, (int, np.integer)) else _key(a) for a in args]
    key = (id(function), active, *keys, *((name, _key_of_option(option)) for name, option in kwargs.items()))
    try:
        return _kernels[key]
    except TypeError:  # an array among the options
        return None
    except KeyError:
        if len(_kernels) > 20_000:
            _kernels.clear()
        return _kernels.setdefault(key, _build(function, args, kwargs, active, numeric))


def _build(
    function: Any, args: Sequence[Any], kwargs: dict[str, Any], active: tuple[bool, ...], numeric: bool
) -> Kernel | None:
    rule = lookup(function)
    if rule is None or rule.primitive is None:
        return None
    graph, staged = Block(), []
    for name, argument in zip("xyzuvwabcdefgh", args, strict=False):
        number = types.type_of(argument)
        operand = number is not None and (numeric or number.mutable or number.kind in "fc")
        graph.params.append(Value(number if number is not None and operand else types.OPAQUE, name, True))
        staged.append(graph.params[-1] if operand else argument)
    try:
        with building(graph):
            inspect.signature(rule.primitive).bind(*args, **kwargs)
            result = rule.primitive(*staged, **kwargs)
        if not isinstance(result, Value) or len(staged) < len(args):
            return None
        if any(op.primitive.gives_up for op in graph.walk()):
            return None
        graph.results = [result]
        name = getattr(function, "__name__", "")
        return Kernel(name if name.isidentifier() else "call", graph, [k for k, a in enumerate(active) if a])
    except (NotStatic, TypeError):
        return None
