"""The parts of the standard library's `statistics` that go through exact fractions or compiled code."""

from __future__ import annotations

import math
import statistics
from typing import Any

from s2sad.activity import refuse
from s2sad.registry import composite, tangent


def _at_least(count: int, data: Any) -> list[Any]:
    values = list(data)
    if len(values) < count:
        raise statistics.StatisticsError(f"at least {count} data points are needed")
    return values


@composite(statistics.mean)
def mean(data: Any) -> Any:
    values = _at_least(1, data)
    return math.fsum(values) / len(values)


def _spread(data: Any, centre: Any, lost: int) -> Any:
    values = _at_least(1 + lost, data)
    centre = mean(values) if centre is None else centre
    return math.fsum([(value - centre) ** 2 for value in values]) / (len(values) - lost)


@composite(statistics.variance)
def variance(data: Any, xbar: Any = None) -> Any:
    return _spread(data, xbar, 1)


@composite(statistics.pvariance)
def pvariance(data: Any, mu: Any = None) -> Any:
    return _spread(data, mu, 0)


@composite(statistics.stdev)
def stdev(data: Any, xbar: Any = None) -> Any:
    return math.sqrt(_spread(data, xbar, 1))


@composite(statistics.pstdev)
def pstdev(data: Any, mu: Any = None) -> Any:
    return math.sqrt(_spread(data, mu, 0))


@composite(statistics.harmonic_mean)
def harmonic_mean(data: Any, weights: Any = None) -> Any:
    values = _at_least(1, data)
    weights = [1.0] * len(values) if weights is None else list(weights)
    if len(weights) != len(values) or min(values + weights) < 0:
        raise statistics.StatisticsError("a harmonic mean needs a weight for each value, and none negative")
    if 0 in values:
        refuse("A harmonic mean has no derivative where a value is 0.")
    return math.fsum(weights) / math.fsum([w / value for value, w in zip(values, weights, strict=True)])


def _quantile(p: Any) -> Any:
    return statistics.NormalDist().inv_cdf(p)


@tangent(_quantile)
def _quantile_tangent(p: Any, p_dot: Any) -> Any:
    z = _quantile(p)
    return z, math.sqrt(math.tau) * math.exp(z * z / 2) * p_dot


@composite(statistics.NormalDist.inv_cdf)
def inv_cdf(self: Any, p: Any) -> Any:
    return self.mean + self.stdev * _quantile(p)
