"""Forward mode: each active operation is followed by the operations of its tangent rule."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence

from s2sad.errors import NotStatic
from s2sad.ir import types
from s2sad.ir.builder import Copier, add_op, building, cursor
from s2sad.ir.control import IF, LOOP, POP, PUSH, RANGE, TAPE, new_tape, pop, push
from s2sad.ir.graph import Block, Op, Origin, Value
from s2sad.ir.types import Form, Number, Tape, Type
from s2sad.rules.shapes import cast, zero_like
from s2sad.transforms.activity import active


def derivative_type(type_: Type, python: bool = False) -> Type:
    """The type of a derivative that is carried or saved. `python`: no NumPy scalar can get into it."""
    if not isinstance(type_, Number) or type_.mutable:
        return type_
    return Number(type_.dtype, (), Form.PYTHON if python else Form.SCALAR)


def all_python(op: Op, *others: Value) -> bool:
    """Whether all the arithmetic in the regions of `op`, and on `others`, is on Python's own numbers."""
    values = [*others, *(v for region in op.regions for inner in region.walk() for v in inner.operands)]
    values += [v for region in op.regions for block in region.blocks() for v in block.results]
    return all(v.type.form is Form.PYTHON for v in values if isinstance(v.type, Number))


def conform(derivative: Value, model: Value) -> Value:
    """`derivative` with the dtype of `model`."""
    wanted, number = model.number, derivative.number
    if wanted.dtype is None or number.dtype is None:
        return derivative + 0j if wanted.kind == "c" and number.kind != "c" else derivative
    if wanted.dtype == number.dtype:
        return derivative
    return cast(derivative, wanted.dtype, Form.ARRAY if number.mutable else Form.NUMPY)


class Tangents(Copier):
    """Copies a graph into the block being built, with the tangents of its active values."""

    def __init__(self, live: set[Value]) -> None:
        super().__init__()
        self.live = live
        self.dots: dict[Value, Value] = {}
        self.primals: dict[Value, Value] = {}
        """For each tangent, the value that it belongs to."""

    def bind(self, value: Value, dot: Value) -> None:
        primal = self.get(value)
        self.dots[value] = dot
        self.primals.setdefault(dot, primal)
        if primal.name:
            dot.named(f"{primal.name}_dot", primal.pinned)

    def dot(self, value: Value) -> Value:
        """The tangent of `value`, made explicit where it is zero."""
        return self.dots[value] if value in self.dots else zero_like(self.get(value))

    def visit(self, op: Op) -> None:
        if op.primitive is IF:
            return self.branch(op)
        if op.primitive is LOOP:
            return self.loop(op)
        copy = self.copy(op)
        subject = op.operands[0] if op.primitive is PUSH else op.results[0] if op.results else None
        if subject not in self.live:
            return
        cursor.origin = Origin.ADJOINT if op.origin is Origin.ADJOINT else Origin.TANGENT
        if op.primitive is TAPE:
            assert isinstance(op.result.type, Tape)
            name = op.result.name.replace("_tape", "_dot_tape")
            self.dots[op.result] = new_tape(derivative_type(op.result.type.element), name)
        elif op.primitive is PUSH:
            push(self.dots[op.operands[0]], self.dot(op.operands[1]))
        elif op.primitive is POP:
            self.bind(op.result, pop(self.dots[op.operands[0]]))
        elif any(operand in self.dots for operand in op.operands):
            self.apply_rule(op, copy)

    def apply_rule(self, op: Op, copy: Op) -> None:
        try:
            if op.primitive.tangent is None:
                raise NotStatic(f"{op.attrs.get('source', op.primitive.name).partition('(')[0]} is active")
            dot = op.primitive.tangent(copy, *(self.dots.get(operand) for operand in op.operands))
        except NotStatic as error:
            raise NotStatic(error.cause, op.place) from None
        if dot is not None:
            self.bind(op.result, conform(dot, copy.result))

    def fill(self, copy: Block, block: Block, slots: Sequence[int]) -> Block:
        with building(copy):
            copy.results = self.inline(block)
            cursor.origin = Origin.TANGENT
            copy.results += [self.dot(block.results[k]) for k in slots]
        return copy

    def finish(self, op: Op, operands: list[Value], regions: list[Block], dots: dict[int, Value]) -> None:
        add_op(op.primitive, operands, [*self.define(op.results), *dots.values()], regions, **op.attrs)
        for k, dot in dots.items():
            self.bind(op.results[k], dot)

    def branch(self, op: Op) -> None:
        slots = [k for k, result in enumerate(op.results) if result in self.live]
        regions = [self.fill(Block(), region, slots) for region in op.regions]
        yields = zip(slots, *(region.results[len(op.results) :] for region in regions), strict=True)
        dots = {k: Value(merged_type(op.results[k], a, b)) for k, a, b in yields}
        self.finish(op, [self.get(op.operands[0])], regions, dots)

    def loop(self, op: Op) -> None:
        body = op.regions[0]
        slots = [k for k, param in enumerate(body.params[1:]) if param in self.live]
        firsts = [self.dot(op.operands[RANGE + k]) for k in slots]
        python = all_python(op, *firsts, *(self.dots[v] for v in body.free() if v in self.dots))
        params = self.define(body.params)
        for k in slots:
            params.append(Value(derivative_type(body.params[k + 1].type, python)))
            self.bind(body.params[k + 1], params[-1])
        regions = [self.fill(Block(params), body, slots), *map(self.region, op.regions[1:])]
        for test in regions[1:]:
            test.params += [param.twin() for param in params[len(body.params) :]]
        dots = {k: Value(derivative_type(op.results[k].type, python)) for k in slots}
        self.finish(op, [*map(self.get, op.operands), *firsts], regions, dots)


def merged_type(model: Value, a: Value, b: Value) -> Type:
    """The type of the derivative of `model`, which is `a` after one branch and `b` after the other."""
    return derivative_type(model.type, a.number.form is b.number.form is Form.PYTHON)


@dataclasses.dataclass
class Linearized:
    results: list[Value]
    dots: list[Value | None]
    """The tangents of the chosen results; None where zero."""
    primals: dict[Value, Value]
    """The value that each tangent belongs to."""
    copies: list[Value]
    """The values that the original graph has too."""


def linearize(
    graph: Block,
    arguments: Sequence[Value],
    directions: Mapping[int, Value],
    outputs: Sequence[int],
    kind: Callable[[set[Value]], Tangents] = Tangents,
) -> Linearized:
    """Add `graph` to the block being built, with the tangents of the results at `outputs`."""
    wanted = [graph.results[k] for k in outputs]
    real = [value for value in wanted if types.differentiable(value.type)]
    tangents = kind(active(graph, (graph.params[k] for k in directions), real))
    tangents.values.update(zip(graph.params, arguments, strict=True))
    for k, direction in directions.items():
        tangents.bind(graph.params[k], direction)
    results = tangents.inline(graph)
    dots = [tangents.dots.get(value) for value in wanted]
    return Linearized(results, dots, tangents.primals, list(tangents.values.values()))
