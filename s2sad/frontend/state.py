"""The variables and cells at one point of a function, with a journal by which a branch is undone."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.values import UNBOUND, Box, Cell, Poison, Ref, Rows
from s2sad.ir.graph import Value
from s2sad.rules.indexing import read

Changes = dict[Hashable, Any]
_ABSENT = object()
SPOILED = Poison("it may share memory with something that was written since")


class State:
    def __init__(self) -> None:
        self.entries: Changes = {}
        self.journal: list[tuple[Hashable, Any]] = []
        self.written: dict[Cell, None] = {}
        """The cells from outside that may be written."""
        self.writes = 0
        self.untyped_writes = False
        """An array of unknown dtype was written to, which would round if it held integers."""
        self.snapshots: list[tuple[Cell, Any]] = []
        """Each container or array whose items were all taken at once, with its content then."""

    def snapshot(self, holder: Ref | Box) -> Any:
        self.snapshots.append((holder.cell, self.content(holder)))
        return self.snapshots[-1][1]

    def require_unchanged(self, snapshots: list[tuple[Cell, Any]]) -> None:
        """Python takes items one by one, so a loop would see a change."""
        for cell, content in snapshots:
            now = self.get(cell)
            rows = isinstance(now, Rows) and isinstance(content, Rows)
            if now is not content and not (rows and now.count is content.count):
                raise NotStatic("a container changes while a loop runs over it")

    def get(self, key: Hashable) -> Any:
        if key in self.entries:
            return self.entries[key]
        return key.initial if isinstance(key, Cell) and key.outside else UNBOUND

    def set(self, key: Hashable, value: Any) -> None:
        self.journal.append((key, self.entries.get(key, _ABSENT)))
        self.entries[key] = value

    def update(self, changes: Changes) -> None:
        for key, value in changes.items():
            self.set(key, value)

    def mark(self) -> int:
        return len(self.journal)

    def undo(self, mark: int) -> Changes:
        """Go back to `mark`, and give what had changed since."""
        changes = {key: self.entries[key] for key, _ in self.journal[mark:]}
        while len(self.journal) > mark:
            key, value = self.journal.pop()
            if value is _ABSENT:
                del self.entries[key]
            else:
                self.entries[key] = value
        return changes

    def new(self, content: Any) -> Cell:
        cell = Cell()
        self.set(cell, content)
        return cell

    def content(self, holder: Ref | Box) -> Any:
        return readable(self.get(holder.cell))

    def write(self, cell: Cell, content: Any) -> None:
        self.writes += 1
        self.untyped_writes |= isinstance(content, Value) and content.number.dtype is None
        for other in sorted(cell.kin(), key=lambda each: (each.serial, each.outside)):
            if other.outside:
                self.written[other] = None
            if other is not cell and self.get(other) is not UNBOUND:
                self.set(other, SPOILED)
        if isinstance(content, Value) and cell.name:
            content.name, content.pinned = cell.name, True
        self.set(cell, content)

    def array(self, ref: Ref) -> Value:
        content: Value = self.content(ref)
        return ref.seen[1] if ref.seen and ref.seen[0] is content else read(content, ref.path)

    def hold(self, value: Value) -> Value | Ref:
        """A scalar as it is, and an array in a cell of its own."""
        return Ref(self.new(value)) if value.mutable else value

    def box(self, kind: type, content: Any) -> Box:
        return Box(self.new(tuple(content) if kind is list else dict(content)), kind)


def readable(value: Any) -> Any:
    if isinstance(value, Poison):
        raise NotStatic(value.cause)
    return value
