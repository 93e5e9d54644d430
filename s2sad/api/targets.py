"""Which arguments are differentiated: `wrt`, resolved against a function's signature and against a call."""

from __future__ import annotations

import dataclasses
import inspect
import operator
import types
from collections.abc import Callable, Sequence
from typing import Any

from s2sad.errors import InterfaceError

Wrt = int | str | tuple[int | str, ...]
Parameter = inspect.Parameter

_ANY = inspect.Signature(
    [Parameter("args", Parameter.VAR_POSITIONAL), Parameter("kwargs", Parameter.VAR_KEYWORD)]
)


def signature_of(function: Any) -> inspect.Signature:
    try:
        return inspect.signature(function)
    except (TypeError, ValueError):
        return _ANY


def is_plain(function: Any) -> bool:
    """Whether its signature is the whole truth about how it takes arguments."""
    function = function.__func__ if isinstance(function, types.MethodType) else function
    if hasattr(function, "_root"):
        return is_plain(function.primal)
    return (
        isinstance(function, types.FunctionType)
        and not {"__wrapped__", "__signature__"} & vars(function).keys()
    )


def name_of(function: Any) -> str:
    function = getattr(function, "func", function) if not hasattr(function, "__name__") else function
    name = getattr(function, "__name__", type(function).__name__)
    return name if name.isidentifier() else "function"


@dataclasses.dataclass(frozen=True)
class Target:
    """A differentiated parameter. One of `*args` has no name, and one that is keyword-only no position."""

    position: int | None
    name: str | None
    direction: str | None = None
    """The name of the parameter that takes its direction."""

    def __str__(self) -> str:
        return self.name or f"argument {self.position}"


@dataclasses.dataclass
class Call:
    """A call of the original function, with the place of each differentiated argument in it."""

    args: list[Any]
    kwargs: dict[str, Any]
    keys: list[int | str]
    directions: list[Any]

    def __getitem__(self, key: int | str) -> Any:
        return self.args[key] if isinstance(key, int) else self.kwargs[key]

    def __setitem__(self, key: int | str, value: Any) -> None:
        if isinstance(key, int):
            self.args[key] = value
        else:
            self.kwargs[key] = value


def resolve(function: Any, wrt: Any, option: str = "wrt") -> tuple[Target, ...]:
    signature = signature_of(function)
    parameters = signature.parameters.values()
    kinds = {parameter.kind for parameter in parameters}
    positional = [p.name for p in parameters if p.kind <= Parameter.POSITIONAL_OR_KEYWORD]
    named = positional + [p.name for p in parameters if p.kind is Parameter.KEYWORD_ONLY]
    entries = wrt if isinstance(wrt, (tuple, list)) else (wrt,)
    targets = []
    for entry in entries:
        if isinstance(entry, bool) or not (isinstance(entry, str) or hasattr(entry, "__index__")):
            raise InterfaceError(
                f"{option} takes a position, a parameter name or a tuple of them, not {wrt!r}."
            )
        position: int | None
        name: str | None
        if isinstance(entry, str):
            position, name = positional.index(entry) if entry in positional else None, entry
            exists = entry in named or (Parameter.VAR_KEYWORD in kinds and entry not in signature.parameters)
        else:
            position, endless = operator.index(entry), Parameter.VAR_POSITIONAL in kinds
            position += len(positional) if position < 0 and not endless else 0
            name = positional[position] if 0 <= position < len(positional) else None
            exists = name is not None or (endless and position >= 0)
        if not exists:
            raise InterfaceError(f"{option}={entry!r} names no parameter of {name_of(function)}{signature}.")
        direction = name and f"{name}_dot"
        while direction and direction in signature.parameters:
            direction += "_dot"
        targets.append(Target(position, name, direction))
    if not targets or len(set(targets)) < len(targets):
        raise InterfaceError(f"{option} should name at least one parameter, and each once, not {wrt!r}.")
    return tuple(targets)


def with_directions(signature: inspect.Signature, targets: Sequence[Target]) -> inspect.Signature:
    """`signature` with a parameter for its direction after each target."""
    directions = {target.name: target.direction for target in targets}
    parameters = []
    for parameter in signature.parameters.values():
        parameters.append(parameter)
        if name := directions.get(parameter.name):
            default = parameter.default if parameter.default is Parameter.empty else None
            parameters.append(parameter.replace(name=name, default=default))
    return signature.replace(parameters=parameters)


def locate(
    targets: Sequence[Target],
    args: Sequence[Any],
    kwargs: dict[str, Any],
    directed: bool,
    default: Callable[[Target], Any],
) -> Call:
    """Find the targets in a call, and take out the directions that follow them."""
    call = Call(list(args), dict(kwargs), [0] * len(targets), [None] * len(targets))
    for k in sorted(range(len(targets)), key=lambda k: targets[k].position or 0):
        target = targets[k]
        position = target.position
        if position is not None and position < len(call.args):
            call.keys[k] = position
        else:
            if target.name not in call.kwargs:
                call.kwargs[target.name or ""] = default(target)
            call.keys[k], position = target.name or "", len(call.args)
        if directed and position + 1 < len(call.args):
            call.directions[k] = call.args.pop(position + 1)
        elif directed and target.direction in call.kwargs:
            call.directions[k] = call.kwargs.pop(target.direction or "")
        elif directed:
            raise InterfaceError(f"The direction of {target} is missing. It follows {target} in the call.")
    return call
