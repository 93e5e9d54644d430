"""Lets a direction decide each tie, so that a program takes the branches of a point a little way along.

The gradient of those branches is a limit of gradients, and so a Clarke subgradient (Kakade and Lee, 2018).
Each rule is written in terms of `slope`, which gives the tangent of an operand. The rules for decisions take
numbers and arrays as well as the values of a graph, and the linker calls them so.
"""

from __future__ import annotations

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir import types
from s2sad.ir.builder import Copier, again, building, cursor, emit
from s2sad.ir.control import POP, PUSH, flows
from s2sad.ir.graph import Block, Const, Op, Primitive, Value, apply
from s2sad.ir.types import Number
from s2sad.optimize import optimize
from s2sad.rules.constants import is_call
from s2sad.rules.elementwise import ELEMENTWISE, conj
from s2sad.rules.linalg import NORM
from s2sad.rules.reductions import MAX, MIN
from s2sad.rules.shapes import CAST, cast_like, detach
from s2sad.rules.spelling import holes
from s2sad.transforms.activity import active, reachable, varied
from s2sad.transforms.guard import guard
from s2sad.transforms.tangent import Tangents

Slope = Callable[[Any], Any]

# Decisions: (function, slope, *operands) gives what the piecewise constant function is a little way along.


def _strict(compare: Any, slope: Slope, a: Any, b: Any) -> Any:
    return compare(a, b) | (np.equal(a, b) & compare(slope(a), slope(b)))


def _loose(compare: Any, slope: Slope, a: Any, b: Any) -> Any:
    against = operator.gt if compare in (operator.le, np.less_equal) else operator.lt
    return compare(a, b) & np.logical_not(np.equal(a, b) & against(slope(a), slope(b)))


def _equality(compare: Any, slope: Slope, a: Any, b: Any) -> Any:
    differ = np.not_equal(a, b) | (abs(slope(a) - slope(b)) > 0)
    return differ if compare in (operator.ne, np.not_equal) else np.logical_not(differ)


def _nudged(x: Any, slope: Slope) -> Any:
    return np.nextafter(x, np.where(slope(x) > 0, math.inf, np.where(slope(x) < 0, -math.inf, x)))


def step(function: Any, slope: Slope, x: Any) -> Any:
    return function(_nudged(x, slope))


def _wraps(slope: Slope, x: Any, y: Any) -> Any:
    """Where x / y is whole and falling."""
    return np.equal(np.remainder(x, y), 0) & ((slope(x) - np.floor_divide(x, y) * slope(y)) * y < 0)


def _floor_divide(function: Any, slope: Slope, x: Any, y: Any) -> Any:
    return function(x, y) - _wraps(slope, x, y)


DECISIONS: dict[Any, Callable[..., Any]] = {
    **dict.fromkeys((np.less, np.greater, operator.lt, operator.gt), _strict),
    **dict.fromkeys((np.less_equal, np.greater_equal, operator.le, operator.ge), _loose),
    **dict.fromkeys((np.equal, np.not_equal, operator.eq, operator.ne), _equality),
    **dict.fromkeys((np.sign, np.signbit, np.floor, np.ceil, np.trunc, np.rint, np.round, np.fix), step),
    **dict.fromkeys((math.floor, math.ceil, math.trunc, int, round), step),
    **dict.fromkeys((np.floor_divide, operator.floordiv), _floor_divide),
}

ORDERINGS = {
    np.argmax: 1,
    np.argmin: 1,
    np.argsort: 1,
    np.argpartition: 1,
    np.searchsorted: 2,
    np.digitize: 2,
}
"""Functions that look only at the order of the entries of their first arguments, and how many those are."""

# Kinks: (slope, op, *operands) gives the same value by way of the piece that the direction leads into.


def _choice(compare: Any, nan_of: int) -> Callable[..., Any]:
    def choose(slope: Slope, op: Op, *operands: Any) -> Any:
        first = _loose(compare, slope, *operands) | np.isnan(operands[nan_of])
        return np.where(first, *operands)

    return choose


