"""Writes the statements of a kernel, and keeps what is known about its sizes.

Sizes that have to agree are assumed to, behind a check. An assumption about the shapes of the inputs is
remembered, so that a second pass gives both sizes one name, and loops over them can be fused.
"""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

from s2sad.ir.types import DType
from s2sad.jit.statements import ADD, SUM, Allocate, Call, Nest, Statement, Store, separated_axes
from s2sad.jit.terms import (
    F64,
    FLAG,
    I64,
    ZERO,
    Apply,
    Array,
    Buffer,
    Counter,
    Load,
    Role,
    Size,
    Term,
    Unsupported,
    convert,
    counters,
    literal,
    loads,
    rewrite,
)

LONGEST_AXIS = 2**31


def adding(dtype: DType) -> str:
    return SUM if dtype == F64 else "{0} | {1}" if dtype == FLAG else ADD


@dataclasses.dataclass
class Entry:
    """The integers that a kernel is given, and what each pass over its graph leaves to the next."""

    serials: Iterator[int] = dataclasses.field(default_factory=itertools.count)
    lengths: set[Term] = dataclasses.field(default_factory=set)
    equalities: dict[Term, Size] = dataclasses.field(default_factory=dict)
    resized: set[tuple[Hashable, int]] = dataclasses.field(default_factory=set)
    """The axes of carried values that change their length."""


