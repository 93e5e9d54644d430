"""What the examples of gradients share: their options, an optimiser, and saving a plot."""

import argparse
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure


def parse_options(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="solve a smaller problem")
    parser.add_argument("--jit", action="store_true", help="compile the derivative with Numba")
    parser.add_argument("-o", "--output", default=f"{Path(sys.argv[0]).stem}.png", help="the plot's file")
    return parser.parse_args()


def adam(gradient, weights, iterations, rate):
    """Minimise over a tuple of arrays, at a rate that falls to 0. Yields the weights after each step."""
    means, squares = ([np.zeros_like(w) for w in weights] for _ in range(2))
    for k in range(1, iterations + 1):
        slopes, size = gradient(weights), rate * (1 - (k - 1) / iterations)
        means = [0.9 * mean + 0.1 * slope for mean, slope in zip(means, slopes, strict=True)]
        squares = [0.99 * square + 0.01 * slope**2 for square, slope in zip(squares, slopes, strict=True)]
        weights = tuple(
            w - size * mean / (1 - 0.9**k) / (np.sqrt(square / (1 - 0.99**k)) + 1e-9)
            for w, mean, square in zip(weights, means, squares, strict=True)
        )
        yield weights


def panels(count):
    figure = Figure((3.8 * count, 3.4), layout="constrained")
    return figure, figure.subplots(1, count)


def save(figure, options):
    figure.savefig(options.output, dpi=110)
    print(f"Wrote {options.output}")
