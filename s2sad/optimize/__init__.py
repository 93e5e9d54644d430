"""Passes that make a graph shorter and faster, and keep its meaning."""

from s2sad.ir.graph import Block
from s2sad.optimize.dead import remove_dead
from s2sad.optimize.hoist import hoist
from s2sad.optimize.simplify import simplify


def optimize(graph: Block, rounds: int = 2) -> Block:
    """A second round finds what the algebra of the first has laid bare."""
    for _ in range(rounds):
        remove_dead(graph)
        hoist(graph)
        graph = simplify(graph)
    remove_dead(graph)
    return graph
