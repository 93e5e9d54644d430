"""Holds derivatives against extrapolated finite differences."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from s2sad.api.differences import Function, Layout, Probe, Vector, entry_names
from s2sad.api.targets import Wrt, name_of, resolve
from s2sad.api.transforms import grad, jvp, vjp
from s2sad.errors import DifferentiationError, InterfaceError
from s2sad.runtime import own
from s2sad.trees import as_direction, is_real

Map = Callable[[Vector], Vector]

_FEW = 64
"""Up to this many variables are checked one by one, and more along random directions."""
_STEPS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)


@dataclasses.dataclass
class Claim:
    """That `product(v)` is the derivative of `function` along v."""

    title: str
    function: Map
    product: Map
    rows: Callable[[int], str]
    """The name of an entry of `function`."""


def _extrapolated(claim: Claim, probe: Probe, v: Vector, step: float) -> tuple[Vector, Vector] | None:
    """The slope along `v` by Richardson's method, and the doubt in it; None outside the domain."""
    x, steps = probe.x, step / np.array([1, 2, 4])
    try:
        ends = np.array([(claim.function(x + h * v), claim.function(x - h * v)) for h in steps])
    except (ValueError, ArithmeticError):
        return None
    wide, middle, fine = (ends[:, 0] - ends[:, 1]) / (2 * steps[:, None])
    coarse, estimate = (4 * middle - wide) / 3, (4 * fine - middle) / 3
    return estimate, np.abs(estimate - coarse) + 4 * probe.epsilon * np.abs(ends).max((0, 1)) / step


def _discrepancy(claim: Claim, probe: Probe, v: Vector, rtol: float) -> tuple[float, int, float, float]:
    """The worst row along `v`: its relative error (0 if all agree), its place, the claim, and the truth."""
    got = claim.product(v)
    truth, doubt = np.full(got.shape, np.nan), np.full(got.shape, np.inf)
    # A small variable may be on a scale of its own, or just happen to be small.
    size = float(np.abs(probe.x[v != 0]).max() / np.abs(v).max())
    scales = [size, 1.0] if 0 < size < 0.1 else [max(size, 1.0)]
    with np.errstate(all="ignore"):
        for scale, step in itertools.product(scales, _STEPS):
            if found := _extrapolated(claim, probe, v, scale * step):
                better = found[1] < doubt
                truth[better], doubt[better] = found[0][better], found[1][better]
            if np.all(np.abs(got - truth) + doubt <= rtol * np.abs(truth)):
                break
        gap = np.abs(got - truth)
        error = np.nan_to_num(gap / np.maximum(np.abs(got), np.abs(truth)), nan=np.inf, posinf=np.inf)
        floor = rtol**2 * np.max(np.abs(truth), initial=0.0, where=np.isfinite(truth))
        error[gap <= rtol * np.abs(truth) + 10 * doubt + floor] = 0
    row = int(np.argmax(error))
    return error[row], row, got[row], truth[row]


