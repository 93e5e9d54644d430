"""The array functions that pass no derivative: they give positions, counts, flags, types and layouts."""

from __future__ import annotations

import numpy as np

from s2sad.registry import METHODS, constant, pure

_ARRAYS_OF_KNOWN_RANK = (
    np.argpartition, np.argwhere, np.array_equiv, np.bartlett, np.blackman, np.hamming, np.hanning,
    np.isin, np.lexsort, np.nanargmax, np.nanargmin, np.ravel_multi_index,
)  # fmt: skip
constant(*_ARRAYS_OF_KNOWN_RANK)
pure(*_ARRAYS_OF_KNOWN_RANK)

constant(
    np.broadcast_shapes, np.can_cast, np.common_type, np.diag_indices_from, np.einsum_path, np.finfo,
    np.iscomplex, np.iscomplexobj, np.isfortran, np.isreal, np.isrealobj, np.isscalar, np.issubdtype,
    np.iterable, np.may_share_memory, np.min_scalar_type, np.nonzero, np.result_type, np.shares_memory,
    np.tril_indices_from, np.triu_indices_from,
)  # fmt: skip

METHODS.update(argpartition=np.argpartition, nonzero=np.nonzero, searchsorted=np.searchsorted)
