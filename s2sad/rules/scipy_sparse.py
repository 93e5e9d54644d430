"""`scipy.sparse`: products with sparse matrices, and the conversions and sums that assemble them."""

from __future__ import annotations

import copy
import types
from typing import Any

import numpy as np
import scipy.sparse

from s2sad.activity import detached, is_active, refuse
from s2sad.activity.reach import without_rule
from s2sad.registry import Function, composite
from s2sad.rules.perturbation import MatrixMap, linear_map


def _numbered(matrix: Any) -> tuple[Any, Any, Any]:
    """The row and column of each stored entry, and its position in `matrix.data`."""
    twin = copy.deepcopy(matrix)
    twin.data = np.arange(1, matrix.data.size + 1).reshape(matrix.data.shape)
    entries = twin.tocoo()
    return entries.row.astype(np.intp), entries.col.astype(np.intp), entries.data - 1


def _entries(matrix: Any) -> tuple[Any, Any, Any]:
    """Rows, columns and values. Zeros that are stored stay: they may carry a derivative."""
    if matrix.ndim != 2 or (matrix.format in ("lil", "dok") and is_active(matrix)):
        refuse(
            f"A {matrix.ndim}-dimensional {type(matrix).__name__} has no derivative rule here.",
            "Build a two-dimensional coo_array from the values with their rows and columns.",
        )
    matrix = detached(matrix.tocoo) if matrix.format in ("lil", "dok") else matrix
    rows, columns, places = detached(_numbered, matrix)
    return rows, columns, np.ravel(matrix.data)[places]


def _pattern(like: Any, format: str, shape: Any, rows: Any, columns: Any) -> tuple[Any, Any]:
    """A matrix that stores these entries, and where each goes in its `data`."""
    family = "array" if isinstance(like, scipy.sparse.sparray) else "matrix"
    keys = columns * shape[0] + rows if format == "csc" else rows * shape[1] + columns
    _, first, places = np.unique(keys, return_index=True, return_inverse=True)
    entries = np.ones(first.size), (rows[first], columns[first])
    return getattr(scipy.sparse, f"{format}_{family}")(entries, shape=shape), places


def _assembled(like: Any, format: str, shape: Any, rows: Any, columns: Any, values: Any) -> Any:
    """The matrix in which entries at the same place add up."""
    matrix, places = detached(_pattern, like, format, shape, rows, columns)
    matrix.data = np.zeros(matrix.data.shape, values.dtype)
    np.add.at(matrix.data, places, values)
    return matrix


def _conversion(format: str) -> Function:
    def convert(self: Any, copy: bool = False) -> Any:
        if self.format == format:
            return self.copy() if copy else self
        return _assembled(self, format, self.shape, *_entries(self))

    return convert


def _toarray(self: Any) -> Any:
    rows, columns, values = _entries(self)
    dense = np.zeros(self.shape, self.dtype)
    np.add.at(dense, (rows, columns), values)
    return dense


def _result_format(matrix: Any) -> str:
    return "csc" if matrix.format == "csc" else "csr"


def _sum(sign: int) -> Function:
    def add(self: Any, other: Any) -> Any:
        if not scipy.sparse.issparse(other):
            if np.ndim(other) == 0 and not is_active(other) and other == 0:
                return self.copy()
            if np.ndim(other) == 0 or not isinstance(self, scipy.sparse.sparray):
                refuse("This sum of a sparse matrix has no derivative rule.", "Call toarray() first.")
            return _toarray(self) + sign * np.asarray(other)
        if self.shape != other.shape:
            raise ValueError("inconsistent shapes")
        (i, j, a), (k, m, b) = _entries(self), _entries(other)
        parts = np.concatenate([i, k]), np.concatenate([j, m]), np.concatenate([a, sign * b])
        return _assembled(self, _result_format(self), self.shape, *parts)

    return add


def _meetings(inner: Any, other: Any) -> tuple[Any, Any]:
    """All pairs of positions at which the two arrays hold the same index."""
    order = np.argsort(other, kind="stable")
    start = np.searchsorted(other[order], inner)
    counts = np.searchsorted(other[order], inner, "right") - start
    left = np.repeat(np.arange(inner.size), counts)
    return left, order[np.arange(left.size) + (start - np.cumsum(counts) + counts)[left]]


