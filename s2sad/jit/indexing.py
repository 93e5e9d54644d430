"""Lowers reads and writes of parts of arrays. Each index is checked before it reaches memory."""

from __future__ import annotations

from typing import Any

from s2sad.ir.graph import Op, Value, is_const
from s2sad.ir.names import suggest
from s2sad.jit.context import Context, Lowered, dtype_of, lowers
from s2sad.jit.emitter import LONGEST_AXIS, adding
from s2sad.jit.statements import Store
from s2sad.jit.terms import (
    F64,
    I64,
    ONE,
    ZERO,
    Apply,
    Array,
    Counter,
    Load,
    Size,
    Unsupported,
    convert,
    counters,
    literal,
    position,
    product,
)
from s2sad.rules.indexing import (
    ACCUMULATE,
    GATHER,
    LAST_WRITES,
    READ,
    WRITE,
    Index,
    Item,
    kind_of,
    path_of,
)


def _inside(cx: Context, index: Size, length: Size) -> Size:
    if index.constant is not None:
        cx.require_order(Size.of(index.constant + 1 if index.constant >= 0 else -index.constant), length)
        return index if index.constant >= 0 else length + index
    if cx.is_nonnegative(index) and cx.is_nonnegative(length - 1 - index):
        return index
    return cx.integer(Apply("_index({0}, {1})", (index, length), I64, checked=True), "index")


def _bound(cx: Context, value: Value, length: Size, lowest: int, absent: Size) -> Size:
    """Where a slice starts or stops, between `lowest` and `length + lowest`."""
    if is_const(value, None):
        return absent
    bound = cx.size(value)
    if bound.constant is not None:
        place = length + bound if bound.constant < 0 else bound
        if (fixed := length.constant) is not None:
            return Size.of(min(max(place.constant or 0, lowest), fixed + lowest))
        if abs(bound.constant) <= 8:  # likely to lie inside, and sizes stay polynomials if it does
            cx.require_order(Size.of(lowest), place)
            cx.require_order(place, length + lowest)
            return place
    if cx.is_nonnegative(bound) and cx.is_nonnegative(length + lowest - bound):
        return bound
    formula = "_slice_bound({0}, {1}, {2})"
    clipped = cx.integer(Apply(formula, (bound, length, Size.of(lowest)), I64), "bound", lowest)
    cx.magnitudes[clipped.atoms[0]] = LONGEST_AXIS
    return clipped


def _slice(cx: Context, part: slice, length: Size) -> tuple[Size, Size, Size]:
    """The start, the step and the number of entries."""
    step = ONE if is_const(part.step, None) else cx.size(part.step)
    if step.constant is None or step.constant == 0:
        cx.require_order(ONE, step)
        cx.require_order(step, Size.of(LONGEST_AXIS))
    sign = -1 if (step.constant or 0) < 0 else 1
    first, last = (ZERO, length) if sign > 0 else (length - 1, Size.of(-1))
    start = _bound(cx, part.start, length, min(sign, 0), first)
    span = (_bound(cx, part.stop, length, min(sign, 0), last) - start) * sign
    if step == sign and span.constant is None and cx.lengths.issuperset(span.atoms):
        cx.require_order(ZERO, span)
        return start, step, span
    return start, step, count_steps(cx, span, step * sign)


def count_steps(cx: Context, span: Size, step: Size) -> Size:
    """The length of `range(0, span, step)` for a positive step."""
    if span.constant is not None and step.constant:
        return Size.of(len(range(0, span.constant, step.constant)))
    if step == 1 and cx.is_nonnegative(span):
        return span
    formula = "max({0}, 0)" if step == 1 else "max(({0} + {1} - 1) // {1}, 0)"
    count = cx.integer(Apply(formula, (span, step), I64), "size", least=0)
    cx.magnitudes[count.atoms[0]] = cx.magnitude(span)
    return count


def where_true(cx: Context, mask: Array) -> list[Array]:
    """The indices of the true entries, along each axis."""
    count = cx.compute(Array((), ZERO), "count").entry
    assert isinstance(count, Load)
    lists = [cx.allocate("places", I64, [product(mask.shape) + 1]) for _ in mask.shape]
    stores = [
        Store(Load(places, (Size.of(count),)), at)
        for places, at in zip(lists, counters(mask.shape), strict=True)
    ]
    counted = Store(count, Apply("{0} + {1}", (count, convert(mask.entry, I64)), I64))
    cx.nest(mask.shape, *stores, counted, ordered=True)
    cx.ranges[count] = ZERO, None
    return [Array((Size.of(count),), Load(places, (Size.of(Counter(0)),))) for places in lists]


def _checked(cx: Context, indices: Array, length: Size) -> Array:
    if indices.dtype.kind not in "iu":
        raise Unsupported("an array of indices does not hold integers")
    if isinstance(indices.entry, Size) and len(indices.shape) == 1 and indices.entry.slope(Counter(0)) == 1:
        first = indices.entry - Size.of(Counter(0))
        if cx.is_nonnegative(first):
            cx.require_order(first + indices.shape[0], length)
            return indices
    entry = Apply("_index({0}, {1})", (convert(indices.entry, I64), length), I64, checked=True)
    return cx.compute(Array(indices.shape, entry), "indices")


