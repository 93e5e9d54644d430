"""Prints statements as the body of a function for Numba."""

from __future__ import annotations

import ast
import collections
import keyword
import operator
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from s2sad.jit.statements import (
    Allocate,
    Branch,
    Call,
    Loop,
    Nest,
    Statement,
    Store,
    accesses,
    runs_in_vectors,
    sources,
    suites,
    terms_of,
    walk,
    written,
)
from s2sad.jit.terms import (
    FLAG,
    Apply,
    Buffer,
    Counter,
    Literal,
    Load,
    Role,
    Size,
    Term,
    axes_in,
    children,
    dtype_text,
    loads,
    product,
)

INDENT = "    "
TABLE = "table"
_RESERVED = {*"np math abs min max len range float int complex carray l I O".split(), TABLE, *keyword.kwlist}
_HEAVY = 16
"""From this cost of a trip on, the last entries of a row go faster as a partial vector than one by one."""
_RELATIONS: dict[type[ast.cmpop], Callable[[Any, Any], bool]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


class _Comparisons(ast.NodeTransformer):
    """Inlining can leave a double negation, or a comparison of two literals or of a variable with itself."""

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        inner = node.operand if isinstance(node.op, ast.Not) else None
        if isinstance(inner, ast.Compare) and isinstance(inner.ops[0], (ast.Eq, ast.NotEq)):
            opposite = ast.NotEq() if isinstance(inner.ops[0], ast.Eq) else ast.Eq()
            return ast.Compare(inner.left, [opposite], inner.comparators)
        return inner.operand if isinstance(inner, ast.UnaryOp) and isinstance(inner.op, ast.Not) else node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        left, right, holds = node.left, node.comparators[0], _RELATIONS[type(node.ops[0])]
        if isinstance(left, ast.Constant) and isinstance(right, ast.Constant):
            return ast.Constant(holds(left.value, right.value))
        if not isinstance(left, ast.Name) or ast.dump(left) != ast.dump(right):
            return node
        text = (
            f"not np.isnan({left.id})"
            if holds(0, 0)
            else f"np.isnan({left.id})"
            if holds is operator.ne
            else "False"
        )
        return ast.parse(text, mode="eval").body


def tidy(line: str) -> str:
    """`line` without the brackets and the comparisons that it does not need."""
    return ast.unparse(_Comparisons().visit(ast.parse(line)))


class Printer:
    def __init__(self) -> None:
        self.names: dict[Buffer, str] = {}
        self.taken = set(_RESERVED)
        self.numbers: collections.Counter[str] = collections.Counter()
        self.rows: dict[Buffer, int] = {}
        self.counters: list[str] = []
        self.read: set[Buffer] = set()

    def fresh(self, wish: str) -> str:
        base = wish.lstrip("_") if wish.lstrip("_").isidentifier() else "t"
        name = base if base != "t" or wish else ""
        while not name or name in self.taken or name.endswith("_array"):  # which is how arguments are named
            self.numbers[base] += 1
            name = f"{base}{'_' * (len(base) > 1)}{self.numbers[base] + (len(base) > 1)}"
        self.taken.add(name)
        return name

    def name(self, buffer: Buffer) -> str:
        if buffer.storage not in self.names:
            self.names[buffer.storage] = self.fresh(buffer.name)
        return self.names[buffer.storage]

    def counter(self, axis: int) -> str:
        while len(self.counters) <= axis:
            self.counters.append(self.fresh("ijk"[min(len(self.counters), 2)]))
        return self.counters[axis]

    def expression(self, term: Term) -> str:
        """A term that is evaluated where it stands."""
        return tidy(_Loops(self, Nest((), []), share=False).spell(term, 0))

    def block(self, statements: list[Statement]) -> list[str]:
        return [line for statement in statements for line in self.statement(statement)]

    def program(self, statements: list[Statement], results: Iterable[Term]) -> list[str]:
        terms = [term for statement in walk(statements) for term in terms_of(statement)]
        buffers = [load.buffer for load in loads(*terms)] + [b for s in walk(statements) for b in written(s)]
        shapes = [size for buffer in buffers for size in buffer.shape[1:]]
        self.read = {load.buffer for load in loads(*terms, *shapes, *results)}
        return self.block(statements)

    def suite(self, head: str, lines: list[str]) -> list[str]:
        return [head, *(INDENT + line for line in lines or ["pass"])]

    def statement(self, statement: Statement) -> list[str]:
        if isinstance(statement, Nest):
            return self.nest(statement)
        if isinstance(statement, Allocate):
            return [self.allocation(statement.buffer)]
        if isinstance(statement, Call):
            texts = (
                self.name(a) if isinstance(a, Buffer) else f"({self.expression(a)})"
                for a in statement.arguments
            )
            line = tidy(statement.template.format(*texts))
            unread = statement.template.startswith("{0} =") and not self.is_read(statement.writes[0])
            return [line.partition(" = ")[2] if unread else line]
        return self.loop(statement) if isinstance(statement, Loop) else self.branch(statement)

    def is_read(self, buffer: Buffer) -> bool:
        return buffer in self.read or bool(buffer.shape)

    def allocation(self, buffer: Buffer) -> str:
        row = self.rows.setdefault(buffer.storage, len(self.rows))
        if buffer.role is Role.TAPE:
            return f"{self.name(buffer)} = _tape({TABLE}, {row})"
        dtype, shape = dtype_text(buffer.dtype), self.shape(buffer.shape)
        return f"{self.name(buffer)} = _buffer({TABLE}, {row}, {dtype}, {shape})"

    def shape(self, sizes: Sequence[Size]) -> str:
        return f"({', '.join(map(self.expression, sizes))}{',' * (len(sizes) == 1)})"

    def loop(self, loop: Loop) -> list[str]:
        start, stop, step = loop.bounds
        bounds = [start, stop, step] if step != 1 else [stop] if start == 0 else [start, stop]
        head = f"for {self.name(loop.counter)} in range({', '.join(map(self.expression, bounds))}):"
        lines = self.block(loop.test)
        if loop.condition is not None:
            lines += self.suite(f"if {tidy(f'not ({self.expression(loop.condition)})')}:", ["break"])
        return self.suite(head, lines + self.block(loop.body))

    def branch(self, branch: Branch) -> list[str]:
        then, otherwise = map(self.block, suites(branch))
        lines = self.suite(f"if {self.expression(branch.condition)}:", then)
        return lines + (self.suite("else:", otherwise) if otherwise else [])

    def nest(self, nest: Nest) -> list[str]:
        (target, value, combine), *others = nest.stores
        if not others and not combine and nest.extents and value == Literal("0.0", value.dtype):
            size = product(target.buffer.shape)
            dense = target.offset == Size.of(Counter(0)) and nest.extents == (size,)
            if dense and (size.constant is None or size.constant > 16):
                return [f"_clear({self.name(target.buffer)}, {self.expression(size)})"]
        return _Loops(self, nest).lines()


class _Loops:
    """The lines of one nest. Each term is computed once, in the outermost loop that can."""

    def __init__(self, printer: Printer, nest: Nest, share: bool = True) -> None:
        self.printer, self.nest, self.rank = printer, nest, len(nest.extents)
        self.before: list[list[str]] = [[] for _ in range(self.rank + 1)]
        self.after: list[list[str]] = [[] for _ in range(self.rank + 1)]
        self.changing = {store.target.buffer.storage for store in nest.stores}
        self.named: dict[Term, str] = {}
        self.totals: dict[Load, str] = {}
        """The variables in which reductions run, until their loops end."""
        self.levels: dict[Term, int] = {}
        self.uses: collections.Counter[Term] = collections.Counter()
        for store in nest.stores if share else ():
            self.count(store.value, store.combine.count("{1}") or 1)

    def count(self, term: Term, times: int = 1) -> None:
        first = term not in self.uses
        self.uses[term] += times
        for k, child in enumerate(children(term) if first else ()):
            self.count(child, term.template.count(f"{{{k}}}") if isinstance(term, Apply) else 1)

    def level(self, term: Term) -> int:
        """How many loops have to be open for the term to be known."""
        if term not in self.levels:
            own = term.axis + 1 if isinstance(term, Counter) else 0
            own = self.rank if isinstance(term, Load) and term.buffer.storage in self.changing else own
            self.levels[term] = max([own, *map(self.level, children(term))])
        return self.levels[term]

    def spell(self, term: Term, level: int) -> str:
        if isinstance(term, Literal):
            return f"({term.text})"
        if isinstance(term, Counter):
            return self.printer.counter(term.axis)
        if isinstance(term, Load) and not term.at:
            return self.printer.name(term.buffer)
        if isinstance(term, Size) and (term.constant is not None or term == Size.of(term.atoms[0])):
            return f"({term.constant})" if term.constant is not None else self.spell(term.atoms[0], level)
        if term not in self.named:
            own = self.level(term)
            text = self.compose(term, own)
            if own == level and (self.uses[term] < 2 or isinstance(term, Size)):
                return f"({text})"
            self.named[term] = self.printer.fresh("")
            self.before[own].append(tidy(f"{self.named[term]} = {text}"))
        return self.named[term]

    def place(self, load: Load, level: int) -> str:
        return self.printer.name(load.buffer) + (f"[{self.spell(load.offset, level)}]" if load.at else "")

    def compose(self, term: Term, level: int) -> str:
        if isinstance(term, Apply):
            pairs = enumerate(term.arguments)
            texts = [self.spell(part, level) if f"{{{k}}}" in term.template else "" for k, part in pairs]
            return term.template.format(*texts)
        if isinstance(term, Load):
            return self.place(term, level) + " != 0" * (term.dtype == FLAG)
        assert isinstance(term, Size)
        outer = Size({fs: w for fs, w in term.parts.items() if fs and max(map(self.level, fs)) < level})
        texts = [] if outer == 0 else [f"+ {self.spell(outer, level)}"]
        for factors, weight in sorted(
            (term - outer).parts.items(), key=lambda part: (not part[0], part[1] < 0)
        ):
            spelled = [str(abs(weight))] if abs(weight) != 1 or not factors else []
            spelled += [self.spell(factor, level) for factor in factors]
            texts.append(f"{'-' if weight < 0 else '+'} {' * '.join(spelled)}")
        return " ".join(texts).removeprefix("+ ")

    def store(self, store: Store) -> None:
        target, value, combine = store
        text = self.spell(value, self.rank)
        level = max(map(self.level, target.at), default=0)
        if combine and target.at and level < self.rank and target not in self.totals:
            total = self.totals[target] = self.printer.fresh("total")
            self.before[level].append(tidy(f"{total} = {self.compose(target, level)}"))
            self.after[level].append(tidy(f"{self.place(target, level)} = {total}"))
        place = self.totals.get(target) or self.place(target, self.rank)
        text = combine.format(place, text) if combine else text
        self.before[self.rank].append(
            _assignment(place if self.printer.is_read(target.buffer) else "_", text)
        )
        for term in [term for term in self.named if self.level(term) == self.rank]:
            if target.buffer.storage in sources(term):
                del self.named[term]

    def lines(self) -> list[str]:
        for store in self.nest.stores:
            self.store(store)
        lines = self.before[self.rank] + [self.hint()] * bool(self.rank)
        for axis in reversed(range(self.rank)):
            extent = self.printer.expression(self.nest.extents[axis])
            head = f"for {self.printer.counter(axis)} in range({extent}):"
            lines = [*self.before[axis], *self.printer.suite(head, lines), *self.after[axis]]
        return lines

    def hint(self) -> str:
        if not runs_in_vectors(self.nest):
            return "_one_by_one()"
        inner = Counter(self.rank - 1)
        parts = [term for term in self.uses if self.level(term) == self.rank]
        cost = sum(term.cost for term in parts if isinstance(term, Apply))
        offsets = [load.offset for load in accesses(self.nest.stores) if self.level(load) == self.rank]
        gathers = any(inner.axis in axes_in(atom) for o in offsets for atom in o.atoms if atom != inner)
        adjacent = not gathers and all(offset.slope(inner) in (0, 1) for offset in offsets)
        return "_in_masked_vectors()" if cost >= _HEAVY and adjacent else "_in_vectors()"


def _assignment(place: str, text: str) -> str:
    place, tree = tidy(place), ast.parse(tidy(text), mode="eval").body
    if (
        isinstance(tree, ast.BinOp)
        and isinstance(tree.op, (ast.Add, ast.Sub))
        and ast.unparse(tree.left) == place
    ):
        return f"{place} {'+' if isinstance(tree.op, ast.Add) else '-'}= {ast.unparse(tree.right)}"
    return f"{place} = {ast.unparse(tree)}"


def names_in(lines: Iterable[str]) -> set[str]:
    return {name for line in lines for name in re.findall(r"(?<![\w.])[^\W\d]\w*", line)}
