"""Elementwise functions as terms, with the types and the errors that Python and NumPy give them.

Arithmetic happens in 64 bits and is rounded to the dtype of the result. Where Python would raise or make
a big integer, the kernel raises.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from s2sad.ir import types
from s2sad.ir.graph import Const, Op
from s2sad.ir.types import DType, Form
from s2sad.jit.terms import CALL_COST, F64, FLAG, I64, Apply, Size, Term, Unsupported, convert, literal

_COMPLEX = np.dtype(np.complex128)


class Formula(NamedTuple):
    template: str
    cost: int = 1


def _library(name: str, arity: int = 1) -> Formula:
    return Formula(f"{name}({', '.join(f'{{{k}}}' for k in range(arity))})", CALL_COST)


_RING = {
    "add": Formula("{0} + {1}"),
    "subtract": Formula("{0} - {1}"),
    "multiply": Formula("{0} * {1}"),
    "negative": Formula("-{0}"),
    "positive": Formula("{0}", 0),
    "square": Formula("{0} * {0}"),
    "absolute": Formula("abs({0})"),
    "equal": Formula("{0} == {1}"),
    "not_equal": Formula("{0} != {1}"),
}
_ORDERED = _RING | {
    "less": Formula("{0} < {1}"),
    "less_equal": Formula("{0} <= {1}"),
    "greater": Formula("{0} > {1}"),
    "greater_equal": Formula("{0} >= {1}"),
    "conjugate": Formula("{0}", 0),
    "real": Formula("{0}", 0),
    "isnan": Formula("math.isnan({0})"),
    "isinf": Formula("abs({0}) == math.inf"),
    "isfinite": Formula("abs({0}) < math.inf"),
}
_LIBRARY = "tan sinh cosh exp expm1 log log1p log2 log10 erf erfc gamma lgamma"
_REAL = _ORDERED | {
    **{name: _library(f"math.{name}") for name in _LIBRARY.split()},
    **{f"arc{name}": _library(f"math.a{name}") for name in "sin cos tan sinh cosh tanh".split()},
    **{name: _library(f"np.{name}", 2) for name in "hypot fmod logaddexp2".split()},
    **{name: Formula(f"np.{name}({{0}})") for name in "floor ceil trunc rint deg2rad rad2deg".split()},
    "arctan2": _library("math.atan2", 2),
    "logaddexp": _library("np.logaddexp", 2),
    "gammaln": Formula("_where({0} == -math.inf, {0}, math.lgamma({0}))", CALL_COST),
    "imag": Formula("0.0", 0),
    "exp2": _library("np.exp2"),
    "cbrt": _library("np.cbrt"),
    "power": Formula("{0} ** {1}", CALL_COST),
    "float_power": Formula("{0} ** {1}", CALL_COST),
    "remainder": _library("np.remainder", 2),
    "floor_divide": Formula("{0} // {1}", CALL_COST),
    "divide": Formula("{0} / {1}", 4),
    "reciprocal": Formula("1.0 / {0}", 4),
    "sqrt": Formula("math.sqrt({0})", 6),
    "copysign": Formula("math.copysign({0}, {1})"),
    "signbit": Formula("math.copysign(1.0, {0}) < 0.0"),
    "sign": Formula("_where({0} > 0.0, 1.0, _where({0} < 0.0, -1.0, {0} + 0.0))"),
    "heaviside": Formula("_where({0} > 0.0, 1.0, _where({0} < 0.0, 0.0, _where({0} == 0.0, {1}, {0})))"),
    "maximum": Formula("_maximum({0}, {1})"),
    "minimum": Formula("_minimum({0}, {1})"),
    "fmax": Formula("np.fmax({0}, {1})"),
    "fmin": Formula("np.fmin({0}, {1})"),
    "times": Formula("_times({0}, {1})", 2),
    "over": Formula("_over({0}, {1})", 5),
    "expit": Formula("1.0 / (1.0 + _exp(-{0}))", 24),
    "log_expit": Formula("_where({0} < 0.0, {0}, 0.0) - _log1p(_exp(-abs({0})))", 50),
    "xlogy": Formula("_where(({0} == 0.0) & ~math.isnan({1}), 0.0, {0} * _log({1}))", 24),
    "ndtr": Formula("0.5 * math.erfc(-0.7071067811865476 * {0})", CALL_COST),
    "complex": Formula("complex({0}, {1})"),
    "tanh": Formula("_tanh({0})", 20),
    "sin": Formula("_one_sine({0}, 0)", 20),
    "cos": Formula("_one_sine({0}, 1)", 20),
}
_IN_VECTORS = {
    "exp": Formula("_exp({0})", 20),
    "expm1": Formula("_expm1({0})", 20),
    "log": Formula("_log({0})", 20),
    "log1p": Formula("_log1p({0})", 25),
    "power": Formula("_pow({0}, {1})", 55),
    "sin": Formula("_sine({0}, 0)", 20),
    "cos": Formula("_sine({0}, 1)", 20),
    "logaddexp": Formula("_maximum({0}, {1}) + _log1p(_exp(_where({0} == {1}, 0.0, -abs({0} - {1}))))", 50),
}
_INTEGER = _ORDERED | {
    **{name: Formula("{0}", 0) for name in ("floor", "ceil", "trunc")},
    **{name: Formula("max({0}, {1})") for name in ("maximum", "fmax")},
    **{name: Formula("min({0}, {1})") for name in ("minimum", "fmin")},
    "times": Formula("{0} * {1}"),
    "sign": Formula("_where({0} > 0, 1, _where({0} < 0, -1, 0))"),
    "bitwise_and": Formula("{0} & {1}"),
    "bitwise_or": Formula("{0} | {1}"),
    "bitwise_xor": Formula("{0} ^ {1}"),
    "invert": Formula("~{0}"),
}
_EXACT = {
    "add": "_exact_add({0}, {1})",
    "subtract": "_exact_subtract({0}, {1})",
    "multiply": "_exact_multiply({0}, {1})",
    "negative": "_exact_subtract(0, {0})",
    "absolute": "_where({0} < 0, _exact_subtract(0, {0}), {0})",
}
_PARTIAL = {
    "floor_divide": ("{0} // {1}", "({1} != 0) & (({1} != -1) | ({0} >= -(2**62)))"),
    "remainder": ("{0} % {1}", "{1} != 0"),
    "left_shift": ("_exact_multiply({0}, 1 << {1})", "({1} >= 0) & ({1} < 63)"),
    "right_shift": ("{0} >> {1}", "({1} >= 0) & ({1} < 63)"),
}
"""Each with what it asks of its second operand, which small positive literals fulfil."""
_LOGICAL = {
    "logical_and": "{0} & {1}",
    "logical_or": "{0} | {1}",
    "logical_xor": "{0} ^ {1}",
    "logical_not": "not {0}",
}
_ON_FLAGS = _LOGICAL | {
    "bitwise_and": "{0} & {1}",
    "bitwise_or": "{0} | {1}",
    "bitwise_xor": "{0} ^ {1}",
    "invert": "not {0}",
}
_OF_COMPLEX = _RING | {
    "divide": Formula("{0} / {1}", CALL_COST),
    "times": Formula("_where(({0} == 0) | ({1} == 0), 0j, {0} * {1})", 4),
    "conjugate": Formula("{0}.conjugate()"),
    "real": Formula("{0}.real", 0),
    "imag": Formula("{0}.imag", 0),
    **{name: _library(f"np.{name}") for name in "exp log sqrt sin cos sinh cosh".split()},
}
_NEVER_RAISE = {*_ORDERED, "times", "over", "copysign", "complex", "maximum", "minimum", "fmax", "fmin"}


def operate(op: Op, terms: Sequence[Term]) -> Term:
    """One entry of the result of an elementwise operation, from the entries of its operands."""
    name, result = op.primitive.name, op.result.number
    assert result.dtype is not None
    if name == "where":
        choices = [convert(term, result.dtype) for term in terms[1:]]
        return Apply("_where({0}, {1}, {2})", (convert(terms[0], FLAG), *choices), result.dtype)
    if name in _LOGICAL or (name in _ON_FLAGS and result.dtype == FLAG):
        return Apply(_ON_FLAGS[name], tuple(convert(term, FLAG) for term in terms), FLAG)
    common = types.promote([value.number for value in op.operands])
    assert common is not None
    if "biufc".index(result.kind) > max("biufc".index(common.kind), 2) and name != "complex":
        common = result.dtype
    wide = {"f": F64, "c": _COMPLEX}.get(common.kind, I64)
    terms = [_operand(value, term, common, wide) for value, term in zip(op.operands, terms, strict=True)]
    python = result.form in (Form.PYTHON, Form.SCALAR)
    if wide == I64:
        return convert(_of_integers(name, terms, result.dtype, python), result.dtype)
    term = _of_floats(op, terms, wide)
    if python and name not in _NEVER_RAISE:
        term = _as_in_python(op, term, terms)
    return convert(term, result.dtype)


def _operand(value: object, term: Term, common: DType, wide: DType) -> Term:
    if isinstance(value, Const) and wide != I64:
        with np.errstate(all="ignore"):
            return literal(np.array(value.value).astype(common), wide)
    return convert(term if wide == I64 else convert(term, common), wide)


def _of_integers(name: str, terms: list[Term], dtype: DType, python: bool) -> Term:
    known = terms[-1].constant if isinstance(terms[-1], Size) else None
    if name in _PARTIAL:
        template, condition = _PARTIAL[name]
        safe = known is not None and known > 0 and (known < 63 or "shift" not in name)
        second = (
            terms[1] if safe else Apply(f"_provided({condition}, {{1}})", tuple(terms), I64, checked=True)
        )
        return Apply(template, (terms[0], second), I64, 4, checked="_exact" in template)
    if name == "power":
        fits = "(abs(float({0})) ** {1} < 2.0**62)" + " & ({1} >= 0)" * (known is None or known < 0)
        return Apply(f"_provided({fits}, {{0}} ** {{1}})", tuple(terms), I64, 4, checked=True)
    if python and name in _EXACT:
        return Apply(_EXACT[name], tuple(terms), I64, checked=True)
    if name not in _INTEGER:
        raise Unsupported(f"{name} of integers has no compiled form")
    compares = dtype == FLAG and name.startswith(("less", "greater", "equal", "not_equal", "is"))
    return Apply(_INTEGER[name].template, tuple(terms), FLAG if compares else I64)


def _of_floats(op: Op, terms: list[Term], wide: DType) -> Term:
    name, exponent = op.primitive.name, op.operands[-1]
    if name == "power" and isinstance(exponent, Const) and exponent.number.kind != "c":
        if (power := _power(terms[0], exponent.value)) is not None:
            return power
    formulas = _OF_COMPLEX if wide == _COMPLEX else _REAL | _IN_VECTORS if op.result.rank else _REAL
    if name not in formulas or op.attrs["via"] is math.remainder:
        raise Unsupported(f"{op.attrs['via'].__name__} has no compiled form")
    kind = op.result.number.kind
    dtype = FLAG if kind == "b" else _COMPLEX if kind == "c" else F64
    return Apply(formulas[name].template, tuple(terms), dtype, formulas[name].cost)


def _power(base: Term, exponent: float) -> Term | None:
    """A small whole or half power, by multiplying."""
    dtype = base.dtype
    if exponent == 0.5 and dtype == F64:
        return Apply("math.sqrt({0})", (base,), F64, 6)
    if not 0 < abs(exponent) <= 16 or (2 * exponent) % (1 if dtype == F64 else 2):
        return None
    whole = math.floor(abs(exponent))
    factors = [] if whole == abs(exponent) else ["math.sqrt({0} + 0.0)"]
    cost = 6 * len(factors) + whole.bit_length() + 4 * (exponent < 0)
    square = "{0}"
    while whole:
        factors += [square] * (whole % 2)
        square, whole = f"({square} * {square})", whole // 2
    template = " * ".join(factors)
    if exponent % 1:
        template = f"_where({{0}} == -math.inf, math.inf, {template})"
    return Apply(f"1.0 / ({template})" if exponent < 0 else template, (base,), dtype, cost)


def _as_in_python(op: Op, term: Term, terms: list[Term]) -> Term:
    """Python raises for a zero divisor, outside a domain and on overflow. No result is finite then."""
    assert isinstance(term, Apply)
    divisor = op.operands[-1]
    if op.attrs["via"] in (operator.truediv, operator.mod, operator.floordiv):
        a, b = terms
        if op.result.number.form is Form.SCALAR and op.attrs["via"] is not operator.truediv:
            # Both may be ints, which a float holds exactly only so far.
            a = Apply("_provided(max(abs({0}), abs({1})) < 2.0**53, {0})", (a, b), F64, checked=True)
        if not isinstance(divisor, Const) or divisor.value == 0:
            b = Apply("_nonzero({0})", (b,), b.dtype, checked=True)
        return term._replace(arguments=(a, b))
    check = "_finite({0})" if term.dtype == F64 else "_provided(abs({0}) < math.inf, {0})"
    return Apply(check, (term,), term.dtype, checked=True)
