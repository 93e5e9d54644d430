"""A derivative may be infinite where the value is fine. That must not raise into the user's code."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.activity.hooks import Function
from s2sad.activity.levels import same_number, through

FAULTS = (ArithmeticError, ValueError, RuntimeWarning)
"""How Python floats, `np.errstate` and warning filters report a result that is not finite."""


def as_numpy(value: Any) -> Any:
    """A Python float or complex as the NumPy scalar, which gives inf where Python raises."""
    if type(value) is float or type(value) is complex:
        return same_number(np.array(value)[()], value)
    return value


def leniently(function: Function, *args: Any) -> Any:
    """Call a part of a kernel again, after it raised one of the `FAULTS`."""
    with np.errstate(all="ignore"):
        return through(function)(*map(as_numpy, args))
