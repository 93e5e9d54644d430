"""Whole functions: a graph, with how its parameters are reached and how its results are packed."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from s2sad.backend.buffers import add_copies
from s2sad.backend.expressions import is_hole, names_in
from s2sad.backend.layout import laid_out
from s2sad.backend.polish import polish
from s2sad.backend.statements import INDENT, Writer, globals_of
from s2sad.ir.builder import Copier
from s2sad.ir.graph import Block
from s2sad.ir.names import suggest
from s2sad.optimize.dead import remove_dead


@dataclasses.dataclass
class Function:
    name: str
    signature: str
    """The text between the brackets."""
    graph: Block
    inputs: Sequence[str]
    """For each parameter of the graph, the expression that gives it."""
    returns: str
    """A template, with a hole for each result of the graph."""
    docstring: str = ""
    decorator: str = ""
    prologue: Sequence[str] = ()
    separate: bool = True
    """Its results share no memory with its arguments or each other."""


def needed_globals(graph: Block, returns: str = "0") -> set[str]:
    """The names that a function's own variables must not hide."""
    return globals_of(graph) | {"own", "_"} | {name for name in names_in(returns) if not is_hole(name)}


def docstring_lines(text: str) -> list[str]:
    escaped = "".join(
        c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text.replace("\\", "\\\\")
    )
    lines = ('"""' + escaped.replace('"', '\\"')).split("\n")
    return [lines[0] + '"""'] if len(lines) == 1 else [*lines, '"""']


def write_function(function: Function) -> str:
    graph = Copier().region(function.graph)
    polish(graph)
    remove_dead(graph)
    add_copies(graph, function.separate)
    reserved = needed_globals(graph, function.returns)
    writer = Writer(graph, reserved)
    variables = writer.variables
    inputs = dict(zip(graph.params, function.inputs, strict=True))
    used = {param: source for param, source in inputs.items() if param in writer.live.last_uses[graph]}
    direct = {source: param for param, source in used.items() if source.isidentifier()}
    roots = {name for source in used.values() for name in names_in(source)}
    for line in function.prologue:
        writer.line(line)
    for param in sorted(used, key=lambda param: direct.get(used[param]) is not param):
        source = used[param]
        if direct.get(source) is param and source not in reserved:
            variables.bases[variables.assign(param, source)] = suggest(param)
        else:
            writer.line(f"{variables.assign(param, variables.choose(param, (graph, -1), roots))} = {source}")
    writer.block(graph)
    writer.line(f"return {writer.spell(function.returns, graph.results)}")
    head = [
        INDENT + line if line else "" for line in docstring_lines(function.docstring) if function.docstring
    ]
    decorator = f"@{function.decorator}\n" if function.decorator else ""
    first, *body = map(laid_out, [f"def {function.name}({function.signature}):", *writer.lines])
    return decorator + "\n".join([first, *head, *body]) + "\n"
