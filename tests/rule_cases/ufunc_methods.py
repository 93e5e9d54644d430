"""The keywords and methods of ufuncs."""

import numpy as np

from rule_cases import Case, numbers, signed

V, M = signed(3), signed(2, 3)
MASK = np.array([True, False, True])
CALL, REDUCE = [np.ufunc.__call__], [np.ufunc.reduce]


def into_buffers(x):
    y = x * 2
    np.multiply(y, x, out=y)
    np.exp(y[:2], y[1:])
    fraction, whole = np.empty(3), x * 1
    np.modf(y, out=(fraction, whole))
    return y, fraction, whole


def overwritten_by_constants(x):
    y = x * 2
    np.floor(x, out=y, where=MASK)
    return y


def unbuffered(x):
    y = x * 2
    np.multiply.at(y, [0, 2, 0], x)
    np.add.at(y, [1, 1], x[:2])
    np.sin.at(y, [1, 1])
    return y


CASES = [
    Case(into_buffers, V, covers=CALL),
    Case(overwritten_by_constants, V, covers=CALL),
    Case(lambda x: np.divide(1.0, x * MASK, out=np.zeros(3), where=MASK), V, covers=CALL),
    Case(lambda x: np.sqrt(x, out=3 * x, where=x > 0), V, covers=CALL),
    Case(lambda x: np.power(x, 2, dtype=float), V, covers=CALL),
    Case(lambda x, y: (np.subtract.outer(x, y), np.hypot.outer(y, 2.0)), V, M, covers=[np.ufunc.outer]),
    Case(
        lambda a: (np.add.reduce(a), np.multiply.reduce(a, 1), np.maximum.reduce(a, None)), M, covers=REDUCE
    ),
    Case(
        lambda a: (np.logaddexp.reduce(a, (0, 1), keepdims=True), np.subtract.reduce(a, -1)), M, covers=REDUCE
    ),
    Case(lambda a, x: np.hypot.reduce(a, 1, initial=x, where=MASK), M, 0.4, covers=REDUCE),
    Case(lambda a: (np.add.accumulate(a), np.logaddexp.accumulate(a, 1)), M, covers=[np.ufunc.accumulate]),
    Case(lambda a: np.add.reduceat(a, [0, 3, 1], axis=1), numbers(2, 5), covers=[np.ufunc.reduceat]),
    Case(unbuffered, V, covers=[np.ufunc.at]),
]
