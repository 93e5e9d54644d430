"""A `jvp_rule` on floats and arrays becomes part of the graph."""

import math

import numpy as np
import pytest

import s2sad


def iterate_kepler(mean, e):
    angle = mean
    for _ in range(60):
        angle = mean + e * math.sin(angle)
    return angle


def kepler(mean, e):
    return iterate_kepler(mean, e)


@s2sad.jvp_rule(kepler)
def _(mean, mean_dot, e, e_dot):
    angle = kepler(mean, e)
    return angle, (mean_dot + math.sin(angle) * e_dot) / (1 - e * math.cos(angle))


def orbit(e, solve=kepler):
    return sum(math.cos(solve(0.3 * k, e)) for k in range(5))


def rounded(x):
    return np.floor(x)


@s2sad.jvp_rule(rounded)
def _(x, x_dot):
    return rounded(x), 3 * x * x_dot


def bent(x):
    return x


@s2sad.jvp_rule(bent)
def _(x, x_dot):
    return x, x_dot + 1.0


@pytest.mark.filterwarnings("error::s2sad.JitWarning")
@pytest.mark.parametrize("jit", [False, True])
def test_the_rule_agrees_with_the_iteration_to_third_order(jit):
    derivative = orbit
    for _ in range(3):
        derivative = s2sad.grad(derivative, jit=jit)
        assert "s2sad.grad" not in s2sad.source(derivative, 0.2)
        assert derivative(0.2) == pytest.approx(derivative(0.2, iterate_kepler), rel=1e-10)


def test_the_rule_wins_over_the_body():
    def f(x):
        return np.sum(rounded(x) * x)

    x = np.array([1.5, 2.5])
    assert "np.floor" in s2sad.source(s2sad.grad(f), x)
    np.testing.assert_allclose(s2sad.grad(f)(x), 3 * x * x + np.floor(x))
    np.testing.assert_allclose(s2sad.hvp(f)(x, np.ones(2)), 9 * x)


def test_a_rule_that_is_not_linear_is_refused():
    with pytest.raises(s2sad.DifferentiationError, match="linear"):
        s2sad.grad(bent)(1.0)
