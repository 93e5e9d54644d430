"""Products of matrices, in vector registers. Up to a few hundred rows they are as fast as BLAS on one core.

A factor is its first entry with its strides down and across. A result has adjacent columns, so one stride.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from s2sad.jit.support.native import _WORD, _native, _Site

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


def _entry(builder: Any, matrix: Any, row: Any, column: Any) -> Any:
    first, down, across = matrix
    return builder.gep(first, [builder.add(builder.mul(row, down), builder.mul(column, across))])


def _load_lanes(site: _Site, pointer: Any, mask: Any) -> Any:
    pointer = site.builder.bitcast(pointer, _VECTOR.as_pointer())
    return site.call("llvm.masked.load.v8f64.p0v8f64", _VECTOR, pointer, _LANE(8), mask, _VECTOR(None))


def _store_lanes(site: _Site, pointer: Any, mask: Any, vector: Any) -> None:
    pointer = site.builder.bitcast(pointer, _VECTOR.as_pointer())
    site.call("llvm.masked.store.v8f64.p0v8f64", ir.VoidType(), vector, pointer, _LANE(8), mask)


def _write_product(site: _Site, arguments: Any, adjacent: bool, subtracts: bool) -> None:
    """Each tile of the result stays in registers while it is summed."""
    builder, one = site.builder, _WORD(1)
    (m, k, n), c, a, b = arguments[:3], (*arguments[3:5], one), arguments[5:8], arguments[8:]
    sums = [cgutils.alloca_once(builder, _VECTOR) for _ in range(_ROWS)]
    with (
        cgutils.for_range_slice(builder, _WORD(0), n, _WORD(_LANES)) as (j, _),
        cgutils.for_range_slice(builder, _WORD(0), m, _WORD(_ROWS)) as (i, _),
    ):
        rows, columns = _clamped(builder, i, _ROWS, m), _clamped(builder, j, _LANES, n)
        lanes = ir.VectorType(_WORD, _LANES)(list(range(_LANES)))
        mask = builder.icmp_signed("<", lanes, _splat(builder, builder.sub(n, j)))
        for row, total in zip(rows, sums, strict=True):
            start = _load_lanes(site, _entry(builder, c, row, j), mask) if subtracts else _VECTOR(None)
            builder.store(start, total)
        with cgutils.for_range(builder, k) as loop:
            p, right = loop.index, _VECTOR(None)
            if adjacent:
                right = _load_lanes(site, _entry(builder, (*b[:2], one), p, j), mask)
            for lane, column in enumerate([] if adjacent else columns):
                right = builder.insert_element(
                    right, builder.load(_entry(builder, b, p, column)), _LANE(lane)
                )
            right = builder.fneg(right) if subtracts else right
            for row, total in zip(rows, sums, strict=True):
                left = _splat(builder, builder.load(_entry(builder, a, row, p)))
                builder.store(
                    site.call("llvm.fmuladd.v8f64", _VECTOR, left, right, builder.load(total)), total
                )
        for row, total in zip(rows, sums, strict=True):
            _store_lanes(site, _entry(builder, c, row, j), mask, builder.load(total))
    builder.ret_void()


def _call_product(site: _Site, subtracts: bool, *groups: Any) -> None:
    builder, versions = site.builder, []
    arguments = [part for group in groups for part in cgutils.unpack_tuple(builder, group)]
    for adjacent in (True, False):
        name = f"product_{adjacent}_{subtracts}"
        if name not in builder.module.globals:
            function = site.define(name, ir.VoidType(), arguments)
            _write_product(site.inside(function), function.args, adjacent, subtracts)
        versions.append(builder.module.globals[name])
    builder.call(builder.select(builder.icmp_signed("==", arguments[-1], _WORD(1)), *versions), arguments)


def _of_product(*_: Any) -> Any:
    first, size = types.CPointer(types.float64), types.int64
    factor = types.Tuple((first, size, size))
    return types.void(types.UniTuple(size, 3), types.Tuple((first, size)), factor, factor)


@_native(_of_product)
def _product(site: _Site, sizes: Any, c: Any, a: Any, b: Any) -> None:
    """c = a @ b, where the sizes are the rows of a, its columns, and the columns of b."""
    _call_product(site, False, sizes, c, a, b)


@_native(_of_product)
def _subtract_product(site: _Site, sizes: Any, c: Any, a: Any, b: Any) -> None:
    """c -= a @ b"""
    _call_product(site, True, sizes, c, a, b)
