"""Finite differences. They check derivatives, and no transform stands on them."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from s2sad.activity.refusals import refuse
from s2sad.api.targets import Target, Wrt, locate, name_of, resolve, signature_of
from s2sad.api.transforms import choice
from s2sad.dynamic import running
from s2sad.dynamic.native import is_free
from s2sad.errors import InterfaceError
from s2sad.runtime import own
from s2sad.trees import as_variable, children, is_real, leaves, map_leaves

Function = Callable[..., Any]
Vector = np.ndarray[Any, Any]

_OFFSETS = {"forward": (0, 1), "backward": (-1, 0), "central": (-1, 1)}


class Layout:
    """The real leaves of a tree, laid end to end."""

    def __init__(self, tree: Any) -> None:
        self.tree = tree
        self.reals = [leaf for leaf in leaves(tree) if is_real(leaf)]
        self.size = sum(np.size(leaf) for leaf in self.reals)
        self.epsilon = max(float(np.finfo(np.result_type(leaf)).eps) for leaf in [1.0, *self.reals])

    def flatten(self, tree: Any) -> Vector:
        pairs = zip(leaves(self.tree), leaves(tree), strict=True)
        return np.concatenate([np.zeros(0), *(np.ravel(leaf) for model, leaf in pairs if is_real(model))])

    def split(self, array: Vector, build: Function, other: Function = lambda _: None) -> Any:
        """The tree of `build(leaf, its rows of array)`, with `other(leaf)` where a leaf is not real."""
        parts = iter(np.split(array, np.cumsum([np.size(leaf) for leaf in self.reals], dtype=int)))
        return map_leaves(lambda leaf: build(leaf, next(parts)) if is_real(leaf) else other(leaf), self.tree)

    def unflatten(self, vector: Vector, other: Function = lambda _: None, widen: bool = False) -> Any:
        def like(leaf: Any, part: Vector) -> Any:
            if not isinstance(leaf, np.ndarray):
                return (np.float64 if widen and type(leaf) is not float else type(leaf))(part[0])
            array = np.empty_like(leaf, float if widen else None)
            array[...] = part.reshape(leaf.shape)
            return array

        return self.split(vector, like, other)


def entry_names(tree: Any, name: str) -> Iterator[str]:
    """What to call each entry of the `Layout` of `tree`."""
    if is_real(tree):
        yield from (name + (str(list(index)) if index else "") for index in np.ndindex(np.shape(tree)))
    for key, child in children(tree) or ():
        field = isinstance(key, str) and not isinstance(tree, dict)
        yield from entry_names(child, f"{name}.{key}" if field else f"{name}[{key!r}]")


class Probe:
    """A call of `f`, as a function from the vector of its variables to the vector of its results."""

    def __init__(self, f: Function, wrt: Wrt, args: Sequence[Any], kwargs: dict[str, Any]) -> None:
        def default(target: Target) -> Any:
            parameter = signature_of(f).parameters.get(target.name or "")
            if parameter is None or parameter.default is parameter.empty:
                raise InterfaceError(f"{name_of(f)} is not given {target}, which is to be differentiated.")
            return parameter.default

        self.f, self.targets = f, resolve(f, wrt)
        self.call = locate(self.targets, args, kwargs, False, default)
        self.inputs = Layout([as_variable(self.call[key]) for key in self.call.keys])
        self.x = self.inputs.flatten(self.inputs.tree)
        self.outputs = Layout(self.apply(f, self.inputs.unflatten(self.x, own)))
        if not self.inputs.reals or not self.outputs.reals:
            what = "the value" if self.inputs.reals else " or ".join(map(str, self.targets))
            raise InterfaceError(f"There is no real number in {what} of {name_of(f)}.")

    def apply(self, function: Function, variables: Sequence[Any]) -> Any:
        """Call `function` as `f` was called, with these variables. It may write to its arguments."""
        given = dict(zip(self.call.keys, variables, strict=True))
        args = [given[k] if k in given else map_leaves(own, arg) for k, arg in enumerate(self.call.args)]
        kwargs = {k: given[k] if k in given else map_leaves(own, arg) for k, arg in self.call.kwargs.items()}
        return function(*args, **kwargs)

    def __call__(self, x: Vector) -> Vector:
        """In double precision, whatever the variables have, since differences lose half the digits."""
        return self.outputs.flatten(self.apply(self.f, self.inputs.unflatten(x, own, widen=True)))

    @functools.cached_property
    def epsilon(self) -> float:
        """The rounding that is left in that."""
        return Layout(self.apply(self.f, self.inputs.unflatten(self.x, own, widen=True))).epsilon


def _quotients(probe: Probe, scheme: str, step: float | None) -> Vector:
    relative = probe.epsilon ** (1 / 3 if scheme == "central" else 1 / 2)
    columns, centre = np.empty((probe.outputs.size, probe.x.size)), probe(probe.x)
    for k, x in enumerate(probe.x):
        ends, values = [x + offset * (step or relative * max(abs(x), 1)) for offset in _OFFSETS[scheme]], []
        if ends[0] == ends[1]:
            raise InterfaceError(f"A step of {step} is lost in the rounding of {x}.")
        for end in ends:
            point = probe.x.copy()
            point[k] = end
            values.append(centre if end == x else probe(point))
        columns[:, k] = (values[1] - values[0]) / (ends[1] - ends[0])
    return columns


def finite_difference(
    f: Function, wrt: Wrt = 0, *, scheme: str = "central", step: float | None = None
) -> Function:
    """A function like `jacobian(f)`, by "forward", "backward" or "central" differences.

    By default the step balances truncation against rounding, for entries of size 1 or more.

    >>> float(finite_difference(lambda x: x**2, scheme="forward", step=0.5)(1.0))
    2.5
    """
    choice("scheme", scheme, _OFFSETS)
    if not callable(f):
        raise InterfaceError(f"finite_difference takes a function, not {f!r:.60}.")
    if step is not None and not (isinstance(step, (int, float, np.number)) and 0 < float(step) < math.inf):
        raise InterfaceError(f"step should be a positive number, not {step!r}.")
    count = len(resolve(f, wrt))

    def differences(*args: Any, **kwargs: Any) -> Any:
        if running() and not is_free(f, *args, *kwargs.values()):
            refuse(
                f"The finite differences of {name_of(f)} meet an active value, and have no derivative.",
                "Use jacobian here, or take the differences last, as in finite_difference(grad(f)).",
            )
        probe = Probe(f, wrt, args, kwargs)
        matrix = _quotients(probe, scheme, step)

        def blocks(y: Any, rows: Vector) -> Any:
            def block(x: Any, part: Vector) -> Any:
                return part.T.reshape(np.shape(y) + np.shape(x)).astype(np.result_type(x))[()]

            return probe.inputs.split(rows.T, block)

        results = [probe.outputs.split(matrix, lambda y, rows, k=k: blocks(y, rows)[k]) for k in range(count)]
        return tuple(results) if isinstance(wrt, (tuple, list)) else results[0]

    differences.__name__ = differences.__qualname__ = f"{name_of(f)}_finite_difference"
    differences.__doc__ = f"Jacobian of {name_of(f)} by {scheme} differences."
    vars(differences).update(primal=f, __signature__=signature_of(f))
    return differences
