"""From the graph of a derivative to a graph that calls kernels, and the source of those."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable

from s2sad.errors import Location
from s2sad.ir import types
from s2sad.ir.builder import Copier, add_op, building, emit
from s2sad.ir.control import IF, LOOP, POP, PUSH, STATEMENT, TURN
from s2sad.ir.graph import Block, Op, Primitive, Value
from s2sad.jit.bundle import with_helpers
from s2sad.jit.kernels import Kernel
from s2sad.jit.partition import FACTORISATIONS, Partition, is_cubic, is_over_chunks
from s2sad.optimize.dead import remove_dead
from s2sad.transforms.noise import GENERATOR, NOISE

_SMALL_FACTORISATION, _SMALL_PRODUCT = 400, 96
"""Up to these sizes of its arguments, a derivative runs faster as one kernel than with calls of NumPy."""


def _spell_is_small(op: Op) -> str:
    sizes = (f"*_{k}.shape" if value.rank else f"_{k}" for k, value in enumerate(op.operands))
    return f"max(0, {', '.join(sizes)}) <= {op.attrs['limit']}"


IS_SMALL = Primitive("is_small", _spell_is_small, constant=True)

Left = list[tuple[Location | None, str]]


@dataclasses.dataclass
class Lowered:
    graph: Block
    """Has the parameters and results of the original. Whenever it raises, the original has to run instead."""
    kernels: str
    """The text of the kernels that it calls, without their helpers."""
    left: Left
    """The loops that stay in Python: where the cause lies, and what it is."""

    @property
    def source(self) -> str:
        return module_source([self])


def module_source(derivatives: Iterable[Lowered]) -> str:
    """The kernels of several derivatives, below one copy of their imports and helpers."""
    text = "\n\n\n".join(lowered.kernels for lowered in derivatives if lowered.kernels)
    return with_helpers(text) + "\n" if text else ""


def lower(graph: Block, name: str) -> Lowered:
    """Compile what can be. The names of the kernels start with `name`."""
    host = Copier().region(graph)
    visible = [op for op in host.ops if _is_visible(op)]
    if any(op.results or not _only_prints(op) for op in visible):
        loops = [op for op in host.walk() if op.primitive is LOOP]
        place = next(op.place for op in Block([], visible).walk() if _is_effect(op))
        return Lowered(
            host, "", [(place, "compiled code neither prints nor draws random numbers")] * bool(loops)
        )
    # Printing comes after the kernels of its sweep, so that none of them can fail when it has happened.
    turn = next((op for op in host.ops if op.primitive is TURN), None)
    count, printed = len(host.results), Block([], visible).free()
    host.ops = [op for op in host.ops if op not in visible]
    host.results += printed
    kernels: dict[Op, Kernel] = {}
    left: Left = []
    limit = None if turn else _small_limit(host)
    if limit is None:
        _split(host, False, kernels, left)
    else:
        _split_by_size(host, limit, kernels, left)
    Block([], visible).substitute(dict(zip(printed, host.results[count:], strict=True)))
    position = host.ops.index(turn) if turn else len(host.ops)
    host.ops[position:position], host.results = visible, host.results[:count]
    remove_dead(host)
    return Lowered(host, _text(kernels, name), list(dict.fromkeys(left)))


def _is_effect(op: Op) -> bool:
    """Noise stays in Python, and does not count: it may be drawn again after a kernel has failed."""
    raises = op.primitive is STATEMENT and op.attrs["raises"]
    return op.primitive.effect and not raises and op.primitive not in (PUSH, POP, TURN, GENERATOR, NOISE)


def _is_visible(op: Op) -> bool:
    return any(map(_is_effect, Block([], [op]).walk()))


def _only_prints(op: Op) -> bool:
    return all(_is_effect(inner) == inner.primitive.effect for inner in Block([], [op]).walk())


def _split(block: Block, small: bool, kernels: dict[Op, Kernel], left: Left) -> None:
    partition = Partition(block, small)
    block.ops = partition.ops
    for op in partition.kernels:
        for value in op.results:
            value.op = op
    kernels.update(partition.kernels)
    for op, (place, cause) in partition.host.items():
        inside = {inner.primitive for inner in Block([], [op]).walk()}
        if is_over_chunks(op):
            _split(op.regions[0], small, kernels, left)
        elif LOOP in inside:
            left.append((place or op.place, "compiled code draws no noise" if NOISE in inside else cause))


def _sizes(graph: Block) -> list[Value]:
    """The parameters that decide how large its arrays are."""
    numbers = [v for v in Block([], graph.ops).free() if isinstance(v.type, types.Number)]
    return [v for v in numbers if v.rank or (v.rank == 0 and v.number.kind == "i")]


def _small_limit(graph: Block) -> int | None:
    """The size up to which a second version, without calls of BLAS and LAPACK, pays."""
    cubic = [op for op in graph.ops if is_cubic(op)]
    if not cubic or not _sizes(graph) or any(op.primitive is LOOP for op in graph.walk()):
        return None
    limit = _SMALL_FACTORISATION if any(op.primitive in FACTORISATIONS for op in cubic) else _SMALL_PRODUCT
    dims = [dim for op in cubic for value in op.operands if value.rank for dim in value.sizes]
    return None if any(isinstance(dim, int) and dim > limit for dim in dims) else limit


def _split_by_size(graph: Block, limit: int, kernels: dict[Op, Kernel], left: Left) -> None:
    """Numba compiles a kernel when it is first called, so the version that is not used costs little."""
    versions = [Copier().region(Block([], graph.ops, graph.results)) for _ in range(2)]
    for version, small in zip(versions, (True, False), strict=True):
        _split(version, small, kernels, left)
    sizes, graph.ops = _sizes(graph), []
    with building(graph):
        condition = emit(IS_SMALL, types.BOOL, *sizes, limit=limit)
        graph.results = add_op(IF, [condition], [value.twin() for value in graph.results], versions).results[
            :
        ]


def _text(kernels: dict[Op, Kernel], name: str) -> str:
    scratch, functions = f"{name}_scratch", []
    for number, (op, kernel) in enumerate(kernels.items(), 1):
        op.attrs["name"] = f"{name}_kernel" + (f"_{number}" if len(kernels) > 1 else "")
        functions.append(kernel.source(op.attrs["name"], scratch))
    rows = max((kernel.rows for kernel in kernels.values()), default=0)
    return "\n\n\n".join([f"{scratch} = _Scratch({rows})"] * bool(rows) + functions)
