"""Convolutions and recursive filters of `scipy.signal`. Its other filters are built on these."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import signal

from s2sad.registry import adjoint, composite, tangent
from s2sad.rules.arrays.axes import axes_in, conjugated, inexact
from s2sad.rules.arrays.stencils import correlated

_MOST_DIRECT_TERMS = 64
"""Unless the caller chooses, a larger kernel is applied through the Fourier transform."""


def _direct(a: Any, b: Any) -> Any:
    a, b = (a, b) if a.size >= b.size else (b, a)
    return correlated(np.pad(a, [(m - 1, m - 1) for m in b.shape]), np.flip(b))


def _spectral(a: Any, b: Any, axes: Any) -> Any:
    sizes = [a.shape[k] + b.shape[k] - 1 for k in axes]
    if "c" in (a.dtype.kind, b.dtype.kind):
        return np.fft.ifftn(np.fft.fftn(a, sizes, axes) * np.fft.fftn(b, sizes, axes), sizes, axes)
    return np.fft.irfftn(np.fft.rfftn(a, sizes, axes) * np.fft.rfftn(b, sizes, axes), sizes, axes)


def _cropped(full: Any, a: Any, b: Any, mode: str, axes: Any, late: int = 0) -> Any:
    """The part of a full convolution that `mode` asks for. `late` is as in `np.correlate`."""
    if mode not in ("full", "same", "valid"):
        raise ValueError("acceptable mode flags are 'valid', 'same', or 'full'")
    excess = {k: a.shape[k] - b.shape[k] for k in axes}
    if mode == "valid" and min(excess.values(), default=0) < 0 < max(excess.values()):
        raise ValueError("For 'valid' mode, one must be at least as large as the other in every dimension")
    window = []
    for k, n in enumerate(full.shape):
        size = a.shape[k] if mode == "same" else abs(excess[k]) + 1 if mode == "valid" and k in axes else n
        window.append(slice((n - size + late) // 2, (n - size + late) // 2 + size))
    return full[tuple(window)]


def _operands(in1: Any, in2: Any) -> Any:
    a, b = np.asarray(in1), np.asarray(in2)
    if a.ndim != b.ndim or a.size == 0 or b.size == 0:
        raise ValueError("in1 and in2 should have the same dimensionality, and not be empty")
    return a, b


@composite(signal.fftconvolve, signal.oaconvolve)
def fftconvolve(in1: Any, in2: Any, mode: str = "full", axes: Any = None) -> Any:
    a, b = _operands(inexact(in1), inexact(in2))
    axes = [k for k in axes_in(a.ndim, axes) if a.shape[k] != 1 and b.shape[k] != 1]
    return _cropped(_spectral(a, b, axes) if axes else np.asarray(a * b), a, b, mode, axes)


@composite(signal.convolve)
def convolve(in1: Any, in2: Any, mode: str = "full", method: str = "auto") -> Any:
    a, b = _operands(in1, in2)
    if method not in ("auto", "direct", "fft"):
        raise ValueError("Acceptable method flags are 'auto', 'direct', or 'fft'.")
    if a.ndim == 0:
        return a * b
    large = min(a.size, b.size) > _MOST_DIRECT_TERMS and np.all(np.isfinite(a)) and np.all(np.isfinite(b))
    if method == "fft" or (method == "auto" and large):
        return np.asarray(fftconvolve(a, b, mode), np.result_type(a, b))
    return _cropped(_direct(a, b), a, b, mode, range(a.ndim))


@composite(signal.correlate)
def correlate(in1: Any, in2: Any, mode: str = "full", method: str = "auto") -> Any:
    return convolve(in1, np.flip(conjugated(np.asarray(in2))), mode, method)


def _convolved_plane(a: Any, b: Any, mode: str, boundary: str, fillvalue: Any, late: int) -> Any:
    if a.ndim != 2:
        raise ValueError("the inputs must both be 2-D arrays")
    widths = [(m - 1, m - 1) for m in b.shape]
    if mode == "valid" or boundary in ("fill", "pad"):
        padded = np.pad(np.asarray(a, np.result_type(a, b)), widths, constant_values=fillvalue)
    elif boundary in ("wrap", "circular", "symm", "symmetric"):
        padded = np.pad(a, widths, "symmetric" if boundary.startswith("symm") else "wrap")
    else:
        raise ValueError(
            "Acceptable boundary flags are 'fill', 'circular' (or 'wrap'), and 'symmetric' (or 'symm')."
        )
    return _cropped(correlated(padded, np.flip(b)), a, b, mode, (0, 1), late)


@composite(signal.convolve2d)
def convolve2d(in1: Any, in2: Any, mode: str = "full", boundary: str = "fill", fillvalue: Any = 0) -> Any:
    a, b = _operands(in1, in2)
    return _convolved_plane(a, b, mode, boundary, fillvalue, 0)


@composite(signal.correlate2d)
def correlate2d(in1: Any, in2: Any, mode: str = "full", boundary: str = "fill", fillvalue: Any = 0) -> Any:
    a, b = _operands(in1, in2)
    return _convolved_plane(a, np.flip(conjugated(b)), mode, boundary, fillvalue, 1)


# Filters along the last axis


def _product(c: Any, x: Any, length: int) -> Any:
    """The first terms of the product of two power series."""
    padding = [(0, 0)] * (x.ndim - 1) + [(len(c) - 1, length - x.shape[-1])]
    return correlated(np.pad(x, padding), c[(None,) * (x.ndim - 1) + (slice(None, None, -1),)])


@composite(signal.upfirdn)
def upfirdn(h: Any, x: Any, up: Any = 1, down: Any = 1, axis: Any = -1) -> Any:
    h, x = np.asarray(h), np.moveaxis(np.asarray(x), axis, -1)
    spread = np.zeros(x.shape[:-1] + ((x.shape[-1] - 1) * up + 1,), np.result_type(h, x, np.float32))
    spread[..., ::up] = x
    return np.moveaxis(_product(h, spread, spread.shape[-1] + len(h) - 1)[..., ::down], -1, axis)


def quotient(x: Any, a: Any) -> Any:
    """The power series y with a y = x."""
    return signal.lfilter(np.ones(1, a.dtype), a, x)


@tangent(quotient)
def _(x: Any, x_dot: Any, a: Any, a_dot: Any) -> Any:
    y = quotient(x, a)
    return y, quotient(x_dot - _product(a_dot, y, y.shape[-1]), a)


@adjoint(quotient)
def _(x: Any, a: Any) -> Any:
    y, n = quotient(x, a), x.shape[-1]

    def pullback(y_bar: Any) -> Any:
        x_bar = quotient(y_bar[..., ::-1], conjugated(a))[..., ::-1]
        lagged = [np.sum(x_bar[..., k:] * conjugated(y[..., : max(n - k, 0)])) for k in range(len(a))]
        return x_bar, -np.array(lagged)

    return y.copy(), pullback


@composite(signal.lfilter)
def lfilter(b: Any, a: Any, x: Any, axis: Any = -1, zi: Any = None) -> Any:
    b, a, x = np.atleast_1d(b), np.atleast_1d(a), np.moveaxis(inexact(x), axis, -1)
    dtype = np.result_type(b, a, x, x if zi is None else np.asarray(zi))
    b, a = np.asarray(b, dtype), np.asarray(a, dtype)
    n, order = x.shape[-1], max(len(a), len(b)) - 1
    drive = _product(b, x, n + order)
    if zi is not None:
        state = np.moveaxis(np.asarray(zi), axis, -1)
        if state.ndim != x.ndim or state.shape[-1] != order:
            raise ValueError("Unexpected shape for zi")
        drive[..., :order] += a[0] * state
    y = quotient(drive[..., :n], a) if len(a) > 1 else drive[..., :n] / a[0]
    if zi is None:
        return np.moveaxis(y, -1, axis)
    left_over = (drive - _product(a, y, n + order))[..., n:] / a[0]
    return np.moveaxis(y, -1, axis), np.moveaxis(left_over, -1, axis)


@composite(signal.lfilter_zi)
def lfilter_zi(b: Any, a: Any) -> Any:
    """SciPy divides by a[0] only where that is not 1, which would lose its derivative."""
    b, a = inexact(np.atleast_1d(b)), inexact(np.atleast_1d(a))
    length = max(len(a), len(b))
    b, a = np.pad(b, (0, length - len(b))), np.pad(a, (0, length - len(a)))
    return np.cumsum((b - np.sum(b) / np.sum(a) * a)[:0:-1])[::-1] / a[0]


@composite(signal.sosfilt)
def sosfilt(sos: Any, x: Any, axis: Any = -1, zi: Any = None) -> Any:
    sos, states = np.atleast_2d(sos), []
    if sos.ndim != 2 or sos.shape[1] != 6 or np.any(sos[:, 3] != 1):
        raise ValueError("sos must have shape (n_sections, 6), and ones in its column 3")
    for k, section in enumerate(sos):
        a = np.concatenate((np.ones(1, sos.dtype), section[4:]))
        if zi is None:
            x = lfilter(section[:3], a, x, axis)
        else:
            x, state = lfilter(section[:3], a, x, axis, zi[k])
            states.append(state)
    return x if zi is None else (x, np.stack(states))
