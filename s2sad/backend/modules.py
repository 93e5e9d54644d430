"""Modules around generated functions: their imports, and compiling them so that tracebacks show them."""

from __future__ import annotations

import ast
import hashlib
import inspect
import linecache
import re
from typing import Any

from s2sad import runtime
from s2sad.rules.spelling import MODULES

PREFIX = "<s2sad "
"""How the file names of generated code start."""

HELPERS = {name: f for name, f in vars(runtime).items() if inspect.isfunction(f) and not name.startswith("_")}


def free_names(text: str) -> set[str]:
    """The global names that the functions in `text` read."""
    names = set()
    for statement in ast.parse(text).body:
        nodes = list(ast.walk(statement))
        local = {node.arg for node in nodes if isinstance(node, ast.arg)}
        local |= {n.id for n in nodes if isinstance(n, ast.Name) and not isinstance(n.ctx, ast.Load)}
        names |= {node.id for node in nodes if isinstance(node, ast.Name)} - local
    return names


def import_lines(names: set[str]) -> list[str]:
    """The imports of the modules among `names`: the standard library, then a blank line and the rest."""
    groups: list[list[str]] = [[], []]
    for alias in sorted(names & MODULES.keys(), key=MODULES.__getitem__):
        package, _, module = MODULES[alias].rpartition(".")
        line = f"from {package} import {module}" if package else f"import {module}"
        groups[bool(package) or alias == "np"].append(line if module == alias else f"{line} as {alias}")
    groups[0] += ["from functools import partial"] * ("partial" in names)
    return groups[0] + [""] * all(groups) + groups[1]


def with_imports(text: str) -> str:
    """`text` below the imports that it needs."""
    names = free_names(text)
    lines = import_lines(names)
    if helpers := sorted(names & HELPERS.keys()):
        lines += [""] * bool(lines) + [f"from s2sad.runtime import {', '.join(helpers)}"]
    return "\n".join([*lines, "", "", text]) if lines else text


def load(text: str, name: str, namespace: dict[str, Any] | None = None) -> dict[str, Any]:
    """Run the module `text`, whose lines tracebacks and `pdb` will find."""
    digest = hashlib.sha256(text.encode()).hexdigest()[:8]
    file = f"{PREFIX}{re.sub(r'[<>]', '', name)} {digest}>"
    linecache.cache[file] = (len(text), None, text.splitlines(keepends=True), file)
    namespace = {"__name__": "s2sad_generated", **(namespace or {})}
    exec(compile(text, file, "exec"), namespace)
    return namespace
