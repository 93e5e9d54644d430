"""Last changes to a graph, which only make its Python read better or run faster."""

from __future__ import annotations

from s2sad.ir.builder import append, building
from s2sad.ir.graph import Block, Memory, Op, Origin, Value, use_counts
from s2sad.rules.elementwise import MULTIPLY
from s2sad.rules.products import MATMUL
from s2sad.rules.reductions import SUM
from s2sad.rules.shapes import SHAPE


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
