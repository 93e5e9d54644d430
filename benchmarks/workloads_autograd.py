"""The workloads for autograd.

Most run as they are, once `np` and `math` mean `autograd.numpy`. Those that write to arrays are rewritten.
"""

from __future__ import annotations

import types
from collections.abc import Callable
from typing import Any

import autograd.numpy as np
import workloads


def heat_2d(kappa, initial, observed, dt, steps):
    rate, u = dt * kappa[1:-1, 1:-1], initial
    for _ in range(steps):
        laplacian = u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] + u[1:-1, :-2] - 4 * u[1:-1, 1:-1]
        u = u + np.pad(rate * laplacian, 1, "constant")
    return np.sum((u - observed) ** 2)


def thomas(diagonal, lower, upper, rhs, observed):
    b, d = [diagonal[0]], [rhs[0]]
    for i in range(1, len(diagonal)):
        w = lower[i] / b[-1]
        b.append(diagonal[i] - w * upper[i - 1])
        d.append(rhs[i] - w * d[-1])
    x = [d[-1] / b[-1]]
    for i in range(len(b) - 2, -1, -1):
        x.append((d[i] - upper[i] * x[-1]) / b[i])
    return np.sum((np.array(x[::-1]) - observed) ** 2)


def soft_alignment(a, b, gamma):
    above = [0.0] + [1e6] * len(b)
    for x in a:
        row = [1e6]
        for j, y in enumerate(b):
            costs = np.array([above[j + 1], row[j], above[j]])
            least = np.min(costs)
            row.append((x - y) ** 2 + least - gamma * np.log(np.sum(np.exp((least - costs) / gamma))))
        above = row
    return above[-1]


def _adopted() -> dict[str, Any]:
    namespace: dict[str, Any] = {"np": np, "math": np}
    for name, function in vars(workloads).items():
        if isinstance(function, types.FunctionType):
            namespace[name] = types.FunctionType(function.__code__, namespace)
    return namespace


AUTOGRAD: dict[str, Callable[..., Any]] = {
    **{name: function for name, function in _adopted().items() if name in workloads.WORKLOADS},
    "heat_2d": heat_2d,
    "thomas": thomas,
    "soft_alignment": soft_alignment,
}
