"""Operators, ufuncs, builtins, `math` and `cmath`."""

import cmath
import math
import operator

import numpy as np

from rule_cases import Case, numbers, parts, signed

INF, NAN = math.inf, math.nan
POSITIVE, SIGNED, COLUMN = numbers(3), signed(3), numbers(2, 1)
SMALL = SIGNED / 2


def on_complex(function):
    """`function` in all four quadrants."""
    return Case(
        lambda x, y: parts(function(x + 1j * y)),
        signed(4),
        np.array([0.3, 0.8, -0.5, -1.2]),
        covers=[function],
        name=f"complex_{function.__name__}",
    )


def on_complex_scalar(function):
    """`function` off the real axis, and on a part of it where most functions have a cut."""
    return Case(
        lambda x, y: (parts(function(complex(x, y))), parts(function(x))),
        -1.7,
        0.6,
        covers=[function],
        name=f"cmath_{function.__name__}",
    )


def slopes(function, points, expected):
    return Case(function, np.array(points), gradient=[expected])


ANYWHERE = [
    np.sin, np.cos, np.tan, np.arctan, np.sinh, np.cosh, np.tanh, np.arcsinh, np.exp, np.exp2, np.expm1,
    np.square, np.reciprocal, np.negative, np.positive, np.absolute, np.sign, np.conjugate, np.real, np.imag,
    np.sinc, np.angle, np.nan_to_num, np.real_if_close,
]  # fmt: skip
REAL_ONLY = [
    np.cbrt, np.fabs, np.deg2rad, np.rad2deg, np.radians, np.degrees, np.i0, np.modf, np.frexp,
    operator.neg, operator.pos, operator.abs, abs,
]  # fmt: skip
NEAR_ZERO = [np.arcsin, np.arccos, np.arctanh, np.log1p]
ON_THE_RIGHT = [np.log, np.log2, np.log10, np.sqrt]
BINARY = [
    np.add, np.subtract, np.multiply, np.divide, np.arctan2, np.hypot, np.logaddexp, np.logaddexp2,
    np.copysign, np.maximum, np.minimum, np.fmax, np.fmin, np.remainder, np.fmod, np.divmod, np.nextafter,
    operator.add, operator.sub, operator.mul, operator.truediv, operator.mod,
]  # fmt: skip
MATH = [
    math.sin, math.cos, math.tan, math.asin, math.acos, math.atan, math.sinh, math.cosh, math.tanh,
    math.asinh, math.atanh, math.exp, math.exp2, math.expm1, math.log1p, math.cbrt, math.fabs, math.radians,
    math.degrees, math.erf, math.erfc, math.gamma, math.lgamma, math.modf, math.frexp,
]  # fmt: skip
MATH_BINARY = [math.atan2, math.hypot, math.copysign, math.fmod, math.remainder, math.nextafter, divmod]
CMATH = [
    cmath.sin, cmath.cos, cmath.tan, cmath.asin, cmath.acos, cmath.atan, cmath.sinh, cmath.cosh, cmath.tanh,
    cmath.asinh, cmath.acosh, cmath.atanh, cmath.exp, cmath.log, cmath.log10, cmath.sqrt, cmath.phase,
]  # fmt: skip

