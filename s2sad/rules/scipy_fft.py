"""`scipy.fft`. `overwrite_x` and `workers` only permit things, so a rule is free not to use them."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.fft

from s2sad.registry import Function, composite
from s2sad.rules import fourier
from s2sad.rules.perturbation import linear_map


def _along_one(numpy_form: Function) -> Function:
    def transform(
        x: Any,
        n: Any = None,
        axis: int = -1,
        norm: Any = None,
        overwrite_x: bool = False,
        workers: Any = None,
    ) -> Any:
        return numpy_form(x, n, axis, norm)

    return transform


def _along_many(numpy_form: Function, default: Any) -> Function:
    def transform(
        x: Any,
        s: Any = None,
        axes: Any = default,
        norm: Any = None,
        overwrite_x: bool = False,
        workers: Any = None,
    ) -> Any:
        return numpy_form(x, s, axes, norm)

    return transform


for _name, _kind in fourier.KINDS.items():
    composite(getattr(scipy.fft, _name))(_along_one(fourier.along_one(*_kind)))
    for _suffix, _axes in (("2", (-2, -1)), ("n", None)):
        composite(getattr(scipy.fft, _name + _suffix))(_along_many(fourier.along_many(*_kind, _axes), _axes))

for _name in ("fftshift", "ifftshift", "fftfreq", "rfftfreq"):
    composite(getattr(scipy.fft, _name))(getattr(fourier, _name))

_TRANSPOSED_TYPE = {1: 1, 2: 3, 3: 2, 4: 4}
_HALVED = {("dct", 1): [0, -1], ("dct", 3): [0], ("dst", 3): [-1]}
"""The inputs that count half, unless the transform is orthogonalized. All else is symmetric."""


def _cosine_or_sine(family: str, inverse: bool) -> Function:
    function = getattr(scipy.fft, family)

    def transform(
        x: Any,
        type: int = 2,
        n: Any = None,
        axis: int = -1,
        norm: Any = None,
        overwrite_x: bool = False,
        workers: Any = None,
        orthogonalize: Any = None,
    ) -> Any:
        x = fourier.resized(np.swapaxes(np.asarray(x), axis, -1), n)
        even = norm == "ortho" if orthogonalize is None else orthogonalize
        if inverse:
            type, norm = _TRANSPOSED_TYPE[type], fourier.OPPOSITE[norm]

        def weights(kind: int, like: Any) -> Any:
            result = np.ones(like.shape[-1], like.real.dtype)
            result[[] if even else _HALVED.get((family, kind), [])] = 0.5
            return result

        def forward(v: Any) -> Any:
            return function(v, type, norm=norm, orthogonalize=even)

        def backward(v: Any) -> Any:
            other = _TRANSPOSED_TYPE[type]
            return weights(type, v) * function(v / weights(other, v), other, norm=norm, orthogonalize=even)

        return np.swapaxes(linear_map(x, forward, backward), axis, -1)

    return transform


def _on_each_axis(along_one: Function) -> Function:
    def transform(
        x: Any,
        type: int = 2,
        s: Any = None,
        axes: Any = None,
        norm: Any = None,
        overwrite_x: bool = False,
        workers: Any = None,
        orthogonalize: Any = None,
    ) -> Any:
        for n, axis in zip(*fourier.lengths_and_axes(np.ndim(x), s, axes), strict=True):
            x = along_one(x, type, None if n == -1 else n, axis, norm, orthogonalize=orthogonalize)
        return x

    return transform


for _name in ("dct", "idct", "dst", "idst"):
    _rule = composite(getattr(scipy.fft, _name))(_cosine_or_sine(_name[-3:], _name[0] == "i"))
    composite(getattr(scipy.fft, _name + "n"))(_on_each_axis(_rule))
