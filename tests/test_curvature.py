"""`hessian_diagonal` and `hessian_factors`, against differences of the gradient."""

import functools
import pickle

import numpy as np
import pytest
from cases import curved
from cases.curved import CASES, A, X, network, network_arguments, recurrent_network, with_writes

import s2sad
from s2sad import hessian_diagonal, hessian_factors
from s2sad.trees import is_real, leaves

RANDOM = ["cp", "cp-real", "hutchinson"]
LINKED_ONLY = [curved.recursive, curved.by_tangent_rule, curved.by_adjoint_rule, curved.with_gradient]


@pytest.fixture(params=["compiled", "linked"])
def linked(request, monkeypatch):
    monkeypatch.setenv("S2SAD_LINK", str(int(request.param == "linked")))
    return request.param == "linked"


def flat(tree, *leading):
    parts = [leaf for leaf in leaves(tree) if leaf is not None]
    return np.concatenate([np.reshape(part, (*leading, -1)) for part in parts], axis=-1)


def by_differences(f, args, wrt=0):
    gradient = s2sad.grad(f, wrt)
    blocks = s2sad.finite_difference(lambda *args: flat(gradient(*args)), wrt)(*args)
    parts = [leaf for leaf in leaves(blocks) if is_real(leaf)]
    return flat(parts, len(parts[0]))


@functools.cache
def hessian_of(f):
    return by_differences(f, *CASES[f])


def assert_mean(samples, expected):
    """Within five standard errors."""
    error = np.std(samples, axis=0) / np.sqrt(len(samples))
    gap = np.abs(np.mean(samples, axis=0) - expected)
    assert np.all(gap <= 5 * error + 1e-6 * (1 + np.abs(expected).max())), (gap, error)


@pytest.mark.parametrize("f", CASES)
def test_exact_diagonal(f, linked):
    args, wrt = CASES[f]
    assert flat(hessian_diagonal(f, wrt)(*args)) == pytest.approx(np.diag(hessian_of(f)), rel=1e-5, abs=1e-6)


def check_factors(f, method, noise, samples):
    args, wrt = CASES[f]
    pairs = hessian_factors(f, wrt, method=method, noise=noise, samples=samples, rng=1)(*args)
    a, b = (flat(side, samples) for side in (zip(*pairs, strict=True) if isinstance(wrt, tuple) else pairs))
    assert np.iscomplexobj(a) == (method == "cp")
    products = a[:, :, None] * b[:, None, :]
    assert_mean(products.real, hessian_of(f))
    assert_mean(products.imag, 0 * hessian_of(f))


@pytest.mark.parametrize("method", RANDOM)
@pytest.mark.parametrize("f", CASES)
def test_factors_are_unbiased(f, method):
    check_factors(f, method, "rademacher", 200 if f in LINKED_ONLY else 40_000)


@pytest.mark.parametrize("method", RANDOM)
@pytest.mark.parametrize("f", [recurrent_network, with_writes])
def test_factors_are_unbiased_with_gaussian_noise(f, method, linked):
    check_factors(f, method, "gaussian", 200 if linked else 40_000)


@pytest.mark.parametrize("f", CASES)
def test_linked_factors_are_unbiased(f, monkeypatch):
    monkeypatch.setenv("S2SAD_LINK", "1")
    check_factors(f, "cp", "rademacher", 150)


@pytest.mark.parametrize("f", CASES)
def test_diagonal_is_unbiased(f, linked):
    args, wrt = CASES[f]
    samples = 2 if linked or f in LINKED_ONLY else 500
    estimate = hessian_diagonal(f, wrt, method="cp", samples=samples, rng=np.random.default_rng(2))
    assert_mean([flat(estimate(*args)) for _ in range(60)], np.diag(hessian_of(f)))


