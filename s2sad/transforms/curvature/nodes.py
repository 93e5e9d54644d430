"""The local curvature of one operation, derived from its tangent rule by forward over reverse mode."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Sequence

import numpy as np

from s2sad.ir import types
from s2sad.ir.builder import Copier, add_op, building
from s2sad.ir.control import LOOP, TURN
from s2sad.ir.graph import Block, Const, Memory, Op, Value, apply
from s2sad.rules.constants import call
from s2sad.rules.elementwise import ADD, NEGATIVE, SUBTRACT
from s2sad.rules.indexing import read, write
from s2sad.rules.products import MATMUL
from s2sad.rules.shapes import broadcast_to, cast_like, filled, linear, ravel, reshape, shape_of, size
from s2sad.transforms import modes
from s2sad.transforms.curvature import formulas
from s2sad.transforms.noise import Noise
from s2sad.transforms.tangent import linearize

Injection = tuple[int, int, Value]
"""The number of a variable, the number of a sweep, and what that sweep gains there."""


def is_flat(op: Op) -> bool:
    """A short cut for the commonest operations that have no curvature."""
    made = op.primitive
    return made.tangent is linear or made.memory is Memory.UPDATE or made in (ADD, SUBTRACT, NEGATIVE)


def is_squared_length(op: Op) -> bool:
    return op.primitive is MATMUL and op.operands[0] is op.operands[1] and op.operands[0].rank == 1


def ones_like(model: Value) -> Value:
    dtype = model.number.dtype
    return broadcast_to(Const(1.0 if dtype is None or dtype == types.F64 else dtype.type(1)), shape_of(model))


class Node:
    """An operation as a function of its `variables`, which are its active operands, each taken once.

    Its curvature M is the Hessian of its result, weighted by the adjoint of that. Block (j, i) of M maps a
    direction of variable i to an adjoint of variable j.
    """

    def __init__(self, op: Op, variables: Sequence[Value]) -> None:
        self.op, self.variables = op, list(variables)
        others = [value for value in op.operands if not isinstance(value, Const)]
        self.operands = list(dict.fromkeys([*variables, *others]))
        graph = Copier().region(Block(self.operands, [op], [op.result]))
        self.gradient = modes.reverse(graph, range(len(variables)), [0], seeded=True)
        self.gradient.ops = [each for each in self.gradient.ops if each.primitive is not TURN]
        real = all(value.number.kind != "c" for value in (*variables, op.result))
        self.separable = real and (op.primitive.elementwise or is_squared_length(op))

    @functools.cached_property
    def rows(self) -> list[list[int]]:
        """For each column of M, the rows whose blocks are not zero by their form."""
        everything = range(len(self.variables))
        with building(Block()):
            params = [param.twin() for param in self.gradient.params]
            outputs = [1 + j for j in everything]
            columns = [linearize(self.gradient, params, {i: params[i].twin()}, outputs) for i in everything]
        return [[j for j in everything if column.dots[j] is not None] for column in columns]

    def product(self, column: int, rows: Collection[int], bar: Value, direction: Value) -> list[Value]:
        """Some blocks of a column of M, times `direction`."""
        graph = modes.forward(self.gradient, [column], [1 + j for j in rows])
        copier = _Reusing(graph.results[0], self.op.result)
        arguments = (*self.operands, cast_like(bar, self.op.result), direction)
        copier.values.update(zip(graph.params, arguments, strict=True))
        return copier.inline(graph)[-len(rows) :]

    def noisy(
        self, bar: Value, noise: Noise, balanced: bool, shared: Callable[[int, int], bool]
    ) -> list[Injection]:
        """What the two sweeps gain here. The mean of the outer product of their gains is M."""
        injections: list[Injection] = []
        for i, variable in enumerate(self.variables):
            rows = [j for j in self.rows[i] if j == i or shared(i, j)]
            if rows:
                first, seconds = self.column(i, rows, bar, noise.like(variable), balanced)
                injections.append((i, 0, first))
                injections += [(j, 1, w) for j, w in zip(rows, seconds, strict=True)]
        return injections

    def column(
        self, i: int, rows: list[int], bar: Value, v: Value, balanced: bool
    ) -> tuple[Value, list[Value]]:
        if not balanced:
            return v, self.product(i, rows, bar, v)
        floor = formulas.floor_for(v.number.dtype)
        alike = all(self.variables[j].dims == self.op.result.dims for j in (i, *rows))
        if self.separable and (rows == [i] or alike):
            curvatures = [k.named("curvature", False) for k in self.product(i, rows, bar, ones_like(v))]
            scale = formulas.scale_of_entries(curvatures, floor).named("scale", False)
            return scale * v, [curvature / scale * v for curvature in curvatures]
        products = self.product(i, rows, bar, v)
        scale = formulas.scale_of_whole(_real_parts([v]), _real_parts(products), floor).named("scale", False)
        return scale * v, [product / scale for product in products]

    def diagonal(self, bar: Value) -> list[Injection]:
        """The diagonal of M, for a single sweep."""
        curved = [(i, variable) for i, variable in enumerate(self.variables) if i in self.rows[i]]
        if self.separable:
            return [(i, 0, self.product(i, [i], bar, ones_like(x))[0]) for i, x in curved]
        return [(i, 0, self.entry_by_entry(i, bar)) for i, _ in curved]

    def entry_by_entry(self, i: int, bar: Value) -> Value:
        variable = self.variables[i]
        count = size(variable)
        start = filled("zeros", count, variable.number.dtype)
        with building(Block([Value(types.INT, "entry"), start.twin()])) as body:
            index, found = body.params
            column = ravel(self.product(i, [i], bar, unit_like(variable, index))[0])
            body.results = [write(found, [(index,)], read(column, [(index,)]))]
        diagonal = add_op(LOOP, [0, count, 1, start], [start.twin()], [body]).result
        return cast_like(reshape(diagonal, shape_of(variable)), variable)


def _real_parts(values: Sequence[Value]) -> list[Value]:
    parts = ((apply(np.real, v), apply(np.imag, v)) if v.number.kind == "c" else (v,) for v in values)
    return [part for pair in parts for part in pair]


def unit_like(model: Value, index: Value) -> Value:
    """The direction that is 1 at this flat index, or 0 everywhere if the index lies outside."""
    if model.rank == 0:
        return cast_like(apply(np.equal, index, 0) * 1.0, model)
    flags = apply(np.equal, call(np.arange, size(model)), index)
    return cast_like(reshape(flags * 1.0, shape_of(model)), model)


class _Reusing(Copier):
    """Copies a graph, but takes one of its values as `known` instead of computing it again."""

    def __init__(self, value: Value, known: Value) -> None:
        super().__init__()
        self.skipped, self.known = value.op, known

    def visit(self, op: Op) -> None:
        if op is self.skipped:
            self.values[op.result] = self.known
        else:
            self.copy(op)
