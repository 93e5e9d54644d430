"""Lowers products of vectors, matrices and stacks of them."""

from __future__ import annotations

from s2sad.ir.graph import Op
from s2sad.ir.names import suggest
from s2sad.jit.context import Context, Lowered, dtype_of, lowers
from s2sad.jit.statements import Allocate, Call
from s2sad.jit.terms import (
    F64,
    FLAG,
    ONE,
    ZERO,
    Apply,
    Array,
    Buffer,
    Counter,
    Load,
    Role,
    Size,
    Term,
    Unsupported,
    axes_in,
    counters,
    evaluate,
)
from s2sad.rules import linalg, products


def mapped(formula: str, first: Array, *others: Array) -> Array:
    """A formula of arrays that have the shape of the first, or are scalars."""
    return Array(first.shape, Apply(formula, tuple(array.entry for array in (first, *others)), first.dtype))


def _contract(cx: Context, extents: tuple[Size, ...], a: Term, b: Term, axes: list[int], name: str) -> Array:
    formula = "{0} & {1}" if a.dtype == FLAG else "{0} * {1}"
    return cx.reduce(Array(extents, Apply(formula, (a, b), a.dtype)), axes, name)


def strided(cx: Context, matrix: Array) -> tuple[Buffer, Size, Size, Size]:
    """The buffer of a matrix, where it starts, and its strides."""
    if not isinstance(matrix.entry, Load) or not matrix.entry.at:
        return strided(cx, cx.compute(matrix))
    offset = matrix.entry.offset
    if any(axes_in(atom) and not isinstance(atom, Counter) for atom in offset.atoms):
        return strided(cx, cx.compute(matrix))
    start = Size.of(evaluate(offset, (ZERO, ZERO)))
    return matrix.entry.buffer, start, offset.slope(Counter(0)), offset.slope(Counter(1))


def _by_rows(cx: Context, matrix: Array) -> Array:
    """A transposed factor is laid out in rows, where that happens outside all loops."""
    entry = matrix.entry
    if not isinstance(entry, Load) or entry.offset.slope(Counter(1)) == 1:
        return matrix
    if not cx.depth:
        return cx.compute(matrix, f"{entry.buffer.name}_T")
    if entry.buffer.role is not Role.INPUT or cx.depth_of(entry, *matrix.shape) or cx.floor:
        return matrix
    if matrix not in cx.known[0]:
        with cx.inside(cx.blocks[0]):
            copy = cx.declare(f"{entry.buffer.name}_T", matrix.dtype, matrix.shape)
            cx.add(Allocate(copy))
            cx.assign(Array.of(copy), matrix)
        cx.known[0][matrix] = Array.of(copy)
    laid_out: Array = cx.known[0][matrix]
    return laid_out


def multiply(cx: Context, a: Array, b: Array, name: str = "product") -> Array:
    k = cx.same(a.shape[-1], b.shape[0])
    extents = (*a.shape[:-1], k, *b.shape[1:])
    index, axis = counters(extents), len(a.shape) - 1
    if a.dtype != F64 or len(extents) < 3 or ONE in extents:
        return _contract(cx, extents, a.at(*index), b.at(*index[axis:]), [axis], name)
    factors = (*strided(cx, a), *strided(cx, _by_rows(cx, b)))
    result = cx.allocate(name, F64, extents[::2])
    left, right = (f"{{{k}}}" if factors[k - 3] == 0 else f"_at({{{k}}}, {{{k + 1}}})" for k in (4, 8))
    template = (
        f"_product(({{1}}, {{2}}, {{3}}), ({{0}}, {{3}}), ({left}, {{6}}, {{7}}), ({right}, {{10}}, {{11}}))"
    )
    cx.add(Call(template, (result, *extents, *factors), (result,)))
    return Array.of(result)


@lowers(products.MATMUL)
def _matmul(cx: Context, op: Op) -> Lowered:
    a, b = (cx.array(value).converted(dtype_of(op.result)) for value in op.operands)
    return multiply(cx, a, b, suggest(op.result))


@lowers(products.GENERAL)
def _stacked_product(cx: Context, op: Op) -> Lowered:
    """One of the three sums over the box (*stack, m, k, n) that belong to c = a @ b."""
    gives = op.attrs["gives"]
    taken = {"c": "ab", "a": "cb", "b": "ca"}[gives]
    arrays = {
        role: cx.array(v).converted(dtype_of(op.result)) for role, v in zip(taken, op.operands, strict=False)
    }
    shapes = {role: array.shape for role, array in arrays.items()}
    shapes |= {} if gives == "c" else {gives: cx.sizes(op.operands[2])}
    a, b = shapes["a"], shapes["b"]
    if len(a) < 2 or (op.attrs["family"] == "dot" and len(b) > 2):
        raise Unsupported("this product of stacks has no compiled form")
    stack = cx.broadcast(a[:-2], b[:-2])
    extents = (*stack, a[-2], cx.same(a[-1], b[-2:][0]), *b[1:][-1:])
    m = len(stack)
    axes = {
        "a": [*range(m + 2 - len(a), m + 2)],
        "b": [*range(m - len(b[:-2]), m), *range(m + 1, len(extents))],
        "c": [*range(m + 1), *range(m + 2, len(extents))],
    }
    index = counters(extents)
    x, y = (
        cx.stretch(arrays[role], [extents[k] for k in axes[role]]).at(*(index[k] for k in axes[role]))
        for role in taken
    )
    shape = shapes.get(gives) or tuple(extents[k] for k in axes["c"])
    kept = [axis for axis, size in zip(axes[gives], shape, strict=True) if size != 1]
    summed = _contract(
        cx, extents, x, y, [k for k in range(len(extents)) if k not in kept], suggest(op.result)
    )
    return Array(shape, summed.at(*(at for at in counters(shape) if at != 0)))


@lowers(linalg.NORM)
def _norm(cx: Context, op: Op) -> Lowered:
    array = cx.array(op.operands[0])
    if array.dtype.kind == "c":
        raise Unsupported("the norm of complex numbers has no compiled form")
    squares = cx.reduce(mapped("{0} * {0}", array.converted(F64)), range(len(array.shape)), "squares")
    return cx.compute(mapped("math.sqrt({0})", squares).converted(dtype_of(op.result)), suggest(op.result))
