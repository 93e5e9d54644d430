"""Elementary functions without calls, so that a loop over them runs in vectors.

They are within 3 units in the last place, and right at zeros, infinities, NaN and subnormal numbers.
"""

import math
from typing import Any

import numpy as np
from numba import njit, types
from numba.core import cgutils

from s2sad.jit.support.native import _WORD, _native, _Site, _where

_inlined = njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_LOG_2, _LOG_2_REST = 0.6931471805599453, 2.3190468138462996e-17
_HALF_PI = 1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(2, 14))
_LOG_SERIES = tuple(2 / k for k in range(3, 25, 2))
_LOG_TAIL = _LOG_SERIES[1:]
_SIN_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(1, 9))
_COS_SERIES = tuple((-1) ** k / math.factorial(2 * k) for k in range(1, 9))


@_native(lambda x: types.int64(types.float64))
def _bits(site: _Site, x: Any) -> Any:
    return site.builder.bitcast(x, _WORD)


@_native(lambda bits: types.float64(types.int64))
def _from_bits(site: _Site, bits: Any) -> Any:
    return site.builder.bitcast(bits, site.context.get_value_type(types.float64))


@_native(lambda a, b, c: types.float64(*[types.float64] * 3))
def _fma(site: _Site, a: Any, b: Any, c: Any) -> Any:
    return site.call("llvm.fma.f64", a.type, a, b, c)


