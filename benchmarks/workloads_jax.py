"""The workloads as a JAX user would rewrite them. Arguments that are Python ints are static."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax, nn


def pendulum_rk4(torques, dt):
    def rhs(theta, omega, torque):
        return omega, torque - 9.81 * jnp.sin(theta) - 0.1 * omega

    def step(state, u):
        theta, omega = state
        a1, b1 = rhs(theta, omega, u)
        a2, b2 = rhs(theta + 0.5 * dt * a1, omega + 0.5 * dt * b1, u)
        a3, b3 = rhs(theta + 0.5 * dt * a2, omega + 0.5 * dt * b2, u)
        a4, b4 = rhs(theta + dt * a3, omega + dt * b3, u)
        theta += dt / 6 * (a1 + 2 * a2 + 2 * a3 + a4)
        omega += dt / 6 * (b1 + 2 * b2 + 2 * b3 + b4)
        return (theta, omega), theta

    _, thetas = lax.scan(step, (0.3, 0.0), torques)
    return dt * jnp.sum((thetas - jnp.pi) ** 2 + 0.01 * torques**2)


def heat_2d(kappa, initial, observed, dt, steps):
    rate = dt * kappa[1:-1, 1:-1]

    def step(_, u):
        laplacian = u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] + u[1:-1, :-2] - 4 * u[1:-1, 1:-1]
        return u + jnp.pad(rate * laplacian, 1)

    return jnp.sum((lax.fori_loop(0, steps, step, initial) - observed) ** 2)


def thomas(diagonal, lower, upper, rhs, observed):
    x = lax.linalg.tridiagonal_solve(lower, diagonal, upper, rhs[:, None])[:, 0]
    return jnp.sum((x - observed) ** 2)


def lennard_jones(positions, cutoff):
    r2 = jnp.sum((positions[:, None] - positions) ** 2, axis=-1)
    near = jnp.triu(r2 < cutoff**2, 1)
    s6 = 1.0 / jnp.where(near, r2, 1.0) ** 3
    return jnp.sum(jnp.where(near, 4.0 * (s6**2 - s6), 0.0))


def kalman(params, observations):
    A, H, log_q, log_r = params
    Q = jnp.diag(jnp.exp(log_q))
    R = jnp.diag(jnp.exp(log_r))

    def step(state, y):
        x, P = state
        x = A @ x
        P = A @ P @ A.T + Q
        residual = y - H @ x
        S = H @ P @ H.T + R
        S_inv = jnp.linalg.inv(S)
        K = P @ H.T @ S_inv
        nll = 0.5 * (residual @ S_inv @ residual + jnp.log(jnp.linalg.det(S)))
        return (x + K @ residual, P - K @ H @ P), nll

    return jnp.sum(lax.scan(step, (jnp.zeros(len(A)), jnp.eye(len(A))), observations)[1])


def rosenbrock(x):
    return jnp.sum(100.0 * (x[1:] - x[:-1] ** 2) ** 2 + (1.0 - x[:-1]) ** 2)


def logistic(w, X, y, penalty):
    p = nn.sigmoid(X @ w)
    return -jnp.mean(y * jnp.log(p) + (1 - y) * jnp.log(1 - p)) + penalty * jnp.sum(w**2)


def mlp(params, X, labels):
    W1, b1, W2, b2, W3, b3 = params
    h1 = jnp.tanh(X @ W1 + b1)
    h2 = jnp.tanh(h1 @ W2 + b2)
    log_p = nn.log_softmax(h2 @ W3 + b3)
    return -jnp.mean(jnp.take_along_axis(log_p, labels[:, None], axis=1))


def gmm(params, X):
    logits, means, log_sigmas = params
    z = (X[:, None, :] - means) * jnp.exp(-log_sigmas)
    log_norm = jnp.sum(log_sigmas, axis=1) + 0.5 * X.shape[1] * jnp.log(2 * jnp.pi)
    log_density = -0.5 * jnp.sum(z**2, axis=2) - log_norm
    return jnp.sum(nn.logsumexp(log_density + nn.log_softmax(logits), axis=1))


def curve_fit(p, t, y):
    peak1 = p[0] * jnp.exp(-0.5 * ((t - p[1]) / p[2]) ** 2)
    peak2 = p[3] * jnp.exp(-0.5 * ((t - p[4]) / p[5]) ** 2)
    background = p[6] * jnp.exp(-p[7] * t) + p[8] + p[9] * t
    return jnp.sum((peak1 + peak2 + background - y) ** 2)


def epidemic(contacts, population, cases, dt):
    def step(state, reported):
        susceptible, exposed, infectious = state
        infected = susceptible * (1 - jnp.exp(-dt * (contacts @ (infectious / population))))
        onset = dt * exposed / 4.0
        expected = 0.3 * onset + 1.0
        state = susceptible - infected, exposed + infected - onset, infectious + onset - dt * infectious / 7.0
        return state, jnp.sum(expected - reported * jnp.log(expected))

    infectious = 1e-3 * population
    return jnp.sum(
        lax.scan(step, (population - infectious, jnp.zeros_like(population), infectious), cases)[1]
    )


def soft_alignment(a, b, gamma):
    def cell(left, given):
        up, diagonal, distance = given
        cost = distance - gamma * nn.logsumexp(-jnp.array([up, left, diagonal]) / gamma)
        return cost, cost

    def row(above, x):
        costs = lax.scan(cell, 1e6, (above[1:], above[:-1], (x - b) ** 2))[1]
        return jnp.concatenate([jnp.array([1e6]), costs]), None

    return lax.scan(row, jnp.full(len(b) + 1, 1e6).at[0].set(0.0), a)[0][-1]


def recommender(params, users, items, ratings, penalty):
    tastes, traits, bias = params
    predicted = jnp.sum(tastes[users] * traits[items], axis=1) + bias[items]
    return jnp.mean((predicted - ratings) ** 2) + penalty * (jnp.sum(tastes**2) + jnp.sum(traits**2))


def yield_curve(p, maturities, coupons, prices):
    short, long = maturities / p[4], maturities / p[5]
    slope = -jnp.expm1(-short) / short
    hump = -jnp.expm1(-long) / long - jnp.exp(-long)
    rates = p[0] + p[1] * slope + p[2] * (slope - jnp.exp(-short)) + p[3] * hump
    discount = jnp.exp(-rates * maturities)
    return jnp.sum((coupons * jnp.cumsum(discount) + discount - prices) ** 2)


JAX: dict[str, Callable[..., Any]] = {
    "pendulum_rk4": pendulum_rk4,
    "heat_2d": heat_2d,
    "thomas": thomas,
    "lennard_jones": lennard_jones,
    "kalman": kalman,
    "rosenbrock": rosenbrock,
    "logistic": logistic,
    "mlp": mlp,
    "gmm": gmm,
    "curve_fit": curve_fit,
    "epidemic": epidemic,
    "soft_alignment": soft_alignment,
    "recommender": recommender,
    "yield_curve": yield_curve,
}
