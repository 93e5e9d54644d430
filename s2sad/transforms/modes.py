"""The two modes, as functions from graph to graph. Everything of higher order composes them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence

from s2sad.ir.builder import Copier, add_op, building, cursor
from s2sad.ir.control import TAPE, TURN, flows
from s2sad.ir.graph import Block, Const, Memory, Origin, Value
from s2sad.optimize import optimize
from s2sad.rules.shapes import zero_like
from s2sad.transforms.activity import reachable, varied
from s2sad.transforms.checkpoint import SEGMENTS, cut_loops
from s2sad.transforms.guard import guard
from s2sad.transforms.residuals import Residuals
from s2sad.transforms.sink import sink
from s2sad.transforms.tangent import Tangents, linearize
from s2sad.transforms.transpose import Sweep, count_trips, drop_linear


def _direction(param: Value, suffix: str) -> Value:
    return Value(param.type, f"{param.name or 'value'}_{suffix}", True)


def forward(graph: Block, inputs: Sequence[int], outputs: Sequence[int], masked: bool = False) -> Block:
    """Takes the parameters, then a direction for each of `inputs`; gives the results, then their tangents.

    `masked` directions hold zeros that are to add nothing, even against an infinite slope.
    """
    params = [param.twin() for param in graph.params]
    directions = {k: _direction(params[k], "dot") for k in inputs}
    with building(Block([*params, *directions.values()])) as result:
        made = linearize(graph, params, directions, outputs)
        cursor.place, cursor.origin = None, Origin.TANGENT
        pairs = zip(outputs, made.dots, strict=True)
        result.results = made.results + [zero_like(made.results[k]) if d is None else d for k, d in pairs]
    guard(result, [*directions.values()], masked)
    return optimize(result)


def reverse(
    graph: Block,
    inputs: Sequence[int],
    outputs: Sequence[int],
    seeded: bool = False,
    masked: bool = False,
    checkpoint: bool = False,
    tangents: Callable[[set[Value]], Tangents] = Tangents,
) -> Block:
    """Gives the results, then the adjoint of each of `inputs`.

    A `seeded` graph takes a cotangent for each of `outputs` after the parameters, and has a `TURN` between
    its sweeps. Otherwise the cotangents are 1.
    """
    if checkpoint:
        cut_loops(graph := Copier().region(graph))
    params = [param.twin() for param in graph.params]
    directions = {k: _direction(params[k], "dot") for k in inputs}
    with building(Block(list(params))) as first:
        made = linearize(graph, params, directions, outputs, tangents)
    linear = varied(first, directions.values())
    copies = {value.op for value in made.copies}
    partials = {op for op in first.walk() if op.results and not op.regions and op not in copies}
    first.results = [dot for dot in made.dots if dot is not None]
    sink(first, {op for op in partials if not op.primitive.effect and op.primitive is not TAPE})
    sweep = Sweep(linear, made.primals)
    seeds = [_direction(made.results[k], "bar") if seeded else Const(1.0) for k in outputs]
    with building(Block()) as second:
        cursor.place, cursor.origin = None, Origin.ADJOINT
        for dot, seed in zip(made.dots, seeds, strict=True):
            if dot is not None:
                sweep.add(dot, seed)
        sweep.run(first)
        cursor.place = None
        second.results = [sweep.current(direction) for direction in directions.values()]
    # Guards look at how a factor was made, which a tape would hide.
    guard(second, seeds, masked)

    drop_linear(first, linear)
    for loop, trips in sweep.trips.items():
        count_trips(loop, trips)
    segments = {op.regions[0] for op in first.walk() if op.attrs.pop(SEGMENTS, False)}
    residuals = Residuals(sweep.mirrors, partials, _updated(first), segments)
    residuals.provide(second, first, True)
    residuals.declare(first)
    if seeded:
        with building(first):
            add_op(TURN, [])
    return optimize(Block(params + seeds * seeded, first.ops + second.ops, made.results + second.results))


def _updated(graph: Block) -> set[Value]:
    """The arrays whose memory is written later on."""
    before = defaultdict(list)
    for op in graph.walk():
        for source, target in flows(op):
            before[target].append(source)
    return reachable((op.operands[0] for op in graph.walk() if op.primitive.memory is Memory.UPDATE), before)
