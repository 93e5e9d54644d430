"""Types of values: kind, dtype and rank, with symbolic sizes.

A size is an int, or a set of symbols that stands for their broadcast. Two equal sets are equal sizes
at run time, which is how a pass knows that an operand was not broadcast. A shape of unknown rank is
one such set.
"""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from s2sad.errors import NotStatic

Symbols = frozenset[Hashable]
Dim = int | Symbols
Dims = tuple[Dim, ...] | Symbols
DType = np.dtype[Any]


class Form(enum.Enum):
    """Which Python class holds a number."""

    PYTHON = "python"
    NUMPY = "numpy"
    SCALAR = "scalar"  # either of those, and perhaps an int where the dtype says float
    ARRAY = "array"
    ANY = "any"  # a scalar or an array


@dataclasses.dataclass(frozen=True)
class Number:
    """A scalar or an array. A dtype of None is some real dtype."""

    dtype: DType | None
    dims: Dims
    form: Form
    extent: Dim | None = dataclasses.field(default=None, compare=False)
    """For an int, the size that it is known to equal."""

    @property
    def rank(self) -> int | None:
        return len(self.dims) if isinstance(self.dims, tuple) else None

    @property
    def kind(self) -> str:
        return "f" if self.dtype is None else self.dtype.kind

    @property
    def mutable(self) -> bool:
        return self.form in (Form.ARRAY, Form.ANY)

    def __str__(self) -> str:
        dtype = "real" if self.dtype is None else f"{self.kind}{8 * self.dtype.itemsize}"
        if self.form is Form.PYTHON:
            return {"f": "float", "i": "int", "b": "bool", "c": "complex"}[self.kind]
        if not isinstance(self.dims, tuple):
            return f"{dtype}[...]"
        sizes = ",".join(str(dim) if isinstance(dim, int) else ":" for dim in self.dims)
        return f"{dtype}[{sizes}]" if self.mutable else dtype


@dataclasses.dataclass(frozen=True)
class Shape:
    """The shape of an array, as a tuple at run time."""

    dims: Dims

    def __str__(self) -> str:
        return "shape"


@dataclasses.dataclass(frozen=True)
class Tape:
    """A stack of values that one sweep pushes and the next pops."""

    element: Type

    def __str__(self) -> str:
        return f"tape[{self.element}]"


@dataclasses.dataclass(frozen=True)
class Opaque:
    """Something that is only handed on, such as text."""

    def __str__(self) -> str:
        return "object"


Type = Number | Shape | Tape | Opaque

F64 = np.dtype(np.float64)
FLOAT = Number(F64, (), Form.PYTHON)
INT = Number(np.dtype(np.int64), (), Form.PYTHON)
BOOL = Number(np.dtype(np.bool_), (), Form.PYTHON)
COMPLEX = Number(np.dtype(np.complex128), (), Form.PYTHON)
OPAQUE = Opaque()
PYTHON_TYPES: dict[type, Number] = {float: FLOAT, int: INT, bool: BOOL, complex: COMPLEX}


def symbol(*key: Hashable) -> Symbols:
    """The size that `key` determines, or a new one if there is no key."""
    return frozenset([key or object()])


def symbols(rank: int) -> tuple[Dim, ...]:
    return tuple(symbol() for _ in range(rank))


def array(dtype: DType | None, dims: Dims) -> Number:
    return Number(dtype, dims, Form.ARRAY)


def computed(dtype: DType | None, dims: Dims) -> Number:
    """The type of a NumPy result, which is a scalar where its rank is 0."""
    form = Form.ANY if not isinstance(dims, tuple) else Form.ARRAY if dims else Form.NUMPY
    return Number(dtype, dims, form)


def anything() -> Number:
    """A real number or array of any rank."""
    return Number(None, symbol(), Form.ANY)


def type_of(example: Any) -> Number | None:
    """The type of a number or a plain array; None for anything else."""
    if type(example) in PYTHON_TYPES:
        return PYTHON_TYPES[type(example)]
    if type(example) is np.ndarray and example.dtype.kind in "biufc":
        return array(example.dtype, symbols(example.ndim))
    if isinstance(example, np.generic) and example.dtype.kind in "biufc":
        return Number(example.dtype, (), Form.NUMPY)
    return None


def sample(number: Number, size: int = 2) -> Any:
    """Ones of this type, on which a pure function shows the type of its result."""
    dtype = number.dtype or F64
    if number.form is Form.PYTHON:
        return dtype.type(1).item()
    if number.form is Form.ARRAY and isinstance(number.dims, tuple):
        return np.ones([dim if isinstance(dim, int) else size for dim in number.dims], dtype)
    return dtype.type(1)


def promote(numbers: Sequence[Number]) -> DType | None:
    """The dtype of arithmetic on `numbers`."""
    if any(number.dtype is None for number in numbers):
        return COMPLEX.dtype if any(number.kind == "c" for number in numbers) else None
    return np.result_type(*(sample(n) if n.form is Form.PYTHON else n.dtype for n in numbers))


def broadcast(*shapes: Dims) -> Dims:
    shapes = tuple(dict.fromkeys(shape for shape in shapes if shape != ()))
    ranked = [shape for shape in shapes if isinstance(shape, tuple)]
    if len(ranked) < len(shapes):
        return frozenset().union(*(symbol(s) if isinstance(s, tuple) else s for s in shapes))
    rank = max(map(len, ranked), default=0)
    return tuple(_broadcast_dim([s[axis] for s in ranked if len(s) >= -axis]) for axis in range(-rank, 0))


def _broadcast_dim(dims: list[Dim]) -> Dim:
    literal = {dim for dim in dims if isinstance(dim, int)} - {1}
    if len(literal) > 1:
        raise NotStatic("these shapes cannot be broadcast together")
    if literal:
        return literal.pop()
    return frozenset().union(*(dim for dim in dims if not isinstance(dim, int))) or 1


def join(a: Type, b: Type, owner: Hashable) -> Type | None:
    """A type for values of both types, if there is one. Sizes that differ become `owner`'s symbols."""
    if isinstance(a, Shape) and isinstance(b, Shape):
        return Shape(_join_dims(a.dims, b.dims, owner))
    if not isinstance(a, Number) or not isinstance(b, Number):
        return a if a == b else None
    if a.kind != b.kind:
        narrow = min(a, b, key=lambda number: "buifc".index(number.kind))
        # What a write or an index means depends on the kind, so it has to stay known.
        if narrow.form is Form.ARRAY or narrow.kind == "b" or "c" in (a.kind, b.kind):
            return None
    if a.form is b.form and a.kind == b.kind:
        form = a.form
    else:
        form = Form.ANY if a.mutable or b.mutable else Form.SCALAR
    return Number(promote([a, b]), _join_dims(a.dims, b.dims, owner), form)


def _join_dims(a: Dims, b: Dims, owner: Hashable) -> Dims:
    if isinstance(a, tuple) and isinstance(b, tuple) and len(a) == len(b):
        return tuple(
            x if x == y else symbol(owner, axis) for axis, (x, y) in enumerate(zip(a, b, strict=True))
        )
    return a if a == b else symbol(owner)


def differentiable(type_: Type) -> bool:
    if isinstance(type_, Tape):
        return differentiable(type_.element)
    return isinstance(type_, Number) and type_.kind in "fc"
