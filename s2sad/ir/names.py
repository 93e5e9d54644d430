"""Names for the values that the user did not name."""

from __future__ import annotations

from s2sad.ir.graph import Const, Value

_NOUNS = {
    "add": "total",
    "sum": "total",
    "subtract": "difference",
    "multiply": "term",
    "times": "term",
    "divide": "quotient",
    "over": "quotient",
    "where": "chosen",
    "max": "largest",
    "min": "smallest",
    "filled": "array",
    "assemble": "array",
    "concatenate": "joined",
    "if": "result",
    "loop": "state",
}
_SUFFIXES = {"read": "part", "gather": "part", "transpose": "T", "reshape": "reshaped"}
_UNCHANGED = ("cast", "copy", "broadcast", "unbroadcast", "detach")


def suggest(value: Value) -> str:
    """The value's own name, or one that says what it is, such as `exp_margin`."""
    op = value.op
    if value.name or op is None:
        return value.name or "value"
    kind = op.primitive.name
    named = [operand.name for operand in op.operands if not isinstance(operand, Const)]
    first = named[0] if named else ""
    if op.primitive.elementwise and value.number.kind in "bi":
        return "condition" if value.number.kind == "b" else "index"
    if kind in _UNCHANGED:
        return first or "value"
    if kind in _SUFFIXES:
        scalar = len(named) == 2 and named[1] and not value.mutable
        return f"{first}_{named[1] if scalar else _SUFFIXES[kind]}".lstrip("_")
    if op.primitive.elementwise and kind not in _NOUNS and len(op.operands) == 1 and first:
        return f"{kind}_{first}"
    return _NOUNS.get(kind, kind)
