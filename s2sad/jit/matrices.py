"""Lowers products and dense linear algebra."""

from __future__ import annotations

from s2sad.ir.graph import Op, Value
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


def _map(formula: str, first: Array, *others: Array) -> Array:
    """A formula of arrays that have the shape of the first, or are scalars."""
    return Array(first.shape, Apply(formula, tuple(array.entry for array in (first, *others)), first.dtype))


def _contract(cx: Context, extents: tuple[Size, ...], a: Term, b: Term, axes: list[int], name: str) -> Array:
    formula = "{0} & {1}" if a.dtype == FLAG else "{0} * {1}"
    return cx.reduce(Array(extents, Apply(formula, (a, b), a.dtype)), axes, name)


def _strided(cx: Context, matrix: Array) -> tuple[Buffer, Size, Size, Size]:
    """The buffer of a matrix, where it starts, and its strides."""
    if not isinstance(matrix.entry, Load) or not matrix.entry.at:
        return _strided(cx, cx.compute(matrix))
    offset = matrix.entry.offset
    if any(axes_in(atom) and not isinstance(atom, Counter) for atom in offset.atoms):
        return _strided(cx, cx.compute(matrix))
    start = Size.of(evaluate(offset, (ZERO, ZERO)))
    return matrix.entry.buffer, start, offset.slope(Counter(0)), offset.slope(Counter(1))


def _by_rows(cx: Context, matrix: Array) -> Array:
    """A transposed input is laid out in rows once, before all the loops that use it."""
    entry = matrix.entry
    if not isinstance(entry, Load) or entry.buffer.role is not Role.INPUT or not cx.depth:
        return matrix
    if entry.offset.slope(Counter(1)) == 1 or cx.depth_of(entry, *matrix.shape) or cx.floor:
        return matrix
    if entry not in cx.known[0] or Array(matrix.shape, cx.known[0][entry]).whole is None:
        with cx.inside(cx.blocks[0]):
            copy = cx.declare(f"{entry.buffer.name}_T", matrix.dtype, matrix.shape)
            cx.add(Allocate(copy))
            cx.assign(Array.of(copy), matrix)
        cx.known[0][entry] = Array.of(copy).entry
    return Array(matrix.shape, cx.known[0][entry])


def multiply(cx: Context, a: Array, b: Array, name: str = "product") -> Array:
    k = cx.same(a.shape[-1], b.shape[0])
    extents = (*a.shape[:-1], k, *b.shape[1:])
    index, axis = counters(extents), len(a.shape) - 1
    if a.dtype != F64 or len(extents) < 3 or ONE in extents:
        return _contract(cx, extents, a.at(*index), b.at(*index[axis:]), [axis], name)
    factors = (*_strided(cx, a), *_strided(cx, _by_rows(cx, b)))
    result = cx.allocate(name, F64, extents[::2])
    left, right = (f"{{{k}}}" if factors[k - 3] == 0 else f"_at({{{k}}}, {{{k + 1}}})" for k in (4, 8))
    template = f"_product({{0}}, {{1}}, {{2}}, {{3}}, {left}, {{6}}, {{7}}, {right}, {{10}}, {{11}})"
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
    squares = cx.reduce(_map("{0} * {0}", array.converted(F64)), range(len(array.shape)), "squares")
    return _result(cx, op, _map("math.sqrt({0})", squares))


def _result(cx: Context, op: Op, array: Array) -> Array:
    array = array.converted(dtype_of(op.result))
    return array if array.whole else cx.compute(array, suggest(op.result))


def _real(cx: Context, value: Value) -> Array:
    array = cx.array(value)
    if len(array.shape) > 2 or array.dtype.kind == "c":
        raise Unsupported("linear algebra is compiled for single real matrices only")
    return array.converted(F64)


def _square(cx: Context, value: Value) -> Array:
    matrix = _real(cx, value)
    return Array((cx.same(*matrix.shape),) * 2, matrix.entry)


def _eliminate(cx: Context, matrix: Array, right: Array | None, name: str) -> tuple[Array, Array, Array]:
    """The solutions for `right`, the diagonal of the upper factor, and the pivoting's sign."""
    n = matrix.shape[0]
    factor = cx.compute(matrix, "factor")
    solution = factor if right is None else cx.compute(right, name)
    columns = ZERO if right is None else (*right.shape, ONE)[1]
    sign = cx.declare("sign", F64)
    assert factor.whole is not None and solution.whole is not None
    written = sign, factor.whole, solution.whole
    cx.add(Call("{0} = _eliminate({1}, {2}, np.int64({3}), np.int64({4}))", (*written, n, columns), written))
    return solution, Array((n,), factor.at(*counters([n]) * 2)), Array.of(sign)


def _determinant(cx: Context, diagonal: Array, sign: Array) -> Array:
    return cx.compute(
        _map("{0} * {1}", cx.reduce(diagonal, [0], "pivots", "{0} * {1}", 1), sign), "determinant"
    )


def _invert(cx: Context, matrix: Array, name: str = "inverse") -> tuple[Array, Array, Array]:
    identity = Array(matrix.shape, Apply("{0} == {1}", counters(matrix.shape), FLAG)).converted(F64)
    return _eliminate(cx, matrix, identity, name)


@lowers(linalg.INV)
def _inverse(cx: Context, op: Op) -> Lowered:
    return _result(cx, op, _invert(cx, _square(cx, op.operands[0]), suggest(op.result))[0])


@lowers(linalg.SOLVE)
def _solve(cx: Context, op: Op) -> Lowered:
    matrix, right = _square(cx, op.operands[0]), _real(cx, op.operands[1])
    cx.same(matrix.shape[0], right.shape[0])
    return _result(cx, op, _eliminate(cx, matrix, right, suggest(op.result))[0])


@lowers(linalg.DET, linalg.LOG_DET, linalg.DET_SIGN)
def _det(cx: Context, op: Op) -> Lowered:
    _, diagonal, sign = _eliminate(cx, _square(cx, op.operands[0]), None, "")
    if op.primitive is linalg.LOG_DET:
        return _result(cx, op, cx.reduce(_map("math.log(abs({0}))", diagonal), [0], suggest(op.result)))
    signs = _map("math.copysign(1.0, {0})", diagonal)
    return _result(cx, op, _determinant(cx, diagonal if op.primitive is linalg.DET else signs, sign))


@lowers(linalg.COFACTORS, linalg.CURVATURE)
def _cofactors(cx: Context, op: Op) -> Lowered:
    """With B the inverse, these are det B.T, and along V det (trace(B V) B - B V B).T."""
    inverse, diagonal, sign = _invert(cx, _square(cx, op.operands[0]))
    matrix = inverse
    if op.primitive is linalg.CURVATURE:
        turned = multiply(cx, inverse, _square(cx, op.operands[1]))
        trace = cx.reduce(Array(diagonal.shape, turned.at(*counters(diagonal.shape) * 2)), [0], "trace")
        matrix = _map("{0} * {1} - {2}", inverse, trace, multiply(cx, turned, inverse))
    return _result(cx, op, _map("{0} * {1}", matrix.transposed(), _determinant(cx, diagonal, sign)))


@lowers(linalg.CHOLESKY)
def _cholesky(cx: Context, op: Op) -> Lowered:
    factor = cx.compute(_square(cx, op.operands[0]), suggest(op.result))
    assert factor.whole is not None
    cx.add(Call("_cholesky({0}, np.int64({1}))", (factor.whole, factor.shape[0]), (factor.whole,)))
    return _result(cx, op, factor)