@pytest.mark.parametrize("noise", ["rademacher", "gaussian"])
@pytest.mark.parametrize("method", RANDOM)
@pytest.mark.parametrize("f", [recurrent_network, with_writes])
def test_every_diagonal_is_unbiased(f, method, noise):
    args, _ = CASES[f]
    estimate = hessian_diagonal(f, method=method, noise=noise, samples=500, rng=np.random.default_rng(3))
    assert_mean([flat(estimate(*args)) for _ in range(60)], np.diag(hessian_of(f)))


def convex(x):
    z = A @ x
    return np.sum(np.exp(z) + z * z) + x @ x + np.exp(np.sum(x**2) / 4)


def test_variance_of_the_s_sweep_is_twice_the_square():
    """Theorem 4.1 of the paper."""
    s, same = hessian_factors(convex, noise="gaussian", samples=100_000, rng=0)(X)
    diagonal = np.diag(by_differences(convex, (X,)))
    assert np.array_equal(s, same) and not np.shares_memory(s, same)
    assert np.abs(s.imag).max() < 1e-12
    assert_mean((s.real**2 - diagonal) ** 2, 2 * diagonal**2)


@pytest.mark.parametrize("method", [*RANDOM, "becker-lecun"])
def test_one_sign_for_each_entry_is_exact_for_a_separable_function(method, linked):
    estimate = hessian_diagonal(lambda x: np.sum(np.sin(x)), method=method)
    assert estimate(X) == pytest.approx(-np.sin(X))
    single = estimate(X.astype(np.float32))
    assert single.dtype == np.float32 and single == pytest.approx(-np.sin(X), rel=1e-5)
    assert estimate(np.zeros((0, 2))).shape == (0, 2)
    assert type(hessian_diagonal(lambda x: x**3, method=method)(2)) is float


@pytest.mark.parametrize("method", ["exact", *RANDOM, "becker-lecun"])
def test_a_linear_function_has_no_curvature(method, linked):
    assert np.array_equal(hessian_diagonal(lambda x: np.sum(A @ x), method=method, samples=2)(X), np.zeros(3))


def test_a_cross_term_is_left_out_of_a_diagonal_only_if_no_entry_is_shared(linked):
    def product(x, n, m):
        return x[:n] @ x[m : m + n]

    x, estimate = np.arange(1.0, 5.0), hessian_diagonal(product, method="cp", rng=0)
    assert np.array_equal(estimate(x, 2, 2), np.zeros(4))
    assert estimate(x, 2, 0)[:2].min() >= 0
    mean = hessian_diagonal(product, method="cp", samples=300, rng=0)
    for m, expected in [(2, [0, 0, 0, 0]), (0, [2, 2, 0, 0]), (1, [0, 0, 0, 0])]:
        assert mean(x, 2, m) == pytest.approx(expected, abs=0.6)


# Cases


def batched_network(params, x, target):
    h = x
    for W, b in params[:-1]:
        h = np.tanh(h @ W.T + b)
    W, b = params[-1]
    return 0.5 * np.sum((h @ W.T + b - target) ** 2)


def network_diagonal(params, x, target):
    """By carrying each case's Hessian back through the layers."""
    hs = [x]
    for W, b in params[:-1]:
        hs.append(np.tanh(hs[-1] @ W.T + b))
    bar = hs[-1] @ params[-1][0].T + params[-1][1] - target
    hessian, diagonals = np.tile(np.eye(bar.shape[1]), (len(x), 1, 1)), []
    for (W, _), h in zip(params[::-1], hs[::-1], strict=True):
        own = np.einsum("cii->ci", hessian)
        diagonals.insert(0, (own.T @ h**2, own.sum(0)))
        if h is not x:
            bar, slope = bar @ W, 1 - h**2
            hessian = slope[:, :, None] * (W.T @ hessian @ W) * slope[:, None, :]
            hessian += np.eye(h.shape[1]) * (-2 * h * slope * bar)[:, None, :]
            bar = bar * slope
    return flat(diagonals)


