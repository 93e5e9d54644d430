"""Hessian-vector products, which compose the two modes and have no rules of their own."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from s2sad import dynamic
from s2sad.api.derivative import Derivative
from s2sad.api.first_order import check_scalar, linked_gradient, require_scalar, staged_directions
from s2sad.api.targets import Call
from s2sad.errors import NotStatic
from s2sad.frontend.reader import Reader
from s2sad.frontend.staging import Staged
from s2sad.ir.control import TURN
from s2sad.ir.graph import Value
from s2sad.transforms import modes

MODES = ("forward-over-reverse", "reverse-over-forward", "reverse-over-reverse")


class Hvp(Derivative):
    _transform, _title, _directed = "hvp", "Hessian-vector product", True
    _single_run = True

    def _staged(self, reader: Reader, staged: Staged, call: Call) -> Any:
        if not isinstance(staged.result, Value) or not staged.outputs:
            raise NotStatic("the function does not return a real scalar")
        mode, checkpoint, inputs = self._options["mode"], self._options["checkpoint"], staged.inputs
        gradients = [1 + k for k in inputs]
        if mode == "reverse-over-forward":
            graph = modes.reverse(
                modes.forward(staged.graph, inputs, [0]), inputs, [1], checkpoint=checkpoint
            )
        else:
            graph = modes.reverse(staged.graph, inputs, [0], checkpoint=checkpoint)
            if mode == "forward-over-reverse":
                graph = modes.forward(graph, inputs, gradients)
            else:
                graph = modes.reverse(graph, inputs, gradients, seeded=True)
                graph.ops = [op for op in graph.ops if op.primitive is not TURN]
        value, results = staged.inline(graph, *staged_directions(reader, staged, call))
        require_scalar(reader, value)
        return self._pack_trees(staged.like_variables(results[-len(inputs) :]))

    def _linked(self, function: Callable[..., Any], call: Call, wrt: tuple[int, ...]) -> Any:
        def slope(*args: Any, **kwargs: Any) -> Any:
            value, tangent = dynamic.push(function, args, kwargs, wrt, call.directions)
            check_scalar(value, self)
            return tangent

        mode, gradient = self._options["mode"], linked_gradient(self, function, wrt)
        if mode == "forward-over-reverse":
            return self._pack(dynamic.push(gradient, call.args, call.kwargs, wrt, call.directions)[1])
        if mode == "reverse-over-forward":
            return self._pack(dynamic.pull(slope, call.args, call.kwargs, wrt)[1](1.0))
        return self._pack(dynamic.pull(gradient, call.args, call.kwargs, wrt)[1](tuple(call.directions)))
