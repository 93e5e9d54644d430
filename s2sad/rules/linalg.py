"""The primitives of dense linear algebra, on matrices and on stacks of them."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad import runtime
from s2sad.errors import NotStatic
from s2sad.ir import types
from s2sad.ir.builder import again, emit
from s2sad.ir.graph import Op, Primitive, Value, apply
from s2sad.registry import composite, constant, primitive
from s2sad.rules.constants import call
from s2sad.rules.elementwise import conj, plus
from s2sad.rules.indexing import read
from s2sad.rules.joining import as_array
from s2sad.rules.reductions import total
from s2sad.rules.shapes import Adjoints, add_unbroadcast, reshape, shape_of, size_of, static, swapaxes


def _hermitian(a: Value) -> Value:
    turned: Value = conj(swapaxes(a, -1, -2))
    return turned


def square_dims(a: Value) -> tuple[types.Dim, ...]:
    """The dims of matrices that an operation has accepted as square, and so does not broadcast."""
    return (*a.sizes[:-2], a.sizes[-1], a.sizes[-1])


def mirrored(da: Value, like: Value) -> Any:
    """The Hermitian matrix that the lower triangle of `da` stands for. `like` is square, and of its shape."""
    half = reshape(da, shape_of(like)) * _half_triangle(like)
    return half + _hermitian(half)


def _half_triangle(a: Value) -> Value:
    return pattern(np.tri, a) - pattern(np.eye, a) / 2


def _square(a: Any) -> Value:
    matrices = as_array(a)
    if len(matrices.sizes) < 2:
        raise NotStatic("linear algebra on an array of rank below 2")
    return matrices


def _dtype(*values: Value) -> Any:
    dtype = types.promote([value.number for value in values])
    return dtype if dtype is None or dtype.kind in "fc" else types.F64


def _real_dtype(value: Value) -> Any:
    dtype = _dtype(value)
    return None if dtype is None else np.finfo(dtype).dtype


def pattern(function: Any, a: Value) -> Value:
    """`np.eye` or `np.tri`, of the size and precision of `a`."""
    single = _real_dtype(a) == np.float32
    return call(function, size_of(a, -1), **({"dtype": np.float32} if single else {}))


INV = Primitive("inverse", "np.linalg.inv(_0)", lambda op, da: -(op.result @ da @ op.result))


@primitive(np.linalg.inv)
def inv(a: Any) -> Value:
    a = _square(a)
    return emit(INV, types.array(_dtype(a), a.dims), a)


def _tangent_det(op: Op, da: Value) -> Any:
    a = op.operands[0]
    return total(emit(COFACTORS, types.array(_dtype(a), a.dims), a) * da, (-2, -1))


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
        return apply(np.sum, m * pattern(np.eye, a), (-2, -1), keepdims=True)

    terms = (trace(p) * trace(q) - trace(p @ q)) * b + (p @ q + q @ p - trace(p) * q - trace(q) * p) @ b
    return plus(along, apply(np.expand_dims, det(a), (-2, -1)) * swapaxes(terms, -1, -2))


DET = Primitive("determinant", "np.linalg.det(_0)", _tangent_det)
COFACTORS = Primitive(
    "cofactors", "cofactors(_0)", lambda op, da: emit(CURVATURE, op.result.type, op.operands[0], da)
)
CURVATURE: Primitive = Primitive(
    "cofactors_tangent", "cofactors_tangent(_0, _1)", _tangent_curvature, _transpose_curvature
)


@primitive(np.linalg.det)
def det(a: Any) -> Value:
    a = _square(a)
    return emit(DET, types.computed(_dtype(a), a.sizes[:-2]), a)


def _trace_of_ratio(op: Op, da: Value) -> Any:
    """The tangent of the complex logarithm of the determinant."""
    return total(swapaxes(inv(op.operands[0]), -1, -2) * da, (-2, -1))


def _tangent_log_det(op: Op, da: Value) -> Any:
    change = _trace_of_ratio(op, da)
    return np.real(change) if change.number.kind == "c" else change


def _tangent_det_sign(op: Op, da: Value) -> Any:
    return 1j * op.result * np.imag(_trace_of_ratio(op, da)) if op.result.number.kind == "c" else None


LOG_DET = Primitive("log_determinant", "np.linalg.slogdet(_0)[1]", _tangent_log_det)
DET_SIGN = Primitive("determinant_sign", "np.linalg.slogdet(_0)[0]", _tangent_det_sign)


def log_det(a: Any) -> Any:
    return np.linalg.slogdet(a)[1]


def det_sign(a: Any) -> Any:
    return np.linalg.slogdet(a)[0]


@primitive(log_det)
def _log_det(a: Any) -> Value:
    a = _square(a)
    return emit(LOG_DET, types.computed(_real_dtype(a), a.sizes[:-2]), a)


@primitive(det_sign)
def _det_sign(a: Any) -> Value:
    a = _square(a)
    return emit(DET_SIGN, types.computed(_dtype(a), a.sizes[:-2]), a)


_SlogdetResult: Any = type(np.linalg.slogdet([[1.0]]))


@composite(np.linalg.slogdet)
def slogdet(a: Any) -> Any:
    return _SlogdetResult(det_sign(a), log_det(a))


def _spell_solve(op: Op) -> str:
    lower = op.attrs["lower"]
    return "np.linalg.solve(_0, _1)" if lower is None else f"solve_triangle(_0, _1, lower={lower})"


def _tangent_solve(op: Op, da: Value | None, db: Value | None) -> Value:
    change = plus(db, None if da is None else -(da @ op.result))
    return _solve(op.operands[0], change, op.attrs["lower"])


def _transpose_solve(op: Op, bar: Value, adjoints: Adjoints) -> None:
    (a, b), lower = op.operands, op.attrs["lower"]
    wide = op.result.dims if a.rank != 2 else b.dims
    add_unbroadcast(b, _solve(_hermitian(a), bar, None if lower is None else not lower), wide, adjoints)


SOLVE = Primitive("solution", _spell_solve, _tangent_solve, _transpose_solve)
"""Unless `lower` is None, the other triangle of the matrix holds zeros. A pass is free to ignore that."""


def _solve(a: Any, b: Any, lower: bool | None) -> Value:
    a, b = _square(a), as_array(b)
    if len(b.sizes) == 1 and a.rank != 2:
        return read(_solve(a, read(b, [(Ellipsis, None)]), lower), [(Ellipsis, 0)])
    dims = (*types.broadcast(a.sizes[:-2], b.sizes[:-2]), *b.sizes[-2:])
    return emit(SOLVE, types.array(_dtype(a, b), dims), a, b, lower=lower)


primitive(np.linalg.solve)(lambda a, b: _solve(a, b, None))
primitive(runtime.solve_triangle)(lambda a, b, lower: _solve(a, b, bool(static(lower))))


def _tangent_cholesky(op: Op, da: Value) -> Any:
    """NumPy reads the lower triangle alone, so the other has no slope."""
    factor = op.result
    whitened = _solve(factor, _hermitian(_solve(factor, mirrored(da, factor), True)), True)
    return factor @ (whitened * _half_triangle(factor))


CHOLESKY = Primitive("factor", "np.linalg.cholesky(_0)", _tangent_cholesky)


@primitive(np.linalg.cholesky)
def cholesky(a: Any, *, upper: Any = False) -> Value:
    a = _square(a)
    if static(upper):
        return _hermitian(cholesky(_hermitian(a)))
    return emit(CHOLESKY, types.array(_dtype(a), square_dims(a)), a)


@primitive(np.linalg.norm)
def norm(x: Any) -> Any:
    x = as_array(x)
    return emit(NORM, types.computed(_real_dtype(x), ()), x)


def _tangent_norm(op: Op, dx: Value) -> Any:
    """The slope at 0 is 0."""
    x, length = op.operands[0], op.result
    inner = conj(x) @ dx if x.rank == 1 else total(conj(x) * dx)
    return (apply(np.real, inner) if x.number.kind == "c" else inner) / (length + apply(np.equal, length, 0))


NORM = Primitive("norm", "np.linalg.norm(_0)", _tangent_norm)

constant(np.linalg.matrix_rank)