def _length(slope: Slope, op: Op, *parts: Any) -> Any:
    """At 0 a length is, along the direction, the projection on it."""
    length: Any = again(op, *parts)
    speed = again(op, *map(slope, parts))
    speed = speed + apply(np.equal, speed, 0)
    terms: list[Any] = [conj(detach(slope(part) / speed)) * part for part in parts]
    projection = np.sum(terms[0]) if op.primitive is NORM else sum(terms[1:], terms[0])
    return np.where(np.equal(length, 0), np.real(projection), length)


def _absolute(slope: Slope, op: Op, x: Any) -> Any:
    if x.number.kind == "c":
        return _length(slope, op, x)
    return np.where(_strict(operator.lt, slope, x, Const(0.0)), -x, x)


def _extreme(slope: Slope, op: Op, x: Any) -> Any:
    """Of the entries that are tied, those stay in the running whose tangent is best."""
    reduce, worst = (np.max, -math.inf) if op.primitive is MAX else (np.min, math.inf)
    options: dict[str, Any] = {"axis": op.attrs["axes"], "keepdims": op.attrs["axes"] is not None}
    rates = np.where(np.equal(x, reduce(x, **options)), slope(x), worst)
    behind = (operator.lt if op.primitive is MAX else operator.gt)(rates, reduce(rates, **options))
    return again(op, apply(np.where, behind, worst, x))


def _heaviside(slope: Slope, op: Op, x: Any, y: Any) -> Any:
    return np.heaviside(_nudged(x, slope), y)


def _copysign(slope: Slope, op: Op, x: Value, y: Value) -> Any:
    return _absolute(slope, op, x) * np.copysign(1.0, _nudged(y, slope))


def _remainder(slope: Slope, op: Op, x: Value, y: Value) -> Any:
    return again(op, x, y) + _wraps(slope, x, y) * y


def _truncated_remainder(slope: Slope, op: Op, x: Value, y: Value) -> Any:
    rest = again(op, x, y)
    whole = apply(np.rint, (x - rest) / y)
    shrinks = apply(np.equal, rest, 0) & ((slope(x) - whole * slope(y)) * x < 0)
    return rest + shrinks * apply(np.sign, whole) * y


_KINKS: dict[Primitive, Callable[..., Any]] = {
    ELEMENTWISE[np.maximum]: _choice(operator.ge, 0),
    ELEMENTWISE[np.minimum]: _choice(operator.le, 0),
    ELEMENTWISE[np.fmax]: _choice(operator.ge, 1),
    ELEMENTWISE[np.fmin]: _choice(operator.le, 1),
    ELEMENTWISE[np.absolute]: _absolute,
    ELEMENTWISE[np.hypot]: _length,
    ELEMENTWISE[np.remainder]: _remainder,
    ELEMENTWISE[np.fmod]: _truncated_remainder,
    ELEMENTWISE[np.heaviside]: _heaviside,
    ELEMENTWISE[np.copysign]: _copysign,
    NORM: _length,
    MAX: _extreme,
    MIN: _extreme,
}

_SLOPE = Primitive("slope", constant=True)
_RANKS = Primitive(
    "ranks", lambda op: f"joint_ranks({holes(0, len(op.operands))})[{op.attrs['k']}]", constant=True
)


def has_kinks(graph: Block) -> bool:
    return any(op.primitive in _KINKS or op.attrs.get("via") in DECISIONS for op in graph.walk())


def steered(graph: Block, inputs: Sequence[int]) -> Block:
    """`graph` with a direction for each of `inputs` after its parameters, and its ties decided by those."""
    graph = _Deciding(graph, inputs).region(graph)
    wanted = [op.operands[0] for op in graph.walk() if op.primitive is _SLOPE]
    steering = _Steering(active(graph, (graph.params[k] for k in inputs), wanted))
    with building(Block(steering.define(graph.params))) as result:
        for k in inputs:
            result.params.append(Value(graph.params[k].type))
            steering.bind(graph.params[k], result.params[-1])
        result.results = steering.inline(graph)
    guard(result, result.params[len(graph.params) :])
    return optimize(result)


