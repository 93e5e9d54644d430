"""Worked examples of the literature."""

import math

import numpy as np


def griewank(x1, x2):
    ratio = x1 / x2
    gap = ratio - math.exp(x2)
    return (math.sin(ratio) + gap) * gap


def babylonian(x, n=10):
    t = (1 + x) / 2
    for _ in range(n - 1):
        t = (t + x / t) / 2
    return t


def logistic_loss(w, X, y):
    margin = y * (X @ w)
    return np.sum(np.log1p(np.exp(-margin)))
