"""Tables of distances from `scipy.spatial.distance`. Like a norm, a distance has slope 0 at 0."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial import distance

from s2sad.activity import refuse
from s2sad.registry import composite
from s2sad.rules.arrays.axes import root
from s2sad.runtime import stop_gradient


def _total(terms: Any, w: Any) -> Any:
    return np.sum(terms if w is None else terms * np.asarray(w), -1)


def _share(part: Any, whole: Any) -> Any:
    return part / (whole + (whole == 0))


def _minkowski(gaps: Any, p: Any, w: Any) -> Any:
    if p == np.inf:
        return np.max(np.abs(gaps) if w is None else np.abs(gaps) * (np.asarray(w) > 0), -1)
    total = _total(np.abs(gaps) ** p if p % 2 else gaps**p, w)
    return (total + (total == 0)) ** (1 / p) * (total != 0)


def _between(u: Any, v: Any, sample: Any, metric: str, p: Any, w: Any, V: Any, VI: Any) -> Any:
    """Along the last axis. `sample` holds all the points, for the metrics that scale by their spread."""
    if metric == "euclidean":
        return root(_total((u - v) ** 2, w))
    if metric == "sqeuclidean":
        return _total((u - v) ** 2, w)
    if metric == "cityblock":
        return _total(np.abs(u - v), w)
    if metric in ("minkowski", "chebyshev"):
        return _minkowski(u - v, np.inf if metric == "chebyshev" else 2 if p is None else p, w)
    if metric == "seuclidean":
        return root(_total((u - v) ** 2 / (np.var(sample, 0, ddof=1) if V is None else np.asarray(V)), None))
    if metric == "mahalanobis":
        precision = np.linalg.inv(np.atleast_2d(np.cov(sample.T))) if VI is None else np.asarray(VI)
        return root(_total((u - v) @ precision * (u - v), None))
    if metric == "canberra":
        return _total(_share(np.abs(u - v), np.abs(u) + np.abs(v)), w)
    if metric == "braycurtis":
        return _total(np.abs(u - v), w) / _total(np.abs(u + v), w)
    if metric == "correlation":
        u, v = u - np.average(u, -1, w, keepdims=True), v - np.average(v, -1, w, keepdims=True)
    elif metric != "cosine":
        refuse(
            f"The metric {metric!r} has no derivative rule.", "Pass a function of two points as the metric."
        )
    # Rounding must not make the distance of parallel vectors negative, and that is no kink.
    gap = 1 - _total(u * v, w) / np.sqrt(_total(u * u, w) * _total(v * v, w))
    return gap - stop_gradient(np.minimum(gap, 0))


def _points(X: Any) -> Any:
    X = np.asarray(X, float)
    if X.ndim != 2:
        raise ValueError("the points must be the rows of a 2-dimensional array")
    return X


def _options(p: Any, w: Any, V: Any, VI: Any) -> Any:
    return {name: value for name, value in (("p", p), ("w", w), ("V", V), ("VI", VI)) if value is not None}


@composite(distance.cdist)
def cdist(
    XA: Any,
    XB: Any,
    metric: Any = "euclidean",
    *,
    p: Any = None,
    w: Any = None,
    V: Any = None,
    VI: Any = None,
) -> Any:
    a, b = _points(XA), _points(XB)
    if a.shape[1] != b.shape[1]:
        raise ValueError("XA and XB must have the same number of columns")
    if isinstance(metric, str):
        return _between(a[:, None], b, np.concatenate((a, b)), metric, p, w, V, VI)
    table = [metric(u, v, **_options(p, w, V, VI)) for u in a for v in b]
    return np.reshape(np.array(table, float), (len(a), len(b)))


@composite(distance.pdist)
def pdist(
    X: Any, metric: Any = "euclidean", *, p: Any = None, w: Any = None, V: Any = None, VI: Any = None
) -> Any:
    points = _points(X)
    rows, columns = np.triu_indices(len(points), 1)
    if isinstance(metric, str):
        return _between(points[rows], points[columns], points, metric, p, w, V, VI)
    pairs = zip(rows, columns, strict=True)
    return np.array([metric(points[i], points[j], **_options(p, w, V, VI)) for i, j in pairs], float)


@composite(distance.squareform)
def squareform(X: Any, force: str = "no", checks: Any = True) -> Any:
    X = np.asarray(X)
    if X.ndim not in {"tomatrix": (1,), "tovector": (2,)}.get(force, (1, 2)):
        raise ValueError("the input is not a distance vector or matrix, or not the one that `force` asks for")
    if X.ndim == 2:
        if X.shape[0] != X.shape[1] or (checks and (np.any(X != X.T) or np.any(np.diag(X) != 0))):
            raise ValueError("a distance matrix must be square and symmetric, with zeros on its diagonal")
        return X[np.triu_indices(len(X), 1)]
    n = int((2 * len(X)) ** 0.5) + 1
    table = np.zeros((n, n), X.dtype)
    table[np.triu_indices(n, 1)] = X
    return table + table.T
