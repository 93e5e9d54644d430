"""Jacobians and Hessians, dense or sparse."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

from s2sad import trees
from s2sad.activity.levels import is_inexact
from s2sad.api.derivative import Derivative
from s2sad.api.first_order import linked_gradient, require_real, require_scalar
from s2sad.api.targets import Call, Wrt
from s2sad.api.transforms import Function, choice, transform
from s2sad.dynamic import matrices as linked
from s2sad.dynamic.boundary import record
from s2sad.errors import NotStatic
from s2sad.frontend.reader import Reader
from s2sad.frontend.staging import Staged, as_variable, filled_with, is_real, leaves, mapped
from s2sad.frontend.values import Outside
from s2sad.ir.builder import building
from s2sad.ir.graph import Block, Value
from s2sad.transforms import modes
from s2sad.transforms.matrices import Matrix

MODES = ("auto", "forward", "reverse")

Fill = Callable[[Any, Sequence[Any]], Any]
"""Gives a tree with these for its real leaves, and None for the others."""


def _filled_with(tree: Any, values: Sequence[Any]) -> Any:
    remaining = iter(values)
    return trees.map_leaves(lambda leaf: next(remaining) if is_inexact(leaf) else None, tree)


def _filled_variable(tree: Any, values: Sequence[Any]) -> Any:
    return _filled_with(trees.map_leaves(lambda leaf: leaf if trees.is_real(leaf) else None, tree), values)


class _Whole(Derivative):
    def _stage(self, reader: Reader, me: Outside, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        if self._options["sparse"]:
            raise NotStatic("a sparse matrix inside a function that is being differentiated")
        return super()._stage(reader, me, args, kwargs)

    def _blocks(self, staged: Staged, graph: Block, outputs: list[int], mode: str) -> tuple[list[Value], Any]:
        if not outputs:
            raise NotStatic("the function returns no real number")
        matrix = Matrix(graph, staged.arguments, staged.inputs, outputs, self._options["checkpoint"])
        return matrix.results, matrix.blocks(mode, self._options["sparse"])


class Jacobian(_Whole):
    _transform, _title = "jacobian", "Jacobian"

    def _staged(self, reader: Reader, staged: Staged, call: Call) -> Any:
        require_real(staged)
        graph = staged.graph
        with building(graph):  # An int among numbers has a row of zeros.
            results = iter(graph.results)
            result = as_variable(
                mapped(lambda v: next(results) if isinstance(v, Value) else v, staged.result)
            )
        graph.results = list(filter(is_real, leaves(result)))
        _, blocks = self._blocks(staged, graph, list(range(len(graph.results))), self._options["mode"])
        counts = [sum(map(is_real, leaves(tree))) for tree in staged.variables]
        return self._pack_trees(
            _by_variable(filled_with, filled_with, result, staged.variables, counts, blocks)
        )

    def _linked(self, function: Callable[..., Any], call: Call, wrt: tuple[int, ...]) -> Any:
        _, recording = record(function, call.args, call.kwargs, wrt)
        blocks = linked.Matrix(recording, self._options["mode"]).blocks(self._options["sparse"])
        result, variables = trees.as_variable(recording.model), recording.variables
        counts = [sum(map(trees.is_real, trees.leaves(tree))) for tree in variables]
        return self._pack(_by_variable(_filled_with, _filled_variable, result, variables, counts, blocks))


def _by_variable(
    outer: Fill, inner: Fill, result: Any, variables: list[Any], counts: list[int], blocks: list[list[Any]]
) -> list[Any]:
    """For each variable, a tree like the result whose leaves are trees like that variable."""
    arranged, start = [], 0
    for variable, count in zip(variables, counts, strict=True):
        arranged.append(outer(result, [inner(variable, row[start : start + count]) for row in blocks]))
        start += count
    return arranged


class Hessian(_Whole):
    """The Jacobian of the gradient. It is not taken to be symmetric, which rules of one's own may undo."""

    _transform, _title = "hessian", "Hessian"

    def _staged(self, reader: Reader, staged: Staged, call: Call) -> Any:
        if not isinstance(staged.result, Value) or not staged.outputs:
            raise NotStatic("the function does not return a real scalar")
        graph = modes.reverse(staged.graph, staged.inputs, [0], checkpoint=self._options["checkpoint"])
        mode = "auto" if self._options["sparse"] else "forward"
        results, blocks = self._blocks(staged, graph, [1 + k for k in staged.inputs], mode)
        require_scalar(reader, results[0])
        variables = self._pack_trees(staged.variables)
        return filled_with(variables, [filled_with(variables, row) for row in blocks])

    def _linked(self, function: Callable[..., Any], call: Call, wrt: tuple[int, ...]) -> Any:
        _, recording = record(linked_gradient(self, function, wrt), call.args, call.kwargs, wrt)
        blocks = linked.Matrix(recording, "auto").blocks(self._options["sparse"])
        fill = functools.partial(_filled_variable, self._pack(recording.variables))
        return fill([fill(row) for row in blocks])


@transform
def jacobian(
    f: Function,
    wrt: Wrt = 0,
    *,
    mode: str = "auto",
    sparse: bool = False,
    jit: bool = False,
    checkpoint: bool = False,
) -> Derivative:
    """The Jacobian of `f`, as an array of shape `value.shape + x.shape`.

    `mode` is "forward", "reverse" or "auto", which takes the one that needs fewer directions. With `sparse`
    it is a SciPy CSR array of shape `(value.size, x.size)`. Where the value or the argument is a container,
    the result is built like the value, and each of its leaves like the argument.

    >>> import numpy as np
    >>> jacobian(lambda x: x * x[0])(np.array([2.0, 3.0]))
    array([[4., 0.],
           [3., 2.]])
    """
    options = {"mode": choice("mode", mode, MODES), "sparse": bool(sparse), "checkpoint": bool(checkpoint)}
    return Jacobian(f, wrt, jit, **options)


@transform
def hessian(
    f: Function, wrt: Wrt = 0, *, sparse: bool = False, jit: bool = False, checkpoint: bool = False
) -> Derivative:
    """The Hessian of the scalar function `f`, as an array of shape `x.shape + x.shape`.

    With `sparse` it is a SciPy CSR array of shape `(x.size, x.size)`. A tuple `wrt`, or an argument that is
    a container, gives blocks: `H[i][j]` holds the derivatives by part `i` and then part `j`.

    >>> hessian(lambda x, y: x**2 * y, (0, 1))(3.0, 5.0)
    ((10.0, 6.0), (6.0, 0.0))
    """
    return Hessian(f, wrt, jit, sparse=bool(sparse), checkpoint=bool(checkpoint))
