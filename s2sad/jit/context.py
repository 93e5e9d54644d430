"""The state of one lowering: what each value of the graph has become, and who holds which buffer."""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Callable

from s2sad.backend.liveness import Liveness, Point
from s2sad.ir.control import POP, PUSH
from s2sad.ir.graph import Block, Const, Op, Primitive, Value
from s2sad.ir.names import suggest
from s2sad.ir.types import DType, Form, Number, Opaque, Shape
from s2sad.jit.emitter import Emitter, Entry
from s2sad.jit.terms import F64, I64, Apply, Array, Buffer, Role, Size, Unsupported, convert, literal, loads

Sizes = tuple[Size, ...]


@dataclasses.dataclass
class Tape:
    buffer: Buffer
    crosses: bool = False
    """One kernel fills it and another empties it."""
    sizes: list[Size | None] | None = None
    """The shape of what it holds. A size that is None varies, and lies on the tape as well."""


Lowered = Array | Sizes | Tape
Rule = Callable[["Context", Op], Lowered | None]
RULES: dict[Primitive, Rule] = {}
"""How each primitive that is not elementwise becomes statements."""


def lowers(*primitives: Primitive) -> Callable[[Rule], Rule]:
    def register(rule: Rule) -> Rule:
        RULES.update(dict.fromkeys(primitives, rule))
        return rule

    return register


def dtype_of(value: Value) -> DType:
    number = value.type
    if not isinstance(number, Number):
        raise Unsupported("a value is neither a number nor an array")
    if number.dtype is None or number.rank is None:
        raise Unsupported(f"the type of {suggest(value)} is known only at run time")
    dtype = number.dtype
    widths = {"b": (1,), "i": (1, 2, 4, 8), "u": (1, 2, 4), "f": (4, 8), "c": (8, 16)}[dtype.kind]
    if dtype.itemsize not in widths or not dtype.isnative:
        raise Unsupported(f"compiled code has no {dtype}")
    return dtype


def check_type(value: Value) -> None:
    if isinstance(value.type, (Number, Opaque)):
        dtype_of(value)
    elif isinstance(value.type, Shape) and value.rank is None:
        raise Unsupported("the rank of an array is known only at run time")


class Context(Emitter):
    def __init__(self, graph: Block, entry: Entry) -> None:
        super().__init__(entry)
        self.graph = graph
        self.live = Liveness(graph)
        self.moves: dict[Value, list[Op]] = defaultdict(list)
        """The pushes and pops of each tape."""
        for op in graph.walk():
            if op.primitive in (PUSH, POP):
                self.moves[op.operands[0]].append(op)
        self.point: Point = graph, -1
        self.values: dict[Value, Lowered] = {}
        self.holders: dict[Buffer, list[Value]] = defaultdict(list)
        self.pinned: set[Buffer] = set()
        """Buffers that a loop needs again, although no value in scope says so."""

    def bind(self, value: Value, lowered: Lowered) -> None:
        if isinstance(lowered, Array) and not lowered.shape and any(x.at for x in loads(lowered.entry)):
            lowered = self.compute(lowered, value.name)  # a scalar is never a view
        self.values[value] = lowered
        for load in loads(lowered.entry) if isinstance(lowered, Array) else ():
            if load.at:
                self.holders[load.buffer.storage].append(value)

    def get(self, value: Value) -> Lowered:
        if not isinstance(value, Const):
            return self.values[value]
        if isinstance(value.type, Shape):
            return tuple(Size.of(size) for size in value.value)
        if isinstance(value.value, int) and abs(value.value) >= 2**63:
            raise Unsupported("an integer does not fit in 64 bits")
        return Array((), literal(value.value, dtype_of(value)))

    def array(self, value: Value) -> Array:
        lowered = self.get(value) if isinstance(value, Value) else None
        if not isinstance(lowered, Array):
            raise Unsupported("a value is neither a number nor an array")
        return lowered

    def sizes(self, value: Value) -> Sizes:
        lowered = self.get(value)
        assert isinstance(lowered, tuple) and not isinstance(lowered, Array)
        return lowered

    def size(self, value: Value) -> Size:
        """An integer that is used as a size, an index or a bound."""
        array = self.array(value)
        if array.dtype == F64 and value.number.form is Form.SCALAR:  # such as 2**k, which may be an int
            whole = Apply("_provided({0} == np.floor({0}), {0})", (array.entry,), F64, checked=True)
            return self.integer(convert(whole, I64), suggest(value))
        if array.shape or array.dtype.kind not in "biu":
            raise Unsupported(f"{suggest(value)} may not be an integer")
        if array.dtype == I64:
            return Size.of(array.entry)
        return self.integer(convert(array.entry, I64), suggest(value))

    def spare(self, array: Array, within: Op | None = None) -> Buffer | None:
        """The buffer that `array` is, if nothing reads it after this operation, or in `within`'s regions."""
        buffer = array.whole
        if buffer is None or not buffer.shape or buffer.storage.role is not Role.SCRATCH:
            return None
        for holder in reversed(self.holders[buffer.storage]):
            if self.live.after(holder, self.point) or (within and self.live.used_inside(holder, within)):
                return None
        return None if buffer.storage in self.pinned else buffer

    def snapshot(self, array: Array, name: str = "") -> Array:
        """`array`, safe from later writes. The copy is optimised away where none comes in between."""
        if any(load.at and load.buffer.storage.role is Role.SCRATCH for load in loads(array.entry)):
            return self.compute(array, name)
        return array
