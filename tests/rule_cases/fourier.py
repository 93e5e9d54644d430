"""`np.fft` and `scipy.fft`."""

import numpy as np
import scipy.fft

from rule_cases import Case, parts, signed
from s2sad.rules import fourier

GRID = signed(3, 4)


def case(function, **options):
    real = function.__name__.startswith(("rfft", "ihfft"))
    return Case(
        lambda x: parts(function(x if real else x + 0.5j * x[::-1] ** 2, **options)),
        GRID,
        covers=[function, fourier.transform],
    )


def all_types(function, **options):
    return Case(lambda x: [function(x, kind, **options) for kind in (1, 2, 3, 4)], GRID, covers=[function])


CASES = [
    *(
        case(getattr(library, name + suffix))
        for library in (np.fft, scipy.fft)
        for name in fourier.KINDS
        for suffix in ("", "2", "n")
        if hasattr(library, name + suffix)
    ),
    *(case(getattr(np.fft, name), n=5, axis=0, norm="ortho") for name in fourier.KINDS),
    *(case(getattr(np.fft, name), n=2, norm="forward") for name in fourier.KINDS),
    case(np.fft.irfftn, s=(5, -1), axes=(1, 0)),
    case(scipy.fft.rfftn, s=(2, 5), norm="ortho", workers=1),
    *(case(library.fftshift) for library in (np.fft, scipy.fft)),
    *(case(library.ifftshift, axes=0) for library in (np.fft, scipy.fft)),
    Case(lambda d: (np.fft.fftfreq(5, d), np.fft.fftfreq(4, d), np.fft.rfftfreq(4, d)), 0.7),
    Case(lambda d: (scipy.fft.fftfreq(5, d), scipy.fft.rfftfreq(5, d)), 0.7),
    all_types(scipy.fft.dct),
    all_types(scipy.fft.idct, n=5, axis=0, norm="forward"),
    all_types(scipy.fft.dst, n=3),
    all_types(scipy.fft.idst, orthogonalize=True),
    all_types(scipy.fft.dctn, norm="ortho"),
    all_types(scipy.fft.idctn, s=(2, 5), norm="ortho", orthogonalize=False),
    all_types(scipy.fft.dstn, axes=0, norm="ortho"),
    all_types(scipy.fft.idstn),
]
