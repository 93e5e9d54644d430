"""Holds the linker against finite differences, in both modes and in all pairs of them."""

import numpy as np

from s2sad.dynamic import pull, push

POINT = np.array([0.7, -0.4, 1.3, 0.9])


def slope(function, x, v, step=1e-3):
    """The derivative along `v`, by central differences of order four."""
    near, far = (function(x + h * v) - function(x - h * v) for h in (step, 2 * step))
    return (8 * near - far) / (12 * step)


def gradient(function, x):
    return pull(function, (x,), {}, (0,))[1](1.0)[0]


def tangent(function, x, v):
    return push(function, (x,), {}, (0,), (v,))[1]


def check(function, x=POINT, second=True):
    """`function` takes an array and returns a number."""
    v, w = np.random.default_rng(0).normal(size=(2, *x.shape))
    close = {"rtol": 1e-6, "atol": 1e-8}
    before, truth = x.copy(), slope(function, x, v)
    assert truth != 0, "the case would pass with a lost derivative"
    value, pullback = pull(function, (x,), {}, (0,))
    np.testing.assert_allclose(value, function(x.copy()), rtol=1e-12)
    for _ in range(2):
        np.testing.assert_allclose(np.vdot(pullback(1.0)[0], v), truth, **close)
    np.testing.assert_allclose(tangent(function, x, v), truth, **close)
    if second:
        curvature = np.vdot(slope(lambda y: gradient(function, y), x, v), w)
        found = [
            np.vdot(tangent(lambda y: gradient(function, y), x, v), w),
            np.vdot(gradient(lambda y: tangent(function, y, v), x), w),
            np.vdot(gradient(lambda y: np.sum(gradient(function, y) * v), x), w),
            tangent(lambda y: tangent(function, y, v), x, w),
        ]
        np.testing.assert_allclose(found, curvature, **close)
    np.testing.assert_array_equal(x, before)


def cases_of(scope):
    """The functions of a test module that take just `x`."""
    functions = [each for each in scope.values() if getattr(each, "__globals__", None) is scope]
    return [each for each in functions if each.__code__.co_varnames[: each.__code__.co_argcount] == ("x",)]
