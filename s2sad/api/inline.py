"""Derivatives that are made inside a function which the front end is reading, as in `grad(f)(x)`."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

from s2sad.api import transforms
from s2sad.api.derivative import Derivative
from s2sad.errors import InterfaceError, NotStatic
from s2sad.frontend.calls import signature_of
from s2sad.frontend.reader import Reader, builtin, callee, is_constant
from s2sad.frontend.scopes import Closure
from s2sad.frontend.staging import thawed
from s2sad.frontend.values import Abstract, Outside


@dataclasses.dataclass(frozen=True, eq=False)
class Made(Abstract):
    derivative: Derivative
    """Of a stand-in with the signature of `primal`."""
    primal: Any


def _stand_in(function: Any) -> Any:
    if isinstance(function, Closure):
        stand_in = functools.partial(print)
        stand_in.__signature__ = signature_of(function.node)  # type: ignore[attr-defined]
        return stand_in
    if isinstance(function, Made):
        return function.derivative
    if isinstance(function, Outside) or is_constant(function):
        return function.object if isinstance(function, Outside) else function
    raise NotStatic("a derivative of something whose signature is known only at run time")


def _make(transform: Any, reader: Reader, f: Any, *args: Any, **options: Any) -> Made:
    if not is_constant((*args, *options.values())):
        raise NotStatic("an option of this transform is known only at run time")
    try:
        return Made(transform(_stand_in(f), *args, **options), f)
    except (InterfaceError, TypeError) as error:
        raise NotStatic(str(error)) from None


@callee(Made)
def _call(reader: Reader, made: Made, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    def default(target: Any) -> Any:
        raise NotStatic(f"{target} is differentiated at its default")

    try:
        call = made.derivative._locate(args, kwargs, default)
    except InterfaceError as error:
        raise NotStatic(str(error)) from None
    return thawed(reader, made.derivative._read(reader, Outside(made.derivative, ""), made.primal, call))


for _transform in (transforms.grad, transforms.value_and_grad, transforms.jvp, transforms.hvp):
    builtin(_transform)(functools.partial(_make, _transform))
