"""Turns a graph into a kernel for Numba, and a Python function that hands it its memory."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable

from s2sad.backend.layout import laid_out
from s2sad.ir import types
from s2sad.ir.graph import Block, Value
from s2sad.ir.names import suggest
from s2sad.ir.types import Form
from s2sad.jit import calls, factors, fusion, inlining, tapes  # noqa: F401  (some only add rules)
from s2sad.jit.context import Context, Lowered, Tape, check_type, dtype_of
from s2sad.jit.control import Restart, lower_block
from s2sad.jit.emitter import LONGEST_AXIS, Entry
from s2sad.jit.printing import INDENT, TABLE, Printer, names_in
from s2sad.jit.statements import Nest, Statement, walk
from s2sad.jit.terms import F64, FLAG, I64, ZERO, Apply, Array, Buffer, Load, Role, Size, Term, dtype_text

_DECORATOR = '@njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, no_rewrites=True)'
_LARGEST_INT = 2**40
"""Below this, an integer argument can take part in index arithmetic without a check for overflow."""


@dataclasses.dataclass
class _Input:
    value: Value
    variables: list[Buffer]
    """The lengths of its axes; for a scalar, itself."""
    buffer: Buffer | None = None


class Kernel:
    """Lowering happens at once, and raises `Refused` or `Unsupported` if it cannot."""

    def __init__(self, graph: Block) -> None:
        self.graph, entry = graph, Entry()
        self.cx = Context(graph, entry)
        self.inputs = [self._declare(param) for param in graph.params]
        given, known = dict(entry.equalities), -1
        while known < len(entry.equalities):
            known, self.cx = len(entry.equalities), Context(graph, entry)
            try:
                self._bind_inputs()
                lower_block(self.cx, graph)
            except Restart:
                entry.equalities, known = dict(given), -1
        self.rows = 0

    def _declare(self, value: Value) -> _Input:
        check_type(value)
        name, cx = suggest(value), self.cx
        if isinstance(value.type, types.Tape):
            return _Input(value, [cx.declare(f"{name}_length", I64)])
        if not isinstance(value.type, types.Shape) and dtype_of(value) != I64 and not value.rank:
            return _Input(value, [cx.declare(name, dtype_of(value), role=Role.INPUT)])
        names = [f"{name}_n{k}" for k in range(len(value.sizes))] if value.rank else [name]
        variables = [cx.declare(name, I64, role=Role.INPUT) for name in names]
        cx.lengths.update(map(Load, variables))
        for variable, dim in zip(variables, value.sizes, strict=False):
            if isinstance(dim, int):
                cx.equalities[Load(variable)] = Size.of(dim)
        return _Input(value, variables if value.rank or isinstance(value.type, types.Number) else [])

    def _bind_inputs(self) -> None:
        cx = self.cx
        by_dim: dict[Hashable, Size] = {}
        for given in self.inputs:
            value = given.value
            if isinstance(value.type, types.Tape):
                given.buffer = cx.declare(suggest(value), I64, role=Role.TAPE)
                cx.bind(value, Tape(given.buffer, crosses=True))
                continue
            if given.variables and Load(given.variables[0]) not in cx.lengths:
                cx.bind(value, Array.of(given.variables[0]))
                continue
            scalar = isinstance(value.type, types.Number) and not value.rank
            dims = [value.number.extent] if scalar else value.sizes
            sizes = tuple(
                self._size(Load(v), dim, by_dim) for v, dim in zip(given.variables, dims, strict=True)
            )
            if scalar or isinstance(value.type, types.Shape):
                cx.bind(value, Array((), sizes[0]) if scalar else sizes)
            else:
                given.buffer = cx.declare(suggest(value), dtype_of(value), sizes, Role.INPUT)
                cx.bind(value, Array.of(given.buffer))

    def _size(self, variable: Load, dim: types.Dim | None, by_dim: dict[Hashable, Size]) -> Size:
        cx = self.cx
        size = cx.resolve(Size.of(variable))
        cx.magnitudes[variable] = _LARGEST_INT if dim is None else LONGEST_AXIS
        if size != Size.of(variable):
            cx.require(Apply("{0} == {1}", (variable, size), FLAG))
        if dim is not None:
            cx.ranges[variable] = ZERO, None
            cx.same(by_dim.setdefault(dim, size), size)
        return size

    def _output(self, value: Value) -> Lowered:
        """A result, in a buffer of its own. The caller makes that if it can tell the shape."""
        cx, lowered = self.cx, self.cx.get(value)
        if not isinstance(lowered, Array) or not lowered.shape:
            return lowered.converted(dtype_of(value)) if isinstance(lowered, Array) else lowered
        buffer = lowered.whole
        if buffer is None or buffer.role is not Role.SCRATCH or buffer.dtype != dtype_of(value):
            buffer = cx.compute(lowered.converted(dtype_of(value)), suggest(value)).buffer
        if cx.lengths.issuperset(atom for size in buffer.shape for atom in size.atoms):
            buffer.role = Role.OUTPUT
        return Array.of(buffer)

    def source(self, name: str, scratch: str) -> str:
        """The two functions. `scratch` names the module's `_Scratch`."""
        outputs = [self._output(value) for value in self.graph.results]
        terms: list[Term] = []
        for output in outputs:
            array = Array.of(output.buffer) if isinstance(output, Tape) else output
            terms += [array.entry, *array.shape] if isinstance(array, Array) else array
        program = self.cx.blocks[0]
        optimize(self.cx, terms)
        writer = _Writer(self.inputs)
        body = writer.printer.program(program, terms)
        results = [writer.result(*pair) for pair in zip(self.graph.results, outputs, strict=True)]
        self.rows = len(writer.printer.rows)
        return writer.functions(name, body, results, scratch)


