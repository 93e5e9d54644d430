"""`scipy.optimize` and `scipy.integrate`, with variables that are passed as `args` and that are captured."""

import math

import numpy as np
from scipy import integrate, optimize

from rule_cases import Case, parts

PAIR = np.array([1.3, 0.6])
TIMES = np.linspace(0.0, 2.0, 5)
READINGS = np.array([2.1, 1.4, 1.1, 0.7, 0.55])
TIGHT = {"rtol": 1e-11, "atol": 1e-12}


def kepler(angle, mean, e):
    return angle - e * math.sin(angle) - mean


def bracketed(solver):
    def root(mean, e):
        return solver(lambda x, mean: kepler(x, mean, e), 0.0, 3.0, args=(mean,), xtol=1e-15)

    return Case(root, 1.1, 0.4, covers=[solver])


def system(x, p):
    return [x[0] ** 2 + p[0] * x[1] - 3, np.exp(p[1] * x[0]) - 2 * x[1]]


def bowl(x, p):
    return np.cosh(x[0] - p[0]) + (x[1] - p[1] * x[0]) ** 2


def bowl_slope(x, p):
    return [np.sinh(x[0] - p[0]) - 2 * p[1] * (x[1] - p[1] * x[0]), 2 * (x[1] - p[1] * x[0])]


def minimum(p, top):
    bounds = [(None, top), (-5, 5)]
    found = optimize.minimize(bowl, [0.0, 0.0], (p,), "SLSQP", bowl_slope, bounds=bounds, tol=1e-16)
    return found.x, found.fun


def lowest(p):
    found = optimize.minimize_scalar(lambda x: (x - p) ** 2 * p - x * p**2, tol=1e-12)
    return found.x, found.fun


def fit(readings):
    found = optimize.least_squares(
        lambda c: c[0] + c[1] * TIMES * readings[0] - readings, [1.0, 1.0], jac="cs", method="lm"
    )
    return found.x, found.fun, found.cost


def line_fit(readings):
    def slope(t, a, b):
        return np.stack([np.ones(5), t], axis=1)

    return optimize.curve_fit(lambda t, a, b: a + b * t, TIMES, readings, sigma=readings**2, jac=slope)


def oscillator(t, y, p):
    return [y[1], -p[0] * np.sin(y[0]) - p[1] * y[1] + 0.1 * t]


def swing(method):
    def states(p, start):
        found = integrate.solve_ivp(
            oscillator, (0, 0.5), [start, 0.0], method, [0.2, 0.5], args=(p,), **TIGHT
        )
        return found.y

    return Case(states, PAIR, 0.8, rtol=1e-6, order=2 if method == "DOP853" else 1)


def decay(rate, t0, t1):
    found = integrate.solve_ivp(lambda t, y: -rate * t * y**2, (t0, t1), [1.0], "DOP853", **TIGHT)
    return found.y[0, -1], found.t[-1], found.t[0]


def landing(gravity, height):
    def ground(t, y):
        return y[0] - 0.1 * height * t

    def fall(t, y):
        return [y[1], -gravity]

    ground.terminal = True
    found = integrate.solve_ivp(fall, (0, 9), [height, 0.5], events=[lambda t, y: y[1], ground], **TIGHT)
    return found.t_events, found.y_events, found.t[-1], found.y[:, -1]


def dense(rate, t):
    found = integrate.solve_ivp(lambda t, y: -rate * y, (0, 1), [1.0], "DOP853", dense_output=True, **TIGHT)
    return found.sol(t), found.sol([0.7, 0.2])


def precession(rate):
    found = integrate.solve_ivp(lambda t, y: 1j * rate * y, (1, 0), [rate + 0j], "DOP853", **TIGHT)
    return parts(found.y[:, -1])


def period(swing):
    return integrate.quad(lambda x: (swing**2 - x * x) ** -0.5 * math.exp(x), 0.0, swing, epsrel=1e-10)[0]


def stepped(edge):
    return integrate.quad(lambda x: math.exp(x) if x < edge else x * edge, 0.0, 2.0, points=[edge])[0]


CASES = [
    *map(bracketed, (optimize.brentq, optimize.brenth, optimize.bisect, optimize.ridder, optimize.toms748)),
    Case(lambda m, e: optimize.newton(kepler, m, args=(m, e), tol=1e-13), 1.1, 0.4),
    Case(lambda p: optimize.newton(lambda x: x**3 - p, np.ones(2), lambda x: 3 * x**2), PAIR),
    Case(lambda p: parts(optimize.newton(lambda z: z * z + p + z, 1j, lambda z: 2 * z + 1)), 1.3),
    Case(lambda m, e: optimize.root_scalar(kepler, (m, e), bracket=(0, 3), xtol=1e-15).root, 1.1, 0.4),
    Case(lambda p: optimize.root_scalar(lambda x: (x**3 - p, 3 * x * x), x0=1.0, fprime=True).root, 1.3),
    Case(lambda p: optimize.fsolve(system, [1.0, 1.0], p, xtol=1e-12), PAIR),
    Case(lambda p: optimize.root(lambda x: system(x, p), p, tol=1e-12).x, PAIR),
    Case(lambda p: optimize.root(system, [1.0, 1.0], p, "lm", tol=1e-14).x, PAIR),
    Case(lambda p: optimize.fixed_point(lambda x: np.cos(p * x), [0.5, 0.5], xtol=1e-13), PAIR),
    Case(minimum, PAIR, 4.0, rtol=1e-5),
    Case(minimum, PAIR, 1.0, rtol=1e-5),
    Case(lowest, 1.3, rtol=1e-5),
    Case(fit, READINGS),
    Case(line_fit, READINGS),
    Case(lambda p, a, b: integrate.quad(lambda x, q: math.sin(q * x * p[1]), a, b, p[0])[0], PAIR, 0.2, 1.7),
    Case(lambda p, a: integrate.quad(lambda x: math.exp(-p * x * x), a, np.inf)[0], 1.3, 0.2),
    Case(lambda p: integrate.quad(lambda x: math.exp(-p * x), 0, 3, weight="cos", wvar=4.0)[0], 1.3),
    Case(lambda p: parts(integrate.quad(lambda x: np.exp(1j * p * x), 0, 1, complex_func=True)[0]), 1.3),
    Case(period, 0.8, rtol=1e-6),
    Case(stepped, 0.8),
    Case(lambda p, b: integrate.quad_vec(lambda x: np.sin(p * x), 0, b)[0], PAIR, 1.2),
    Case(lambda p: integrate.dblquad(lambda y, x: p * x * y * y, 0, p, 0, lambda x: x * p)[0], 1.3, order=1),
    Case(lambda p: integrate.nquad(lambda x, q: math.cos(q * x), [lambda q: (0, q)], (p,))[0], 1.3),
    *map(swing, ("RK45", "DOP853", "LSODA", "Radau")),
    Case(decay, 1.3, 0.2, 0.9, rtol=1e-6),
    Case(landing, 9.8, 2.0, rtol=1e-6),
    Case(dense, 1.3, 0.4, rtol=1e-6),
    Case(precession, 0.7, rtol=1e-6),
    Case(
        lambda p, t: integrate.odeint(lambda y, t: -p[0] * y * y, p[1], t, **TIGHT),
        PAIR,
        TIMES[:3],
        rtol=1e-6,
    ),
]
