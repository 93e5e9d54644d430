"""What the tables of cases cannot say: precision, refusals, and accuracy where differences are too coarse."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import special, stats

import s2sad
from s2sad import runtime

X = np.array([0.3, 0.8], np.float32)


@pytest.fixture(autouse=True, params=["", "1"], ids=["default", "linked"])
def tier(request, monkeypatch):
    monkeypatch.setenv("S2SAD_LINK", request.param)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.maximum(x, 0.5) * np.clip(x, 0, 0.6),
        lambda x: np.logaddexp(x, 0.3) + np.arctan2(x, 2.0) + np.arcsinh(x),
        lambda x: x**x + 2.0**x + np.sinc(x) + np.i0(x) + np.nan_to_num(x),
        lambda x: special.softmax(x) * special.logsumexp(x) + special.boxcox(x, 0.5),
        lambda x: special.gammaln(x) + special.log_ndtr(x) + special.gammainc(x, x),
    ],
)
def test_single_precision_stays_single(function):
    value, tangent = s2sad.jvp(function)(X, X)
    gradient = s2sad.vjp(function)(X)[1](X)
    assert value.dtype == tangent.dtype == gradient.dtype == np.float32
    wide = X.astype(float)
    np.testing.assert_allclose(tangent, (function(wide * 1.000001) - function(wide * 0.999999)) / 2e-6, 1e-4)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda v: special.jv(v, 1.3), "scipy.special.jv"),
        (lambda a: special.hyp1f1(a, 2.0, 0.3), "scipy.special.hyp1f1"),
        (lambda x: special.ber(x), r"jvp_rule\(scipy.special.ber\)"),
        (lambda x: np.sin(x, signature="d->d"), "signature"),
        (lambda x: np.random.default_rng(0).gamma(x), "shape"),
        (lambda x: stats.multivariate_normal.pdf([0, 0], None, x * np.ones((2, 2)), True), "singular"),
    ],
)
def test_a_missing_derivative_is_refused(function, message):
    with pytest.raises(s2sad.DifferentiationError, match=message):
        s2sad.grad(function)(0.7)


@pytest.mark.parametrize("order", range(4))
@pytest.mark.parametrize("x", [1e-8, 0.4, 19.5, 1e9, -0.3, -45.2])
def test_polygamma(order, x):
    assert runtime.polygamma(order, x) == pytest.approx(special.polygamma(order, x), rel=1e-12, abs=0)


def test_the_gamma_function_of_math_needs_no_scipy():
    code = "import math, sys, s2sad; print(s2sad.grad(math.lgamma)(1.0), 'scipy' in sys.modules)"
    slope, loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert float(slope) == pytest.approx(-np.euler_gamma, rel=1e-14) and loaded == "False"


@pytest.mark.parametrize("x", [1e-12, 0.01, 1.0, 30.0, 300.0])
def test_incomplete_gamma_by_shape_in_both_tails(x):
    """At a = 1 it is known in closed form. Near x = 0 that cancels, and its series takes over."""
    log = math.log(x) + np.euler_gamma
    exact = x * (1 - log) if x < 1e-9 else math.exp(-x) * log + special.exp1(x)
    assert s2sad.grad(special.gammaincc)(1.0, x) == pytest.approx(exact, rel=1e-10, abs=0)


@pytest.mark.parametrize("a", [1e-3, 0.5, 40.0, 1e4])
@pytest.mark.parametrize("p", [1e-20, 0.5, 0.99])
def test_incomplete_beta_by_shape_in_both_tails(a, p):
    """With b = 1 it is x ** a."""
    x = max(p ** (1 / a), 1e-300)
    assert s2sad.grad(special.betainc)(a, 1.0, x) == pytest.approx(x**a * math.log(x), rel=1e-9, abs=0)


def test_an_exact_sum_stays_exact():
    assert s2sad.value_and_grad(lambda x: math.fsum([1e100, x, -1e100]))(3.0) == (3.0, 1.0)
