"""Numerical code as people write it, all of which should become one graph."""

import dataclasses
import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

GRAVITY = 9.81
TABLE = (0.5, 1.5, -1.0)


class TooCold(Exception):
    pass


def trajectory(p, steps):
    x, path = np.array([1.0, 0.5]), []
    for _ in range(steps):
        x = x + 0.1 * np.array([p[0] * x[0] - p[1] * x[0] * x[1], p[2] * x[0] * x[1] - x[1]])
        path.append(x)
    return np.sum(np.array(path) ** 2)


def recurrence(p, n):
    values = [p[0], p[1]]
    for _ in range(n):
        values.append(0.5 * values[-1] + p[2] * math.sin(values[-2]))
    return sum(values) + values[len(values) // 2] + max(values)


def until_small(p):
    terms, term = [], p[0]
    while abs(term) > 1e-3:
        if term > 0.01:
            terms.append(term * term)
        term *= 0.5 * p[1]
    return np.mean(terms)


def plain_lists(p, n):
    u = [0.0] * n
    for i in range(n):
        u[i] = p[i % 3] * TABLE[i % 3] + u[i - 1]
    return math.fsum([v * v for v in u])


def row_sums(a):
    total = 0
    for row in a:
        total += row * row
    return np.sum(np.sqrt(total))


def swapped_buffers(u0, steps):
    u, new = u0.copy(), np.zeros_like(u0)
    for _ in range(steps):
        for i in range(1, len(u) - 1):
            new[i] = u[i] + 0.2 * (u[i - 1] - 2 * u[i] + u[i + 1]) * u[i]
        u, new = new, u
    return u @ u


def gravity(x):
    force = np.zeros_like(x)
    for i in range(len(x)):
        for j in range(len(x)):
            if i == j:
                continue
            d = x[j] - x[i]
            force[i] += GRAVITY * d / np.linalg.norm(d) ** 3
    return np.sum(force * np.roll(x, 1, axis=0))


def newton(p):
    x = 1.0
    for _ in range(50):
        step = (x**3 + p[0] * x - p[1]) / (3 * x * x + p[0])
        x -= step
        if abs(step) < 1e-14:
            break
    else:
        raise TooCold("no root after {} steps".format(50))  # noqa: UP032
    return x


def first_crossing(p):
    for i, (a, b) in enumerate(zip(p[:-1], p[1:])):
        for scale in (1.0, 2.0):
            if a * scale > 0.9 and not b > 5 or i > 10:
                return a * b * scale
    return p[0]


def last_value(p):
    for v in reversed(p):
        y = math.exp(v) if v > 0.5 else min(v, 0.4) ** 2
    return y * v


def reused_buffer(p):
    work, total = np.empty(3), 0.0
    with np.errstate(divide="ignore"):
        for k in range(1, 4):
            np.multiply(p, p + k, out=work)
            total += work[k - 1] * work.sum()
    return total


def elimination(a):
    a = a + 3 * np.eye(len(a), a.shape[1])
    for k in range(a.shape[1]):
        for i in range(k + 1, len(a)):
            a[i, k:] -= a[i, k] / a[k, k] * a[k, k:]
    return np.sum(a * a)


@dataclasses.dataclass
class Spring:
    stiffness: float
    rest: float = 1.0

    def energy(self, length):
        return 0.5 * self.stiffness * (length - self.rest) ** 2


class State(NamedTuple):
    x: float
    v: float


def oscillator(p, steps):
    spring, state = Spring(p[0]), State(p[1], p[2])
    for _ in range(steps):
        state = State(state.x + 0.1 * state.v, state.v - 0.1 * spring.energy(state.x))
    return functools.reduce(lambda a, b: a * b, state)


def comprehensions(p, n):
    squares = np.array([p[i % 3] ** 2 * i for i in range(n)])
    return sum(s * t for s, t in zip(squares, squares[1:]) if s > 1) + max(abs(v) for v in p)


def edges(x, pairs):
    total = 0.0
    for i, j in pairs:
        total += (np.linalg.norm(x[i] - x[j]) - 1) ** 2
    return total


def warping(a, b):
    cost = np.full((len(a) + 1, len(b) + 1), np.inf)
    cost[0, 0] = 0.0
    for i in range(1, len(a) + 1):
        for j in range(1, len(b) + 1):
            cost[i, j] = (a[i - 1] - b[j - 1]) ** 2 + min(cost[i - 1, j], cost[i, j - 1], cost[i - 1, j - 1])
    return cost[-1, -1]


def until_return(p):
    x = p[0]
    while True:
        x = x * p[1] + 0.3
        if x > 1.5:
            return x * p[2]


def pairs_and_grids(x):
    total = sum(x[i, j] ** (i + 1) for i, j in np.ndindex(x.shape))
    for i, j in itertools.combinations(range(len(x)), 2):
        if j == 3 and i == 1:
            break
        total += 1 / np.linalg.norm(x[i] - x[j])
    for i, j in itertools.product(range(1, len(x)), range(2)):
        total *= x[i, j]
    return total


def scattered(x, pairs):
    force, stretch, states = np.zeros_like(x), x[pairs[:, 0]] - x[pairs[:, 1]], []
    for _ in range(len(pairs)):
        np.add.at(force, pairs[:, 0], stretch)
        np.subtract.at(force, pairs[:, 1], stretch**2)
        same = force.conj()
        same *= 0.5
        states.append(force.copy())
    return np.sum(np.stack(states) ** 2)


_rng = np.random.default_rng(0)
P, A = np.array([0.7, 1.1, 0.45]), _rng.uniform(0.5, 1.5, (4, 3))
CASES = [
    (trajectory, P, 12),
    (recurrence, P, 9),
    (until_small, P),
    (plain_lists, P, 20),
    (row_sums, A),
    (swapped_buffers, A.ravel(), 5),
    (gravity, A),
    (newton, P),
    (first_crossing, P),
    (last_value, P),
    (reused_buffer, P),
    (elimination, A),
    (oscillator, P, 7),
    (comprehensions, P, 14),
    (edges, A, np.array([[0, 1], [1, 2], [0, 3], [1, 0]])),
    (warping, A.ravel(), P),
    (until_return, P),
    (pairs_and_grids, A),
    (scattered, A, np.array([[0, 1], [1, 2], [0, 3]])),
]
