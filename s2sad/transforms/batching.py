"""Vector mode: a graph applied to a whole batch of arguments at once, which lie along a new first axis."""

from __future__ import annotations

import dataclasses
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2sad import runtime
from s2sad.errors import NotStatic
from s2sad.ir import types
from s2sad.ir.builder import add_op, building, emit
from s2sad.ir.control import LOOP
from s2sad.ir.graph import Block, Op, Primitive, Value, apply
from s2sad.ir.types import INT, Form, Number, Shape
from s2sad.rules import fourier, joining, linalg, products, reductions, shapes
from s2sad.rules.constants import call
from s2sad.rules.elementwise import ELEMENTWISE, OPERATORS
from s2sad.rules.indexing import (
    ACCUMULATE,
    ALL,
    GATHER,
    READ,
    WRITE,
    Index,
    Item,
    accumulate,
    kind_of,
    part_type,
    path_of,
    read,
    write,
)
from s2sad.rules.shapes import as_shape, cast, filled, shape_of, size_in, size_of, transpose
from s2sad.transforms.lifting import Lifting

RULES: dict[Primitive, Callable[[Batching, Op], Value | None]] = {}
"""Each gives the batch of results of an operation, or None to have it run once for each entry."""


def batched(graph: Block, arguments: Sequence[Value]) -> list[Value]:
    """Add `graph` to the block being built. Arguments with one more axis than their parameters are batches.

    A result is a batch if it depends on one. Batches are equally long, and not empty.
    """
    pairs = dict(zip(graph.params, arguments, strict=True))
    sources = [param for param, argument in pairs.items() if _rank(argument) == _rank(param) + 1]
    batching = Batching(graph, sources, size_of(pairs[sources[0]], 0) if sources else 1)
    batching.values.update(pairs)
    return batching.inline(graph)


def _rank(value: Value) -> int:
    return len(value.sizes) if isinstance(value.type, Number) else 0


def _sizes(shape: Value) -> list[Any]:
    return [size_in(shape, axis) for axis in range(len(shape.sizes))]


def spread(value: Value, count: Any) -> Value:
    """A batch of `count` entries that all are `value`."""
    shape = as_shape([count, *_sizes(shape_of(value))])
    if made := value.made_by(shapes.FILLED):
        return filled(made.attrs["fill"], shape, value.number.dtype)
    return shapes.broadcast_to(value, shape)


def _aligned(batch: Value, rank: int) -> Value:
    """`batch` with entries of this rank, by adding or dropping their leading axes of length 1."""
    extra = rank + 1 - len(batch.sizes)
    return read(batch, [(ALL, *[None] * extra, *[0] * -extra)]) if extra else batch


def _moved(value: Value, start: int, count: int, to: int) -> Value:
    """`value` with `count` axes moved from `start` to `to`."""
    axes = [k for k in range(len(value.sizes)) if not start <= k < start + count]
    axes[to:to] = range(start, start + count)
    return transpose(value, axes)


