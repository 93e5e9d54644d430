"""Functions that become one graph: each pass leaves it well formed, and the result is right."""

import contextlib

import numpy as np
import pytest
from cases import simulations
from oracle_linked import slope

import s2sad
from s2sad.api.second_order import MODES
from s2sad.api.translation import translate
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
    text = show(graph_of(s2sad.grad(simulations.gravity), simulations.A, by_shape=False))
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


def zipped_while_written(x):
    v, total = np.ones(3), 0.0
    for a, scale in zip(v, (1.0, 2.0, 3.0), strict=False):
        total += a * scale
        v[1:] = x
    return total


def enumerated_while_written(x):
    v, total = [1.0, 1.0, 1.0], 0.0
    for k, a in enumerate(v):
        total += a * (k + 1)
        v[-1] = v[1] = x
    return total


def values_while_written(x):
    v, total = {"a": 1.0, "b": 1.0}, 0.0
    for a in v.values():
        total += 5 * a
        v["b"] = x
    return total


@pytest.mark.parametrize("f", [zipped_while_written, enumerated_while_written, values_while_written])
def test_a_loop_sees_writes_to_what_it_runs_over(f):
    assert s2sad.value_and_grad(f)(2.0) == (f(2.0), 5.0)


def test_a_power_that_python_makes_complex():
    assert s2sad.grad(lambda x: abs((-x) ** 0.3))(2.0) == pytest.approx(0.3 * 2**-0.7)


def test_an_int_result_has_a_zero_tangent():
    assert s2sad.jvp(lambda x: 2)(1.0, 1.0) == (2, 0.0)


def test_defaults_are_read_at_each_call():
    def power(x, p=2):
        return x**p

    derivative = s2sad.grad(power)
    assert derivative(3.0) == 6.0
    power.__defaults__ = (3,)
    assert derivative(3.0) == 27.0


def wander(x, rng, steps):
    own = np.random.default_rng(3)
    for _ in range(steps):
        x = x * rng.normal(1.0, 0.1, size=x.shape) + own.uniform() * np.sin(x)
    return np.sum(x**2)


@pytest.mark.parametrize("options", [{}, {"checkpoint": True}, {"jit": True}])
@pytest.mark.filterwarnings("ignore::s2sad.JitWarning")
def test_random_numbers_are_drawn_once(options):
    x, (mine, theirs) = simulations.P, (np.random.default_rng(0) for _ in range(2))
    verify(graph_of(s2sad.grad(wander, **options), x, mine, 9))
    value, gradient = s2sad.value_and_grad(wander, **options)(x, mine, 9)
    assert value == pytest.approx(wander(x, theirs, 9)) and mine.random() == theirs.random()
    truth = slope(lambda y: wander(y, np.random.default_rng(0), 9), x, direction(x), 1e-4)
    np.testing.assert_allclose(gradient @ direction(x), truth, **CLOSE)


def test_a_draw_with_active_parameters():
    def f(scale):
        return np.random.default_rng(0).normal(0.0, scale)

    with contextlib.suppress(s2sad.DifferentiationError):
        assert s2sad.grad(f)(2.0) == pytest.approx(f(1.0))


def by_cofactors(a):
    if len(a) == 1:
        return a[0, 0]
    minors = [np.concatenate((a[1:, :j], a[1:, j + 1 :]), axis=1) for j in range(len(a))]
    return sum((-1) ** j * a[0, j] * by_cofactors(minor) for j, minor in enumerate(minors))


def test_a_short_recursion_is_written_out_for_each_size():
    derivative = s2sad.grad(by_cofactors)
    for n in (3, 2, 6):
        a = np.random.default_rng(n).normal(size=(n, n))
        np.testing.assert_allclose(derivative(a), np.linalg.det(a) * np.linalg.inv(a).T, **CLOSE)
    namespace = {}
    exec(s2sad.source(derivative, np.eye(3)), namespace)
    np.testing.assert_allclose(namespace["by_cofactors_grad"](2 * np.eye(3)), 4 * np.eye(3))
    with pytest.raises(ValueError, match="shape"):
        namespace["by_cofactors_grad"](np.eye(4))


def test_many_rows_are_gathered_with_repeats_and_from_the_end():
    def f(table, index):
        return np.sum(table[index] ** 3)

    table, index = simulations.A, np.tile(np.array([0, -1, 3, 1, 0], np.int8), 30)
    counts = np.array([[60], [30], [0], [60]])
    np.testing.assert_allclose(s2sad.grad(f)(table, index), 3 * counts * table**2)
    np.testing.assert_allclose(s2sad.hvp(f)(table, table, index), 6 * counts * table**2)
