"""Sparsity: a linear program, run on the nodes of `sparsity.Links` instead of on numbers."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Collection, Sequence
from typing import Any

from s2sad.ir import types
from s2sad.ir.builder import emit
from s2sad.ir.graph import Block, Const, Memory, Op, Primitive, Value
from s2sad.ir.types import INT, Form, Number, Type
from s2sad.rules import fourier, indexing, joining, linalg, products, reductions, shapes
from s2sad.rules.indexing import ALL, Item, has, path_of, read, write
from s2sad.rules.shapes import broadcast_to, cast, filled, shape_of, swapaxes
from s2sad.transforms.lifting import Lifting, dependents

SPARSITY = Primitive("sparsity", lambda op: op.attrs["source"], constant=True)
"""A use of `s2sad.sparsity`, as written."""

_ADD_AT = Primitive(
    "add_at",
    lambda op: "_{}.add_at({}, {}, _1)".format(len(op.operands) - 1, *indexing.spell_apart(op)),
    memory=Memory.UPDATE,
)
_MOVES = (shapes.BROADCAST, shapes.RESHAPE, shapes.TRANSPOSE, indexing.READ, indexing.GATHER)


def use(type_: Type, source: str, *operands: Any) -> Value:
    return emit(SPARSITY, type_, *operands, source=source)


def nodes_type(dims: types.Dims) -> Number:
    return types.array(INT.dtype, dims) if dims else Number(INT.dtype, (), Form.SCALAR)


def dependences(
    graph: Block, arguments: Sequence[Value], linear: Collection[int], varying: Collection[int], links: Value
) -> list[Value]:
    """Add `graph`, which is linear in the parameters at `linear`, for nodes there. Its results are nodes.

    The zeros of a matrix in a product count, unless it depends on the parameters at `varying`.
    """
    made = _Dependence(graph, [graph.params[k] for k in linear], links)
    made.fixed = {value for block in graph.blocks() for value in block.defined()}
    made.fixed -= dependents(graph, [graph.params[k] for k in varying])
    made.values.update(zip(graph.params, arguments, strict=True))
    made.inline(graph)
    return [made.lifted(result) for result in graph.results]


class _Dependence(Lifting):
    def __init__(self, graph: Block, sources: Sequence[Value], links: Value) -> None:
        super().__init__(graph, sources)
        self.links = links
        self.fixed: set[Value] = set()

    def lifted_number(self, number: Number) -> Number:
        return nodes_type(number.dims)

    def promote(self, value: Value) -> Value:
        return filled("zeros", shape_of(value), INT.dtype) if value.sizes else Const(0)

    def call(self, dims: types.Dims, method: str, *operands: Any) -> Value:
        """Options are literals, and come last."""
        values = [operand for operand in operands if isinstance(operand, Value)]
        texts = [f"_{k}" if k <= len(values) else repr(each) for k, each in enumerate(operands, 1)]
        source = f"_0.{method}({', '.join(texts)})" + "[()]" * (not dims and method != "pair")
        return use(nodes_type(dims), source, self.links, *values)

    def join(self, a: Value, b: Value) -> Value:
        dims = types.broadcast(a.dims, b.dims)
        return a if a is b else self.call(dims, "join" if dims else "pair", a, b)

    def merge(self, nodes: Value, axes: Sequence[int] | None) -> Value:
        """The merged axes are kept."""
        rank = len(nodes.sizes)
        axes = tuple(axis % rank for axis in (range(rank) if axes is None else axes))
        dims = tuple(1 if axis in axes else size for axis, size in enumerate(nodes.sizes))
        return self.call(dims, "merge", nodes, axes) if axes else nodes

    def widened(self, nodes: Value, op: Op) -> Value:
        """`nodes` with the shape of the result, which at worst is found by running `op` on zeros."""
        if nodes.dims == op.result.dims:
            return nodes
        if not op.result.sizes:
            return read(nodes, [(0,) * len(nodes.sizes)])
        alike = next(
            (v for v in op.operands if isinstance(v.type, Number) and v.dims == op.result.dims), None
        )
        if alike is not None:
            return broadcast_to(nodes, shape_of(self.get(alike)))
        operands = [
            shapes.zero(v.number, shape_of(self.get(v))) if v in self.marked else self.get(v)
            for v in op.operands
        ]
        return broadcast_to(nodes, shape_of(emit(op.primitive, op.result.type, *operands, **op.attrs)))

    def rule(self, op: Op) -> Value:
        return (_elementwise if op.primitive.elementwise else _RULES.get(op.primitive, _dense))(self, op)

    def linear_operands(self, op: Op) -> list[Value]:
        return [self.get(value) for value in op.operands if value in self.marked]


def _elementwise(made: _Dependence, op: Op) -> Value:
    return made.widened(functools.reduce(made.join, made.linear_operands(op)), op)


def _dense(made: _Dependence, op: Op) -> Value:
    wholes = [
        read(made.merge(v, None), [(0,) * len(v.sizes)] * bool(v.sizes)) for v in made.linear_operands(op)
    ]
    return made.widened(functools.reduce(made.join, wholes), op)


def _move(made: _Dependence, op: Op) -> Value:
    first, *rest = map(made.get, op.operands)
    if not op.result.sizes and not first.sizes:
        return first
    source = first if first.sizes else cast(first, INT.dtype, Form.ARRAY)
    moved = emit(
        op.primitive, dataclasses.replace(op.result.number, dtype=INT.dtype), source, *rest, **op.attrs
    )
    return moved if moved.sizes or not moved.mutable else read(moved, [()])


def _parts(made: _Dependence, op: Op) -> Value:
    return emit(op.primitive, nodes_type(op.result.dims), *map(made.lifted, op.operands), **op.attrs)


def _update(made: _Dependence, op: Op) -> Value:
    array, value = made.lifted(op.operands[0]), op.operands[1]
    nodes, index = made.get(value) if value in made.marked else Const(0), [*map(made.get, op.operands[2:])]
    if op.primitive is indexing.WRITE:
        return emit(op.primitive, array.type, array, nodes, *index, **op.attrs)
    if value not in made.marked:
        return array
    if has(op, Item.ARRAY):
        return emit(_ADD_AT, array.type, array, nodes, *index, made.links, **op.attrs)
    path = path_of(dataclasses.replace(op, operands=[array, nodes, *index]))
    return write(array, path, made.join(read(array, path), nodes))


def _sum(made: _Dependence, op: Op) -> Value:
    nodes, axes = made.get(op.operands[0]), op.attrs["axes"]
    merged = made.merge(nodes, axes)
    index = tuple(0 if axes is None or axis in axes else ALL for axis in range(len(nodes.sizes)))
    return merged if op.attrs["keepdims"] or not index else read(merged, [index])


def _product(made: _Dependence, op: Op) -> Value:
    a, b = op.operands[:2]
    if op.attrs.get("gives", "c") != "c" or (op.attrs.get("family") == "dot" and len(b.sizes) > 2):
        return _dense(made, op)
    left = a in made.marked
    (nodes, other), factor = map(made.get, (a, b) if left else (b, a)), b if left else a
    # The shared axis goes last in `nodes`, and first in a matrix.
    turned = not left and len(nodes.sizes) > 1
    if factor in made.fixed and len(other.sizes) <= 2:
        nodes = swapaxes(nodes, -1, -2) if turned else nodes
        matrix = read(other, [(ALL, None)]) if other.rank == 1 else other if left else shapes.transpose(other)
        result = made.call((*nodes.sizes[:-1], matrix.sizes[1]), "product", nodes, matrix)
        if other.rank == 1:
            return read(result, [(*[ALL] * (len(nodes.sizes) - 1), 0)])
        return swapaxes(result, -1, -2) if turned else result
    merged = made.merge(nodes, [-2 if turned else -1])
    if other.rank == 1 and len(nodes.sizes) > 1:
        merged = read(merged, [(..., 0, ALL) if turned else (..., 0)])
    return made.widened(merged, op)


def _mixing(*axes: int) -> Callable[[_Dependence, Op], Value]:
    """The rule of an operation that is dense along these axes of its last operand."""

    def rule(made: _Dependence, op: Op) -> Value:
        nodes = made.get(op.operands[-1])
        return made.widened(made.merge(nodes, axes), op)

    return rule


_RULES: dict[Primitive, Callable[[_Dependence, Op], Value]] = {
    **dict.fromkeys(_MOVES, _move),
    **dict.fromkeys((joining.ASSEMBLE, joining.CONCATENATE), _parts),
    **dict.fromkeys((indexing.WRITE, indexing.ACCUMULATE), _update),
    **dict.fromkeys((products.MATMUL, products.GENERAL), _product),
    shapes.SHAPE: lambda made, op: shape_of(made.get(op.operands[0])),
    shapes.CAST: _elementwise,
    shapes.UNBROADCAST: lambda made, op: made.call(op.result.dims, "merge_to", *map(made.get, op.operands)),
    reductions.SUM: _sum,
    reductions.CUMSUM: lambda made, op: made.call(
        op.result.dims, "running", made.get(op.operands[0]), op.attrs["axis"]
    ),
    fourier.FOURIER: _mixing(-1),
    linalg.SOLVE: lambda made, op: _mixing(-min(len(op.operands[1].sizes), 2))(made, op),
    linalg.CURVATURE: _mixing(-2, -1),
}
"""A primitive that is not here counts as dense, which is never wrong."""
