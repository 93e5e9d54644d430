"""Gradients, Jacobian-vector products and pullbacks."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2sad import dynamic
from s2sad.api.derivative import Derivative
from s2sad.api.programs import Deferred
from s2sad.api.pullbacks import LinkedPullback
from s2sad.api.targets import Call, name_of
from s2sad.errors import InterfaceError, NotStatic
from s2sad.frontend.effects import check
from s2sad.frontend.reader import Reader
from s2sad.frontend.staging import Node, Staged, directions_for, filled_with, with_tangents
from s2sad.frontend.values import Outside
from s2sad.ir.graph import Block, Value
from s2sad.rules.shapes import ndim
from s2sad.transforms import modes


def pair(first: Any, second: Any) -> Node:
    return Node(tuple, {0: first, 1: second})


def require_scalar(reader: Reader, value: Any) -> None:
    """For graphs. What is surely not a scalar is left for the linker to report."""
    if not isinstance(value, Value) or value.number.kind not in "fiu" or value.rank not in (0, None):
        raise NotStatic("the function does not return a real scalar")
    if value.rank is None and not reader.inputs.abstract:
        raise NotStatic("the rank of the result is known only at run time")
    if value.rank is None:
        scalar = reader.call(operator.eq, ndim(value), 0)
        check(reader, scalar, TypeError, "a gradient needs a function that returns a scalar")


def check_scalar(value: Any, derivative: Derivative) -> None:
    """For the linker."""
    number = isinstance(value, (int, float, np.number, np.ndarray)) and np.asarray(value).dtype.kind in "fiu"
    if not number or np.ndim(value):
        what = f"an array of shape {np.shape(value)}" if number else f"{value!r:.60}"
        raise InterfaceError(
            f"{derivative._transform} needs a function that returns a real scalar, "
            f"and {name_of(derivative.primal)} returned {what}.",
            "Reduce the result to one number, pass has_aux=True for a pair, or use jacobian, jvp or vjp.",
        )


def linked_gradient(
    derivative: Derivative, function: Callable[..., Any], wrt: tuple[int, ...]
) -> Callable[..., tuple[Any, ...]]:
    """For the linker to differentiate again."""

    def gradient(*args: Any, **kwargs: Any) -> tuple[Any, ...]:
        value, pullback = dynamic.pull(function, args, kwargs, wrt)
        check_scalar(value, derivative)
        return pullback(1.0)

    return gradient


def require_real(staged: Staged) -> None:
    if any(value.number.kind == "c" for value in staged.graph.results):
        raise NotStatic("the function returns a complex number")


class ValueAndGrad(Derivative):
    _transform, _title = "value_and_grad", "Value and gradient"
    _single_run = True

    def _reverse(self, staged: Staged, outputs: list[int]) -> Block:
        return modes.reverse(staged.graph, staged.inputs, outputs, checkpoint=self._options["checkpoint"])

    def _staged(self, reader: Reader, staged: Staged, call: Call) -> Any:
        result, has_aux = staged.result, self._options["has_aux"]
        if has_aux and not (
            isinstance(result, Node) and result.kind in (tuple, list) and len(result.children) == 2
        ):
            raise NotStatic("the function does not return a pair")
        if not isinstance(result.children[0] if has_aux else result, Value):
            raise NotStatic("the function does not return a real scalar")
        value, adjoints = staged.inline(self._reverse(staged, [0] * (0 in staged.outputs)))
        require_scalar(reader, value.children[0] if has_aux else value)
        gradient = self._pack_trees(staged.like_variables(adjoints))
        return self._arrange(pair, gradient, *(value.children.values() if has_aux else [value]))

    def _linked(self, function: Callable[..., Any], call: Call, wrt: tuple[int, ...]) -> Any:
        result, pullback = dynamic.pull(function, call.args, call.kwargs, wrt)
        has_aux = self._options["has_aux"]
        if has_aux and not (isinstance(result, (tuple, list)) and len(result) == 2):
            raise InterfaceError(
                f"With has_aux=True, {name_of(self.primal)} should return a pair, not {result!r:.60}."
            )
        check_scalar(result[0] if has_aux else result, self)
        gradient = self._pack(pullback((1.0, None) if has_aux else 1.0))
        return self._arrange(lambda a, b: (a, b), gradient, *(result if has_aux else [result]))

    def _arrange(self, join: Callable[[Any, Any], Any], gradient: Any, value: Any, *aux: Any) -> Any:
        return join(join(value, *aux) if aux else value, gradient)


class Grad(ValueAndGrad):
    _transform, _title = "grad", "Gradient"

    def _arrange(self, join: Callable[[Any, Any], Any], gradient: Any, value: Any, *aux: Any) -> Any:
        return join(gradient, *aux) if aux else gradient


class Jvp(Derivative):
    _transform, _title, _directed = "jvp", "Value and directional derivative", True
    _single_run = True

    def _staged(self, reader: Reader, staged: Staged, call: Call) -> Any:
        require_real(staged)
        directions = staged_directions(reader, staged, call)
        value, tangents = staged.inline(
            modes.forward(staged.graph, staged.inputs, staged.outputs), *directions
        )
        return pair(value, with_tangents(value, tangents))

    def _linked(self, function: Callable[..., Any], call: Call, wrt: tuple[int, ...]) -> Any:
        return dynamic.push(function, call.args, call.kwargs, wrt, call.directions)


def staged_directions(reader: Reader, staged: Staged, call: Call) -> list[Value]:
    """A direction for each input of the graph."""
    pairs = zip(staged.variables, call.directions, strict=True)
    return [leaf for variable, direction in pairs for leaf in directions_for(reader, variable, direction)]


class Vjp(Derivative):
    _transform, _title = "vjp", "Value and pullback"
    _single_run = True

    def _stage(self, reader: Reader, me: Outside, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        raise NotStatic("a pullback inside a function that is being differentiated")

    def _staged(self, reader: Reader, staged: Staged, call: Call) -> Any:
        require_real(staged)
        options = {"seeded": True, "checkpoint": self._options["checkpoint"]}
        graph = modes.reverse(staged.graph, staged.inputs, staged.outputs, **options)
        seeds = [param.twin() for param in graph.params[len(staged.arguments) :]]
        value, adjoints = staged.inline(graph, *seeds)
        gradient = self._pack_trees(staged.like_variables(adjoints))
        return Deferred(value, filled_with(value, seeds), gradient)

    def _linked(self, function: Callable[..., Any], call: Call, wrt: tuple[int, ...]) -> Any:
        value, pullback = dynamic.pull(function, call.args, call.kwargs, wrt)
        return value, LinkedPullback(pullback, self._pack)