CASES = [
    *(Case(function, SIGNED) for function in ANYWHERE + REAL_ONLY),
    *(Case(function, SMALL) for function in NEAR_ZERO),
    *(Case(function, POSITIVE) for function in ON_THE_RIGHT),
    Case(np.arccosh, 1 + POSITIVE),
    *map(on_complex, [*ANYWHERE, *NEAR_ZERO, *ON_THE_RIGHT, np.arccosh]),
    *(Case(function, SIGNED, signed(2, 1)) for function in BINARY),
    *(Case(function, COLUMN, SIGNED) for function in (np.power, np.float_power, operator.pow, pow)),
    Case(lambda x, y: parts((x + 0.5j) ** (y - 1j) / (y + 1j * x)), SIGNED, COLUMN),
    Case(lambda x, y: np.where(x > 0, x * y, y), SIGNED, COLUMN),
    Case(np.heaviside, np.array([-1.0, 0.0, 2.0]), POSITIVE, wrt=1),
    Case(np.ldexp, SIGNED, np.array([-2, 0, 3])),
    Case(lambda x, y: np.angle(x + 1j * y, deg=True), SIGNED, COLUMN),
    Case(np.clip, np.array([-1.3, 0.1, 1.9]), -COLUMN, POSITIVE),
    Case(lambda x: (np.clip(x, None, 0.1), x.clip(min=0.1), np.clip(x, max=0.1)), SIGNED),
    Case(lambda p, period: np.unwrap(p, period=period), np.array([0.1, 1.7, 0.2, -2.6]), 2.0),
    Case(lambda x: x * np.floor(x) + np.round(x, 1) + np.sign(x) + (x > 0) + x // 0.3, SIGNED),
    *(Case(function, -0.37) for function in MATH),
    *(Case(function, 1.7) for function in (math.log, math.log2, math.log10, math.sqrt, math.acosh)),
    Case(math.lgamma, -27.4),
    Case(math.lgamma, 133.0),
    *(Case(function, 2.3, -0.6) for function in MATH_BINARY),
    Case(math.pow, 2.3, -0.6),
    Case(math.log, 2.3, 1.6),
    Case(math.ldexp, 2.3, 3),
    Case(math.hypot, 0.0, 0.0, 1.2),
    Case(math.dist, [0.3, 0.5, -1.0], (1.0, 0.2, 0.4)),
    Case(math.fsum, [0.3, 0.5, -1.0]),
    Case(lambda x: (math.fsum(x), math.fsum(v * v for v in x), math.prod(x, start=2)), SIGNED),
    Case(lambda x: x * round(x) + round(x, 1) + math.floor(x) + math.isclose(x, 1), 2.33),
    *([Case(math.sumprod, SIGNED, POSITIVE)] if hasattr(math, "sumprod") else []),
    *([Case(math.fma, 0.3, 1.2, -0.7)] if hasattr(math, "fma") else []),
    *map(on_complex_scalar, CMATH),
    Case(lambda x, y: (cmath.polar(complex(x, imag=y)), parts(cmath.rect(x, y))), -1.7, 0.6),
    Case(lambda x, y: parts(cmath.log(complex(x), y) + complex(1j * x, 1j * y)), -1.7, 0.6),
    # Kinks
    slopes(np.abs, [0.0, -2.0], [0.0, -1.0]),
    slopes(lambda x: np.abs(x * 1j), [0.0, -2.0], [0.0, -1.0]),
    slopes(lambda x: np.hypot(x, x), [0.0, 2.0], [0.0, math.sqrt(2)]),
    slopes(lambda x: np.clip(x, 0, 1), [-1.0, 0.0, 0.5, 1.0, INF], [0.0, 0.5, 1.0, 0.5, 0.0]),
    slopes(lambda x: np.clip(np.log(x), -5, 5), [0.0, 2.0], [0.0, 0.5]),
    slopes(lambda x: np.maximum(np.sqrt(x), 1.0), [0.0, 1.0, 4.0], [0.0, 0.25, 0.25]),
    slopes(lambda x: np.maximum(x, -INF), [-INF, 1.0, INF], [0.5, 1.0, 1.0]),
    slopes(lambda x: np.fmax(x, np.array([NAN, 0.0, 3.0])), [1.0, NAN, 3.0], [1.0, 0.0, 0.5]),
    slopes(lambda x: np.fmin(np.array([NAN, 0.0, 3.0]), x), [1.0, NAN, 3.0], [1.0, 0.0, 0.5]),
    slopes(lambda x: np.nan_to_num(np.log(x), neginf=-9.0), [-1.0, 0.0, 2.0], [0.0, 0.0, 0.5]),
    # Extremes
    slopes(
        lambda x: np.logaddexp(x, 0.0), [-INF, -40.0, 0.0, 900.0, INF], [0.0, math.exp(-40), 0.5, 1.0, 1.0]
    ),
    slopes(lambda x: np.logaddexp(x, 1e300), [-INF, 1e300, INF], [0.0, 0.5, 1.0]),
    slopes(lambda x: np.logaddexp2(x, x), [-INF, 1e300, INF], [1.0, 1.0, 1.0]),
    slopes(np.arcsinh, [1e200, -1e200], [1e-200, 1e-200]),
    slopes(np.arccosh, [1e200], [1e-200]),
    slopes(np.tanh, [-800.0, INF], [0.0, 0.0]),
    slopes(lambda x: np.arctan2(x, 1e200), [1e200], [0.5e-200]),
    slopes(lambda x: np.arctan2(x, 1e-200), [1e-200], [0.5e200]),
    slopes(lambda x: np.hypot(x, 4e200), [3e200], [0.6]),
    slopes(lambda x: x**0 + x ** np.array([0.0, 1.0, 2.0]), [0.0, 0.0, 0.0], [0.0, 1.0, 0.0]),
    slopes(lambda x: 0.0**x, [2.0], [0.0]),
    Case(np.sinc, np.array([0.0, 1e-9, 0.031, 0.033])),
    Case(lambda x: x ** np.arange(4), 0.0),
    Case(lambda x: np.logaddexp(x, x[::-1]), np.array([0.5, 0.5])),
]