def _hold(claim: Claim, probe: Probe, rtol: float) -> None:
    x = probe.x

    def worst(directions: Any) -> tuple[Any, Vector]:
        return max(
            ((_discrepancy(claim, probe, v, rtol), v) for v in directions), key=lambda pair: pair[0][0]
        )

    rng, sizes = np.random.default_rng(0), np.where(x == 0, 1.0, np.abs(x))
    found, v = worst(np.eye(x.size) if x.size <= _FEW else rng.normal(size=(3, x.size)) * sizes)
    if not found[0]:
        return
    while (support := np.flatnonzero(v)).size > 1:
        first = np.arange(x.size) < support[support.size // 2]
        narrower, half = worst([v * first, v * ~first])
        if not narrower[0]:
            break
        found, v = narrower, half
    _, row, got, truth = found
    k, variable = int(support[0]), "a random direction"
    if support.size == 1:
        variable, got, truth = _variable_name(probe, k), got / v[k], truth / v[k]
    raise AssertionError(
        f"{claim.title} of {name_of(probe.f)} disagrees with finite differences.\n"
        f"The worst entry is the derivative of {claim.rows(row)} by {variable}: "
        f"{got:.10g}, where differences give {truth:.10g}."
    )


def _nth(names: Any, k: int) -> str:
    return str(next(itertools.islice(names, k, None)))


def _variable_name(probe: Probe, k: int) -> str:
    return _nth(itertools.chain(*map(entry_names, probe.inputs.tree, map(str, probe.targets))), k)


def _dot(gradient: Vector) -> Map:
    """An entry that is not finite spoils only the directions that involve it."""
    return lambda v: np.array([gradient[v != 0] @ v[v != 0]])


def _claim_of_hand(probe: Probe, gradient: Any, wrt: Wrt) -> Claim:
    if probe.outputs.size != 1:
        raise InterfaceError(f"grad= needs a scalar function, and {name_of(probe.f)} is not one.")
    model = probe.inputs.tree if isinstance(wrt, (tuple, list)) else probe.inputs.tree[0]
    try:
        flat = probe.inputs.flatten(as_direction(model, gradient, "The given gradient"))
    except InterfaceError as error:
        raise AssertionError(str(error)) from None
    return Claim("The given gradient", probe, _dot(flat), lambda _: "the value")


def _forward(probe: Probe, function: Function, results: Layout) -> Map | None:
    """The product by forward mode; None where that is refused, as it is for a `vjp_rule` alone."""
    keys = tuple(probe.call.keys)
    derivative, targets = jvp(function, keys), resolve(function, keys)

    def product(v: Vector) -> Vector:
        def directed(*args: Any, **kwargs: Any) -> Any:
            groups = [[arg] for arg in args]
            for key, target, direction in zip(keys, targets, probe.inputs.unflatten(v), strict=True):
                if isinstance(key, int):
                    groups[key].append(direction)
                else:
                    kwargs[str(target.direction)] = direction
            return derivative(*itertools.chain(*groups), **kwargs)

        return results.flatten(probe.apply(directed, probe.inputs.tree)[1])

    try:
        product(probe.x)
    except DifferentiationError as error:
        if "vjp_rule alone" not in str(error):
            raise
        return None
    return product


def _claims(probe: Probe, order: int) -> Iterator[Claim]:
    inputs, outputs, keys = probe.inputs, probe.outputs, tuple(probe.call.keys)
    cotangent = outputs.unflatten(np.sqrt(1.0 + np.arange(outputs.size) % 7))
    weights, reverse = outputs.flatten(cotangent), vjp(probe.f, keys)
    total = "the value" if outputs.size == 1 else "a weighted sum of the outputs"

    def pulled(*args: Any, **kwargs: Any) -> Any:
        return reverse(*args, **kwargs)[1](cotangent)

    def output(row: int) -> str:
        return _nth(entry_names(outputs.tree, "value"), row) if outputs.size > 1 else total

    def slope(row: int) -> str:
        return f"the slope by {_variable_name(probe, row)}"

    gradient = grad(probe.f, keys) if is_real(outputs.tree) and not np.ndim(outputs.tree) else pulled

    def gradient_at(x: Vector) -> Vector:
        return inputs.flatten(probe.apply(gradient, inputs.unflatten(x, own, widen=True)))

    product = _dot(inputs.flatten(probe.apply(gradient, inputs.tree)))
    if forward := _forward(probe, probe.f, outputs):
        yield Claim("Forward mode", probe, forward, output)
    yield Claim("Reverse mode", lambda x: weights[None] @ probe(x), product, lambda _: total)
    if order == 2:
        if forward := forward and _forward(probe, gradient, inputs):
            yield Claim("Forward over reverse mode", gradient_at, forward, slope)
        pullback = probe.apply(vjp(gradient, keys), inputs.tree)[1]
        yield Claim(
            "Reverse over reverse mode",
            gradient_at,
            lambda v: inputs.flatten(pullback(tuple(inputs.unflatten(v)))),
            slope,
        )


def check_grads(f: Function, *args: Any, wrt: Wrt = 0, order: int = 2, grad: Function | None = None) -> None:
    """Hold the derivatives of `f` at `args` against finite differences, and name the worst entry.

    A disagreement raises `AssertionError`. Both modes are checked, to `order` 1 or 2; where a `vjp_rule`
    rules out forward mode, reverse mode alone.
    With `grad`, a function of the same arguments, that gradient is checked instead, and `f` is only called.

    >>> check_grads(lambda x: x**3, 2.0, grad=lambda x: 2 * x**2)
    Traceback (most recent call last):
    AssertionError: The given gradient of function disagrees with finite differences.
    The worst entry is the derivative of the value by x: 8, where differences give 12.
    """
    if order not in (1, 2):
        raise InterfaceError(f"order should be 1 or 2, not {order!r}.")
    for function in (f, grad or f):
        if not callable(function):
            raise InterfaceError(f"check_grads takes a function, not {function!r:.60}.")
    probe = Probe(f, wrt, args, {})
    if not probe.x.size or not probe.outputs.size:
        return
    rtol = max(probe.inputs.epsilon, probe.outputs.epsilon) ** 0.4
    if grad is None:
        claims: Iterable[Claim] = _claims(probe, order)
    else:
        claims = [_claim_of_hand(probe, probe.apply(grad, probe.inputs.unflatten(probe.x, own)), wrt)]
    for claim in claims:
        _hold(claim, probe, rtol)
