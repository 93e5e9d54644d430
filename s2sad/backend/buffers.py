"""From values to memory: adds the copies that let every write happen in place.

An array is handed over when it is written, or passed to a variable of a branch or a loop that will be. At
that point nothing else may still need its memory. Where a view does, the view is copied when it is made,
since it is the smaller.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from s2sad.backend.liveness import Liveness, Point
from s2sad.ir.builder import append, building, cursor, emit
from s2sad.ir.control import IF, LOOP, PUSH, RANGE, flows
from s2sad.ir.graph import Block, Memory, Op, Origin, Value, use_counts
from s2sad.ir.types import Form, Tape
from s2sad.rules.elementwise import ADD, SUBTRACT
from s2sad.rules.indexing import ACCUMULATE
from s2sad.rules.shapes import BROADCAST, CAST, COPY, UNBROADCAST
from s2sad.transforms.activity import reachable

Use = tuple[Op | Block, int]
"""An operand of an operation, or a result of a block."""


def _holds_memory(value: Value) -> bool:
    return value.mutable or isinstance(value.type, Tape)


def _handed_on(op: Op) -> Iterator[tuple[Use, Value, Value]]:
    """Each use by which `op` passes a value's memory on, with the value and what receives it."""
    if op.primitive is IF:
        for region in op.regions:
            yield from (((region, k), value, op.results[k]) for k, value in enumerate(region.results))
    elif op.primitive is LOOP:
        body = op.regions[0]
        for k, param in enumerate(body.params[1:]):
            yield (op, RANGE + k), op.operands[RANGE + k], param
            yield (body, k), body.results[k], param
    elif op.primitive is PUSH:
        yield (op, 1), op.operands[1], op.operands[0]
    elif op.primitive.memory is Memory.VIEW and op.results:
        yield from (((op, k), value, op.result) for k, value in enumerate(op.operands[:1]))