def _expanded(index: Index, rank: int) -> list[tuple[Item, Any]]:
    """The items with their kinds. The axes that the index leaves out stand in a last `...`."""
    items = [(kind_of(item), item) for item in index]
    items += [] if any(kind is Item.REST for kind, _ in items) else [(Item.REST, None)]
    widths = {Item.NEW: 0, Item.REST: 0}
    named = sum(item.rank if kind is Item.MASK else widths.get(kind, 1) for kind, item in items)
    return [(kind, rank - named if kind is Item.REST else item) for kind, item in items]


def select(cx: Context, array: Array, index: Index) -> Array:
    """`array[index]`, without moving an entry."""
    picks: list[Size | Array | tuple[Size, Size, int]] = []  # for each axis of `array`
    kept: list[Size] = []
    fancy: list[tuple[int, int]] = []  # where each stands in the index, and among the kept axes
    for place, (kind, item) in enumerate(_expanded(index, len(array.shape))):
        lengths = array.shape[len(picks) :]
        if kind is Item.NEW:
            kept.append(ONE)
        elif kind in (Item.REST, Item.SLICE):
            whole = [(ZERO, ONE, length) for length in lengths[:item]] if kind is Item.REST else None
            for start, step, count in [_slice(cx, item, lengths[0])] if whole is None else whole:
                picks.append((start, step, len(kept)))
                kept.append(count)
        else:
            fancy.append((place, len(kept)))
            if kind is Item.MASK:
                mask = cx.array(item)
                for a, b in zip(mask.shape, lengths, strict=False):
                    cx.same(a, b)
                picks += where_true(cx, mask)
            elif item.rank:
                picks.append(_checked(cx, cx.array(item), lengths[0]))
            else:
                picks.append(_inside(cx, cx.size(item), lengths[0]))
    shapes = [pick.shape for pick in picks if isinstance(pick, Array)]
    picked = cx.broadcast(*shapes) if shapes else ()
    first = fancy[0][1] if picked and fancy[-1][0] - fancy[0][0] == len(fancy) - 1 else 0
    shape = (*kept[:first], *picked, *kept[first:])
    at = counters(shape)
    inner, outer = at[first : first + len(picked)], at[:first] + at[first + len(picked) :]

    def coordinate(pick: Size | Array | tuple[Size, Size, int]) -> Size:
        if isinstance(pick, Array):
            return Size.of(cx.stretch(pick, picked).at(*inner))
        return pick if isinstance(pick, Size) else pick[0] + pick[1] * outer[pick[2]]

    return Array(shape, array.at(*map(coordinate, picks)))


def _part(cx: Context, array: Array, op: Op) -> Array:
    for index in path_of(op):
        array = select(cx, array, index)
    return array


@lowers(READ, GATHER)
def _read(cx: Context, op: Op) -> Lowered:
    part = _part(cx, cx.array(op.operands[0]), op)
    if not part.shape:
        return part
    return (cx.compute if op.primitive is GATHER else cx.snapshot)(part, suggest(op.result))


def _into_zeros(cx: Context, op: Op, array: Array, value: Array) -> Array | None:
    """The first slice that is added to a vector of zeros is stored, and only the rest is cleared."""
    zero = literal(0, F64)
    if array.entry != zero or len(array.shape) != 1 or op.attrs["path"] != ((Item.SLICE,),):
        return None
    start, step, count = _slice(cx, path_of(op)[0][0], array.shape[0])
    if step != 1 or not cx.is_nonnegative(array.shape[0] - start - count):
        return None
    whole = Array.of(cx.allocate(suggest(op.result), F64, array.shape))
    value = value.converted(F64)
    value = Array(value.shape, Apply("0.0 - {0}", (value.entry,), F64)) if op.attrs.get("subtract") else value
    blank, stop = Array((), zero), start + count
    for first, length, source in (
        (ZERO, start, blank),
        (stop, array.shape[0] - stop, blank),
        (start, count, value),
    ):
        cx.assign(Array((length,), whole.at(first + counters([length])[0])), source)
    return whole


@lowers(WRITE, ACCUMULATE)
def _update(cx: Context, op: Op) -> Lowered:
    array, value = (cx.array(operand) for operand in op.operands[:2])
    dtype = dtype_of(op.result)
    value = cx.snapshot(value)
    if (written := _into_zeros(cx, op, array, value)) is not None:
        return written
    if cx.spare(array) is None:
        array = cx.compute(array, suggest(op.result))
    combine = "{0} - {1}" if op.attrs.get("subtract") else adding(dtype)
    cx.assign(_part(cx, array, op), value, combine if op.primitive is ACCUMULATE else "")
    return array


@lowers(LAST_WRITES)
def _last_writes(cx: Context, op: Op) -> Lowered:
    writers = _part(cx, cx.compute(Array(cx.sizes(op.operands[0]), literal(0, I64)), "writers"), op)
    shape = writers.shape
    order = position(shape, counters(shape))
    cx.assign(writers, Array(shape, order))
    return cx.compute(Array(shape, Apply("{0} == {1}", (writers.entry, order), dtype_of(op.result))), "last")
