"""Patterns and colours of sparse Jacobians and Hessians."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import rosen_hess_prod

import s2sad
from s2sad import hessian, jacobian
from s2sad.sparsity import Plan, pattern


@pytest.fixture(params=["0", "1"], ids=["graph", "linked"])
def tier(request, monkeypatch):
    monkeypatch.setenv("S2SAD_LINK", request.param)


def stored(matrix):
    return sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape).toarray()


def band(n, *offsets):
    return sum(np.eye(n, k=k) for k in offsets)


def rosenbrock(x):
    return np.sum(100.0 * (x[1:] - x[:-1] ** 2) ** 2 + (1.0 - x[:-1]) ** 2)


def chain(x):
    total = 0.0
    for i in range(len(x) - 1):
        total += math.sin(x[i] * x[i + 1])
    return total


def diffusion(u):
    change = np.zeros_like(u)
    for i in range(1, len(u) - 1):
        change[i] = u[i - 1] - 2 * u[i] ** 2 + u[i + 1]
    change[0], change[-1] = u[1] * u[0], u[-2] * u[-1]
    return change


def test_values_that_happen_to_be_zero_are_stored(tier):
    for matrix in (
        hessian(rosenbrock, sparse=True)(np.zeros(6)),
        hessian(chain, sparse=True)(np.zeros(6)),
        jacobian(diffusion, sparse=True)(np.zeros(6)),
    ):
        assert type(matrix) is sparse.csr_array and matrix.has_canonical_format
        assert_array_equal(stored(matrix), band(6, -1, 0, 1))


BAND = band(5, 0, 2)


@pytest.mark.parametrize(
    ("f", "expected"),
    [
        (lambda x: np.where(x > 0, x[::-1], x), np.eye(5) + np.eye(5)[::-1] > 0),
        (lambda x: np.maximum(x[1:], x[:-1]), band(5, 0, 1)[:4]),
        (np.cumsum, np.tri(5)),
        (lambda x: np.roll(x, 1) * 0.0, np.roll(np.eye(5), 1, 0)),
        (lambda x: BAND @ np.sin(x), BAND),
        (lambda x: (x[None] @ BAND).T, BAND.T),
        (lambda x: sparse.csr_array(BAND) @ x + x**2, BAND),
        (lambda x: np.outer(x[:2], x[2:]).sum(1), [[1, 0, 1, 1, 1], [0, 1, 1, 1, 1]]),
        (lambda x: np.bincount([0, 1, 0, 2, 2], x), [[1, 0, 1, 0, 0], [0, 1, 0, 0, 0], [0, 0, 0, 1, 1]]),
        (lambda x: np.abs(np.fft.fft(x[:4].reshape(2, 2) + 1j)), np.kron(np.eye(3), np.ones((2, 2)))[:4, :5]),
        (lambda x: np.exp(1j * x).imag, np.eye(5)),
    ],
)
def test_patterns(f, expected, tier):
    assert_array_equal(stored(jacobian(f, sparse=True)(np.zeros(5))), expected)


def test_an_overwritten_entry_leaves_the_pattern(tier):
    def f(x):
        y = x * np.sum(x)
        y[1:] = x[1:]
        y[[2, 2]] = x[:2]
        return y

    assert_array_equal(stored(jacobian(f, sparse=True)(np.ones(3))), [[1, 1, 1], [0, 1, 0], [0, 1, 0]])


def test_the_pattern_follows_branches_indices_and_sizes(tier):
    def f(x, picks):
        y = x[picks] * x[np.argmax(x)]
        return y if x[0] > 0 else y[::-1] * x[x < 0].sum()

    found, dense, rng = jacobian(f, sparse=True), jacobian(f), np.random.default_rng(0)
    picks = np.zeros(5, int)
    for size in [6] * 12 + [7, 3, 6]:
        x, picks[:] = rng.normal(size=size), rng.integers(0, size, 5)
        assert_allclose(found(x, picks).toarray(), dense(x, picks))


def test_the_zeros_of_a_matrix_that_is_differentiated_from_outside_are_stored():
    def f(a):
        return np.sum(jacobian(lambda x: a @ x, sparse=True)(np.ones(5)) @ np.arange(5.0))

    assert_array_equal(s2sad.grad(f)(BAND), np.tile(np.arange(5.0), (5, 1)))


def test_a_result_may_be_changed(tier):
    derivative = jacobian(diffusion, sparse=True)
    first = derivative(np.ones(5))
    expected = first.toarray()
    first.data[:] = first.indices[:] = first.indptr[:] = 0
    assert_array_equal(derivative(np.ones(5)).toarray(), expected)


def test_rosenbrock_with_100_000_variables(tier):
    x, v = np.random.default_rng(0).uniform(-1, 1, (2, 100_000))
    found = hessian(rosenbrock, sparse=True)(x)
    assert found.nnz == 3 * x.size - 2
    assert_allclose(found @ v, rosen_hess_prod(x, v), 1e-9, 1e-9)


def test_a_full_row_and_column_need_few_directions(tier):
    def pooled(x):
        return np.sum((x[1:] - x[0]) ** 4)

    x, v = np.random.default_rng(0).uniform(-1, 1, (2, 60_000))
    found = hessian(pooled, sparse=True)(x)
    assert found.nnz == 3 * x.size - 2
    assert_allclose(found @ v, s2sad.hvp(pooled)(x, v), 1e-9, 1e-9)


@pytest.mark.parametrize("mode", ["auto", "forward", "reverse"])
@pytest.mark.parametrize("seed", range(8))
def test_colours_reveal_any_matrix(seed, mode):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 150, 2)
    flags = (rng.random(shape) < 0.03) | (rng.random((shape[0], 1)) < 0.02) | (rng.random(shape[1]) < 0.02)
    matrix, plan = flags * rng.normal(size=shape), Plan(sparse.csr_array(flags), mode)
    columns = matrix @ (plan.columns[:, None] == np.arange(plan.forward))
    rows = (np.arange(plan.reverse)[:, None] == plan.rows) @ matrix
    found = plan.block(np.append(columns, rows), float, 0, shape[0], 0, shape[1])
    assert_array_equal(found.toarray(), matrix)


def test_numbers_of_colours():
    plan = Plan(sparse.csr_array(band(50, -1, 0, 1)), "auto")
    assert (plan.forward, plan.reverse) == (3, 0)
    arrow = np.eye(50)
    arrow[0] = arrow[:, 0] = 1
    plan = Plan(sparse.csr_array(arrow), "auto")
    assert (plan.forward, plan.reverse) == (2, 1)


def test_a_pattern_that_cannot_fit_is_refused(tier, monkeypatch):
    with pytest.raises(s2sad.DifferentiationError, match="far from sparse.*hvp"):
        jacobian(lambda x: x / np.sum(x), sparse=True)(np.ones(100_000))
    monkeypatch.setattr(pattern, "_BYTES_PER_ENTRY", 1 << 30)
    with pytest.raises(s2sad.DifferentiationError, match="far from sparse.*hvp"):
        jacobian(np.cumsum, sparse=True)(np.ones(100_000))
