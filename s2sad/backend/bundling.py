"""Copies helpers into a module, so that it runs without s2sad."""

from __future__ import annotations

import ast
import copy
import dataclasses
import functools
import sys
from collections.abc import Iterable

from s2sad.backend.layout import laid_out
from s2sad.backend.modules import free_names


@dataclasses.dataclass(frozen=True, order=True)
class Import:
    module: str
    member: str = ""
    alias: str = ""


def imports_in(statement: ast.stmt) -> dict[str, Import]:
    """What a statement imports, by the name that it binds."""
    if isinstance(statement, ast.Import):
        return {
            each.asname or each.name: Import(each.name, "", each.asname or "") for each in statement.names
        }
    if isinstance(statement, ast.ImportFrom):
        module = statement.module or ""
        return {
            each.asname or each.name: Import(module, each.name, each.asname or "") for each in statement.names
        }
    return {}


def import_block(imports: Iterable[Import]) -> str:
    """Imports in the usual order: the standard library, a blank line, and the rest."""
    groups: list[list[str]] = [[], []]
    members: dict[str, list[str]] = {}
    for each in sorted(
        set(imports), key=lambda each: (each.module, not each.member[:1].isupper(), each.member)
    ):
        alias = f" as {each.alias}" if each.alias else ""
        if each.member:
            members.setdefault(each.module, []).append(each.member + alias)
        else:
            groups[_is_third_party(each.module)].append(f"import {each.module}{alias}")
    for module, names in members.items():
        groups[_is_third_party(module)].append(f"from {module} import {', '.join(names)}")
    return "\n\n".join("\n".join(group) for group in groups if group)


def _is_third_party(module: str) -> bool:
    return module.partition(".")[0] not in sys.stdlib_module_names


def _without_annotations(function: ast.FunctionDef, lines: list[str]) -> list[str]:
    """The lines of a function from its `def` on. Annotations would need imports of their own."""
    if function.returns is None:
        return lines[function.lineno - 1 : function.end_lineno]
    arguments = copy.deepcopy(function.args)
    for argument in ast.walk(arguments):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    end = function.returns.end_lineno
    return [laid_out(f"def {function.name}({ast.unparse(arguments)}):"), *lines[end : function.end_lineno]]


_needs = functools.lru_cache(maxsize=512)(free_names)


class Library:
    """The definitions in the texts of some modules, which need nothing of s2sad but each other."""

    def __init__(self, sources: Iterable[str]) -> None:
        self.imports: dict[str, Import] = {}
        self.definitions: list[tuple[set[str], str]] = []
        for source in sources:
            lines = source.split("\n")
            for statement in ast.parse(source).body:
                found = imports_in(statement)
                self.imports |= {k: each for k, each in found.items() if not each.module.startswith("s2sad")}
                self._define(statement, lines)

    def _define(self, statement: ast.stmt, lines: list[str]) -> None:
        decorators = getattr(statement, "decorator_list", [])
        text = lines[statement.lineno - 1 : statement.end_lineno]
        if isinstance(statement, ast.FunctionDef):
            text = _without_annotations(statement, lines)
        if decorators:
            text = lines[decorators[0].lineno - 1 : statement.lineno - 1] + text
        if isinstance(statement, (ast.FunctionDef, ast.ClassDef)):
            self.definitions.append(({statement.name}, "\n".join(text)))
        elif isinstance(statement, (ast.Assign, ast.AnnAssign)):
            names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
            self.definitions.append(({n.id for n in names if isinstance(n.ctx, ast.Store)}, "\n".join(text)))

    def needed_for(self, names: set[str]) -> tuple[list[Import], list[str]]:
        """The imports and the definitions that `names` rest on, in the order of their modules."""
        names, chosen = set(names), set[int]()
        while fresh := {k for k, (own, _) in enumerate(self.definitions) if own & names} - chosen:
            chosen |= fresh
            names = names.union(*(_needs(self.definitions[k][1]) for k in fresh))
        imports = [each for name, each in self.imports.items() if name in names]
        return imports, [self.definitions[k][1] for k in sorted(chosen)]
