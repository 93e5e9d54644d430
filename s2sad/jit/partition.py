"""Parts a graph into kernels and the operations that stay in Python between them.

Views, shapes and constant fills cost nothing on either side, so they float: they stay on the host, and
each kernel that needs one repeats it. A tape that two kernels share passes between them as an array.
"""

from __future__ import annotations

from collections import defaultdict

from s2sad.errors import Location
from s2sad.ir import types
from s2sad.ir.builder import Copier
from s2sad.ir.control import LOOP, POP, PUSH, TAPE, TURN
from s2sad.ir.graph import Block, Const, Op, Origin, Primitive, Value
from s2sad.jit.context import check_type
from s2sad.jit.control import Refused
from s2sad.jit.kernels import Kernel
from s2sad.jit.terms import Unsupported
from s2sad.optimize.dead import remove_dead
from s2sad.rules import indexing, linalg, products, shapes
from s2sad.rules.spelling import holes

KERNEL = Primitive("kernel", lambda op: f"{op.attrs['name']}({holes(0, len(op.operands))})", effect=True)
"""It counts as an effect because it may hold a `raise`."""

FACTORISATIONS = (
    *(linalg.INV, linalg.SOLVE, linalg.CHOLESKY, linalg.DET, linalg.LOG_DET, linalg.DET_SIGN),
    *(linalg.COFACTORS, linalg.CURVATURE),
)
_VIEWS = (
    indexing.READ,
    shapes.TRANSPOSE,
    shapes.RESHAPE,
    shapes.BROADCAST,
    shapes.UNBROADCAST,
    shapes.DETACH,
)
_SIZES = (shapes.SHAPE, shapes.SIZE, shapes.PACK, shapes.FILLED)
_ARRAY_WEIGHT, _LEAST_WEIGHT = 5, 10
"""An operation on arrays takes Python as long as five on scalars. A kernel's call takes a few more."""


def is_cubic(op: Op) -> bool:
    """Whether BLAS or LAPACK does `op` much faster than loops, if its matrices are large."""
    if op.primitive is products.MATMUL:
        return all(value.rank == 2 and 1 not in value.sizes for value in op.operands)
    return op.primitive is products.GENERAL or op.primitive in FACTORISATIONS


def is_over_chunks(op: Op) -> bool:
    """Whether `op` is a loop of a few long trips, which stays in Python while its body is compiled."""
    chunks = op.primitive is LOOP and op.attrs.get("chunks", False)
    return chunks and not any(isinstance(value.type, types.Tape) for value in op.regions[0].free())


def _is_view(op: Op) -> bool:
    if op.primitive is shapes.UNBROADCAST and op.operands[0].rank != op.result.rank:
        return False
    return op.primitive in _VIEWS and bool(op.result.rank)


def _uses(op: Op) -> list[Value]:
    inner = (value for region in op.regions for value in region.free())
    return [value for value in dict.fromkeys((*op.operands, *inner)) if not isinstance(value, Const)]


