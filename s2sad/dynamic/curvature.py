"""Curvature sweeps over a recorded run. Each kernel goes through the same passes as a whole graph."""

from __future__ import annotations

import abc
import dataclasses
import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from s2sad import runtime
from s2sad.activity.hooks import Function
from s2sad.activity.layout import outline
from s2sad.activity.levels import Level, fresh, is_inexact, owner, through, under
from s2sad.dynamic.boundary import pull
from s2sad.dynamic.parts import FAULTS, leniently, linked
from s2sad.dynamic.reverse import Reverse
from s2sad.dynamic.sweep import Ref, Step, Sweep
from s2sad.errors import DifferentiationError, NotStatic
from s2sad.ir.builder import Copier
from s2sad.ir.graph import Block, Value
from s2sad.ir.types import OPAQUE
from s2sad.kernels import Kernel, compile_graph, infinite_at_poles
from s2sad.rules.spelling import holes
from s2sad.transforms.activity import varied
from s2sad.transforms.curvature import formulas
from s2sad.transforms.curvature.sweeps import Scheme, propagate
from s2sad.transforms.noise import DISTRIBUTIONS, Noise
from s2sad.trees import leaves, map_leaves


@dataclasses.dataclass(frozen=True)
class Draws:
    """A source of noise at run time."""

    generator: np.random.Generator
    distribution: str

    def of_shape(self, shape: tuple[int, ...]) -> Any:
        return getattr(runtime, DISTRIBUTIONS[self.distribution])(self.generator, shape)


class Sweeps(Sweep):
    """The gradient's sweep, which takes the `others` along: two with noise, or one without."""

    def __init__(self, draws: Draws | None, balanced: bool) -> None:
        super().__init__()
        self.draws, self.balanced = draws, balanced
        self.others = [Sweep(), Sweep()] if draws else [Sweep()]

    def run(self, steps: list[Step]) -> None:
        for step in reversed(steps):
            if isinstance(step[0], Node):
                with np.errstate(all="ignore"):  # It computes again what has had its chance to warn.
                    step[0].undo(self)
            else:
                for sweep in (self, *self.others):
                    step[0](sweep, step)


@dataclasses.dataclass(eq=False)
class Node(abc.ABC):
    """A call that may have curvature. It stands on the tape as a step of its own."""

    results: list[Ref]
    operands: list[Ref]
    curved: bool
    crossed: bool = dataclasses.field(default=True, init=False)
    """Whether the cross terms between its operands count."""

    @abc.abstractmethod
    def undo(self, sweeps: Sweeps) -> None:
        """Take every sweep from the results to the operands."""


@dataclasses.dataclass(eq=False)
class _KernelNode(Node):
    kernel: Kernel
    args: list[Any]
    aliases: tuple[int, ...]
    """For each active argument, the first that is the same variable."""

    def undo(self, sweeps: Sweeps) -> None:
        bar, selected = sweeps.take(self.results[0])
        taken = [sweep.take(self.results[0]) for sweep in sweeps.others]
        if bar is None:
            return
        masked = selected or any(flag and incoming is not None for incoming, flag in taken)
        incoming = [_zero_like(bar) if each is None else each for each, _ in taken]
        noise, generator = (
            (sweeps.draws.distribution, sweeps.draws.generator) if sweeps.draws else (None, None)
        )
        try:
            step = _compiled(
                self.kernel, self.aliases, noise, sweeps.balanced, self.curved, self.crossed, masked
            )
        except NotStatic as error:
            raise DifferentiationError(
                f"The curvature of {self.kernel.name} is not available: {error.cause}.",
                'Use another method, such as "hutchinson".',
            ) from None
        try:
            parts = iter(linked(step)(*self.args, bar, *incoming, generator))
        except FAULTS:
            parts = iter(leniently(step, *self.args, bar, *incoming, generator))
        for sweep in (sweeps, *sweeps.others):
            for ref in self.operands:
                sweep.add(ref, next(parts), masked or self.kernel.selects)


def _zero_like(bar: Any) -> Any:
    return outline(bar) if isinstance(bar, np.ndarray) else type(bar)(0)


@functools.lru_cache(maxsize=4096)
def _compiled(
    kernel: Kernel,
    aliases: tuple[int, ...],
    noise: str | None,
    balanced: bool,
    curved: bool,
    crossed: bool,
    masked: bool,
) -> Function:
    """`(*args, *what each sweep brings, generator)` gives each sweep's part for each operand."""
    graph, generator = Copier().region(kernel.graph), Value(OPAQUE, "generator")
    graph.substitute({graph.params[k]: graph.params[j] for k, j in zip(kernel.inputs, aliases, strict=True)})
    reaches = [varied(graph, [graph.params[k]]) for k in aliases]

    def shared(a: Value, b: Value) -> bool:
        return crossed or any(a in values and b in values for values in reaches)

    scheme = Scheme(Noise(generator, noise) if noise else None, balanced, shared, lambda op: curved)
    result = propagate(graph, list(dict.fromkeys(aliases)), scheme, seeded=True, masked=masked)
    result = Block([*result.params, generator], result.ops, result.results)
    return compile_graph(
        f"{kernel.name}_curvature", infinite_at_poles(result), holes(0, len(result.results)) + ","
    )


