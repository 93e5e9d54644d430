"""Linear algebra where values repeat, matrices are singular or empty, and precision is single."""

import numpy as np
import pytest
import scipy.fft
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from numpy import linalg as la
from numpy.testing import assert_allclose
from rule_cases import numbers, signed
from rule_cases.linalg import SQUARE, turned

import s2sad
from s2sad import runtime

G = signed(3, 3, seed=5)


def spectral(function):
    def through_vectors(a):
        w, v = la.eigh(a)
        return np.sum(G * (v * function(w) @ v.T))

    return through_vectors


def polar_factor(a):
    u, _, vh = la.svd(a)
    return np.sum(G * (u @ vh))


@pytest.mark.parametrize("a", [np.eye(3), turned([1.0, 1.0, 3.0])])
@pytest.mark.parametrize("function", [spectral(np.sqrt), spectral(np.log), polar_factor])
def test_the_vectors_of_a_repeated_value_give_no_number(function, a):
    with pytest.raises(s2sad.DifferentiationError, match=r"(?s)repeated eigenvalue.*la\.(eigh|svd)\(a\)"):
        s2sad.grad(function)(a)
    assert np.isnan(s2sad.jvp(function)(a, G)[1])


@pytest.mark.parametrize("values", [la.eigvalsh, la.svdvals, lambda a: la.eigh(a)[0], lambda a: la.svd(a)[1]])
def test_a_symmetric_function_of_repeated_values(values):
    a = turned([2.0, 2.0, 3.0])

    def log_det(a):
        return np.sum(np.log(values((a + a.T) / 2)))

    assert_allclose(s2sad.grad(log_det)(a), la.inv(a), atol=1e-13)
    assert_allclose(s2sad.jvp(log_det)(a, G)[1], np.sum(la.inv(a) * G))
    assert np.isnan(s2sad.hvp(log_det)(a, G)).any()


def test_a_basis_of_a_null_space_is_refused():
    with pytest.raises(s2sad.DifferentiationError, match="null space"):
        s2sad.grad(lambda a: la.svd(a)[2][-1, 0])(signed(2, 5))


def test_small_singular_values_keep_their_accuracy():
    u, v = la.qr(numbers(3, 3))[0], la.qr(signed(3, 3))[0]
    gradient = s2sad.grad(lambda a: la.svdvals(a)[-1])(u * [1e200, 1e195, 1e190] @ v.T)
    assert_allclose(gradient, np.outer(u[:, -1], v[:, -1]), atol=1e-9)


def test_scipy_det_of_a_singular_matrix():
    a = np.array([[1.0, 2.0], [2.0, 4.0]])
    assert_allclose(s2sad.grad(lambda a: scipy.linalg.det(a))(a), [[4, -2], [-2, 1]])


@pytest.mark.parametrize(
    ("function", "a", "message"),
    [
        (lambda a: la.eigvals(a)[0], [[1.0, 1.0], [0.0, 1.0]], "defective"),
        (lambda a: la.qr(a)[1][1, 1], [[1.0, 2.0], [2.0, 4.0]], "linearly dependent"),
        (lambda a: la.qr(a, "raw")[0][0, 0], np.eye(2), "mode='raw'"),
        (lambda a: scipy.linalg.sqrtm(a)[0, 0], [[1.0, 0.0], [0.0, 0.0]], "singular"),
        (
            lambda a: scipy.linalg.eigvals(a, homogeneous_eigvals=True)[0, 0].real,
            np.eye(2),
            "homogeneous_eigvals",
        ),
        (lambda a: scipy.linalg.solve_discrete_are(a, a, a, a, e=2 * a)[0, 0], np.eye(2), "'e'"),
        (
            lambda a: scipy.sparse.linalg.cg(scipy.sparse.diags([1.0, 9.0]), a[0] + 1, maxiter=1)[0][0],
            np.eye(2),
            "converge",
        ),
        (lambda a: scipy.sparse.linalg.lsqr(np.eye(2), a[0])[0][0], np.eye(2), "lsqr"),
    ],
)
def test_refusals(function, a, message):
    with pytest.raises(s2sad.DifferentiationError, match=message):
        s2sad.grad(function)(np.array(a))


def test_the_library_errors_come_through():
    with pytest.raises(ValueError, match="infs or NaNs"):
        s2sad.grad(lambda b: scipy.linalg.solve(np.eye(2), b)[0])(np.array([1.0, np.nan]))
    with pytest.raises(la.LinAlgError):
        s2sad.grad(lambda a: scipy.linalg.solve(a, np.ones(2), assume_a="pos")[0])(-np.eye(2))


