"""Parts a graph at its `TURN`, into a forward sweep and a pullback that can be called later."""

from __future__ import annotations

from s2sad.ir.builder import Copier
from s2sad.ir.control import TURN
from s2sad.ir.graph import Block, Value


def split(graph: Block, params: int, results: int) -> tuple[Block, Block]:
    """The forward graph, with the first `params` and `results`, and the pullback with the others.

    The forward graph also gives the saved values, which the pullback takes before its cotangents.
    """
    turn = next(k for k, op in enumerate(graph.ops) if op.primitive is TURN)
    second = Block(graph.params[params:], graph.ops[turn + 1 :], graph.results[results:])
    saved: list[Value] = second.free()
    second.params[:0] = saved
    first = Block(graph.params[:params], graph.ops[:turn], graph.results[:results] + saved)
    return Copier().region(first), Copier().region(second)