class Batching(Lifting):
    def __init__(self, graph: Block, sources: Sequence[Value], count: Any) -> None:
        super().__init__(graph, sources)
        self.count, self.dim = count, as_shape([count]).sizes[0]

    def lifted_number(self, number: Number) -> Number:
        assert isinstance(number.dims, tuple)
        return types.array(number.dtype, (self.dim, *number.dims))

    def promote(self, value: Value) -> Value:
        return spread(value, self.count)

    def handed(self, values: Sequence[Value], targets: Sequence[Value]) -> list[Value]:
        """A scalar may be an int where a float is declared, but an array may not."""
        pairs = zip(super().handed(values, targets), targets, strict=True)
        return [self.converted(value, target) if target in self.marked else value for value, target in pairs]

    def converted(self, batch: Value, model: Value) -> Value:
        wanted = model.type.dtype if isinstance(model.type, Number) else None
        return batch if wanted is None or wanted == batch.number.dtype else cast(batch, wanted, Form.ARRAY)

    def rule(self, op: Op) -> Value:
        result = (_elementwise if op.primitive.elementwise else RULES.get(op.primitive, _no_rule))(self, op)
        return self.one_by_one(op) if result is None else result

    def again(self, op: Op, *operands: Any, **attrs: Any) -> Value:
        """`op` on these operands, for a batch of results."""
        return emit(op.primitive, self.lifted_type(op.result.type), *operands, **(op.attrs | attrs))

    def aligned(self, value: Value, rank: int) -> Value:
        """The copy of `value`, fit to be broadcast against a batch whose entries have this rank."""
        return _aligned(self.get(value), rank) if value in self.marked else self.get(value)

    def shape(self, shape: Value, padding: int = 0) -> Value:
        if shape in self.marked:
            raise NotStatic("a shape that differs between the entries of a batch")
        return as_shape([self.count, *[1] * padding, *_sizes(self.get(shape))])

    def one_by_one(self, op: Op) -> Value:
        type_ = self.lifted_type(op.result.type)
        known = {dim for v in op.operands if isinstance(v.type, (Number, Shape)) for dim in v.sizes}
        fixed = all(v.number.kind in "fc" for v in op.operands if v in self.marked)
        if not all(isinstance(dim, int) or dim in known or fixed for dim in op.result.sizes):
            raise NotStatic("a shape that may differ between the entries of a batch", op.place)

        def entry(index: Any) -> Value:
            operands = [
                read(self.get(v), [(index,)]) if v in self.marked else self.get(v) for v in op.operands
            ]
            return emit(op.primitive, op.result.type, *operands, **op.attrs)

        first = entry(0)
        start = filled("zeros", [self.count, *_sizes(shape_of(first))], op.result.number.dtype)
        start = write(start, [(0,)], first)
        with building(Block([Value(INT, "entry"), Value(type_)])) as body:
            body.results = [write(body.params[1], [(body.params[0],)], entry(body.params[0]))]
        return add_op(LOOP, [1, self.count, 1, start], [Value(type_)], [body]).result


def batches(*primitives: Primitive) -> Callable[[Callable[[Batching, Op], Value | None]], None]:
    return lambda rule: RULES.update(dict.fromkeys(primitives, rule))


def _no_rule(batch: Batching, op: Op) -> None:
    return None


# Entry by entry

_FOR_ARRAYS = {*OPERATORS, runtime.times, runtime.over, np.where, np.real, np.imag} - {operator.not_}


def _elementwise(batch: Batching, op: Op) -> Value | None:
    via = op.attrs["via"]
    if not isinstance(via, np.ufunc) and via not in _FOR_ARRAYS:
        via = next(function for function, made in ELEMENTWISE.items() if made is op.primitive)
        if not isinstance(via, np.ufunc):
            return None
    operands = []
    for k, operand in enumerate(op.operands):
        value, number = batch.aligned(operand, len(op.result.sizes)), operand.number
        if operand in batch.marked and number.form in (Form.PYTHON, Form.SCALAR):
            # Python's numbers take the dtype of what they meet, and its flags count as ints.
            if op.result.number.kind in "if" and number.kind != "c" and (k or via is not np.where):
                value = value if op.primitive.constant else batch.converted(value, op.result)
        operands.append(value)
    dtype = apply(via, *operands).number.dtype
    dims = (batch.dim, *op.result.sizes)
    return batch.converted(emit(op.primitive, types.array(dtype, dims), *operands, via=via), op.result)


@batches(
    shapes.CAST, shapes.DETACH, fourier.FOURIER, linalg.INV, linalg.DET, linalg.COFACTORS, linalg.CHOLESKY,
    linalg.LOG_DET, linalg.DET_SIGN,
)  # fmt: skip
def _unchanged(batch: Batching, op: Op) -> Value:
    """These never look at leading axes."""
    return batch.again(op, batch.get(op.operands[0]))


# Shapes


@batches(shapes.SHAPE)
def _shape(batch: Batching, op: Op) -> Value:
    return as_shape(_sizes(shape_of(batch.get(op.operands[0])))[1:])


