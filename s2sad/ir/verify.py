"""Checks that a graph is well formed."""

from __future__ import annotations

from s2sad.ir.control import IF, LOOP, RANGE, flows
from s2sad.ir.graph import Block, Const, Op, Value
from s2sad.ir.printer import show
from s2sad.ir.types import Tape


class MalformedGraph(AssertionError):
    """A fault of the compiler's own."""


def verify(graph: Block) -> None:
    """Each value is defined once and before its uses, and regions fit the operations that hold them."""
    seen: set[Value] = set()
    scope: set[Value] = set()

    def require(holds: bool, fault: str) -> None:
        if not holds:
            raise MalformedGraph(f"{fault}\n{show(graph)}")

    def define(values: list[Value], op: Op | None) -> None:
        for value in values:
            require(value not in seen, f"{value} is defined twice")
            require(value.op is op, f"{value} does not know its definition")
            seen.add(value)
            scope.add(value)

    def use(values: list[Value]) -> None:
        for value in values:
            require(isinstance(value, Const) or value in scope, f"{value} is used outside its scope")

    def check(block: Block) -> None:
        define(block.params, None)
        for op in block.ops:
            use(op.operands)
            require(_fits(op), f"the regions of {op.primitive} do not fit it")
            for source, target in flows(op):
                tape = isinstance(source.type, Tape) or isinstance(target.type, Tape)
                require(tape or type(source.type) is type(target.type), f"{source} cannot become {target}")
            for region in op.regions:
                check(region)
            define(op.results, op)
        use(block.results)
        scope.difference_update(block.defined())

    check(graph)


def _fits(op: Op) -> bool:
    arity = [(len(region.params), len(region.results)) for region in op.regions]
    count = len(op.results)
    if op.primitive is IF:
        return len(op.operands) == 1 and arity == [(0, count)] * 2
    if op.primitive is LOOP:
        body, test = (count + 1, count), (count + 1, 1)
        return len(op.operands) == RANGE + count and arity in ([body], [body, test])
    return not arity
