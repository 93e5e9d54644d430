"""The elementwise functions of NumPy, `math` and `cmath`.

In a partial, `d` is a tangent, the operands follow, and the result comes last.
"""

from __future__ import annotations

import cmath
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from s2sad import runtime
from s2sad.ir.graph import apply, is_const
from s2sad.rules.elementwise import conj, elementwise, power_by_base, power_by_exponent, times, transposes

LN2, LN10 = math.log(2), math.log(10)
DEGREE = math.pi / 180
ERF_SLOPE = 2 / math.sqrt(math.pi)


def _abs(d: Any, x: Any, y: Any) -> Any:
    return np.real(conj(np.sign(x)) * d) if x.number.kind == "c" else d * np.sign(x)


def _sign(d: Any, x: Any, y: Any) -> Any:
    """The sign of a complex number turns with it."""
    return 1j * y * np.imag(d / (x + np.equal(x, 0))) if x.number.kind == "c" else None


def _selection(wins: Callable[[Any, Any], Any]) -> tuple[Callable[..., Any], ...]:
    """The partials of a choice between two operands, which share equally at a tie."""

    def chosen(d: Any, x: Any, y: Any, z: Any) -> Any:
        half = np.float32(0.5) if z.number.dtype == np.float32 else 0.5
        return times((wins(x, y) + half * np.equal(x, y)).named("share", False), d)

    return chosen, lambda d, x, y, z: chosen(d, y, x, z)


def _log_of_sum(add: Any, exp: Any, rate: float) -> tuple[Callable[..., Any], ...]:
    """The partials of log(exp(x) + exp(y)), which neither overflow nor lose digits at any arguments."""

    def weighted(d: Any, x: Any, y: Any, z: Any) -> Any:
        if is_const(y, 0):
            return -(d * np.expm1(-z if rate == 1 else -rate * z))
        tied = np.isinf(z) & np.equal(x, y)
        return d * exp(-add(0.0, np.where(tied, 0.0, y) - np.where(tied, 0.0, x)))

    return weighted, lambda d, x, y, z: weighted(d, y, x, z)


def _inverse(real: Callable[[Any], Any], forward_slope: Callable[[Any], Any]) -> Callable[..., Any]:
    """The partial of an inverse function. A complex one goes by the result, which knows the branch."""
    return lambda d, x, y: d / (forward_slope(y) if y.number.kind == "c" else real(x))


def _leg(x: Any) -> Any:
    return np.sqrt((1 - x) * (1 + x))


def _cosine(x: Any, hypotenuse: Any) -> Any:
    return x / (hypotenuse + np.equal(hypotenuse, 0))


def _over_square(a: Any, x: Any, y: Any) -> Any:
    radius = np.hypot(x, y).named("radius", False)
    return a / radius / radius


def _polygamma(order: Any, x: Any) -> Any:
    return apply(runtime.polygamma, order, x)


def erf_tangent(d: Any, x: Any, _: Any) -> Any:
    return d * (ERF_SLOPE * np.exp(-x * x))


# Circular and hyperbolic
elementwise(np.sin, lambda d, x, y: d * np.cos(x), also=(math.sin, cmath.sin))
elementwise(np.cos, lambda d, x, y: -(d * np.sin(x)), also=(math.cos, cmath.cos))
elementwise(np.tan, lambda d, x, y: d * (1 + y * y), also=(math.tan, cmath.tan))
elementwise(np.arcsin, _inverse(_leg, np.cos), also=(math.asin, cmath.asin))
elementwise(np.arccos, _inverse(lambda x: -_leg(x), lambda y: -np.sin(y)), also=(math.acos, cmath.acos))
elementwise(np.arctan, lambda d, x, y: d / (1 + x * x), also=(math.atan, cmath.atan))
elementwise(np.sinh, lambda d, x, y: d * np.cosh(x), also=(math.sinh, cmath.sinh))
elementwise(np.cosh, lambda d, x, y: d * np.sinh(x), also=(math.cosh, cmath.cosh))
elementwise(np.tanh, lambda d, x, y: d * (1 - y * y), also=(math.tanh, cmath.tanh))
elementwise(np.arcsinh, _inverse(lambda x: np.hypot(x, 1.0), np.cosh), also=(math.asinh, cmath.asinh))
elementwise(
    np.arccosh, _inverse(lambda x: np.sqrt(x - 1) * np.sqrt(x + 1), np.sinh), also=(math.acosh, cmath.acosh)
)
elementwise(np.arctanh, lambda d, x, y: d / ((1 - x) * (1 + x)), also=(math.atanh, cmath.atanh))
elementwise(
    np.arctan2,
    lambda d, y, x, z: d * _over_square(x, x, y),
    lambda d, y, x, z: -(d * _over_square(y, x, y)),
    also=(math.atan2,),
)
elementwise(
    np.hypot, lambda d, x, y, z: d * _cosine(x, z), lambda d, x, y, z: d * _cosine(y, z), also=(math.hypot,)
)
elementwise(np.deg2rad, lambda d, x, y: d * DEGREE, also=(np.radians, math.radians), cost=1)
elementwise(np.rad2deg, lambda d, x, y: d / DEGREE, also=(np.degrees, math.degrees), cost=1)