@batches(shapes.BROADCAST)
def _broadcast(batch: Batching, op: Op) -> Value:
    array, shape = op.operands
    return batch.again(op, batch.aligned(array, len(shape.sizes)), batch.shape(shape))


@batches(shapes.UNBROADCAST)
def _unbroadcast(batch: Batching, op: Op) -> Value:
    array, shape = op.operands
    rank = max(len(array.sizes), len(shape.sizes))
    narrow = shapes.unbroadcast(batch.aligned(array, rank), batch.shape(shape, rank - len(shape.sizes)))
    return _aligned(narrow, len(shape.sizes))


@batches(shapes.RESHAPE)
def _reshape(batch: Batching, op: Op) -> Value:
    return batch.again(op, batch.get(op.operands[0]), batch.shape(op.operands[1]))


@batches(shapes.TRANSPOSE)
def _transpose(batch: Batching, op: Op) -> Value:
    return transpose(batch.get(op.operands[0]), [0, *(axis + 1 for axis in op.attrs["axes"])])


@batches(joining.ASSEMBLE)
def _assemble(batch: Batching, op: Op) -> Value:
    layout, parts = op.attrs["layout"], [batch.lifted(part) for part in op.operands]
    dims = (*layout, batch.dim, *op.result.sizes[len(layout) :])
    whole = emit(op.primitive, types.array(op.result.number.dtype, dims), *parts, layout=layout)
    return _moved(whole, len(layout), 1, 0)


@batches(joining.CONCATENATE, reductions.CUMSUM)
def _along_axis(batch: Batching, op: Op) -> Value:
    return batch.again(op, *map(batch.lifted, op.operands), axis=op.attrs["axis"] + 1)


@batches(reductions.SUM, reductions.MAX, reductions.MIN)
def _reduction(batch: Batching, op: Op) -> Value:
    array, axes = op.operands[0], op.attrs["axes"]
    axes = range(len(array.sizes)) if axes is None else axes
    return batch.again(op, batch.get(array), axes=tuple(axis + 1 for axis in axes))


# Indices


@dataclasses.dataclass
class _Reach:
    """How a path into an array goes on to a path into a batch of arrays."""

    path: list[Index]
    picked: int = 0
    """How many axes the arrays in the last index give."""
    found: int = 1
    """Where NumPy puts those in the part of the batch. At 0 they come before the axis of the batch."""
    wanted: int = 1


def _reach(batch: Batching, op: Op) -> _Reach | None:
    *views, last = path_of(op) or [()]
    kinds = [kind_of(item) for item in last]
    bounds = [v for item in last if isinstance(item, slice) for v in (item.start, item.stop, item.step)]
    bounds += [item for item, kind in zip(last, kinds, strict=True) if kind is Item.MASK]
    bounds += [v for index in views for item in index for v in _values_in(item)]
    if not batch.marked.isdisjoint(bounds):
        return None
    fancy = [k for k, kind in enumerate(kinds) if kind in (Item.INT, Item.ARRAY, Item.MASK)]
    varies = any(last[k] in batch.marked for k in fancy)
    picked = max((1 if kinds[k] is Item.MASK else len(last[k].sizes) for k in fancy), default=0)
    together = bool(fancy) and fancy[-1] - fancy[0] == len(fancy) - 1
    path = [(ALL, *(_copied(batch, item, picked) for item in index)) for index in (*views, last)]
    if varies:
        entries = _aligned(call(np.arange, batch.count), picked)
        path[-1] = (entries, *path[-1][1:])
        # The picked axes now follow that of the batch, wherever they stood.
        whole = part_type(op.operands[0].number, [*views, last])
        before = sum(kind in (Item.SLICE, Item.NEW) for kind in kinds[: fancy[0]])
        if Item.REST in kinds[: fancy[0]]:
            after = sum(kind in (Item.SLICE, Item.NEW) for kind in kinds[fancy[0] :])
            before = (whole.rank or 0) - picked - after
        return _Reach(path, picked, 1, 1 + before * together)
    return _Reach(path if op.attrs["path"] else [], picked, int(together or not picked))


