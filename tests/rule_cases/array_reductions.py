"""Totals, statistics and order statistics."""

import numpy as np

from rule_cases import Case, numbers, signed

V, M, T = signed(5), signed(2, 3), signed(2, 3, 2)
EMPTY = np.zeros((0, 3))
ZEROS = np.array([[0.0, 0.7, 1.3], [0.0, -0.4, 0.0], [0.9, 1.1, -0.6]])
GAPS = np.array([[0.0, np.nan, 0.0], [0.0, 0.0, 0.0]])
"""Added to data, it leaves one value missing."""
METHODS = (
    "lower higher midpoint nearest inverted_cdf averaged_inverted_cdf closest_observation "
    "interpolated_inverted_cdf hazen weibull median_unbiased normal_unbiased"
).split()


def ordered_in_place(a):
    rows, parts = a.copy(), a.flatten()
    rows.sort(axis=0)
    parts.partition(2)
    return rows, parts


CASES = [
    Case(lambda a, x: np.sum(a, 0, float, keepdims=True, initial=x, where=a > 0), M, 0.6),
    Case(lambda a: (np.prod(a), np.prod(a, 0), a.prod(-1, keepdims=True)), ZEROS),
    Case(np.prod, np.array([0.0, 0.7, 0.0, 1.3, -0.8])),
    Case(np.prod, np.array([1e-200, 1e-200, 3.0]), gradient=[[3e-200, 3e-200, 0.0]]),
    Case(lambda a, x: np.prod(a, (2, 0), initial=x, where=a > -1), T, 0.6),
    Case(lambda a, x: (x * np.prod(a, 0), np.prod(x), np.sum(x, 0)), EMPTY, np.array(0.6)),
    Case(lambda a, x: (np.max(a, 0, initial=x), np.min(a, where=a > 0, initial=9.0)), M, 0.6),
    Case(lambda a, x: np.max(a, initial=x), np.array([1.0, 2.0]), 2.0, gradient=[[0.0, 0.5], 0.5]),
    Case(lambda a: (np.ptp(a), np.ptp(a, (0, 1), keepdims=True)), T),
    Case(lambda a: (np.cumprod(a), np.cumprod(a, 0), a.cumprod(-1), np.cumsum(a, dtype=float)), ZEROS),
    Case(lambda a: (np.nansum(a + GAPS), np.nanprod(a + GAPS, 0), np.nanmean(a + GAPS, 1)), M),
    Case(lambda a: (np.nancumsum(a + GAPS, 1), np.nancumprod(a + GAPS)), M),
    Case(lambda a: (np.nanmax(a + GAPS, 0), np.nanmin(a + GAPS)), M),
    Case(lambda a: (np.nanvar(a + GAPS, 1), np.nanstd(a + GAPS, ddof=1)), M),
    Case(lambda a: (np.nanmedian(a + GAPS, 1), np.nanquantile(a + GAPS, 0.3, 1)), M),
    Case(lambda a: np.nanpercentile(a + GAPS, [20, 70], 0, keepdims=True), M),
    Case(lambda a: np.mean(a, 1, float, where=a > -1), M),
    Case(lambda a: (np.var(a), a.var(1, ddof=1), np.var(a, (0, 2), keepdims=True, ddof=0.5)), T),
    Case(lambda a: (np.var(a, where=a > -1, correction=1), np.var(a, 1, mean=2 * a[:, :1])), M),
    Case(lambda a: (np.std(a), a.std(0), np.std(a + 1j * a * a, ddof=1)), M),
    Case(np.std, np.ones(3), gradient=[np.zeros(3)]),
    Case(lambda a, w: (np.average(a), np.average(a, 1, w, returned=True)), M, numbers(3)),
    Case(lambda a, w: np.average(a, (2, 1), w, keepdims=True), T, numbers(2, 3)),
    Case(lambda a: (np.cov(a), np.cov(a[0]), np.cov(a, a * a, rowvar=False, bias=True)), M),
    Case(lambda a, w: np.cov(a, aweights=w, fweights=[1, 2, 3]), M, numbers(3)),
    Case(np.corrcoef, V, numbers(5)),
    Case(lambda w: np.bincount([0, 2, 2, 0, 3], w, minlength=6), V),
    Case(lambda a, w: np.histogram(a, 2, weights=w, density=True), V, numbers(5)),
    Case(lambda a: np.histogram_bin_edges(a, 3), V),
    Case(lambda a: (np.sort(a), np.sort(a, 0), np.sort(a, None), np.partition(a, 1)), M),
    Case(ordered_in_place, M),
    Case(lambda a: np.unique(a, return_index=True, return_counts=True), M),
    Case(lambda a: (np.median(a), np.median(a, 1), np.median(a, (0, 2), keepdims=True)), T),
    Case(lambda a, q: (np.quantile(a, q), np.percentile(a, [0, 30, 100], 1)), M, 0.63),
    Case(lambda a: [np.quantile(a, [0, 0.1, 0.3, 0.4, 0.625, 1], method=m) for m in METHODS], V, order=1),
]
if hasattr(np, "cumulative_sum"):
    CASES.append(
        Case(lambda a: (np.cumulative_sum(a, include_initial=True), np.cumulative_prod(a, axis=0)), V)
    )
