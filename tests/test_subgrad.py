"""`subgrad` gives a limit of gradients, also where several kinks meet."""

import math
import warnings

import numpy as np
import pytest

import s2sad
from s2sad import subgrad


@pytest.fixture(params=["compiled", "linked"], autouse=True)
def _tier(request, monkeypatch):
    monkeypatch.setenv("S2SAD_LINK", str(int(request.param == "linked")))


def relu(x):
    if x > 0:
        return x
    return 0.0


def with_if(x):
    return relu(x) - relu(-x)


def special_case(x):
    return 0.0 if x == 0 else x


def by_truth(x):
    return x if x else 0.0


def by_loop(x):
    total, rest = 0.0, x + 2
    while rest >= 1:
        total, rest = total + 1, rest - 1
    return total + min(rest, 1 - rest) + max(2 * rest - 1, 0.0) - 2


def by_table(x):
    table, k = np.array([0.0, 3.0, 4.0]), int(x + 1)
    return table[k] + (x + 1 - k) * (table[k + 1] - table[k]) + 2 * max(x, 0.0) - 2 * x


def by_argmax(x):
    both = np.array([x, 2 * x, -x])
    return both[np.argmax(both)] - both.max() + both[both.argmin()] - np.min(both) + x


IDENTITIES = [
    lambda x: np.maximum(x, 0) - np.maximum(-x, 0),
    lambda x: np.fmax(x, 0) + np.fmin(0, x),
    lambda x: np.minimum(x, 0) + relu(x),
    lambda x: max(x, 0.0) + min(x, 0.0),
    lambda x: max([0.0, x, 0.0]) - max(-x, -1.0, 0.0),
    lambda x: 2 * relu(x) - abs(x),
    lambda x: np.where(x >= 0, x, 0) + np.where(x <= 0, x, 0),
    lambda x: np.sign(x) * abs(x),
    lambda x: math.copysign(x, x),
    lambda x: x * np.heaviside(x, 0.3) + x * (x < 0),
    lambda x: x * ((x >= 0) + (x <= 0)) if isinstance(x, float) else x,
    lambda x: np.clip(x, 0, 1) + np.clip(x, -1, 0),
    lambda x: np.linalg.norm(np.array([3 * x, 4 * x])) - 5 * abs(x) + x,
    lambda x: math.hypot(3 * x, 4 * x) - abs(3 * x + 4j * x) + 2 * relu(x) - np.hypot(x, 0.0),
    lambda x: abs(x % 2 - 1) + 2 * relu(x) - 1,
    lambda x: abs(x - 2 * (x // 2) - 1) + abs(x - 2 * math.floor(x / 2) - 1) + 4 * relu(x) - x,
    lambda x: np.sort(np.array([x, -x, 0.0]))[2] - 2 * relu(-x),
    lambda x: sorted([x, -x, 0.0])[0] + 2 * relu(x),
    lambda x: np.median(np.array([x, 0.0, 1.0])) - relu(-x),
    lambda x: np.interp(x, [-1.0, 0.0, 1.0], [0.0, 0.0, 1.0]) - relu(-x),
    lambda x: np.sum(np.max(np.array([[x, 0.0], [-x, 0.0]]), axis=1) * np.array([1, -1])),
    lambda x: s2sad.grad(lambda y: relu(y) ** 2 / 2)(x) - relu(-x),
    lambda x: (x if 0 <= x < 1 else 0.0) - relu(-x),
    lambda x: max((x, 0), (0.0, 1))[0] - relu(-x),
    lambda x: abs(math.fmod(x + 2, 2) - 1) + 2 * relu(x),
    with_if,
    special_case,
    by_truth,
    by_loop,
    by_table,
    by_argmax,
]


@pytest.mark.parametrize("f", IDENTITIES)
def test_the_identity_has_slope_one_however_it_is_written(f):
    assert [(f(x) - f(0.0)) / x for x in (-0.01, 0.01)] == pytest.approx([1, 1])
    slope = subgrad(f, rng=np.random.default_rng(0))
    assert [slope(0.0) for _ in range(10)] == pytest.approx([1] * 10)


def deep(x, W):
    h = np.maximum(W @ x, 0)
    h = np.abs(W.T @ h - x)
    return np.max(h) + np.sum(np.minimum(h, x)) + np.sum(np.sin(x))


def test_it_is_the_gradient_a_little_way_along_the_direction():
    W, x = np.random.default_rng(0).normal(size=(4, 3)), np.zeros(3)
    for seed in range(8):
        near = x + 1e-9 * np.random.default_rng(seed).standard_normal(3)
        assert subgrad(deep, rng=seed)(x, W) == pytest.approx(s2sad.grad(deep)(near, W))


def test_it_is_the_gradient_where_there_is_no_tie():
    W, x = np.random.default_rng(0).normal(size=(4, 3)), np.array([0.3, -0.2, 0.9], np.float32)
    for found, expected in zip(subgrad(deep, (0, 1))(x, W), s2sad.grad(deep, (0, 1))(x, W), strict=True):
        assert found.dtype == expected.dtype and found == pytest.approx(expected, rel=1e-5)


def test_both_sides_are_drawn_and_a_seed_repeats():
    slope = subgrad(lambda p: abs(p["x"]), rng=np.random.default_rng(0))
    assert {slope({"x": 0.0, "name": "a"})["x"] for _ in range(20)} == {-1.0, 1.0}
    assert len({subgrad(abs, rng=3)(0) for _ in range(10)}) == 1


def test_nan_comes_through():
    def f(x):
        return np.sum(x * np.maximum(x, np.array([np.nan, 0.0]))) + 0 * np.max(x)

    assert np.isnan(subgrad(f)(np.ones(2))[0])


def test_source_and_jit():
    pytest.importorskip("numba")
    scope = {}
    exec(s2sad.source(subgrad(with_if)), scope)
    assert scope["with_if_subgrad"](0.0) == 1
    with warnings.catch_warnings(action="ignore", category=s2sad.JitWarning):
        assert subgrad(by_loop, jit=True)(0.0) == 1


def test_a_function_that_is_not_scalar_is_refused():
    with pytest.raises(
        s2sad.DifferentiationError, match="subgrad needs a function that returns a real scalar"
    ):
        subgrad(np.abs)(np.zeros(2))
