"""From a graph for one sample of one case to the sum over all, taken a vectorised chunk at a time."""

from __future__ import annotations

import contextlib
import dataclasses
import enum
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir import types
from s2sad.ir.builder import Copier, add_op, as_value, building, emit
from s2sad.ir.control import LOOP
from s2sad.ir.graph import Block, Op, Primitive, Value, apply
from s2sad.ir.types import INT
from s2sad.optimize import optimize
from s2sad.rules.constants import call
from s2sad.rules.indexing import accumulate, read, write
from s2sad.rules.products import outer
from s2sad.rules.shapes import filled, shape, size, size_of, transpose, zero_like
from s2sad.transforms.batching import Batching
from s2sad.transforms.lifting import dependents
from s2sad.transforms.noise import NOISE
from s2sad.transforms.tangent import conform, derivative_type

ENTRIES = 2**17
"""About how many numbers the arrays of one chunk may hold, so that they stay in the cache."""
_WITH_LOOPS = 8
"""Each trip of a loop has a price for each chunk, so there the chunks are this much longer."""


Count = Callable[[Sequence[Value]], Any]
"""Gives the number of samples from the arguments of one case."""


class Axis(enum.Enum):
    SAMPLES = "samples"
    CASES = "cases"


TOTAL = Primitive("total")
"""The sum of its operand along an axis that is not there yet. Of two vectors, that of their outer product."""

_COUNT = Primitive("count", lambda op: op.attrs["source"], constant=True, cost=1)


def _smaller(a: Any, b: Any) -> Value:
    return emit(_COUNT, INT, a, b, source="min(_0, _1)")


def total(axis: Axis, *operands: Value) -> Value:
    dims = operands[0].dims if len(operands) == 1 else (*operands[0].sizes, *operands[1].sizes)
    type_ = types.computed(types.promote([value.number for value in operands]), dims)
    return emit(TOTAL, operands[0].type if len(operands) == 1 else type_, *operands, axis=axis)


@dataclasses.dataclass
class Unit:
    """One sample of one case. The graph's last parameter is the number of the sample."""

    graph: Block
    generator: Value | None
    cases: Sequence[int]
    """The parameters that differ from case to case."""

    def sources(self, axis: Axis) -> list[Value]:
        """What differs along an axis."""
        params = [self.graph.params[k] for k in (self.cases if axis is Axis.CASES else [-1])]
        return params + [op.result for op in self.graph.walk() if self.draws(op)]

    def draws(self, op: Op) -> bool:
        return op.primitive is NOISE and op.operands[0] is self.generator

    def varying(self, axis: Axis) -> set[Value]:
        ops = [op for op in self.graph.ops if op.attrs.get("axis") is not axis]
        return dependents(Block(self.graph.params, ops), self.sources(axis))

    def vectorised(self, axis: Axis) -> Unit:
        """For a batch along `axis`. Every result but a total along it is then a batch too."""
        graph, lifted = self.graph, self.sources(axis)[: len(self.cases) if axis is Axis.CASES else 1]
        dim = types.symbol()
        params = [param.twin() for param in graph.params]
        for param, twin in zip(graph.params, params, strict=True):
            if param in lifted:
                twin.type = types.array(param.number.dtype, (dim, *param.sizes))
        with building(Block(params)) as result:
            batching = _Vectorising(self, axis, size_of(params[graph.params.index(lifted[0])], 0))
            batching.values.update(zip(graph.params, params, strict=True))
            result.results = batching.inline(graph)
        return dataclasses.replace(self, graph=result)

    def sizes(self, values: set[Value], arguments: Sequence[Value]) -> list[list[Any]]:
        """The axes of one array of each shape among `values`, as far as those of the arguments tell them."""
        known: dict[Any, tuple[Value, int]] = {}
        for param, argument in zip(self.graph.params, arguments, strict=False):
            for k, dim in enumerate(param.sizes if param.mutable and param.rank else ()):
                known.setdefault(dim, (argument, k + len(argument.sizes) - len(param.sizes)))

        def find(dim: types.Dim) -> Any:
            if isinstance(dim, int):
                return dim
            return next((each for each in known if not isinstance(each, int) and each <= dim), None)

        defined = (value for block in self.graph.blocks() for value in block.defined())
        shapes = [
            tuple(find(dim) for dim in v.sizes if dim != 1) for v in defined if v in values and v.mutable
        ]
        if any(None in dims for dims in shapes):  # Whatever it is, it is seldom larger than the arguments.
            shapes += [tuple(map(find, param.sizes)) for param in self.graph.params if param.mutable]
        return [
            [dim if isinstance(dim, int) else size_of(*known[dim]) for dim in dims]
            for dims in dict.fromkeys(shapes)
            if dims and None not in dims
        ]


def _chunk(room: Any, arrays: Sequence[Sequence[Any]], name: str) -> Value:
    """How many times arrays with these axes fit into `room`."""
    numbers = itertools.count(1)
    terms = [" * ".join(f"_{next(numbers)}" for _ in sizes) for sizes in arrays]
    source = f"_0 // ({' + '.join([*terms, '1'])}) + 1"
    return emit(_COUNT, INT, room, *itertools.chain(*arrays), source=source).named(name)


