"""Lowers solutions, inverses, determinants and Cholesky factors. A matrix is factorised once for them all."""

from __future__ import annotations

from typing import NamedTuple

from s2sad.ir.graph import Op, Value
from s2sad.ir.names import suggest
from s2sad.jit.context import Context, Lowered, dtype_of, lowers
from s2sad.jit.products import mapped, multiply, strided
from s2sad.jit.statements import Call
from s2sad.jit.terms import F64, FLAG, ONE, ZERO, Apply, Array, Size, Unsupported, counters
from s2sad.rules import linalg
from s2sad.rules.shapes import TRANSPOSE


class _Factors(NamedTuple):
    """L below the diagonal and U on and above it, the order of the rows, and the sign of that order."""

    triangles: Array
    order: Array
    sign: Array


def _real(cx: Context, value: Value) -> Array:
    array = cx.array(value)
    if len(array.shape) > 2 or array.dtype.kind == "c":
        raise Unsupported("linear algebra is compiled for single real matrices only")
    return array.converted(F64)


def _square(cx: Context, value: Value) -> Array:
    matrix = _real(cx, value)
    return Array((cx.same(*matrix.shape),) * 2, matrix.entry)


def _diagonal(matrix: Array) -> Array:
    return Array(matrix.shape[:1], matrix.at(*counters(matrix.shape[:1]) * 2))


def _result(cx: Context, op: Op, array: Array) -> Array:
    array = array.converted(dtype_of(op.result))
    return array if array.whole else cx.compute(array, suggest(op.result))


def _untransposed(value: Value) -> tuple[Value, bool]:
    turn = value.made_by(TRANSPOSE)
    return (turn.operands[0], True) if turn else (value, False)


def _factorise(cx: Context, value: Value) -> _Factors:
    if (known := cx.recall(value)) is None:
        matrix = _square(cx, value)
        n = matrix.shape[0]
        largest = cx.reduce(mapped("abs({0})", matrix), (0, 1), "largest", "_maximum({0}, {1})")
        triangles, order = cx.compute(matrix, "factors"), cx.compute(Array((n,), counters([n])[0]), "order")
        written = cx.declare("sign", F64), triangles.buffer, order.buffer
        cx.add(Call("{0} = _factorise({1}, {2}, np.int64({3}), {4})", (*written, n, largest.entry), written))
        known = cx.known[-1][value] = _Factors(triangles, order, Array.of(written[0]))
    assert isinstance(known, _Factors)
    return known


def _substitute(cx: Context, triangle: Array, lower: bool, unit: bool, right: Array) -> None:
    """Solve in place. An upper triangle is a lower one when both its axes run backwards."""
    n, m = (*right.shape, ONE)[:2]
    buffer, start, down, across = strided(cx, triangle)
    sizes = [start, down, across, ZERO, m]
    if not lower:
        sizes = [start + (n - 1) * (down + across), down * -1, across * -1, (n - 1) * m, m * -1]
    matrices = "_at({0}, {2}), np.int64({3}), np.int64({4}), _at({1}, {5}), np.int64({6})"
    template = f"_substitute({matrices}, np.int64({{7}}), np.int64({{8}}), np.bool_({unit}))"
    cx.add(Call(template, (buffer, right.buffer, *sizes, n, m), (right.buffer,)))


def _solve(cx: Context, value: Value, right: Array, name: str) -> Array:
    original, transposed = _untransposed(value)
    triangles, order, _ = _factorise(cx, original)
    cx.same(triangles.shape[0], right.shape[0])
    row, *column = counters(right.shape)

    def permuted(array: Array) -> Array:
        return Array(array.shape, array.at(Size.of(order.at(row)), *column))

    solution = cx.compute(right if transposed else permuted(right), name)
    for lower in (True, False):
        _substitute(
            cx, triangles.transposed() if transposed else triangles, lower, lower != transposed, solution
        )
    if not transposed:
        return solution
    ordered = Array.of(cx.allocate(name, F64, right.shape))
    cx.assign(permuted(ordered), solution)
    return ordered


def _invert(cx: Context, value: Value, name: str = "inverse") -> Array:
    shape = _square(cx, value).shape
    return _solve(cx, value, Array(shape, Apply("{0} == {1}", counters(shape), FLAG)).converted(F64), name)


def _determinant(cx: Context, value: Value, formula: str = "{0}") -> Array:
    triangles, _, sign = _factorise(cx, _untransposed(value)[0])
    pivots = cx.reduce(mapped(formula, _diagonal(triangles)), [0], "pivots", "{0} * {1}", 1)
    return cx.compute(mapped("{0} * {1}", pivots, sign), "determinant")


@lowers(linalg.SOLVE)
def _solution(cx: Context, op: Op) -> Lowered:
    matrix, right, lower = op.operands[0], _real(cx, op.operands[1]), op.attrs["lower"]
    original, transposed = _untransposed(matrix)
    lower = not transposed if original.made_by(linalg.CHOLESKY) else lower
    if lower is None:
        return _result(cx, op, _solve(cx, matrix, right, suggest(op.result)))
    triangle = _square(cx, matrix)
    cx.same(triangle.shape[0], right.shape[0])
    _substitute(cx, triangle, lower, False, solution := cx.compute(right, suggest(op.result)))
    return _result(cx, op, solution)


@lowers(linalg.INV)
def _inverse(cx: Context, op: Op) -> Lowered:
    return _result(cx, op, _invert(cx, op.operands[0], suggest(op.result)))


@lowers(linalg.DET, linalg.DET_SIGN)
def _det(cx: Context, op: Op) -> Lowered:
    formula = "{0}" if op.primitive is linalg.DET else "math.copysign(1.0, {0})"
    return _result(cx, op, _determinant(cx, op.operands[0], formula))


@lowers(linalg.LOG_DET)
def _log_det(cx: Context, op: Op) -> Lowered:
    pivots = _diagonal(_factorise(cx, _untransposed(op.operands[0])[0]).triangles)
    return _result(cx, op, cx.reduce(mapped("math.log(abs({0}))", pivots), [0], suggest(op.result)))


@lowers(linalg.COFACTORS, linalg.CURVATURE)
def _cofactors(cx: Context, op: Op) -> Lowered:
    """With B the inverse, these are det B.T, and along V det (trace(B V) B - B V B).T."""
    matrix = inverse = _invert(cx, op.operands[0])
    if op.primitive is linalg.CURVATURE:
        turned = multiply(cx, inverse, _square(cx, op.operands[1]))
        trace = cx.reduce(_diagonal(turned), [0], "trace")
        matrix = mapped("{0} * {1} - {2}", inverse, trace, multiply(cx, turned, inverse))
    return _result(cx, op, mapped("{0} * {1}", matrix.transposed(), _determinant(cx, op.operands[0])))


@lowers(linalg.CHOLESKY)
def _cholesky(cx: Context, op: Op) -> Lowered:
    matrix = _square(cx, op.operands[0])
    upper, diagonal = cx.compute(matrix.transposed(), "upper"), cx.compute(_diagonal(matrix), "diagonal")
    arguments = upper.buffer, matrix.shape[0], diagonal.buffer
    cx.add(Call("_cholesky({0}, np.int64({1}), {2})", arguments, (upper.buffer,)))
    entry = Apply("_where({0} >= {1}, {2}, 0.0)", (*counters(matrix.shape), upper.transposed().entry), F64)
    return _result(cx, op, Array(matrix.shape, entry))
