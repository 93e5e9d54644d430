"""Errors and warnings, and the source locations that they point to."""

from __future__ import annotations

import linecache
from collections.abc import Sequence
from typing import Any, NamedTuple


class Location(NamedTuple):
    """A stretch of one source line. Columns count UTF-8 bytes, as they do in `ast`."""

    file: str
    line: int
    function: str
    start: int | None = None
    end: int | None = None

    @property
    def text(self) -> str:
        return linecache.getline(self.file, self.line).rstrip()

    def __str__(self) -> str:
        return f'File "{self.file}", line {self.line}, in {self.function}'

    def excerpt(self) -> list[str]:
        """The source line, with a marker under the construct."""
        text = self.text
        code = text.lstrip()
        if not code:
            return []
        encoded, indent = text.encode(), len(text) - len(code)
        start = max(len(encoded[: self.start or 0].decode(errors="ignore")), indent)
        end = len(encoded[: self.end].decode(errors="ignore"))
        return [code, " " * (start - indent) + "^" * max(end - start, 1)]


class DifferentiationError(Exception):
    """Something that s2sad cannot differentiate.

    The message gives the chain of calls with the offending line last, the cause, and what to do instead.
    """

    def __init__(self, cause: str, advice: str = "", chain: Sequence[Location] = ()) -> None:
        super().__init__(cause)
        self._cause, self._advice, self._chain = cause, advice, tuple(chain)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._cause, self._advice, self._chain)

    def __str__(self) -> str:
        lines = [self._cause]
        for place in self._chain:
            lines += [f"  {place}", *(f"    {line}" for line in place.excerpt())]
        if self._advice:
            lines.append(self._advice)
        return "\n".join(lines)


class InterfaceError(DifferentiationError, TypeError, ValueError):
    """A wrong call of the interface, such as a `wrt` that names nothing."""


class NoRoom(InterfaceError, MemoryError):
    """A result that would not fit in memory. Generated code, which may stand alone, raises the base class."""

    START = "There is no room for "


class JitWarning(UserWarning):
    """Under `jit=True`, a part of the derivative runs as plain Python."""


class NotStatic(Exception):
    """What a construct does is known only at run time, so its function cannot become one graph.

    This never reaches the user: the function is linked at run time instead (see `s2sad.dynamic`).
    """

    def __init__(self, cause: str, place: Location | None = None) -> None:
        super().__init__(cause)
        self.cause, self.place = cause, place

    def __str__(self) -> str:
        return f"{self.place.file}:{self.place.line}: {self.cause}" if self.place else self.cause