def squared_error(estimate, exact):
    return np.sum((flat(estimate) - exact) ** 2) / np.sum(exact**2)


def test_accuracy_on_the_network_of_the_paper():
    args = network_arguments([256, 20, 20, 20, 10], 1000)
    exact = network_diagonal(*args)
    cp, real, hutchinson = (
        squared_error(hessian_diagonal(network, method=method, rng=0, batch=(1, 2))(*args), exact)
        for method in RANDOM
    )
    assert cp < 3e-4 and cp < real and hutchinson > 10 * real


def flat_network(theta, x, target, sizes):
    params, start = [], 0
    for m, n in zip(sizes, sizes[1:], strict=False):
        middle = start + n * m
        params.append((theta[start:middle].reshape(n, m), theta[middle : middle + n]))
        start = middle + n
    return network(params, x, target)


def test_layers_that_are_sliced_from_one_vector_get_the_same_estimate():
    sizes = (6, 4, 3, 2)
    params, x, target = network_arguments(sizes, 20)
    options = {"method": "cp", "rng": 0, "batch": (1, 2)}
    estimate = hessian_diagonal(flat_network, **options)
    expected = flat(hessian_diagonal(network, **options)(params, x, target))
    assert estimate(flat(params), x, target, sizes) == pytest.approx(expected)


@pytest.mark.parametrize("method", ["cp", "cp-real", "becker-lecun", "exact"])
@pytest.mark.parametrize("in_one_vector", [False, True])
def test_no_array_the_size_of_a_layer_is_made_for_each_case(method, in_one_vector):
    sizes = (5, 4, 2)
    params, x, target = network_arguments(sizes, 3)
    f, args = (
        (flat_network, (flat(params), x, target, sizes)) if in_one_vector else (network, (params, x, target))
    )
    text = s2sad.source(hessian_diagonal(f, method=method, batch=(1, 2)), *args)
    assert ", :, None]" not in text


def test_exact_diagonal_of_a_sum_over_cases(linked):
    args = network_arguments([3, 4, 2], 3)
    assert flat(hessian_diagonal(network, batch=("x", "target"))(*args)) == pytest.approx(
        network_diagonal(*args)
    )


def classifier(W, x, label):
    z = np.maximum(np.tanh(W @ x), -0.2)
    return np.log(np.sum(np.exp(z))) - z[label] + 0.1 * np.sum(W**2)


def branching(W, x, label):
    return np.sum(np.sin(W @ x)) if label else np.sum(W[label] * x) ** 2


def recurrent(W, x, label):
    h = x
    for _ in range(3):
        h = np.tanh(W @ h)
    return h[label] ** 2


@pytest.mark.parametrize("method", ["exact", *RANDOM])
@pytest.mark.parametrize("wrt", [0, (0, 1)])
@pytest.mark.parametrize("f", [classifier, branching, recurrent])
def test_the_sum_over_cases_is_unbiased(f, wrt, method):
    W, x, labels = A[:2, :2], A[:, 1:], np.array([0, 1, 1, 0])
    expected = np.diag(by_differences(lambda W, x: sum(f(W, x[k], labels[k]) for k in range(4)), (W, x), wrt))
    estimate = hessian_diagonal(f, wrt, method=method, samples=50, rng=np.random.default_rng(0), batch=(1, 2))
    assert_mean([flat(estimate(W, x, labels)) for _ in range(60)], expected)


@pytest.mark.parametrize("method", RANDOM)
def test_each_case_has_noise_of_its_own(method, linked):
    def squared(w, x):
        return np.sum(np.sin(w * x)) ** 2

    rows = hessian_diagonal(squared, 1, method=method, noise="gaussian", rng=0, batch=1)(
        X, np.tile(X, (5, 1))
    )
    assert len({tuple(row) for row in rows}) == 5


