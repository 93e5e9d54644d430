"""Gives values their variables. A name is used again as soon as the value that holds it is dead."""

from __future__ import annotations

import keyword
from collections import Counter
from collections.abc import Collection

from s2sad.backend.liveness import Liveness, Point
from s2sad.ir.graph import Value
from s2sad.ir.names import suggest


class Variables:
    def __init__(self, live: Liveness, reserved: Collection[str]) -> None:
        self.live, self.reserved = live, reserved
        self.names: dict[Value, str] = {}
        self.hints: dict[Value, str] = {}
        """The variable of a branch or a loop that a value ends up in."""
        self.holders: dict[str, Value] = {}
        self.journal: list[tuple[str, Value | None]] = []
        self.bases: dict[str, str] = {}
        self.counts: Counter[str] = Counter()

    def is_free(self, name: str, point: Point, inclusive: bool = False) -> bool:
        if name in self.reserved or keyword.iskeyword(name):
            return False
        return name not in self.holders or not self.live.after(self.holders[name], point, inclusive)

    def choose(
        self,
        value: Value,
        point: Point,
        avoid: Collection[str] = (),
        relatives: Collection[Value] = (),
        inclusive: bool = False,
    ) -> str:
        """A name for `value`: its own, that of a namesake among `relatives`, or a numbered one."""
        base = suggest(value)
        base = base if base.isidentifier() else "value"
        inherited = [self.names[v] for v in relatives if self.bases.get(self.names.get(v, "")) == base]
        latest = [f"{base}_{self.counts[base] + 1}"] * bool(self.counts[base])
        for name in (self.hints.get(value), *inherited, base, *latest):
            if name and name not in avoid and self.is_free(name, point, inclusive):
                self.bases.setdefault(name, base)
                return name
        while True:
            self.counts[base] += 1
            name = f"{base}_{self.counts[base] + 1}"
            if name not in avoid and self.is_free(name, point, inclusive):
                self.bases[name] = base
                return name

    def assign(self, value: Value, name: str) -> str:
        self.journal.append((name, self.holders.get(name)))
        self.holders[name], self.names[value] = value, name
        return name

    def undo(self, mark: int) -> None:
        """Return to the holders that there were when the journal had this length."""
        while len(self.journal) > mark:
            name, holder = self.journal.pop()
            if holder is None:
                del self.holders[name]
            else:
                self.holders[name] = holder
