"""A reverse level and a sweep that note each value, its adjoint, and the line that made it."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from s2sad.activity.hooks import is_rewritten
from s2sad.activity.origins import name_of
from s2sad.activity.refusals import call_chain, is_users
from s2sad.dynamic.reverse import Reverse
from s2sad.dynamic.sweep import Ref, Region, Step, Sweep
from s2sad.errors import DifferentiationError, Location

_SHOWN = 3


class Summary(NamedTuple):
    """As much of a number or an array as a trace shows."""

    shape: tuple[int, ...]
    head: list[Any]
    flaw: str
    """Its first entry that is not finite, if there is one."""

    @staticmethod
    def of(value: Any) -> Summary:
        if isinstance(value, float) or type(value) is int:
            return Summary((), [value], "" if -math.inf < value < math.inf else str(value))
        array, flaw = np.asarray(value), ""
        if not (finite := np.isfinite(array)).all():
            index = np.argwhere(~finite)[0].tolist()
            flaw = f"{array[tuple(index)]:.6g}" + f" at {index}" * bool(index)
        return Summary(array.shape, array.flat[: _SHOWN + 1].tolist(), flaw)

    def __str__(self) -> str:
        if not self.shape:
            return f"{self.head[0] + 0:.6g}"
        entries = " ".join(f"{entry + 0:.4g}" for entry in self.head[:_SHOWN])
        whole = len(self.head) <= _SHOWN
        text = f"[{entries}{' ...' * (not whole)}]"
        text += "" if whole and len(self.shape) == 1 else f" {'x'.join(map(str, self.shape))}"
        return text + f", {self.flaw}" * bool(self.flaw and not whole)


class Operand(NamedTuple):
    node: Node | None
    """What made it; None for a constant."""
    value: Summary | None
    text: str
    """A constant as it is shown, or what follows the name of a node of which this is a view."""


@dataclasses.dataclass(eq=False, slots=True)
class Node:
    """One SSA value. That of a write is the entries written."""

    operation: str
    operands: list[Operand]
    value: Summary
    slot: int
    place: Location | None = None
    step: Step | None = None
    index: Any = None
    name: str = ""
    interim: bool = False
    """The library function that made it went on to make another."""
    adjoint: Summary | None = None
    spoils: tuple[int, ...] = ()
    """The slots to whose adjoints it added something that is not finite."""


def slot_of(ref: Ref) -> int:
    return ref.slot if isinstance(ref, Region) else ref


def _view(ref: Ref) -> str:
    """The subscript that gives a view from its array, if it is a plain block of that."""
    if not isinstance(ref, Region) or ref.window is ref.whole:
        return ""
    window, whole = ref.window, ref.whole
    if (
        not whole
        or window.strides != whole.strides
        or not all(whole.shape)
        or min(whole.strides, default=0) <= 0
    ):
        return ".view"
    starts = [window.offset // stride % size for stride, size in zip(whole.strides, whole.shape, strict=True)]
    return f"[{', '.join(f'{a}:{a + n}' for a, n in zip(starts, window.shape, strict=True))}]"


class _Tape(list[Step]):
    """Rules put their steps on the tape themselves."""

    def __init__(self, note: Callable[[Step], None]) -> None:
        self._note = note

    def append(self, step: Step) -> None:
        super().append(step)
        if step[0] is Sweep.undo_rule:
            self._note(step)


class Recorder(Reverse):
    def __init__(self, outer: Any, variables: Iterable[str]) -> None:
        super().__init__(outer)
        self.steps = _Tape(self._note_rule)
        self.nodes: list[Node] = []
        self.outputs: list[Node] = []
        self._variables = iter(variables)
        self._places: dict[tuple[int, int], Location] = {}
        self._inside: FrameType | None = None
        """The library function that made the last value."""
        self._latest: dict[int, Node] = {}
        self._asked: list[tuple[Ref, Any]] = []
        """The values whose places were asked for since the last step."""

    def ref(self, value: Any) -> Ref:
        ref = super().ref(value)
        self._asked.append((ref, value))
        if (name := next(self._variables, None)) is not None:
            self._add("argument", [], value, ref).name = name
        return ref

    def _add(self, operation: str, operands: list[Operand], value: Any, ref: Ref) -> Node:
        node = Node(operation, operands, Summary.of(value), slot_of(ref))
        if operation != "argument":
            node.step = self.steps[-1]
            self._locate(node)
        self.nodes.append(node)
        self._latest[node.slot], self._asked = node, []
        return node

    def _locate(self, node: Node) -> None:
        frame: FrameType | None = sys._getframe()
        inside = None
        while frame is not None and not is_users(frame):
            inside = frame if is_rewritten(frame.f_code) else inside
            frame = frame.f_back
        if frame is None:
            return
        if (site := (id(frame.f_code), frame.f_lasti)) not in self._places:
            self._places[site] = call_chain()[-1]
        if inside is not None and inside is self._inside:
            self.nodes[-1].interim = True
        node.place, self._inside = self._places[site], inside

    def _operand(self, value: Any, summarised: bool = True) -> Operand:
        if not isinstance(value, (int, float, complex, np.ndarray, np.number, np.bool_)):
            return Operand(None, None, f"{value!r:.20}")
        summary = Summary.of(value) if summarised else None
        ref = Reverse.ref(self, value) if self.holds(value) else None
        if ref is None or slot_of(ref) not in self._latest:
            shape = "x".join(map(str, getattr(value, "shape", ())))
            return Operand(None, summary, f"<array {shape}>" if shape else str(summary))
        return Operand(self._latest[slot_of(ref)], summary, _view(ref))

    def _note_kernel(self, kernel: Any, args: tuple[Any, ...], value: Any) -> Any:
        if self.holds(value):
            self._add(kernel.name, list(map(self._operand, args)), value, self.steps[-1][1])
        return value

    def apply(self, kernel: Any, args: tuple[Any, ...], active: tuple[bool, ...], known: Any = None) -> Any:
        return self._note_kernel(kernel, args, super().apply(kernel, args, active, known))

    def apply_to_scalars(self, kernel: Any, args: tuple[Any, ...], shadows: tuple[Any, ...]) -> Any:
        return self._note_kernel(kernel, args, super().apply_to_scalars(kernel, args, shadows))

    def read(self, array: Any, index: Any, value: Any) -> None:
        super().read(array, index, value)
        step = self.steps[-1]
        self._add("read", [self._operand(array, False)], value, step[1]).index = step[3]

    def write(self, array: Any, index: Any, value: Any, add: bool) -> None:
        super().write(array, index, value, add)
        operands, step = [self._operand(array, False), self._operand(value)], self.steps[-1]
        self._add("add_at" if add else "write", operands, value, step[1]).index = step[2]

    def _note_rule(self, step: Step) -> None:
        results, refs = step[1], step[3]
        asked = [value for _, value in self._asked[len(self._asked) - len(results) - len(refs) :]]
        operands = list(map(self._operand, asked[: len(refs)]))
        for ref, value in zip(results, asked[len(refs) :], strict=True):
            self._add(name_of(step[4].function), operands, value, ref)

    def sweep(self, outputs: list[Any]) -> Sweep:
        slots = dict.fromkeys(slot_of(ref) for ref in outputs if isinstance(ref, (int, Region)))
        self.outputs = [self._latest[slot] for slot in slots if slot in self._latest]
        return _NotingSweep(self.nodes)


class _NotingSweep(Sweep):
    def __init__(self, nodes: list[Node]) -> None:
        super().__init__()
        self._by_step: dict[int, list[Node]] = {}
        for node in nodes:
            self._by_step.setdefault(id(node.step), []).append(node)
        self._current: list[Node] = []

    def run(self, steps: list[Step]) -> None:
        for step in reversed(steps):
            self._current = self._by_step.get(id(step), [])
            if step[0] is Sweep.undo_write:
                self._note_write(step[1], step[2])
            _undo(self, step)
        self._current = self._by_step[id(None)]

    def _note_write(self, target: Region, index: Any) -> None:
        if target.slot in self.bars and target.window is target.whole:
            self._current[0].adjoint = Summary.of(np.asarray(self.bars[target.slot])[index])
        elif target.slot in self.bars or target.slot in self.buffers:
            self._current[0].adjoint = Summary.of(self.view(target)[index])

    def take(self, ref: Ref) -> tuple[Any, bool]:
        bar, selected = super().take(ref)
        for node in self._current:
            if node.slot == slot_of(ref) and bar is not None:
                node.adjoint = Summary.of(bar)
        return bar, selected

    def _note_sent(self, ref: Ref, bar: Any) -> None:
        if not (math.isfinite(bar) if isinstance(bar, float) else np.isfinite(bar).all()):
            for node in self._current:
                node.spoils += (slot_of(ref),)

    def add(self, ref: Ref, bar: Any, selected: bool) -> None:
        self._note_sent(ref, bar)
        super().add(ref, bar, selected)

    def add_at(self, region: Region, index: Any, bar: Any) -> None:
        self._note_sent(region, bar)
        super().add_at(region, index, bar)


def _undo(sweep: Sweep, step: Step) -> None:
    """The short cut for scalars would bypass `take` and `add`."""
    (Sweep.undo_kernel if step[0] is Sweep.undo_scalars else step[0])(sweep, step)


class _Slopes(Sweep):
    """Undoes one step for an adjoint of ones."""

    def __init__(self, node: Node) -> None:
        super().__init__()
        self.node, self.parts = node, list[tuple[int, Any]]()

    def take(self, ref: Ref) -> tuple[Any, bool]:
        if slot_of(ref) != self.node.slot:
            return None, False
        return np.ones(ref.window.shape, ref.window.dtype) if isinstance(ref, Region) else np.float64(
            1
        ), False

    def add(self, ref: Ref, bar: Any, selected: bool) -> None:
        self.parts.append((slot_of(ref), bar))


def slopes(node: Node) -> Iterator[tuple[Operand, Summary | None]]:
    """Each active operand, with the derivative of the sum of `node` by it; None where entries only move."""
    sweep = _Slopes(node)
    if node.step is not None and node.step[0] not in (Sweep.undo_read, Sweep.undo_write):
        with contextlib.suppress(DifferentiationError):  # a part of the result that is not used may have none
            _undo(sweep, node.step)
    for operand in node.operands:
        if operand.node is not None:
            k = next((k for k, (slot, _) in enumerate(sweep.parts) if slot == operand.node.slot), None)
            yield operand, None if k is None else Summary.of(sweep.parts.pop(k)[1])
