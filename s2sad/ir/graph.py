"""Values, operations and blocks.

The graph is in SSA form and has value semantics: a write to an array is an operation that yields the
new array. The front end resolves aliases on the way in, and the back end makes the writes happen in
place on the way out, so no pass between them has to reason about memory.
"""

from __future__ import annotations

import dataclasses
import enum
import operator
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from s2sad.errors import Location, NotStatic
from s2sad.ir.types import OPAQUE, Dims, Number, Shape, Type, type_of
from s2sad.registry import lookup


def apply(function: Any, *args: Any, **kwargs: Any) -> Value:
    """Add a call of a library function to the block being built."""
    rule = lookup(function)
    if rule is None or rule.primitive is None:
        raise NotStatic(f"{getattr(function, '__name__', function)} is not a primitive")
    result: Value = rule.primitive(*args, **kwargs)
    return result


def _binary(function: Any) -> tuple[Callable[[Value, Any], Value], Callable[[Value, Any], Value]]:
    return (lambda a, b: apply(function, a, b)), (lambda a, b: apply(function, b, a))


class Value:
    """One SSA value. Python's operators and NumPy's functions on it add operations to the graph."""

    __slots__ = ("name", "op", "pinned", "type")

    def __init__(self, type_: Type, name: str = "", pinned: bool = False) -> None:
        self.type = type_
        self.name = name
        self.pinned = pinned
        """The name is the user's, or made from it, so the value deserves a statement of its own."""
        self.op: Op | None = None

    @property
    def number(self) -> Number:
        if not isinstance(self.type, Number):
            raise NotStatic("arithmetic on something that is not a number or an array")
        return self.type

    @property
    def dims(self) -> Dims:
        return self.type.dims if isinstance(self.type, Shape) else self.number.dims

    @property
    def sizes(self) -> tuple[Any, ...]:
        """The dims, where the rank has to be known."""
        dims = self.dims
        if not isinstance(dims, tuple):
            raise NotStatic("the rank of this array is known only at run time")
        return dims

    @property
    def rank(self) -> int | None:
        return len(self.dims) if isinstance(self.dims, tuple) else None

    @property
    def mutable(self) -> bool:
        return isinstance(self.type, Number) and self.type.mutable

    def made_by(self, *primitives: Primitive) -> Op | None:
        return self.op if self.op is not None and self.op.primitive in primitives else None

    def twin(self) -> Value:
        """A new value of the same type and name."""
        return Value(self.type, self.name, self.pinned)

    def named(self, name: str, pinned: bool = True) -> Value:
        """Take this name, unless the value has one that is as good."""
        if not isinstance(self, Const) and (not self.name or pinned > self.pinned):
            self.name, self.pinned = name, pinned
        return self

    __add__, __radd__ = _binary(operator.add)
    __sub__, __rsub__ = _binary(operator.sub)
    __mul__, __rmul__ = _binary(operator.mul)
    __truediv__, __rtruediv__ = _binary(operator.truediv)
    __floordiv__, __rfloordiv__ = _binary(operator.floordiv)
    __mod__, __rmod__ = _binary(operator.mod)
    __pow__, __rpow__ = _binary(operator.pow)
    __matmul__, __rmatmul__ = _binary(operator.matmul)
    __and__, __rand__ = _binary(operator.and_)
    __or__, __ror__ = _binary(operator.or_)
    __lt__, __gt__ = _binary(operator.lt)[0], _binary(operator.gt)[0]
    __le__, __ge__ = _binary(operator.le)[0], _binary(operator.ge)[0]

    def __neg__(self) -> Value:
        return apply(operator.neg, self)

    def __abs__(self) -> Value:
        return apply(abs, self)

    def __bool__(self) -> bool:
        raise NotStatic("an option of this call is known only at run time")

    def __array_ufunc__(self, ufunc: Any, _method: str, *args: Any, **kwargs: Any) -> Value:
        return apply(ufunc, *args, **kwargs)

    def __array_function__(self, function: Any, _types: Any, args: Any, kwargs: Any) -> Value:
        return apply(function, *args, **kwargs)

    def __repr__(self) -> str:
        return f"<{self.name or 'value'}: {self.type}>"