class _Deciding(Copier):
    """Writes decisions and kinks in terms of slopes. A check that can only raise or print stays as it is."""

    def __init__(self, graph: Block, inputs: Sequence[int]) -> None:
        super().__init__()
        self.varied, before = varied(graph, (graph.params[k] for k in inputs)), defaultdict(list)
        roots = list(graph.results)
        for op in graph.walk():
            for source, target in flows(op):
                before[target].append(source)
            tests = [value for region in op.regions[1:] for value in region.results]
            for result in op.results:
                before[result] += op.operands + tests
            if any(inner.primitive in (PUSH, POP) for region in op.regions for inner in region.walk()):
                roots += op.operands + tests
        self.needed = reachable(roots, before)

    def visit(self, op: Op) -> None:
        if op.regions or self.varied.isdisjoint(op.operands) or self.needed.isdisjoint(op.results):
            self.copy(op)
            return
        operands = [self.get(operand) for operand in op.operands]
        moving = {self.get(operand) for operand in op.operands if operand in self.varied}

        def slope(x: Value) -> Value:
            return emit(_SLOPE, x.type, x) if x in moving else Const(0.0)

        function = op.attrs.get("via", op.attrs.get("function"))
        real = all(x.number.kind != "c" for x in moving if isinstance(x.type, Number))
        if op.primitive in _KINKS and (real or op.primitive in (NORM, ELEMENTWISE[np.absolute])):
            result = _KINKS[op.primitive](slope, op, *operands)
        elif real and (DECISIONS.get(function) is step or _truncates(op)):
            result = again(op, cast_like(_nudged(operands[0], slope), operands[0]), *operands[1:])
        elif function in ORDERINGS and is_call(op):
            result = _by_ranks(op, operands[: ORDERINGS[function]], operands[ORDERINGS[function] :], slope)
        elif function in DECISIONS and real:
            result = DECISIONS[function](function, slope, *operands)
        else:
            self.copy(op)
            return
        self.values[op.result] = cast_like(result, op.result).named(op.result.name, op.result.pinned)


def _truncates(op: Op) -> bool:
    return op.primitive is CAST and op.result.number.kind in "iu"


def _by_ranks(op: Op, ordered: list[Value], options: list[Value], slope: Slope) -> Value:
    count = ORDERINGS[op.attrs["function"]]
    if not op.attrs["source"].partition("(")[2].startswith(holes(0, count)):
        raise NotStatic("an order among values that are not in an array", op.place)
    pairs = [each for x in ordered for each in (x, slope(x))]
    ranks = [emit(_RANKS, types.array(types.F64, x.dims), *pairs, k=k) for k, x in enumerate(ordered)]
    return again(op, *ranks, *options)


class _Steering(Tangents):
    """Puts its tangent in the place of each slope. The test of a loop needs tangents too."""

    def visit(self, op: Op) -> None:
        if op.primitive is _SLOPE:
            self.values[op.result] = self.dot(op.operands[0])
        else:
            super().visit(op)

    def loop(self, op: Op) -> None:
        body, *tests = op.regions
        slots = [k for k, param in enumerate(body.params) if param in self.live]
        stand_ins = [[test.params[k].twin() for k in slots] for test in tests]
        for test, dots in zip(tests, stand_ins, strict=True):
            self.dots.update(zip((test.params[k] for k in slots), dots, strict=True))
        super().loop(op)
        assert cursor.block is not None
        for test, dots in zip(cursor.block.ops[-1].regions[1:], stand_ins, strict=True):
            test.substitute(dict(zip(dots, test.params[len(body.params) :], strict=True)))
