"""Random programs, in both tiers and both modes, against finite differences and each other.

As a test this is a quick seeded run. For a long one, which also counts tiers and refusals:

    python tests/test_random_programs.py 5000 [SEED]
"""

import collections
import hashlib
import importlib.util
import linecache
import sys
import warnings

import hypothesis
import numpy as np
import pytest
from oracle_linked import slope
from programs import PRELUDE, programs

import s2sad
from s2sad.dynamic import pull, push

POINT = np.array([0.7131, -0.4217, 1.2903, 0.8849, 0.5573])
DIRECTION = np.array([0.61, -1.13, 0.47, 0.83, -0.79])


def load(text):
    name = f"<program {hashlib.sha256(text.encode()).hexdigest()[:12]}>"
    source, scope = f"{PRELUDE}\n\n{text}", {"__name__": __name__}
    linecache.cache[name] = len(source), None, source.splitlines(True), name
    exec(compile(source, name, "exec"), scope)
    return scope["f"]


def split(z):
    return z[:4].copy(), float(z[4])


def smooth_slope(function):
    """The derivative along `DIRECTION`, or None if a kink or a jump is too near to tell."""
    coarse, fine = (slope(function, POINT, DIRECTION, step) for step in (1e-4, 2e-5))
    bend = function(POINT + 1e-7 * DIRECTION) + function(POINT - 1e-7 * DIRECTION) - 2 * function(POINT)
    return fine if np.allclose(coarse, fine, rtol=1e-7, atol=1e-8) and np.all(np.abs(bend) < 1e-10) else None


def agree(what, found, expected, tolerance):
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance, err_msg=what)


def judge(text, jit=False, second=False):
    """Check a program, and say which tier took it; None if it cannot be judged."""
    f = load(text)
    try:
        value, truth = f(*split(POINT)), smooth_slope(lambda z: f(*split(z)))
    except (IndexError, OverflowError, RuntimeWarning):  # the program itself fails
        return None
    if truth is None:
        return None
    (x, s), (x_dot, s_dot) = split(POINT), split(DIRECTION)

    linked_value, pullback = pull(f, (x, s), {}, (0, 1))
    linked = np.append(*pullback(1.0))
    agree("the linked value", linked_value, value, 1e-12)
    agree("the linked gradient", linked @ DIRECTION, truth, 1e-6)
    agree("the linked tangent", push(f, (x, s), {}, (0, 1), (x_dot, s_dot))[1], linked @ DIRECTION, 1e-9)

    derivative = s2sad.value_and_grad(f, (0, 1))
    for each in [derivative, s2sad.value_and_grad(f, (0, 1), jit=True)][: 1 + jit]:
        found, gradient = each(x, s)
        agree("the value", found, value, 1e-9)
        agree("the gradient", np.append(*gradient), linked, 1e-9)
    agree(
        "the value and tangent", s2sad.jvp(f, (0, 1))(x, x_dot, s, s_dot), (value, linked @ DIRECTION), 1e-9
    )
    if second and (bent := smooth_slope(lambda z: np.append(*derivative(*split(z))[1]))) is not None:
        agree("the Hessian product", np.append(*s2sad.hvp(f, (0, 1))(x, x_dot, s, s_dot)), bent, 1e-6)
        nested = push(lambda x, s: pull(f, (x, s), {}, (0, 1))[1](1.0), (x, s), {}, (0, 1), (x_dot, s_dot))
        agree("the linked Hessian product", np.append(*nested[1]), bent, 1e-6)
    np.testing.assert_array_equal(x, POINT[:4], "the caller's array changed")
    try:
        s2sad.source(derivative, x, s)
    except s2sad.DifferentiationError:  # Linked source would import `f`, which is in no module.
        return "linked"
    return "static"


def run(count, plain, seed, jit_one_in=0):
    """Try `count` programs, and tally what became of them."""
    tally = collections.Counter()

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=count,
        deadline=None,
        database=None,
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(programs(plain))
    def check(text):
        hypothesis.note(text)
        lot = int(hashlib.sha256(text.encode()).hexdigest(), 16)
        with warnings.catch_warnings(action="ignore"):
            try:
                tier = judge(text, jit=jit_one_in and lot % jit_one_in == 0, second=lot % 3 == 0)
            except s2sad.DifferentiationError as error:
                tier = f"refused: {str(error).splitlines()[0]}"
        hypothesis.assume(tier)
        tally[tier] += 1

    check()
    return tally


@pytest.mark.parametrize("plain", [True, False])
def test_random_programs(plain):
    tally = run(60, plain, seed=0, jit_one_in=30 if importlib.util.find_spec("numba") else 0)
    assert set(tally) <= {"static", "linked"}
    assert tally["static" if plain else "linked"] >= 15


FOUND = {
    "an unrolled loop reads each item when its trip begins": """
def f(x, s):
    m = np.eye(2)
    flat = m.ravel()
    for a, row in zip(x[1:3], m):
        m[:] = m.T
        m = np.eye(2)
        s *= a
        x[1:] = 4.0
    return s
""",
    "an int has a tangent": """
def f(x, s):
    return -(-2)
""",
    "a root of a negative float is complex": """
def f(x, s):
    return abs((-s) ** 0.3)
""",
}


@pytest.mark.parametrize("fault", FOUND)
def test_programs_that_showed_a_fault(fault):
    assert judge(FOUND[fault], second=True)


if __name__ == "__main__":
    total, seed = int(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 1
    for plain, share in ((True, total * 3 // 5), (False, total - total * 3 // 5)):
        print("plain" if plain else "wild", dict(run(share, plain, seed, jit_one_in=25)), flush=True)
