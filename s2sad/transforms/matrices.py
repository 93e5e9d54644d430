"""Whole Jacobians, dense or sparse, from products with many directions at once.

The matrix has a column for each entry of the inputs and a row for each entry of the outputs, flattened one
after the other. A direction is the sum of the basis vectors of one colour. In a dense matrix, each has a
colour of its own.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir import types
from s2sad.ir.builder import Copier, add_op, append, as_value, building, cursor, emit
from s2sad.ir.control import IF, TURN
from s2sad.ir.graph import Block, Origin, Primitive, Value, apply, is_const
from s2sad.ir.types import INT, OPAQUE, Form, Shape
from s2sad.optimize import optimize
from s2sad.rules import joining, shapes
from s2sad.rules.constants import CONSTANT_CALL, call
from s2sad.rules.indexing import ALL, read, write
from s2sad.rules.shapes import as_shape, cast, cast_like, reshape, shape_of, size_of
from s2sad.rules.spelling import dtype_name
from s2sad.transforms import modes
from s2sad.transforms.batching import batched
from s2sad.transforms.chunks import first_run, in_chunks
from s2sad.transforms.dependence import dependences, nodes_type, use
from s2sad.transforms.lifting import dependents

_MATRIX = Primitive("matrix", lambda op: f"new_matrix(_0, _1, {op.attrs['dtype']})", constant=True)


class _Side:
    """The inputs or the outputs, and where each lies among the columns or the rows."""

    def __init__(self, values: Sequence[Value]) -> None:
        self.values = values
        self.bounds = [0, *itertools.accumulate(map(shapes.size, values))]
        self.total = self.bounds[-1]
        for bound in self.bounds:
            as_value(bound).named("size", False)

    def span(self, k: int) -> Any:
        """The index of a value along this side."""
        if self.values[k].rank == 0:
            return self.bounds[k]
        return ALL if len(self.values) == 1 else slice(self.bounds[k] if k else None, self.bounds[k + 1])

    def parts(self, flat: Value) -> list[Value]:
        """The last axis of `flat`, cut into arrays like the values."""
        lead, parts = (ALL,) * (len(flat.sizes) - 1), []
        for k, value in enumerate(self.values):
            part = _part(flat, *lead, self.span(k))
            if value.rank not in (0, 1):
                part = reshape(part, _shape([size_of(flat, 0) for _ in lead], value))
            parts.append(part)
        return parts


def _part(array: Value, *index: Any) -> Value:
    return array if all(item is ALL for item in index) else read(array, [index])


def _shape(lead: Sequence[Any], *arrays: Value) -> Value:
    """The sizes `lead`, and then the shapes of the arrays."""
    if all(array.rank is not None for array in arrays):
        return as_shape([*lead, *(size for array in arrays for size in shapes.shape(array))])
    if lead:
        raise NotStatic("an array whose rank is known only at run time")
    source = " + ".join(f"_{k}" for k in range(len(arrays)))
    return emit(
        CONSTANT_CALL, Shape(types.symbol()), *map(shape_of, arrays), source=source, function=operator.add
    )


class Matrix:
    """The derivatives of the results of `graph` at `outputs` by its parameters at `inputs`.

    Making one adds the graph itself to the block being built, which gives its `results` and has its effects.
    """

    def __init__(
        self, graph: Block, arguments: list[Value], inputs: list[int], outputs: list[int], checkpoint: bool
    ) -> None:
        run = first_run(graph, arguments, inputs)
        self.results, self.chunk, self.graph, self.arguments = (
            run.results,
            run.chunk,
            run.graph,
            run.arguments,
        )
        self.inputs, self.outputs, self.checkpoint = inputs, outputs, checkpoint
        self.columns = _Side([arguments[k] for k in inputs])
        self.rows = _Side([self.results[k] for k in outputs])
        self.dtype = np.result_type(*(value.number.dtype or float for value in self.columns.values))

    def blocks(self, mode: str, sparse: bool) -> list[list[Value]]:
        """Add the matrix, and give a block for each output and input."""
        with _scratch():
            cursor.place, cursor.origin = None, Origin.TANGENT
            block = self.sparse(mode) if sparse else functools.partial(self.block, self.dense(mode))
            return [[block(i, j) for j in range(len(self.inputs))] for i in range(len(self.outputs))]

    def linear(self, forward: bool) -> Block:
        """Takes the parameters and the directions of one side, and gives the derivatives of the other."""
        if forward:
            graph = modes.forward(self.graph, self.inputs, self.outputs, masked=True)
        else:
            graph = modes.reverse(self.graph, self.inputs, self.outputs, True, True, self.checkpoint)
        graph.results = graph.results[len(self.graph.results) :]
        graph.ops = [op for op in graph.ops if op.primitive is not TURN]
        return optimize(graph)

    def zeros(self, rows: Any, columns: Any, name: str) -> Value:
        type_ = types.array(self.dtype, as_shape([rows, columns]).dims)
        return emit(_MATRIX, type_, rows, columns, dtype=dtype_name(self.dtype)).named(name)

    def fill(self, matrix: Value, forward: bool, colours: Value, count: Any) -> Value:
        """`matrix`, with the sum of the columns of each colour as its columns, or the same for rows."""
        graph, count = self.linear(forward), as_value(count)
        source, target = (self.columns, self.rows) if forward else (self.rows, self.columns)
        seeds = graph.params[len(self.arguments) :]
        reached = dependents(graph, seeds)

        def step(together: bool, start: Value, carried: list[Value]) -> list[Value]:
            (matrix,) = carried
            place = slice(start, (start + self.chunk).named("stop", False)) if together else start
            chosen = read(call(np.arange, count), [(place, None)]) if together else start
            parts = source.parts(apply(np.equal, chosen, colours).named("basis", False))
            directions = [_as_direction(part, seed) for part, seed in zip(parts, seeds, strict=True)]
            products = (batched if together else _inlined)(graph, [*self.arguments, *directions])
            for k in (k for k, result in enumerate(graph.results) if result in reached):
                flat = _flattened(products[k], together)
                if forward:
                    matrix = write(
                        matrix, [(target.span(k), place)], shapes.transpose(flat) if together else flat
                    )
                else:
                    matrix = write(matrix, [(place, target.span(k))], flat)
            return [matrix]

        def attempt(together: bool) -> Value:
            with _scratch():
                chunk = self.chunk if together else 1
                return in_chunks(count, chunk, [matrix], functools.partial(step, together))[0]

        try:
            return attempt(not is_const(count, 1))
        except NotStatic:  # Ranks are unknown, so the directions go one at a time.
            return attempt(False)

    # Dense

    def dense(self, mode: str) -> Value:
        rows, columns = self.rows.total, self.columns.total
        matrix = self.zeros(rows, columns, "matrix")

        def by(forward: bool) -> Value:
            count = as_value(columns if forward else rows)
            return self.fill(matrix, forward, call(np.arange, count), count)

        if mode != "auto":
            return by(mode == "forward")
        if isinstance(rows, int) and (rows == 1 or isinstance(columns, int)):
            return by(isinstance(columns, int) and columns <= rows)
        if matrix.sizes[1] in (1, matrix.sizes[0]):
            return by(True)
        return _branch(as_value(columns) <= rows, by)

    def block(self, matrix: Value, i: int, j: int) -> Value:
        output, variable = self.rows.values[i], self.columns.values[j]
        part = _part(matrix, self.rows.span(i), self.columns.span(j))
        if output.rank == variable.rank == 0:
            return cast_like(part, variable)
        if not {output.rank, variable.rank} <= {0, 1}:
            part = reshape(part, _shape([], output, variable))
        part = cast(part, variable.number.dtype or self.dtype, Form.ARRAY)
        return part if output.rank or variable.rank else read(part, [()])

    # Sparse

    def sparse(self, mode: str) -> Callable[[int, int], Value]:
        rows, columns = self.rows.total, self.columns.total
        links = use(OPAQUE, "sparsity.Links(_0)", columns).named("links")
        graph, count = self.linear(True), len(self.arguments)
        inputs = self.columns.parts(call(np.arange, as_value(columns)) + 1)
        linear = range(count, count + len(inputs))
        outputs = dependences(graph, [*self.arguments, *inputs], linear, self.inputs, links)
        flat = joining.concatenate([*map(shapes.ravel, outputs)]) if outputs[1:] else shapes.ravel(outputs[0])
        plan = use(OPAQUE, f"_0.plan(_1, {mode!r})", links, flat).named("plan")
        products = []
        for forward, name in ((True, "columns"), (False, "rows")):
            way = "forward" if forward else "reverse"
            colours = use(nodes_type(types.symbols(1)), f"_0.{name}", plan).named("colours", False)
            number = use(INT, f"_0.{way}", plan).named("count", False)
            matrix = self.zeros(rows, number, name) if forward else self.zeros(number, columns, name)
            products.append(self.fill(matrix, forward, colours, number) if mode in ("auto", way) else matrix)
        flat = joining.concatenate([*map(shapes.ravel, products)]).named("products")

        def block(i: int, j: int) -> Value:
            dtype = dtype_name(self.columns.values[j].number.dtype or self.dtype)
            bounds = *self.rows.bounds[i : i + 2], *self.columns.bounds[j : j + 2]
            return use(OPAQUE, f"_0.block(_1, {dtype}, _2, _3, _4, _5)", plan, flat, *bounds)

        return block


@contextlib.contextmanager
def _scratch() -> Iterator[None]:
    """What is built in here joins the block being built, unless it raises."""
    with building(Block()) as added:
        yield
    for op in added.ops:
        append(op)


def _as_direction(flags: Value, seed: Value) -> Value:
    form = Form.PYTHON if seed.number.form is Form.PYTHON else Form.NUMPY
    form = Form.ARRAY if flags.rank != 0 or seed.mutable else form
    return cast(flags, seed.number.dtype or float, form).named(seed.name)


def _inlined(graph: Block, arguments: Sequence[Value]) -> list[Value]:
    copier = Copier()
    copier.values.update(zip(graph.params, arguments, strict=True))
    return copier.inline(graph)


def _flattened(product: Value, together: bool) -> Value:
    if product.rank in (together, together + 1):
        return product
    return reshape(product, [size_of(product, 0), -1] if together else -1)


def _branch(condition: Value, region: Callable[[bool], Value]) -> Value:
    regions = []
    for holds in (True, False):
        with building(Block()) as block:
            block.results = [region(holds)]
        regions.append(block)
    return add_op(IF, [condition], [regions[0].results[0].twin()], regions).result