def test_cases_in_containers_in_lists_and_by_keyword(linked):
    def case_loss(w, *, case):
        return np.exp(w @ case["x"]) * case["weight"]

    expected = (np.exp(A @ X) * np.arange(4)) @ A**2
    estimate = hessian_diagonal(case_loss, batch="case")
    assert estimate(X, case={"x": A, "weight": np.arange(4)}) == pytest.approx(expected)
    assert estimate(w=X, case=[{"x": A[k], "weight": k} for k in range(4)]) == pytest.approx(expected)
    assert np.array_equal(estimate(X, case={"x": A[:0], "weight": np.arange(0)}), np.zeros(3))
    assert hessian_diagonal(lambda w, x: w**2, method="cp", batch=1)(1.0, A) == pytest.approx(8)


def test_chunks_add_up(monkeypatch):
    monkeypatch.setattr("s2sad.transforms.curvature.totals.ENTRIES", 7)

    def f(w, x):
        return np.sum(np.exp(w * x))

    w, x = X, np.tile(A, (3, 1))
    for method in ("exact", "cp"):
        by_w = hessian_diagonal(f, method=method, samples=5, batch=1)(w, x)
        by_x = hessian_diagonal(f, 1, method=method, samples=5, batch=1)(w, x)
        assert by_w == pytest.approx(np.sum(x**2 * np.exp(w * x), axis=0))
        assert by_x == pytest.approx(w**2 * np.exp(w * x))
    a, b = hessian_factors(f, samples=11)(w, x[0])
    assert (a * b).real == pytest.approx(np.tile(x[0] ** 2 * np.exp(w * x[0]), (11, 1)))


# Baselines


def test_gauss_newton_keeps_only_the_curvature_of_the_loss(linked):
    def model(w, x):
        return np.exp(np.sin(A @ (w * x))), 1

    def loss(output):
        z, label = output
        return np.log(np.sum(np.exp(z))) - z[label]

    expected = 0
    for x in A[:2]:
        jacobian = s2sad.finite_difference(lambda w, x=x: model(w, x)[0])(X)
        expected += np.diag(jacobian.T @ by_differences(lambda z: loss((z, 1)), model(X, x)[:1]) @ jacobian)
    options = {"samples": 3 if linked else 500, "rng": np.random.default_rng(0), "batch": 1, "loss": loss}
    estimate = hessian_diagonal(model, method="gauss-newton", **options)
    assert_mean([estimate(X, A[:2]) for _ in range(50)], expected)


def test_becker_lecun_keeps_a_diagonal_at_each_layer(linked):
    def f(w, V):
        h = np.tanh(A @ w)
        z = V @ (h * h)
        return z @ z

    V, h = A.T[:2], np.tanh(A @ X)
    bar = V.T @ (2 * V @ h**2)
    at_h = (2 * h) ** 2 * (2 * np.sum(V**2, axis=0)) + 2 * bar
    at_input = (1 - h**2) ** 2 * at_h + 2 * h * bar * (-2 * h * (1 - h**2))
    assert hessian_diagonal(f, method="becker-lecun")(X, V) == pytest.approx(at_input @ A**2)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.linalg.norm(x),
        lambda x: np.sum(np.exp(np.linalg.solve(A[:3], -x))),
        lambda x: np.mean((1 - x[::-1] / 3) ** 2) + np.sum(np.cumsum(x) ** 2),
        lambda x: np.sum(curved._cube(x) ** 2),
        lambda x: np.sum(curved._softplus(x, 2.0) ** 2),
    ],
)
def test_becker_lecun_is_exact_where_no_paths_meet(f, linked):
    expected = np.diag(by_differences(f, (X,)))
    assert hessian_diagonal(f, method="becker-lecun")(X) == pytest.approx(expected, rel=1e-6)


def test_becker_lecun_refuses_complex_numbers():
    with pytest.raises(s2sad.DifferentiationError, match="complex"):
        hessian_diagonal(curved.spectrum, method="becker-lecun")(X)


# As functions


