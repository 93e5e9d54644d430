"""Functions that should run in Numba kernels from start to end. Each is differentiated by its first argument."""

import math

import numpy as np

rng = np.random.default_rng(3)
CASES = {}


def normal(*shape):
    return rng.normal(size=shape)


def case(*args):
    def register(function):
        CASES[function.__name__] = function, args
        return function

    return register


@case(normal(7), 3)
def negative_indices(x, shift):
    total = x[-1] * x[-7]
    for i in range(len(x)):
        total += x[i - shift] * x[-1 - i] ** 2
    return total


@case(normal(21))
def overlapping_slices(x):
    a = np.sin(x)
    for _ in range(2):
        a[1:] += a[:-1]
        a[:-2] = a[2:] * a[:-2]
        a[::-1] = a
        a[:] = a - a[3]
    return np.sum(np.cos(a) * x)


@case(normal(6, 6))
def write_from_transpose(m):
    a = m * m
    for _ in range(2):
        a += a.T * m
        a[0] = a[:, 0]
    return np.sum(np.sin(a))


@case(normal(1, 6), normal(5, 1), normal(5, 6))
def axes_of_length_one(row, column, table):
    return np.sum(np.tanh(row * column + table) * row)


@case(normal(11), 4)
def slices_past_the_end(x, width):
    total = 0.0
    for start in range(0, len(x), width):
        part = x[start : start + width]
        total += np.sum(part) * np.sum(part[::-1][:2] ** 2) + np.sum(x[start:2] * x[start:2])
    return total + np.sum(x[9:0:-3] ** 3) + np.sum(x[5:100:2] ** 2)


@case(normal(6, 5), np.array([0, 5, -1, 2, 2]), np.array([1, 1, 1, -2, 3], np.int32))
def repeated_indices(x, rows, columns):
    a = x * x
    for _ in range(2):
        a[rows, columns] = np.sin(x[rows, 0] * a[rows, columns])
        np.add.at(a, rows, x[1:])
    return np.sum(a[:, columns] * x) + np.sum(a[rows[:, None], columns] ** 2)


@case(normal(5, 6))
def masks(x):
    a = x.copy()
    for k in range(3):
        a[a > 0.2 * k] *= 0.7
        a[a[:, 0] < -0.5] = x[k]
    return np.sum(a[a < 0] ** 2) + np.sum(np.where(x > 0, a, x * x))


@case(normal(9, 3), 1.5)
def pairs(x, cutoff):
    d = x[:, None] - x
    squares = np.sum(d * d, axis=2) + 0.1
    return np.sum(np.where(squares < cutoff, squares**-1.5, squares**0.3)) + np.sum(d.sum(0) * x)


@case(normal(5, 6, 7))
def reductions(x):
    top = np.max(x, axis=(0, 2), keepdims=True)
    spread = np.cumsum(np.exp(x - top), axis=1).reshape(30, -1)
    return np.sum(spread.min(axis=0) * x.mean(axis=(0, 1))) * x.ravel()[np.argmax(x)]


@case(normal(40))
def ufuncs(x):
    a = np.log1p(np.abs(x)) + np.expm1(-x * x) + np.logaddexp(x, 0.3) + np.arctan2(x, 2.0)
    b = np.minimum(x, 0.5) * np.sign(x) + x % 0.7 + np.floor(x) + np.hypot(x, a) + 2.0**x
    return np.sum(a * b + np.cos(3 * x) * np.sqrt(1 + x**4))


@case(normal(12))
def complex_steps(x):
    z = 0.3 + 0.1j
    for v in x:
        z = z * z * 0.2 + np.exp(1j * v) / (2 + z)
    return abs(z) + np.sum(np.real((x + 1j) * np.conj(z)) ** 2)


@case(np.array([0.9, 0.8]))
def until_converged(p):
    x, trail = np.ones(3), []
    while np.max(np.abs(x)) > 0.05:
        x = x * p[0] * np.cos(x * p[1])
        if x[0] < 0.3:
            trail.append(x[1] ** 2)
    return np.sum(np.array(trail)) + x[2]


@case(normal(8))
def shrinking_array(x):
    for _ in range(len(x) - 2):
        x = np.tanh(x[1:] - 0.5 * x[:-1])
    return x[0] * x[1]


