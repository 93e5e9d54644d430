"""Columns that share no row can travel as one direction, and so can rows that share no column."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

Array = np.ndarray[Any, Any]


class Plan:
    """The products that reveal a matrix with this pattern.

    `columns` and `rows` hold a colour for each, or -1; there are `forward` and `reverse` many colours. Under
    "auto" a few full rows are left to reverse mode, or a few full columns to forward mode, because one of
    them would give every column, or every row, a colour of its own.
    """

    def __init__(self, pattern: Any, mode: str) -> None:
        row_counts = np.diff(pattern.indptr)
        rows, columns = np.repeat(np.arange(pattern.shape[0]), row_counts), pattern.indices
        if mode == "auto":
            by_columns, full_rows = _split(row_counts)
            by_rows, full_columns = _split(np.bincount(columns, minlength=pattern.shape[1]))
            ahead = ~full_rows[rows] if by_columns <= by_rows else full_columns[columns]
        else:
            ahead = np.full(len(rows), mode == "forward")
        self.columns = _colours(rows, columns, ahead, pattern.shape)
        self.rows = _colours(columns, rows, ~ahead, pattern.shape[::-1])
        self.forward, self.reverse = (int(each.max(initial=-1)) + 1 for each in (self.columns, self.rows))
        in_columns = rows * self.forward + self.columns[columns]
        in_rows = pattern.shape[0] * self.forward + self.rows[rows] * pattern.shape[1] + columns
        places = np.where(ahead, in_columns, in_rows)
        index = np.int32 if max(len(places), *pattern.shape) < 2**31 else np.int64  # SuperLU takes no other
        layout = pattern.indices.astype(index), pattern.indptr.astype(index)
        self._places = sparse.csr_array((places, *layout), pattern.shape)

    def places(self, rows: slice, columns: slice) -> Any:
        """A new CSR array for a block of the matrix, which holds the place of each entry in the products.

        Those are the matrix with a column for each colour and then the one with a row for each, both flat.
        """
        whole = self._places
        spans = zip((rows, columns), whole.shape, strict=True)
        return whole.copy() if all(len(range(n)[span]) == n for span, n in spans) else whole[rows, columns]

    def block(self, products: Array, dtype: Any, top: int, bottom: int, left: int, right: int) -> Any:
        matrix = self.places(slice(top, bottom), slice(left, right))
        matrix.data = products[matrix.data].astype(storable(dtype), copy=False)
        return matrix


def storable(dtype: Any) -> Any:
    """SciPy's sparse arrays hold no half precision."""
    return np.promote_types(dtype, np.float32)


def _split(counts: Array) -> tuple[int, Array]:
    """About how many directions rows with these counts need, and which to set apart for so few."""
    order = np.argsort(-counts, kind="stable")
    # A second sweep has a price of its own, so a row is set apart only where that gains more than one.
    costs = 2 * np.arange(len(counts) + 1) + np.append(counts[order], 0)
    best = int(np.argmin(costs))
    apart = np.zeros(len(counts), bool)
    apart[order[:best]] = True
    return int(costs[best]), apart


def _colours(rows: Array, columns: Array, wanted: Array, shape: tuple[int, int]) -> Array:
    """Greedy colours for the columns of the `wanted` entries, which differ within each row of one."""
    used = np.bincount(columns[wanted], minlength=shape[1]) > 0
    kept = (np.bincount(rows[wanted], minlength=shape[0]) > 0)[rows] & used[columns]
    rows, columns = rows[kept], columns[kept]
    if 2 * np.bincount(rows).max(initial=0) > np.count_nonzero(used) > 64:
        return np.where(used, np.cumsum(used) - 1, -1)
    order = np.argsort(columns, kind="stable")
    starts = np.searchsorted(columns[order], np.arange(shape[1] + 1)).tolist()
    in_order, taken, colours = rows[order].tolist(), [0] * shape[0], np.full(shape[1], -1)
    for column in np.flatnonzero(used).tolist():
        own, busy = in_order[starts[column] : starts[column + 1]], 0
        for row in own:
            busy |= taken[row]
        free = ~busy & (busy + 1)  # the lowest bit that is not set
        for row in own:
            taken[row] |= free
        colours[column] = free.bit_length() - 1
    return colours
