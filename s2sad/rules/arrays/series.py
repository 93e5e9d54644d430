"""The series of `numpy.polynomial`. Its classes and its other functions are read as NumPy wrote them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, hermite, hermite_e, laguerre, legendre, polynomial, polyutils

from s2sad.registry import composite
from s2sad.rules.arrays.axes import inexact
from s2sad.rules.arrays.polynomials import trimmed


def _operands(x: Any, c: Any, tensor: Any) -> Any:
    """`x` may be any object with arithmetic, such as another series."""
    x, c = np.asarray(x) if isinstance(x, (tuple, list)) else x, inexact(np.atleast_1d(c))
    return x, c[(...,) + (None,) * x.ndim] if tensor and c.ndim > 1 and isinstance(x, np.ndarray) else c


@composite(polynomial.polyval)
def polyval(x: Any, c: Any, tensor: Any = True) -> Any:
    x, c = _operands(x, c, tensor)
    y = c[-1] * x**0
    for k in range(len(c) - 2, -1, -1):
        y = c[k] + y * x
    return y


def _clenshaw(x: Any, c: Any, tensor: Any, recurrence: Any) -> Any:
    """The sum of c[k] P[k], where P[k + 1] = a P[k] - b P[k - 1] for `a, b = recurrence(x, k)`."""
    x, c = _operands(x, c, tensor)
    current = c[-1] * x**0
    later = current * 0
    for k in range(len(c) - 2, -1, -1):
        current, later = c[k] + recurrence(x, k)[0] * current - recurrence(x, k + 1)[1] * later, current
    return current


@composite(chebyshev.chebval)
def chebval(x: Any, c: Any, tensor: Any = True) -> Any:
    return _clenshaw(x, c, tensor, lambda x, k: (min(k + 1, 2) * x, 1))


@composite(legendre.legval)
def legval(x: Any, c: Any, tensor: Any = True) -> Any:
    return _clenshaw(x, c, tensor, lambda x, k: ((2 * k + 1) / (k + 1) * x, k / (k + 1)))


@composite(hermite.hermval)
def hermval(x: Any, c: Any, tensor: Any = True) -> Any:
    return _clenshaw(x, c, tensor, lambda x, k: (2 * x, 2 * k))


@composite(hermite_e.hermeval)
def hermeval(x: Any, c: Any, tensor: Any = True) -> Any:
    return _clenshaw(x, c, tensor, lambda x, k: (x, k))


@composite(laguerre.lagval)
def lagval(x: Any, c: Any, tensor: Any = True) -> Any:
    return _clenshaw(x, c, tensor, lambda x, k: ((2 * k + 1 - x) / (k + 1), k / (k + 1)))


@composite(polyutils.trimseq)
def trimseq(seq: Any) -> Any:
    return trimmed(seq[::-1])[::-1]