@pytest.mark.parametrize("method", ["exact", *RANDOM, "becker-lecun"])
@pytest.mark.parametrize("made_inside", [False, True])
def test_an_estimate_with_fixed_noise_is_differentiable(method, made_inside, linked):
    def smooth(x, W):
        return np.sum(np.logaddexp(0.0, -((W @ x) ** 2)))

    options = {"method": method, "samples": 2, "rng": 0, "batch": 0}
    outside = hessian_diagonal(smooth, **options)

    def trace(W):
        return np.sum((hessian_diagonal(smooth, **options) if made_inside else outside)(A[:2], W) ** 2)

    value, gradient = s2sad.value_and_grad(trace)(A[1:])
    assert value == pytest.approx(trace(A[1:]))
    assert gradient == pytest.approx(s2sad.finite_difference(trace)(A[1:]), rel=1e-4, abs=1e-6)
    assert s2sad.jvp(trace)(A[1:], A[:3])[1] == pytest.approx(np.sum(gradient * A[:3]))


def test_the_derivative_of_an_estimate_respects_stop_gradient_and_sees_closures(linked):
    def trace(scale):
        def f(x, factor=scale):
            return s2sad.stop_gradient(scale) * np.sum(x**2) + (scale + factor) * np.sum(x**3)

        return np.sum(hessian_diagonal(f, method="hutchinson")(X))

    assert s2sad.grad(trace)(2.0) == pytest.approx(12 * X.sum())


@pytest.mark.parametrize("method", RANDOM)
def test_the_derivative_of_an_estimate_where_the_curvature_is_zero(method, linked):
    assert s2sad.grad(hessian_diagonal(lambda x: x**3, method=method))(0.0) == pytest.approx(6)


def test_an_int_repeats_its_noise_and_a_generator_moves_on(linked):
    args = CASES[recurrent_network][0]
    seeded, moving = (
        hessian_diagonal(recurrent_network, method="cp", rng=r) for r in (5, np.random.default_rng(5))
    )
    assert np.array_equal(seeded(*args), seeded(*args))
    assert np.array_equal(seeded(*args), moving(*args))
    assert not np.array_equal(seeded(*args), moving(*args))
    assert not np.array_equal(seeded(*args), hessian_diagonal(recurrent_network, method="cp", rng=6)(*args))


@pytest.mark.parametrize("method", ["exact", *RANDOM, "becker-lecun"])
def test_effects_happen_once_and_arguments_are_left_alone(method, capsys):
    def noisy(x):
        print("called")
        return with_writes(x)

    x = X.copy()
    for f in (noisy, with_writes):
        hessian_diagonal(f, method=method, samples=3)(x)
    assert capsys.readouterr().out == "called\n" and np.array_equal(x, X)


@pytest.mark.parametrize("method", ["exact", *RANDOM, "becker-lecun"])
def test_source_runs_and_gives_the_same(method):
    for f, args, batch in [
        (recurrent_network, CASES[recurrent_network][0], None),
        (network, network_arguments([3, 2, 2], 4), (1, 2)),
    ]:
        estimate, scope = hessian_diagonal(f, method=method, samples=3, rng=4, batch=batch), {}
        exec(s2sad.source(estimate, *args), scope)
        assert "s2sad" not in scope
        assert flat(scope[estimate.__name__](*args)) == pytest.approx(flat(estimate(*args)))


@pytest.mark.parametrize("method", ["exact", *RANDOM, "becker-lecun"])
def test_source_without_examples(method):
    estimate, scope = hessian_diagonal(convex, method=method, samples=3, rng=4), {}
    exec(s2sad.source(estimate), scope)
    assert scope[estimate.__name__](X).shape == (3,)
    estimate = hessian_diagonal(lambda x: np.sum(np.sin(x)), method=method, samples=3)
    exec(s2sad.source(estimate), scope)
    for x in (0.5, X, A):
        assert scope[estimate.__name__](x) == pytest.approx(-np.sin(x))