def _sparse_product(a: Any, b: Any) -> Any:
    (rows, inner, first), (other, columns, second) = _entries(a), _entries(b)
    i, j = detached(_meetings, inner, other)
    return _assembled(
        a, _result_format(a), (a.shape[0], b.shape[1]), rows[i], columns[j], first[i] * second[j]
    )


def _maps(matrix: Any) -> tuple[MatrixMap, MatrixMap]:
    fixed = matrix.tocsr(copy=True)
    return MatrixMap(fixed), MatrixMap(fixed.T.conj(copy=False))


def _matmul(self: Any, other: Any) -> Any:
    other = other if scipy.sparse.issparse(other) else np.asarray(other)
    if self.ndim != 2 or other.ndim > 2:
        refuse("Of sparse products, only those of a matrix with a vector or a matrix have a derivative rule.")
    if other.shape[:1] != self.shape[1:]:
        raise ValueError(f"matmul: dimension mismatch of {self.shape} and {other.shape}")
    if scipy.sparse.issparse(other):
        return _sparse_product(self, other)
    if not is_active(self):
        return linear_map(other, *detached(_maps, self))
    rows, columns, values = _entries(self)
    terms = (values if other.ndim == 1 else values[:, None]) * other[columns]
    product = np.zeros((self.shape[0], *other.shape[1:]), terms.dtype)
    np.add.at(product, rows, terms)
    return product


def _rmatmul(self: Any, other: Any) -> Any:
    return _matmul(self.T, (other if scipy.sparse.issparse(other) else np.asarray(other)).T).T


def _or_scaled(product: Function) -> Function:
    """For `dot`, and for `*` of the matrix classes, a scalar scales."""

    def multiply(self: Any, other: Any) -> Any:
        if scipy.sparse.issparse(other) or np.ndim(other):
            return product(self, other)
        rows, columns, values = _entries(self)
        return _assembled(self, _result_format(self), self.shape, rows, columns, values * other)

    return multiply


def _compressed(self: Any, swap: Function, copy: bool = False) -> Any:
    """How the constructors of the compressed formats read values with their rows and columns."""
    matrix = _assembled(self, swap(("csr", "csc"))[0], self.shape, *_entries(self))
    return matrix.indptr, matrix.indices, matrix.data, self.shape


_construct = scipy.sparse.coo_array.__init__
_construct_by_source = types.FunctionType(
    _construct.__code__, _construct.__globals__, None, _construct.__defaults__
)
_construct_by_source.__kwdefaults__ = _construct.__kwdefaults__


@composite(_construct)
def _from_dense(self: Any, arg1: Any, shape: Any = None, *args: Any, **kwargs: Any) -> None:
    """Every format reads a dense array this way. SciPy would drop its zeros, whose slopes need not be 0."""
    if not isinstance(arg1, tuple) and not scipy.sparse.issparse(arg1):
        dense = np.asarray(arg1) if isinstance(self, scipy.sparse.sparray) else np.atleast_2d(arg1)
        arg1 = dense.flatten(), tuple(np.indices(dense.shape).reshape(dense.ndim, -1))
        shape = dense.shape if shape is None else shape
    _construct_by_source(self, arg1, shape, *args, **kwargs)


# These would drop a zero that has a slope.
for _kind in (scipy.sparse.coo_array, scipy.sparse.dok_array):
    without_rule(_kind, "eliminate_zeros __setitem__", "Build a coo_array from values, rows and columns.")

_METHODS: dict[str, Function] = {
    "__matmul__": _matmul,
    "__rmatmul__": _rmatmul,
    "dot": _or_scaled(_matmul),
    "__add__": _sum(1),
    "__sub__": _sum(-1),
    "toarray": _toarray,
    "_coo_to_compressed": _compressed,
    **{f"to{format}": _conversion(format) for format in ("csr", "csc", "coo")},
}
for _format in ("csr", "csc", "coo", "dia"):
    for _name, _rule in _METHODS.items():
        if _method := getattr(getattr(scipy.sparse, f"{_format}_array"), _name, None):
            composite(_method)(_rule)
composite(scipy.sparse.spmatrix.__mul__)(_or_scaled(_matmul))
composite(scipy.sparse.spmatrix.__rmul__)(_or_scaled(_rmatmul))