class Partition:
    """With `small`, the matrices are known to be small, and their products are compiled as well."""

    def __init__(self, graph: Block, small: bool = False) -> None:
        self.graph = graph
        self.places = {op: k for k, op in enumerate(graph.ops)}
        self.uses = {op: _uses(op) for op in graph.ops}
        self.users: dict[Value, list[Op]] = defaultdict(list)
        for op, values in self.uses.items():
            for value in values:
                self.users[value].append(op)
        self.tapes = [
            value for value in (*graph.free(), *graph.defined()) if isinstance(value.type, types.Tape)
        ]
        self.host: dict[Op, tuple[Location | None, str]] = {}
        """The operations that stay in Python, with the place and the cause."""
        taped = self._taped()
        for op in graph.ops:
            if op.primitive is TURN or is_over_chunks(op):
                self.host[op] = None, ""
            elif is_cubic(op) and not small and (op not in taped or op.primitive in FACTORISATIONS):
                self.host[op] = None, ""
            else:
                self._try_alone(op)
        for tape in self.tapes:
            if tape.op is None or tape in graph.results:
                self._leave_tape(tape, (None, "its saved values come from, or go to, plain Python"))
        self.ops: list[Op] = []
        self.kernels: dict[Op, Kernel] = {}
        while not self._plan():
            pass

    def _taped(self) -> set[Op]:
        """What runs while a tape is in use, which a break between kernels would have to copy."""
        spans = [[self.places[op] for op in self.users[tape]] for tape in self.tapes if self.users[tape]]
        return {op for span in spans for op in self.graph.ops[span[0] : span[-1]]}

    def _try_alone(self, op: Op) -> None:
        try:
            for value in self.uses[op]:
                check_type(value)
        except Unsupported as error:
            self.host[op] = op.place, str(error)
        else:
            if not op.regions and op.primitive not in (TAPE, PUSH, POP):
                self._compile([op], op.results)

    def _compile(self, ops: list[Op], results: list[Value]) -> tuple[Kernel, list[Value]] | None:
        """The kernel for `ops` and its operands; or None, and one more operation stays in Python."""
        given = Block([], ops, results).free()
        graph = Copier().region(Block(given, ops, results))
        originals = dict(zip(graph.ops, ops, strict=True))
        remove_dead(graph)
        used = set(Block([], graph.ops, graph.results).free())
        operands = [value for value, param in zip(given, graph.params, strict=True) if param in used]
        graph.params = [param for param in graph.params if param in used]
        try:
            return Kernel(graph), operands
        except Refused as error:
            places = [op.place for op in error.ops if op.place]
            self.host[originals[error.ops[0]]] = places[-1] if places else None, error.cause
            return None

    def _leave_tape(self, tape: Value, reason: tuple[Location | None, str]) -> None:
        for op in self.users[tape] + ([tape.op] if tape.op else []):
            self.host.setdefault(op, reason)

    def _plan(self) -> bool:
        """Lay out the host's operations. False if more of them turned out to be needed."""
        count = len(self.host)
        for tape in self.tapes:
            if left := next((op for op in self.users[tape] if op in self.host), None):
                self._leave_tape(tape, self.host[left])
        self.ops, self.kernels = [], {}
        self.floating: dict[Value, Op] = {}
        pending: list[Op] = []
        waiting: set[Value] = set()
        for op in self.graph.ops if len(self.host) == count else ():
            waits = not waiting.isdisjoint(self.uses[op])
            if op in self.host:
                if waits or op.primitive is TURN:
                    self._flush(pending)
                    pending, waiting = [], set()
                self.ops.append(op)
            elif not waits and (_is_view(op) or op.primitive in (*_SIZES, TAPE)):
                self._float(op)
            else:
                pending.append(op)
                waiting.update(op.results)
            if len(self.host) > count:
                return False
        self._flush(pending)
        return len(self.host) == count

    def _float(self, op: Op) -> None:
        self.floating[op.result] = op
        if op.primitive is not TAPE:
            self.ops.append(op)

    def _flush(self, pending: list[Op]) -> None:
        inside = set(pending)
        tapes = [tape for tape in self.tapes if not inside.isdisjoint(self.users[tape])]
        if not tapes and _weight(pending) < _LEAST_WEIGHT:
            self.ops += pending
            return
        defined = [value for op in pending for value in op.results]
        later = {value for value in defined if not inside.issuperset(self.users[value])}
        views = []
        for op in reversed(pending):
            if _is_view(op) and op.result in later:
                views.append(op)
                later.update(op.operands)
        skipped = {op.result for op in views}
        results = [v for v in defined if (v in later or v in self.graph.results) and v not in skipped]
        for tape in tapes:
            rest = [op for op in self.users[tape] if self.places[op] > self.places[pending[-1]]]
            if _moves(PUSH, tape, rest) or (rest and _moves(POP, tape, pending)):
                return self._leave_tape(tape, (None, "plain Python runs in the middle of its sweep"))
            results += [tape] * bool(rest)
        compiled = self._compile(self._with_floating(pending), results)
        for tape in tapes:
            self.floating.pop(tape, None)
        if compiled is not None:
            self.ops.append(Op(KERNEL, compiled[1], {}, results, origin=Origin.USER))
            self.kernels[self.ops[-1]] = compiled[0]
        for op in reversed(views):
            self._float(op)

    def _with_floating(self, pending: list[Op]) -> list[Op]:
        needed = {value for op in pending for value in self.uses[op]}
        repeated = []
        for value, op in reversed(self.floating.items()):
            if value in needed:
                repeated.append(op)
                needed.update(op.operands)
        return repeated[::-1] + pending


def _moves(primitive: Primitive, tape: Value, ops: list[Op]) -> bool:
    return any(op.primitive is primitive and op.operands[0] is tape for op in Block([], ops).walk())


def _weight(ops: list[Op]) -> int:
    total = 0
    for op in Block([], ops).walk():
        if op.primitive is LOOP:
            return _LEAST_WEIGHT
        if not _is_view(op) and op.primitive not in _SIZES:
            wide = op.primitive is not indexing.READ and any(v.mutable for v in (*op.operands, *op.results))
            total += _ARRAY_WEIGHT if wide else 1
    return total
