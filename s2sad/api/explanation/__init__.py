"""`explain`: the evaluation trace of one call, with the adjoint of each value."""

from __future__ import annotations

import html
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from s2sad import trees
from s2sad.activity.levels import state
from s2sad.api.explanation import views
from s2sad.api.explanation.faults import Fault, find_fault
from s2sad.api.explanation.recording import Recorder
from s2sad.api.explanation.rows import name_all, operation, rows_of
from s2sad.api.first_order import Vjp
from s2sad.api.targets import Call, Wrt, name_of
from s2sad.backend.layout import printable
from s2sad.dynamic.boundary import record

_LARGEST_DRAWN = 300


class Trace:
    """The values of one call and their adjoints. `str` gives the table, and `dot` the graph for Graphviz.

    `value` and `gradient` are those of the call. `fault` says where a NaN or an infinity entered the
    gradient, and is None if the gradient is finite.
    """

    def __init__(self, name: str, value: Any, gradient: Any, recorder: Recorder) -> None:
        self.value, self.gradient = value, gradient
        name_all(recorder.nodes)
        fault = find_fault(recorder.nodes)
        self.fault = _described(fault) if fault else None
        self._rows = rows_of(recorder.nodes, recorder.outputs, fault.node if fault else None)
        self.dot = views.as_dot(self._rows, name)
        whose = "its result" if trees.is_real(value) and not np.ndim(value) else "the sum of its results"
        self._title = f"Trace of {name}. An adjoint is the derivative of {whose} by that value."

    def __repr__(self) -> str:
        return "\n\n".join(filter(None, [self._title, views.as_text(self._rows), self.fault]))

    def _repr_html_(self) -> str:
        parts = [f"<p>{html.escape(self._title)}</p>", views.as_html(self._rows)]
        if self.fault:
            parts.append(f"<pre>{html.escape(self.fault)}</pre>")
        if len(self._rows) > _LARGEST_DRAWN:
            parts.append("<p>The graph is too large to draw here. Its text is <code>.dot</code>.</p>")
        elif picture := views.draw(self.dot, "svg"):
            parts.append(picture[picture.index(b"<svg") :].decode())
        else:
            parts.append("<p>Install Graphviz to see the graph. Its text is <code>.dot</code>.</p>")
        return "\n".join(parts)


def _described(fault: Fault) -> str:
    node = fault.node
    subject = operation(node) if node.step else node.name
    where = f" at line {node.place.line}" if node.place else ""
    lines = [f"A NaN or an infinity enters the gradient{where}: {fault.cause.replace('{}', subject, 1)}."]
    if node.place:
        lines += [f"  {node.place}", *(f"    {line}" for line in node.place.excerpt())]
    return "\n".join(map(printable, lines))


def _leaf_names(tree: Any, name: str) -> Iterator[str]:
    if trees.is_real(tree):
        yield name
    elif trees.children(tree) is not None:
        for path, child, _ in trees.paired_children(tree, tree, name):
            yield from _leaf_names(child, path)


class _Explained(Vjp):
    _transform = "explain"

    def _linked(self, function: Callable[..., Any], call: Call, wrt: tuple[int, ...]) -> Any:
        variables = zip((trees.as_variable(call.args[k]) for k in wrt), map(str, self._targets), strict=True)
        recorder = Recorder(state.level, [name for each in variables for name in _leaf_names(*each)])
        value, tape = record(function, call.args, call.kwargs, wrt, recorder)
        with np.errstate(all="ignore"):
            gradient = self._pack(tape.pullback(trees.ones_like(value), recorder.sweep(tape.outputs)))
            return Trace(name_of(self.primal), value, gradient, recorder)


def explain(f: Callable[..., Any], *args: Any, wrt: Wrt = 0) -> Trace:
    """The evaluation trace of `f(*args)`: each value that depends on `wrt`, its adjoint and its source line.

    Print it for a table; `.dot` is the graph, with partial derivatives on its edges. Long loops are folded.
    If the gradient holds a NaN or an infinity, the trace points to the line where that came in.
    """
    trace: Trace = _Explained(f, wrt, False)._link(args, {})
    return trace
