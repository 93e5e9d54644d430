"""Speed workloads: ordinary float64 functions, each differentiated with respect to argument 0.

`make_args(scale)` is seeded, and the work of one call grows linearly with `scale`.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np


@dataclasses.dataclass(frozen=True)
class Workload:
    fn: Callable[..., Any]
    make_args: Callable[..., tuple[Any, ...]]
    family: str  # "loops", "arrays" or "small"


# Loops


def pendulum_rhs(theta, omega, torque):
    return omega, torque - 9.81 * math.sin(theta) - 0.1 * omega


def pendulum_rk4(torques, dt):
    """Cost of swinging a damped pendulum up, with one control torque per step."""
    theta, omega = 0.3, 0.0
    cost = 0.0
    for u in torques:
        a1, b1 = pendulum_rhs(theta, omega, u)
        a2, b2 = pendulum_rhs(theta + 0.5 * dt * a1, omega + 0.5 * dt * b1, u)
        a3, b3 = pendulum_rhs(theta + 0.5 * dt * a2, omega + 0.5 * dt * b2, u)
        a4, b4 = pendulum_rhs(theta + dt * a3, omega + dt * b3, u)
        theta += dt / 6 * (a1 + 2 * a2 + 2 * a3 + a4)
        omega += dt / 6 * (b1 + 2 * b2 + 2 * b3 + b4)
        cost += dt * ((theta - math.pi) ** 2 + 0.01 * u**2)
    return cost


def pendulum_rk4_args(scale=1):
    rng = np.random.default_rng(1)
    return rng.normal(size=2000 * scale), 0.005


def heat_2d(kappa, initial, observed, dt, steps):
    """Misfit of an explicit heat solver, as a function of the diffusivity field."""
    u = initial.copy()
    for _ in range(steps):
        laplacian = u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] + u[1:-1, :-2] - 4 * u[1:-1, 1:-1]
        u[1:-1, 1:-1] += dt * kappa[1:-1, 1:-1] * laplacian
    return np.sum((u - observed) ** 2)


def heat_2d_args(scale=1):
    rng = np.random.default_rng(2)
    shape = (64, 64)
    return rng.uniform(0.5, 1.5, shape), rng.random(shape), rng.random(shape), 0.1, 200 * scale


def thomas(diagonal, lower, upper, rhs, observed):
    """Misfit of the solution of a tridiagonal system."""
    n = len(diagonal)
    b = diagonal.copy()
    d = rhs.copy()
    for i in range(1, n):
        w = lower[i] / b[i - 1]
        b[i] -= w * upper[i - 1]
        d[i] -= w * d[i - 1]
    x = np.zeros(n)
    x[-1] = d[-1] / b[-1]
    for i in range(n - 2, -1, -1):
        x[i] = (d[i] - upper[i] * x[i + 1]) / b[i]
    return np.sum((x - observed) ** 2)


def thomas_args(scale=1):
    rng = np.random.default_rng(3)
    n = 5000 * scale
    lower, upper = rng.uniform(-1, 0, (2, n))
    lower[0] = upper[-1] = 0.0
    return rng.uniform(2.5, 3.5, n), lower, upper, rng.normal(size=n), rng.normal(size=n)


def lennard_jones(positions, cutoff):
    """Potential energy of a cluster of atoms."""
    n = len(positions)
    energy = 0.0
    for i in range(n):
        for j in range(i + 1, n):
            d = positions[i] - positions[j]
            r2 = np.dot(d, d)
            if r2 < cutoff**2:
                s6 = 1.0 / r2**3
                energy += 4.0 * (s6**2 - s6)
    return energy


def lennard_jones_args(scale=1):
    rng = np.random.default_rng(4)
    n = round(125 * math.sqrt(scale))
    side = math.ceil(n ** (1 / 3) - 1e-9)
    lattice = np.array(list(np.ndindex(side, side, side)))[:n]
    return 1.15 * lattice + 0.05 * rng.normal(size=(n, 3)), 2.5


def kalman(params, observations):
    """Negative log-likelihood of a linear Gaussian state-space model."""
    A, H, log_q, log_r = params
    Q = np.diag(np.exp(log_q))
    R = np.diag(np.exp(log_r))
    x = np.zeros(len(A))
    P = np.eye(len(A))
    nll = 0.0
    for y in observations:
        x = A @ x
        P = A @ P @ A.T + Q
        residual = y - H @ x
        S = H @ P @ H.T + R
        S_inv = np.linalg.inv(S)
        K = P @ H.T @ S_inv
        x = x + K @ residual
        P = P - K @ H @ P
        nll += 0.5 * (residual @ S_inv @ residual + np.log(np.linalg.det(S)))
    return nll


def kalman_args(scale=1):
    rng = np.random.default_rng(5)
    A = 0.7 * np.eye(4) + 0.1 * rng.normal(size=(4, 4))
    params = A, rng.normal(size=(2, 4)), rng.normal(-1, 0.2, 4), rng.normal(-1, 0.2, 2)
    return params, rng.normal(size=(200 * scale, 2))


# Arrays


def rosenbrock(x):
    return np.sum(100.0 * (x[1:] - x[:-1] ** 2) ** 2 + (1.0 - x[:-1]) ** 2)


def rosenbrock_args(scale=1):
    return (np.random.default_rng(6).uniform(-1, 1, 100_000 * scale),)


def logistic(w, X, y, penalty):
    """Cross-entropy of a logistic regression with a ridge penalty."""
    p = 1.0 / (1.0 + np.exp(-(X @ w)))
    return -np.mean(y * np.log(p) + (1 - y) * np.log(1 - p)) + penalty * np.sum(w**2)


def logistic_args(scale=1):
    rng = np.random.default_rng(7)
    n = 5000 * scale
    return 0.1 * rng.normal(size=100), rng.normal(size=(n, 100)), np.round(rng.random(n)), 0.01


def mlp(params, X, labels):
    """Softmax cross-entropy of a 256-128-128-10 tanh network."""
    W1, b1, W2, b2, W3, b3 = params
    h1 = np.tanh(X @ W1 + b1)
    h2 = np.tanh(h1 @ W2 + b2)
    logits = h2 @ W3 + b3
    logits = logits - np.max(logits, axis=1, keepdims=True)
    log_p = logits - np.log(np.sum(np.exp(logits), axis=1, keepdims=True))
    return -np.mean(log_p[np.arange(len(labels)), labels])


def mlp_args(scale=1):
    rng = np.random.default_rng(8)
    params = []
    for m, n in [(256, 128), (128, 128), (128, 10)]:
        params += [rng.normal(size=(m, n)) / math.sqrt(m), 0.1 * rng.normal(size=n)]
    return params, rng.normal(size=(256 * scale, 256)), rng.integers(0, 10, 256 * scale)


def logsumexp(a, axis):
    top = np.max(a, axis=axis, keepdims=True)
    return np.log(np.sum(np.exp(a - top), axis=axis)) + np.squeeze(top, axis=axis)


def gmm(params, X):
    """Log-likelihood of a Gaussian mixture with diagonal covariances."""
    logits, means, log_sigmas = params
    z = (X[:, None, :] - means) / np.exp(log_sigmas)
    log_norm = np.sum(log_sigmas, axis=1) + 0.5 * X.shape[1] * np.log(2 * np.pi)
    log_density = -0.5 * np.sum(z**2, axis=2) - log_norm
    log_weights = logits - logsumexp(logits, 0)
    return np.sum(logsumexp(log_density + log_weights, 1))


def gmm_args(scale=1):
    rng = np.random.default_rng(9)
    params = rng.normal(size=10), rng.normal(size=(10, 16)), 0.2 * rng.normal(size=(10, 16))
    return params, rng.normal(size=(2000 * scale, 16))


# Small


def curve_fit(p, t, y):
    """Squared error of two Gaussian peaks, a decay and a linear baseline."""
    peak1 = p[0] * np.exp(-0.5 * ((t - p[1]) / p[2]) ** 2)
    peak2 = p[3] * np.exp(-0.5 * ((t - p[4]) / p[5]) ** 2)
    background = p[6] * np.exp(-p[7] * t) + p[8] + p[9] * t
    return np.sum((peak1 + peak2 + background - y) ** 2)


def curve_fit_args(scale=1):
    rng = np.random.default_rng(10)
    t = np.linspace(0, 10, 50 * scale)
    p = np.array([2.0, 3.0, 0.7, 1.5, 6.5, 1.1, 1.0, 0.4, 0.2, 0.03])
    return p, t, 1 + np.sin(t) ** 2 + 0.1 * rng.normal(size=t.size)


# From other fields


def epidemic(contacts, population, cases, dt):
    """Poisson deviance of an SEIR model with age groups, as a function of the contact matrix."""
    infectious = 1e-3 * population
    susceptible = population - infectious
    exposed = np.zeros(len(population))
    loss = 0.0
    for reported in cases:
        force = contacts @ (infectious / population)
        infected = susceptible * (1 - np.exp(-dt * force))
        onset = dt * exposed / 4.0
        susceptible = susceptible - infected
        exposed = exposed + infected - onset
        infectious = infectious + onset - dt * infectious / 7.0
        expected = 0.3 * onset + 1.0
        loss += np.sum(expected - reported * np.log(expected))
    return loss


def epidemic_args(scale=1):
    rng = np.random.default_rng(11)
    cases = rng.poisson(3.0, (1000 * scale, 16)).astype(float)
    return rng.uniform(0.01, 0.04, (16, 16)), rng.uniform(1e4, 5e4, 16), cases, 0.2 / scale


def soft_alignment(a, b, gamma):
    """Soft dynamic time warping distance between two recordings."""
    n, m = len(a), len(b)
    cost = np.full((n + 1, m + 1), 1e6)
    cost[0, 0] = 0.0
    for i in range(1, n + 1):
        for j in range(1, m + 1):
            up, left, diagonal = cost[i - 1, j], cost[i, j - 1], cost[i - 1, j - 1]
            least = min(up, left, diagonal)
            weight = math.exp((least - up) / gamma) + math.exp((least - left) / gamma)
            weight += math.exp((least - diagonal) / gamma)
            cost[i, j] = (a[i - 1] - b[j - 1]) ** 2 + least - gamma * math.log(weight)
    return cost[n, m]


def soft_alignment_args(scale=1):
    rng = np.random.default_rng(12)
    return np.cumsum(rng.normal(size=60 * scale)) / 8, np.cumsum(rng.normal(size=50)) / 8, 0.5


def recommender(params, users, items, ratings, penalty):
    """Squared error of a low-rank model of the ratings that users gave to items."""
    tastes, traits, bias = params
    predicted = np.sum(tastes[users] * traits[items], axis=1) + bias[items]
    return np.mean((predicted - ratings) ** 2) + penalty * (np.sum(tastes**2) + np.sum(traits**2))


def recommender_args(scale=1):
    rng = np.random.default_rng(13)
    n = 10_000 * scale
    params = rng.normal(size=(400, 12)), rng.normal(size=(250, 12)), rng.normal(size=250)
    return params, rng.integers(0, 400, n), rng.integers(0, 250, n), rng.normal(size=n), 1e-3


def yield_curve(p, maturities, coupons, prices):
    """Pricing error of bonds under a Nelson-Siegel-Svensson curve."""
    short, long = maturities / p[4], maturities / p[5]
    slope = -np.expm1(-short) / short
    hump = -np.expm1(-long) / long - np.exp(-long)
    rates = p[0] + p[1] * slope + p[2] * (slope - np.exp(-short)) + p[3] * hump
    discount = np.exp(-rates * maturities)
    return np.sum((coupons * np.cumsum(discount) + discount - prices) ** 2)


def yield_curve_args(scale=1):
    rng = np.random.default_rng(14)
    n = 30 * scale
    p = np.array([0.04, -0.02, 0.01, 0.015, 1.8, 9.0])
    return p, np.linspace(1, 30, n), rng.uniform(0.01, 0.05, n) / scale, rng.uniform(0.8, 1.1, n)


WORKLOADS: dict[str, Workload] = {
    "pendulum_rk4": Workload(pendulum_rk4, pendulum_rk4_args, "loops"),
    "heat_2d": Workload(heat_2d, heat_2d_args, "loops"),
    "thomas": Workload(thomas, thomas_args, "loops"),
    "lennard_jones": Workload(lennard_jones, lennard_jones_args, "loops"),
    "kalman": Workload(kalman, kalman_args, "loops"),
    "rosenbrock": Workload(rosenbrock, rosenbrock_args, "arrays"),
    "logistic": Workload(logistic, logistic_args, "arrays"),
    "mlp": Workload(mlp, mlp_args, "arrays"),
    "gmm": Workload(gmm, gmm_args, "arrays"),
    "curve_fit": Workload(curve_fit, curve_fit_args, "small"),
    "epidemic": Workload(epidemic, epidemic_args, "loops"),
    "soft_alignment": Workload(soft_alignment, soft_alignment_args, "loops"),
    "recommender": Workload(recommender, recommender_args, "arrays"),
    "yield_curve": Workload(yield_curve, yield_curve_args, "small"),
}
