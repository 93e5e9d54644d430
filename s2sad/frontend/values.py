"""What the front end knows about a Python object while it reads a function.

A constant stands for itself, a scalar is a `Value`, and a tuple holds others. What can be written to lives
in a `Cell`, whose content the `State` holds, so that the graph sees values and never memory.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

from s2sad.ir.graph import Value
from s2sad.ir.types import symbol

_serials = itertools.count()


class Abstract:
    """Marks a class of abstract values that is defined outside this package."""


class Cell:
    """One array, list, dict or object."""

    def __init__(self, initial: Any = None, outside: str = "") -> None:
        self.initial, self.outside = initial, outside
        """What it held before the call, if it existed then, and how the guard reaches it."""
        self.serial = -1 if outside else next(_serials)
        self.name = ""
        """The first variable that held it."""
        self.aliases: set[Cell] = set()
        """The cells that may share its memory. A write to one spoils the others."""

    def share(self, others: set[Cell]) -> None:
        self.aliases |= others
        for other in others:
            other.aliases.add(self)

    def kin(self) -> set[Cell]:
        return {self, *self.aliases}


@dataclasses.dataclass(eq=False)
class Ref:
    """An array: the content of a cell, or the view of it that a path of basic indices gives."""

    cell: Cell
    path: tuple[Any, ...] = ()
    seen: tuple[Value, Value] | None = None
    """The content when the view was made, and the view of that."""


@dataclasses.dataclass(frozen=True)
class Box:
    """A list, whose content is a tuple; or a dict or an instance of `kind`, whose content is a dict."""

    cell: Cell
    kind: type


@dataclasses.dataclass(frozen=True, eq=False)
class Outside:
    """An object from outside the function, which is only read. The guard holds it in `variable`."""

    object: Any
    variable: str
    source: str = ""
    """How the derivative reaches it, if it does so through a parameter."""
    name: str = ""


@dataclasses.dataclass(frozen=True)
class Poison:
    """Something that is known only at run time. It is harmless until it is read."""

    cause: str


@dataclasses.dataclass(frozen=True)
class Growing(Poison):
    """The content of a list whose length depends on the path taken."""

    model: Any = None
    """The type of an item."""


class Rows(NamedTuple):
    """The content of a list whose items are the first `count` rows of an array."""

    buffer: Value
    count: Any
    budget: Any
    """How many more appends this trip of a loop has room for; None where an append has to make room."""
    python: Any = False
    """The items are ints or flags of Python's, which have another arithmetic than NumPy's."""

    @property
    def path(self) -> list[tuple[Any, ...]]:
        """The part of the buffer that is in use."""
        count = self.count
        extent = count.number.extent or symbol(count) if isinstance(count, Value) else count
        return [] if extent == self.buffer.sizes[0] else [(slice(None, count),)]


@dataclasses.dataclass(frozen=True, eq=False)
class Maybe:
    """A variable that has a value if `bound` is true."""

    value: Any
    bound: Any


@dataclasses.dataclass(frozen=True, eq=False)
class Bound:
    """A callable with some of its arguments."""

    function: Any
    args: tuple[Any, ...]
    kwargs: dict[str, Any] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True, eq=False)
class Text:
    """A formatted string, which may be printed or raised and nothing else."""

    template: str
    values: tuple[Any, ...]


@dataclasses.dataclass(frozen=True, eq=False)
class Span:
    """What a counted loop runs over: a range, and the item for each of its numbers."""

    start: Any
    stop: Any
    step: Any
    item: Callable[[Any], Any] | None = None
    depth: int = 1
    """Above 1, each item is a span itself, as in `itertools.product`: together they are nested loops."""


@dataclasses.dataclass(frozen=True, eq=False)
class Once:
    """An iterator over a tuple of items or a `Span`. Its cell says whether it has been used up."""

    items: tuple[Any, ...] | Span
    cell: Cell
    writes: int
    """How many writes there had been when it was made."""


class Diverges(Exception):
    """The code being read raises, whatever the arguments are."""


UNBOUND = Poison("a variable is read that may have no value")


def is_plain_named_tuple(kind: type) -> bool:
    """Whether its instances give their items as any tuple does, so that one can hold abstract values."""
    if not issubclass(kind, tuple) or not hasattr(kind, "_fields"):
        return False
    protocol = ("__getitem__", "__iter__", "__len__", "__bool__", "__contains__", "__getattribute__")
    return all(getattr(kind, name, None) is getattr(tuple, name, None) for name in protocol) and all(
        sum(field in vars(base) for base in kind.__mro__[:-2]) == 1 for field in kind._fields
    )


def same_kind(model: tuple[Any, ...], items: Any) -> tuple[Any, ...]:
    """A tuple or named tuple like `model`."""
    return tuple.__new__(type(model), items)
