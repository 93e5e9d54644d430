"""Solvers that fail, callbacks with effects, and problems at which a solver's own steps tell nothing."""

import functools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, interpolate, optimize

import s2sad

TIGHT = {"rtol": 1e-8, "atol": 1e-10}


def both_modes(function, x):
    return s2sad.grad(function)(x), s2sad.jvp(function)(x, 1.0)[1]


def end_of(rate, y0, stop=2.0, **options):
    return integrate.solve_ivp(rate, (0, stop), [y0], **TIGHT | options).y[0, -1]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda p: optimize.fsolve(lambda x: x * x + p, 1.0)[0], "did not converge"),
        (lambda p: optimize.root(lambda x: x * x + p, 1.0).x[0], "did not converge"),
        (lambda p: optimize.newton(lambda x: x * x + p, 1.0, disp=False), "did not converge"),
        (lambda p: optimize.bisect(lambda x: x - p, 0, 5, maxiter=3, disp=False), "did not converge"),
        (
            lambda p: optimize.minimize(lambda x: np.cosh(x[0] - p), [9.0], options={"maxiter": 1}).x[0],
            "converge",
        ),
        (lambda p: optimize.brentq(lambda x: x + (2 if x > p else -2), 0, 5), "not a solution"),
        (lambda p: optimize.brentq(lambda x: np.sign(x - p), 0, 5), "singular"),
        (lambda p: optimize.minimize_scalar(lambda x: abs(x - p)).x, "singular"),
        (lambda p: optimize.fmin(lambda x: (x[0] - p) ** 2, [0.0], disp=False)[0], "fmin"),
        (lambda p: optimize.golden(lambda x: (x - p) ** 2), "golden"),
        (
            lambda p: (
                optimize.minimize(np.sum, [1.0], constraints={"type": "eq", "fun": lambda x: x - p}).fun
            ),
            "constraints",
        ),
        (lambda p: optimize.root(lambda x: x * x - p, 1.0).r[0], "working data"),
        (lambda p: integrate.quad(lambda x: p / x, 0, 1)[0], "did not converge"),
        (lambda p: integrate.quad(lambda x: float(x < p), 0, 2)[0], "jump"),
        (lambda p: integrate.quad(lambda x: x * (x < p / 1.3), 0, 2)[0], "jump"),
        (lambda p: integrate.quad(lambda x: math.exp(x) + 1e-3 * (x < p), 0, 2)[0], "jump"),
        (lambda p: end_of(lambda t, y: np.cos(t) + 1e-3 * (t < p), 0.0), "jumps"),
        (lambda p: integrate.quad(math.exp, 0, 1, weight="cos", wvar=p)[0], "wvar"),
        (lambda p: end_of(lambda t, y: p * y * y, 1.0), "failed"),
        (lambda p: integrate.odeint(lambda y, t: p * y * y, 1.0, [0, 2])[-1, 0], "failed"),
        (lambda p: end_of(lambda t, y: (t < p / 2) - y, 0.0), "jumps"),
        (lambda p: end_of(lambda t, y: p if y[0] < 1 else 0.5, 0.0), "jumps"),
        (lambda p: integrate.odeint(lambda y, t, on: (t > on) - y, 1.0, [0, 2], (p,))[-1, 0], "jumps"),
        (lambda p: integrate.RK45(lambda t, y: p * y, 0, [1.0], 1).y[0], "RK45"),
    ],
)
def test_refusals(function, message):
    with pytest.raises(s2sad.DifferentiationError, match=message):
        s2sad.grad(function)(1.3)


def test_a_kink_that_moves_has_a_first_derivative_alone():
    def payoff(strike):
        return integrate.quad(lambda x: max(x - strike, 0.0), 0, 2)[0]

    assert_allclose(both_modes(payoff, 1.3), -0.7)
    with pytest.raises(s2sad.DifferentiationError, match="jump"):
        s2sad.hvp(payoff)(1.3, 1.0)


def test_a_jump_that_stands_still():
    assert_allclose(both_modes(lambda p: integrate.quad(lambda x: p * (x < 0.7), 0, 2)[0], 1.3), 0.7)
    pulse = both_modes(lambda p: end_of(lambda t, y: p * (t < 0.7) - y, 0.0), 1.3)
    assert_allclose(pulse, math.exp(-1.3) - math.exp(-2), rtol=1e-5)


def test_only_the_limit_needs_a_derivative():
    table = interpolate.Rbf([0.0, 1.0, 2.0], [1.0, 3.0, 2.0])
    assert_allclose(both_modes(lambda b: integrate.quad(table, 0, b)[0], 1.3), table(1.3))


def test_an_integrand_that_is_zero_and_has_a_slope():
    def area(p):
        return integrate.quad(lambda x: math.sin(p * math.cos(40 * x) ** 2), 0, math.pi)[0]

    assert_allclose(both_modes(area, 0.0), math.pi / 2)


