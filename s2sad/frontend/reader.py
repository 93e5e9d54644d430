"""The partial evaluator that turns functions into a graph.

It runs what is known at compile time, and adds operations for the rest. Where it cannot be sure of what
Python would do, it raises `NotStatic`. The other modules of this package fill in its tables.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from s2sad.errors import Location, NotStatic
from s2sad.frontend.inputs import Inputs
from s2sad.frontend.scopes import Frame
from s2sad.frontend.state import State
from s2sad.frontend.values import Abstract, Box, Outside, Ref, Rows, same_kind
from s2sad.ir.builder import cursor
from s2sad.ir.graph import Block, Value
from s2sad.rules.indexing import read

F = TypeVar("F", bound=Callable[..., Any])

SYNTAX: dict[type, Callable[..., Any]] = {}
"""`(reader, node)` for each kind of node; a statement also gets those that follow it."""
CALLEES: dict[type, Callable[..., Any]] = {}
"""`(reader, callee, args, kwargs)` for each kind of callee; `object` takes the rest."""
BUILTINS: dict[int, Callable[..., Any]] = {}
"""`(reader, *args, **kwargs)` for each function that the front end itself understands, by identity."""

_BUDGET = 400_000
"""How many nodes may be read, since unrolling and inlining can grow without bound."""
_EXACT_BUDGET = 5_000
"""The same, for code that serves one size alone."""


def _register(table: dict[Any, Any], keys: Any) -> Callable[[F], F]:
    def register(handler: F) -> F:
        table.update(dict.fromkeys(keys, handler))
        return handler

    return register


def syntax(*nodes: type) -> Callable[[F], F]:
    return _register(SYNTAX, nodes)


def callee(*kinds: type) -> Callable[[F], F]:
    return _register(CALLEES, kinds)


def builtin(*functions: Any) -> Callable[[F], F]:
    return _register(BUILTINS, [id(function) for function in functions])


class TooLarge(Exception):
    """Unlike `NotStatic`, this is not worth another attempt."""


class Reader:
    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self.state = State()
        self.frames: list[Frame] = []
        self.regions = 0
        self.steps = 0
        self.restricted = False
        """A transform is under way whose graph may hold neither random draws nor rules of the user's."""
        self.ruled: dict[int, Any] = {}
        """While a rule is read, what stands for its function."""
        self.ignored: set[str] = set()
        """The floating-point errors that `np.errstate` silences anywhere."""

    @property
    def frame(self) -> Frame:
        return self.frames[-1]

    @property
    def block(self) -> Block:
        assert cursor.block is not None
        return cursor.block

    @property
    def in_library(self) -> bool:
        return not isinstance(self.frame.function, Outside)

    @contextlib.contextmanager
    def entered(self, frame: Frame) -> Iterator[None]:
        place = cursor.place
        self.frames.append(frame)
        try:
            yield
        finally:
            self.frames.pop()
            cursor.place = place

    def locate(self, node: Any) -> None:
        """Credit what follows to this line, unless it is one of a library's rules."""
        if not self.in_library:
            cursor.place = Location(self.frame.file, node.lineno, self.frame.title)

    def read(self, node: Any, *more: Any) -> Any:
        self.steps += 1
        if self.steps > (_EXACT_BUDGET if self.inputs.exact else _BUDGET):
            raise TooLarge
        try:
            if type(node) not in SYNTAX:
                raise NotStatic(f"`{type(node).__name__.lower()}`")
            return SYNTAX[type(node)](self, node, *more)
        except NotStatic as error:
            error.place = error.place or cursor.place
            raise

    def call(self, function: Any, *args: Any, **kwargs: Any) -> Any:
        return self.apply(function, args, kwargs)

    def apply(self, function: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        return CALLEES.get(type(function), CALLEES[object])(self, function, tuple(args), kwargs)

    def attempt(self, first: Callable[[], Any], second: Callable[[NotStatic], Any]) -> Any:
        """`first()`, or, if that is not static, `second(error)` as though `first` had not been tried."""
        block, count, mark = self.block, len(self.block.ops), self.state.mark()
        regions, place = self.regions, cursor.place
        try:
            return first()
        except NotStatic as error:
            del block.ops[count:]
            self.state.undo(mark)
            self.regions, cursor.place = regions, place
            return second(error)

    def lowered(self, value: Any, holders: list[Ref] | None = None) -> Any:
        """`value` as a primitive takes it: with values for arrays, and real lists. Notes the arrays."""
        if isinstance(value, Ref):
            if holders is not None:
                holders.append(value)
            return self.state.array(value)
        if isinstance(value, tuple):
            return same_kind(value, [self.lowered(item, holders) for item in value])
        if isinstance(value, Box) and value.kind is list:
            items = self.state.content(value)
            if isinstance(items, Rows):
                return read(items.buffer, items.path)
            return [self.lowered(item, holders) for item in items]
        if isinstance(value, Outside) and type(value.object) is list:
            return [self.lowered(self.inputs.item(value, k), holders) for k in self.inputs.keys(value)]
        if isinstance(value, slice):
            return slice(*self.lowered((value.start, value.stop, value.step)))
        if not isinstance(value, Value) and not is_constant(value):
            raise NotStatic(f"{describe(value)} where a number or an array is needed")
        return value


def describe(value: Any) -> str:
    kind = (
        value.kind if isinstance(value, Box) else type(value.object if isinstance(value, Outside) else value)
    )
    return "an array" if kind is Ref else f"a {kind.__name__}"


def is_constant(value: Any) -> bool:
    """Whether `value` stands for itself, and can never change."""
    if isinstance(value, (tuple, frozenset)):
        return all(map(is_constant, value))
    if isinstance(value, slice):
        return is_constant((value.start, value.stop, value.step))
    return not isinstance(value, (Abstract, Value)) and not type(value).__module__.startswith(
        "s2sad.frontend"
    )
