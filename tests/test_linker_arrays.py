"""Views, writes and all other ways to move the entries of arrays."""

import copy

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from oracle_linked import POINT, cases_of, check, gradient, tangent

from s2sad.dynamic import pull
from s2sad.dynamic.sweep import Sweep


def weighed(result):
    """A number that depends on each entry, and on its place."""
    if isinstance(result, (list, tuple)):
        return sum((k + 1) * weighed(part) for k, part in enumerate(result))
    flat = np.ravel(result)
    return np.sum(np.sin(flat + np.arange(flat.size)))


MOVES = [
    lambda m: m.T.reshape(6),
    lambda m: m.reshape(3, 2, order="F"),
    lambda m: m.T.ravel("K"),
    lambda m: m.T.flatten("A"),
    lambda m: np.ravel(m[:, ::-1]),
    lambda m: np.broadcast_to(m[0, 0], (2, 2)),
    lambda m: np.broadcast_to(m[:, None], (2, 4, 3))[:, 1:, [0, 0]],
    lambda m: np.broadcast_arrays(m[0], m[:, :1]),
    lambda m: sliding_window_view(m, 2, axis=1),
    lambda m: np.squeeze([[m[0, 0]], [m[1, 1]]]),
    lambda m: [m.diagonal(1), np.diag(m[0], -1), np.diag(m), np.tril(m), np.triu(m, 1), np.diagflat(m)],
    lambda m: [np.flip(m), np.rot90(m), np.roll(m, 4), np.tile(m[0], (2, 2)), np.resize(m, 9)],
    lambda m: [m.take([5, 0, 5]), np.take(m, 4), m.repeat([1, 2], axis=0), np.delete(m, 1, 1)],
    lambda m: [np.insert(m, 1, m[0, 0], axis=1), np.insert(np.ones(2), [0, 1], values=m[1, :2])],
    lambda m: [np.append(m, [1, m[0, 1]]), np.append([], m[0, 0]), m.compress([0, 1, 1], axis=1)],
    lambda m: [np.concatenate([m, np.ones((2, 1)), m], -1), np.concatenate((m, [m[0]]), axis=None)],
    lambda m: [np.concatenate(m), np.stack([m[0], [1, 2, m[1, 1]]], 1), np.hstack([m[0, 0], 2, m[1]])],
    lambda m: [np.vstack([m, m[0]]), np.dstack([m, m]), np.column_stack([m, m[:, 0]])],
    lambda m: np.block([[m, np.eye(2)], [m[0], m[1, 1], 4]]),
    lambda m: [*np.split(m, [1], 1), *np.array_split(list(m[0]), 2), *np.meshgrid(m[0], m[1, :2])],
    lambda m: [np.atleast_2d(m[0, 0]), *np.atleast_1d(m[0, 1], m), np.expand_dims(m[1, 0], 0)],
    lambda m: np.take_along_axis(m, np.array([[2], [0]]), 1),
    lambda m: [np.array(m[0], ndmin=3), np.array(m[0, 0]), np.array([m[0], (1, m[1, 1], 2)], order="F")],
    lambda m: [np.asfortranarray(m), np.copy(m), copy.copy(m), copy.deepcopy([m, m[0, 0]]), m.astype("g")],
    lambda m: [np.full((2, 3), m[0]), np.full_like(m, m[0, 0]), np.fromiter((v * v for v in m[0]), float)],
    lambda m: [m.tolist(), m.item(4), m.item(0, 1), m[0, 0].item(), m[:1, :1].item()],
    lambda m: [m.flat[4], m.T.flat[1:4], list(m.T.flat), m.flat[[0, 0]], np.array(m.flat)],
    lambda m: [m[0, 0][None], m[0, 1][()], m[1, 1].reshape(1), m[1, 0].T, m[1, 2].real, m[0, 2].copy()],
    lambda m: [m[m > 0], m[[0, 0], 1:], m[..., None, ::-2], m[np.ix_([1], [0, 2])], m[True], m[:0]],
    lambda m: [v for _, v in np.ndenumerate(m)],
    lambda m: np.random.default_rng(1).permutation(m, axis=1),
    lambda m: np.random.default_rng(1).choice(m[0], 5),
    lambda m: (np.array([m[0, 0], m[1, 1]], dtype=object) * m[0, :2] - 1).astype(float),
    lambda m: [(z := m[0] + 1j * m[1]).real, z.imag, z.view(float), z[0].imag, z.conj().imag],
    lambda m: [np.real(z := complex(m[0, 0], m[1, 1]) ** 2), np.imag(z), z.conjugate().imag, abs(z)],
    lambda m: [np.add.outer(m[0], m[1]), np.multiply.reduce(m), np.subtract.accumulate(m, 1)],
]


@pytest.mark.parametrize("move", MOVES)
def test_moves(move):
    check(lambda m: weighed(move(m * m)), np.array([[0.3, 1.1, -0.6], [1.4, 0.2, 0.8]]))