class Const(Value):
    """A literal: a scalar, None, a string, or a shape. It belongs to no block."""

    __slots__ = ("value",)

    def __init__(self, value: Any) -> None:
        super().__init__(Shape(value) if isinstance(value, tuple) else type_of(value) or OPAQUE)
        self.value = value

    def __repr__(self) -> str:
        return repr(self.value)


def is_const(value: Value, *candidates: Any) -> bool:
    """Whether `value` is a literal that equals one of `candidates`."""
    return isinstance(value, Const) and any(value.value == candidate for candidate in candidates)


class Memory(enum.Enum):
    """How the result of an operation relates to the memory of its first operand."""

    FRESH = "fresh"
    VIEW = "view"  # may share it
    UPDATE = "update"  # takes it over


@dataclasses.dataclass(eq=False)
class Primitive:
    """A kind of operation, with all that the passes know about it."""

    name: str
    spell: Callable[[Op], str] | str = ""
    """Python source, in which `_0`, `_1`... stand for the operands. A statement, for an update."""
    tangent: Callable[..., Value | None] | None = None
    """(op, *tangents of its operands, None where zero) -> the tangent of its result."""
    transpose: Callable[..., None] | None = None
    """(op, adjoint of its result, adjoints) adds to the adjoints of the operands that are linear."""
    constant: bool = False
    """No derivative passes."""
    memory: Memory = Memory.FRESH
    effect: bool = False
    cost: int = 100
    """Roughly, in additions for each entry of the result."""
    elementwise: bool = False
    gives_up: bool = False
    """At some points it or its derivative raises ZeroDivisionError, and the linker has to start anew."""

    def __repr__(self) -> str:
        return self.name


class Origin(enum.Enum):
    """Who wrote an operation."""

    USER = "user"
    TANGENT = "tangent"
    ADJOINT = "adjoint"


@dataclasses.dataclass(eq=False, slots=True)
class Op:
    primitive: Primitive
    operands: list[Value]
    attrs: dict[str, Any]
    results: list[Value]
    regions: Sequence[Block] = ()
    place: Location | None = None
    origin: Origin = Origin.USER

    @property
    def result(self) -> Value:
        return self.results[0]


@dataclasses.dataclass(eq=False, slots=True)
class Block:
    """Operations in the order that they run. They may use the values of the blocks around them."""

    params: list[Value] = dataclasses.field(default_factory=list)
    ops: list[Op] = dataclasses.field(default_factory=list)
    results: list[Value] = dataclasses.field(default_factory=list)

    def walk(self) -> Iterator[Op]:
        """Every operation, those in regions included; an operation comes before its regions."""
        for op in self.ops:
            yield op
            for region in op.regions:
                yield from region.walk()

    def blocks(self) -> Iterator[Block]:
        yield self
        for op in self.walk():
            yield from op.regions

    def defined(self) -> Iterator[Value]:
        """The values that this block itself defines, in order."""
        yield from self.params
        for op in self.ops:
            yield from op.results

    def free(self) -> list[Value]:
        """The values that it uses from the blocks around it."""
        inside = {value for block in self.blocks() for value in block.defined()}
        used = [value for op in self.walk() for value in op.operands]
        used += [value for block in self.blocks() for value in block.results]
        return [
            value for value in dict.fromkeys(used) if value not in inside and not isinstance(value, Const)
        ]

    def substitute(self, mapping: dict[Value, Value]) -> None:
        for block in self.blocks():
            block.results = [mapping.get(value, value) for value in block.results]
            for op in block.ops:
                op.operands = [mapping.get(value, value) for value in op.operands]


def use_counts(graph: Block) -> Counter[Value]:
    counts = Counter(value for op in graph.walk() for value in op.operands)
    counts.update(value for block in graph.blocks() for value in block.results)
    return counts
