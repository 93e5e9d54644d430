"""The source of the helpers that kernels call, so that their module stands alone."""

from __future__ import annotations

import ast
import functools
import importlib.resources
import sys
from typing import NamedTuple

_MODULES = ("native", "memory", "functions", "matrices")
"""In an order in which each comes after what it imports."""
_IMPORTS = {"math": "import math", "np": "import numpy as np", "carray": "from numba import carray"}


class _Definition(NamedTuple):
    names: frozenset[str]
    needs: frozenset[str]
    text: str


def _names(node: ast.AST, context: type[ast.expr_context]) -> frozenset[str]:
    return frozenset(n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, context))


def _free(node: ast.stmt) -> frozenset[str]:
    parameters = {inner.arg for inner in ast.walk(node) if isinstance(inner, ast.arg)}
    return _names(node, ast.Load) - _names(node, ast.Store) - parameters


@functools.cache
def _library() -> tuple[dict[str, str], list[_Definition]]:
    """The import that gives each outside name, and the helpers in order."""
    imports, definitions = dict(_IMPORTS), []
    for module in _MODULES:
        text = importlib.resources.files("s2sad.jit.support").joinpath(f"{module}.py").read_text("utf-8")
        for node in ast.parse(text).body[1:]:
            if isinstance(node, ast.Import):
                imports.update({alias.asname or alias.name: ast.unparse(node) for alias in node.names})
            elif isinstance(node, ast.ImportFrom):
                outside = [] if str(node.module).startswith("s2sad") else node.names
                imports.update({alias.name: f"from {node.module} import {alias.name}" for alias in outside})
            else:
                first = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
                names = frozenset([node.name]) if hasattr(node, "name") else _names(node, ast.Store)
                lines = text.splitlines()[first - 1 : node.end_lineno]
                definitions.append(_Definition(names, _free(node), "\n".join(lines)))
    return imports, definitions


def _import_block(lines: set[str]) -> str:
    members: dict[str, list[str]] = {}
    for line in sorted(lines, key=lambda line: (line.startswith("from"), line)):
        head, _, name = line.partition(" import ")
        members.setdefault(head, []).append(name)
    groups: tuple[list[str], list[str]] = [], []
    for head, names in members.items():
        outside = head.split()[1].partition(".")[0] not in sys.stdlib_module_names
        groups[outside].append(f"{head} import {', '.join(names)}" if names[0] else head)
    return "\n\n".join("\n".join(group) for group in groups if group)


def with_helpers(text: str) -> str:
    """`text` below the imports and the helpers that it needs."""
    imports, definitions = _library()
    needed = {name for node in ast.parse(text).body for name in _free(node)}
    chosen: list[str] = []
    for definition in reversed(definitions):
        if definition.names & needed:
            needed |= definition.needs
            chosen.append(definition.text)
    head = _import_block({imports[name] for name in needed & imports.keys()})
    return "\n\n\n".join(filter(None, [head, *reversed(chosen), text]))
