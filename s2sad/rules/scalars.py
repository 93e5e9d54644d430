"""Builtins, and the functions of `math`, `cmath` and NumPy that are made of elementwise ones."""

from __future__ import annotations

import cmath
import math
from typing import Any

import numpy as np

from s2sad.activity import detached
from s2sad.errors import NotStatic
from s2sad.ir import types
from s2sad.ir.builder import emit
from s2sad.ir.graph import Primitive, Value
from s2sad.registry import METHODS, composite, primitive
from s2sad.rules.joining import as_array
from s2sad.runtime import stop_gradient

EXACT_SUM = Primitive("fsum", "math.fsum(_0)", lambda op, dot: np.sum(dot))


@primitive(math.fsum)
def exact_sum(seq: Any, /) -> Value:
    terms = as_array(seq)
    if terms.rank != 1:
        raise NotStatic("math.fsum of something that is not a vector")
    return emit(EXACT_SUM, types.FLOAT, terms)


@composite(math.fsum)
def fsum(seq: Any, /) -> Any:
    return math.fsum(np.array([float(term) for term in seq]))


@composite(math.prod)
def prod(iterable: Any, /, *, start: Any = 1) -> Any:
    product = start
    for factor in iterable:
        product = product * factor
    return product


@composite(math.hypot)
def hypot(*coordinates: Any) -> Any:
    # Scaled to stay in range. Pairwise hypotenuses would lose the curvature where two coordinates are 0.
    scale = 0.0
    for coordinate in coordinates:
        scale = max(scale, math.fabs(stop_gradient(coordinate)))
    if scale == 0 or scale == math.inf:
        return scale
    square = 0.0
    for coordinate in coordinates:
        square += (float(coordinate) / scale) ** 2
    return scale * math.sqrt(square)


@composite(math.dist)
def dist(p: Any, q: Any, /) -> Any:
    return math.hypot(*[a - b for a, b in zip(p, q, strict=True)])


def sumprod(p: Any, q: Any, /) -> Any:
    return math.fsum([a * b for a, b in zip(p, q, strict=True)])


def fma(x: Any, y: Any, z: Any, /) -> Any:
    return float(x) * float(y) + float(z)


for _definition in (sumprod, fma):
    if hasattr(math, _definition.__name__):  # from Python 3.12 and 3.13
        composite(getattr(math, _definition.__name__))(_definition)


@composite(math.log)
def log(x: Any, base: Any, /) -> Any:
    return math.log(x) / math.log(base)


@composite(cmath.log)
def complex_log(z: Any, base: Any, /) -> Any:
    return cmath.log(z) / cmath.log(base)


@composite(math.frexp)
def scalar_frexp(x: Any, /) -> Any:
    exponent = detached(math.frexp, x)[1]
    return math.ldexp(x, -exponent), exponent


@composite(np.frexp)
def frexp(x: Any, /) -> Any:
    exponent = detached(np.frexp, x)[1]
    return np.ldexp(x, -exponent), exponent


@composite(math.modf)
def scalar_modf(x: Any, /) -> Any:
    fraction, whole = np.modf(float(x))
    return float(fraction), float(whole)


@composite(np.modf)
def modf(x: Any, /) -> Any:
    return np.fmod(np.where(np.isinf(x), 0, x), 1), np.trunc(x)


@composite(divmod)
def scalar_divmod(x: Any, y: Any, /) -> Any:
    return x // y, x % y


@composite(np.divmod)
def array_divmod(x1: Any, x2: Any, /) -> Any:
    return np.floor_divide(x1, x2), np.remainder(x1, x2)


@composite(complex)
def as_complex(real: Any = 0.0, imag: Any = 0.0) -> Any:
    return complex(real, imag)


@composite(cmath.phase)
def phase(z: Any, /) -> Any:
    return math.atan2(z.imag, z.real)


@composite(cmath.polar)
def polar(z: Any, /) -> Any:
    return math.hypot(z.real, z.imag), cmath.phase(z)


@composite(cmath.rect)
def rect(r: Any, phi: Any, /) -> Any:
    return complex(r * math.cos(phi), r * math.sin(phi))


@composite(np.angle)
def angle(z: Any, deg: Any = False) -> Any:
    radians = np.arctan2(np.imag(z), np.real(z))
    return np.rad2deg(radians) if deg else radians


@composite(np.real_if_close)
def real_if_close(a: Any, tol: Any = 100) -> Any:
    a = np.asarray(a)
    return a if np.iscomplexobj(detached(np.real_if_close, a, tol)) else a.real


@composite(np.clip)
def clip(
    a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, *, min: Any = None, max: Any = None
) -> Any:
    lower = min if a_min is None else a_min
    upper = max if a_max is None else a_max
    raised = np.positive(a) if lower is None else np.maximum(a, lower)
    clipped = raised if upper is None else np.minimum(raised, upper)
    if out is None:
        return clipped
    out[...] = clipped
    return out


def _made_finite(x: Any, nan: Any, posinf: Any, neginf: Any) -> Any:
    largest = np.finfo(x.dtype).max
    finite = np.where(x == math.inf, largest if posinf is None else posinf, x)
    finite = np.where(x == -math.inf, -largest if neginf is None else neginf, finite)
    return np.where(np.isnan(x), nan, finite).astype(x.dtype)


@composite(np.nan_to_num)
def nan_to_num(x: Any, copy: Any = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    x = np.asarray(x)
    if x.dtype.kind not in "fc":
        return x
    finite = _made_finite(x.real, nan, posinf, neginf)
    if x.dtype.kind == "c":
        finite = finite + 1j * _made_finite(x.imag, nan, posinf, neginf)
    if not copy:
        x[...] = finite
        finite = x
    return finite if x.ndim else finite[()]


@composite(np.unwrap)
def unwrap(p: Any, discont: Any = None, axis: Any = -1, *, period: Any = math.tau) -> Any:
    p = np.asarray(p)
    unwrapped = detached(np.unwrap, p, discont, axis, period=period)
    return p + period * np.rint((unwrapped - p) / period)


@composite(np.sinc)
def sinc(x: Any) -> Any:
    # Near 0 the derivatives of the quotient cancel, and those of the series do not.
    t = np.multiply(math.pi, x)
    near = np.abs(t) < 0.1
    far, s = np.where(near, 1, t), np.where(near, t, 0) ** 2
    series = 1 - s / 6 * (1 - s / 20 * (1 - s / 42 * (1 - s / 72 * (1 - s / 110))))
    return np.positive(np.where(near, series, np.sin(far) / far))


_COSINES = np.cos((np.arange(64) + 0.5) * math.pi / 128)


@composite(np.i0)
def i0(x: Any) -> Any:
    """The mean of cosh(x cos t). The midpoint rule has it to rounding for as long as it is in range."""
    x = np.asarray(x)
    return np.mean(np.cosh(x[..., None] * _COSINES.astype(x.dtype)), axis=-1)


METHODS.update(clip=np.clip)
