"""Breaks long lines of generated code at their loosest operators and commas."""

from __future__ import annotations

import re

WIDTH = 100
_INDENT = "    "
_STRING = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\"""")
_JOINTS = [
    re.compile(pattern)
    for pattern in (
        r"(?<=,) ",
        r" (?=(?:if|else) )",
        r" (?=or )",
        r" (?=and )",
        r" (?=(?:[<>]=?|[=!]=) )",
        r" (?=[|&^] )",
        r" (?=[-+] )",
        r" (?=(?:[*@%]|//?) )",
    )
]
"""Where an expression may be broken, loosest first."""
_STATEMENT = re.compile(r"((?:return|if|elif|while) |.*? [-+*/@]?= |for .*? in )?(.*?)(:?)")
_DEEPEST = 12


def printable(text: str) -> str:
    """`text` on one line, with escapes for the characters that cannot be seen."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _outline(text: str) -> str:
    """`text` with underscores for its strings, and for all that stands between brackets."""
    depth, characters = 0, []
    for character in _STRING.sub(lambda string: "_" * len(string[0]), text):
        depth -= character in ")]}"
        characters.append("_" if depth else character)
        depth += character in "([{"
    return "".join(characters)


def _joints(text: str) -> list[int]:
    outline = _outline(text)
    return next(filter(None, ([m.start() for m in joint.finditer(outline)] for joint in _JOINTS)), [])


def _opened(text: str, indent: str) -> list[str]:
    """`text`, with the contents of its longest brackets on lines of their own."""
    brackets = [match.span(1) for match in re.finditer(r"[(\[{](_+)[)\]}]", _outline(text))]
    if len(indent + text) <= WIDTH or not brackets or len(indent) > _DEEPEST * len(_INDENT):
        return [indent + text]
    start, end = max(brackets, key=lambda span: span[1] - span[0])
    *head, opening = _opened(text[: start - 1], indent)
    inside = _enclosed(text[start:end], indent + _INDENT)
    return [*head, opening + text[start - 1], *inside, *_tail(text[end:], indent)]


def _tail(text: str, indent: str) -> list[str]:
    """What follows an opened bracket, from its end on."""
    first, *others = _opened("_" + text[1:], indent)
    return [indent + text[0] + first[len(indent) + 1 :], *others]


def _enclosed(text: str, indent: str) -> list[str]:
    """The lines for an expression that stands between brackets."""
    joints = _joints(text) if len(indent + text) > WIDTH else []
    if not joints:
        return _opened(text, indent)
    parts = [text[start + 1 : end] for start, end in zip([-1, *joints], [*joints, len(text)], strict=True)]
    if len(parts) > 8 and parts[0].endswith(",") and max(map(len, parts)) < 32:
        return _filled(parts, indent)
    return [line for part in parts for line in _enclosed(part, indent)]


def _filled(parts: list[str], indent: str) -> list[str]:
    lines = [indent + parts[0]]
    for part in parts[1:]:
        if len(lines[-1]) + len(part) < WIDTH:
            lines[-1] += f" {part}"
        else:
            lines.append(indent + part)
    return lines


def laid_out(line: str) -> str:
    """One statement, or the head of one, on as many lines as it needs."""
    text = line.lstrip()
    if len(line) <= WIDTH or text.startswith("#"):
        return line
    indent = line[: len(line) - len(text)]
    parts = _STATEMENT.fullmatch(_outline(text))
    assert parts is not None
    start, end = parts.span(2)
    if start and _joints(text[start:end]):
        inside = _enclosed(text[start:end], indent + _INDENT)
        return "\n".join([f"{indent}{text[:start]}(", *inside, f"{indent}){text[end:]}"])
    return "\n".join(_opened(text, indent))
