"""The functions that format_1.py was emitted from."""

import numpy as np


def energy(k, u, steps=3):
    for _ in range(steps):
        u[1:-1] += k * (u[2:] - 2 * u[1:-1] + u[:-2])
    return np.sum(u**2)


def power(k, n):
    return 1.0 if n == 0 else k * power(k, n - 1)
