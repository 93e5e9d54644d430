"""The estimators of the Hessian. Each gives two arrays for each variable, whose outer product has mean H."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

from s2sad.ir.builder import Copier, as_value, building, cursor
from s2sad.ir.graph import Block, Const, Memory, Op, Origin, Primitive, Value
from s2sad.ir.types import INT, OPAQUE, Form
from s2sad.optimize import optimize
from s2sad.rules.elementwise import times
from s2sad.rules.indexing import ALL, read
from s2sad.rules.shapes import cast, cast_like, linear, size, zero
from s2sad.transforms import modes
from s2sad.transforms.activity import varied
from s2sad.transforms.curvature import formulas
from s2sad.transforms.curvature.layers import Summing
from s2sad.transforms.curvature.nodes import unit_like
from s2sad.transforms.curvature.sharing import Examples, Parts, Sharing
from s2sad.transforms.curvature.sweeps import Scheme, propagate
from s2sad.transforms.curvature.totals import TOTAL, Axis, Count, Unit, repeated, total
from s2sad.transforms.noise import Noise

OUTPUT = Primitive(
    "output",
    "_0",
    linear,
    lambda op, bar, adjoints: adjoints.add(op.operands[0], bar),
    memory=Memory.VIEW,
    cost=0,
)
"""Marks an output of a model on its way into a loss. Gauss-Newton keeps only the curvature that follows."""


@dataclasses.dataclass
class Estimator:
    """A scalar function of the `inputs`, and how to estimate its Hessian at `arguments`."""

    graph: Block
    inputs: Sequence[int]
    arguments: Sequence[Value]
    cases: Sequence[int]
    """The parameters whose arguments have an extra first axis, along which the function is summed."""
    method: str
    samples: int
    noise: Noise | None
    examples: Examples

    def diagonal(self) -> list[Value]:
        """Add the estimate of the diagonal to the block being built."""
        if self.method == "exact":
            unit, count = self.by_layers() or (self.summed(), self.entries)
            return repeated(unit, self.arguments, self.inputs, count)
        samples = self.samples if self.noise else 1
        sums = repeated(self.summed(), self.arguments, self.inputs, samples)
        return sums if samples == 1 else [each / samples for each in sums]

    def summed(self) -> Unit:
        """Its results are the products of the two factors, as totals over the samples and the cases."""
        unit = self.unit(Sharing(self.graph, self.inputs, self.examples))
        by_sample, by_case = map(unit.varying, Axis)
        parts = Parts(self.examples, unit.graph)
        found, unit.graph.results = unit.graph.results, []
        with building(unit.graph) as graph:
            cursor.place, cursor.origin = None, Origin.ADJOINT
            for position, k in enumerate(self.inputs):
                factors = found[position :: len(self.inputs)]
                summing = Summing(bool(self.cases) and k not in self.cases, by_sample, by_case, parts)
                if self.method == "exact":
                    graph.results.append(total(Axis.SAMPLES, times(factors[0], summing.of(factors[1]))))
                else:
                    graph.results.append(summing.of(*factors))
        return dataclasses.replace(unit, graph=optimize(graph))

    def entries(self, arguments: Sequence[Value]) -> Any:
        counts = [size(arguments[k]) for k in self.inputs]
        return sum(counts[1:], start=counts[0])

    def by_layers(self) -> tuple[Unit, Count] | None:
        """For a network, the sum of T U over each unit vector in the place of the noise, which is exact.

        That takes a sweep for each unit, where products with the Hessian take one for each weight.
        """
        if not self.cases:
            return None
        noise = Noise(Value(OPAQUE), "rademacher")
        unit = dataclasses.replace(self, method="cp-real", noise=noise).summed()
        draws = list(filter(unit.draws, unit.graph.walk()))
        has_layers = any(op.primitive is TOTAL and len(op.operands) == 2 for op in unit.graph.ops)
        if not (
            has_layers and draws and all(op in unit.graph.ops and op.result.rank in (0, 1) for op in draws)
        ):
            return None
        enumerating = _Enumerating(draws, unit.graph.params[-1])
        graph = enumerating.region(unit.graph)
        counting = optimize(Copier().region(Block(graph.params, graph.ops, [as_value(enumerating.count)])))

        def count(arguments: Sequence[Value]) -> Value:
            copier = Copier()
            copier.values.update(zip(counting.params, arguments, strict=False))
            return copier.inline(counting)[0]

        return Unit(optimize(graph), None, self.cases), count

    def factors(self) -> tuple[list[Value], list[Value]]:
        """Add the two factors to the block being built, with the samples along a new first axis."""
        assert self.noise is not None
        unit, count = self.unit(lambda a, b: True), len(self.inputs)
        found = repeated(unit, self.arguments, [*self.inputs] * 2, self.samples, stack_samples=True)
        if self.method != "cp":
            return found[count:], found[:count]
        signs = Noise(self.noise.generator, "rademacher").of_shape(Const((self.samples,)))
        factors = []
        for first, second in zip(found[:count], found[count:], strict=True):
            sign = cast(
                read(signs, [(ALL, *[None] * (len(first.sizes) - 1))]), first.number.dtype, Form.ARRAY
            )
            factors.append(formulas.complex_factor(first, second, sign))
        return factors, factors

    def unit(self, shared: Callable[[Value, Value], bool]) -> Unit:
        """Its results are the first factor for each variable, then the second if there is one."""
        if self.method in ("exact", "hutchinson"):
            graph = self.products()
        else:
            outputs = [op.result for op in self.graph.walk() if op.primitive is OUTPUT]
            loss = varied(self.graph, outputs)
            curved = lambda op: self.method != "gauss-newton" or op.result in loss  # noqa: E731
            scheme = Scheme(self.noise, self.method != "cp-real", shared, curved)
            graph = propagate(self.graph, self.inputs, scheme)
            del graph.results[: len(self.inputs)]
            graph.params.append(Value(INT, "sample"))
        return Unit(
            optimize(_Unmarking().region(graph)), self.noise.generator if self.noise else None, self.cases
        )

    def products(self) -> Block:
        """A direction, which is noise or the unit vector with the number of the sample, and H times it."""
        gradient = modes.reverse(self.graph, self.inputs, [0])
        product = modes.forward(gradient, self.inputs, [1 + k for k in self.inputs], masked=not self.noise)
        with building(Block([*(param.twin() for param in self.graph.params), Value(INT, "sample")])) as graph:
            *params, index = graph.params
            directions = []
            for k in self.inputs:
                direction = self.noise.like(params[k]) if self.noise else unit_like(params[k], index)
                directions.append(direction.named(f"{params[k].name}_dot"))
                index = index - size(params[k])
            copier = Copier()
            copier.values.update(zip(product.params, params + directions, strict=True))
            graph.results = directions + copier.inline(product)[-len(directions) :]
        return graph


class _Enumerating(Copier):
    """Puts the unit vector with the number of the sample in the place of all the `draws` together."""

    def __init__(self, draws: Sequence[Op], sample: Value) -> None:
        super().__init__()
        self.draws, self.sample = draws, sample
        self.count: Any = 0

    def visit(self, op: Op) -> None:
        if op not in self.draws:
            self.copy(op)
            return
        model = zero(op.result.number, self.get(op.operands[1]))
        self.values[op.result] = cast_like(unit_like(model, self.get(self.sample) - self.count), op.result)
        self.count = self.count + size(model)


class _Unmarking(Copier):
    def visit(self, op: Op) -> None:
        if op.primitive is OUTPUT:
            self.values[op.result] = self.get(op.operands[0])
        else:
            self.copy(op)
