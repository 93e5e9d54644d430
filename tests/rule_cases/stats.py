"""scipy.stats."""

import numpy as np
from scipy import stats
from scipy.special import _ufuncs

from rule_cases import Case, numbers, signed

X, UNIT = numbers(2, low=0.7, high=1.6), np.array([0.2, 0.7])
COUNTS = np.array([0, 1, 3])
COVARIANCE = np.array([[2.0, 0.3], [0.3, 1.0]])

CONTINUOUS = {
    "norm": (), "cauchy": (), "laplace": (), "logistic": (), "t": (3.3,), "expon": (), "gamma": (2.4,),
    "chi2": (3.1,), "beta": (2.2, 1.4), "lognorm": (0.6,), "uniform": (), "weibull_min": (1.7,),
    "invgamma": (2.4,), "f": (3.1, 5.2), "gumbel_r": (), "halfnorm": (), "pareto": (1.6,), "rayleigh": (),
    "truncnorm": (-0.4, 1.5), "genextreme": (0.2,),
}  # fmt: skip
DISCRETE = {"poisson": (1.7,), "bernoulli": (0.3,), "binom": (5, 0.3), "nbinom": (2.5, 0.3), "geom": (0.3,)}
METHODS = [
    getattr(stats.rv_continuous, name) for name in ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf")
] + [stats.rv_discrete.logpmf, stats.rv_discrete.pmf]


def continuous(name, shapes):
    d = getattr(stats, name)

    def densities(x, scale, *shapes):
        return d.pdf(x, *shapes, loc=0.1, scale=scale), d.logpdf(x, *shapes, 0.1, scale)

    def tails(x, q, loc, *shapes):
        f = d(*shapes, loc=loc, scale=1.8)
        return f.cdf(x), f.logcdf(x), f.sf(x), f.logsf(x), f.ppf(q), f.isf(q)

    x = X + 2 if name == "pareto" else X
    yield Case(densities, x, 1.8, *shapes, covers=METHODS, name=f"{name}_densities")
    yield Case(tails, x, UNIT, 0.1, *shapes, name=f"{name}_tails")


def discrete(name, shapes):
    d = getattr(stats, name)
    k = COUNTS[:2] if name == "bernoulli" else COUNTS + (name == "geom")

    def masses(*shapes):
        return d.pmf(k, *shapes), d.logpmf(k, *shapes), d.cdf(k, *shapes), d(*shapes).sf(k)

    return Case(masses, *shapes, name=name)


def kernel(name, *args, **options):
    """A private function of SciPy's, if this version has it."""
    return [Case(getattr(_ufuncs, name), *args, **options)] if hasattr(_ufuncs, name) else []


CASES = [
    *(case for name, shapes in CONTINUOUS.items() for case in continuous(name, shapes)),
    *(discrete(name, shapes) for name, shapes in DISCRETE.items()),
    Case(lambda x, s: (stats.norm.cdf(x, scale=s), stats.norm.logsf(x, [0.1, 0.3], s)), X, 1.3),
    Case(
        lambda x, a: (stats.gamma.pdf(x, a), stats.lognorm.pdf(x, s=a), stats.beta.pdf(x, a, 2)),
        signed(4),
        2.5,
    ),
    Case(
        lambda a, s: (stats.gamma.mean(a, scale=s), stats.gamma(a).var(), stats.norm.entropy(0, s)), 2.5, 1.3
    ),
    Case(lambda x, a: stats.skewnorm.cdf(x, a), X, 1.3),
    Case(lambda p: stats.combine_pvalues(p).pvalue, UNIT),
    Case(lambda x, y: stats.linregress(x, y).intercept_stderr, signed(4), numbers(4, seed=1)),
    Case(
        lambda x, mean, cov: stats.multivariate_normal.logpdf(x, mean, cov),
        signed(3, 2),
        X,
        COVARIANCE,
        covers=[stats._multivariate._PSD.__init__],
    ),
    Case(lambda x, variance: stats.multivariate_normal(X, variance * np.eye(2)).pdf(x), signed(2), 1.3),
    *kernel("_beta_pdf", UNIT, 2.2, 1.4),
    *kernel("_beta_ppf", UNIT, 2.2, 1.4),
    *kernel("_cauchy_ppf", UNIT, 0.2, 1.4),
    *kernel("_cauchy_isf", UNIT, 0.2, 1.4),
    *kernel("_log1mexp", -X),
    *kernel("_skewnorm_cdf", X, 0.2, 1.4, 0.7),
    *(c for kind in ("pmf", "cdf", "sf") for c in kernel(f"_binom_{kind}", COUNTS + 0.0, 3.0, 0.3, wrt=2)),
    *(c for kind in ("pmf", "cdf", "sf") for c in kernel(f"_nbinom_{kind}", COUNTS, 2.5, 0.3)),
    Case(lambda p: stats.binom.pmf(0, 3, p), 0.0, gradient=[-3.0]),
    Case(lambda mu: stats.poisson.pmf(1, mu), 0.0, gradient=[1.0]),
    Case(lambda s: stats.norm.pdf(np.inf, 0, s) + stats.norm.cdf(np.inf, 0, s), 1.3, gradient=[0.0]),
    Case(lambda p: stats.binom.pmf(1, 3, p), 0.0, gradient=[3.0]),
]