class Buffers:
    def __init__(self, graph: Block) -> None:
        self.graph, self.live = graph, Liveness(graph)
        self.borrows: dict[Value, list[tuple[Use, Value]]] = defaultdict(list)
        self.sharers: dict[Value, list[Value]] = defaultdict(list)
        self.lenders: dict[Value, list[Value]] = defaultdict(list)
        self.copies: set[Use] = set()
        self.uses = use_counts(graph)
        sources = defaultdict(list)
        for op in graph.walk():
            pairs = [*flows(op)] if op.regions else []
            for source, target in pairs:
                sources[target].append(source)
            for use, source, target in _handed_on(op):
                if _holds_memory(source) and _holds_memory(target):
                    self.borrows[source].append((use, target))
                    pairs.append((source, target))
            for source, target in pairs:
                self.sharers[source].append(target)
                self.lenders[target].append(source)
        for op in graph.walk():
            self.prefer_in_place(op)
        updates = [op for op in graph.walk() if op.primitive.memory is Memory.UPDATE]
        self.written = reachable((op.operands[0] for op in updates), sources)
        for op in graph.walk():
            if op.primitive.memory is Memory.UPDATE:
                self.hand_over((op, 0), op.operands[0])
            for use, source, target in _handed_on(op) if op.regions else ():
                if target in self.written and source.mutable:
                    self.hand_over(use, source)

    def prefer_in_place(self, op: Op) -> None:
        """`x_bar = x_bar + ...` becomes `x_bar += ...` where that is sure to need no copy."""
        if op.primitive not in (ADD, SUBTRACT) or op.origin is Origin.USER:
            return
        total = op.operands[0]
        if total.type != op.result.type or total.number.form is not Form.ARRAY or not total.rank:
            return
        block = self.live.homes.get(total)
        summed = total.op is None and block is not self.graph and total.name == op.result.name
        if (summed or (self.is_fresh(total) and total.pinned)) and total.number.dtype is not None:
            if not self.borrows[total] and not self.live.after(total, self.live.points[op]):
                op.primitive, op.attrs = ACCUMULATE, {"path": (), "subtract": op.primitive is SUBTRACT}

    @staticmethod
    def is_fresh(value: Value) -> bool:
        return value.op is not None and not value.op.regions and value.op.primitive.memory is not Memory.VIEW

    def owns(self, value: Value) -> bool:
        if value.op is not None and not value.op.regions:
            if value.op.primitive in (UNBROADCAST, CAST):  # a view of a temporary that nothing else knows
                source = value.op.operands[0]
                alone = self.uses[source] == 1 and self.live.homes.get(source) is self.live.homes[value]
                return alone and source.mutable and self.is_fresh(source)
            return self.is_fresh(value)
        block = self.live.homes[value]
        parent = self.live.parents.get(block)
        return value.op is not None or (parent is not None and block is parent.regions[0])

    def point(self, use: Use) -> Point:
        user = use[0]
        return (user, len(user.ops)) if isinstance(user, Block) else self.live.points[user]

    def hand_over(self, use: Use, value: Value) -> None:
        user, position = use
        point = self.point(use)
        at_once = isinstance(user, Block) or bool(user.regions)
        siblings = user.results if isinstance(user, Block) else user.operands
        shared = at_once and any(
            v is value and (user, k) not in self.copies for k, v in enumerate(siblings) if k != position
        )
        inside = isinstance(user, Op) and self.live.used_inside(value, user)
        if not self.owns(value) or shared or inside or self.live.after(value, point):
            self.copies.add(use)
            return
        for borrow, target in self.borrows[value]:
            if borrow == use or (target in self.written and isinstance(borrow[0], Block)):
                continue
            if self.live.exclusive(point[0], self.point(borrow)[0]):
                continue
            sharers = reachable([target], self.sharers, _holds_memory)
            if any(isinstance(v.type, Tape) or self.live.after(v, point, at_once) for v in sharers):
                self.copies.add(borrow)

    def separate_results(self) -> None:
        """Results share no memory with the parameters or each other, and can be written."""
        taken = set(self.graph.params)
        for k, result in enumerate(self.graph.results):
            behind = {value for value in reachable([result], self.lenders) if _holds_memory(value)}
            if isinstance(result.type, Tape):
                lent = [value for value in self.lenders[result] if reachable([value], self.lenders) & taken]
                self.copies.update(use for v in lent for use, target in self.borrows[v] if target is result)
            elif result.mutable and (behind & taken or any(value.made_by(BROADCAST) for value in behind)):
                self.copies.add((self.graph, k))
            else:
                taken |= behind

    def insert(self, block: Block) -> None:
        def copied(value: Value, namesake: Value) -> Value:
            return emit(COPY, value.type, value).named(namesake.name, namesake.pinned)

        ops, block.ops = block.ops, []
        with building(block):
            for op in ops:
                cursor.place, cursor.origin = op.place, op.origin
                if op.primitive.memory is Memory.VIEW and (op, 0) in self.copies:
                    result, view = op.result, Value(op.result.type)
                    op.results = [view]
                    append(op)
                    append(Op(COPY, [view], {}, [result], (), op.place, op.origin))
                    continue
                for k, operand in enumerate(op.operands):
                    if (op, k) in self.copies:
                        namesake = (
                            op.result
                            if op.primitive.memory is Memory.UPDATE
                            else op.results[k - RANGE]
                            if op.primitive is LOOP
                            else Value(operand.type)
                        )
                        op.operands[k] = copied(operand, namesake)
                for region in op.regions:
                    self.insert(region)
                append(op)
            for k, result in enumerate(block.results):
                if (block, k) in self.copies:
                    block.results[k] = copied(result, Value(result.type))


def add_copies(graph: Block, separate: bool = True) -> None:
    """Change `graph` so that it means the same when its updates are done in place."""
    buffers = Buffers(graph)
    if separate:
        buffers.separate_results()
    buffers.insert(graph)
