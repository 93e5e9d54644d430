"""Lowers blocks, with their branches and loops.

An array that a loop carries, or that a branch yields, has one buffer. Each trip or side copies its value
there, unless it wrote to that buffer in place.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from s2sad.ir import control, types
from s2sad.ir.graph import Block, Op, Value, is_const
from s2sad.ir.names import suggest
from s2sad.jit.arrays import elementwise
from s2sad.jit.context import RULES, Context, Lowered, check_type, dtype_of, lowers
from s2sad.jit.indexing import count_steps
from s2sad.jit.statements import Allocate, Branch, Call, Loop
from s2sad.jit.terms import (
    FLAG,
    I64,
    ONE,
    ZERO,
    Apply,
    Array,
    Buffer,
    Load,
    Size,
    Term,
    Unsupported,
    convert,
)

_FOREVER = 2**62
_DEEPEST = 12
"""Python compiles 20 loops inside each other, and arrays need some of them."""


class Refused(Exception):
    """An operation without a compiled form, and the operations around it from the outside in."""

    def __init__(self, ops: list[Op], cause: str) -> None:
        super().__init__(cause)
        self.ops, self.cause = ops, cause


class Restart(Exception):
    """An assumption about shapes has been withdrawn, so lowering has to start again."""


def lower_block(cx: Context, block: Block) -> None:
    point = cx.point
    for position, op in enumerate(block.ops):
        cx.point = block, position
        try:
            for value in op.results:
                check_type(value)
            rule = elementwise if op.primitive.elementwise else RULES.get(op.primitive)
            if rule is None:
                raise Unsupported(f"{op.primitive.name} has no compiled form")
            if (lowered := rule(cx, op)) is not None:
                cx.bind(op.result, lowered)
        except Unsupported as error:
            raise Refused([op], str(error)) from None
        except Refused as error:
            error.ops.insert(0, op)
            raise
    cx.point = point


def _condition(cx: Context, value: Value) -> Term:
    array = cx.array(value)
    if array.shape:
        raise Unsupported("a condition is an array")
    return convert(array.entry, FLAG)


def _pieces(cx: Context, value: Value) -> list[Array]:
    """What has to be moved for a value: an array, or the entries of a shape."""
    if isinstance(value.type, types.Shape):
        return [Array((), size) for size in cx.sizes(value)]
    return [cx.array(value)]


def _dtypes(value: Value) -> list[types.DType]:
    return [I64] * len(value.sizes) if isinstance(value.type, types.Shape) else [dtype_of(value)]


def _joined(value: Value, pieces: Sequence[Array]) -> Lowered:
    return tuple(Size.of(p.entry) for p in pieces) if isinstance(value.type, types.Shape) else pieces[0]


class _Place(NamedTuple):
    """Where the sides of a branch, or the trips of a loop, leave a value."""

    array: Array
    resized: tuple[int, ...] = ()
    """The axes whose lengths are variables that change with it."""


def _resizable(cx: Context, base: Buffer, shape: Sequence[Size], axes: tuple[int, ...], depth: int) -> _Place:
    sizes = list(shape)
    for axis in axes:
        variable = Load(cx.declare(f"{base.name or 'size'}_n{axis}", I64))
        variable.buffer.depth = depth
        sizes[axis] = cx.as_length(variable)
    return _Place(Array.of(cx.alias(base, sizes) if axes else base), axes)


def _move(cx: Context, places: Sequence[_Place], sources: Sequence[Array]) -> None:
    """Assign all at once."""
    arrays: list[tuple[_Place, Array]] = []
    scalars: list[tuple[Array, Array]] = []
    for place, source in zip(places, sources, strict=True):
        target, there = place.array, source.whole
        if not target.shape:
            scalars += [(target, source)] * (target != source)
        elif target != source:
            scalars += [
                (Array((), target.shape[k].atoms[0]), Array((), source.shape[k])) for k in place.resized
            ]
            if there is None or target.whole is None or there.storage is not target.whole.storage:
                arrays.append((place, cx.compute(source)))
    scalars = [(target, cx.compute(source)) for target, source in scalars]
    for (target, resized), copy in arrays:
        if resized and target.whole is not None:
            cx.add(Allocate(room := cx.alias(target.whole, copy.shape)))
            target = Array.of(room)
        cx.assign(target, copy)
    for target, copy in scalars:
        cx.assign(target, copy)


@lowers(control.IF)
def _branch(cx: Context, op: Op) -> None:
    statement = Branch(_condition(cx, op.operands[0]), [], [])
    sides = statement.then, statement.otherwise
    yielded: list[list[Array]] = []
    for side, region in zip(sides, op.regions, strict=True):
        with cx.inside(side, branch=True):
            lower_block(cx, region)
            yielded.append([piece for value in region.results for piece in _pieces(cx, value)])
    models = [(value, dtype) for value in op.results for dtype in _dtypes(value)]
    taken = {a.whole.storage for a, b in zip(*yielded, strict=True) if a == b and a.whole}
    places = [
        _meeting_place(cx, suggest(value), dtype, a, b, taken)
        for (value, dtype), a, b in zip(models, *yielded, strict=True)
    ]
    for side, sources in zip(sides, yielded, strict=True):
        with cx.inside(side, branch=True):
            _move(cx, places, sources)
    cx.add(statement)
    for value in op.results:
        cx.bind(value, _joined(value, [places.pop(0).array for _ in _dtypes(value)]))


def _meeting_place(
    cx: Context, name: str, dtype: types.DType, a: Array, b: Array, taken: set[Buffer]
) -> _Place:
    if a == b and a.dtype == dtype and (a.whole or not a.shape):
        return _Place(a)
    axes = tuple(k for k, (m, n) in enumerate(zip(a.shape, b.shape, strict=True)) if m != n)
    for buffer in filter(None, map(cx.spare, (a, b))):
        if buffer.dtype == dtype and buffer.storage.depth <= cx.depth and buffer.storage not in taken:
            taken.add(buffer.storage)
            return _resizable(cx, buffer, a.shape, axes, cx.depth)
    buffer = cx.declare(name, dtype, [ZERO] * len(a.shape)) if axes else cx.allocate(name, dtype, a.shape)
    return _resizable(cx, buffer, a.shape, axes, cx.depth)


def _bounds(cx: Context, op: Op) -> tuple[Size, Size, Size]:
    start, step = cx.size(op.operands[0]), cx.size(op.operands[2])
    stop = Size.of(_FOREVER) if is_const(op.operands[1], None) else cx.size(op.operands[1])
    if not op.attrs.get("reverse"):
        return start, stop, step
    if step.constant in (1, -1):
        return stop - step, start - step, step * -1
    if step.constant is None:
        count = cx.integer(Apply("len(range({0}, {1}, {2}))", (start, stop, step), I64, 4, True), "trips")
    else:
        sign = 1 if step.constant > 0 else -1
        count = count_steps(cx, (stop - start) * sign, step * sign)
    return start + (count - 1) * step, start - step, step * -1


def _count(cx: Context, op: Op) -> Load:
    """The variable that counts, with what is known of its range."""
    counter = Load(cx.declare(op.regions[0].params[0].name or "trip", I64))
    counter.buffer.depth += 1
    start, step = cx.size(op.operands[0]), cx.size(op.operands[2]).constant
    if control.is_counted(op):
        stop = cx.size(op.operands[1])
        cx.magnitudes[counter] = max(cx.magnitude(start), cx.magnitude(stop))
        if step:
            cx.ranges[counter] = (start, stop - 1) if step > 0 else (stop + 1, start)
    return counter


def _states(cx: Context, op: Op) -> list[list[_Place]]:
    """For each value that a loop carries, the buffers that hold it, filled for the first trip."""
    states: list[list[_Place]] = []
    taken: set[Buffer] = set()
    for first, param, _, _ in control.carried(op):
        check_type(param)
        states.append([])
        for piece, dtype in zip(_pieces(cx, first), _dtypes(param), strict=True):
            buffer = cx.spare(piece, within=op)
            if buffer is None or buffer.dtype != dtype or buffer.storage in taken:
                buffer = cx.compute(piece.converted(dtype), suggest(param)).buffer
            buffer.depth += not buffer.shape
            taken.add(buffer.storage)
            axes = tuple(k for k, size in enumerate(piece.shape) if size == 0 or (param, k) in cx.resized)
            place = _resizable(cx, buffer, piece.shape, axes, cx.depth + 1)
            for axis in axes:
                cx.assign(Array((), place.array.shape[axis].atoms[0]), Array((), piece.shape[axis]))
            states[-1].append(place)
    return states


def _keep_shape(cx: Context, param: Value, place: _Place, following: Array) -> None:
    """A carried array is assumed to keep its shape, unless there is a sign that it does not."""
    for axis, (a, b) in enumerate(zip(place.array.shape, following.shape, strict=True)):
        change = cx.resolve(b - a)
        if axis not in place.resized and change != 0:
            signed = cx.is_nonnegative(change) or cx.is_nonnegative(change * -1)
            if signed or ONE in (a, b) or not cx.lengths.issuperset(change.atoms):
                cx.resized.add((param, axis))
                raise Restart
            cx.same(a, b)


@lowers(control.LOOP)
def _loop(cx: Context, op: Op) -> None:
    if cx.depth > _DEEPEST:
        raise Unsupported("loops are nested too deeply")
    bounds, counter, states = _bounds(cx, op), _count(cx, op), _states(cx, op)
    statement, body = Loop(counter.buffer, bounds, [], None, []), op.regions[0]
    places = [place for state in states for place in state]

    def bind(values: Sequence[Value]) -> None:
        for value, state in zip(values, states, strict=True):
            cx.bind(value, _joined(value, [place.array for place in state]))

    def enter(region: Block) -> None:
        cx.bind(region.params[0], Array((), Size.of(counter)))
        bind(region.params[1:])
        lower_block(cx, region)

    with cx.inside(statement.body):
        enter(body)
        following = [_pieces(cx, value) for value in body.results]
        for param, state, pieces in zip(body.params[1:], states, following, strict=True):
            if state:
                _keep_shape(cx, param, state[0], pieces[0])
        _move(cx, places, [piece for pieces in following for piece in pieces])
    for test in op.regions[1:]:
        pinned = cx.pinned
        cx.pinned = pinned | {place.array.whole.storage for place in places if place.array.whole}
        with cx.inside(statement.test):
            enter(test)
            statement.condition = _condition(cx, test.results[0])
        cx.pinned = pinned
    cx.add(statement)
    bind(op.results)


@lowers(control.STATEMENT)
def _statement(cx: Context, op: Op) -> None:
    if not op.attrs["raises"]:
        raise Unsupported("compiled code does not print")
    cx.add(Call("_require(False)", (), guards=True))
