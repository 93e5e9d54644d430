"""The pullbacks that `vjp` gives. Each takes a cotangent built like the value, any number of times."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from s2sad import dynamic, trees
from s2sad.errors import InterfaceError
from s2sad.runtime import own


class Pullback:
    """Gives the gradient for a cotangent."""

    def __init__(self, value: Any, compiled: functools.partial[Any], plain: Callable[[], Any] | None) -> None:
        self._value, self._compiled, self._plain = trees.map_leaves(lambda leaf: leaf, value), compiled, plain

    def __call__(self, cotangent: Any) -> Any:
        if dynamic.running():
            self._leave_kernels()
            cotangent = dynamic.link(trees.as_direction)(self._value, cotangent, "The cotangent")
            return dynamic.link(self._compiled)(cotangent)
        cotangent = trees.as_direction(self._value, cotangent, "The cotangent")
        try:
            return self._compiled(cotangent)
        except Exception as error:
            if self._leave_kernels():
                return self(cotangent)
            if not isinstance(error, ArithmeticError):
                raise
        # Python's floats raise at an infinite slope, and NumPy's do not.
        saved = trees.map_leaves(lambda x: np.float64(x) if type(x) is float else x, self._compiled.args)
        with np.errstate(all="ignore"):
            gradient = self._compiled.func(*saved, cotangent)
        return trees.map_leaves(lambda x: float(x) if type(x) is np.float64 else x, gradient)

    def _leave_kernels(self) -> bool:
        """Run the forward sweep again in plain Python, if it was compiled."""
        plain = self._plain
        if plain is not None:
            self._compiled, self._plain = plain()[1], None
        return plain is not None


def with_pullback(result: Any, plain: Callable[[], Any] | None = None) -> tuple[Any, Pullback]:
    value, compiled = result
    return value, Pullback(value, compiled, plain)


def postponed(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Callable[[], Any]:
    """A call for later, on the arguments as they are now."""
    args, kwargs = trees.map_leaves(own, (args, kwargs))
    return functools.partial(function, *args, **kwargs)


class LinkedPullback:
    """Gives the gradient for a cotangent."""

    def __init__(self, pullback: Callable[[Any], Any], pack: Callable[[Any], Any]) -> None:
        self._pullback, self._pack = pullback, pack

    def __call__(self, cotangent: Any) -> Any:
        if cotangent is None:
            raise InterfaceError("The cotangent should be built like the value, not None.")
        return self._pack(self._pullback(cotangent))
