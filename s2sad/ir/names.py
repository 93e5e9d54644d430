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
    if (
        not first
        and len(op.operands) == 1
        and (inner := op.operands[0].op)
        and inner.primitive.name == "negative"
    ):
        first = inner.operands[0].name
    if op.primitive.elementwise and value.number.kind in "bi":
        return "condition" if value.number.kind == "b" else "index"
    if kind in _UNCHANGED:
        return first or "value"
    if kind in _SUFFIXES:
        index = [str(v.value) if isinstance(v, Const) else v.name for v in op.operands[1:]]
        element = kind == "read" and not value.mutable and all(part.isalnum() for part in index)
        return f"{first}_{''.join(index) if element else _SUFFIXES[kind]}" if first else _SUFFIXES[kind]
    if op.primitive.elementwise and kind not in _NOUNS and len(op.operands) == 1 and first:
        return f"{kind}_{first}"
    return _NOUNS.get(kind, kind)
