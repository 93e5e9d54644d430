"""Calls of functions with a `jvp_rule` of the user's, on numbers and arrays, as part of a graph.

The value stands in the graph behind a `RULED` operation, whose tangent rule reads the user's. Whatever is
not plainly right, such as a rule that may not be linear, is left for the linker to run or to report.
"""

from __future__ import annotations

import inspect
from types import FunctionType
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.calls import Args, inline
from s2sad.frontend.inputs import is_library
from s2sad.frontend.reader import Reader
from s2sad.frontend.values import UNBOUND, Outside, Ref
from s2sad.ir.builder import Copier, as_value, building, emit
from s2sad.ir.control import flows, has_effects
from s2sad.ir.graph import Block, Const, Memory, Op, Primitive, Value, is_const
from s2sad.ir.types import type_of
from s2sad.registry import Rule
from s2sad.rules.elementwise import ADD, DIVIDE, MULTIPLY, NEGATIVE, SUBTRACT, WHERE
from s2sad.rules.indexing import READ
from s2sad.rules.products import MATMUL
from s2sad.rules.reductions import SUM
from s2sad.rules.shapes import DETACH, FILLED, RESHAPE, TRANSPOSE, detach, zero_like
from s2sad.transforms.activity import varied

RULED = Primitive("ruled", "_0", lambda op, _, *dots: op.attrs["call"].tangent(op, dots), memory=Memory.VIEW)
"""Takes the value, then the arguments. It is the value, with the derivative that the rule gives."""


def _outside(reader: Reader, function: Any) -> Outside:
    if not isinstance(function, FunctionType) or is_library(function):
        raise NotStatic("a rule that involves something other than a function of the user's")
    variable = reader.inputs.constant(function)
    reader.inputs.require(f"{variable}.__code__ is {reader.inputs.constant(function.__code__)}")
    return Outside(function, variable)


class _Call:
    def __init__(self, reader: Reader, rule: Rule) -> None:
        self.reader, self.rule = reader, rule

    def traced(self, function: Any, values: list[Value], inner: Any) -> tuple[Block, Any]:
        """The operations and the result of a pure call, in which `inner` stands for the function."""
        reader, mark = self.reader, self.reader.state.mark()
        outer, reader.ruled = reader.ruled, reader.ruled | {id(self.rule): inner}
        try:
            with building(Block()) as block:
                args = tuple(v.value if isinstance(v, Const) else reader.state.hold(v) for v in values)
                result = reader.lowered(inline(reader, _outside(reader, function), args, {}))
                written = any(
                    isinstance(a, Ref) and reader.state.get(a.cell) is not v
                    for a, v in zip(args, values, strict=True)
                )
        finally:
            reader.ruled = outer
        changes = reader.state.undo(mark)
        if written or has_effects(block) or any(reader.state.get(key) is not UNBOUND for key in changes):
            raise NotStatic("a function with a rule, or the rule, has effects")
        return block, result

    def by_rule(self, values: list[Value], dots: list[Value], inner: Any) -> tuple[Block, Value, Value]:
        arguments = [each for pair in zip(values, dots, strict=True) for each in pair]
        block, result = self.traced(self.rule.jvp, arguments, inner)
        if (
            not isinstance(result, tuple)
            or len(result) != 2
            or not all(isinstance(x, Value) or type_of(x) for x in result)
        ):
            raise NotStatic("a rule that returns something other than a number or an array, and its tangent")
        value, tangent = map(as_value, result)
        if value.number.kind != "f" or tangent.number.kind == "c" or tangent.rank != value.rank:
            raise NotStatic("a rule whose tangent is not built like its value")
        return block, value, tangent

    def value(self, values: list[Value]) -> Value:
        def body(inner: list[Value]) -> Value:
            block, result = self.traced(self.rule.function, inner, None)
            self.reader.block.ops += block.ops
            return as_value(result)

        block, value, _ = self.by_rule(values, list(map(zero_like, values)), body)
        self.reader.block.ops += block.ops
        return emit(RULED, value.type, detach(value), *values, call=self)

    def tangent(self, op: Op, dots: tuple[Value | None, ...]) -> Value | None:
        values = op.operands[1:]

        def again(inner: list[Value]) -> Value:
            same = len(inner) == len(values) and all(map(_is_same, inner, values))
            return op.result if same else self.value(inner)

        stand_ins = [
            zero_like(v) if dot is None else Value(dot.type) for v, dot in zip(values, dots, strict=True)
        ]
        block, _, tangent = self.by_rule(values, stand_ins, again)
        block.results = [tangent]
        copier = Copier()
        copier.values = {new: dot for new, dot in zip(stand_ins, dots, strict=True) if dot is not None}
        _require_linear(block, list(copier.values))
        if tangent.dims != op.result.dims:
            raise NotStatic("a rule whose tangent may have another shape than its value")
        return copier.inline(block)[0]


