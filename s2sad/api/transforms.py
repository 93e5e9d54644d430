"""The transforms that users call. Each is a decorator too, bare or with options."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection
from typing import Any, Concatenate, ParamSpec, Protocol, overload

from s2sad.api.derivative import Derivative
from s2sad.api.first_order import Grad, Jvp, ValueAndGrad, Vjp
from s2sad.api.second_order import MODES, Hvp
from s2sad.api.targets import Wrt
from s2sad.errors import InterfaceError

Function = Callable[..., Any]
P = ParamSpec("P")


class Transform(Protocol[P]):
    """Called without a function, a transform gives the decorator with those options."""

    @overload
    def __call__(self, f: Function, *args: P.args, **kwargs: P.kwargs) -> Derivative: ...
    @overload
    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> Callable[[Function], Derivative]: ...


def transform(make: Callable[Concatenate[Function, P], Derivative]) -> Transform[P]:
    @functools.wraps(make)
    def either(*args: Any, **kwargs: Any) -> Any:
        return make(*args, **kwargs) if args or "f" in kwargs else functools.partial(make, **kwargs)

    return either


def choice(option: str, value: Any, valid: Collection[str]) -> str:
    if not isinstance(value, str) or value not in valid:
        raise InterfaceError(f"{option} should be one of {', '.join(map(repr, valid))}, not {value!r}.")
    return value


@transform
def grad(
    f: Function, wrt: Wrt = 0, *, has_aux: bool = False, jit: bool = False, checkpoint: bool = False
) -> Derivative:
    """The gradient of the scalar function `f`, as a function of the same arguments.

    `wrt` is the position or the name of the argument to differentiate; a tuple gives a tuple of gradients.
    With `has_aux`, `f` returns `(value, aux)` and the derivative `(gradient, aux)`. `jit` compiles it with
    Numba. `checkpoint` saves memory in long loops by running them twice.

    >>> grad(lambda x: x**3)(2.0)
    12.0
    """
    return Grad(f, wrt, jit, has_aux=bool(has_aux), checkpoint=bool(checkpoint))


@transform
def value_and_grad(
    f: Function, wrt: Wrt = 0, *, has_aux: bool = False, jit: bool = False, checkpoint: bool = False
) -> Derivative:
    """Like `grad`, but it returns `(value, gradient)`, or with `has_aux` `((value, aux), gradient)`."""
    return ValueAndGrad(f, wrt, jit, has_aux=bool(has_aux), checkpoint=bool(checkpoint))


@transform
def jvp(f: Function, wrt: Wrt = 0, *, jit: bool = False) -> Derivative:
    """Forward mode. Each `wrt` argument is followed by its direction; the result is `(value, tangent)`.

    >>> jvp(lambda x, n: x**n)(2.0, 1.0, 3)
    (8.0, 12.0)
    """
    return Jvp(f, wrt, jit)


@transform
def vjp(f: Function, wrt: Wrt = 0, *, jit: bool = False, checkpoint: bool = False) -> Derivative:
    """Reverse mode. It returns `(value, pullback)`.

    `pullback(cotangent)` gives the gradient, as often as it is called.
    """
    return Vjp(f, wrt, jit, checkpoint=bool(checkpoint))


@transform
def hvp(
    f: Function, wrt: Wrt = 0, *, mode: str = MODES[0], jit: bool = False, checkpoint: bool = False
) -> Derivative:
    """The Hessian of the scalar function `f` times a direction, which follows each `wrt` argument.

    `mode` is "forward-over-reverse", "reverse-over-forward" or "reverse-over-reverse".
    """
    return Hvp(f, wrt, jit, mode=choice("mode", mode, MODES), checkpoint=bool(checkpoint))
