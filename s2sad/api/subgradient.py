"""Subgradients that are right at kinks."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.api.derivative import Derivative
from s2sad.api.first_order import check_scalar, require_scalar
from s2sad.api.randomized import Randomized
from s2sad.api.targets import Call, Wrt
from s2sad.api.transforms import Function, transform
from s2sad.dynamic.ties import pull_steered
from s2sad.errors import NotStatic
from s2sad.frontend.reader import Reader
from s2sad.frontend.staging import stage_call
from s2sad.frontend.values import Outside
from s2sad.ir.graph import Block, Value
from s2sad.runtime import random_normals
from s2sad.transforms import modes
from s2sad.transforms.noise import Noise
from s2sad.transforms.ties import steered
from s2sad.trees import as_variable, is_real, map_leaves


class Subgrad(Randomized):
    _transform, _title = "subgrad", "Clarke subgradient"

    def _settings(self) -> Any:
        return self._options["checkpoint"]

    def _read(self, reader: Reader, me: Outside, primal: Any, call: Call) -> Any:
        staged = stage_call(reader, primal, call.args, call.kwargs, call.keys)
        if not isinstance(staged.result, Value):
            raise NotStatic("the function does not return a real scalar")
        inputs, checkpoint = staged.inputs, self._options["checkpoint"]
        graph = modes.reverse(steered(staged.graph, inputs), inputs, staged.outputs, checkpoint=checkpoint)
        directions = staged.arguments[: len(inputs)]
        used = set(Block([], graph.ops).free()).intersection(graph.params[-len(inputs) :])
        if used:  # Otherwise the function is smooth.
            noise = Noise(self._generator(reader, me), "gaussian")
            for k, (x, param) in enumerate(zip(directions, graph.params[-len(inputs) :], strict=True)):
                directions[k] = noise.like(x).named(f"{x.name or 'value'}_dot") if param in used else x
        value, adjoints = staged.inline(graph, *directions)
        require_scalar(reader, value)
        return self._pack_trees(staged.like_variables(adjoints))

    def _linked(self, function: Function, call: Call, wrt: tuple[int, ...]) -> Any:
        generator = np.random.default_rng(self._rng)

        def direction(leaf: Any) -> Any:
            return random_normals(generator, np.shape(leaf)) if is_real(leaf) else None

        directions = [map_leaves(direction, as_variable(call.args[k])) for k in wrt]
        value, pullback = pull_steered(function, call.args, call.kwargs, wrt, directions)
        check_scalar(value, self)
        return self._pack(pullback(1.0))


@transform
def subgrad(
    f: Function, wrt: Wrt = 0, *, rng: Any = None, jit: bool = False, checkpoint: bool = False
) -> Derivative:
    """A Clarke subgradient of the scalar function `f`. It is the gradient wherever `f` is smooth.

    A direction is drawn from `np.random.default_rng(rng)`, and each tie is decided as it would be a little
    way along it. docs/curvature.md has the conditions under which that is sure to be right.

    >>> subgrad(lambda x: max(x, 0.0) - max(-x, 0.0))(0.0)
    1.0
    """
    return Subgrad(f, wrt, jit, rng, checkpoint=bool(checkpoint))
