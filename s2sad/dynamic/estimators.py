"""The estimators of the Hessian, for functions that only the linker takes. Each runs the function once."""

from __future__ import annotations

import dataclasses
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from s2sad.activity.hooks import Function
from s2sad.activity.levels import state, through
from s2sad.dynamic.boundary import like, pull, record
from s2sad.dynamic.curvature import Curved, Draws, Sweeps, units
from s2sad.dynamic.sharing import drop_needless_cross_terms
from s2sad.dynamic.variables import real_leaves, zero_direction
from s2sad.runtime import times
from s2sad.transforms.curvature import formulas
from s2sad.trees import as_variable, children, is_real, leaves, map_leaves, rebuild

Sample = tuple[Any, ...]
"""One or two factors, each with a tree for every differentiated argument."""


def _each(function: Function, *trees: Any) -> Any:
    """`function` of the matching numbers and arrays of `trees`; None where the first has none."""
    rest = [leaves(tree) for tree in trees[1:]]

    def one(leaf: Any) -> Any:
        others = [next(each) for each in rest]
        return None if leaf is None else through(function)(leaf, *others)

    return map_leaves(one, trees[0])


def _filled(tree: Any, parts: Sequence[Any]) -> Any:
    remaining = iter(parts)
    return map_leaves(lambda leaf: next(remaining) if is_real(leaf) else None, tree)


def _stacked(trees: Sequence[Any]) -> Any:
    return _each(lambda *parts: through(np.stack)(parts), *trees)


@dataclasses.dataclass
class LinkedEstimator:
    function: Function
    loss: Function | None
    check: Callable[[Any], None]
    """Raises unless the value is a scalar."""
    wrt: tuple[int, ...]
    method: str
    samples: int
    draws: Draws | None

    def diagonal(self, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        total = zeros = [zero_direction(args[k]) for k in self.wrt]
        for first, *rest in self.sampled(args, kwargs, diagonal=True):
            term = _each(times if self.method == "exact" else operator.mul, first, *rest) if rest else first
            total = _each(operator.add, total, term)
        count = self.samples if self.draws else 1
        return _each(lambda model, leaf: like(model, through(operator.truediv)(leaf, count)), zeros, total)

    def factors(self, args: Sequence[Any], kwargs: dict[str, Any]) -> tuple[Any, Any]:
        assert self.draws is not None
        samples = list(self.sampled(args, kwargs, diagonal=False))
        if self.method != "cp":
            return _stacked([second for _, second in samples]), _stacked([first for first, _ in samples])
        signs = Draws(self.draws.generator, "rademacher").of_shape((self.samples,)).tolist()
        factors = [
            _each(lambda p, q, sign=sign: through(formulas.complex_factor)(p, q, sign), *sample)
            for sample, sign in zip(samples, signs, strict=True)
        ]
        return _stacked(factors), _stacked(factors)

    def sampled(self, args: Sequence[Any], kwargs: dict[str, Any], diagonal: bool) -> Iterator[Sample]:
        if self.method in ("exact", "hutchinson"):
            return self.products(args, kwargs)
        return self.propagated(args, kwargs, diagonal)

    def products(self, args: Sequence[Any], kwargs: dict[str, Any]) -> Iterator[Sample]:
        """Directions, which are noise or each unit vector in turn, and the Hessian times them."""

        def gradient(*args: Any, **kwargs: Any) -> tuple[Any, ...]:
            value, pullback = pull(self.function, args, kwargs, self.wrt)
            self.check(value)
            return pullback(1.0)

        first, product = pull(gradient, args, kwargs, self.wrt)
        models = real_leaves(first)
        size, draws = sum(map(np.size, models)), self.draws
        for vector in (draws.of_shape((size,)) for _ in range(self.samples)) if draws else units(size):
            direction = _filled(first, formulas.unpacked(vector, models))
            yield direction, product(direction)

    def propagated(self, args: Sequence[Any], kwargs: dict[str, Any], diagonal: bool) -> Iterator[Sample]:
        level = Curved(state.level)

        def objective(*args: Any, **kwargs: Any) -> Any:
            level.curved = self.loss is None
            output = through(self.function)(*args, **kwargs)
            level.curved = True
            return output if self.loss is None else through(self.loss)(output)

        value, recording = record(objective, args, kwargs, self.wrt, level)
        self.check(value)
        if diagonal and self.draws:
            drop_needless_cross_terms(recording)
        for _ in range(self.samples if self.draws else 1):
            recording.pullback(1.0, sweeps := Sweeps(self.draws, self.method != "cp-real"))
            yield tuple(map(recording.gradients, sweeps.others))


def diagonal_of_sum(
    variables: Sequence[Any], per_case: Sequence[bool], diagonals: Iterable[Any]
) -> list[Any]:
    """The diagonal for the sum over cases, from that of each. A variable that holds cases gets them all."""
    totals: list[Any] = [
        [] if own else zero_direction(variable) for variable, own in zip(variables, per_case, strict=True)
    ]
    for diagonal in diagonals:
        for k, part in enumerate(diagonal):
            if per_case[k]:
                totals[k].append(part)
            else:
                totals[k] = _each(lambda a, b: like(a, through(operator.add)(a, b)), totals[k], part)
    return [
        _gathered(as_variable(v), total) if own else total
        for v, own, total in zip(variables, per_case, totals, strict=True)
    ]


def _gathered(cases: Any, parts: list[Any]) -> Any:
    """What is built like `cases`, from what is built like each one of them."""
    if isinstance(cases, list):
        return parts
    if (below := children(cases)) is None:
        return (
            _stacked(parts) if parts and is_real(cases) else zero_direction(cases) if is_real(cases) else None
        )
    columns = [[child for _, child in children(part) or ()] for part in parts]
    return rebuild(
        cases, [_gathered(child, [row[k] for row in columns]) for k, (_, child) in enumerate(below)]
    )
