"""The array functions that pass no derivative: they give positions, counts, flags, types and layouts."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir.graph import Value
from s2sad.ir.types import Form, sample
from s2sad.registry import METHODS, constant, primitive, pure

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
    np.tril_indices, np.tril_indices_from, np.triu_indices, np.triu_indices_from,
)  # fmt: skip


@primitive(np.result_type)
def result_type(*arrays_and_dtypes: Any) -> Any:
    def example(item: Any) -> Any:
        if not isinstance(item, Value):
            return item
        if item.number.dtype is None or item.number.form is Form.SCALAR:
            raise NotStatic("a dtype that is known only at run time")
        return sample(item.number)

    return np.result_type(*map(example, arrays_and_dtypes))


METHODS.update(argpartition=np.argpartition, nonzero=np.nonzero, searchsorted=np.searchsorted)
