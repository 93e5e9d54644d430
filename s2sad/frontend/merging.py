"""Where paths meet: one state that stands for several, with a slot for each number that differs."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from s2sad.frontend.state import Changes, State
from s2sad.frontend.values import UNBOUND, Box, Cell, Growing, Maybe, Poison, Ref, Rows, same_kind
from s2sad.ir import types
from s2sad.ir.builder import building
from s2sad.ir.graph import Block, Const, Value
from s2sad.ir.types import Form, Number
from s2sad.rules.indexing import part_type, read
from s2sad.rules.shapes import filled

_MIXED = Poison("a variable holds different kinds of thing on different paths")


@dataclasses.dataclass
class Slot:
    """A number or an array that a branch or a loop hands on. Each side gives a value, a view or nothing."""

    value: Value
    sides: list[tuple[Value, tuple[Any, ...]] | None]

    def given(self, side: int, block: Block) -> Value:
        """The value of one side, with what it takes to get it added to `block`."""
        number, source = self.value.number, self.sides[side]
        with building(block):
            if source is None and number.form is Form.ARRAY:
                dims = number.dims if isinstance(number.dims, tuple) else (0,)
                return filled("zeros", [n if isinstance(n, int) else 0 for n in dims], number.dtype)
            if source is None:
                return Const(types.sample(Number(number.dtype, (), number.form)).__class__(0))
            value = read(*source)
        if isinstance(value, Const) and type(value.value) is int and number.kind == "f":
            return Const(float(value.value))
        return value


def same(a: Any, b: Any) -> bool:
    if a is b:
        return True
    if type(a) is not type(b):
        return False
    if isinstance(a, tuple):
        return len(a) == len(b) and all(map(same, a, b))
    if isinstance(a, Ref):
        return a.cell is b.cell and not a.path and not b.path
    if isinstance(a, (int, float, complex, str)):
        return repr(a) == repr(b)
    return isinstance(a, Box) and a == b


class Merger:
    """Merges `sides`, each of which is what one path changed in `state`.

    Sizes that differ become symbols of `owner`. Only the variables in `optional` may be bound on some
    sides and not on others.
    """

    def __init__(self, state: State, sides: Sequence[Changes], owner: Hashable) -> None:
        self.state, self.sides, self.owner = state, sides, owner
        self.slots: list[Slot] = []
        self.merged: Changes = {}
        self.sources: dict[Cell, list[Cell | None]] = {}
        """For each new cell, the cell that it stands for on each side."""
        self.memo: dict[Hashable, Any] = {}

    def run(self, keys: Iterable[Hashable], optional: Any) -> Merger:
        for key in keys:
            values = self.values(key)
            name = key[1] if isinstance(key, tuple) else ""
            if isinstance(key, Cell):
                self.merged[key] = self.content(values, key, None)
            elif not any(value is UNBOUND or isinstance(value, Maybe) for value in values):
                self.merged[key] = self.merge(values, key, name)
            elif optional(key):
                flags = [v.bound if isinstance(v, Maybe) else v is not UNBOUND for v in values]
                inner = self.merge([v.value if isinstance(v, Maybe) else v for v in values], key, name)
                self.merged[key] = Maybe(inner, self.merge(flags, (key, "bound"), f"{name}_is_set"))
            else:
                self.merged[key] = UNBOUND
        self.share()
        return self

    def values(self, key: Hashable) -> list[Any]:
        return [side[key] if key in side else self.state.get(key) for side in self.sides]

    def contents(self, holders: Sequence[Any]) -> list[Any]:
        pairs = enumerate(holders)
        return [self.values(h.cell)[k] if isinstance(h, (Ref, Box)) else h for k, h in pairs]

    def content(self, values: list[Any], key: Hashable, name: str | None) -> Any:
        """What a cell holds. `name` is None where the cell is the same on all sides."""
        given = [value for value in values if value is not UNBOUND]
        if name is None and all(value is values[0] for value in values):
            return values[0]
        if poison := next((value for value in given if isinstance(value, Poison)), None):
            return poison
        if all(isinstance(value, Value) for value in given):
            name = (
                name or getattr(key, "name", "") or next((value.name for value in given if value.pinned), "")
            )
            return self.slot([None if value is UNBOUND else (value, ()) for value in values], key, name)
        if isinstance(given[0], dict):
            if any(list(value) != list(given[0]) for value in given):
                return _MIXED
            rows = {k: [value if value is UNBOUND else value[k] for value in values] for k in given[0]}
            return {k: self.merge(row, (key, k), str(k)) for k, row in rows.items()}
        lists = [value for value in given if isinstance(value, tuple)]
        if len({-1 if isinstance(value, Rows) else len(value) for value in lists}) > 1:
            return Growing("the length of this list is known only at run time", self.item_type(lists, values))
        return self.merge(values, key, name or getattr(key, "name", "") or "item")

    def item_type(self, lists: list[tuple[Any, ...]], values: list[Any]) -> Number | None:
        longest = max(lists, key=lambda items: (isinstance(items, Rows), len(items)))
        if isinstance(longest, Rows):
            row = types.computed(longest.buffer.number.dtype, longest.buffer.sizes[1:])
            return dataclasses.replace(row, form=Form.PYTHON) if longest.python is True else row
        item = longest[-1]
        if isinstance(item, Ref):
            content = self.values(item.cell)[next(k for k, value in enumerate(values) if value is longest)]
            if not isinstance(content, Value):
                return None
            return part_type(content.number, item.path) if item.path else content.number
        return item.number if isinstance(item, Value) else types.type_of(item)

    def merge(self, values: list[Any], key: Hashable, name: str) -> Any:
        given = [value for value in values if value is not UNBOUND]
        first = given[0] if given else UNBOUND
        if all(same(first, value) for value in given):
            if len(given) == len(values) or not isinstance(first, (Value, Ref, Box, tuple)):
                return first if len(given) == len(values) or _is_plain(first) else _MIXED
        if poison := next((value for value in given if isinstance(value, Poison)), None):
            return poison
        if isinstance(first, tuple):
            if any(type(value) is not type(first) or len(value) != len(first) for value in given):
                return _MIXED
            rows = [[v if v is UNBOUND else v[k] for v in values] for k in range(len(first))]
            names = [f"{name}_{field}" for field in getattr(first, "_fields", range(len(first)))]
            names[:1] = [name] if isinstance(first, Rows) else names[:1]
            return same_kind(first, [self.merge(row, (key, k), names[k]) for k, row in enumerate(rows)])
        identities = tuple(_identity(value) for value in values)
        if identities not in self.memo or not any(isinstance(value, (Ref, Box)) for value in given):
            self.memo[identities] = self.holder(values, key, name)
        return self.memo[identities]

    def holder(self, values: list[Any], key: Hashable, name: str) -> Any:
        given = [value for value in values if value is not UNBOUND]
        contents = self.contents(values)
        if poison := next((c for c in contents if isinstance(c, Poison) and c is not UNBOUND), None):
            return poison
        cell = Cell()
        if all(isinstance(value, Box) and value.kind is given[0].kind for value in given):
            holder: Ref | Box = Box(cell, given[0].kind)
            self.memo[tuple(map(_identity, values))] = holder
            content = self.content(contents, key, name)
        elif all(isinstance(value, (Ref, Value)) or types.type_of(value) for value in given):
            holder = Ref(cell)
            sides = [
                None if c is UNBOUND else (c if isinstance(c, Value) else Const(c), getattr(v, "path", ()))
                for v, c in zip(values, contents, strict=True)
            ]
            content = self.slot(sides, key, name)
            if not any(isinstance(value, Ref) for value in given):
                return content
        else:
            return _MIXED
        self.merged[cell] = content
        self.sources[cell] = [getattr(value, "cell", None) for value in values]
        return holder

    def slot(self, sides: list[tuple[Value, tuple[Any, ...]] | None], key: Hashable, name: str) -> Any:
        owner = (self.owner, key)
        kinds: list[Any] = [part_type(v.number, path) if path else v.type for v, path in filter(None, sides)]
        if None in sides and kinds[0].form is Form.ARRAY and kinds[0].rank is not None:
            kinds.append(
                types.array(kinds[0].dtype, tuple(n if isinstance(n, int) else 0 for n in kinds[0].dims))
            )
        elif None in sides and kinds[0].mutable:
            kinds.append(types.array(kinds[0].dtype, types.symbol()))
        type_ = functools.reduce(lambda a, b: a and types.join(a, b, owner), kinds, kinds[0])
        if type_ is None:
            return _MIXED
        name = name.lstrip("%") if isinstance(name, str) else ""
        self.slots.append(Slot(Value(type_, name if name.isidentifier() else "", name.isidentifier()), sides))
        return self.slots[-1].value

    def share(self) -> None:
        """A new cell shares memory with whatever one of its sources does."""
        kin = {
            cell: [set() if source is None else source.kin() for source in sources]
            for cell, sources in self.sources.items()
        }
        for cell, sets in kin.items():
            cell.share(set().union(*sets))
        for one, other in itertools.combinations(kin, 2):
            if any(source in near for source, near in zip(self.sources[one], kin[other], strict=True)):
                one.share({other})

    def repeats(self, previous: Merger, side: int, older_than: int) -> bool:
        """Whether this merge found nothing that `previous`, which is its `side`, had not."""
        if [(s.value.type, s.sides[side]) for s in self.slots] != [
            (s.value.type, (s.value, ())) for s in previous.slots
        ]:
            return False
        before = {cell: sources[side] for cell, sources in self.sources.items()}
        for cell, source in before.items():
            near = {
                before.get(other, other)
                for other in cell.aliases
                if other in before or other.serial < older_than
            }
            if source not in previous.sources or not near <= source.kin():
                return False
        old = (previous.merged.get(key, self.state.get(key)) for key in self.merged if key not in before)
        new = (value for key, value in self.merged.items() if key not in before)
        return all(_outline(a) == _outline(b) for a, b in zip(old, new, strict=True))


def _is_plain(value: Any) -> bool:
    """Whether `value` means the same outside the branch that made it."""
    return value is None or isinstance(value, (Poison, str, int, float, complex))


def _identity(value: Any) -> Hashable:
    return value.cell if isinstance(value, Box) or (isinstance(value, Ref) and not value.path) else id(value)


def _outline(value: Any) -> Any:
    """Which parts of a merged value are known."""
    if isinstance(value, Maybe):
        return "maybe", _outline(value.value), _outline(value.bound)
    if isinstance(value, (tuple, dict)):
        return [_outline(item) for item in (value.values() if isinstance(value, dict) else value)]
    return value is UNBOUND if isinstance(value, Poison) else type(value)
