"""How a derivative shows in a notebook."""

from __future__ import annotations

import html
import keyword
import re

from s2sad.api.derivative import Derivative
from s2sad.api.printing import source
from s2sad.errors import DifferentiationError

_TOKENS = re.compile(
    r'''(?P<comment>\#.*)
    | (?P<string>"""(?:[^\\]|\\.)*?""" | "(?:[^"\\\n]|\\.)*" | '(?:[^'\\\n]|\\.)*')
    | (?P<number>\d[\d.]*(?:e[-+]?\d+)?j?)
    | (?P<name>\w+)
    | .''',
    re.VERBOSE,
)
_COLOURS = {"comment": "#808b96", "string": "#2e9e5b", "number": "#c9741c", "keyword": "#a05fd8"}
"""They can be read on a light page and on a dark one."""


def _highlighted(code: str) -> str:
    """Generated Python as HTML."""

    def coloured(token: re.Match[str]) -> str:
        colour = _COLOURS.get("keyword" if keyword.iskeyword(token[0]) else token.lastgroup or "")
        text = html.escape(token[0])
        return f'<span style="color: {colour}">{text}</span>' if colour else text

    return f'<pre style="line-height: 1.3">{_TOKENS.sub(coloured, code)}</pre>'


def _as_html(df: Derivative) -> str:
    try:
        return _highlighted(source(df))
    except DifferentiationError as error:
        text = f"{df!r}\n{error}"
        return f"<pre>{html.escape(text)}</pre>"


# Printing builds on `Derivative`, which therefore cannot import it.
Derivative._repr_html_ = _as_html  # type: ignore[attr-defined]
