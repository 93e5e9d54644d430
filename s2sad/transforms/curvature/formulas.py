"""Arithmetic that serves graphs and the linker alike: it takes values of a graph, or numbers and arrays.

A node with curvature M and noise v gives one sweep c v and the other M v / c. Their product has mean M for
any c that is even in v. With c = 1 the sweeps are U and T. With c² = |M| their half sum and half difference
are the real and the imaginary part of S.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np


def floor_for(dtype: Any) -> float:
    """Keeps c above 0, where its slope is infinite. It is too small to show in any result."""
    return max(1e-60, 100 * float(np.finfo(dtype or float).tiny))


def scale_of_entries(curvatures: Sequence[Any], floor: float) -> Any:
    """c for each entry of an elementwise node."""
    total = floor
    for curvature in curvatures:
        total = np.abs(curvature) + total
    return np.sqrt(total)


def scale_of_whole(noise: Sequence[Any], products: Sequence[Any], floor: float) -> Any:
    """The one c that gives both sweeps the same length. All the parts are real."""
    return np.sqrt(np.sqrt(_square(products, 0.0) / _square(noise, floor) + floor))


def _square(parts: Sequence[Any], total: Any) -> Any:
    for part in parts:
        total = np.sum(part * part) + total
    return total


def complex_factor(first: Any, second: Any, sign: Any) -> Any:
    """S from the two sweeps. A random `sign` leaves S Sᵀ no imaginary part in the mean, whatever c was."""
    return (first + second) / 2 + 0.5j * (sign * (first - second))


def packed(parts: Sequence[Any]) -> Any:
    """Numbers and arrays as one real vector."""
    pieces = []
    for part in parts:
        pieces.append(np.ravel(np.real(part)))
        if np.iscomplexobj(part):
            pieces.append(np.ravel(np.imag(part)))
    return np.concatenate(pieces)


def unpacked(vector: Any, models: Sequence[Any]) -> list[Any]:
    """The inverse of `packed`, for parts with the shapes, dtypes and classes of `models`."""
    parts, start = [], 0
    for model in models:
        count = np.size(model)
        flat = vector[start : start + count]
        if np.iscomplexobj(model):
            start += count
            flat = flat + 1j * vector[start : start + count]
        start += count
        is_array = isinstance(model, np.ndarray)
        parts.append(flat.reshape(model.shape).astype(model.dtype) if is_array else type(model)(flat[0]))
    return parts