@pytest.mark.filterwarnings("ignore::s2sad.JitWarning")
@pytest.mark.parametrize("method", ["exact", "cp"])
def test_jit_and_checkpoint_give_the_same(method):
    pytest.importorskip("numba")
    args = CASES[recurrent_network][0]
    plain = hessian_diagonal(recurrent_network, method=method, rng=0)(*args)
    for option in ("jit", "checkpoint"):
        assert hessian_diagonal(recurrent_network, method=method, rng=0, **{option: True})(
            *args
        ) == pytest.approx(plain)


def test_an_estimator_can_be_pickled():
    estimate, args = hessian_diagonal(network, method="cp", rng=3, batch=[1, 2]), network_arguments([3, 2], 4)
    assert np.array_equal(flat(pickle.loads(pickle.dumps(estimate))(*args)), flat(estimate(*args)))


@pytest.mark.parametrize("length", [6, 7, 8])
def test_the_sum_over_cases_where_slices_may_overlap(length):
    def f(theta, x):
        return np.sum(np.tanh(theta[-6:].reshape(2, 3) @ x + theta[:2]) ** 2)

    theta = A.ravel()[:length]
    expected = sum(np.diag(by_differences(f, (theta, x))) for x in A)
    assert hessian_diagonal(f, batch=1)(theta, A) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("f", [f for f in CASES if f not in LINKED_ONLY])
def test_it_is_one_graph(f):
    args, wrt = CASES[f]
    assert "linked at run time" not in s2sad.source(hessian_diagonal(f, wrt, method="cp", samples=2), *args)


def test_a_checkpoint_does_not_draw_again():
    estimate = hessian_diagonal(
        lambda x, s: np.sum(np.sin(s * x)) ** 2, method="cp", samples=2, rng=0, batch=0
    )

    def trace(s):
        return np.sum(estimate(A, s))

    assert s2sad.grad(trace, checkpoint=True)(0.7) == pytest.approx(s2sad.finite_difference(trace)(0.7))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "adam"}, "'exact', 'cp', 'cp-real', 'hutchinson', 'gauss-newton', 'becker-lecun'"),
        ({"noise": "pink"}, "'rademacher', 'gaussian'"),
        ({"samples": 0}, "samples"),
        ({"samples": 1.5}, "samples"),
        ({"method": "gauss-newton"}, "needs loss"),
        ({"method": "cp", "loss": np.sum}, "loss belongs"),
        ({"rng": "seed"}, "rng"),
        ({"batch": "y"}, "batch='y'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(s2sad.DifferentiationError, match=message) as caught:
        hessian_diagonal(network, **options)
    assert isinstance(caught.value, ValueError)


def test_bad_calls_are_named(linked):
    params, x, target = network_arguments([3, 2], 4)
    estimate = hessian_diagonal(network, method="cp", batch=(1, 2))
    estimate(params, x, target)
    for short in (target[:3], target[:1]):
        with pytest.raises(s2sad.DifferentiationError, match=f"batch.*x has 4, target has {len(short)}"):
            estimate(params, x, short)
    with pytest.raises(s2sad.DifferentiationError, match="batch names target"):
        estimate(params, x, 1.0)
    with pytest.raises(ValueError, match="'cp', 'cp-real', 'hutchinson', not 'exact'"):
        hessian_factors(network, method="exact")
    for method in ("exact", "cp"):
        with pytest.raises(s2sad.DifferentiationError, match="real scalar"):
            hessian_diagonal(np.sin, method=method)(X)


def test_a_sign_is_not_moved_onto_flags_or_unsigned_ints():
    assert s2sad.grad(lambda x: -np.max(x))(X) == pytest.approx([0, 0, -1])
    counts = np.array([1, 2, 3], np.uint8)
    assert s2sad.grad(lambda x, n: -np.sum(n * x / 2 + np.log(x * x) * n))(X, counts) == pytest.approx(
        -(counts / 2 + 2 * counts / X)
    )
