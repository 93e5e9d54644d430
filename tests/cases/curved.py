"""Scalar functions with each kind of curvature, and a point for each."""

import dataclasses
import math

import numpy as np

import s2sad

_rng = np.random.default_rng(0)
A = _rng.normal(size=(4, 3))


def recurrent_network(W, inputs):
    h = np.zeros(W.shape[0])
    for u in inputs:
        h = np.tanh(W @ h + u)
    return h @ h


def with_writes(x):
    y = x.copy()
    for i in range(1, len(y)):
        y[i] = np.sin(y[i] * y[i - 1]) + x[i]
    y[1:] *= y[:-1]
    x[0] = y[-1] ** 2
    return np.sum(y * x)


def scalars(a, b):
    total = 0.0
    while total < 3:
        total += math.exp(a * b) / (1 + a * a) if total < 1 else a**b + math.hypot(a, total)
    return total * b


def softmax(x):
    z = A @ x
    z = z - np.max(z)
    return -np.log(np.exp(z) / np.sum(np.exp(z)))[1]


def broadcasts(x, s):
    return np.sum(np.sin(x[:, None] * x / s) * s**2) + np.logaddexp(x, s).sum()


def linear_algebra(x):
    m = np.outer(x, x) + np.diag(2 + x**2)
    solved = np.linalg.solve(m, x)
    return np.linalg.norm(solved) + np.linalg.slogdet(m)[1] + np.sum(np.linalg.cholesky(m) @ np.linalg.inv(m))


def spectrum(x):
    z = np.fft.fft(x) * np.exp(1j * x)
    return np.sum(np.abs(z) ** 3) / 10


def selected(x):
    with np.errstate(all="ignore"):
        return np.sum(np.where(x > 0, np.tanh(np.sqrt(x)), x**3)) ** 2


def rectified(x):
    return np.sum(np.sin(np.maximum(A @ x, 0.0)) ** 2)


def sliced(theta):
    W, v = theta[:4].reshape(2, 2), theta[4:]
    return np.sin(v @ np.tanh(W @ A[0, :2])) + theta[1:3] @ theta[2:4]


def gathered(x):
    return np.sum(x[np.array([0, 0, 2])] * x[np.array([0, 1, 2])] ** 2) + x[0] * x[-3]


def with_gradient(x):
    return np.sum(s2sad.grad(recurrent_network)(x, A[:, :2]) ** 2)


def eigenvalues(x):
    values, vectors = np.linalg.eigh(np.diag(x) + np.outer(x, x))
    return values[0] * values[2] + vectors[0, 1] ** 2


def recursive(x, depth=3):
    try:
        return np.sum(x**2) if depth == 0 else recursive(np.sin(x) * x[::-1], depth - 1)
    finally:
        pass


def _softplus(x, scale):
    return np.array([math.log1p(math.exp(scale * float(entry))) for entry in s2sad.stop_gradient(x)])


@s2sad.jvp_rule(_softplus)
def _(x, x_dot, scale, scale_dot):
    return _softplus(x, scale), (scale * x_dot + x * scale_dot) / (1 + np.exp(-scale * x))


def by_tangent_rule(x):
    return np.sum(_softplus(A @ x, float(x[0])) ** 2)


def _cube(x):
    return s2sad.stop_gradient(x) ** 3


@s2sad.vjp_rule(_cube)
def _(x):
    return _cube(x), lambda bar: (3 * x * x * bar,)


def by_adjoint_rule(x):
    return np.sum(np.sin(_cube(A @ x / 2)))


@dataclasses.dataclass
class Layer:
    weights: np.ndarray
    gain: float
    name: str


def of_dataclass(layer):
    return np.sum(np.tanh(layer.gain * layer.weights) ** 2)


def network(params, x, target):
    h = x
    for W, b in params[:-1]:
        h = np.tanh(W @ h + b)
    W, b = params[-1]
    return 0.5 * np.sum((W @ h + b - target) ** 2)


def network_arguments(sizes, cases, seed=0):
    rng = np.random.default_rng(seed)
    params = [(rng.normal(0, 0.1, (n, m)), rng.normal(0, 0.1, n)) for m, n in zip(sizes, sizes[1:])]
    return params, rng.random((cases, sizes[0])), np.eye(sizes[-1])[rng.integers(sizes[-1], size=cases)]


X = np.array([0.7, -0.4, 1.1])
CASES = {
    recurrent_network: ((0.6 * _rng.normal(size=(2, 2)), A[:, :2]), 0),
    with_writes: ((X,), 0),
    scalars: ((0.6, 0.9), (0, 1)),
    softmax: ((X,), 0),
    broadcasts: ((X, 1.3), (0, 1)),
    linear_algebra: ((X,), 0),
    spectrum: ((X,), 0),
    selected: ((np.array([0.7, -0.4, 1.1]),), 0),
    rectified: ((X,), 0),
    sliced: ((_rng.normal(size=6),), 0),
    gathered: ((X,), 0),
    with_gradient: ((0.6 * _rng.normal(size=(2, 2)),), 0),
    eigenvalues: ((X,), 0),
    recursive: ((X,), 0),
    by_tangent_rule: ((X,), 0),
    by_adjoint_rule: ((X,), 0),
    of_dataclass: ((Layer(X, 0.8, "first"),), 0),
}
