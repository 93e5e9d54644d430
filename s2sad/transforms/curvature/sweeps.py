"""The sweeps that carry curvature back beside the gradient.

Each curved operation leaves a `GAIN` on the adjoint of its operand. It does not change the gradient, but adds
to its tangent. A curvature sweep is that tangent, so loops, branches, writes and tapes need nothing new.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir.builder import again, building, cursor, emit
from s2sad.ir.control import TURN
from s2sad.ir.graph import Block, Memory, Op, Origin, Primitive, Value, apply
from s2sad.ir.types import Number
from s2sad.optimize import optimize
from s2sad.rules.elementwise import MULTIPLY, OVER, TIMES, over, plus, times
from s2sad.rules.fourier import FOURIER
from s2sad.rules.indexing import ACCUMULATE, WRITE
from s2sad.rules.joining import ASSEMBLE, CONCATENATE
from s2sad.rules.linalg import SOLVE, inv
from s2sad.rules.products import GENERAL, MATMUL, outer
from s2sad.rules.shapes import Adjoints, linear
from s2sad.transforms import modes
from s2sad.transforms.activity import active
from s2sad.transforms.curvature.layers import as_outer
from s2sad.transforms.curvature.nodes import Node, is_flat, is_squared_length, ones_like
from s2sad.transforms.noise import Noise
from s2sad.transforms.tangent import Tangents, conform

SOURCE = Primitive("source", constant=True)
GAIN = Primitive("gain", memory=Memory.VIEW)
"""Takes an adjoint and a source. Its value is the adjoint, and one sweep adds the source's operand here."""


@dataclasses.dataclass(frozen=True)
class Scheme:
    """What is propagated: noise in two sweeps, or without `noise` a diagonal in one (Becker and Le Cun)."""

    noise: Noise | None
    balanced: bool
    shared: Callable[[Value, Value], bool]
    """Whether the cross term between two operands counts."""
    curved: Callable[[Op], bool]
    """Whether the curvature of an operation counts."""


def propagate(
    graph: Block, inputs: Sequence[int], scheme: Scheme, seeded: bool = False, masked: bool = False
) -> Block:
    """Gives the adjoint of each of `inputs`, then what reaches them in each curvature sweep.

    `graph` has one result. If `seeded`, the adjoint of that and its value in each sweep follow the
    parameters; otherwise they are 1 and 0. The generator of the noise is left a free value.
    """
    probing = functools.partial(_Probing, scheme)
    result = modes.reverse(graph, inputs, [0], seeded=seeded, masked=masked, tangents=probing)
    result.ops = [op for op in result.ops if op.primitive is not TURN]
    del result.results[0]
    for number, kind in enumerate([_Noisy, _Noisy] if scheme.noise else [_Squared]):
        result = kind(result, len(inputs), number, len(graph.params) if seeded else None).run()
    return optimize(result)


def _transpose_probe(op: Op, bar: Value, adjoints: Adjoints) -> None:
    adjoints.add(op.operands[0], op.attrs["passing"](bar))


PROBE = Primitive("probe", transpose=_transpose_probe)
"""Hands on a tangent. In the reverse sweep, it hands back what a function makes of its adjoint."""


class _Probing(Tangents):
    """Puts probes around each curved operation: one sees its adjoint, and the others add the gains."""

    def __init__(self, scheme: Scheme, live: set[Value]) -> None:
        super().__init__(live)
        self.scheme = scheme

    def apply_rule(self, op: Op, copy: Op) -> None:
        scheme, variables = self.scheme, [v for v in dict.fromkeys(op.operands) if v in self.dots]
        if is_flat(op) or not scheme.curved(op):
            return self.apply_plainly(op, copy)
        node, gains = Node(copy, [self.get(variable) for variable in variables]), []

        def shared(i: int, j: int) -> bool:
            return scheme.shared(variables[i], variables[j])

        def find(bar: Value) -> Value:
            noise = scheme.noise
            gains.extend(node.noisy(bar, noise, scheme.balanced, shared) if noise else node.diagonal(bar))
            return bar

        def add(position: int, bar: Value) -> Value:
            for _, number, gain in (each for each in gains if each[0] == position):
                bar = emit(GAIN, bar.type, bar, emit(SOURCE, gain.type, gain, sweep=number))
            return bar

        if not any(node.rows):
            return self.apply_plainly(op, copy)
        before = {variable: self.dots[variable] for variable in variables}
        for k, (variable, dot) in enumerate(before.items()):
            self.bind(variable, emit(PROBE, dot.type, dot, passing=functools.partial(add, k)))
        self.apply_plainly(op, copy)
        self.dots.update(before)
        self.bind(op.result, emit(PROBE, self.dots[op.result].type, self.dots[op.result], passing=find))

    def apply_plainly(self, op: Op, copy: Op) -> None:
        moving = [operand for operand in op.operands if operand in self.dots]
        if self.scheme.noise or len(moving) == 1 or len(set(moving)) > 1:
            return super().apply_rule(op, copy)
        # An operand stands twice, as in `x * x`, and what has to be squared is the sum of its partials.
        variable, dot = self.get(moving[0]), self.dots[moving[0]]
        if is_squared_length(op):
            return self.bind(op.result, (2 * variable) @ dot)
        if not op.primitive.elementwise or op.primitive.tangent is None:
            return super().apply_rule(op, copy)
        one = ones_like(variable)
        slope = op.primitive.tangent(copy, *(one if operand in moving else None for operand in op.operands))
        if slope is not None:
            self.bind(op.result, conform(dot * slope, copy.result))


