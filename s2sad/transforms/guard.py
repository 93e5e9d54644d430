"""Keeps NaN out of derivatives: a zero that a selection made, times an infinite partial, is zero.

Guards cost time, so they stand only downstream of a selection. After `np.where` and its kin, which people
use to mask NaN, every factor is suspect. After indexing, overwriting and branching only singular ones are.
"""

from __future__ import annotations

from collections import defaultdict

from s2sad import runtime
from s2sad.ir.control import IF, flows
from s2sad.ir.graph import Block, Const, Memory, Op, Origin, Value, is_const
from s2sad.rules.elementwise import DIVIDE, MULTIPLY, OVER, TIMES, WHERE
from s2sad.rules.indexing import WRITE, Item, has
from s2sad.rules.shapes import FILLED
from s2sad.transforms.activity import edges, reachable, varied

_SINGULAR = ("sqrt", "cbrt", "power", "hypot", "norm")
"""Finite where their slope is not."""
_UNBOUNDED = (*_SINGULAR, "log", "divide", "exp")


def is_selection(op: Op) -> bool:
    return op.primitive is TIMES or op.primitive is WHERE and any(is_const(v, 0) for v in op.operands[1:])


def _is_mask(op: Op) -> bool:
    return (
        is_selection(op)
        if op.primitive is WHERE
        else op.primitive.memory is Memory.UPDATE and has(op, Item.MASK)
    )


def guard(graph: Block, seeds: list[Value], masked: bool = False) -> None:
    """Guard the products and quotients of what is linear in `seeds`, which may be `masked` by a selection."""
    derivatives = varied(graph, seeds)
    after = defaultdict(list)
    for source, target in edges(graph):
        after[source].append(target)
    ops = [op for op in graph.walk() if not derivatives.isdisjoint(op.results)]
    selected = seeds * masked + [op.result for op in ops if _is_mask(op)]
    sparse = [seed for seed in seeds if seed.mutable] + [value for op in ops for value in _zeroed(op)]
    strong, weak = (reachable(sources, after, derivatives.__contains__) for sources in (selected, sparse))
    # Data often holds NaN where a slice or a write leaves it out. Sums and products fill the zeros in.
    parts = [
        op.result for op in graph.ops if op.primitive.memory is Memory.UPDATE and _leaves_out(op, derivatives)
    ]
    dense = {op.result for op in ops if op.primitive.name in ("sum", "product")}
    strong |= reachable(parts, after, (derivatives.intersection(graph.defined()) - dense).__contains__)
    for op in ops:
        if op.origin is Origin.USER or op.primitive not in (MULTIPLY, DIVIDE):
            continue
        first, second = op.operands
        linear, factor = (first, second) if first in derivatives else (second, first)
        if isinstance(factor, Const) or (op.primitive is DIVIDE and linear is second):
            continue
        if linear in strong or (linear in weak and _is_risky(op, factor)):
            made, via = (TIMES, runtime.times) if op.primitive is MULTIPLY else (OVER, runtime.over)
            op.primitive, op.attrs = made, {"via": via}


def _leaves_out(update: Op, derivatives: set[Value]) -> bool:
    array, part = update.operands[:2]
    zeros = update.primitive is WRITE or (array.made_by(FILLED) is not None and part.mutable)
    return zeros and update.result in derivatives


def _zeroed(op: Op) -> list[Value]:
    """The results of `op` that hold zeros for what was not read, was overwritten or was not chosen."""
    if op.primitive in (WRITE, TIMES) or any(operand.made_by(FILLED) for operand in op.operands):
        return op.results
    if op.primitive is IF:
        return [target for source, target in flows(op) if is_const(source, 0) or source.made_by(FILLED)]
    return []


def _is_risky(op: Op, factor: Value) -> bool:
    if not op.result.mutable:
        return _involves(factor, _SINGULAR, 2)
    return (op.primitive is DIVIDE and factor.mutable) or _involves(factor, _UNBOUNDED, 2)


def _involves(value: Value, names: tuple[str, ...], depth: int) -> bool:
    op = value.op
    if op is None or op.regions:
        return False
    if op.primitive.name in names:
        exponent = op.operands[-1]
        return not (op.primitive.name == "power" and isinstance(exponent, Const) and exponent.value >= 1)
    return depth > 0 and any(_involves(operand, names, depth - 1) for operand in op.operands)