class _Vectorising(Batching):
    """Each entry of the batch has noise of its own, and the totals along it are taken."""

    def __init__(self, unit: Unit, axis: Axis, count: Value) -> None:
        super().__init__(Block(), [], count)
        self.unit, self.axis, self.marked = unit, axis, unit.varying(axis)

    def visit(self, op: Op) -> None:
        if self.unit.draws(op):
            self.values[op.result] = self.again(op, op.operands[0], self.shape(op.operands[1]))
            self.values[op.result].named(op.result.name, False)
        elif op.primitive is TOTAL and op.attrs["axis"] is self.axis:
            self.values[op.result] = self.summed(*op.operands)
        elif op.primitive is TOTAL and op.result in self.marked:
            single = len(op.operands) == 1
            self.values[op.result] = (
                self.again(op, self.get(op.operands[0])) if single else self.expand(op, outer)
            )
        else:
            super().visit(op)

    def summed(self, *operands: Value) -> Value:
        if len(operands) == 2 and self.marked.issuperset(operands):
            return transpose(self.get(operands[0])) @ self.get(operands[1])
        sums = [apply(np.sum, self.get(v), 0) if v in self.marked else self.get(v) for v in operands]
        if self.marked.isdisjoint(operands):
            sums[0] = sums[0] * self.count
        return sums[0] if len(sums) == 1 else outer(*sums)


class _Resolving(Copier):
    """The totals that are left are of one term."""

    def visit(self, op: Op) -> None:
        if op.primitive is TOTAL:
            operands = [self.get(operand) for operand in op.operands]
            self.values[op.result] = operands[0] if len(operands) == 1 else outer(*operands)
        else:
            self.copy(op)


@dataclasses.dataclass
class _Span:
    """One axis. Without a `chunk` its entries go one at a time, and without a `count` there is none."""

    count: Any = None
    chunk: Any = None

    def run(
        self, body: Callable[[Any], list[Value]], starts: Callable[[], list[Value]], stacked: list[bool]
    ) -> list[Value]:
        """Call `body` for each index or slice. Its results are `stacked` along the axis, or else added up."""
        if self.count is None:
            return body(0)
        firsts = starts()
        carried = [Value(derivative_type(first.type), first.name) for first in firsts]
        with building(Block([Value(INT, "start"), *carried])) as block:
            start = block.params[0]
            index = (
                start
                if self.chunk is None
                else slice(start, _smaller(start + self.chunk, self.count).named("stop"))
            )
            for whole, part, stack in zip(carried, body(index), stacked, strict=True):
                block.results.append(write(whole, [(index,)], part) if stack else _added(whole, part))
        step = 1 if self.chunk is None else self.chunk
        return add_op(
            LOOP,
            [0, self.count, step, *firsts],
            [v.twin() for v in carried],
            [block],
            chunks=self.chunk is not None,
        ).results


def _added(whole: Value, part: Value) -> Value:
    return accumulate(whole, [], part) if whole.rank else whole + conform(part, whole)


def repeated(
    unit: Unit,
    arguments: Sequence[Value],
    models: Sequence[int],
    samples: int | Count,
    stack_samples: bool = False,
) -> list[Value]:
    """Add `unit` to the block being built, for each of the `samples` and of the cases in `arguments`.

    Each result is shaped like the argument that `models` names for it, and is a total along every axis that
    this argument lacks. Where the samples are to be stacked instead, they lie along a new first axis.
    """
    cases = _Span(size_of(arguments[unit.cases[0]], 0) if unit.cases else None)
    draws = _Span(None if samples == 1 and not stack_samples else samples)
    body, by_sample = unit, unit.varying(Axis.SAMPLES)
    by_case = unit.varying(Axis.CASES) if unit.cases else set()
    for span, axis in ((cases, Axis.CASES), (draws, Axis.SAMPLES)):
        if span.count is not None:
            with contextlib.suppress(NotStatic):
                body, span.chunk = body.vectorised(axis), ENTRIES
    room = ENTRIES * (_WITH_LOOPS if any(op.primitive is LOOP for op in unit.graph.walk()) else 1)
    if cases.chunk is not None:  # Each chunk adds to all the sums, so it may as well be as large as they are.
        sums = [size(arguments[k]) for k in models if k not in unit.cases and arguments[k].rank]
        cases.chunk = _chunk(sum(sums, room), unit.sizes(by_case, arguments), "cases_at_once")
    if draws.chunk is not None:
        together = [_smaller(cases.chunk, cases.count)] if cases.chunk is not None else []
        arrays = [together + sizes for sizes in unit.sizes(by_sample & by_case, arguments)]
        draws.chunk = _chunk(room, arrays + unit.sizes(by_sample - by_case, arguments), "samples_at_once")
    graph = optimize(body.graph)

    def of_case(case: Any) -> list[Value]:
        return [read(v, [(case,)]) if k in unit.cases else v for k, v in enumerate(arguments)]

    def one(case: Any, sample: Any) -> list[Value]:
        number = call(np.arange, sample.start, sample.stop) if isinstance(sample, slice) else as_value(sample)
        copier = _Resolving()
        copier.values.update(zip(graph.params, (*of_case(case), number), strict=True))
        return copier.inline(graph)

    def zeros(case: Any = None) -> list[Value]:
        wholes = [(arguments if case is None else of_case(case))[k] for k in models]
        if stack_samples:
            return [filled("zeros", [samples, *shape(whole)], whole.number.dtype) for whole in wholes]
        return [zero_like(whole) for whole in wholes]

    def chunk(case: Any) -> list[Value]:
        if callable(samples):
            draws.count = samples(of_case(case.start if isinstance(case, slice) else case))
        stacked = [stack_samples] * len(models)
        return draws.run(lambda sample: one(case, sample), lambda: zeros(case), stacked)

    return cases.run(chunk, zeros, [k in unit.cases for k in models])