@dataclasses.dataclass(eq=False)
class _RuleNode(Node):
    """A call that went by a rule in plain Python. Its curvature comes from calling it again."""

    steps: list[Step]
    function: Function
    """From the packed operands to the list of results."""
    point: Any
    models: list[Any]
    """Something like each operand."""

    def undo(self, sweeps: Sweeps) -> None:
        bars = [self.peek(sweeps, ref) for ref in self.results]
        if all(bar is None for bar in bars):
            return
        Sweep.run(sweeps, self.steps)
        if sweeps.draws:
            for sweep in sweeps.others:
                sweep.run(self.steps)
            gains = self.noisy(bars, sweeps.draws, sweeps.balanced) if self.curved else []
        else:
            gains = [self.diagonal(bars, [sweeps.others[0].take(ref)[0] for ref in self.results])]
        for sweep, gain in zip(sweeps.others, gains, strict=False):
            for ref, part in zip(self.operands, through(formulas.unpacked)(gain, self.models), strict=True):
                sweep.add(ref, part, False)

    def peek(self, sweep: Sweep, ref: Ref) -> Any:
        bar, selected = sweep.take(ref)
        if bar is not None:
            sweep.add(ref, bar, selected)
        return bar

    def curvature(self, bars: list[Any]) -> Callable[[Any], Any]:
        """Multiplies by the Hessian of the results, weighted by `bars`."""

        def gradient(point: Any) -> Any:
            return pull(self.function, [point], {}, (0,))[1](bars)[0]

        pullback = pull(gradient, [self.point], {}, (0,))[1]
        return lambda direction: pullback(direction)[0]

    def noisy(self, bars: list[Any], draws: Draws, balanced: bool) -> list[Any]:
        noise = draws.of_shape(self.point.shape)
        product = self.curvature(bars)(noise)
        if not balanced:
            return [noise, product]
        scale = through(formulas.scale_of_whole)([noise], [product], formulas.floor_for(self.point.dtype))
        return [through(operator.mul)(scale, noise), through(operator.truediv)(product, scale)]

    def diagonal(self, bars: list[Any], incoming: list[Any]) -> Any:
        """The diagonal of the curvature, and `incoming` through the squares of the Jacobian."""
        add, multiply, times = through(operator.add), through(operator.mul), self.curvature(bars)
        total = np.zeros_like(self.point)
        for unit in units(self.point.size):
            total = add(total, multiply(unit, times(unit)))
        values, pullback = pull(self.function, [self.point], {}, (0,))
        zeros = map(_zero_like, values)
        weights = through(formulas.packed)(
            [z if h is None else h for z, h in zip(zeros, incoming, strict=True)]
        )
        for k, unit in enumerate(units(weights.size)):
            if weights[k] == 0 and not owner(weights):
                continue
            (row,) = pullback(formulas.unpacked(unit, values))
            total = add(total, multiply(through(operator.getitem)(weights, k), multiply(row, row)))
        return total


def units(size: int) -> Iterator[Any]:
    return (np.eye(1, size, k)[0] for k in range(size))


class Curved(Reverse):
    """A reverse level that keeps the operands of each call, for the second derivatives."""

    order = 2

    def __init__(self, outer: Level | None) -> None:
        super().__init__(outer)
        self.curved = True
        """Whether the curvature of the calls from now on counts."""
        self._in_rule = False

    def _keep(self, kernel: Kernel, args: tuple[Any, ...], count: int) -> None:
        """Put a node in the place of the step that was just recorded, if there is one."""
        if len(self.steps) == count or self._in_rule:
            return
        _, result, _, _, refs = self.steps.pop()
        aliases = tuple(kernel.inputs[refs.index(ref)] for ref in refs)
        kept = list(map(self.snapshot, args))
        if kernel.passes:
            self.steps.append(
                (_KernelNode([result], list(dict.fromkeys(refs)), self.curved, kernel, kept, aliases),)
            )

    def apply(self, kernel: Any, args: tuple[Any, ...], active: tuple[bool, ...], known: Any = None) -> Any:
        count, value = len(self.steps), super().apply(kernel, args, active, known)
        self._keep(kernel, args, count)
        return value

    def apply_to_scalars(self, kernel: Any, args: tuple[Any, ...], shadows: tuple[Any, ...]) -> Any:
        count, value = len(self.steps), super().apply_to_scalars(kernel, args, shadows)
        under(self.outer, self._keep, kernel, args, count)
        return value

    def follow_rule(self, run: Function, function: Function, args: Any, kwargs: Any) -> Any:
        if self._in_rule:
            return run()
        flags = [self.holds(leaf) for leaf in leaves((args, kwargs))]
        variables = [leaf for leaf in leaves((args, kwargs)) if self.holds(leaf)]
        operands, given = list(map(self.ref, variables)), map_leaves(self._constant, (args, kwargs))
        models = [leaf for leaf, flag in zip(leaves(given), flags, strict=True) if flag]

        def again(point: Any) -> list[Any]:
            parts, active = iter(through(formulas.unpacked)(point, models)), iter(flags)
            now = map_leaves(lambda leaf: next(parts) if next(active) else self._constant(leaf), given)
            return list(filter(is_inexact, leaves(through(function)(*now[0], **now[1]))))

        count, self._in_rule = len(self.steps), True
        try:
            value = run()
        finally:
            self._in_rule = False
        results = [self.ref(leaf) for leaf in leaves(value) if is_inexact(leaf)]
        point = through(formulas.packed)(models)
        self.steps[count:] = [
            (_RuleNode(results, operands, self.curved, self.steps[count:], again, point, models),)
        ]
        return value

    def _constant(self, leaf: Any) -> Any:
        return fresh(leaf) if isinstance(leaf, np.ndarray) or is_inexact(leaf) else leaf
