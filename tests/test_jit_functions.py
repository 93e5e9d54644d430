"""The elementary functions of compiled array loops, against NumPy in extended precision where it has that."""

import itertools

import numpy as np
import pytest

numba = pytest.importorskip("numba")

from s2sad.jit.support.functions import _exp, _expm1, _log, _log1p, _pow, _sine, _tanh  # noqa: E402

rng = np.random.default_rng(0)
EDGES = [
    0.0,
    5e-324,
    1e-310,
    2.3e-308,
    1e-17,
    0.5,
    1.0,
    2.0,
    3.0,
    20.5,
    709.7,
    709.9,
    745.1,
    746.0,
    1e308,
    np.inf,
]
EDGES = np.array([*EDGES, *(-x for x in EDGES), np.nan])


def spread(low, high):
    """Both signs, evenly over the orders of magnitude."""
    return rng.choice([-1.0, 1.0], 20_000) * 10 ** rng.uniform(low, high, 20_000)


def assert_within(units, found, oracle, *arguments):
    with np.errstate(all="ignore"):
        expected = oracle(*(x.astype(np.longdouble) for x in arguments)).astype(float)
    regular = np.isfinite(expected) & (expected != 0)
    np.testing.assert_array_equal(found[~regular], expected[~regular])
    np.testing.assert_array_equal(np.signbit(found[expected == 0]), np.signbit(expected[expected == 0]))
    errors = np.abs(found[regular] - expected[regular]) / np.spacing(np.abs(expected[regular]))
    assert errors.max() <= units


def mapped(function, *arguments):
    return np.array(numba.njit(lambda xs: [function(*x) for x in zip(*xs)])(arguments))  # noqa: B905


@pytest.mark.parametrize(
    ("function", "oracle", "largest"),
    [
        (_exp, np.exp, 3),
        (_expm1, np.expm1, 3),
        (_tanh, np.tanh, 2),
        (_log, np.log, 308),
        (_log1p, np.log1p, 308),
    ],
)
def test_within_three_units(function, oracle, largest):
    x = np.concatenate([EDGES, spread(-2, 1), spread(-320, largest), 1 + spread(-12, -1)])
    assert_within(3, mapped(function, x), oracle, x)


@pytest.mark.parametrize(("quarter_turns", "oracle"), [(0, np.sin), (1, np.cos)])
def test_sine_up_to_the_largest_angle(quarter_turns, oracle):
    x = np.concatenate([[0.0, -0.0, 5e-324, np.nan], spread(-9, 9), np.arange(5000) * np.pi / 2])
    assert_within(3, mapped(_sine, x, np.full(len(x), quarter_turns)), oracle, x)


def test_power():
    x, y = np.array(list(itertools.product(EDGES, EDGES))).T.copy()
    assert_within(10, mapped(_pow, x, y), np.power, x, y)
    x, y = np.abs(spread(-3, 3)), spread(-3, 1)
    assert_within(3, mapped(_pow, x, y), np.power, x, y)
    x = np.abs(spread(-0.3, 0.3))
    y = rng.uniform(-700, 700, len(x)) / np.log(x)
    assert_within(10, mapped(_pow, x, y), np.power, x, y)
