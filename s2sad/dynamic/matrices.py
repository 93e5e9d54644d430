"""Whole Jacobians from the tape of one run, laid out as in `s2sad.transforms.matrices`.

Rows come from sweeps of that tape. Columns come from sweeps of the tape of such a sweep, so that the
function runs only once in either mode.
"""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from s2sad.activity.layout import Array
from s2sad.activity.levels import fresh, is_complex, is_inexact, running, through
from s2sad.activity.origins import name_of
from s2sad.activity.refusals import boundary
from s2sad.dynamic.boundary import HIDDEN, Recording, like, record
from s2sad.dynamic.custom import is_users
from s2sad.dynamic.lanes import Batch, Dependence, Unclear, footprint
from s2sad.dynamic.memory import as_array
from s2sad.dynamic.sweep import Ref, Step, Sweep
from s2sad.dynamic.variables import real_leaves
from s2sad.errors import DifferentiationError, InterfaceError
from s2sad.runtime import new_matrix
from s2sad.transforms.chunks import IN_MEMORY
from s2sad.trees import as_variable, leaves


class _End(NamedTuple):
    """An input or an output. A complex output counts as two, with the units 1 and 1j."""

    ref: Ref | None
    model: Any
    span: slice
    unit: complex = 1.0

    def part(self, flat: Array) -> Any:
        """Its entries along the last axis of `flat`, in its shape."""
        return flat[..., self.span].reshape(flat.shape[:-1] + np.shape(self.model))[()]


def _ends(parts: Sequence[tuple[Any, Any, complex]]) -> list[_End]:
    bounds = itertools.pairwise([0, *itertools.accumulate(np.size(model) for _, model, _ in parts)])
    return [
        _End(ref, model, slice(*span), unit) for (ref, model, unit), span in zip(parts, bounds, strict=True)
    ]


def _total(ends: list[_End]) -> int:
    return int(ends[-1].span.stop) if ends else 0


class _Tape:
    """A linear map from the cotangents of `outputs` to the adjoints of `inputs`."""

    def __init__(self, recording: Recording) -> None:
        if any(ref is ... for ref in recording.outputs):
            raise InterfaceError(HIDDEN)
        self.steps: list[Step] = recording.steps
        sources = zip(recording.sources, real_leaves(recording.variables), strict=True)
        self.inputs = _ends([(ref, model, 1.0) for ref, model in sources])
        results = zip(recording.outputs, leaves(as_variable(recording.model)), strict=True)
        self.outputs = _ends(
            [
                (ref, model, unit)
                for ref, model in results
                for unit in (1.0, 1j)[: is_inexact(model) + is_complex(model)]
            ]
        )

    def sweep(self, sweep: Sweep, bars: Sequence[Any]) -> list[Any]:
        """The adjoint of each input, or None."""
        with boundary():
            for end, bar in zip(self.outputs, bars, strict=True):
                if end.ref is not None:
                    sweep.add(end.ref, bar, True)
            sweep.run(self.steps)
            return [None if end.ref is None else sweep.take(end.ref)[0] for end in self.inputs]

    def cotangents(self, flags: Array) -> list[Any]:
        return [(end.part(flags) * end.unit).astype(np.result_type(end.model)) for end in self.outputs]

    def fill(self, matrix: Array, colours: Array) -> None:
        """Make each row of `matrix` the sum of the rows of one colour."""
        count = len(matrix)
        if running():  # The outer levels have to see each sweep.
            for colour in range(count):
                bars = self.sweep(Sweep(), self.cotangents(colours == colour))
                for end, bar in zip(self.inputs, bars, strict=True):
                    if bar is not None:
                        through(operator.setitem)(matrix, (colour, end.span), through(np.ravel)(bar))
            return
        chunk = IN_MEMORY // (footprint(self.steps) + len(colours) + matrix.shape[1] + 1) + 1 if count else 1
        for start in range(0, count, chunk):
            flags = np.arange(start, min(start + chunk, count))[:, None] == colours
            bars = self.sweep(Batch(len(flags)), self.cotangents(flags))
            for end, bar in zip(self.inputs, bars, strict=True):
                if bar is not None:
                    matrix[start : start + chunk, end.span] = bar.reshape(len(flags), -1)

    def transposed(self) -> _Tape:
        def adjoints(*parts: Any) -> list[Any]:
            pairs = zip(self.outputs, parts, strict=True)
            bars = self.sweep(Sweep(), [through(operator.mul)(part, end.unit) for end, part in pairs])
            pairs = zip(self.inputs, bars, strict=True)
            return [np.zeros_like(end.model) if bar is None else like(end.model, bar) for end, bar in pairs]

        ones = [np.ones_like(np.real(end.model))[()] for end in self.outputs]
        with np.errstate(all="ignore"):
            return _Tape(record(adjoints, ones, {}, tuple(range(len(ones))))[1])

    def nodes(self, links: Any) -> Array:
        """For each column, the node of `links` that tells the rows of its entries."""
        seeds = np.arange(1, _total(self.outputs) + 1)
        try:
            bars = self.sweep(Dependence(links), [end.part(seeds) for end in self.outputs])
        except Unclear:
            bars = [links.merge_to(seeds, ())] * len(self.inputs)
        nodes = np.zeros(_total(self.inputs), np.int64)
        for end, bar in zip(self.inputs, bars, strict=True):
            nodes[end.span] = 0 if bar is None else np.ravel(bar)
        return nodes