class _Sweep(Tangents):
    """Adds to a gradient's graph the tangent that the sources of one sweep cause."""

    suffixes: tuple[str, ...]
    """What the names of each sweep end in."""

    def __init__(self, graph: Block, count: int, number: int, seed: int | None) -> None:
        self.graph, self.adjoints, self.number = graph, graph.results[:count], number
        self.sources = {op for op in graph.walk() if op.primitive is SOURCE and op.attrs["sweep"] == number}
        self.seeds = [] if seed is None else [graph.params[seed]]
        super().__init__(active(graph, [*self.seeds, *(op.result for op in self.sources)], self.adjoints))

    def run(self) -> Block:
        with building(Block(self.define(self.graph.params))) as result:
            for seed in self.seeds:
                result.params.append(seed.twin())
                self.dots[seed] = result.params[-1]
            result.results = self.inline(self.graph)
            cursor.place, cursor.origin = None, Origin.ADJOINT
            result.results += map(self.dot, self.adjoints)
        return result

    def visit(self, op: Op) -> None:
        if op.primitive is SOURCE:
            self.copy(op)
            return
        if op.primitive is not GAIN:
            return super().visit(op)
        bar, source = op.operands
        dot = self.dots.get(bar)
        if source.op in self.sources:
            self.values[op.result] = self.get(bar)
            dot = plus(dot, conform(self.get(source.op.operands[0]), op.result))
        else:
            self.copy(op)
        if dot is not None:
            self.bind(op.result, dot)

    def bind(self, value: Value, dot: Value) -> None:
        self.dots[value] = dot
        if value.name.endswith("_bar"):
            dot.named(value.name.removesuffix("bar") + self.suffixes[self.number], value.pinned)


class _Noisy(_Sweep):
    suffixes = ("u", "t")

    def apply_rule(self, op: Op, copy: Op) -> None:
        """The first sweep has noise also in what was not selected. That stops at an infinite slope."""
        if self.number or op.primitive not in (TIMES, OVER) or as_outer(op):
            return super().apply_rule(op, copy)
        k = 0 if op.operands[0] in self.dots else 1
        bar, factor = copy.operands[k], copy.operands[1 - k]
        regular = apply(np.isfinite, factor) if op.primitive is TIMES else abs(factor) > 0
        dot = apply(np.where, regular | apply(np.not_equal, bar, 0), self.dots[op.operands[k]], 0.0)
        self.bind(op.result, conform((times if op.primitive is TIMES else over)(dot, factor), copy.result))


class _Squared(_Sweep):
    """Each linear step of the gradient, with its coefficients squared."""

    suffixes = ("curvature",)

    def apply_rule(self, op: Op, copy: Op) -> None:
        dots = [self.dots.get(operand) for operand in op.operands]
        numbers = [value for value in (*op.operands, op.result) if isinstance(value.type, Number)]
        if any(value.number.kind == "c" for value in numbers):
            raise NotStatic('method="becker-lecun" on complex numbers', op.place)
        dot: Value | None
        if op.primitive in (MULTIPLY, TIMES) and (vectors := as_outer(op)):
            dot = outer(*(self.dots[v] if v in self.dots else _square(self.get(v)) for v in vectors))
        elif op.primitive in (MULTIPLY, TIMES, MATMUL, GENERAL):
            factors = zip(copy.operands[:2], dots, strict=False)
            dot = again(copy, *(_square(x) if d is None else d for x, d in factors))
        elif op.primitive.elementwise:
            terms = (self.twice(copy, k, dot) for k, dot in enumerate(dots) if dot is not None)
            dot = functools.reduce(plus, terms)
        elif op.primitive is SOLVE:
            dot = _square(inv(copy.operands[0])) @ dots[1]
        elif op.primitive.memory is Memory.UPDATE and op.attrs.get("subtract"):
            array, value = (self.dot(operand) for operand in op.operands[:2])
            dot = again(dataclasses.replace(copy, attrs=copy.attrs | {"subtract": False}), array, value)
        elif op.primitive in _MOVERS or (op.primitive.tangent is linear and op.primitive is not FOURIER):
            return super().apply_rule(op, copy)
        else:
            raise NotStatic(f'method="becker-lecun" on {op.primitive.name}', op.place)
        if dot is not None:
            self.bind(op.result, conform(dot, copy.result))

    def twice(self, op: Op, position: int, dot: Value | None) -> Value | None:
        assert op.primitive.tangent is not None
        for _ in range(2):
            dot = op.primitive.tangent(op, *(dot if k == position else None for k in range(len(op.operands))))
        return dot


def _square(factor: Value) -> Value:
    """Ints could overflow."""
    return factor * (factor if factor.number.kind in "fb" else factor * 1.0)


_MOVERS = (WRITE, ACCUMULATE, ASSEMBLE, CONCATENATE)
