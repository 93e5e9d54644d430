"""Scalar expressions over buffers, which are what a kernel computes with."""

from __future__ import annotations

import dataclasses
import enum
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from s2sad.ir.types import DType

I64, F64, FLAG = np.dtype(np.int64), np.dtype(np.float64), np.dtype(np.bool_)
CALL_COST = 60
"""From this cost on, in additions, a function is a call of the C library and does not run in vectors."""


class Unsupported(Exception):
    """An operation that has no compiled form. The message is the cause that the user is told."""


class Role(enum.Enum):
    """Whose memory a buffer is."""

    INPUT = "input"
    OUTPUT = "output"
    SCRATCH = "scratch"
    TAPE = "tape"
    SLOT = "slot"  # a stretch of a tape
    ALIAS = "alias"  # another buffer's entries under another shape


@dataclasses.dataclass(eq=False, repr=False)
class Buffer:
    """Contiguous entries in row-major order. One of rank 0 is a variable."""

    serial: int
    name: str
    dtype: DType
    shape: tuple[Size, ...]
    depth: int
    """How many loops and branches stand around its definition."""
    role: Role = Role.SCRATCH
    base: Buffer | None = None
    """The tape of a slot, or what an alias shares."""

    @property
    def storage(self) -> Buffer:
        return self.base.storage if self.base is not None and self.role is Role.ALIAS else self

    def __repr__(self) -> str:
        return f"{self.name}#{self.serial}"


class Literal(NamedTuple):
    text: str
    dtype: DType


class Counter(NamedTuple):
    """The index of a loop nest along one of its axes."""

    axis: int

    @property
    def dtype(self) -> DType:
        return I64


class Load(NamedTuple):
    buffer: Buffer
    at: tuple[Size, ...] = ()

    @property
    def dtype(self) -> DType:
        return self.buffer.dtype

    @property
    def offset(self) -> Size:
        return position(self.buffer.shape, self.at)


class Apply(NamedTuple):
    template: str
    """Source, in which `{0}`, `{1}`... stand for the arguments."""
    arguments: tuple[Term, ...]
    dtype: DType
    cost: int = 1
    checked: bool = False
    """It may raise, so it has to run once for each entry."""


class Size:
    """An integer as a polynomial in integer terms, so that equal sizes and indices compare equal."""

    __slots__ = ("hash", "parts")
    dtype = I64

    def __init__(self, parts: dict[tuple[Term, ...], int]) -> None:
        self.parts = {factors: weight for factors, weight in parts.items() if weight}
        self.hash = hash(frozenset(self.parts.items()))

    @staticmethod
    def of(value: Term | int) -> Size:
        if isinstance(value, Size):
            return value
        return Size({(): value}) if isinstance(value, int) else Size({(value,): 1})

    @property
    def constant(self) -> int | None:
        return None if any(self.parts) else self.parts.get((), 0)

    @property
    def atoms(self) -> list[Term]:
        return list(dict.fromkeys(atom for factors in self.parts for atom in factors))

    def slope(self, atom: Term) -> Size:
        """What `atom` is multiplied by."""
        parts = {}
        for factors, weight in self.parts.items():
            if atom in factors:
                k = factors.index(atom)
                parts[factors[:k] + factors[k + 1 :]] = weight
        return Size(parts)

    def __add__(self, other: Size | int) -> Size:
        parts = dict(self.parts)
        for factors, weight in Size.of(other).parts.items():
            parts[factors] = parts.get(factors, 0) + weight
        return Size(parts)

    def __mul__(self, other: Size | int) -> Size:
        parts: dict[tuple[Term, ...], int] = {}
        for left, a in self.parts.items():
            for right, b in Size.of(other).parts.items():
                factors = tuple(sorted(left + right, key=repr)) if left and right else left + right
                parts[factors] = parts.get(factors, 0) + a * b
        return Size(parts)

    def __sub__(self, other: Size | int) -> Size:
        return self + Size.of(other) * -1

    def __eq__(self, other: object) -> bool:
        if isinstance(other, int):
            return self.constant == other
        return isinstance(other, Size) and self.hash == other.hash and self.parts == other.parts

    def __hash__(self) -> int:
        return self.hash

    def __repr__(self) -> str:
        return repr(sorted(map(repr, self.parts.items())))


Term = Literal | Counter | Load | Apply | Size
ZERO, ONE = Size.of(0), Size.of(1)


def product(sizes: Sequence[Size]) -> Size:
    return math.prod(sizes, start=ONE)


def position(shape: Sequence[Size], at: Sequence[Size]) -> Size:
    """Where an entry comes in row-major order."""
    total = ZERO
    for length, index in zip(shape, at, strict=True):
        total = total * length + index
    return total


def children(term: Term) -> Sequence[Term]:
    if isinstance(term, Apply):
        return term.arguments
    return term.at if isinstance(term, Load) else term.atoms if isinstance(term, Size) else ()