def _is_same(a: Value, b: Value) -> bool:
    return a is b or (isinstance(a, Const) and isinstance(b, Const) and repr(a) == repr(b))


def _is_zero(value: Value) -> bool:
    """Whether `value` is zero, or would be linear if the zeros in it were directions."""
    op = value.op
    if op is None or op.primitive is FILLED:
        return is_const(value, 0) or (op is not None and op.attrs["fill"] == "zeros")
    if op.primitive in (ADD, SUBTRACT, NEGATIVE):
        return all(map(_is_zero, op.operands))
    factors = (
        op.operands if op.primitive in (MULTIPLY, MATMUL) else op.operands[:1] * (op.primitive is DIVIDE)
    )
    return any(map(_is_zero, factors))


def _require_linear(block: Block, directions: list[Value]) -> None:
    linear = varied(block, directions)
    for op in block.walk():
        flags = [operand in linear for operand in op.operands]
        if op.regions:
            fine = not any(flags) and not any(target in linear for _, target in flows(op))
        elif op.primitive in (ADD, SUBTRACT, WHERE):
            terms = op.operands[-2:]
            fine = not any(flags[:-2]) and all(term in linear or _is_zero(term) for term in terms)
        else:
            fine = (
                op.primitive in _LINEAR
                and sum(flags) == 1
                and (flags[0] or op.primitive in (MULTIPLY, MATMUL))
            )
        if not fine and (op.regions or any(flags)):
            raise NotStatic("a rule that may not be linear in its directions")
    if block.results[0] not in linear and not _is_zero(block.results[0]):
        raise NotStatic("a rule that may not be linear in its directions")


_LINEAR = (MULTIPLY, DIVIDE, NEGATIVE, MATMUL, SUM, READ, TRANSPOSE, RESHAPE)


def call_with_rule(reader: Reader, rule: Rule, args: Args, kwargs: dict[str, Any]) -> Any:
    if reader.restricted or rule.vjp or not isinstance(rule.function, FunctionType):
        raise NotStatic(f"the rule of {getattr(rule.function, '__name__', 'a function')}")
    if kwargs or len(args) != len(inspect.signature(rule.function).parameters):
        raise NotStatic("a function with a rule that is not given all its arguments by position")
    values = [as_value(reader.lowered(arg)) for arg in args]
    if not all(value.number.kind == "f" for value in values):
        raise NotStatic("a function with a rule that takes something other than floats")
    if id(rule) in reader.ruled and reader.ruled[id(rule)] is None:
        raise NotStatic("a function with a rule that calls itself")
    result = reader.ruled.get(id(rule), _Call(reader, rule).value)(values)
    return reader.state.hold(result)


def drop_marks(graph: Block) -> None:
    """Once all derivatives are taken, a value that has a rule is just a value."""
    for op in graph.walk():
        if op.primitive is RULED:
            op.primitive, op.operands, op.attrs = DETACH, op.operands[:1], {}
