"""Binary search and sorting, in NumPy's order, where NaN comes last."""

from typing import Any

import numpy as np

from s2sad.jit.support.native import _called


@_called
def _precedes(a: Any, b: Any) -> Any:
    return (a < b) | (np.isnan(b) & ~np.isnan(a))


@_called
def _search(places: Any, table: Any, n: int, keys: Any, count: int, right: bool) -> None:
    for k in range(count):
        key, low, high = keys[k], 0, n
        while low < high:
            middle = (low + high) >> 1
            if not _precedes(key, table[middle]) if right else _precedes(table[middle], key):
                low = middle + 1
            else:
                high = middle
        places[k] = low


@_called
def _sift(order: Any, keys: Any, base: int, root: int, end: int) -> None:
    """Let an entry sink in the heap of the row that starts at `base`. Equal keys go by their position."""
    while 2 * root + 1 < end:
        largest = root
        for child in range(2 * root + 1, min(2 * root + 3, end)):
            i, j = order[base + largest], order[base + child]
            a, b = keys[base + i], keys[base + j]
            if _precedes(a, b) or (i < j and not _precedes(b, a)):
                largest = child
        if largest == root:
            return
        order[base + root], order[base + largest] = order[base + largest], order[base + root]
        root = largest


@_called
def _order(order: Any, keys: Any, rows: int, n: int) -> None:
    """The stable order of each row, by heapsort, which needs no further memory."""
    for row in range(rows):
        base = row * n
        for k in range(n):
            order[base + k] = k
        for root in range(n // 2 - 1, -1, -1):
            _sift(order, keys, base, root, n)
        for end in range(n - 1, 0, -1):
            order[base], order[base + end] = order[base + end], order[base]
            _sift(order, keys, base, 0, end)