class Emitter:
    def __init__(self, entry: Entry) -> None:
        self.serials, self.lengths, self.equalities = entry.serials, entry.lengths, entry.equalities
        self.resized = entry.resized
        self.blocks: list[list[Statement]] = [[]]
        self.known: list[dict[Hashable, Any]] = [{}]
        """For each open block, what it has computed or checked already."""
        self.floor = 0
        """The depth of the innermost branch, out of which no check may move."""
        self.magnitudes: dict[Term, int] = {}
        self.ranges: dict[Term, tuple[Size, Size | None]] = {}
        """The least and the greatest value of integers, in the order of their definitions."""

    @property
    def depth(self) -> int:
        return len(self.blocks) - 1

    def depth_of(self, *terms: Term) -> int:
        return min(max((load.buffer.depth for load in loads(*terms)), default=0), self.depth)

    @contextlib.contextmanager
    def inside(self, block: list[Statement], branch: bool = False) -> Iterator[None]:
        floor = self.floor
        self.blocks.append(block)
        self.known.append({})
        self.floor = self.depth if branch else floor
        yield
        self.blocks.pop()
        self.known.pop()
        self.floor = floor

    def add(self, statement: Statement) -> None:
        self.blocks[-1].append(statement)

    def recall(self, key: Hashable) -> Any:
        return next((known[key] for known in self.known if key in known), None)

    # Buffers

    def declare(
        self, name: str, dtype: DType, shape: Sequence[Size] = (), role: Role = Role.SCRATCH
    ) -> Buffer:
        return Buffer(next(self.serials), name, dtype, tuple(shape), self.depth, role)

    def alias(self, base: Buffer, shape: Sequence[Size]) -> Buffer:
        return Buffer(next(self.serials), base.name, base.dtype, tuple(shape), self.depth, Role.ALIAS, base)

    def allocate(self, name: str, dtype: DType, shape: Sequence[Size]) -> Buffer:
        """A buffer whose memory is obtained outside all the loops in which its shape stays the same."""
        buffer = self.declare(name, dtype, shape)
        if shape:
            self.blocks[self.depth_of(*shape)].append(Allocate(buffer))
        return buffer

    def nest(self, extents: Sequence[Size], *stores: Store, ordered: bool = False) -> None:
        kept = [axis for axis, extent in enumerate(extents) if extent != 1]
        index = [Size.of(Counter(kept.index(k))) if k in kept else ZERO for k in range(len(extents))]
        renumbered = [store.at(index).within(len(kept)) for store in stores]
        ordered |= any(not s.combine and len(separated_axes(s.target)) < len(kept) for s in renumbered)
        if ZERO not in extents:
            self.add(Nest(tuple(extents[axis] for axis in kept), renumbered, ordered))

    def assign(self, target: Array, source: Array, combine: str = "") -> None:
        """Write `source`, which shares no memory with `target`, into it."""
        assert isinstance(target.entry, Load)
        value = convert(self.stretch(source, target.shape).entry, target.dtype)
        self.nest(target.shape, Store(target.entry, value, combine))

    def compute(self, array: Array, name: str = "") -> Array:
        """`array` in a buffer of its own."""
        result = Array.of(self.allocate(name, array.dtype, array.shape))
        self.assign(result, array)
        return result

    def reduce(
        self, source: Array, axes: Sequence[int], name: str, combine: str = "", start: float = 0
    ) -> Array:
        """Combine the entries along `axes`. Without `combine` they are added, in double precision."""
        dtype = F64 if source.dtype.kind == "f" and not combine else source.dtype
        kept = [axis for axis in range(len(source.shape)) if axis not in axes]
        shape = tuple(source.shape[axis] for axis in kept)
        result = self.compute(Array(shape, literal(start, dtype)), name)
        index = counters(source.shape)
        target = result.at(*(index[axis] for axis in kept))
        assert isinstance(target, Load)
        self.nest(source.shape, Store(target, convert(source.entry, dtype), combine or adding(dtype)))
        return result if dtype == source.dtype else self.compute(result.converted(source.dtype), name)

    # Integers

    def integer(self, term: Term, name: str, least: int | None = None) -> Size:
        """A variable that holds `term`, computed once and as far out as its arguments allow."""
        if (known := self.recall(term)) is not None:
            return Size.of(known)
        depth = max(self.depth_of(term), self.floor)
        variable = Load(self.declare(name, I64))
        variable.buffer.depth = depth
        self.blocks[depth].append(Nest((), [Store(variable, term)]))
        self.known[depth][term] = variable
        if least is not None:
            self.ranges[variable] = Size.of(least), None
        return Size.of(variable)

    def as_length(self, variable: Load) -> Size:
        """A variable that is known to hold the length of an axis."""
        self.ranges[variable], self.magnitudes[variable] = (ZERO, None), LONGEST_AXIS
        return Size.of(variable)

    def magnitude(self, size: Size) -> int:
        """A bound on the absolute value."""
        return sum(
            abs(weight) * math.prod(self.magnitudes.get(atom, 2**63) for atom in factors)
            for factors, weight in size.parts.items()
        )

    def is_nonnegative(self, size: Size) -> bool:
        """Whether that can be proved, by putting the worst case in place of each variable."""
        for atom in sorted((a for a in size.atoms if a in self.ranges), key=_serial, reverse=True):
            slope = size.slope(atom).constant
            bound = None if slope is None else self.ranges[atom][slope < 0]
            if bound is not None and slope is not None:
                return self.is_nonnegative(size + (bound - Size.of(atom)) * slope)
        return size.constant is not None and size.constant >= 0

    # Checks

    def require(self, condition: Term) -> None:
        """Check a condition on integers, as far out as they allow."""
        if self.recall(condition) is None:
            depth = max(self.depth_of(condition), self.floor)
            self.blocks[depth].append(Call("_require({0})", (condition,), guards=True))
            self.known[depth][condition] = condition

    def require_order(self, low: Size, high: Size) -> None:
        if not self.is_nonnegative(high - low):
            self.require(Apply("{0} <= {1}", (low, high), FLAG))

    def resolve(self, size: Size) -> Size:
        def change(term: Term) -> Term:
            return self.resolve(self.equalities[term]) if term in self.equalities else term

        return Size.of(rewrite(size, change))

    def same(self, a: Size, b: Size) -> Size:
        """Assume that two sizes are equal, and give the one that varies least."""
        difference = a - b if a == b else self.resolve(a - b)
        if difference == 0:
            return a
        if difference.constant is not None and not self.floor:
            raise Unsupported("the shapes of two arrays agree only if an axis has length 1")
        solvable = [atom for atom in difference.atoms if difference.slope(atom).constant in (1, -1)]
        if solvable and not self.floor and self.lengths.issuperset(difference.atoms):
            atom = max(solvable, key=_serial)
            self.equalities[atom] = Size.of(atom) - difference * difference.slope(atom)
        else:
            self.require(Apply("{0} == {1}", (a, b), FLAG))
        return min(a, b, key=lambda size: (self.depth_of(size), max(map(_serial, size.atoms), default=-1)))

    def broadcast(self, *shapes: Sequence[Size]) -> tuple[Size, ...]:
        shape: list[Size] = []
        for axis in range(-max(map(len, shapes)), 0):
            first, *others = [s[axis] for s in shapes if len(s) >= -axis and s[axis] != 1] or [Size.of(1)]
            for other in others:
                first = self.same(first, other)
            shape.append(first)
        return tuple(shape)

    def stretch(self, array: Array, shape: Sequence[Size]) -> Array:
        """`array` broadcast to `shape`. As in an assignment, it may lose leading axes of length 1."""
        index = counters(shape)
        at = []
        for axis in range(-len(array.shape), 0):
            present = len(shape) >= -axis
            if array.shape[axis] != 1:
                self.same(array.shape[axis], shape[axis] if present else Size.of(1))
            at.append(index[axis] if present else ZERO)
        return Array(tuple(shape), array.at(*at))


def _serial(atom: Term) -> int:
    return atom.buffer.serial if isinstance(atom, Load) else -1
