"""Legendre's elliptic integrals and Jacobi's elliptic functions, in SciPy's parameter m."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from s2sad.registry import tangent
from s2sad.rules.elementwise import elementwise
from s2sad.runtime import times

SMALL = 0.01
"""Below this parameter the closed forms of the slopes cancel, and power series take over."""


def _delta(phi: Any, m: Any) -> Any:
    return np.sqrt(1 - m * np.sin(phi) ** 2)


def _series(phi: Any, m: Any, power: float) -> Any:
    """The slope by m of the integral of (1 - m sin(t)**2) ** power, term by term."""
    sine, cosine = np.sin(phi), np.cos(phi)
    moment, coefficient, total = phi, 1.0, 0.0
    for k in range(1, 8):
        moment = ((2 * k - 1) * moment - sine ** (2 * k - 1) * cosine) / (2 * k)
        coefficient *= (k - 1 - power) / k
        total = total + k * coefficient * m ** (k - 1) * moment
    return total


def _first_kind_slope(phi: Any, m: Any) -> Any:
    small = np.abs(m) < SMALL
    n = np.where(small, SMALL, m)
    end = np.sin(2 * phi) / (2 * _delta(phi, n))
    closed = ((special.ellipeinc(phi, n) / n - end) / (1 - n) - special.ellipkinc(phi, n) / n) / 2
    return np.where(small, _series(phi, m, -0.5), closed)


def _second_kind_slope(phi: Any, m: Any) -> Any:
    small = np.abs(m) < SMALL
    n = np.where(small, SMALL, m)
    closed = (special.ellipeinc(phi, n) - special.ellipkinc(phi, n)) / (2 * n)
    return np.where(small, _series(phi, m, 0.5), closed)


def _complete_slope(m: Any) -> Any:
    return math.pi / 8 * special.hyp2f1(1.5, 1.5, 2.0, m)


def _complement_slope(p: Any, y: Any) -> Any:
    """Each form cancels, or rounds its argument, at one end."""
    small = p < 0.5
    near = (p * y - special.ellipe(1 - p)) / (2 * p * np.where(small, 1 - p, 1.0))
    return np.where(small, near, -_complete_slope(1 - p))


elementwise(special.ellipk, lambda d, m, y: d * _complete_slope(m))
elementwise(special.ellipe, lambda d, m, y: -(d * (math.pi / 8 * special.hyp2f1(0.5, 1.5, 2.0, m))))
elementwise(special.ellipkm1, lambda d, p, y: d * _complement_slope(p, y))
elementwise(
    special.ellipkinc,
    lambda d, phi, m, y: d / _delta(phi, m),
    lambda d, phi, m, y: d * _first_kind_slope(phi, m),
)
elementwise(
    special.ellipeinc,
    lambda d, phi, m, y: d * _delta(phi, m),
    lambda d, phi, m, y: d * _second_kind_slope(phi, m),
)


@tangent(special.ellipj)
def ellipj(u: Any, u_dot: Any, m: Any, m_dot: Any) -> Any:
    """The amplitude inverts the integral of the first kind."""
    m = np.asarray(m)
    sn, cn, dn, amplitude = special.ellipj(u, m)
    with np.errstate(all="ignore"):  # at m = 1, where only the slope by u is known
        turn = dn * (u_dot - times(_first_kind_slope(amplitude, m), m_dot))
    return (sn, cn, dn, amplitude), (cn * turn, -sn * turn, -sn * (m * cn * turn + sn * m_dot / 2) / dn, turn)
