"""The way out to code that is not rewritten. No active value may take it, not even as text."""

from __future__ import annotations

import decimal
import fractions
import io
import os
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from s2sad.activity.hooks import Function
from s2sad.activity.reach import numbers_within, reached
from s2sad.activity.refusals import current, refuse, refuse_call

_NUMBER = re.compile(r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


def is_free(*roots: Any) -> bool:
    """Whether code that can reach no more than `roots` may run as it is."""
    while (level := reached(*roots)) is not None:
        if not level.overlook():
            return False
    return True


def call_native(function: Function, /, *args: Any, **kwargs: Any) -> Any:
    """Call a function that cannot be differentiated, or refuse to."""
    if not is_free(function, *args, *kwargs.values()):
        refuse_call(function)
    return call_free(function, args, kwargs)


def call_free(function: Function, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Call a function that has nothing active within its reach."""
    result = function(*args, **kwargs)
    check_text((*args, *kwargs.values()), result)
    return result


def note_text(text: Any, *sources: Any) -> Any:
    """Remember the numbers in `text` if it was made from something active, and return it."""
    if current.journal is not None and isinstance(text, str | bytes) and reached(*sources):
        current.journal.printed.update(_numbers_in(text))
    return text


def _numbers_in(text: str | bytes) -> Iterator[float]:
    return map(float, _NUMBER.findall(text if isinstance(text, str) else text.decode("latin-1")))


def _texts(item: Any) -> Iterator[str | bytes]:
    if isinstance(item, str | bytes):
        yield item
    elif isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.dtype.kind in "OSU"):
        for part in item.flat if isinstance(item, np.ndarray) else item:
            yield from _texts(part)


def _is_file(item: Any) -> bool:
    return isinstance(item, io.IOBase | os.PathLike) or (isinstance(item, str) and os.path.isfile(item))


def check_text(args: Iterable[Any], result: Any) -> None:
    """Refuse `result` if it was parsed from the text of an active value."""
    if current.journal is None or not current.journal.printed or isinstance(result, str | int | None):
        return
    printed = current.journal.printed
    for arg in args:
        if any(not printed.isdisjoint(_numbers_in(text)) for text in _texts(arg)):
            if isinstance(result, decimal.Decimal | fractions.Fraction) or any(_reals_in(result)):
                refuse_text()
        elif _is_file(arg) and not printed.isdisjoint(_reals_in(result)):
            refuse_text()


def _reals_in(result: Any) -> Iterator[Any]:
    for number in numbers_within([result]):
        if np.asarray(number).dtype.kind in "fc":
            yield from (size or True for size in np.abs(number).ravel().tolist())


def check_source(text: str | bytes) -> None:
    """Refuse Python source that spells out an active value."""
    if current.journal is not None and not current.journal.printed.isdisjoint(_numbers_in(text)):
        refuse_text()


def refuse_text() -> None:
    refuse(
        "Text that was made from an active value comes back as a number, which would lose its derivative.",
        "Pass the number itself. If no derivative should pass, print s2sad.stop_gradient of the value.",
    )
