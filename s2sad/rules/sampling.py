"""Random draws, by location and scale. The stream is the library's own, and a standard draw is constant."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.activity import detached, is_active, refuse
from s2sad.registry import composite


def _methods(name: str) -> list[Any]:
    return [getattr(source, name) for source in (np.random.Generator, np.random.RandomState)]


def _drawn(source: Any, name: str, standard: Any, size: Any, loc: Any, scale: Any) -> Any:
    """`loc + scale * draw`, where the draw has the `standard` parameters."""
    loc, scale = np.asarray(loc, float), np.asarray(scale, float)
    if np.any(scale < 0):
        raise ValueError("the scale of a distribution cannot be negative")
    # Zeros give the parameters their shape, so the library sizes the draw and checks it as it would have.
    zeros = np.zeros(np.broadcast_shapes(loc.shape, scale.shape))
    draw = detached(getattr(source, name), *[parameter + zeros for parameter in standard], size)
    return float(loc + scale * draw) if isinstance(draw, float) else loc + scale * draw


def _located(name: str) -> None:
    @composite(*_methods(name))
    def draw(self: Any, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return _drawn(self, name, (0.0, 1.0), size, loc, scale)


def _scaled(name: str) -> None:
    @composite(*_methods(name))
    def draw(self: Any, scale: Any = 1.0, size: Any = None) -> Any:
        return _drawn(self, name, (1.0,), size, 0.0, scale)


for _name in ("normal", "laplace", "logistic", "gumbel"):
    _located(_name)
for _name in ("exponential", "rayleigh"):
    _scaled(_name)


@composite(*_methods("uniform"))
def uniform(self: Any, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
    width = np.subtract(high, low)
    if isinstance(self, np.random.Generator) and np.any(width < 0):
        raise ValueError("high is less than low")
    fraction = _drawn(self, "uniform", (0.0, 1.0), size, np.zeros(np.shape(width)), 1.0)
    return np.add(low, width * fraction)


@composite(*_methods("lognormal"))
def lognormal(self: Any, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
    return np.exp(_drawn(self, "normal", (0.0, 1.0), size, mean, sigma))


@composite(*_methods("gamma"))
def gamma(self: Any, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
    if is_active(shape):
        refuse("A gamma draw is found by rejection, so it has no derivative by its shape.")
    return _drawn(self, "gamma", (shape, 1.0), size, 0.0, scale)
