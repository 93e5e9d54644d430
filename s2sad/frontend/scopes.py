"""Functions as gast trees, and the variables of each call."""

from __future__ import annotations

import dataclasses
import functools
from collections import Counter
from collections.abc import Iterator
from types import CodeType
from typing import Any

import gast

from s2sad.errors import NotStatic
from s2sad.frontend.source import NoSource, definition


@functools.lru_cache(maxsize=1024)
def _tree(code: CodeType, _file: str) -> Any:
    return gast.ast_to_gast(definition(code))


def tree_of(code: CodeType) -> Any:
    try:
        return _tree(code, code.co_filename)
    except NoSource:
        raise NotStatic(f"{code.co_name} has no source") from None


def parameters(arguments: Any) -> list[Any]:
    extra = [name for name in (arguments.vararg, arguments.kwarg) if name]
    return [*arguments.posonlyargs, *arguments.args, *arguments.kwonlyargs, *extra]


def _own_nodes(roots: list[Any]) -> Iterator[Any]:
    """The nodes under `roots` that bind names in the same scope."""
    pending = list(roots)
    while pending:
        node = pending.pop()
        yield node
        if isinstance(node, gast.comprehension):
            pending += [node.iter, *node.ifs]
        elif not isinstance(node, (gast.FunctionDef, gast.Lambda, gast.ClassDef)):
            pending += gast.iter_child_nodes(node)


def reads(node: Any) -> Counter[str]:
    """How often each name is read under `node`."""
    if not hasattr(node, "reads"):
        nodes = list(gast.walk(node))
        names = [n for n in nodes if isinstance(n, gast.Name) and not isinstance(n.ctx, gast.Store)]
        names += [
            n.target for n in nodes if isinstance(n, gast.AugAssign) and isinstance(n.target, gast.Name)
        ]
        node.reads = Counter(name.id for name in names)
    counts: Counter[str] = node.reads
    return counts


def local_names(node: Any) -> frozenset[str]:
    if not hasattr(node, "locals"):
        names, others = {name.id for name in parameters(node.args)}, set()
        for inner in _own_nodes(node.body if isinstance(node.body, list) else [node.body]):
            if isinstance(inner, gast.Name) and not isinstance(inner.ctx, gast.Load):
                names.add(inner.id)
            elif isinstance(inner, (gast.FunctionDef, gast.ClassDef)):
                names.add(inner.name)
            elif isinstance(inner, gast.alias):
                names.add(inner.asname or inner.name.partition(".")[0])
            elif isinstance(inner, gast.Nonlocal):
                others.update(inner.names)
            elif isinstance(inner, (gast.Global, gast.Yield, gast.YieldFrom, gast.Await)):
                raise NotStatic(f"`{type(inner).__name__.lower()}`")
        node.locals = frozenset(names - others)
    result: frozenset[str] = node.locals
    return result


@dataclasses.dataclass(eq=False)
class Frame:
    """One call, or one comprehension. The state holds its variables under (frame, name)."""

    node: Any
    names: frozenset[str]
    function: Any
    """The outermost function around it, whose globals it reads: an `Outside`, or a rule of the library."""
    file: str
    title: str
    parent: Frame | None = None
    regions: int = 0
    """How many branches and loops were open at the call."""

    def owner(self, name: str) -> Frame | None:
        return self if name in self.names else self.parent and self.parent.owner(name)

    def inner(self, names: frozenset[str]) -> Frame:
        return dataclasses.replace(self, names=names, parent=self)


@dataclasses.dataclass(frozen=True, eq=False)
class Closure:
    """A function that was defined inside the one being read."""

    node: Any
    frame: Frame
    defaults: dict[str, Any]
