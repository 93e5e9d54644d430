"""Jacobians and Hessians, as graphs and through the linker."""

import collections
import dataclasses
import math
import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import rosen_hess

import s2sad
from s2sad import grad, hessian, jacobian, jvp, vjp
from s2sad.dynamic import matrices as linked
from s2sad.transforms import chunks

X = np.array([0.3, -0.7, 1.1, 0.9])
MODES = ["auto", "forward", "reverse"]


@pytest.fixture(params=["0", "1"], ids=["graph", "linked"])
def tier(request, monkeypatch):
    monkeypatch.setenv("S2SAD_LINK", request.param)


def differences(f, x, step=1e-6):
    """Of shape `value.shape + x.shape`."""
    basis = np.eye(x.size).reshape(-1, *x.shape)
    columns = [(np.asarray(f(x + step * e)) - np.asarray(f(x - step * e))) / (2 * step) for e in basis]
    return np.moveaxis(columns, 0, -1).reshape(np.shape(columns[0]) + x.shape)


def rosenbrock(x):
    return np.sum(100.0 * (x[1:] - x[:-1] ** 2) ** 2 + (1.0 - x[:-1]) ** 2)


def recurrence(x):
    y, s = np.zeros((2, len(x))), 0
    for i in range(len(x)):
        s = math.sin(s) * x[i] + 1 if x[i] > 0 else x[i - 1] ** 2
        y[i % 2, i] = s
        y[0, :i] *= np.cos(x[i])
    while s < 3:
        s = s * 1.5 + x[0] ** 2
    return y * s


def scattered(x):
    y = np.zeros((3, 2, 3))
    y[[0, 0, 2], :, [1, 1, 0]] = np.outer(x[:3], x[2:])
    np.add.at(y, ([1, 1], 0), x[1:] ** 2)
    y[y > 0.5] *= x[0]
    return y[:, ::-1][[2, 0, 1], :, [0, 1, 2]] + np.cumsum(y[1, 0])[:, None]


def algebra(x):
    a = np.outer(x, x[::-1]) + 3 * np.eye(4)
    return np.linalg.solve(a, x) * np.linalg.det(a) + np.abs(np.fft.fft(x)) + np.max(a @ a, axis=0)


def queued(x):
    """No graph can hold a deque."""
    window, result = collections.deque(maxlen=2), []
    for item in x:
        window.append(item)
        result.append(math.prod(window) * math.exp(item))
    return np.array(result)


def squashed(x):
    return np.tanh(x) * np.sum(x)


FUNCTIONS = [recurrence, scattered, algebra, queued]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("f", FUNCTIONS)
def test_jacobian(f, mode, tier):
    truth = differences(f, X)
    assert_allclose(jacobian(f, mode=mode)(X), truth, 1e-6, 1e-7, strict=True)
    assert_allclose(jacobian(f, mode=mode, sparse=True)(X).toarray(), truth.reshape(-1, 4), 1e-6, 1e-7)


@pytest.mark.parametrize("f", FUNCTIONS)
def test_hessian(f, tier):
    def total(x):
        return np.sum(np.sin(f(x) / 50))

    truth = differences(grad(total), X)
    assert_allclose(hessian(total)(X), truth, 1e-5, 1e-6)
    assert_allclose(hessian(total, sparse=True)(X).toarray(), truth, 1e-5, 1e-6)


def test_rosenbrock_matches_scipy(tier):
    x = np.random.default_rng(0).uniform(-1, 1, 200)
    assert_allclose(hessian(rosenbrock)(x), rosen_hess(x), 1e-12, 1e-12)
    assert_allclose(hessian(rosenbrock, sparse=True)(x).toarray(), rosen_hess(x), 1e-12, 1e-12)


