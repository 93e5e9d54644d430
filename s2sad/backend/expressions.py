"""Python expressions, as trees that astor prints. No other module knows astor."""

from __future__ import annotations

import ast
import functools
import math
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # it looks for `ast.Num`
    import astor
    from astor.op_util import Precedence

_HOLE = re.compile(r"_\d+")


class _Generator(astor.SourceGenerator):  # type: ignore[misc]
    """astor predates the trees of Python 3.9, in which an index is a plain tuple."""

    def visit_Subscript(self, node: ast.Subscript) -> None:
        astor.code_gen.set_precedence(Precedence.Comma, node.slice)
        self.write(node.value, "[")
        if isinstance(node.slice, ast.Tuple) and node.slice.elts:
            self.comma_list(node.slice.elts, len(node.slice.elts) == 1)
        else:
            self.write(node.slice)
        self.write("]")

    def visit_Constant(self, node: ast.Constant) -> None:
        self.write("..." if node.value is Ellipsis else repr(node.value))

    def visit_Name(self, node: ast.Name) -> None:
        self.write(node.id)


def to_text(node: ast.AST) -> str:
    """One line of source for a simple statement or an expression."""
    if isinstance(node, ast.expr):
        return to_text(ast.Return(node)).removeprefix("return ")
    text: str = astor.to_source(node, source_generator_class=_Generator, pretty_source="".join)
    return text.strip()


@functools.lru_cache(maxsize=4096)
def _parsed(template: str) -> ast.AST:
    statement = ast.parse(template).body[0]
    return statement.value if isinstance(statement, ast.Expr) else statement


@functools.lru_cache(maxsize=4096)
def names_in(template: str) -> tuple[str, ...]:
    """The names that a template uses, holes included, once for each use."""
    return tuple(node.id for node in ast.walk(_parsed(template)) if isinstance(node, ast.Name))


def is_hole(name: str) -> bool:
    return _HOLE.fullmatch(name) is not None


def fill(template: str, operands: Sequence[ast.expr]) -> Any:
    """The tree of `template`, with `operands` for `_0`, `_1` and so on."""

    def copy(node: Any) -> Any:
        if isinstance(node, list):
            return [copy(item) for item in node]
        if isinstance(node, ast.Name) and is_hole(node.id):
            return operands[int(node.id[1:])]
        if isinstance(node, ast.AST) and node._fields:
            return type(node)(**{name: copy(value) for name, value in ast.iter_fields(node)})
        return node

    return copy(_parsed(template))


def sign_first(node: Any) -> Any:
    """`-a * b` for `-(a * b)`, which is the same number."""
    if (
        isinstance(node, ast.UnaryOp)
        and isinstance(node.op, ast.USub)
        and isinstance(node.operand, ast.BinOp)
    ):
        product = node.operand
        if isinstance(product.op, (ast.Mult, ast.Div)):
            return ast.BinOp(sign_first(ast.UnaryOp(node.op, product.left)), product.op, product.right)
    return node


def literal(value: Any) -> str:
    """Source for a constant."""
    if isinstance(value, np.generic):
        return f"np.{type(value).__name__}({literal(value.item())})"
    if isinstance(value, complex):
        plain = value.real == 0 and math.isfinite(value.imag) and value.imag > 0
        return f"{value.imag!r}j" if plain else f"complex({literal(value.real)}, {literal(value.imag)})"
    if isinstance(value, float):
        named = {"inf": "math.inf", "-inf": "-math.inf", "nan": "math.nan", repr(math.pi): "math.pi"}
        return named.get(repr(value), repr(value))
    return repr(value)
