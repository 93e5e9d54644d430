"""Random numbers in a graph. Draws are effects, so every pass keeps them, and keeps their order."""

from __future__ import annotations

import dataclasses

import numpy as np

from s2sad.ir import types
from s2sad.ir.builder import emit
from s2sad.ir.graph import Primitive, Value
from s2sad.rules.shapes import cast_like, shape_of

DISTRIBUTIONS = {"rademacher": "random_signs", "gaussian": "random_normals"}
"""For each kind of noise, the helper that draws it."""

GENERATOR = Primitive("generator", "np.random.default_rng(_0)", constant=True, effect=True)
NOISE = Primitive("noise", lambda op: f"{op.attrs['helper']}(_0, _1)", constant=True, effect=True)


def generator_from(seed: Value) -> Value:
    return emit(GENERATOR, types.OPAQUE, seed).named("generator")


@dataclasses.dataclass(frozen=True)
class Noise:
    """A source of independent numbers with mean 0 and variance 1."""

    generator: Value
    distribution: str

    def of_shape(self, shape: Value) -> Value:
        helper = DISTRIBUTIONS[self.distribution]
        drawn = emit(NOISE, types.computed(types.F64, shape.dims), self.generator, shape, helper=helper)
        return drawn.named("noise", False)

    def like(self, model: Value) -> Value:
        """A complex number counts as two real ones."""
        drawn = self.of_shape(shape_of(model))
        if model.number.kind == "c":
            drawn = drawn + np.complex128(1j) * self.of_shape(shape_of(model))
        return cast_like(drawn, model)
