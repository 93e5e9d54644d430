"""Derivatives that draw random numbers."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2sad.api import dispatch
from s2sad.api.derivative import Derivative
from s2sad.api.targets import Wrt
from s2sad.errors import InterfaceError
from s2sad.frontend.inputs import Input
from s2sad.frontend.reader import Reader
from s2sad.frontend.values import Outside
from s2sad.ir.graph import Value
from s2sad.ir.types import OPAQUE
from s2sad.transforms.noise import generator_from


class Randomized(Derivative):
    """Each call draws from `np.random.default_rng(rng)`. The generated code is the same for every `rng`."""

    def __init__(self, primal: Callable[..., Any], wrt: Wrt, jit: bool, rng: Any, **options: Any) -> None:
        try:
            np.random.default_rng(0 if rng is None else rng)
        except (TypeError, ValueError):
            raise InterfaceError(
                f"rng should be None, an int that is not negative, or a NumPy Generator, not {rng!r:.60}."
            ) from None
        self._rng = rng
        super().__init__(primal, wrt, jit, **options, rng=rng)

    def _generator(self, reader: Reader, me: Outside) -> Value:
        seed, inputs = Value(OPAQUE, "rng", True), reader.inputs
        variable = f"v{len(inputs.lines)}"
        inputs.lines.append(f"{variable} = {me.variable}._rng")
        example = int(self._rng) if isinstance(self._rng, (int, np.integer)) else None
        inputs.inputs[seed] = Input(seed, variable, "", example)
        return generator_from(seed)

    def _under_levels(self, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        """The linker follows the generated code, so that a seed gives the same noise there as anywhere."""
        return dispatch.first_call(self._twin, tuple(args), kwargs)

    @functools.cached_property
    def _twin(self) -> Randomized:
        twin = copy.copy(self)
        twin._followed, twin._jit, twin._key = True, False, (self._key, "followed")
        twin._entries = dispatch.entries_for(twin)
        return twin