def test_shapes_and_scalars(tier):
    a = np.arange(6.0).reshape(2, 3)
    assert_array_equal(
        jacobian(lambda a: a.T)(a), np.einsum("il,jk->ijkl", np.eye(3), np.eye(2)), strict=True
    )
    assert_array_equal(hessian(lambda a: np.sum(a**2))(a), 2 * np.eye(6).reshape(2, 3, 2, 3), strict=True)
    assert_array_equal(jacobian(lambda s: s * a)(2), a, strict=True)
    assert_array_equal(jacobian(lambda a: np.sum(a**2))(a), 2 * a, strict=True)
    for found in (jacobian(lambda s: s**3)(2), hessian(lambda s: s**3)(2.0)):
        assert type(found) is float and found == 12
    assert jacobian(lambda x: x[:0])(X).shape == (0, 4)
    assert jacobian(lambda x: np.sum(x) + X)(np.zeros(0)).shape == (4, 0)
    assert hessian(lambda x: np.sum(x), sparse=True)(X).nnz == 0
    assert_array_equal(jacobian(lambda x: np.ones(2))(X), np.zeros((2, 4)))


@pytest.mark.parametrize("mode", MODES)
def test_each_block_has_the_dtype_of_its_variable(mode, tier):
    single = X.astype(np.float32)
    for sparse in (False, True):
        by_x, by_y = jacobian(lambda x, y: x * y, (0, 1), mode=mode, sparse=sparse)(single, X)
        assert (by_x.dtype, by_y.dtype) == (np.float32, np.float64)
        assert hessian(rosenbrock, sparse=sparse)(single).dtype == np.float32
    assert jacobian(np.sin, mode=mode, sparse=True)(X.astype(np.float16)).dtype == np.float32
    assert type(jacobian(np.sin, mode=mode)(np.float32(1))) is np.float32


@dataclasses.dataclass
class Model:
    weights: np.ndarray
    bias: float
    label: str = "model"


@pytest.mark.parametrize("mode", MODES)
def test_structures(mode, tier):
    def f(model, scale):
        return {"y": model.weights * scale, "pair": [model.bias**2, 0], "count": 4}

    by_model, by_scale = jacobian(f, ("model", "scale"), mode=mode)(Model(X, 3.0), scale=2.0)
    assert_array_equal(by_model["y"].weights, 2 * np.eye(4))
    assert_array_equal(by_model["y"].bias, np.zeros(4))
    assert [each.bias for each in by_model["pair"]] == [6.0, 0.0]
    assert by_model["y"].label is by_model["count"] is by_scale["count"] is None
    assert_array_equal(by_scale["y"], X)
    assert by_scale["pair"] == [0.0, 0.0]


def test_blocks_of_a_hessian(tier):
    def f(x, s):
        return np.sum(x**2) * s**3

    (xx, xs), (sx, ss) = hessian(f, (0, 1))(X, 2.0)
    assert_allclose(xx, 16 * np.eye(4))
    assert_allclose([xs, sx], [24 * X] * 2)
    assert ss == pytest.approx(12 * X @ X)
    blocks = hessian(lambda p: f(**p), sparse=True)({"x": X, "s": 2.0})
    assert_allclose(blocks["s"]["x"].toarray(), [24 * X])
    assert (blocks["x"]["x"].nnz, blocks["x"]["s"].shape) == (4, (4, 1))


def test_a_hessian_is_the_jacobian_of_the_gradient_even_if_that_is_not_symmetric(tier):
    def f(x):
        return s2sad.stop_gradient(x[0]) * x[1] + x[2] * x[3] ** 2 + np.sum(x * x[3])

    assert_allclose(hessian(f)(X), jacobian(grad(f))(X))
    assert_allclose(hessian(f, sparse=True)(X).toarray(), jacobian(grad(f))(X))


@pytest.mark.parametrize("mode", MODES)
def test_complex_values(mode):
    def f(x):
        return np.exp(1j * x) * x[0]

    assert_allclose(jacobian(f, mode=mode)(X), differences(f, X), 1e-6, 1e-9)
    assert_allclose(jacobian(f, mode=mode, sparse=True)(X).toarray(), differences(f, X), 1e-6, 1e-9)


