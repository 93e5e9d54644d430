"""Creating, reshaping, joining, padding and selecting."""

import math

import numpy as np

from rule_cases import Case, numbers, signed

V, U, M, T = signed(3), signed(5), signed(2, 3), signed(2, 3, 2)
WIDE = 7, 9
"""More than one period of each mode of padding."""


def doubled_edges(line, widths, axis, options):
    line[: widths[0]] = 2 * line[widths[0]]


def put_everywhere(a, v):
    b = a * a
    np.put(b, [0, -1, 0], v[:2])
    np.put_along_axis(b, np.array([[1], [0]]), v[2], 1)
    c, d, e = b.copy(), b.copy(), b.copy()
    np.place(c, a > 0, v[:2])
    np.putmask(d, a > 0, v[:2])
    np.fill_diagonal(e, v)
    return c, d, e


CASES = [
    Case(lambda x, h: (np.arange(x, 4.0), np.arange(x, 4.0, h)), 0.6, 0.7),
    Case(lambda x, y: (np.linspace(x, y, 4), np.linspace(0, x, 3, endpoint=False, retstep=True)), 0.6, 1.4),
    Case(lambda a, x: (np.linspace(a, x, 3, axis=-1), np.linspace(x, x, 2), np.linspace(x, a, 1)), V, 0.6),
    Case(lambda x, b: (np.logspace(x, 1, 3, base=b), np.geomspace(-x, -b, 3)), 0.6, 1.4),
    Case(lambda a, b: (np.meshgrid(a, b), np.meshgrid(a, b, a, indexing="ij", sparse=True)), V, U),
    Case(lambda a: (np.vander(a), np.vander(a, 4, increasing=True)), np.array([0.0, 0.7, -1.2])),
    Case(lambda v, a: (np.diag(v, 1), np.diag(a, -1), np.diagflat(a, -2)), V, M),
    Case(lambda a: (np.tril(a), np.triu(a, 1)), T),
    Case(lambda a: np.fromiter((x * x for x in a), float), V),
    Case(lambda x, a: (np.atleast_1d(x), np.atleast_2d(x, a), np.atleast_3d(a)), 0.6, V),
    Case(np.broadcast_arrays, M, V, 0.6),
    Case(lambda a: (np.flip(a), np.flip(a, (0, -1)), np.flipud(a), np.fliplr(a)), T),
    Case(lambda a: [np.rot90(a, k, (2, 1)) for k in (-1, 0, 1, 2)], T),
    Case(lambda a: (np.rollaxis(a, -1, 1), np.rollaxis(a, 0, 3), np.matrix_transpose(a)), T),
    Case(lambda a: (np.split(a, [1, 3]), np.array_split(a, 3)), U),
    Case(lambda a: (np.hsplit(a, [1]), np.vsplit(a, 2), np.dsplit(a, 2)), T),
    Case(lambda v, a: (np.hstack([v, v[0], 1]), np.hstack((a, a)), np.vstack([v, a])), V, M),
    Case(lambda v, a: (np.dstack([a, a * a]), np.column_stack([v, a.T])), V, M),
    Case(lambda v, a: np.block([[a, np.eye(2)], [v, v[0], 1.0]]), V, M),
    Case(lambda v, a: (np.append(a, v), np.append(a, [v], 0)), V, M),
    Case(lambda a: (np.tile(a, 2), np.tile(a, (2, 1, 2)), np.resize(a, (4, 2))), M),
    Case(lambda a: (np.repeat(a, 2), a.repeat(2, 0), np.repeat(a, [2, 0, 1], 1)), M),
    Case(lambda a: (np.roll(a, -1), np.roll(a, 1, 1), np.roll(a, (1, -4), (0, 1))), M),
    Case(lambda v, a: (np.delete(a, [0, -1], 1), np.insert(a, 1, v, 0)), V, M),
    Case(lambda a, x: (np.pad(a, 1), np.pad(a, ((1, 0), (2, 1)), constant_values=(x, 1))), M, 0.6),
    Case(lambda a: [np.pad(a, WIDE, mode) for mode in ("edge", "wrap", "reflect", "symmetric")], V),
    Case(lambda a: [np.pad(a, WIDE, mode, reflect_type="odd") for mode in ("reflect", "symmetric")], V),
    Case(lambda a: [np.pad(a, 1, mode, stat_length=(2, 3)) for mode in ("maximum", "mean", "median")], U),
    Case(lambda a, x: np.pad(a, (1, 3), "linear_ramp", end_values=(x, 0)), M, 0.6),
    Case(lambda a: np.pad(a, 1, doubled_edges), M),
    Case(lambda a: (np.take(a, [0, 0, -1]), a.take(1, 1), np.take(a, [[-4, 7]], -1, mode="wrap")), M),
    Case(lambda a: np.take_along_axis(a, np.array([[0, 0], [2, 1]]), 1), M),
    Case(lambda a: (np.compress([0, 1], a, 1), a.compress([1, 0, 1]), np.extract(a > 0, a)), M),
    Case(lambda a: (a[np.where(a > 0)], a[np.where(a)]), M),
    Case(lambda a, x: np.select([a > 0.9, a > 0], [a * a, x], -x), U, 0.6),
    Case(lambda a, x: np.choose([0, 2, 1], [a, x, a * a]), V, 0.6),
    Case(lambda a, x: np.piecewise(a, [a < 0, a > 1], [lambda t: t * x, x, np.sqrt]), U, 0.6),
    Case(put_everywhere, M, V),
    Case(
        lambda v, x: (np.r_[v, x, 1], np.r_[x:3:4j], np.c_[v, v * v], np.r_["0,2,0", v, x]),
        V,
        0.6,
        covers=[type(np.r_).__getitem__],
    ),
    Case(lambda a: (np.diagonal(a), a.diagonal(-1, 1, 2)), T),
    Case(lambda a: (a[np.triu_indices(2, 1, 3)], a[np.tril_indices(2)]), M),
    Case(lambda a: np.lib.stride_tricks.sliding_window_view(a, 3).prod(-1), U),
    Case(
        lambda a, b: np.vectorize(lambda x, y: x * y if x > 0 else math.sin(y))(a, b),
        M,
        V,
        covers=[np.vectorize.__call__],
    ),
    Case(lambda x: np.vectorize(lambda k, p: (k * x, p[0] * x), excluded=["p"])(np.arange(3), p=[2, 3]), 0.6),
    Case(lambda a, b: np.vectorize(np.dot, signature="(n),(n)->()")(a, b), M, numbers(3)),
    Case(lambda a, x: np.apply_along_axis(lambda line, k: np.outer(line, line) * k, 1, a, x), T, 0.6),
]
