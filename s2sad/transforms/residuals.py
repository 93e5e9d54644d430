"""Save or recompute: brings the values of the forward sweep into the scope of the reverse sweep."""

from __future__ import annotations

from s2sad.ir.builder import add_op, append, building, cursor
from s2sad.ir.control import POP, new_tape, pop, push
from s2sad.ir.graph import Block, Const, Memory, Op, Origin, Value
from s2sad.ir.names import suggest
from s2sad.rules.shapes import SHAPE
from s2sad.transforms.checkpoint import run_again
from s2sad.transforms.sink import sole_branches

_CHEAP = 3
"""The most that a recomputation may cost, in additions. A push and a pop cost about as much."""


def _cost(op: Op) -> float:
    if op.primitive.memory is Memory.VIEW:
        return op.primitive.cost
    # To keep an array costs a reference, and to compute it again costs a pass over it.
    return max(op.primitive.cost, 2) + _CHEAP * op.result.mutable


def _measure_early(sweep: Block, forward: Block) -> None:
    """Read shapes in the forward sweep, so that no array is saved for its shape alone."""
    local = set(forward.defined())
    reads: dict[Value, Op] = {}
    same: dict[Value, Value] = {}
    for block in sweep.blocks():
        late = [op for op in block.ops if op.primitive is SHAPE and op.operands[0] in local]
        same |= {op.result: reads.setdefault(op.operands[0], op).result for op in late}
        block.ops = [op for op in block.ops if op not in late] if late else block.ops
    if same:
        sweep.substitute(same)
        ops, forward.ops = forward.ops, [reads[value] for value in forward.params if value in reads]
        for op in ops:
            forward.ops += [op, *(reads[value] for value in op.results if value in reads)]
        for op in reads.values():
            op.origin = Origin.USER


class Residuals:
    """`partials` are the operations that only the derivative needs: they move to the reverse sweep."""

    def __init__(
        self,
        mirrors: dict[Block, Block],
        partials: set[Op],
        updated: set[Value],
        segments: set[Block] | frozenset[Block] = frozenset(),
    ) -> None:
        self.segments = segments
        self.mirrors, self.partials, self.updated = mirrors, partials, updated
        self.tapes: dict[Value, Value] = {}
        self.starts: dict[Value, Op] = {}
        """For each tape that has no place yet, the operation that starts it."""

    def provide(self, sweep: Block, forward: Block, outermost: bool) -> None:
        """Define in `sweep` what it uses from `forward`; the outermost values are in scope already."""
        for op in sweep.ops:
            for region in filter(self.mirrors.__contains__, op.regions):  # a rule may bring its own loop
                self.provide(region, self.mirrors[region], False)
        if forward in self.segments:
            run_again(sweep, forward, self.starts)
        if not outermost:
            _measure_early(sweep, forward)
        local = dict.fromkeys(forward.defined())
        known: dict[Value, Value] = {}
        if forward.params and not outermost:
            known[forward.params[0]] = sweep.params[0]
        needed = [value for value in sweep.free() if value in local and value not in known]
        saved = [] if outermost else self.choose(needed, local, set(known))
        saved = self.save_in_branches(sweep, saved, [v for v in needed if v not in saved])
        ops, sweep.ops = sweep.ops, []

        def fetch(value: Value) -> Value:
            op = value.op
            if value not in local or value in known or op is None or (outermost and op not in self.partials):
                return known.get(value, value)
            operands = [fetch(operand) for operand in op.operands]
            known[value] = add_op(op.primitive, operands, [value.twin()], **op.attrs).result
            return known[value]

        with building(sweep):
            cursor.place, cursor.origin = None, Origin.ADJOINT
            for value in saved:
                known[value] = pop(self.save(value)).named(suggest(value))
            for op in ops:
                cursor.place = op.place
                op.operands = [fetch(operand) for operand in op.operands]
                for region in op.regions:
                    region.substitute({value: fetch(value) for value in region.free()})
                append(op)
            sweep.results = [fetch(value) for value in sweep.results]
        if saved:
            self.push(forward, set(saved))

    def save_in_branches(self, sweep: Block, saved: list[Value], recomputed: list[Value]) -> list[Value]:
        """What only one branch needs is saved only when that branch runs. Gives the other values."""
        homes = sole_branches(sweep) if saved else {}
        sources: set[Value] = set()
        while recomputed:
            op = recomputed.pop().op
            more = [v for v in op.operands if v not in sources] if op and op.primitive is not POP else []
            sources.update(more)
            recomputed += [v for v in more if v not in saved]
        for value in saved:
            branch = None if value in sources else homes.get(value)
            if branch is not None:
                with building(Block()) as start:
                    cursor.place, cursor.origin = None, Origin.ADJOINT
                    branch.substitute({value: pop(self.save(value)).named(suggest(value))})
                    cursor.origin = Origin.USER
                    push(self.tapes[value], value)
                branch.ops.insert(0, start.ops[0])
                self.mirrors[branch].ops.insert(0, start.ops[1])
        return [value for value in saved if value in sources or homes.get(value) is None]

    def choose(self, needed: list[Value], local: dict[Value, None], given: set[Value]) -> list[Value]:
        """Which values to save, so that the needed ones are cheap to get."""
        wanted = set(needed)
        for value in reversed(local):
            if value in wanted and value.op in self.partials and self.repeatable(value):
                assert value.op is not None
                wanted.remove(value)
                wanted.update(value.op.operands)
        costs: dict[Value, float] = dict.fromkeys(given, 0)
        saved = []
        for value in local:
            if value in given:
                continue
            cost = float("inf")
            if value.op is not None and self.repeatable(value):
                cost = _cost(value.op) + sum(costs.get(operand, 0) for operand in value.op.operands)
            if value in wanted and cost > _CHEAP:
                saved.append(value)
            costs[value] = 0 if value in wanted else cost
        return saved

    def repeatable(self, value: Value) -> bool:
        """An array that is written in place would have to be copied whole for a part to be read again."""
        op = value.op
        if op is None or op.regions or op.primitive.effect or op.primitive.memory is Memory.UPDATE:
            return op in self.partials and op is not None and not op.regions and not op.primitive.effect
        whole = op in self.partials and op.primitive.memory is Memory.FRESH and not op.primitive.constant
        return whole or not any(v in self.updated for v in op.operands if not isinstance(v, Const))

    def save(self, value: Value) -> Value:
        with building(Block()) as start:
            self.tapes[value] = new_tape(value.type, f"{suggest(value)}_tape")
        self.starts[self.tapes[value]] = start.ops[0]
        return self.tapes[value]

    def push(self, forward: Block, saved: set[Value]) -> None:
        """Push each saved value as soon as it exists."""
        ops, forward.ops = forward.ops, []
        with building(forward):
            for op in (None, *ops):
                cursor.place, cursor.origin = op.place if op else None, Origin.USER
                for value in forward.params if op is None else append(op).results:
                    if value in saved:
                        push(self.tapes[value], value)

    def declare(self, forward: Block) -> None:
        """Start each tape just before the outermost operation that fills it."""
        starts = self.starts
        ops, forward.ops = forward.ops, []
        for op in ops:
            for inner in (inner for region in op.regions for inner in region.walk()):
                if inner.operands and inner.operands[0] in starts:
                    start = starts.pop(inner.operands[0])
                    start.place, start.origin = op.place, Origin.USER
                    forward.ops.append(start)
            forward.ops.append(op)