@pytest.mark.parametrize("method", ["RK45", "RK23", "BDF", "LSODA"])
def test_a_start_at_rest_where_the_solver_takes_giant_steps(method):
    def end(p):
        return end_of(lambda t, y: 3 * (p - y), 1.0, 1.0, method=method, rtol=1e-5, atol=1e-7)

    assert_allclose(both_modes(end, 1.0), 1 - math.exp(-3), rtol=1e-4)


def test_the_size_of_a_direction_or_parameter_does_not_matter():
    def end(p):
        return end_of(lambda t, y: 3e-9 * (p - 1e9) - 3 * y, 0.0, 1.0, atol=1e-7)

    truth = 1e-9 * (1 - math.exp(-3))
    assert_allclose(s2sad.grad(end)(1e9), truth, rtol=1e-6)
    assert_allclose(s2sad.jvp(end)(1e9, 1e-9)[1], 1e-9 * truth, rtol=1e-6)


@pytest.mark.parametrize("method", ["BDF", "Radau", "LSODA"])
def test_a_stiff_equation(method):
    def end(p):
        def rate(t, y):
            return [-p * y[0], 1e7 * (y[0] - y[1])]

        return integrate.solve_ivp(rate, (0, 1), [1.0, 1.0], method, rtol=1e-5, atol=1e-8).y[1, -1]

    assert_allclose(s2sad.grad(end)(1.3), -math.exp(-1.3), rtol=1e-4)


class Pipe:
    def __init__(self, p):
        self.p, self.calls, self.history, self.buffer = p, 0, [], np.zeros(1)

    @functools.cached_property
    def target(self):
        return self.p**3

    def residual(self, x):
        self.calls += 1
        self.history.append(x * self.p)
        self.loss = self.buffer[0] = x * x
        print("call")
        return x - self.target

    def solved(self):
        self.root = optimize.brentq(self.residual, 0.0, 9.0)
        return self


def test_what_a_callback_stores_at_the_root_has_its_derivative():
    assert_allclose(both_modes(lambda p: Pipe(p).solved().root, 1.3), 3 * 1.3**2)
    assert_allclose(both_modes(lambda p: Pipe(p).solved().loss, 1.3), 6 * 1.3**5)
    assert_allclose(both_modes(lambda p: Pipe(p).solved().buffer[0], 1.3), 6 * 1.3**5)


def test_what_a_callback_stores_on_its_way_is_no_constant():
    def function(p):
        return Pipe(p).solved().history[2]

    with pytest.raises(s2sad.DifferentiationError, match="stored on its way"):
        s2sad.grad(function)(1.3)
    assert np.isnan(s2sad.jvp(function)(1.3, 1.0)[1])


def test_the_effects_of_a_callback_happen_once(capsys):
    def function(p):
        pipe = Pipe(p).solved()
        return pipe.root + pipe.calls + len(pipe.history)

    value, printed = function(1.3), capsys.readouterr().out
    assert s2sad.value_and_grad(function)(1.3)[0] == value
    assert capsys.readouterr().out == printed


def test_a_right_hand_side_with_a_buffer():
    def end(p):
        out, view = np.zeros(1), p[:1]

        def rate(y, t):
            out[:] = -view * p[1] * y
            return out

        return integrate.odeint(rate, p[1:], [0, 1], **TIGHT)[-1, 0]

    p = np.array([0.5, 1.2])
    truth = math.exp(-0.6) * np.array([-1.44, 0.4])
    assert_allclose(s2sad.grad(end)(p), truth, rtol=1e-6)
    assert_allclose(s2sad.jvp(end)(p, np.ones(2))[1], truth.sum(), rtol=1e-6)


def test_a_dense_output_whose_parameters_changed():
    def function(p):
        found = integrate.solve_ivp(lambda t, y: -p * y, (0, 1), [1.0], dense_output=True)
        p = 2 * p
        return found.sol(0.5)[0]

    with pytest.raises(s2sad.DifferentiationError, match="changed"):
        s2sad.grad(function)(1.3)


def test_solvers_within_solvers():
    def time_to_fill(p):
        return optimize.brentq(lambda b: integrate.quad(lambda x: p * x, 0, b)[0] - 1, 0.1, 5)

    def shooting(p):
        return optimize.newton(lambda y0: end_of(lambda t, y: -p * y, y0, 1.0) - 1, 2.0)

    assert_allclose(both_modes(time_to_fill, 1.3), -(2**-0.5) * 1.3**-1.5)
    assert_allclose(s2sad.hvp(time_to_fill)(1.3, 1.0), 1.5 * 2**-0.5 * 1.3**-2.5)
    assert_allclose(both_modes(shooting, 1.3), math.exp(1.3), rtol=1e-6)


def test_third_order():
    def cube_root(p):
        return optimize.brentq(lambda x: x**3 - p, 0, 5)

    assert_allclose(s2sad.grad(s2sad.grad(s2sad.grad(cube_root)))(1.3), 10 / 27 * 1.3 ** (-8 / 3))
