"""Arrays: subscripts, writes, attributes and methods, in terms of cells."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.reader import Reader, builtin
from s2sad.frontend.state import SPOILED
from s2sad.frontend.values import Bound, Ref
from s2sad.ir.builder import as_value
from s2sad.ir.graph import Value, apply
from s2sad.ir.types import Form
from s2sad.rules import METHODS
from s2sad.rules.indexing import Index, accumulate, extend, is_basic, read, write
from s2sad.rules.joining import as_array
from s2sad.rules.shapes import size_of

_KINDS = "buifc"


def view(reader: Reader, value: Value, *of: Ref) -> Value | Ref:
    """`value`, which may share memory with these arrays."""
    held = reader.state.hold(value)
    if isinstance(held, Ref):
        held.cell.share(set().union(*(ref.cell.kin() for ref in of)))
    return held


def length_of(reader: Reader, ref: Ref) -> Any:
    array = reader.state.array(ref)
    if array.rank == 0:
        raise NotStatic("an array of rank 0 has no length")
    return size_of(array, 0)


def _index(reader: Reader, key: Any) -> Index:
    def entry(item: Any) -> Any:
        if item is None or item is Ellipsis or isinstance(item, slice):
            return item
        value = as_array(item)
        if value.number.kind not in "biu" and value.number.dtype is not None:
            raise NotStatic("an index that may not be an int")
        return value

    key = reader.lowered(key)
    return tuple(map(entry, key if type(key) is tuple else (key,)))


def subscript(reader: Reader, ref: Ref, key: Any) -> Value | Ref:
    content, index = reader.state.content(ref), _index(reader, key)
    path = tuple(extend(ref.path, index))
    part = read(content, path)
    if part.number.form is Form.ARRAY and is_basic(index):
        return Ref(ref.cell, path, (content, part))
    return view(reader, part, ref) if part.rank is None else reader.state.hold(part)


def _check_kind(array: Value, value: Value) -> None:
    if array.number.dtype is not None and _KINDS.index(value.number.kind) > max(
        _KINDS.index(array.number.kind), 2
    ):
        raise NotStatic("a write that drops the fractional or the imaginary part")


def store(reader: Reader, ref: Ref, key: Any, value: Any) -> None:
    content, value = reader.state.content(ref), as_array(reader.lowered(value))
    _check_kind(content, value)
    reader.state.write(ref.cell, write(content, extend(ref.path, _index(reader, key)), value))


def in_place(reader: Reader, function: Any, ref: Ref, other: Any) -> Ref | Value:
    """What `ref` is after `ref += other` or the like."""
    state, other = reader.state, as_array(reader.lowered(other))
    content: Value = state.content(ref)
    if content.number.form is Form.ANY and not ref.path:
        # This writes to an array, and rebinds a scalar. Other names for it cannot be trusted after that.
        result = apply(function, content, other)
        state.write(ref.cell, SPOILED)
        return view(reader, result, ref)
    part = state.array(ref)
    result = apply(function, part, other)
    _check_kind(content, result)
    if result.type == content.type and not ref.path:
        state.write(ref.cell, result.named(content.name, content.pinned))
    elif function in (operator.add, operator.sub) and part.number.kind != "b":
        state.write(ref.cell, accumulate(content, ref.path, other, function is operator.sub))
    else:
        state.write(ref.cell, write(content, ref.path, result))
    return ref


def add_to_part(reader: Reader, function: Any, ref: Ref, key: Any, other: Any) -> bool:
    """Do `ref[key] += other` as one operation, if it is one."""
    content, index = reader.state.content(ref), _index(reader, key)
    if function not in (operator.add, operator.sub) or not is_basic(index) or content.number.kind not in "fc":
        return False
    other = as_array(reader.lowered(other))
    _check_kind(content, other)
    reader.state.write(
        ref.cell, accumulate(content, extend(ref.path, index), other, function is operator.sub)
    )
    return True


def add_at(reader: Reader, subtract: bool, ref: Any, key: Any, value: Any) -> None:
    if not isinstance(ref, Ref):
        raise NotStatic("np.add.at of something that is not an array")
    content, value = reader.state.content(ref), as_array(reader.lowered(value))
    _check_kind(content, value)
    reader.state.write(ref.cell, accumulate(content, extend(ref.path, _index(reader, key)), value, subtract))


builtin(add_at)(add_at)  # `np.add.at` is a new object each time, so this stands for it


def _reshape(a: Any, *shape: Any) -> Any:
    return np.reshape(a, shape[0] if len(shape) == 1 else shape)


def _transpose(a: Any, *axes: Any) -> Any:
    return np.transpose(a, (axes[0] if len(axes) == 1 else axes) if axes else None)


def _flatten(a: Any) -> Any:
    return np.copy(np.ravel(a))


def _fill(a: Any, value: Any) -> None:
    a[...] = value


DEFINITIONS = {"reshape": _reshape, "transpose": _transpose, "flatten": _flatten, "fill": _fill}
"""Methods that no function of NumPy matches."""
_ATTRIBUTES = {
    "shape": np.shape,
    "ndim": np.ndim,
    "size": np.size,
    "T": np.transpose,
    "real": np.real,
    "imag": np.imag,
}


def attribute(reader: Reader, array: Ref | Value, name: str) -> Any:
    number = as_value(reader.lowered(array)).number
    if number.form in (Form.PYTHON, Form.SCALAR) and name not in ("real", "imag"):
        raise NotStatic(f"a Python number has no {name}")
    if name in _ATTRIBUTES:
        return reader.call(_ATTRIBUTES[name], array)
    if name == "dtype" and number.dtype is not None:
        return number.dtype
    if name in ("conj", "conjugate") and number.kind != "c":  # of a real array, the array itself
        return Bound(np.asarray if isinstance(array, Ref) else operator.pos, (array,))
    if name == "copy":
        return Bound(np.copy if isinstance(array, Ref) else operator.pos, (array,))
    if name == "item" and number.rank == 0 and number.kind == "f":
        return Bound(float, (array,))
    if name in DEFINITIONS or name in METHODS:
        return Bound(DEFINITIONS.get(name) or METHODS[name], (array,))
    raise NotStatic(f"the attribute {name} of an array")
