"""The rows of a trace: names for its values, their operations as text, and loops folded."""

from __future__ import annotations

import collections
import dataclasses
import itertools
import linecache
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from s2sad.api.explanation.recording import Node, Operand, Summary, slopes
from s2sad.errors import Location

_SYMBOLS = dict(
    zip("add sub mul truediv floordiv mod pow matmul".split(), "+ - * / // % ** @".split(), strict=True)
)
_UNFOLDED = 40
"""A trace of up to this many values is shown whole."""
_FIRST, _LAST = 2, 1
"""How many of the runs of one operation a longer one shows."""


@dataclasses.dataclass
class Row:
    """One value, or a stretch of them that is folded and has no name."""

    name: str
    operation: str
    value: str = ""
    adjoint: str = ""
    place: Location | None = None
    edges: list[tuple[int, str]] = dataclasses.field(default_factory=list)
    """The row of each operand, and the partial derivative by it."""
    faulty: bool = False
    terminal: bool = False
    """It is an argument or a result."""


def _around(place: Location) -> tuple[str, str, str]:
    """The text of a line before, at and after a place."""
    line = linecache.getline(place.file, place.line).rstrip().encode()
    start, end = place.start or 0, place.end or len(line)
    before, at, after = (part.decode(errors="ignore") for part in (line[:start], line[start:end], line[end:]))
    return before, at, after


def _variable(node: Node) -> str:
    """The user's name for a value, if its line assigns it to one."""
    if node.place is None:
        return ""
    before, at, after = _around(node.place)
    whole = re.fullmatch(r"\s*(#.*)?", after)
    found = re.fullmatch(r"\s*(\w+)\s*(?::[^=]*)?=\s*", before) if whole else None
    if not before.strip() and not found:
        written = node.operation in ("write", "add_at")
        found = re.match(r"(\w+)\s*(?:\[|[-+*/@%]+=)" if written else r"(\w+)\s*[-+*/@%]+=", at)
    return found[1] if found else ""


def name_all(nodes: list[Node]) -> None:
    counts = collections.Counter(node.name for node in nodes if node.name)
    names = {node.name for node in nodes}
    variables: dict[Any, str] = {}
    for k, (node, following) in enumerate(itertools.zip_longest(nodes, nodes[1:]), 1):
        if node.name:
            continue
        if (key := (node.place, node.operation)) not in variables:
            variables[key] = _variable(node)
        inner = following and following.place == node.place and following.operation != node.operation
        name = base = (not (inner or node.interim) and variables[key]) or f"v{k}"
        while name in names:
            counts[base] = max(counts[base], 1) + 1
            name = f"{base}_{counts[base]}"
        names.add(name)
        node.name = name


def _entries(index: Any) -> str:
    return str(index.tolist()) if index.size <= 4 else f"<{'mask' if index.dtype == bool else 'indices'}>"


def _index(index: Any) -> str:
    if isinstance(index, tuple):
        return ", ".join(map(_index, index)) or "()"
    if isinstance(index, slice):
        parts = ("" if part is None else str(part) for part in (index.start, index.stop, index.step))
        return ":".join(parts).removesuffix(":")
    return "..." if index is ... else _entries(index) if isinstance(index, np.ndarray) else str(index)


def operation(node: Node) -> str:
    names = [(one.node.name if one.node else "") + one.text for one in node.operands]
    if node.step is None:
        return node.operation
    if node.operation == "read":
        return f"{names[0]}[{_index(node.index)}]"
    if node.operation in ("write", "add_at"):
        subscript = "" if node.index is ... and names[0].endswith("]") else f"[{_index(node.index)}]"
        return f"{names[0]}{subscript} {'+' * (node.operation == 'add_at')}= {names[1]}"
    if node.operation in _SYMBOLS and len(names) == 2:
        return f" {_SYMBOLS[node.operation]} ".join(names)
    if node.operation == "neg":
        return f"-{names[0]}"
    return f"{node.operation}({', '.join(names)})"


def _partial(node: Node, operand: Operand, slope: Summary | None) -> str:
    """A number, a gradient, the diagonal of a Jacobian, or else the size of one."""
    if slope is None or operand.value is None:
        return "1" if node.operation in ("read", "write", "add_at") else ""
    name = node.operation
    ufunc = getattr(np, name, None)
    elementwise = name != "matmul" and (name in (*_SYMBOLS, "neg", "where") or isinstance(ufunc, np.ufunc))
    if not node.value.shape:
        return str(slope)
    if elementwise and operand.value.shape == node.value.shape:
        return f"diag {slope}"
    return f"Jacobian {np.prod(node.value.shape, dtype=int)}x{np.prod(operand.value.shape, dtype=int)}"


def _shown(nodes: list[Node], kept: Collection[Node]) -> set[Node]:
    """A loop shows its first and last runs, and a library function the values that leave it."""
    used = {one.node for node in nodes for one in node.operands if one.node and one.node.place != node.place}
    nodes = [node for node in nodes if not node.interim or node in used or node in kept]
    sites: dict[Any, list[Node]] = {}
    for node in nodes:
        sites.setdefault((node.place, node.operation), []).append(node)
    if len(nodes) <= _UNFOLDED:
        return set(nodes)
    shown = {*kept, *(one.node for node in kept for one in node.operands if one.node)}
    for (_, name), runs in sites.items():
        whole = len(runs) <= (_UNFOLDED if name == "argument" else _FIRST + _LAST + 1)
        shown.update(runs if whole else runs[:_FIRST] + runs[-_LAST:])
    return shown


def _folded(nodes: list[Node]) -> str:
    lines = sorted({node.place.line for node in nodes if node.place})
    if nodes[0].place and all(node.interim and node.place == nodes[0].place for node in nodes):
        return f"{len(nodes)} folded inside {_around(nodes[0].place)[1]:.60}"
    where = (
        "" if not lines else f", line {lines[0]}" if len(lines) == 1 else f", lines {lines[0]} to {lines[-1]}"
    )
    return f"{len(nodes)} folded{where}"


def rows_of(nodes: list[Node], outputs: list[Node], faulty: Node | None) -> list[Row]:
    rows: list[Row] = []
    numbers: dict[Node, int] = {}
    for shown, group in itertools.groupby(
        nodes, _shown(nodes, [*outputs, *filter(None, [faulty])]).__contains__
    ):
        stretch = list(group)
        if not shown and len(stretch) > 2:
            sources = {numbers[one.node] for node in stretch for one in node.operands if one.node in numbers}
            numbers.update(dict.fromkeys(stretch, len(rows)))
            rows.append(Row("", _folded(stretch), edges=[(k, "") for k in sorted(sources)]))
            continue
        for node in stretch:
            edges = [
                (numbers[one.node], _partial(node, one, slope)) for one, slope in slopes(node) if one.node
            ]
            numbers[node] = len(rows)
            row = Row(node.name, operation(node), str(node.value), str(node.adjoint or 0), node.place, edges)
            row.faulty, row.terminal = node is faulty, node.step is None or node in outputs
            rows.append(row)
    return rows
