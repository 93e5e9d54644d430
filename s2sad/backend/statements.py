"""Writes the operations of a graph as lines of Python."""

from __future__ import annotations

import ast
from collections.abc import Collection, Sequence
from typing import Any

from s2sad.backend.expressions import fill, is_hole, literal, names_in, sign_first, to_text
from s2sad.backend.inlining import inlined, template
from s2sad.backend.liveness import Liveness, Point
from s2sad.backend.variables import Variables
from s2sad.errors import Location
from s2sad.ir.control import IF, LOOP, POP, RANGE, TURN, is_counted
from s2sad.ir.graph import Block, Const, Memory, Op, Origin, Value, is_const

INDENT = "    "
_BUILTINS = ("range", "reversed", "zip")


def globals_of(graph: Block) -> set[str]:
    """The modules, helpers and builtins that the source of `graph` may name."""
    texts = {template(op) for op in graph.walk() if not op.regions} - {""}
    values = [v for op in graph.walk() for v in op.operands] + [v for b in graph.blocks() for v in b.results]
    texts |= {literal(value.value) for value in values if isinstance(value, Const)}
    return {name for text in texts for name in names_in(text) if not is_hole(name)} | {*_BUILTINS}


class Writer:
    def __init__(self, graph: Block, reserved: Collection[str]) -> None:
        self.moved = inlined(graph)
        self.live = Liveness(graph, self.moved)
        self.variables = Variables(self.live, reserved)
        self.lines: list[str] = []
        self.depth = 1
        self.commented: tuple[str, int] | None = None
        self.reversing = False
        self.iterated: set[Op] = set()
        """The pops that a `for` statement stands for."""

    def line(self, text: str) -> None:
        self.lines.append(INDENT * self.depth + text)

    def tree(self, value: Value) -> ast.expr:
        tree: ast.expr
        if isinstance(value, Const):
            tree = fill(literal(value.value), [])
        elif value.op in self.moved:
            assert value.op is not None
            tree = self.expression(value.op)
        else:
            tree = ast.Name(self.variables.names[value])
        return tree

    def expression(self, op: Op) -> Any:
        tree = fill(template(op), [self.tree(operand) for operand in op.operands])
        return tree if op.origin is Origin.USER or not self.takes_sign(op) else sign_first(tree)

    def takes_sign(self, op: Op) -> bool:
        """Whether the first number in an expression can be negated. Flags and unsigned ints cannot."""
        for first in op.operands[:1]:
            signed = getattr(first.type, "kind", "f") not in "bu"
            return signed and (first.op is None or first.op not in self.moved or self.takes_sign(first.op))
        return True

    def text(self, value: Value) -> str:
        return to_text(self.tree(value))

    def spell(self, source: str, values: Sequence[Value]) -> str:
        return to_text(fill(source, [self.tree(value) for value in values]))

    def block(self, block: Block) -> None:
        for op in block.ops:
            if op in self.moved or op in self.iterated or op.primitive is TURN:
                continue
            self.comment(op)
            if op.primitive is IF:
                self.branch(op)
            elif op.primitive is LOOP:
                self.loop(op)
            else:
                self.statement(op)

    def comment(self, op: Op) -> None:
        """The reverse sweep stands apart, and says which line each part of it undoes."""
        if op.origin is not Origin.ADJOINT:
            return
        if not self.reversing and self.depth == 1 and self.lines:
            self.lines.append("")
        self.reversing = True
        place: Location | None = op.place
        if (
            place is not None
            and not op.regions
            and place[:2] != self.commented
            and op.primitive.name != "filled"
        ):
            self.commented = place[:2]
            text = "".join(c if c.isprintable() else " " for c in place.text.strip())
            if text:
                self.line(f"# {text if len(text) < 100 else text[:96] + ' ...'}")

    def statement(self, op: Op) -> None:
        variables = self.variables
        tree = self.expression(op)
        if op.primitive.memory is Memory.UPDATE:
            variables.assign(op.result, variables.names[op.operands[0]])
        read = self.live.last_uses[self.live.points[op][0]]
        if op.primitive.memory is Memory.UPDATE or not any(result in read for result in op.results):
            return self.line(to_text(tree))
        names: list[str] = []
        for result in op.results:
            names.append(variables.choose(result, self.live.points[op], names, op.operands))
        for result, name in zip(op.results, names, strict=True):
            variables.assign(result, name)
        if isinstance(tree, ast.BinOp) and not op.result.mutable and getattr(tree.left, "id", "") == names[0]:
            if isinstance(tree.op, (ast.Add, ast.Sub, ast.Mult, ast.Div)):
                return self.line(to_text(ast.AugAssign(ast.Name(names[0]), tree.op, tree.right)))
        self.line(f"{', '.join(names)} = {to_text(tree)}")

    def move(self, names: Sequence[str], values: Sequence[Value]) -> None:
        """Assign all at once."""
        moves = [
            (name, text) for name, v in zip(names, values, strict=True) if (text := self.text(v)) != name
        ]
        if any(text == name for k, (_, text) in enumerate(moves) for name, _ in moves[:k]):
            return self.line(f"{', '.join(n for n, _ in moves)} = {', '.join(text for _, text in moves)}")
        for name, text in moves:
            self.line(f"{name} = {text}")

    def suite(self, block: Block, names: Sequence[str]) -> list[str]:
        """The lines of a region that leaves its results in these variables."""
        lines, self.lines, mark = self.lines, [], len(self.variables.journal)
        self.variables.hints.update(zip(block.results, names, strict=True))
        self.depth += 1
        self.block(block)
        self.move(names, block.results)
        self.depth -= 1
        self.variables.undo(mark)
        self.commented = None
        lines, self.lines = self.lines, lines
        return lines

    def branch(self, op: Op) -> None:
        condition = self.tree(op.operands[0])
        names: list[str] = []
        for k, result in enumerate(op.results):
            relatives = [region.results[k] for region in op.regions]
            names.append(self.variables.choose(result, self.live.points[op], names, relatives))
        then, otherwise = (self.suite(region, names) for region in op.regions)
        if not then:
            condition, then, otherwise = _negation(condition), otherwise, []
        if then:
            self.line(f"if {to_text(condition)}:")
            self.lines += then
        heads = [line.split()[0] for line in otherwise if not line.startswith(INDENT * (self.depth + 2))]
        if heads[:1] == ["if"] and all(head in ("elif", "else:") for head in heads[1:]):
            self.line("el" + otherwise[0].lstrip())
            self.lines += [line.removeprefix(INDENT) for line in otherwise[1:]]
        elif otherwise:
            self.line("else:")
            self.lines += otherwise
        for result, name in zip(op.results, names, strict=True):
            self.variables.assign(result, name)

    def loop(self, op: Op) -> None:
        variables, point, body = self.variables, self.live.points[op], op.regions[0]
        span = self.span(op) if is_counted(op) else ""
        names = self.enter(op, point, span)
        for region in op.regions:
            for param, name in zip(region.params[1:], names, strict=True):
                variables.assign(param, name)
        mark = len(variables.journal)
        header = self.header(op, span, names) if span else "while True:"
        test: list[str] = []
        for region in op.regions[1:]:
            # The body needs every variable, also those that the test has finished with.
            reserved, variables.reserved = variables.reserved, {*variables.reserved, *names}
            variables.reserved |= {variables.names.get(body.params[0], "")}
            variables.names[region.params[0]] = variables.names.get(body.params[0], "")
            outer, self.lines, self.depth = self.lines, [], self.depth + 1
            self.block(region)
            if self.lines or span:
                self.line(f"if {to_text(_negation(self.tree(region.results[0])))}:")
                self.line(INDENT + "break")
            else:
                header = f"while {self.text(region.results[0])}:"
            test, self.lines, self.depth = self.lines, outer, self.depth - 1
            variables.reserved = reserved
        for param, name in zip(body.params[1:], names, strict=True):
            variables.assign(param, name)
        self.line(header)
        self.lines += test + self.suite(body, names) or [INDENT * (self.depth + 1) + "pass"]
        variables.undo(mark)
        for result, name in zip(op.results, names, strict=True):
            variables.assign(result, name)

    def enter(self, op: Op, point: Point, span: str) -> list[str]:
        """Choose the variables of a loop, and give them their first values."""
        variables, body = self.variables, op.regions[0]
        firsts = op.operands[RANGE:]
        inside = (value for region in op.regions for value in self.live.last_uses[region])
        busy = {variables.names[value] for value in inside if value in variables.names}
        read = set(names_in(span or "0"))
        names: list[str] = []
        for first, param, last in zip(firsts, body.params[1:], op.results, strict=True):
            own = variables.names.get(first)
            if last in variables.hints:
                variables.hints[param] = variables.hints[last]
            names.append(variables.choose(param, point, {*busy, *names, *(read - {own})}, [first]))
        self.move(names, firsts)
        return names

    def span(self, op: Op) -> str:
        start, stop, step = op.operands[:RANGE]
        bounds = [start, stop, step][int(is_const(start, 0) and is_const(step, 1)) : 3 - is_const(step, 1)]
        span = f"range({', '.join(map(self.text, bounds))})"
        return f"reversed({span})" if op.attrs.get("reverse") else span

    def header(self, op: Op, span: str, names: Sequence[str]) -> str:
        body, variables = op.regions[0], self.variables
        used = any(region.params[0] in self.live.last_uses[region] for region in op.regions)
        targets, sources = ([body.params[0]], [span]) if used else ([], [])
        pops = [inner for inner in body.ops if inner.primitive is POP and self.is_whole(inner, op)]
        if len(pops) + used <= 3:
            self.iterated.update(pops)
            targets += [inner.result for inner in pops]
            sources += [f"reversed({self.text(inner.operands[0])})" for inner in pops]
        avoid = [*names, *(variables.names[v] for test in op.regions[1:] for v in test.free())]
        chosen: list[str] = []
        for target in targets:
            chosen.append(variables.assign(target, variables.choose(target, (body, -1), avoid + chosen)))
        if len(chosen) > 1:
            return f"for {', '.join(chosen)} in zip({', '.join(sources)}):"
        return f"for {chosen[0]} in {sources[0]}:" if chosen else f"for _ in {span}:"

    def is_whole(self, pop: Op, loop: Op) -> bool:
        """Whether `loop` pops all of the tape, one entry on each trip."""
        return self.live.homes.get(pop.operands[0]) is self.live.points[loop][0] and len(loop.regions) == 1


def _negation(condition: ast.expr) -> ast.expr:
    if isinstance(condition, ast.UnaryOp) and isinstance(condition.op, ast.Not):
        return condition.operand
    if isinstance(condition, ast.Compare) and isinstance(condition.ops[0], ast.Eq):
        return ast.Compare(condition.left, [ast.NotEq()], condition.comparators)
    return ast.UnaryOp(ast.Not(), condition)