@case(normal(10), normal(10))
def rotating_buffers(now, before):
    for k in range(5):
        now, before = np.sin(now) - before, now
        if k % 2:
            now, before = before, now[::-1]
    return now @ before


@case(normal(13, 11), normal(4, 9, 13))
def products_in_a_loop(w, batches):
    total = 0.0
    for batch in batches:
        hidden = np.tanh(batch @ w)
        total += np.sum(np.sin(hidden @ w.T)[::2] @ batch.T[:, 1:]) + batch[0] @ w @ hidden[1]
    return total


@case(normal(2, 5, 6), normal(6, 5))
def stacked_products(a, b):
    for _ in range(2):
        a = np.tanh(a @ b @ a / 5)
    return np.sum(a @ b[:, 0])


@case(normal(5, 5), normal(3, 5))
def factorisations_in_a_loop(a, vectors):
    total = 0.0
    for v in vectors:
        m = a + np.outer(v, v)
        factor = np.linalg.cholesky(m @ m.T + np.eye(5))
        total += np.linalg.solve(m, v) @ np.linalg.inv(factor) @ v
        total += np.linalg.det(m) / 100 + np.linalg.slogdet(m)[1]
    return total


@case(normal(21, 21) / 4, normal(21, 11))
def factorisations_in_blocks(a, b):
    factor = np.linalg.cholesky(a @ a.T + np.eye(21) + np.triu(a, 1))
    total = np.sum(np.linalg.solve(factor, b) ** 2) + np.sum(np.linalg.solve(a.T, b[:, 0]) * b[:, 1])
    return total + np.sum(np.linalg.inv(a) @ b) + np.linalg.slogdet(a)[1] + np.linalg.det(a.T)


@case(normal(6), normal(6, 6), 4)
def library_call_between_sweeps(x, a, steps):
    for k in range(steps):
        x = np.sin(x) * x[k % 2]
        x[: k + 1] *= np.cos(x[: k + 1])
    return np.sum(np.linalg.solve(a, x) ** 2)


@case(normal(150, 5), normal(5, 7))
def large_products(x, w):
    return np.sum(np.tanh(np.tanh(x @ w) @ w.T + x) ** 2)


@case(normal(9), 12345)
def integer_arithmetic(x, seed):
    total = 0.0
    for i in range(20, -7, -3):
        total *= (seed == seed) + (total != total)
        seed = (1103515245 * seed + 12345) % 2**31
        total += x[(seed >> 8) % len(x)] * x[i // 4] * (-1) ** abs(i) * math.sin(i % -5)
    return total


@case(normal(6, 9), 3)
def positions_and_patterns(x, levels):
    total = 0.0
    for level in range(levels):
        y = x[:, :: 2**level] + np.linspace(0, 1, 6, endpoint=False)[:, None]
        total += np.sum(y[np.arange(6), np.argmin(y, axis=1)] * np.any(y > 1, axis=1) * np.arange(12, 0, -2))
        total += np.sum(x * x * np.tri(6, 9, level) * np.isclose(x, 0.3, atol=0.5)) * round(x[0, level] * 3)
        total += np.sum(x.ravel()[np.flatnonzero(x > level / 2)] ** 2) + np.sum(np.sort(x[level]) * x[5])
        total += np.interp(x[1, level], np.linspace(-3, 3, 9), x[2])
    return total


@case(normal(9, 70))
def stencil(u):
    for _ in range(3):
        inner = u[2:, 1:-1] * u[:-2, 1:-1] + u[1:-1, 2:] - np.sin(u[1:-1, :-2]) - 2 * u[1:-1, 1:-1]
        u = u.copy()
        u[1:-1, 1:-1] += 0.1 * inner
    return np.sum(u[1:] * u[:-1] ** 2)


@case(normal(50) / 5, normal(1303, 50))
def row_by_row(w, table):
    scores = np.tanh(table @ w)
    return np.sum(np.log(np.sum(np.exp(table * scores[:, None]), axis=1)) * scores[::-1]) / 100


@case(normal(37) / 5, normal(203, 37))
def regression(w, table):
    return np.sum(np.log1p(np.exp(table @ w))) + np.sum(np.sin(w[2:-3] - w[5:] ** 2))


@case(normal(30))
def differences(x):
    return np.sum(np.cos(x[3:-2] * x[:-5])) - np.sum(x[2:-1])