WRITES = [
    lambda a, v: a.fill(v[0]),
    lambda a, v: a[0].fill(2.0),
    lambda a, v: np.copyto(a, v[:3]),
    lambda a, v: np.copyto(a, v[1], where=[True, False, True]),
    lambda a, v: np.put(a, [4, 1, 4], v),
    lambda a, v: a.put(2, 7.0),
    lambda a, v: np.putmask(a, np.eye(2, 3) > 0, v),
    lambda a, v: np.place(a, np.eye(2, 3) > 0, v),
    lambda a, v: np.fill_diagonal(a, v[:2]),
    lambda a, v: np.put_along_axis(a, np.array([[1], [2]]), v[0], 1),
    lambda a, v: a.sort(axis=0),
    lambda a, v: a[1].partition(1),
    lambda a, v: np.random.default_rng(3).shuffle(a[0]),
    lambda a, v: a.T.flat.__setitem__(slice(1, 5), v[:2]),
    lambda a, v: setattr(a, "flat", v),
    lambda a, v: setattr(a, "real", v[:3]),
    lambda a, v: setattr(a, "shape", (3, 2)),
    lambda a, v: a.__setitem__(([0, 0, 1], [1, 1, 2]), v[:3]),
    lambda a, v: a.__setitem__((slice(None), slice(1, None)), a[:, :-1]),
    lambda a, v: a.__setitem__(0, [v[0], 1, a[1, 1]]),
    lambda a, v: a.__setitem__(0, v[None, None, :3]),
    lambda a, v: a[::-1].__imul__(a),
    lambda a, v: np.add.at(a, ([0, 0], [1, 1]), v[:2]),
    lambda a, v: np.multiply.at(a, ([0, 0], [1, 1]), v[:2]),
    lambda a, v: np.multiply(a, v[:3], a),
    lambda a, v: np.log(v[:3] - 0.2, out=a[1], where=v[:3] > 0.2),
    lambda a, v: np.floor(a[0], out=a[0]),
    lambda a, v: np.sum(a * v[0], axis=0, out=a[0]),
    lambda a, v: np.take(v, [0, 0, 1], out=a[1]),
    lambda a, v: np.dot(v[:2], a.copy(), a[0]),
    lambda a, v: np.concatenate([v[:1], v[2:]], out=a[0]),
]


@pytest.mark.parametrize("write", WRITES)
@pytest.mark.parametrize("constant", [False, True])
def test_writes(write, constant):
    def function(x):
        a = np.array([[2.3, 1.2, 0.1], [0.4, 3.1, 1.5]])
        a = a if constant else a * x[3]
        before = weighed(a * x[0])
        write(a, x * x)
        return before * weighed(a)

    check(function)


@pytest.mark.parametrize(
    "function",
    [
        lambda a: np.einsum("ii->i", a),
        lambda a: np.diff(a, 0),
        lambda a: a.conj(),
        lambda a: np.nan_to_num(a, copy=False),
        lambda a: np.pad(a, 0),
        lambda a: np.clip(a, None, None),
        lambda a: np.sum(a, axis=()),
        lambda a: np.linalg.matrix_power(a, 1),
        lambda a: +a,
    ],
)
def test_a_result_is_a_view_exactly_where_numpy_makes_one(function):
    def written(x):
        result = function(a := np.reshape(x * x, (2, 2)))
        result *= x[0]
        return weighed([a, result])

    check(written)


def views_of_views(x):
    base = np.outer(x, x)
    corner = base.T[::-1][1:3, ::2]
    corner *= corner[0, 0]
    base[1] += corner[1, 1]
    return weighed([base, corner])


def a_view_taken_while_constant(x):
    buffer = np.ones(4)
    view, total = buffer[1:], 0.0
    for k, entry in enumerate(buffer):
        total += entry * entry
        view[k % 3] = entry * x[k]
    return total


def a_large_constant_that_changes(x):
    weights, total = np.linspace(0, 1, 400).reshape(100, 4), 0.0
    for k in range(4):
        total += np.sum(np.sin(weights @ x))
        weights[k] += k % 2
    return total


def an_index_that_changes(x):
    index, picks = [0, 1], []
    for _ in range(2):
        picks.append(x[index] ** 2)
        index[0] += 2
    return weighed(picks)


def a_result_that_is_overwritten(x):
    y = np.exp(x)
    total = np.sum(y)
    y[:] = 1.0
    return total * np.sum(y)


def zero_dimensions(x):
    cell = np.array(x[0])
    alias = cell
    cell *= x[1]
    cell[()] += x[2]
    return float(alias) * np.sin(cell)


def truncated_by_an_array_of_ints(x):
    counts = np.zeros(2, int)
    counts[0] = 5 * x[0]
    return counts[0] * x[0] ** 2


def parts_of_a_complex_array(x):
    z = np.zeros(2, complex)
    z.real, z.imag = x[:2], x[2:]
    z[0] *= z[1]
    z.imag[1] = x[0] ** 2
    return np.sum(np.abs(z)) + z[0].real


def a_list_and_an_array(x):
    items = [1.0, x[0]]
    items += x[1:3]
    return weighed(items * x[3] + (x[0], 2) + [x[1]] * np.int64(2))


@pytest.mark.parametrize("function", cases_of(globals()))
def test_memory(function):
    check(function)


def test_constant_entries_stay_out_of_an_infinite_slope():
    def function(x):
        a = np.zeros(3)
        a[0] = x[0]
        return np.sum(np.sqrt(a)) + a[1] ** 0.5 + np.sum(np.sqrt(np.maximum(x[1:2], 0.0)))

    expected = 0.5 / np.sqrt(POINT[0])
    np.testing.assert_allclose(gradient(function, POINT), [expected, 0, 0, 0])
    np.testing.assert_allclose(tangent(function, POINT, np.ones(4)), expected)


def test_one_element_costs_no_whole_array(monkeypatch):
    def running_product(x):
        for k in range(1, len(x)):
            x[k] *= x[k - 1]
        return x[-1]

    made, view = set(), Sweep.view

    def recorded(sweep, region):
        made.add(id((adjoint := view(sweep, region)).base))
        kept.append(adjoint)
        return adjoint

    kept = []
    monkeypatch.setattr(Sweep, "view", recorded)
    pullback = pull(running_product, (np.ones(500),), {}, (0,))[1]
    np.testing.assert_array_equal(pullback(1.0)[0], np.ones(500))
    assert len(made) == 1