def test_decorators():
    @jacobian
    def square(x):
        return x * x

    @hessian(wrt="y", sparse=True)
    def cube(x, y):
        return x * np.sum(y**3)

    assert_array_equal(square(X), np.diag(2 * X))
    assert_allclose(cube(2.0, y=X).diagonal(), 12 * X)
    assert square.__name__ == "square_jacobian" and str(cube.__signature__) == "(x, y)"


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("mode", MODES)
def test_an_infinite_slope_or_a_nan_stays_in_its_own_entry(mode, tier):
    assert_array_equal(jacobian(np.sqrt, mode=mode)(np.array([0.0, 4.0])), np.diag([np.inf, 0.25]))
    data = np.array([2.0, np.nan])
    assert_array_equal(jacobian(lambda s: s * data, mode=mode)(1.0), data)
    assert jacobian(lambda a, b: math.sqrt(a) + b, (0, 1), mode=mode)(0.0, 1.0) == (math.inf, 1.0)


@pytest.mark.parametrize("f", [recurrence, algebra])
def test_small_chunks_give_the_same_matrix_and_print_once(f, tier, monkeypatch, capsys):
    for module, name in ((chunks, "IN_MEMORY"), (chunks, "_IN_CACHE"), (linked, "IN_MEMORY")):
        monkeypatch.setattr(module, name, 1)

    def loud(x):
        for k in range(2):
            print("step", k)
        return f(x)

    truth = differences(f, X).reshape(-1, 4)
    for mode in MODES:
        assert_allclose(jacobian(loud, mode=mode)(X).reshape(-1, 4), truth, 1e-6, 1e-7)
        assert_allclose(jacobian(loud, mode=mode, sparse=True)(X).toarray(), truth, 1e-6, 1e-7)
        assert capsys.readouterr().out == "step 0\nstep 1\n" * 2
    hessian(lambda x: np.sum(loud(x)))(X)
    assert capsys.readouterr().out == "step 0\nstep 1\n"


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("mode", MODES)
def test_random_numbers_are_drawn_once(mode, sparse):
    rng, twin = np.random.default_rng(1), np.random.default_rng(1)
    found = jacobian(lambda x: x * rng.normal(size=4), mode=mode, sparse=sparse)(X)
    assert_allclose(found.diagonal(), twin.normal(size=4))
    assert rng.random() == twin.random()


@pytest.mark.parametrize("sparse", [False, True])
def test_every_chunk_sees_the_same_draws(sparse):
    def once(x, rng):
        return np.sum(x**2 * rng.normal(size=len(x))) / 2

    def each(x, rng):
        total = 0.0
        for i in range(len(x)):
            total += x[i] ** 2 * rng.normal() / 2
        return total

    for f in (once, each):
        rng, twin = np.random.default_rng(1), np.random.default_rng(1)
        assert_allclose(hessian(f, sparse=sparse)(np.ones(200), rng).diagonal(), twin.normal(size=200))
        assert rng.random() == twin.random()


def test_chunks_bound_memory_when_temporaries_are_large(tier):
    def pairs(x):
        total = 0.0 * x
        for k in range(1, 3):
            total = total + np.sum(np.abs(x[:, None] - k * x), axis=1)
        return total

    x, derivative = np.linspace(1, 1.9, 400), jacobian(pairs)
    tracemalloc.start()
    found, peak = derivative(x), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.8 * 8 * x.size**3
    assert_allclose(found @ x, pairs(x))


def test_arguments_are_kept_and_results_are_apart(tier):
    def f(x, y):
        x *= y
        y[0] = 0.0
        return x, x

    x, y = X.copy(), X + 1
    first, second = jacobian(f)(x, y)
    assert_array_equal([x, y], [X, X + 1])
    assert_array_equal([first, second], [np.diag(X + 1)] * 2)
    assert not np.shares_memory(first, second)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("f", [recurrence, scattered, queued])
def test_a_jacobian_is_valid_input(f, mode, tier):
    first = jacobian(f, mode=mode)
    truth, v = differences(first, X), np.array([1.0, -2.0, 0.5, 3.0])
    assert_allclose(jacobian(first)(X), truth, 1e-5, 1e-6)
    assert_allclose(jvp(first)(X, v)[1], truth @ v, 1e-5, 1e-5)
    weights = np.cos(np.arange(truth[..., 0].size)).reshape(truth.shape[:-1])
    assert_allclose(vjp(first)(X)[1](weights), np.tensordot(weights, truth, weights.ndim), 1e-5, 1e-5)


