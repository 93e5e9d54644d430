"""Refusals, which the user's own `except` cannot swallow."""

from __future__ import annotations

import contextlib
import inspect
import itertools
import sys
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Any, NoReturn

from s2sad.activity.hooks import is_rewritten
from s2sad.activity.origins import Origin, name_of, origin_of_scope
from s2sad.errors import DifferentiationError, Location

STOP_GRADIENT = "If no derivative should pass here, wrap the value in s2sad.stop_gradient."


class Refusal(BaseException):
    """A `DifferentiationError` on its way out through the user's code."""

    def __init__(self, cause: str, advice: str, missing: Any = None) -> None:
        self.cause, self.advice, self.chain = cause, advice, call_chain()
        self.missing = missing
        """The function that had no rule, if that was the cause."""


class Journal:
    """What the outermost derivative in a thread remembers until it returns."""

    def __init__(self) -> None:
        self.refusal: Refusal | None = None
        """Kept here too, because a bare `except` or a `return` in `finally` can stop any exception."""
        self.printed: set[float] = set()
        """The numbers in text that was made from active values."""
        self.memos: dict[Any, Any] = {}
        """Results of cached functions, which must not outlive the derivatives that they carry."""


class _Current(threading.local):
    journal: Journal | None = None


current = _Current()


@contextlib.contextmanager
def boundary() -> Iterator[None]:
    """Where the outermost derivative turns a refusal into an ordinary error."""
    if current.journal is not None:
        yield
        return
    journal = current.journal = Journal()
    try:
        yield
    except Refusal as refusal:
        journal.refusal = journal.refusal or refusal
    except Exception:
        if journal.refusal is None:
            raise
    finally:
        current.journal = None
    if first := journal.refusal:
        raise DifferentiationError(first.cause, first.advice, first.chain) from None


def is_users(frame: FrameType) -> bool:
    """Whether a frame runs the rewritten form of something that the user wrote."""
    code = frame.f_code
    written = is_rewritten(code) and not code.co_filename.startswith("<s2sad")
    return written and origin_of_scope(frame.f_globals) is Origin.USER


def call_chain() -> list[Location]:
    """Where each of the user's running functions stands, outermost first."""
    chain = []
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        code = frame.f_code
        if is_users(frame):
            line, last, start, end = next(itertools.islice(code.co_positions(), frame.f_lasti // 2, None))
            place = Location(
                code.co_filename, line or frame.f_lineno, code.co_name, start, end if last == line else None
            )
            chain.append(place)
        frame = frame.f_back
    return [place for place, _ in itertools.groupby(reversed(chain))]


def refuse(cause: str, advice: str = "", *, missing: Any = None) -> NoReturn:
    """Stop differentiating, with an error that points at the user's line."""
    refusal, journal = Refusal(cause, advice, missing), current.journal
    if journal is None:
        raise DifferentiationError(cause, advice, refusal.chain)
    journal.refusal = journal.refusal or refusal
    raise refusal


def refuse_call(function: Any) -> NoReturn:
    """Refuse a function that has no rule and cannot be read."""
    cause = f"{name_of(function)} is called with an active value, and has no derivative rule."
    refuse(cause, rule_skeleton(function), missing=function)


def blame(refusal: Refusal, function: Any) -> None:
    """If a rule is missing deep inside the library function that the user called, ask for a rule for that."""
    if refusal.missing is not None and refusal.chain == call_chain():
        refusal.cause = (
            f"{name_of(function)} is called with an active value, and has no derivative rule "
            f"(it relies on {name_of(refusal.missing)}, which has none either)."
        )
        refusal.advice = rule_skeleton(function)


def rule_skeleton(function: Any) -> str:
    try:
        parameters = inspect.signature(function).parameters.values()
        names = [p.name for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
    except (TypeError, ValueError):
        names = []
    names = names or ["x"]
    name, dots = name_of(function), ", ".join(f"{each}_dot" for each in names)
    if not all(part.isidentifier() for part in name.split(".")):
        name = "function"
    return (
        "Give it one:\n\n"
        f"    @s2sad.jvp_rule({name})\n"
        f"    def _({', '.join(f'{each}, {each}_dot' for each in names)}):\n"
        f"        value = {name}({', '.join(names)})\n"
        f"        return value, ...  # the tangent, linear in {dots}\n\n" + STOP_GRADIENT
    )