def test_a_matrix_that_changes_after_its_use():
    def function(x):
        bands, matrix = np.array([[2.0, 4.0]]), scipy.sparse.csr_array(np.diag([3.0, 5.0]))
        total = np.sum(scipy.linalg.solve_banded((0, 0), bands, x) + matrix @ x)
        bands[:], matrix.data[:] = 1.0, 1.0
        return total

    assert_allclose(s2sad.grad(function)(np.ones(2)), [3.5, 5.25])


SINGLE = {
    "slogdet": lambda a: la.slogdet(a)[1],
    "norm": lambda a: la.norm(a, 3, axis=0) + la.norm(a, axis=1) + la.norm(a, 0.5, 0) + la.norm(a, 2),
    "cholesky": la.cholesky,
    "eigh": lambda a: la.eigh(a)[1],
    "eig": lambda a: la.eig(a)[1].real,
    "svd": lambda a: la.svd(a[:, :2])[0],
    "qr": lambda a: la.qr(a[:, :2], "complete")[0],
    "pinv": lambda a: la.pinv(a[:2]),
    "lstsq": lambda a: la.lstsq(a[:, :2], a[0])[0],
    "matrix_power": lambda a: la.matrix_power(a, -2) + la.matrix_power(a, 0),
    "fft": lambda a: np.fft.irfft(np.fft.rfft(a, 4) ** 2),
    "dct": scipy.fft.dct,
    "solve": lambda a: scipy.linalg.solve(a, a[0] ** 2, assume_a="sym"),
    "solve_triangular": lambda a: scipy.linalg.solve_triangular(a, a[0], unit_diagonal=True),
    "solve_banded": lambda a: scipy.linalg.solve_banded((1, 1), a, a[0]),
    "lu": lambda a: scipy.linalg.lu(a)[2],
    "expm": lambda a: scipy.linalg.expm(a),
    "sqrtm": lambda a: scipy.linalg.sqrtm(a),
    "sylvester": lambda a: scipy.linalg.solve_sylvester(a, a.T, a * a),
    "block_diag": lambda a: scipy.linalg.block_diag(a, a[0]),
}


@pytest.mark.parametrize("name", SINGLE)
def test_float32_stays_float32(name):
    def function(a):
        return SINGLE[name](a)

    single = SQUARE.astype(np.float32)
    value, tangent = s2sad.jvp(function)(single, G.astype(np.float32))
    assert value.dtype == tangent.dtype == function(single).dtype == np.float32
    truth = s2sad.jvp(function)(SQUARE, G)[1]
    assert_allclose(tangent, truth, atol=1e-4 * np.max(np.abs(truth)))
    value, pullback = s2sad.vjp(function)(single)
    assert pullback(np.ones_like(value)).dtype == np.float32


@pytest.mark.parametrize("shape", [(0, 0), (0, 2, 2), (1, 1)])
@pytest.mark.parametrize(
    "function",
    [
        la.eigvalsh,
        la.svdvals,
        lambda a: la.eigh(a)[0],
        lambda a: la.svd(a)[1],
        lambda a: la.eigvals(a).real,  # complex for every matrix since NumPy 2.5
        lambda a: la.eig(a)[0].real,
        lambda a: la.qr(a)[1],
        lambda a: -la.pinv(a),
        lambda a: la.norm(a, 1, (-2, -1)),
        lambda a: la.slogdet(a)[1],
    ],
)
def test_empty_and_single_entries(function, shape):
    assert_allclose(s2sad.grad(lambda a: np.sum(function(a)))(np.ones(shape)), np.ones(shape))


@pytest.mark.parametrize("lower", [True, False])
def test_substitution_by_blocks(lower):
    a = (np.tril if lower else np.triu)(signed(2, 101, 101) / 20 + np.eye(101))
    for b in (numbers(101), numbers(101, 3), numbers(4, 1, 101, 2)):
        assert_allclose(runtime.solve_triangle(a, b, lower), la.solve(a, b), atol=1e-12)


def test_third_order():
    def function(t):
        return la.eigvalsh(np.array([[0.0, t], [t, 1.0]]))[1]

    third = s2sad.grad(s2sad.grad(s2sad.grad(function)))(0.6)  # of (1 + sqrt(1 + 4 t^2)) / 2
    assert_allclose(third, -24 * 0.6 / (1 + 4 * 0.36) ** 2.5)
