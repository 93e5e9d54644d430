"""The primitives of dense linear algebra, on matrices and on stacks of them."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir import types
from s2sad.ir.builder import again, emit
from s2sad.ir.graph import Op, Primitive, Value, apply
from s2sad.registry import primitive
from s2sad.rules.constants import call
from s2sad.rules.elementwise import conj, plus
from s2sad.rules.indexing import read
from s2sad.rules.joining import as_array
from s2sad.rules.shapes import Adjoints, add_unbroadcast, size_of, static, swapaxes


def _hermitian(a: Value) -> Value:
    return conj(swapaxes(a, -1, -2))


def _square(a: Any) -> Value:
    a = as_array(a)
    if len(a.sizes) < 2:
        raise NotStatic("linear algebra on an array of rank below 2")
    return a


def _dtype(*values: Value) -> Any:
    dtype = types.promote([value.number for value in values])
    return dtype if dtype is None or dtype.kind in "fc" else types.F64


def _eye(a: Value) -> Value:
    return call(np.eye, size_of(a, -1))


INV = Primitive("inverse", "np.linalg.inv(_0)", lambda op, da: -(op.result @ da @ op.result))


@primitive(np.linalg.inv)
def inv(a: Any) -> Value:
    a = _square(a)
    return emit(INV, types.array(_dtype(a), a.dims), a)


def _tangent_det(op: Op, da: Value) -> Any:
    a = op.operands[0]
    return np.sum(emit(COFACTORS, types.array(_dtype(a), a.dims), a) * da, (-2, -1))


def _transpose_curvature(op: Op, bar: Value, adjoints: Adjoints) -> None:
    a, direction = op.operands  # a Hessian is symmetric
    adjoints.add(direction, again(op, conj(a), bar))


def _tangent_curvature(op: Op, da: Value | None, dv: Value | None) -> Value | None:
    """Third derivatives of the determinant, which need a regular matrix."""
    a, v = op.operands
    along = None if dv is None else again(op, a, dv)
    if da is None:
        return along
    b = inv(a)
    p, q = b @ v, b @ da

    def trace(m: Value) -> Value:
        return apply(np.sum, m * _eye(a), (-2, -1), keepdims=True)

    terms = (trace(p) * trace(q) - trace(p @ q)) * b + (p @ q + q @ p - trace(p) * q - trace(q) * p) @ b
    return plus(along, apply(np.expand_dims, det(a), (-2, -1)) * swapaxes(terms, -1, -2))


DET = Primitive("determinant", "np.linalg.det(_0)", _tangent_det)
COFACTORS = Primitive(
    "cofactors", "cofactors(_0)", lambda op, da: emit(CURVATURE, op.result.type, op.operands[0], da)
)
CURVATURE = Primitive(
    "cofactors_tangent", "cofactors_tangent(_0, _1)", _tangent_curvature, _transpose_curvature
)


@primitive(np.linalg.det)
def det(a: Any) -> Value:
    a = _square(a)
    return emit(DET, types.computed(_dtype(a), a.sizes[:-2]), a)


def _tangent_solve(op: Op, da: Value | None, db: Value | None) -> Value:
    change = plus(db, None if da is None else -(da @ op.result))
    return solve(op.operands[0], change)


def _transpose_solve(op: Op, bar: Value, adjoints: Adjoints) -> None:
    a, b = op.operands
    wide = op.result.dims if a.rank != 2 else b.dims
    add_unbroadcast(b, solve(_hermitian(a), bar), wide, adjoints)


SOLVE = Primitive("solution", "np.linalg.solve(_0, _1)", _tangent_solve, _transpose_solve)


@primitive(np.linalg.solve)
def solve(a: Any, b: Any) -> Value:
    a, b = _square(a), as_array(b)
    if len(b.sizes) == 1 and a.rank != 2:
        return read(solve(a, read(b, [(Ellipsis, None)])), [(Ellipsis, 0)])
    dims = (*types.broadcast(a.sizes[:-2], b.sizes[:-2]), *b.sizes[-2:])
    return emit(SOLVE, types.array(_dtype(a, b), dims), a, b)


def _tangent_cholesky(op: Op, da: Value) -> Any:
    """NumPy reads the lower triangle alone, so the other has no slope."""
    factor = op.result
    lower = call(np.tri, size_of(factor, -1)) - _eye(factor) / 2
    half = da * lower
    whitened = solve(factor, _hermitian(solve(factor, half + _hermitian(half))))
    return factor @ (whitened * lower)


CHOLESKY = Primitive("factor", "np.linalg.cholesky(_0)", _tangent_cholesky)


@primitive(np.linalg.cholesky)
def cholesky(a: Any, *, upper: Any = False) -> Value:
    a = _square(a)
    if static(upper):
        return _hermitian(cholesky(_hermitian(a)))
    return emit(CHOLESKY, types.array(_dtype(a), a.dims), a)


@primitive(np.linalg.norm)
def norm(x: Any) -> Any:
    x = as_array(x)
    dtype = _dtype(x)
    return emit(NORM, types.computed(dtype and np.ones(1, dtype).real.dtype, ()), x)


def _tangent_norm(op: Op, dx: Value) -> Any:
    """The slope at 0 is 0."""
    x, length = op.operands[0], op.result
    inner = conj(x) @ dx if x.rank == 1 else np.sum(conj(x) * dx)
    return (np.real(inner) if x.number.kind == "c" else inner) / (length + np.equal(length, 0))


NORM = Primitive("norm", "np.linalg.norm(_0)", _tangent_norm)
