"""Functions that become one graph: each pass leaves it well formed, and the result is right."""

import numpy as np
import pytest
from cases import simulations
from oracle_linked import slope

import s2sad
from s2sad.api.programs import translate
from s2sad.api.second_order import MODES
from s2sad.frontend.inputs import Inputs
from s2sad.ir.printer import show
from s2sad.ir.verify import MalformedGraph, verify
from s2sad.transforms import modes

CLOSE = {"rtol": 1e-6, "atol": 1e-8}
each_case = pytest.mark.parametrize("case", simulations.CASES, ids=lambda case: case[0].__name__)


def graph_of(derivative, *args, by_shape=True):
    return translate(derivative, Inputs(by_shape), args, {}).functions[0].graph


def direction(x):
    return np.random.default_rng(1).normal(size=x.shape)


@each_case
def test_both_modes(case):
    f, x, *rest = case
    v, before = direction(x), x.copy()
    truth = slope(lambda y: f(y, *rest), x, v, 1e-4)
    value, gradient = s2sad.value_and_grad(f)(x, *rest)
    np.testing.assert_allclose(value, f(x, *rest), rtol=1e-12)
    np.testing.assert_allclose(np.vdot(gradient, v), truth, **CLOSE)
    np.testing.assert_allclose(s2sad.jvp(f)(x, v, *rest)[1], truth, **CLOSE)
    pullback = s2sad.vjp(f)(x, *rest)[1]
    np.testing.assert_allclose([pullback(1.0), pullback(2.0) / 2], [gradient] * 2, **CLOSE)
    np.testing.assert_array_equal(x, before)


@each_case
@pytest.mark.parametrize("mode", MODES)
def test_second_order(case, mode):
    f, x, *rest = case
    v = direction(x)
    truth = slope(lambda y: s2sad.grad(f)(y, *rest), x, v, 1e-4)
    np.testing.assert_allclose(s2sad.hvp(f, mode=mode)(x, v, *rest), truth, **CLOSE)


@each_case
def test_each_pass_leaves_a_well_formed_graph(case, monkeypatch):
    f, x, *rest = case
    verified, optimize = [], modes.optimize

    def checked(graph):
        verify(graph)
        verified.append(optimize(graph))
        verify(verified[-1])
        return verified[-1]

    monkeypatch.setattr(modes, "optimize", checked)
    for mode in MODES:
        verify(graph_of(s2sad.hvp(f, mode=mode), x, x, *rest))
    assert len(verified) == 6


def test_the_verifier_checks_the_order():
    graph = graph_of(s2sad.grad(simulations.newton), simulations.P)
    graph.ops.reverse()
    with pytest.raises(MalformedGraph, match="outside its scope"):
        verify(graph)


def test_the_printer_shows_types_and_regions():
    text = show(graph_of(s2sad.grad(simulations.gravity), simulations.A))
    assert "%x.0: f64[:,:]" in text and text.count("loop(") == 4


def test_a_loop_that_makes_no_trip_leaves_a_scalar():
    assert s2sad.grad(simulations.row_sums)(np.zeros((0, 3))).shape == (0, 3)


def test_the_users_exception_comes_through():
    with pytest.raises(simulations.TooCold, match="50 steps"):
        s2sad.grad(simulations.newton)(np.array([np.nan, 1.0]))


@each_case
def test_checkpoints_change_no_result(case):
    f, x, *rest = case
    v = direction(x)
    verify(graph_of(s2sad.grad(f, checkpoint=True), x, *rest))
    np.testing.assert_allclose(s2sad.grad(f, checkpoint=True)(x, *rest), s2sad.grad(f)(x, *rest), rtol=1e-12)
    np.testing.assert_allclose(s2sad.hvp(f, checkpoint=True)(x, v, *rest), s2sad.hvp(f)(x, v, *rest), **CLOSE)