# Powers and logarithms
elementwise(np.exp, lambda d, x, y: d * y, also=(math.exp, cmath.exp))
elementwise(np.exp2, lambda d, x, y: d * (LN2 * y), also=(math.exp2,))
elementwise(np.expm1, lambda d, x, y: d * np.exp(x), also=(math.expm1,))
elementwise(np.log, lambda d, x, y: d / x, also=(math.log, cmath.log))
elementwise(np.log2, lambda d, x, y: d / (LN2 * x), also=(math.log2,))
elementwise(np.log10, lambda d, x, y: d / (LN10 * x), also=(math.log10, cmath.log10))
elementwise(np.log1p, lambda d, x, y: d / (1 + x), also=(math.log1p,))
elementwise(np.logaddexp, *_log_of_sum(np.logaddexp, np.exp, 1))
elementwise(np.logaddexp2, *_log_of_sum(np.logaddexp2, np.exp2, LN2))
elementwise(np.sqrt, lambda d, x, y: d / (2 * y), also=(math.sqrt, cmath.sqrt), cost=5)
elementwise(np.cbrt, lambda d, x, y: d / (3 * y * y), also=(math.cbrt,))
elementwise(np.square, lambda d, x, y: d * (2 * x), cost=1)
elementwise(np.reciprocal, lambda d, x, y: -(d * (y * y)), cost=3)
elementwise(np.float_power, power_by_base, power_by_exponent)
elementwise(
    np.ldexp,
    lambda d, x, n, y: np.ldexp(d, n),
    None,
    also=(math.ldexp,),
    transpose=transposes(lambda bar, x, n: np.ldexp(bar, n), None),
)

# The special functions of `math`, which need no SciPy
elementwise(math.erf, erf_tangent)
elementwise(math.erfc, lambda d, x, y: -erf_tangent(d, x, y))
elementwise(math.gamma, lambda d, x, y: d * (y * _polygamma(0, x)))
elementwise(math.lgamma, lambda d, x, y: d * _polygamma(0, x))
elementwise(runtime.polygamma, None, lambda d, n, x, y: d * _polygamma(n + 1, x), cost=100)

# Piecewise
elementwise(np.absolute, _abs, also=(abs, operator.abs, np.fabs, math.fabs), cost=1)
elementwise(np.sign, _sign, cost=1)
elementwise(
    np.copysign, lambda d, x, y, z: d * (np.sign(x) * np.sign(z)), None, also=(math.copysign,), cost=1
)
elementwise(np.maximum, *_selection(lambda x, y: x > y), cost=1)
elementwise(np.minimum, *_selection(lambda x, y: x < y), cost=1)
elementwise(np.fmax, *_selection(lambda x, y: (x > y) | np.isnan(y)), cost=1)
elementwise(np.fmin, *_selection(lambda x, y: (x < y) | np.isnan(y)), cost=1)
elementwise(np.remainder, lambda d, x, y, z: d, lambda d, x, y, z: -(d * (x // y)), also=(operator.mod,))
elementwise(np.fmod, lambda d, x, y, z: d, lambda d, x, y, z: d * np.rint((z - x) / y), also=(math.fmod,))
elementwise(math.remainder, lambda d, x, y, z: d, lambda d, x, y, z: d * np.rint((z - x) / y))
elementwise(np.heaviside, None, lambda d, x, y, z: np.where(np.equal(x, 0), d, 0.0), cost=1)
elementwise(np.nextafter, lambda d, x, y, z: d, None, also=(math.nextafter,), cost=1)
elementwise(complex, lambda d, x, y, z: d, lambda d, x, y, z: d * 1j, cost=1)

# Constant almost everywhere
for _function, *_also in [
    (np.less, operator.lt),
    (np.less_equal, operator.le),
    (np.greater, operator.gt),
    (np.greater_equal, operator.ge),
    (np.equal, operator.eq),
    (np.not_equal, operator.ne),
    (np.bitwise_and, operator.and_),
    (np.bitwise_or, operator.or_),
    (np.bitwise_xor, operator.xor),
    (np.invert, operator.invert),
    (np.left_shift, operator.lshift),
    (np.right_shift, operator.rshift),
    (np.logical_not, operator.not_),
    (np.logical_and,),
    (np.logical_or,),
    (np.logical_xor,),
    (np.floor_divide, operator.floordiv),
    (np.floor, math.floor),
    (np.ceil, math.ceil),
    (np.trunc, math.trunc),
    (np.rint,),
    (np.signbit,),
    (np.spacing,),
    (np.isnan, math.isnan, cmath.isnan),
    (np.isinf, math.isinf, cmath.isinf),
    (np.isfinite, math.isfinite, cmath.isfinite),
]:
    elementwise(_function, also=tuple(_also), cost=1)
