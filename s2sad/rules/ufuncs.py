"""The elementwise functions of NumPy and `math`. In a partial, `d` is a tangent and the result comes last."""

from __future__ import annotations

import math
import operator
from typing import Any

import numpy as np

from s2sad.rules.elementwise import conj, elementwise, times


def _abs(d: Any, x: Any, y: Any) -> Any:
    return np.real(conj(x / (y + np.equal(y, 0))) * d) if x.number.kind == "c" else d * np.sign(x)


def _greater(d: Any, x: Any, y: Any) -> Any:
    """`d` where x is greater, and half of it at a tie."""
    return times(np.heaviside(x - y, 0.5), d)


elementwise(np.sin, lambda d, x, y: d * np.cos(x), also=(math.sin,))
elementwise(np.cos, lambda d, x, y: -(d * np.sin(x)), also=(math.cos,))
elementwise(np.tan, lambda d, x, y: d * (1 + y * y), also=(math.tan,))
elementwise(np.arcsin, lambda d, x, y: d / np.sqrt((1 - x) * (1 + x)), also=(math.asin,))
elementwise(np.arccos, lambda d, x, y: -(d / np.sqrt((1 - x) * (1 + x))), also=(math.acos,))
elementwise(np.arctan, lambda d, x, y: d / (1 + x * x), also=(math.atan,))
elementwise(np.sinh, lambda d, x, y: d * np.cosh(x), also=(math.sinh,))
elementwise(np.cosh, lambda d, x, y: d * np.sinh(x), also=(math.cosh,))
elementwise(np.tanh, lambda d, x, y: d * (1 - y * y), also=(math.tanh,))
elementwise(np.exp, lambda d, x, y: d * y, also=(math.exp,))
elementwise(np.expm1, lambda d, x, y: d * np.exp(x), also=(math.expm1,))
elementwise(np.log, lambda d, x, y: d / x, also=(math.log,))
elementwise(np.log1p, lambda d, x, y: d / (1 + x), also=(math.log1p,))
elementwise(np.sqrt, lambda d, x, y: d / (2 * y), also=(math.sqrt,), cost=5)
elementwise(np.square, lambda d, x, y: d * (2 * x), cost=1)
elementwise(np.absolute, _abs, also=(abs, operator.abs, np.fabs, math.fabs), cost=1)
elementwise(np.maximum, lambda d, x, y, z: _greater(d, x, y), lambda d, x, y, z: _greater(d, y, x), cost=1)
elementwise(np.minimum, lambda d, x, y, z: _greater(d, y, x), lambda d, x, y, z: _greater(d, x, y), cost=1)
elementwise(np.remainder, lambda d, x, y, z: d, lambda d, x, y, z: -(d * (x // y)), also=(operator.mod,))
elementwise(np.heaviside, None, lambda d, x, y, z: np.where(np.equal(x, 0), d, 0.0), cost=1)
elementwise(np.sign, cost=1)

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
    (np.floor_divide, operator.floordiv),
    (np.floor, math.floor),
    (np.ceil, math.ceil),
    (np.trunc, math.trunc),
    (np.rint,),
    (np.isnan, math.isnan),
    (np.isinf, math.isinf),
    (np.isfinite, math.isfinite),
]:
    elementwise(_function, also=tuple(_also), cost=1)
