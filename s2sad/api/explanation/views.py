"""The rows of a trace as text, as HTML, and as a graph for Graphviz."""

from __future__ import annotations

import html
import os
import shutil
import subprocess

from s2sad.api.explanation.rows import Row
from s2sad.backend.layout import printable

_HEADS = ("name", "operation", "value", "adjoint", "line", "source")
DOT_MARK = "Drawn by s2sad"


def _cells(rows: list[Row]) -> list[list[str]]:
    """A source line is shown once for the rows that it makes in a row."""
    several = len({row.place.file for row in rows if row.place}) > 1
    table, before = [], None
    for row in rows:
        place, line, text = row.place, "", ""
        if place is not None:
            line = f"{os.path.basename(place.file)}:" * several + str(place.line)
            text = place.text.strip() if place[:2] != before else ""
        before = place and place[:2]
        table.append(
            [
                printable(cell)
                for cell in (row.name or "...", row.operation, row.value, row.adjoint, line, text)
            ]
        )
    return table


def as_text(rows: list[Row]) -> str:
    table = [list(_HEADS), *_cells(rows)]
    widths = [max(len(cells[k]) for cells in table if cells[0] != "...") for k in range(len(_HEADS))]
    marks = ["", *("  <-- here" * row.faulty for row in rows)]
    lines = ("  ".join(map(str.ljust, cells, widths)).rstrip() for cells in table)
    return "\n".join(map(str.__add__, lines, marks))


def as_html(rows: list[Row]) -> str:
    def line(tag: str, cells: list[str] | tuple[str, ...], style: str = "") -> str:
        inside = "".join(f'<{tag} style="text-align: left">{html.escape(cell)}</{tag}>' for cell in cells)
        return f'<tr style="{style}">{inside}</tr>'

    styles = ("background: #f336" * row.faulty for row in rows)
    body = (line("td", cells, style) for cells, style in zip(_cells(rows), styles, strict=True))
    return "\n".join(['<table style="font-family: monospace">', line("th", _HEADS), *body, "</table>"])


def _quoted(*lines: str) -> str:
    """Graphviz reads backslashes and entities in a label."""
    escaped = (
        printable(line).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for line in lines
    )
    return '"' + "\\n".join(escaped) + '"'


def as_dot(rows: list[Row], title: str) -> str:
    lines = [
        f"// {DOT_MARK}",
        f"digraph {_quoted(title)} {{",
        '  node [shape=box, style=rounded, fontname="Helvetica", fontsize=11]',
        '  edge [fontname="Helvetica", fontsize=10, fontcolor="#1f5fa8"]',
    ]
    for k, row in enumerate(rows):
        assigns = row.operation == "argument" or "= " in row.operation
        head = f"{row.name}{': ' if assigns else ' = '}{row.operation}"
        label = (
            _quoted(head, f"value {row.value}", f"adjoint {row.adjoint}")
            if row.name
            else _quoted(row.operation)
        )
        colour = "#ffc9c9" if row.faulty else "#e6eef7" if row.terminal else ""
        style = (
            f', style="rounded,filled", fillcolor="{colour}"'
            if colour
            else ""
            if row.name
            else ", style=dashed"
        )
        tip = f", tooltip={_quoted(f'{row.place.line}: {row.place.text.strip()}')}" if row.place else ""
        lines.append(f"  n{k} [label={label}{style}{tip}]")
        lines += [f"  n{source} -> n{k} [label={_quoted(f' {partial}')}]" for source, partial in row.edges]
    return "\n".join([*lines, "}", ""])


def draw(dot: str, form: str) -> bytes | None:
    """The picture of a graph; None without Graphviz."""
    program = shutil.which("dot")
    if program is None:
        return None
    return subprocess.run([program, f"-T{form}"], input=dot.encode(), capture_output=True, check=True).stdout
