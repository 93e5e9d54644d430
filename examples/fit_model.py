"""Fit a predator-prey simulation to noisy counts, by gradient descent through its time loop."""

import argparse

import numpy as np

from s2sad import grad, source

TRUTH = np.array([1.1, 0.4, 0.1, 0.4])


def simulate(rates, steps, dt=0.02):
    """Ordinary code: a loop, a branch and writes to an array."""
    birth, predation, growth, death = rates
    counts = np.zeros((steps, 2))
    prey, predators = 6.0, 2.0
    for step in range(steps):
        prey += dt * prey * (birth - predation * predators)
        predators += dt * predators * (growth * prey - death)
        if prey < 0.0:
            prey = 0.0
        counts[step] = prey, predators
    return counts


@grad
def misfit(rates, observed):
    return np.mean((simulate(rates, len(observed)) - observed) ** 2)


def fit(rates, observed, iterations):
    """Adam, on the logarithms of the rates."""
    mean, square = np.zeros(4), np.zeros(4)
    for k in range(1, iterations + 1):
        slope = misfit(rates, observed) * rates
        mean, square = 0.9 * mean + 0.1 * slope, 0.99 * square + 0.01 * slope**2
        step = mean / (1 - 0.9**k) / np.sqrt(square / (1 - 0.99**k))
        rates = rates * np.exp(-0.03 * (1 - k / iterations) * step)
    return rates


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="take fewer steps")
    iterations = 150 if parser.parse_args().quick else 600
    observed = simulate(TRUTH, 500) + np.random.default_rng(0).normal(scale=0.1, size=(500, 2))
    start = np.array([0.8, 0.3, 0.15, 0.5])
    print(source(misfit, start, observed))
    fitted = fit(start, observed, iterations)
    for title, rates in (("start", start), ("fitted", fitted), ("truth", TRUTH)):
        print(f"{title:7} rates {np.round(rates, 3)}  misfit {misfit.primal(rates, observed):.4f}")


if __name__ == "__main__":
    main()
