"""Derivatives of callbacks, seen as functions from one vector of reals to another."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.dynamic import pull, push
from s2sad.registry import Function


def as_reals(x: Any, pairs: bool) -> Any:
    """A new vector of the entries of `x`; with `pairs`, their real parts and then their imaginary parts."""
    if pairs:
        return np.concatenate([np.real(np.ravel(x)), np.imag(np.ravel(x))]).astype(float)
    flat = np.array([x] if isinstance(x, float) else x)
    return flat if flat.dtype == float and flat.ndim == 1 else np.real(np.ravel(flat)).astype(float)


def from_reals(reals: Any, pairs: bool) -> Any:
    """The inverse of `as_reals`, along the last axis."""
    half = reals.shape[-1] // 2
    return reals[..., :half] + 1j * reals[..., half:] if pairs else reals.copy()


def like(model: Any, reals: Any) -> Any:
    """A number or an array of the class, shape and dtype of `model`."""
    entries = from_reals(reals, np.iscomplexobj(model))
    if isinstance(model, np.ndarray):
        return np.reshape(entries, model.shape).astype(np.result_type(model, 1.0))
    return (type(model) if isinstance(model, (complex, np.inexact)) else float)(entries[0])


def slopes(function: Function, x: Any, directions: Any, outputs: int) -> tuple[Any, Any]:
    """The value of `function`, and a row with its tangent for each direction, by the cheaper mode."""
    if 0 < len(directions) <= outputs:
        pairs = [push(function, (x,), {}, (0,), (direction,)) for direction in directions]
        return pairs[0][0], np.stack([tangent for _, tangent in pairs])
    value, pullback = pull(function, (x,), {}, (0,))
    return value, directions @ np.stack([pullback(row)[0] for row in np.eye(len(value))], axis=1)


def jacobian(function: Function, x: Any) -> Any:
    return slopes(function, x, np.eye(len(x)), len(x))[1].T


def gradient(function: Function, x: Any) -> Any:
    return pull(function, (x,), {}, (0,))[1](1.0)[0]


def as_tuple(args: Any) -> tuple[Any, ...]:
    return args if isinstance(args, tuple) else (args,)
