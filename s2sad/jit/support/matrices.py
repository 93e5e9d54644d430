"""Products and factorisations of matrices that are too small to be worth a call of BLAS or LAPACK."""

import math
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils

from s2sad.jit.support.native import _WORD, _in_vectors, _native, _one_by_one, _require, _Site

_called = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)

_ROWS, _LANES = 4, 8
_VECTOR = ir.VectorType(ir.DoubleType(), _LANES)
_LANE = ir.IntType(32)


def _splat(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, _LANES)(ir.Undefined)
    first = builder.insert_element(empty, value, _LANE(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_LANE, _LANES)(None))


def _clamped(builder: Any, start: Any, count: int, length: Any) -> list[Any]:
    """`count` indices from `start`, of which those beyond the end repeat the last one."""
    indices = [builder.add(start, _WORD(k)) for k in range(count)]
    last = builder.sub(length, _WORD(1))
    return [builder.select(builder.icmp_signed("<", index, length), index, last) for index in indices]


def _write_product(site: _Site, adjacent: bool, arguments: Any) -> None:
    """Each tile of the result stays in vector registers while it is summed."""
    c, m, k, n, a, a_down, a_across, b, b_down, b_across = arguments
    builder, zero = site.builder, _WORD(0)
    sums = [cgutils.alloca_once(builder, _VECTOR) for _ in range(_ROWS)]

    def entry(pointer: Any, *steps: tuple[Any, Any]) -> Any:
        for index, stride in steps:
            pointer = builder.gep(pointer, [builder.mul(index, stride)])
        return pointer

    def vector_at(pointer: Any, row: Any, stride: Any) -> Any:
        return builder.bitcast(builder.gep(entry(pointer, (row, stride)), [j]), _VECTOR.as_pointer())

    with cgutils.for_range_slice(builder, zero, m, _WORD(_ROWS)) as (i, _):
        rows = _clamped(builder, i, _ROWS, m)
        with cgutils.for_range_slice(builder, zero, n, _WORD(_LANES)) as (j, _):
            lanes = ir.VectorType(_WORD, _LANES)(list(range(_LANES)))
            mask = builder.icmp_signed("<", lanes, _splat(builder, builder.sub(n, j)))
            columns = _clamped(builder, j, _LANES, n)
            for total in sums:
                builder.store(_VECTOR(None), total)
            with cgutils.for_range(builder, k) as loop:
                p, right = loop.index, _VECTOR(None)
                if adjacent:
                    address = vector_at(b, p, b_down)
                    right = site.call(
                        "llvm.masked.load.v8f64.p0v8f64", _VECTOR, address, _LANE(8), mask, right
                    )
                for lane, column in enumerate([] if adjacent else columns):
                    scalar = builder.load(entry(b, (p, b_down), (column, b_across)))
                    right = builder.insert_element(right, scalar, _LANE(lane))
                for row, total in zip(rows, sums, strict=True):
                    left = _splat(builder, builder.load(entry(a, (row, a_down), (p, a_across))))
                    added = site.call("llvm.fmuladd.v8f64", _VECTOR, left, right, builder.load(total))
                    builder.store(added, total)
            for row, total in zip(rows, sums, strict=True):
                stored = builder.load(total), vector_at(c, row, n), _LANE(8), mask
                site.call("llvm.masked.store.v8f64.p0v8f64", ir.VoidType(), *stored)
    builder.ret_void()


def _of_product(*given: Any) -> Any:
    return types.void(*(kind if isinstance(kind, types.CPointer) else types.int64 for kind in given))


@_native(_of_product)
def _product(
    site: _Site,
    c: Any,
    m: Any,
    k: Any,
    n: Any,
    a: Any,
    a_down: Any,
    a_across: Any,
    b: Any,
    b_down: Any,
    b_across: Any,
) -> None:
    """c = a @ b, where c is m by n and contiguous, and the factors have the given strides."""
    arguments, builder = (c, m, k, n, a, a_down, a_across, b, b_down, b_across), site.builder
    functions = []
    for name in ("product_of_strided", "product_of_adjacent"):
        if name not in builder.module.globals:
            function = site.define(name, ir.VoidType(), arguments)
            _write_product(site.inside(function), name.endswith("adjacent"), function.args)
        functions.append(builder.module.globals[name])
    builder.call(builder.select(builder.icmp_signed("==", b_across, _WORD(1)), *functions[::-1]), arguments)


@_called
def _eliminate(a: Any, b: Any, n: int, m: int) -> float:
    """Turn `a` into its upper factor, and the `m` columns of `b` into solutions. The sign of the pivoting.

    Whether a matrix is singular to working precision is LAPACK's to say, so such a one is refused.
    """
    sign, largest = 1.0, 0.0
    for i in range(n * n):
        largest = max(largest, abs(a[i]))
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(a[i * n + k]) > abs(a[best * n + k]):
                best = i
        _require(abs(a[best * n + k]) > 1e-14 * largest)
        if best != k:
            sign = -sign
            for j in range(k, n):
                a[k * n + j], a[best * n + j] = a[best * n + j], a[k * n + j]
                _one_by_one()
            for j in range(m):
                b[k * m + j], b[best * m + j] = b[best * m + j], b[k * m + j]
                _one_by_one()
        for i in range(k + 1, n):
            factor = a[i * n + k] / a[k * n + k]
            for j in range(k + 1, n):
                a[i * n + j] -= factor * a[k * n + j]
                _in_vectors()
            for j in range(m):
                b[i * m + j] -= factor * b[k * m + j]
                _in_vectors()
    for k in range(n - 1, -1, -1):
        for j in range(m):
            rest = b[k * m + j]
            for i in range(k + 1, n):
                rest -= a[k * n + i] * b[i * m + j]
                _one_by_one()
            b[k * m + j] = rest / a[k * n + k]
    return sign


@_called
def _cholesky(a: Any, n: int) -> None:
    """Turn `a`, of which the lower triangle is read, into its factor."""
    for i in range(n):
        for j in range(i + 1):
            rest = a[i * n + j]
            for k in range(j):
                rest -= a[i * n + k] * a[j * n + k]
                _one_by_one()
            if j < i:
                a[i * n + j], a[j * n + i] = rest / a[j * n + j], 0.0
            else:
                _require(rest > 1e-14 * a[i * n + i])
                a[i * n + i] = math.sqrt(rest)