def _values_in(item: Any) -> list[Value]:
    parts = (item.start, item.stop, item.step) if isinstance(item, slice) else (item,)
    return [part for part in parts if isinstance(part, Value)]


def _copied(batch: Batching, item: Any, rank: int) -> Any:
    if isinstance(item, slice):
        return slice(*map(batch.get, _values_in(item)))
    return batch.aligned(item, rank) if isinstance(item, Value) else item


@batches(READ, GATHER)
def _read(batch: Batching, op: Op) -> Value | None:
    if (reach := _reach(batch, op)) is None:
        return None
    part = read(batch.lifted(op.operands[0]), reach.path)
    return _moved(part, reach.found, reach.picked, reach.wanted)


@batches(WRITE, ACCUMULATE)
def _update(batch: Batching, op: Op) -> Value | None:
    if (reach := _reach(batch, op)) is None:
        return None
    array, value = op.operands[:2]
    rank = part_type(array.number, path_of(op)).rank or 0
    part = batch.aligned(value, rank)
    if reach.found != reach.wanted and (value.sizes or value in batch.marked):
        part = _moved(_aligned(batch.lifted(value), rank), reach.wanted, reach.picked, reach.found)
    if op.primitive is WRITE:
        return write(batch.lifted(array), reach.path, part)
    return accumulate(batch.lifted(array), reach.path, part, op.attrs["subtract"])


# Linear algebra


@batches(products.MATMUL, products.GENERAL)
def _product(batch: Batching, op: Op) -> Value | None:
    a, b = op.operands[:2]
    if op.attrs.get("gives", "c") != "c" or (op.attrs.get("family") == "dot" and len(b.sizes) > 2):
        return None
    left, right = batch.get(a), batch.get(b)
    if a.rank == 1 and b not in batch.marked and len(b.sizes) <= 2:
        return left @ right
    if b.rank == 1 and a not in batch.marked and len(a.sizes) <= 2:
        return right @ transpose(left)
    if a.rank == 1 and (a in batch.marked or len(b.sizes) < 2):
        return batch.expand(op, lambda a, b: _without_row(read(a, [(None,)]) @ b, b))
    if b.rank == 1 and b in batch.marked:
        return batch.expand(op, lambda a, b: read(a @ read(b, [(ALL, None)]), [(..., 0)]))
    rank = max(len(a.sizes), len(b.sizes))
    return batch.aligned(a, rank) @ batch.aligned(b, rank)


def _without_row(product: Value, b: Value) -> Value:
    return read(product, [(0,) if b.rank == 1 else (..., 0, ALL)])


@batches(linalg.SOLVE)
def _solve(batch: Batching, op: Op) -> Value:
    a, b = op.operands

    def solve(a: Value, b: Value, dims: Sequence[types.Dim]) -> Value:
        return emit(op.primitive, types.array(op.result.number.dtype, tuple(dims)), a, b, **op.attrs)

    if a not in batch.marked and a.rank == 2:  # One factorisation serves all the right-hand sides.
        sides = _moved(batch.get(b), max(len(b.sizes) - 1, 1), 1, 0)
        sizes = _sizes(shape_of(sides))
        columns = shapes.reshape(sides, [sizes[0], math.prod(sizes[2:], start=sizes[1])])
        solution = shapes.reshape(solve(batch.get(a), columns, columns.sizes), shape_of(sides))
        return _moved(solution, 0, 1, max(len(b.sizes) - 1, 1))
    if b.rank == 1:
        return batch.expand(
            op, lambda a, b: read(solve(a, read(b, [(ALL, None)]), (*b.sizes, 1)), [(ALL, 0)])
        )
    rank = len(op.result.sizes)
    return batch.again(op, batch.aligned(a, rank), batch.aligned(b, rank))


@batches(linalg.CURVATURE)
def _cofactors_tangent(batch: Batching, op: Op) -> Value:
    return batch.again(op, batch.get(op.operands[0]), batch.lifted(op.operands[1]))
