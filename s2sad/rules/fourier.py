"""`np.fft`. Every transform is built from the complex one along the last axis."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir import types
from s2sad.ir.builder import emit
from s2sad.ir.graph import Op, Primitive, Value
from s2sad.registry import Function, composite, primitive
from s2sad.rules.joining import as_array
from s2sad.rules.shapes import Adjoints, linear, static

OPPOSITE = {None: "forward", "backward": "forward", "forward": "backward", "ortho": "ortho"}
"""The norm under which the inverse transform is the conjugate transpose."""


def transform(a: Any, inverse: bool, norm: Any) -> Any:
    return np.fft.ifft(a, norm=norm) if inverse else np.fft.fft(a, norm=norm)


def _spell(op: Op) -> str:
    norm = op.attrs["norm"]
    return f"np.fft.{'i' * op.attrs['inverse']}fft(_0{'' if norm is None else f', norm={norm!r}'})"


def _transpose(op: Op, bar: Value, adjoints: Adjoints) -> None:
    adjoints.add(op.operands[0], _transform(bar, not op.attrs["inverse"], OPPOSITE[op.attrs["norm"]]))


FOURIER = Primitive("spectrum", _spell, linear, _transpose)
"""Linear, and dense along the last axis alone."""


@primitive(transform)
def _transform(a: Any, inverse: Any, norm: Any) -> Value:
    a = as_array(a)
    if a.number.dtype is None:
        raise NotStatic("the precision of this transform is known only at run time")
    dtype = np.fft.fft(np.ones(1, a.number.dtype)).dtype
    return emit(FOURIER, types.array(dtype, a.dims), a, inverse=bool(static(inverse)), norm=static(norm))


def resized(a: Any, n: Any) -> Any:
    """`a`, cut or padded with zeros to length `n` along its last axis."""
    if n is None:
        return a
    if n < 1:
        raise ValueError(f"Invalid number of FFT data points ({n}) specified.")
    padding = np.zeros(a.shape[:-1] + (max(n - a.shape[-1], 0),), a.dtype)
    return np.concatenate([a[..., :n], padding], axis=-1)


def _whole(a: Any, n: Any, axis: int, inverse: bool, norm: Any) -> Any:
    return np.swapaxes(transform(resized(np.swapaxes(np.asarray(a), axis, -1), n), inverse, norm), axis, -1)


def _to_half(a: Any, n: Any, axis: int, inverse: bool, norm: Any) -> Any:
    a = np.swapaxes(np.asarray(a), axis, -1)
    if a.dtype.kind == "c":
        raise TypeError("the input of a real transform has to be real")
    spectrum = transform(resized(a, n), inverse, norm)
    return np.swapaxes(spectrum[..., : spectrum.shape[-1] // 2 + 1], axis, -1)


def _from_half(a: Any, n: Any, axis: int, inverse: bool, norm: Any) -> Any:
    """Each frequency but 0 and Nyquist's also stands for its mirror image."""
    a = np.swapaxes(np.asarray(a), axis, -1)
    n = 2 * (a.shape[-1] - 1) if n is None else n
    half, steps = resized(a[..., : n // 2 + 1], n), np.arange(n)
    spectrum = half + half * ((steps > 0) & (2 * steps < n))
    return np.swapaxes(np.real(transform(spectrum, inverse, norm)), axis, -1)


def along_one(kind: Function, inverse: bool) -> Function:
    def transform(a: Any, n: Any = None, axis: int = -1, norm: Any = None) -> Any:
        return kind(a, n, axis, inverse, norm)

    return transform


def lengths_and_axes(rank: int, s: Any, axes: Any) -> tuple[Any, Any]:
    axes = tuple(range(-(rank if s is None else len(s)), 0)) if axes is None else axes
    axes = [axes] if isinstance(axes, int) else list(axes)
    lengths = [None] * len(axes) if s is None else [s] if isinstance(s, int) else list(s)
    if len(lengths) != len(axes):
        raise ValueError("Shape and axes have different lengths.")
    return lengths, axes


def along_many(kind: Function, inverse: bool, default: Any) -> Function:
    """The transform of `kind` runs along the last of the axes, and the complex one along the others."""

    real_last = kind is _from_half

    def transform(a: Any, s: Any = None, axes: Any = default, norm: Any = None) -> Any:
        a = np.asarray(a)
        lengths, axes = lengths_and_axes(a.ndim, s, axes)
        last = len(axes) - 1
        for k in range(len(axes)) if real_last else range(last, -1, -1):
            n = a.shape[axes[k]] if lengths[k] == -1 else lengths[k]
            a = (kind if k == last else _whole)(a, n, axes[k], inverse, norm)
        return a

    return transform


KINDS = {
    "fft": (_whole, False),
    "ifft": (_whole, True),
    "rfft": (_to_half, False),
    "ihfft": (_to_half, True),
    "hfft": (_from_half, False),
    "irfft": (_from_half, True),
}

for _name, _kind in KINDS.items():
    composite(getattr(np.fft, _name))(along_one(*_kind))
    if "h" not in _name:
        composite(getattr(np.fft, _name + "2"))(along_many(*_kind, (-2, -1)))
        composite(getattr(np.fft, _name + "n"))(along_many(*_kind, None))


def _shifted(x: Any, axes: Any, sign: int) -> Any:
    x = np.asarray(x)
    for axis in lengths_and_axes(x.ndim, None, axes)[1]:
        x = np.roll(x, sign * (x.shape[axis] // 2), axis)
    return x


@composite(np.fft.fftshift)
def fftshift(x: Any, axes: Any = None) -> Any:
    return _shifted(x, axes, 1)


@composite(np.fft.ifftshift)
def ifftshift(x: Any, axes: Any = None) -> Any:
    return _shifted(x, axes, -1)


@composite(np.fft.fftfreq)
def fftfreq(n: int, d: Any = 1.0) -> Any:
    return ((np.arange(n) + n // 2) % n - n // 2) / (n * d)


@composite(np.fft.rfftfreq)
def rfftfreq(n: int, d: Any = 1.0) -> Any:
    return np.arange(n // 2 + 1) / (n * d)
