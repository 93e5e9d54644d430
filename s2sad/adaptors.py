"""Small functions that stand between a transform and the user's function, and are linked like it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any


def by_position(function: Callable[..., Any], names: Sequence[str]) -> Callable[..., Any]:
    """`function`, taking these keywords as its last positional arguments."""

    def call(*args: Any, **kwargs: Any) -> Any:
        count = len(args) - len(names)
        for k, name in enumerate(names):
            kwargs[name] = args[count + k]
        return function(*args[:count], **kwargs)

    return call