@_native(lambda x, coefficients: x(x, coefficients))
def _polynomial(site: _Site, x: Any, coefficients: Any) -> Any:
    """Estrin's scheme, whose chain of dependent steps is short."""
    terms = cgutils.unpack_tuple(site.builder, coefficients)
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        odd = terms[len(terms) // 2 * 2 :]
        terms = [site.call("llvm.fmuladd.f64", x.type, high, x, low) for low, high in pairs] + odd
        x = site.builder.fmul(x, x)
    return terms[0]


@_inlined
def _split_exp(x: float, extra: float) -> tuple[int, float]:
    """k and p such that exp(x + extra) = 2**k (1 + p), where `extra` is tiny."""
    rounded = _fma(x, 1 / _LOG_2, _ROUNDER)
    k = _ROUNDER - rounded
    r = _fma(k, _LOG_2_REST, _fma(k, _LOG_2, x)) + extra
    return _bits(rounded) - _bits(_ROUNDER), _fma(r * r, _polynomial(r, _EXP_SERIES), r)


@_inlined
def _exp(x: float, extra: float = -0.0) -> Any:
    k, p = _split_exp(_where(x > 710.0, 710.0, _where(x < -746.0, -746.0, x)), extra)
    half = k >> 1
    return (1.0 + p) * _from_bits((half + 1023) << 52) * _from_bits((k - half + 1023) << 52)


@_inlined
def _expm1(x: float) -> Any:
    k, p = _split_exp(_where(x > 710.0, 710.0, _where(x < -50.0, -50.0, x)), -0.0)
    half = _from_bits((k + 1022) << 52)
    return _where(abs(x) < 1e-300, x, 2.0 * _fma(half, p, half - 0.5))


@_inlined
def _tanh(x: float) -> Any:
    k, p = _split_exp(2.0 * _where(abs(x) > 20.0, 20.0, abs(x)), -0.0)
    scale = _from_bits((k + 1023) << 52)
    grown = _fma(scale, p, scale - 1.0)
    return math.copysign(grown / (grown + 2.0), x)


@_inlined
def _split_log(x: float) -> tuple[float, float]:
    """k and f such that x = 2**k (1 + f), where 1 + f lies between the roots of 1/2 and 2."""
    tiny = x < 2.0**-1022
    bits = _bits(x * _where(tiny, 2.0**54, 1.0))
    exponent = (bits - _bits(0.7071067811865476)) >> 52
    k = _from_bits(_bits(_ROUNDER) + exponent) - _where(tiny, _ROUNDER + 54.0, _ROUNDER)
    return k, _from_bits(bits - (exponent << 52)) - 1.0


@_inlined
def _log(x: float) -> Any:
    k, f = _split_log(x)
    s = f / (2.0 + f)
    rest = s * (f - s * s * _polynomial(s * s, _LOG_SERIES))
    result = _where(x < math.inf, _fma(k, _LOG_2, f - _fma(-k, _LOG_2_REST, rest)), x)
    return _where(x > 0.0, result, _where(x == 0.0, -math.inf, math.nan))


@_inlined
def _pow(x: float, y: float) -> Any:
    """exp(y log |x|), with the logarithm as a sum of two floats. Near overflow it errs by up to 10 units."""
    size = abs(x)
    k, f = _split_log(size)
    s = f / (2.0 + f)
    square = s * s
    cube = square * s
    # What rounding took from s, from its cube and from the first coefficient, in the series of 2 atanh(s).
    lost = _fma(-s, f, _fma(-2.0, s, f)) * (1.0 - s) * (1.0 + square) + 3.700743415417188e-17 * cube
    lost += _LOG_SERIES[0] * _fma(_fma(s, s, -square), s, _fma(square, s, -cube))
    tail = _fma(cube * square, _polynomial(square, _LOG_TAIL), lost)
    whole, series = k * _LOG_2, _fma(cube, _LOG_SERIES[0], tail)
    first = whole + 2.0 * s
    rest = (whole - first) + 2.0 * s + _fma(k, _LOG_2_REST, _fma(k, _LOG_2, -whole)) + series
    log = _where((size > 0.0) & (size < math.inf), first + rest, _where(size == 0.0, -math.inf, size))
    exponent = y * log
    extra = _fma(y, (first - log) + rest, _fma(y, log, -exponent))
    result = _where(size == 1.0, 1.0, _exp(exponent, _where(abs(exponent) < 750.0, extra, 0.0)))
    integer = np.floor(y) == y
    result = _where(integer & (np.floor(0.5 * y) != 0.5 * y), math.copysign(result, x), result)
    return _where(y == 0.0, 1.0, _where(~integer & (x < 0.0) & (size < math.inf), math.nan, result))


@_inlined
def _log1p(x: float) -> Any:
    u = 1.0 + x
    lost = _where((u > 0.0) & (u < math.inf), (x - (u - 1.0)) / u, 0.0)
    return _where(u == 1.0, x, _log(u) + lost)


@_inlined
def _split_angle(x: float) -> tuple[int, float]:
    """Quarter turns, of which the low bits count, and the rest. It is exact for x up to 1e9."""
    rounded = _fma(x, 2 / math.pi, _ROUNDER)
    k = _ROUNDER - rounded
    return _bits(rounded), _fma(k, _HALF_PI[2], _fma(k, _HALF_PI[1], _fma(k, _HALF_PI[0], x)))


@_inlined
def _sine(x: float, quarter_turns: int) -> Any:
    """sin(x + quarter_turns pi / 2), for x up to 1e9."""
    turns, r = _split_angle(x)
    z, quadrant = r * r, turns + quarter_turns
    sine = _where(x == 0.0, x, _fma(r * z, _polynomial(z, _SIN_SERIES), r))
    size = _where(quadrant & 1, _fma(z, _polynomial(z, _COS_SERIES), 1.0), sine)
    return _where(quadrant & 2, -size, size)


@_inlined
def _one_sine(x: float, quarter_turns: int) -> Any:
    """`_sine` for any x. A single number goes faster through branches."""
    if not 0.0 < abs(x) < 1e9:
        return math.cos(x) if quarter_turns else math.sin(x)
    turns, r = _split_angle(x)
    z, quadrant = r * r, turns + quarter_turns
    sign = float(1 - (quadrant & 2))
    if quadrant & 1:
        return _fma(sign * z, _polynomial(z, _COS_SERIES), sign)
    return _fma(sign * r * z, _polynomial(z, _SIN_SERIES), sign * r)
