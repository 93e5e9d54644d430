"""Running the parts of a kernel. A derivative may be infinite where the value is fine, and must not raise."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.activity.hooks import Function
from s2sad.activity.levels import same_number, state, through

FAULTS = (ArithmeticError, ValueError, RuntimeWarning)
"""How Python floats, `np.errstate` and warning filters report a result that is not finite."""


def linked(part: Function) -> Function:
    """A generated function as the current levels differentiate it. It never changes, so that is kept."""
    if state.level is None:
        return part
    return part.__dict__.get("linked") or part.__dict__.setdefault("linked", through(part))  # type: ignore[no-any-return]


def as_numpy(value: Any) -> Any:
    """A Python float or complex as the NumPy scalar, which gives inf where Python raises."""
    if type(value) is float or type(value) is complex:
        return same_number(np.array(value)[()], value)
    return value


def leniently(function: Function, *args: Any) -> Any:
    """Call a part of a kernel again, after it raised one of the `FAULTS`."""
    with np.errstate(all="ignore"):
        return linked(function)(*map(as_numpy, args))