def optimize(cx: Context, results: list[Term]) -> None:
    program = cx.blocks[0]
    inlining.remove_unread(program, results)
    inlining.inline(program, inlining.Usage(program, results))
    for nest in _nests(program):
        fusion.unroll(nest)
        fusion.arrange(nest)
    fusion.fuse(program)
    usage = inlining.Usage(program, results)
    for nest in _nests(program):
        fusion.contract(nest, usage)
    inlining.remove_unread(program, results)
    fusion.share_rows(program, lambda name: cx.declare(name, I64))
    for nest in _nests(program):
        fusion.collapse(nest)


def _nests(program: list[Statement]) -> list[Nest]:
    return [statement for statement in walk(program) if isinstance(statement, Nest)]


class _Writer:
    """Lays out the kernel and its caller around the printed statements."""

    def __init__(self, inputs: list[_Input]) -> None:
        self.printer, self.inputs = Printer(), inputs
        self.parameters = [self._parameter(given) for given in inputs]
        self.arrays: dict[Buffer, str] = {}
        """The arrays that the kernel is handed, with the line that makes each ready."""
        self.epilogue: list[str] = []
        self.returned: dict[str, str] = {}
        """What the kernel returns, by the name that the caller gives it."""

    def _parameter(self, given: _Input) -> str:
        if isinstance(given.value.type, types.Shape):
            return self.printer.fresh(suggest(given.value))
        return self.printer.name(given.buffer or given.variables[0])

    def _hand_back(self, wish: str, text: str) -> str:
        name = self.printer.fresh(wish)
        self.returned[name] = text
        return name

    def _copy_out(self, wish: str, pointer: str, shape: str) -> str:
        name = self.printer.fresh(f"{wish}_copy")
        self.epilogue.append(f"{name} = carray({pointer}, {shape}).copy()")
        return self._hand_back(wish, name)

    def result(self, value: Value, output: Lowered) -> str:
        """The caller's expression for a result."""
        printer, wish = self.printer, suggest(value)
        if isinstance(output, Tape):
            tape, count = printer.name(output.buffer), printer.fresh("count")
            self.epilogue.append(f"{count} = _count_words({tape})")
            return self._copy_out(wish, f"_pop_array({tape}, np.int64, {count})", count)
        if not isinstance(output, Array):
            return f"({''.join(self._hand_back('size', printer.expression(size)) + ', ' for size in output)})"
        if output.shape:
            buffer = output.buffer
            name, shape = printer.name(buffer), printer.shape(buffer.shape)
            if buffer.role is not Role.OUTPUT:
                return self._copy_out(wish, name, shape) + ".view(np.bool_)" * (buffer.dtype == FLAG)
            dtype = "" if buffer.dtype == F64 else f", {dtype_text(buffer.dtype)}"
            self.arrays[buffer] = f"{name} = np.empty({shape}{dtype})"
            return name
        name, form = self._hand_back(wish, printer.expression(output.entry)), value.number.form
        if form is Form.ARRAY:
            return f"np.array({name}, {dtype_text(output.dtype)})"
        plain = form is Form.PYTHON or (form is Form.SCALAR and output.dtype in (F64, I64, FLAG))
        return name if plain else f"{dtype_text(output.dtype)}({name})"

    def _receive(
        self, given: _Input, name: str, needed: set[str], inside: set[str]
    ) -> tuple[list[str], list[str]]:
        """The lines with which the caller and the kernel take an argument."""
        value, variables = given.value, [self.printer.name(variable) for variable in given.variables]
        if isinstance(value.type, types.Tape):
            return [f"{variables[0]} = len({name})"], [
                f"{name} = _full_tape(_entries({name}_array), {variables[0]})"
            ]
        unpacked = ", ".join(variable if variable in needed else "_" for variable in variables)
        unpacked = f"({unpacked},)" if len(variables) == 1 else unpacked
        if isinstance(value.type, types.Shape) or value.rank:
            source = f"{name}.shape" if given.buffer else name
            lines = [f"{unpacked} = {source}"] if needed.intersection(variables) else []
            if given.buffer is None or name not in inside:
                return lines, []
            return [f"{name} = np.ascontiguousarray({name})", *lines], [f"{name} = _entries({name}_array)"]
        dtype, form = dtype_of(value), value.number.form
        lines = [] if form in (Form.PYTHON, Form.NUMPY) else [f"{name} = {dtype_text(dtype)}({name})"]
        if dtype == I64:
            lines += [
                f"if abs({name}) > 2**{_LARGEST_INT.bit_length() - 1}:",
                f"{INDENT}raise OverflowError({name})",
            ]
        return lines, []

    def functions(self, name: str, body: list[str], results: list[str], scratch: str) -> str:
        printer, rows = self.printer, len(self.printer.rows)
        body = body + self.epilogue + [f"_trim({TABLE}, {rows})"] * bool(rows)
        body += [f"return {', '.join(self.returned.values())}"] * bool(self.returned)
        inside = names_in(body)
        needed = inside | names_in(self.arrays.values())
        passed = {TABLE: f"{scratch}.table.address"} if rows else {}
        outer: list[str] = []
        inner: list[str] = []
        for given, parameter in zip(self.inputs, self.parameters, strict=True):
            caller, kernel = self._receive(given, parameter, needed, inside)
            outer, inner = outer + caller, inner + kernel
            passed |= {f"{parameter}_array": parameter} if kernel else {}
            passed |= {v: v for v in map(printer.name, given.variables) if v in inside | names_in(kernel)}
        for buffer, line in self.arrays.items():
            output = printer.name(buffer)
            outer.append(line)
            inner.append(f"{output} = _entries({output}_array)")
            passed[f"{output}_array"] = output
        call = f"{name}_loops({', '.join(passed.values())})"
        outer.append(f"{', '.join(self.returned)} = {call}" if self.returned else call)
        outer += [f"return {', '.join(results)}"] * bool(results)
        kernel = printer.suite(f"def {name}_loops({', '.join(passed)}):", inner + body)
        caller = printer.suite(f"def {name}({', '.join(self.parameters)}):", outer)
        return "\n".join(map(laid_out, [_DECORATOR, *kernel, "", "", *caller]))
