"""What ends a command with a message."""

from __future__ import annotations

import difflib
import traceback
from collections.abc import Iterable

from s2sad.activity.origins import Origin, origin_of_scope
from s2sad.errors import Location


class Failure(Exception):
    """The command could not be done."""


class Usage(Exception):
    """The command line is wrong."""


def nearest(name: str, candidates: Iterable[str], plural: str) -> str:
    """A sentence with the candidate that was probably meant, or else with all of them."""
    names = list(candidates)
    if close := difflib.get_close_matches(name, names, 1):
        return f" Did you mean {close[0]}?"
    return f" The {plural} are: {', '.join(names[:20])}{', ...' * (len(names) > 20)}." if names else ""


def describe(error: BaseException) -> str:
    """An exception, with the last line of the user's code that it passed."""
    places = [
        Location(frame.f_code.co_filename, line, frame.f_code.co_name)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if origin_of_scope(frame.f_globals) is Origin.USER and not frame.f_code.co_filename.startswith("<")
    ]
    lines = [f"{type(error).__name__}: {error}"]
    for place in places[-1:]:
        lines += [f"  {place}", f"    {place.text.strip()}"]
    return "\n".join(lines)
