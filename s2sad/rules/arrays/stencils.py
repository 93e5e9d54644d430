"""The weighted sums of neighbours that SciPy's filters of signals and of images share."""

from __future__ import annotations

from typing import Any

import numpy as np


def correlated(padded: Any, weights: Any) -> Any:
    """The weighted sum at each place where all the weights lie within the array."""
    shape = tuple([n - m + 1 for n, m in zip(padded.shape, weights.shape, strict=True)])
    total = np.zeros(shape, np.result_type(padded, weights))
    for corner in np.ndindex(weights.shape):
        window = tuple([slice(k, k + n) for k, n in zip(corner, shape, strict=True)])
        total = total + weights[corner] * padded[window]
    return total
