"""Last changes to a graph, which only make its Python read better or run faster."""

from __future__ import annotations

import ast
from collections import Counter
from typing import Any

from s2sad.backend.expressions import fill, literal, to_text
from s2sad.backend.inlining import template
from s2sad.ir.builder import append, building
from s2sad.ir.control import IF
from s2sad.ir.graph import Block, Const, Memory, Op, Origin, Primitive, Value, use_counts
from s2sad.ir.types import BOOL
from s2sad.rules.elementwise import MULTIPLY
from s2sad.rules.products import MATMUL
from s2sad.rules.reductions import SUM
from s2sad.rules.shapes import SHAPE

_CHOICE = Primitive("result", lambda op: op.attrs["source"])


def polish(graph: Block) -> None:
    uses = use_counts(graph)
    for block in graph.blocks():
        for op in reversed(list(block.ops)):
            if op.primitive.memory is Memory.UPDATE and op.operands[0].op is not None and op.result.name:
                op.operands[0].named(op.result.name, op.result.pinned)
            product = op.operands[0].made_by(MULTIPLY) if op.primitive is SUM else None
            if product and uses[product.result] == 1 and _is_inner_product(op, product):
                op.primitive, op.operands, op.attrs = MATMUL, product.operands, {}
    _repeat_shapes(graph)
    for op in reversed(list(graph.walk())):
        if op.primitive is IF and len(op.results) == 1 and not op.result.mutable:
            _as_expression(op, uses)


def _as_expression(branch: Op, uses: Counter[Value]) -> None:
    """A small branch with one scalar result becomes `a if c else b`, `c and a` or `c or b`."""
    ops = [op for region in branch.regions for op in region.ops]
    plain = (not op.regions and not op.primitive.effect and len(op.results) == 1 for op in ops)
    if len(ops) > 5 or not all(plain) or any(op.result.pinned or uses[op.result] != 1 for op in ops):
        return
    if any(op.primitive.memory is Memory.UPDATE for op in ops):
        return
    operands: list[Value] = []

    def tree(value: Value) -> Any:
        if value.op in ops:
            assert value.op is not None
            return fill(template(value.op), [tree(operand) for operand in value.op.operands])
        operands.append(value)
        return (
            fill(literal(value.value), []) if isinstance(value, Const) else ast.Name(f"_{len(operands) - 1}")
        )

    test, then, otherwise = branch.operands[0], *(region.results[0] for region in branch.regions)
    flags = test.type == BOOL
    if otherwise is test or (flags and isinstance(otherwise, Const) and otherwise.value is False):
        form, parts = "_0 and _1", [test, then]
    elif then is test or (flags and isinstance(then, Const) and then.value is True):
        form, parts = "_0 or _1", [test, otherwise]
    else:
        form, parts = "_1 if _0 else _2", [test, then, otherwise]
    source = to_text(fill(form, [tree(part) for part in parts]))
    branch.primitive, branch.operands, branch.attrs, branch.regions = (
        _CHOICE,
        operands,
        {"source": source},
        (),
    )


def _is_inner_product(total: Op, product: Op) -> bool:
    a, b = product.operands
    derived = total.origin is not Origin.USER and product.origin is not Origin.USER
    return derived and total.result.rank == 0 and a.rank == 1 and a.type == b.type and a.number.kind == "f"


def _repeat_shapes(graph: Block) -> None:
    """Outside loops, `x.shape` of a parameter is written out wherever it is used."""
    written = {op.operands[0] for op in graph.walk() if op.primitive.memory is Memory.UPDATE}
    params = set(graph.params) - written
    ops, graph.ops = graph.ops, []
    with building(graph):
        for op in ops:
            for k, operand in enumerate(op.operands):
                read = operand.made_by(SHAPE)
                if read and read.operands[0] in params and not op.regions:
                    copy = Op(SHAPE, read.operands[:], {}, [Value(operand.type)], (), op.place, op.origin)
                    op.operands[k] = append(copy).result
            append(op)
