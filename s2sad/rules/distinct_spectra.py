"""Eigenvalues and singular values in a graph, for real matrices whose values are distinct.

Where they are not, the generated code raises, and the call goes to the linker and to `spectra`. A
decomposition is one array, with the values in its first row and the vectors below.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir import types
from s2sad.ir.builder import emit
from s2sad.ir.graph import Memory, Op, Primitive, Value, apply
from s2sad.registry import primitive
from s2sad.rules.indexing import ALL, read
from s2sad.rules.joining import as_array, concatenate
from s2sad.rules.linalg import mirrored, pattern, square_dims
from s2sad.rules.reductions import total
from s2sad.rules.shapes import reshape, shape, size_of, static, swapaxes

_EighResult: Any = type(np.linalg.eigh([[1.0]]))
_SVDResult: Any = type(np.linalg.svd([[1.0]]))


def _matrix(a: Any) -> Value:
    matrices = as_array(a)
    if len(matrices.sizes) < 2 or matrices.number.kind != "f":
        raise NotStatic("the spectrum of anything but real matrices")
    return matrices


def _flipped(a: Value) -> Value:
    turned: Value = swapaxes(a, -1, -2)
    return turned


def _rows(packed: Value, start: Any, stop: Any) -> Value:
    return read(packed, [(Ellipsis, slice(start, stop), ALL)])


def _first(packed: Value) -> Value:
    return read(packed, [(Ellipsis, 0, ALL)])


def _diagonal(left: Value, right: Value) -> Value:
    """That of `left.T @ right`, as a row."""
    return total(left * right, -2, keepdims=True)


def _over_gaps(square: Value, row: Value) -> Value:
    """Entry (i, j) divided by `row[j] - row[i]`, and 0 on the diagonal."""
    identity = pattern(np.eye, row)
    return square * ((1 - identity) / (row - _flipped(row) + identity))


def _eigenpairs(a: Value, uplo: str, checked: bool) -> Value:
    dims = (*a.sizes[:-2], types.symbol("pairs", a.sizes[-1]), a.sizes[-1])
    return emit(EIGENPAIRS, types.array(a.number.dtype, dims), a, uplo=uplo, checked=checked)


def _moved(packed: Value, a: Value, da: Value, uplo: str) -> tuple[Value, Value]:
    """The eigenvectors, and their image under the symmetric matrix that a triangle of `da` stands for."""
    v = reshape(_rows(packed, 1, None), (*shape(a)[:-2], size_of(a, -1), size_of(a, -1)))
    return v, mirrored(da if uplo == "L" else _flipped(da), v) @ v


def _tangent_eigenpairs(op: Op, da: Value) -> Value:
    packed = op.result if op.attrs["checked"] else _eigenpairs(op.operands[0], op.attrs["uplo"], True)
    v, moved = _moved(packed, op.operands[0], da, op.attrs["uplo"])
    return concatenate([_diagonal(v, moved), v @ _over_gaps(_flipped(v) @ moved, _rows(packed, None, 1))], -2)


def _tangent_eigenvalues(op: Op, _: Value, da: Value) -> Value:
    v, moved = _moved(op.operands[0], op.operands[1], da, op.attrs["uplo"])
    return total(v * moved, -2)


EIGENPAIRS = Primitive(
    "eigenpairs",
    lambda op: "eigenpairs(_0, {uplo!r}, distinct={checked})".format(**op.attrs),
    _tangent_eigenpairs,
    gives_up=True,
)
EIGENVALUES = Primitive("eigenvalues", "_0[..., 0, :]", _tangent_eigenvalues, memory=Memory.VIEW, cost=0)
"""Takes the decomposition and the matrix, so that first derivatives need no gaps."""


@primitive(np.linalg.eigh)
def eigh(a: Any, UPLO: Any = "L") -> Any:
    packed = _eigenpairs(_matrix(a), static(UPLO).upper(), True)
    return _EighResult(_first(packed), _rows(packed, 1, None))


@primitive(np.linalg.eigvalsh)
def eigvalsh(a: Any, UPLO: Any = "L") -> Value:
    a, uplo = _matrix(a), static(UPLO).upper()
    type_ = types.array(a.number.dtype, square_dims(a)[:-1])
    return emit(EIGENVALUES, type_, _eigenpairs(a, uplo, False), a, uplo=uplo)


def _count(a: Value) -> types.Dim:
    rows, columns = a.sizes[-2:]
    return rows if rows == columns else types.symbol("least", rows, columns)


def _triples(a: Value, checked: bool) -> Value:
    dims = (*a.sizes[:-2], types.symbol("triples", *a.sizes[-2:]), _count(a))
    return emit(SINGULAR_TRIPLES, types.array(a.number.dtype, dims), a, checked=checked)


def _unpacked(packed: Value, a: Value) -> tuple[Value, Value, Value]:
    """The values as a row, and both sets of vectors as columns."""
    edge = size_of(a, -2) + 1
    return _rows(packed, None, 1), _rows(packed, 1, edge), _rows(packed, edge, None)


def _tangent_triples(op: Op, da: Value) -> Value:
    a = op.operands[0]
    s, u, v = _unpacked(op.result if op.attrs["checked"] else _triples(a, True), a)
    right, left = da @ v, _flipped(da) @ u
    inner = _flipped(u) @ right
    stretch = _over_gaps(inner + _flipped(inner), s) / 2
    turn = (inner - _flipped(inner)) / (2 * (s + _flipped(s)))
    du = u @ (stretch + turn) + (right - u @ inner) / s
    dv = v @ (stretch - turn) + (left - v @ _flipped(inner)) / s
    return concatenate([_diagonal(u, right), du, dv], -2)


def _tangent_singular_values(op: Op, _: Value, da: Value) -> Value:
    """The slope is 0 where a value is, as that of `abs` is."""
    s, u, v = _unpacked(*op.operands)
    return total(u * (da @ v), -2) * apply(np.sign, _first(s))


SINGULAR_TRIPLES = Primitive(
    "singular_triples",
    lambda op: f"singular_triples(_0, distinct={op.attrs['checked']})",
    _tangent_triples,
    gives_up=True,
)
SINGULAR_VALUES = Primitive(
    "singular_values", "_0[..., 0, :]", _tangent_singular_values, memory=Memory.VIEW, cost=0
)


@primitive(np.linalg.svdvals)
def svdvals(x: Any) -> Value:
    a = _matrix(x)
    return emit(
        SINGULAR_VALUES, types.array(a.number.dtype, (*a.sizes[:-2], _count(a))), _triples(a, False), a
    )


@primitive(np.linalg.svd)
def svd(a: Any, full_matrices: Any = True, compute_uv: Any = True) -> Any:
    a = _matrix(a)
    if not static(compute_uv):
        return svdvals(a)
    if static(full_matrices) and a.sizes[-1] != a.sizes[-2]:
        raise NotStatic("a full singular value decomposition of a matrix that may not be square")
    s, u, v = _unpacked(_triples(a, True), a)
    return _SVDResult(u, _first(s), _flipped(v))
