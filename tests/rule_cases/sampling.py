"""Random draws, and the standard library's statistics."""

import statistics

import numpy as np

from rule_cases import Case, numbers, signed

LOCATIONS, SCALES, DATA = signed(3), numbers(2, 1), [0.4, 1.9, 0.7, 1.2]


def draws(source, name, *args, **options):
    """The stream goes on as it would have, which the next draw shows."""

    def function(*parameters):
        rng = source()
        return getattr(rng, name)(*parameters), getattr(rng, name)(*parameters, (2, 2, 3)), rng.random()

    return Case(function, *args, covers=[getattr(type(source()), name)], name=name, **options)


def global_stream(loc):
    np.random.seed(3)
    return np.random.normal(loc, scale=loc * loc)


CASES = [
    *(
        case
        for source in (lambda: np.random.default_rng(1), lambda: np.random.RandomState(1))
        for case in [
            *(draws(source, n, LOCATIONS, SCALES) for n in ("normal", "laplace", "logistic", "gumbel")),
            *(draws(source, name, 0.7) for name in ("exponential", "rayleigh")),
            draws(source, "lognormal", 0.1, 0.4),
            draws(source, "uniform", LOCATIONS, 2.0),
            draws(source, "gamma", 1 + numbers(3), SCALES, wrt=1),
        ]
    ),
    Case(global_stream, 0.7),
    *(Case(getattr(statistics, name), DATA) for name in ("mean", "fmean", "median", "geometric_mean")),
    *(Case(getattr(statistics, name), DATA) for name in ("variance", "pvariance", "stdev", "pstdev")),
    Case(statistics.pvariance, DATA, 0.3),
    Case(statistics.harmonic_mean, DATA, DATA[::-1]),
    Case(statistics.correlation, DATA, DATA[::-1]),
    Case(
        lambda mu, sigma, p: (statistics.NormalDist(mu, sigma).inv_cdf(p), statistics.NormalDist(mu).cdf(p)),
        0.2,
        1.3,
        0.8,
        covers=[statistics.NormalDist.inv_cdf],
    ),
]