class Matrix:
    """The derivatives of the results of a recorded call by its variables."""

    def __init__(self, recording: Recording, mode: str) -> None:
        self.tape = _Tape(recording)
        self.shape = _total(self.tape.outputs), _total(self.tape.inputs)
        self.dtype = np.result_type(*(np.result_type(end.model) for end in self.tape.inputs), np.float16)
        rules = [step[4] for step in recording.steps if step[0] is Sweep.undo_rule]
        if mode == "forward" and (lacking := [rule for rule in rules if not rule.jvp]):
            raise DifferentiationError(
                f"{name_of(lacking[0].function)} has a vjp_rule alone, which does not serve forward mode.",
                "Use reverse mode, or give it a rule with s2sad.jvp_rule, which serves both modes.",
            )
        # A user's pullback need not be linear, so it cannot be transposed.
        self.mode = "reverse" if running() or any(is_users(rule.vjp) for rule in rules) else mode

    def blocks(self, sparse: bool) -> list[list[Any]]:
        """A block for each real or complex output, and each input."""
        block = self.sparse() if sparse else functools.partial(_dense_block, self.dense())
        rows: list[list[Any]] = []
        for output in self.tape.outputs:
            rows.append([block(output, variable) for variable in self.tape.inputs])
            if output.unit == 1j:
                rows[-2:] = [list(map(_complex, *rows[-2:]))]
        return rows

    def dense(self) -> Array:
        (rows, columns), matrix = self.shape, new_matrix(*self.shape, self.dtype)
        # To transpose a tape costs as much as many sweeps of it.
        if self.mode == "forward" or (self.mode == "auto" and rows > 2 * columns + 64):
            self.tape.transposed().fill(matrix.T, np.arange(columns))
        else:
            self.tape.fill(matrix, np.arange(rows))
        return matrix  # type: ignore[no-any-return]

    def sparse(self) -> Any:
        from s2sad import sparsity  # loads SciPy

        (rows, columns), links = self.shape, sparsity.Links(self.shape[0], zeros_count=not running())
        with np.errstate(all="ignore"):
            plan = links.plan(self.tape.nodes(links), self.mode, transposed=True)
        split = rows * plan.forward
        (products,) = new_matrix(1, split + plan.reverse * columns, self.dtype)
        if plan.forward:
            self.tape.transposed().fill(products[:split].reshape(rows, plan.forward).T, plan.columns)
        self.tape.fill(products[split:].reshape(plan.reverse, columns), plan.rows)

        def block(output: _End, variable: _End) -> Any:
            matrix = plan.places(output.span, variable.span)
            entries = through(operator.getitem)(products, matrix.data)
            matrix.data = as_array(entries, sparsity.storable(np.result_type(variable.model)))
            return matrix

        return block


def _dense_block(matrix: Array, output: _End, variable: _End) -> Any:
    part, shape = matrix[output.span, variable.span], np.shape(output.model) + np.shape(variable.model)
    if not shape:
        return like(variable.model, through(operator.getitem)(part, (0, 0)))
    part = part if math.prod(shape) == matrix.size else fresh(part)
    return as_array(part.reshape(shape), np.result_type(variable.model))


def _complex(real: Any, imaginary: Any) -> Any:
    return through(operator.add)(real, through(operator.mul)(imaginary, 1j))
