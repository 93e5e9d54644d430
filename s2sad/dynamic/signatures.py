"""Matching a call to the signature of a library function, or of a rule for it."""

from __future__ import annotations

import functools
import inspect
from typing import Any, NamedTuple

Args = tuple[Any, ...]
Keywords = dict[str, Any]
MISSING: Any = inspect.Parameter.empty


class Parameters(NamedTuple):
    positional: tuple[str, ...]
    defaults: dict[str, Any]
    """For every named parameter; `MISSING` where it has no default."""
    more: bool
    """Whether it has `*args`."""
    others: bool
    """Whether it has `**kwargs`."""

    def unknown(self, args: Args, kwargs: Keywords, original: Parameters) -> list[str]:
        """The names of the arguments that it does not take, in a call meant for `original`."""
        extra = range(len(self.positional), 0 if self.more else len(args))
        names = [original.positional[k] if k < len(original.positional) else f"#{k + 1}" for k in extra]
        return names + [name for name in kwargs if not self.others and name not in self.defaults]


def parameters_of(function: Any) -> Parameters:
    try:
        return _parameters(function)
    except TypeError:
        return _parameters.__wrapped__(function)


@functools.lru_cache(maxsize=4096)
def _parameters(function: Any) -> Parameters:
    try:
        found = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return Parameters((), {}, True, True)
    kinds = {each.kind for each in found}
    return Parameters(
        tuple(each.name for each in found if each.kind <= each.POSITIONAL_OR_KEYWORD),
        {
            each.name: each.default
            for each in found
            if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        },
        inspect.Parameter.VAR_POSITIONAL in kinds,
        inspect.Parameter.VAR_KEYWORD in kinds,
    )


def _is_default(value: Any, default: Any) -> bool:
    return value is default or (type(value) is type(default) is str and value == default)


def without_defaults(function: Any, args: Args, kwargs: Keywords) -> tuple[Args, Keywords]:
    """The same call, without the arguments that only repeat the function's own defaults."""
    positional, defaults, more, _ = parameters_of(function)
    kwargs = {
        name: value for name, value in kwargs.items() if not _is_default(value, defaults.get(name, MISSING))
    }
    while not more and 0 < len(args) <= len(positional):
        if not _is_default(args[-1], defaults[positional[len(args) - 1]]):
            break
        args = args[:-1]
    return args, kwargs


def fitted(function: Any, rule: Any, args: Args, kwargs: Keywords) -> tuple[Args, Keywords]:
    """A call of `function` as `rule` would take it: arguments go by position only where the two agree."""
    theirs, ours = parameters_of(function), parameters_of(rule)
    kwargs = dict(kwargs)
    for name in theirs.positional[len(args) : len(ours.positional)]:
        if name not in kwargs or (name in ours.defaults and name != ours.positional[len(args)]):
            break
        args = (*args, kwargs.pop(name))
    names = theirs.positional[: len(args)]
    if len(names) == len(args) and not ours.more:
        differs = (
            k
            for k, name in enumerate(names)
            if k >= len(ours.positional)
            or (
                name != ours.positional[k]
                and (name in ours.defaults or ours.positional[k] in theirs.defaults)
            )
        )
        count = next(differs, len(args))
        for name, value in zip(names[count:], args[count:], strict=True):
            if name in ours.defaults or not _is_default(value, theirs.defaults[name]):
                kwargs[name] = value
        args = args[:count]
    return args, kwargs
