"""Bessel functions and their kin. Recurrences in the order give the slopes, so none divides by x."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from s2sad.ir.graph import apply
from s2sad.registry import composite, tangent
from s2sad.rules.elementwise import elementwise


def _cylinder(function: Any, below: float, above: float, scaling: Any = lambda d, x: None) -> None:
    """The slope weighs the two neighbouring orders. `scaling(d, x)` is the tangent of the log of a scale."""

    def by_x(d: Any, v: Any, x: Any, y: Any) -> Any:
        unscaled = d * (below * function(v - 1, x) + above * function(v + 1, x))
        growth = scaling(d, x)
        return unscaled if growth is None else unscaled + y * growth

    elementwise(function, NotImplemented, by_x)


def _sideways(d: Any, x: Any) -> Any:
    return -(np.sign(np.imag(x)) * np.imag(d)) if x.number.kind == "c" else None


for _function in (special.jv, special.yv, special.yn, special.hankel1, special.hankel2):
    _cylinder(_function, 0.5, -0.5)
_cylinder(special.iv, 0.5, 0.5)
_cylinder(special.kv, -0.5, -0.5)
_cylinder(special.kn, -0.5, -0.5)
_cylinder(special.jve, 0.5, -0.5, _sideways)
_cylinder(special.yve, 0.5, -0.5, _sideways)
_cylinder(special.ive, 0.5, 0.5, lambda d, x: -(np.sign(np.real(x)) * np.real(d)))
_cylinder(special.kve, -0.5, -0.5, lambda d, x: d)
_cylinder(special.hankel1e, 0.5, -0.5, lambda d, x: d * -1j)
_cylinder(special.hankel2e, 0.5, -0.5, lambda d, x: d * 1j)

elementwise(special.j0, lambda d, x, y: -(d * special.j1(x)))
elementwise(special.y0, lambda d, x, y: -(d * special.y1(x)))
elementwise(special.i0, lambda d, x, y: d * special.i1(x))
elementwise(special.k0, lambda d, x, y: -(d * special.k1(x)))
elementwise(special.j1, lambda d, x, y: d * ((special.j0(x) - special.jv(2, x)) / 2))
elementwise(special.y1, lambda d, x, y: d * (special.y0(x) - y / x))
elementwise(special.i1, lambda d, x, y: d * ((special.i0(x) + special.iv(2, x)) / 2))
elementwise(special.k1, lambda d, x, y: -(d * (special.k0(x) + y / x)))
elementwise(special.i0e, lambda d, x, y: d * (special.i1e(x) - np.sign(x) * y))
elementwise(special.k0e, lambda d, x, y: d * (y - special.k1e(x)))
elementwise(special.i1e, lambda d, x, y: d * ((special.i0e(x) + special.ive(2, x)) / 2 - np.sign(x) * y))
elementwise(special.k1e, lambda d, x, y: d * (y - special.k0e(x) - y / x))
elementwise(special.struve, NotImplemented, lambda d, v, x, y: d * (special.struve(v - 1, x) - v * y / x))
elementwise(
    special.modstruve, NotImplemented, lambda d, v, x, y: d * (special.modstruve(v - 1, x) - v * y / x)
)


def _spherical(function: Any, below: int, above: int) -> None:
    def slope(call: Any, n: Any, z: Any) -> Any:
        return (below * n * call(abs(n - 1), z) + above * (n + 1) * call(n + 1, z)) / (2 * n + 1)

    elementwise(function, None, lambda d, n, z, y: d * slope(lambda *args: apply(function, *args), n, z))

    @composite(function)
    def with_options(n: Any, z: Any, derivative: Any = False) -> Any:
        return slope(function, np.asarray(n), z) if derivative else function(n, z)


_spherical(special.spherical_jn, 1, -1)
_spherical(special.spherical_yn, 1, -1)
_spherical(special.spherical_in, 1, 1)
_spherical(special.spherical_kn, -1, -1)


@tangent(special.airy)
def airy(z: Any, z_dot: Any) -> Any:
    ai, ai_slope, bi, bi_slope = special.airy(z)
    return (ai, ai_slope, bi, bi_slope), (ai_slope * z_dot, z * ai * z_dot, bi_slope * z_dot, z * bi * z_dot)


@tangent(special.fresnel)
def fresnel(z: Any, z_dot: Any) -> Any:
    phase = math.pi / 2 * z * z
    return special.fresnel(z), (np.sin(phase) * z_dot, np.cos(phase) * z_dot)


@tangent(special.sici)
def sici(x: Any, x_dot: Any) -> Any:
    return special.sici(x), (np.sinc(x / math.pi) * x_dot, np.cos(x) / x * x_dot)


@tangent(special.shichi)
def shichi(x: Any, x_dot: Any) -> Any:
    return special.shichi(x), (special.hyp0f1(1.5, x * x / 4) * x_dot, np.cosh(x) / x * x_dot)
