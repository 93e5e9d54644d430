"""Products of vectors and matrices."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir import types
from s2sad.ir.builder import again, emit
from s2sad.ir.graph import Op, Primitive, Value
from s2sad.registry import METHODS, primitive
from s2sad.rules.elementwise import conj, plus
from s2sad.rules.indexing import ALL, read
from s2sad.rules.joining import as_array
from s2sad.rules.shapes import Adjoints, ravel, transpose


def _bilinear(op: Op, da: Value | None, db: Value | None, *_: Any) -> Value | None:
    a, b = op.operands[:2]
    return plus(None if da is None else again(op, da, b), None if db is None else again(op, a, db))


def _transpose_matmul(op: Op, bar: Value, adjoints: Adjoints) -> None:
    a, b = op.operands
    if adjoints.linear(a):
        b = conj(b)
        adjoints.add(a, bar * b if not bar.sizes else outer(bar, b) if b.rank == 1 else _by_rows(bar, b))
    else:
        a = conj(a)
        adjoints.add(b, bar * a if not bar.sizes else outer(a, bar) if a.rank == 1 else _by_columns(a, bar))


def _by_rows(bar: Value, b: Value) -> Value:
    return b @ bar if bar.rank == 1 else bar @ transpose(b)


def _by_columns(a: Value, bar: Value) -> Value:
    return bar @ a if bar.rank == 1 else transpose(a) @ bar


MATMUL = Primitive("product", "_0 @ _1", _bilinear, _transpose_matmul)
"""Of vectors and matrices alone."""

# For other ranks, and unknown ones, a product c = a b comes with the two that give the adjoints of its
# factors. All three differentiate one trilinear form, so the transposes of each are the other two.

_SPELLINGS = {"matmul": "_0 @ _1", "dot": "np.dot(_0, _1)"}


def _spell_general(op: Op) -> str:
    family, gives = op.attrs["family"], op.attrs["gives"]
    return (
        _SPELLINGS[family] if gives == "c" else f"{family}_{'left' if gives == 'a' else 'right'}(_0, _1, _2)"
    )


_TAKES = {"c": "ab", "a": "cb", "b": "ca"}


def _transpose_general(op: Op, bar: Value, adjoints: Adjoints) -> None:
    gives = op.attrs["gives"]
    position = 0 if adjoints.linear(op.operands[0]) else 1
    target, wanted = op.operands[position], _TAKES[gives][position]
    roles = {gives: bar, _TAKES[gives][1 - position]: conj(op.operands[1 - position])}
    operands = [roles[role] for role in _TAKES[wanted]]
    type_ = types.computed(types.promote([value.number for value in operands]), target.dims)
    operands += [] if wanted == "c" else [adjoints.shape(target)]
    adjoints.add(target, emit(GENERAL, type_, *operands, family=op.attrs["family"], gives=wanted))


GENERAL = Primitive("product", _spell_general, _bilinear, _transpose_general)


def _product(family: str, a: Value, b: Value) -> Value:
    dtype = types.promote([a.number, b.number])
    if a.rank is None or b.rank is None:
        return emit(GENERAL, types.computed(dtype, types.symbol()), a, b, family=family, gives="c")
    if a.rank == 0 or b.rank == 0:
        raise NotStatic("a matrix product with a scalar")
    columns = b.sizes[-1:] if b.rank > 1 else ()
    if a.rank <= 2 and b.rank <= 2:
        return emit(MATMUL, types.computed(dtype, a.sizes[:-1] + columns), a, b)
    if family == "dot":
        dims = a.sizes[:-1] + b.sizes[:-2] + columns
    else:
        dims = (*types.broadcast(a.sizes[:-2], b.sizes[:-2]), *a.sizes[-2:-1], *columns)
    return emit(GENERAL, types.computed(dtype, dims), a, b, family=family, gives="c")


@primitive(np.matmul, operator.matmul, np.linalg.matmul)
def matmul(x1: Any, x2: Any) -> Value:
    return _product("matmul", as_array(x1), as_array(x2))


@primitive(np.dot)
def dot(a: Any, b: Any) -> Value:
    a, b = as_array(a), as_array(b)
    product: Value = np.multiply(a, b) if 0 in (a.rank, b.rank) else _product("dot", a, b)
    return product


@primitive(np.outer)
def outer(a: Any, b: Any) -> Value:
    return read(ravel(as_array(a)), [(ALL, None)]) * ravel(as_array(b))


METHODS.update(dot=np.dot)
