"""The user's own rules, as the linker applies them."""

import ctypes
import math

import numpy as np
import pytest
from oracle_linked import POINT, check, gradient, tangent

import s2sad

BOTH = pytest.mark.parametrize(
    "derive", [gradient, lambda f, x: tangent(f, x, x)], ids=["reverse", "forward"]
)
_atan = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(math.atan)


def angle(y, scale=2.0, *, shift=0.0, label="angle"):
    return _atan(scale * y) + shift


@s2sad.jvp_rule(angle)
def _(y, y_dot, scale, scale_dot, *, shift, shift_dot, label):
    return angle(y, scale, shift=shift), (scale * y_dot + y * scale_dot) / (1 + (scale * y) ** 2) + shift_dot


def test_a_jvp_rule_serves_all_modes():
    check(lambda x: angle(x[0]) * angle(scale=x[1], y=x[2], shift=x[3] ** 2) * angle(3, x[0], label="a"))


def test_trees_in_and_out():
    def polar(parts):
        return {"radius": np.array([_atan(0) + math.hypot(*parts["xy"])]), "count": 2}

    @s2sad.jvp_rule(polar)
    def _(parts, parts_dot):
        assert parts_dot["name"] is None
        result = polar(parts)
        return result, {"radius": np.dot(parts["xy"], parts_dot["xy"]) / result["radius"], "count": None}

    check(lambda x: polar({"xy": [x[0] * x[1], 2.0], "name": "a"})["radius"][0] * x[2])


def test_a_linear_function_may_be_its_own_tangent():
    def smooth(v):
        return v[1:] + v[:-1]

    s2sad.jvp_rule(smooth)(lambda v, v_dot: (smooth(v), smooth(v_dot)))
    check(lambda x: np.sum(np.sin(smooth(x))))


def test_forward_mode_may_pass_a_direction_to_c():
    triple = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(lambda v: 3 * v)
    s2sad.jvp_rule(triple)(lambda v, v_dot: (triple(v), triple(v_dot)))
    assert tangent(triple, 2.0, 5.0) == 15
    with pytest.raises(s2sad.DifferentiationError, match="vjp_rule"):
        gradient(triple, 2.0)


def test_a_rule_runs_once_and_may_skip_zeros():
    calls = []

    def square(v):
        return v * v

    @s2sad.jvp_rule(square)
    def _(v, v_dot):
        calls.append(1)
        return square(v), 2 * v * v_dot if v_dot != 0 else 0.0

    assert (gradient(square, 3.0), tangent(square, 3.0, 1.0), len(calls)) == (6, 6, 2)


@BOTH
@pytest.mark.parametrize(
    ("rule", "fault"),
    [
        (lambda v, d: (v, d * d), "not linear"),
        (lambda v, d: (v, d + 1), "not linear"),
        (lambda v, d: (v, np.cos(v)), "not linear"),
        (lambda v, d: (v, np.abs(d)), "not linear"),
        (lambda v, d: (v, np.maximum(d, 0)), "not linear"),
        (lambda v, d: (v, np.where(d > 0, d, 0)), "not linear"),
        (lambda v, d: (v + d, d), "depends on a direction"),
        (lambda v, d: (v, d[1:]), r"shape \(3,\), where it needs \(4,\)"),
        (lambda v, d: (v, np.sum(d)), r"shape \(\)"),
        (lambda v, d: d, "should return the value and its tangent"),
        (lambda v, d: (v.__imul__(2), d), "writes to an active argument"),
    ],
)
def test_a_wrong_jvp_rule_is_named(derive, rule, fault):
    def same(v):
        return v

    s2sad.jvp_rule(same)(rule)
    with pytest.raises(s2sad.DifferentiationError, match=f"jvp_rule of same .*{fault}"):
        derive(lambda x: np.sum(same(x)), POINT)


@BOTH
def test_a_rule_cannot_see_hidden_values(derive):
    def captured(x):
        def scaled(v):
            return v * x[0]

        s2sad.jvp_rule(scaled)(lambda v, v_dot: (scaled(v), v_dot))
        return scaled(2.0)

    def at_one(function):
        return function(1.0)

    s2sad.jvp_rule(at_one)(lambda function, _: (at_one(function), 0.0))
    with pytest.raises(s2sad.DifferentiationError, match="not an argument"):
        derive(captured, POINT)
    with pytest.raises(s2sad.DifferentiationError, match="active value in a function"):
        derive(lambda x: at_one(lambda t: t * x[0]), POINT)


def weighted(v, weights):
    return v * v * weights


@s2sad.vjp_rule(weighted)
def _(v, weights):
    return v * v * weights, lambda bar: (2 * v * weights * bar, v * v * bar)


def test_a_vjp_rule():
    def function(x):
        weights = np.full(4, 3.0)
        total = np.sum(weighted(x, weights=weights))
        weights[:] = x[:] = 0
        return total

    np.testing.assert_allclose(gradient(function, POINT), 6 * POINT)
    np.testing.assert_allclose(tangent(lambda x: gradient(function, x), POINT, np.ones(4)), 6)
    with pytest.raises(s2sad.DifferentiationError, match="weighted has a vjp_rule alone"):
        tangent(function, POINT, POINT)


@pytest.mark.parametrize(
    ("pullback", "fault"), [(lambda bar: bar, "tuple of 1"), (lambda bar: (bar[1:],), "shape")]
)
def test_a_wrong_vjp_rule_is_named(pullback, fault):
    def same(v):
        return v

    s2sad.vjp_rule(same)(lambda v: (v, pullback))
    with pytest.raises(s2sad.DifferentiationError, match=f"vjp_rule of same .*{fault}"):
        gradient(lambda x: np.sum(same(x)), POINT)


def test_stop_gradient_holds_at_every_level():
    def function(x):
        return x * x * s2sad.stop_gradient({"a": [x]})["a"][0]

    assert (gradient(function, 3.0), gradient(lambda x: gradient(function, x), 3.0)) == (18, 6)
