"""Shapes, indices, joins, reductions, products and dense solves: the primitives under the other rules."""

import operator

import numpy as np

from rule_cases import Case, numbers, parts, signed
from s2sad import runtime

V, M, T = signed(3), signed(2, 3), signed(2, 3, 2)
SQUARE = signed(3, 3) + 3 * np.eye(3)
STACK = signed(2, 3, 3) + 4 * np.eye(3)
REPEATS = np.array([2, 0, 2])


def filled(x):
    a, b, c = np.zeros(3), np.ones((2, 3)), np.empty(3)
    a[1:] = x[:2]
    b[0] *= x
    c[:] = x[0]
    return a * b + c


def scattered(x):
    a = np.zeros_like(x)
    a[REPEATS] = x * x
    a[x < 0] += x[0]
    return a


CASES = [
    Case(lambda x: x * runtime.stop_gradient(x), V, gradient=[V]),
    Case(runtime.times, np.array([0.0, 0.7, -1.2]), M),
    Case(runtime.over, np.array([0.0, 0.7, -1.2]), M),
    Case(runtime.polygamma, 1, 0.7),
    Case(filled, V),
    Case(scattered, V),
    Case(lambda a: (a[1], a[:, ::-2], a[..., None], a[1, 2], a[:, REPEATS], a[a > 0]), M),
    Case(lambda a: np.broadcast_to(a[:, None], (2, 3, 4)), V),
    Case(lambda a: (np.reshape(a, (3, -1)), np.ravel(a), a.reshape(6, 2)), T),
    Case(lambda a: (np.transpose(a), np.transpose(a, (1, -1, 0)), a.T), T),
    Case(lambda a: (np.swapaxes(a, 0, -1), np.moveaxis(a, 0, -1)), T),
    Case(lambda a: np.squeeze(np.expand_dims(a, (0, 2)), 0), M),
    Case(lambda a: (np.astype(a, float), a.astype(np.float64)), V),
    Case(lambda x: (float(x), np.float64(x), int(x) * x, np.int64(x) * x, np.int32(x) * x), 2.3),
    Case(np.float32, 0.5, gradient=[1.0]),
    Case(lambda x, y: np.array([[x, 1.0], [y, x * y]]), 0.4, 1.2),
    Case(lambda a: (np.asarray(a), np.asanyarray(a), np.ascontiguousarray(a.T), np.copy(a)), M),
    Case(lambda a, x: (np.full((2, 2), x), np.full_like(a, x) * a), V, 0.7),
    Case(lambda a, b: (np.stack([a, b]), np.stack([a, b], axis=-1)), V, numbers(3)),
    Case(lambda a, b: np.concatenate([a, np.ones((2, 1)), b], axis=1), M, numbers(2, 2)),
    Case(lambda v, a: (np.diag(v), np.diag(a)), V, M),
    Case(lambda a: (np.sum(a), np.sum(a, 1), np.sum(a, (0, 2), keepdims=True)), T),
    Case(lambda a: (np.max(a), np.amax(a, 1), np.min(a, -1, keepdims=True), np.amin(a, (0, 1))), T),
    Case(np.max, np.array([2.0, 5.0, 5.0]), gradient=[[0.0, 0.5, 0.5]]),
    Case(lambda a: (np.mean(a), np.mean(a, 0), a.mean(axis=(1, 2), keepdims=True)), T),
    Case(lambda a: (np.cumsum(a), np.cumsum(a, 1)), M),
    Case(operator.matmul, M, V),
    Case(np.matmul, V, numbers(3)),
    Case(np.matmul, V, T),
    Case(np.matmul, T, M),
    Case(np.linalg.matmul, M, SQUARE),
    Case(np.dot, M, T),
    Case(np.dot, 0.7, M),
    Case(np.outer, V, M),
    Case(lambda a, b: parts((a + 1j * a * a) @ (b * (2 - 1j))), M, SQUARE),
    Case(np.linalg.inv, STACK),
    Case(np.linalg.det, STACK),
    Case(np.linalg.det, np.array([[1.0, 2.0], [2.0, 4.0]])),
    Case(np.linalg.solve, SQUARE, V),
    Case(np.linalg.solve, STACK, numbers(3, 2)),
    Case(lambda a: (np.linalg.cholesky(a), np.linalg.cholesky(a, upper=True)), SQUARE),
    Case(np.linalg.norm, M),
    Case(np.linalg.norm, np.zeros(2), gradient=[[0.0, 0.0]]),
]