@pytest.mark.parametrize("sparse", [False, True])
def test_a_hessian_inside_a_differentiated_function(sparse, tier):
    def bending(x):
        return x @ (hessian(rosenbrock, sparse=sparse)(x) @ x)

    truth = differences(lambda x: x @ rosen_hess(x) @ x, X)
    assert_allclose(grad(bending)(X), truth, 1e-6)
    assert_allclose(jvp(bending)(X, X)[1], truth @ X, 1e-6)
    assert_allclose(hessian(bending)(X), differences(grad(bending), X), 1e-6, 1e-5)


@pytest.mark.parametrize("examples", [(), (X,)], ids=["any rank", "typed"])
@pytest.mark.parametrize(
    "df", [hessian(rosenbrock), jacobian(recurrence), jacobian(squashed, mode="reverse")]
)
def test_source_runs(df, examples):
    text, module = s2sad.source(df, *examples), {}
    exec(text, module)
    assert f"def {df.__name__}(" in text
    assert_allclose(module[df.__name__](X), df(X))


def test_source_for_any_rank_gives_scalars_for_scalars():
    def f(a, b):
        return a * a * b

    module = {}
    exec(s2sad.source(hessian(f, (0, 1))), module)
    found = module["f_hessian"](1, 2.0)
    assert found == ((4, 2), (2, 0)) and isinstance(found[0][1], float)


def test_source_of_a_sparse_matrix_runs():
    module = {}
    exec(s2sad.source(hessian(rosenbrock, sparse=True), X), module)
    assert_allclose(module["rosenbrock_hessian"](X).toarray(), rosen_hess(X))


def test_pickles():
    assert_allclose(pickle.loads(pickle.dumps(hessian(rosenbrock, sparse=True)))(X).toarray(), rosen_hess(X))


@pytest.mark.filterwarnings("error::s2sad.JitWarning")
def test_compiled():
    pytest.importorskip("numba")
    assert_allclose(hessian(rosenbrock, jit=True)(X), rosen_hess(X))
    assert_allclose(hessian(rosenbrock, jit=True, sparse=True)(X).toarray(), rosen_hess(X))
    found = jacobian(recurrence, mode="forward", jit=True)(X)
    assert_allclose(found, differences(recurrence, X), 1e-6, 1e-7)


def test_checkpoints():
    found = jacobian(recurrence, mode="reverse", checkpoint=True)(X)
    assert_allclose(found, differences(recurrence, X), 1e-6, 1e-7)


def test_rules_of_ones_own():
    def doubled(x):
        return np.array([2 * float(str(item)) for item in x])

    s2sad.vjp_rule(doubled)(lambda x: (doubled(x), lambda bar: (2 * bar,)))
    for sparse in (False, True):
        found = jacobian(lambda x: doubled(x) * x, sparse=sparse)(X)
        assert_allclose(found.toarray() if sparse else found, np.diag(4 * X))
    with pytest.raises(s2sad.DifferentiationError, match="vjp_rule alone"):
        jacobian(doubled, mode="forward")(X)


def test_a_matrix_that_cannot_fit_is_refused(tier):
    x = np.ones(1_000_000)
    for derivative in (hessian(rosenbrock), jacobian(np.sin)):
        with pytest.raises(
            s2sad.DifferentiationError, match="1,000,000 by 1,000,000.*sparse=True.*hvp"
        ) as caught:
            derivative(x)
        assert isinstance(caught.value, MemoryError) and isinstance(caught.value, ValueError)


def test_wrong_calls(tier):
    with pytest.raises(ValueError, match="'auto', 'forward', 'reverse', not 'fast'"):
        jacobian(np.sin, mode="fast")
    with pytest.raises(
        s2sad.DifferentiationError, match="hessian needs a function that returns a real scalar"
    ):
        hessian(np.sin)(X)
    with pytest.raises(s2sad.DifferentiationError, match="inside an object"):
        jacobian(hessian(rosenbrock, sparse=True))(X)


def test_the_functions_own_exception_comes_through(tier):
    def checked(x):
        if x[0] < 1:
            raise ValueError("too small")
        return x

    with pytest.raises(ValueError, match="too small"):
        jacobian(checked)(X)