def subterms(*terms: Term) -> Iterator[Term]:
    pending = list(reversed(terms))
    while pending:
        term = pending.pop()
        yield term
        pending += children(term)


def loads(*terms: Term) -> list[Load]:
    return [term for term in subterms(*terms) if isinstance(term, Load)]


def axes_in(*terms: Term) -> set[int]:
    return {term.axis for term in subterms(*terms) if isinstance(term, Counter)}


def is_checked(term: Term) -> bool:
    return any(isinstance(inner, Apply) and inner.checked for inner in subterms(term))


def calls_library(term: Term) -> bool:
    return any(isinstance(inner, Apply) and inner.cost >= CALL_COST for inner in subterms(term))


def rewrite(term: Term, change: Callable[[Term], Term]) -> Term:
    """`term` with `change` applied to each part of it, from the leaves up."""
    if isinstance(term, Apply):
        term = term._replace(arguments=tuple(rewrite(argument, change) for argument in term.arguments))
    elif isinstance(term, Load) and term.at:
        term = Load(term.buffer, tuple(Size.of(rewrite(index, change)) for index in term.at))
    elif isinstance(term, Size):
        changed = {atom: rewrite(atom, change) for atom in term.atoms}
        if any(atom != new for atom, new in changed.items()):
            parts = term.parts.items()
            return sum((product([Size.of(changed[a]) for a in fs]) * weight for fs, weight in parts), ZERO)
        return term
    return change(term)


def evaluate(term: Term, at: Sequence[Size]) -> Term:
    """`term` with these indices in place of its counters."""
    return rewrite(term, lambda part: at[part.axis] if isinstance(part, Counter) else part)


def counters(shape: Sequence[Size], first: int = 0) -> tuple[Size, ...]:
    """The index of each entry of a shape. Along an axis of length 1 it is 0, which makes it broadcast."""
    return tuple(ZERO if length == 1 else Size.of(Counter(k)) for k, length in enumerate(shape, first))


def dtype_text(dtype: DType) -> str:
    return "np.bool_" if dtype == FLAG else f"np.{dtype.name}"


def literal(value: Any, dtype: DType) -> Term:
    with np.errstate(all="ignore"):
        number = np.array(value).astype(dtype).item()
    if dtype == I64:
        return Size.of(int(number))
    parts = (number.real, number.imag) if dtype.kind == "c" else (number,)
    text = ", ".join(repr(part).replace("inf", "math.inf").replace("nan", "math.nan") for part in parts)
    text = f"complex({text})" if dtype.kind == "c" else text
    return Literal(text if dtype in (F64, FLAG, complex) else f"{dtype_text(dtype)}({text})", dtype)


def convert(term: Term, dtype: DType) -> Term:
    if term.dtype == dtype:
        return term
    if isinstance(term, Size) and term.constant is not None:
        return literal(term.constant, dtype)
    if dtype == FLAG:
        return Apply("{0} != 0", (term,), dtype)
    if term.dtype.kind == "c" and dtype.kind != "c":
        raise Unsupported("a complex number is cast to a real one")
    if term.dtype.kind == "f" and dtype.kind in "iu":
        low, high = max(np.iinfo(dtype).min, -(2**62)) - 1, min(np.iinfo(dtype).max, 2**62) + 1
        inside = f"_provided(({{0}} > {low:.1f}) & ({{0}} < {high:.1f}), {{0}})"
        term = Apply(inside, (term,), term.dtype, checked=True)
    return Apply(f"{dtype_text(dtype)}({{0}})", (term,), dtype, 0)


class Array(NamedTuple):
    """A value of the graph, as the term for its entry at the counters. It may be of rank 0."""

    shape: tuple[Size, ...]
    entry: Term

    @staticmethod
    def of(buffer: Buffer) -> Array:
        return Array(buffer.shape, Load(buffer, counters(buffer.shape)))

    @property
    def dtype(self) -> DType:
        return self.entry.dtype

    @property
    def whole(self) -> Buffer | None:
        """The buffer, if this is all of it and in its order."""
        entry = self.entry
        return entry.buffer if isinstance(entry, Load) and self == Array.of(entry.buffer) else None

    @property
    def buffer(self) -> Buffer:
        """The buffer of an array that has been computed."""
        assert self.whole is not None
        return self.whole

    def at(self, *index: Size) -> Term:
        return evaluate(self.entry, index)

    def converted(self, dtype: DType) -> Array:
        return Array(self.shape, convert(self.entry, dtype))

    def transposed(self, axes: Sequence[int] = (1, 0)) -> Array:
        shape = tuple(self.shape[axis] for axis in axes)
        index = counters(shape)
        return Array(shape, self.at(*(index[axes.index(axis)] for axis in range(len(axes)))))
