"""Calls of library functions that have a constant, primitive or composite rule."""

from __future__ import annotations

import types
from typing import Any, NoReturn

import numpy as np

from s2sad.activity.hooks import Function
from s2sad.activity.layout import root_of
from s2sad.activity.levels import NUMBERS, Level, fresh, is_inexact, owner, state, through, untracked
from s2sad.activity.origins import Origin, name_of, origin_of_scope
from s2sad.activity.reach import detached, inactive, reached
from s2sad.activity.refusals import refuse, refuse_call, rule_skeleton
from s2sad.dynamic.memory import as_array, is_foreign, is_plain, refuse_foreign, store
from s2sad.dynamic.native import call_free
from s2sad.dynamic.parts import FAULTS
from s2sad.dynamic.signatures import Args, Keywords, fitted, parameters_of, without_defaults
from s2sad.kernels import kernel_for
from s2sad.registry import Rule, lookup

_UNFIT: Any = object()
_UFUNC_OPTIONS = {"out", "where", "dtype", "casting", "order", "subok"}


def apply(level: Level, kernel: Any, function: Function, args: Args, kwargs: Keywords, active: Any) -> Any:
    """Run a kernel at `level`. An exception comes through only if `function` itself raises it."""
    innermost, state.level = state.level, level.outer
    try:
        try:
            return level.apply(kernel, args, active)
        except FAULTS:
            pass
        return level.apply(kernel, args, active, through(function)(*args, **kwargs))
    finally:
        state.level = innermost


def on_plain(function: Function, *args: Any) -> Any:
    """A short cut for `by_rule`, given as many plain numbers or arrays as the function has operands."""
    level = owner(*args)
    if level is None:
        return function(*args)
    active, rule = tuple(map(level.holds, args)), lookup(function)
    kernel = None if rule is None or rule.constant else kernel_for(function, args, {}, active)
    return by_rule(function, *args) if kernel is None else apply(level, kernel, function, args, {}, active)


def by_rule(function: Function, /, *args: Any, **kwargs: Any) -> Any:
    """Call `function` by the first of its rules that fits."""
    level = reached(*args, *kwargs.values())
    if level is None:
        return call_free(function, args, kwargs)
    rule = lookup(function)
    if rule is None:
        refuse_call(function)
    if kwargs or len(args) > 2 or (len(args) == 2 and isinstance(args[1], np.ndarray)):
        if has_options(function, args, kwargs):
            return with_options(function, args, kwargs)
    if rule.constant:
        return _constant(level, function, args, kwargs)
    if not all(map(is_plain, (*args, *kwargs.values()))):
        for arg in args if isinstance(function, np.ufunc) else ():
            if (result := by_protocol(arg, function, args)) is not NotImplemented:
                return result
        args, kwargs = tuple(map(_unboxed, args)), {name: _unboxed(arg) for name, arg in kwargs.items()}
    if kwargs:
        args, kwargs = without_defaults(function, args, kwargs)
    if rule.primitive is not None and (result := _primitive(rule, args, kwargs)) is not _UNFIT:
        return result
    if rule.composite is None:
        _refuse_unfit(rule, rule.primitive, args, kwargs)
    ours = parameters_of(rule.composite)
    if kwargs or len(args) > 1:
        args, kwargs = fitted(function, rule.composite, args, kwargs)
        if ours.unknown(args, kwargs, parameters_of(function)):
            _refuse_unfit(rule, rule.composite, args, kwargs)
    return _unaliased(through(rule.composite)(*args, **kwargs), function, args, kwargs)


def _unaliased(result: Any, function: Function, args: Args, kwargs: Keywords) -> Any:
    """With nothing to do, a definition may return its argument where the function itself makes a copy."""
    if not _is_view(result, args) or not all(is_plain(arg) or not callable(arg) for arg in args):
        return result
    copies = tuple(untracked(arg) if type(arg) is np.ndarray else arg for arg in args)
    return result if _is_view(detached(function, *copies, **kwargs), copies) else fresh(result)


def _is_view(result: Any, args: Args) -> bool:
    if type(result) is not np.ndarray:
        return False
    return any(type(arg) is np.ndarray and root_of(arg) is root_of(result) for arg in args)


def by_protocol(operand: Any, ufunc: Any, args: Args) -> Any:
    """What the user's own `__array_ufunc__` makes of a call; NotImplemented if `operand` has none."""
    method = getattr(type(operand), "__array_ufunc__", None)
    if type(method) is not types.FunctionType or origin_of_scope(method.__globals__) is not Origin.USER:
        return NotImplemented
    return through(method)(operand, ufunc, "__call__", *args)


def _unboxed(arg: Any) -> Any:
    """An argument for a rule. An array of objects will do only if they are all numbers."""
    if is_foreign(arg):
        refuse_foreign(arg)
    if type(arg) is not np.ndarray or arg.dtype.kind != "O":
        return arg
    if not NUMBERS.issuperset(map(type, arg.flat)):
        refuse(
            "An active value meets an array of objects in a library function.",
            "Compute entry by entry, or take the numbers out into an array of floats.",
        )
    return as_array(arg.tolist())


def _constant(level: Level, function: Function, args: Args, kwargs: Keywords) -> Any:
    if function in (np.sign, np.heaviside, np.less, np.greater, np.less_equal, np.greater_equal):
        level.select_by(*args)
    if level.decide:
        return inactive(level.decide(function, *args, **kwargs))
    return inactive(function(*args, **kwargs))


def _operand(function: Function, arg: Any) -> Any:
    """`arg` as a kernel takes it: a number, a plain array, or an option such as a tuple of axes."""
    kind = type(arg)
    if kind in NUMBERS or kind is np.ndarray or arg is None or isinstance(arg, str | type | np.dtype):
        return arg
    if isinstance(arg, int | float):
        return int(arg) if isinstance(arg, int) else float(arg)
    if isinstance(function, types.BuiltinFunctionType) and function.__module__ in ("math", "cmath"):
        return through(float)(arg) if hasattr(kind, "__float__") else arg
    if (
        kind is tuple
        and not isinstance(function, np.ufunc)
        and all(isinstance(k, int | np.integer) for k in arg)
    ):
        return arg
    return as_array(arg) if hasattr(kind, "__len__") or hasattr(kind, "__array__") else arg


def _primitive(rule: Rule, args: Args, kwargs: Keywords) -> Any:
    function = rule.function
    if kwargs or len(args) > 2:
        args, kwargs = fitted(function, rule.primitive, args, kwargs)
        if any(isinstance(value, np.ndarray) or is_inexact(value) for value in kwargs.values()):
            return _UNFIT
    try:
        args = tuple([_operand(function, arg) for arg in args])
    except ValueError:  # parts of different lengths
        return _UNFIT
    if reached(*kwargs.values(), *(arg for arg in args if not is_plain(arg))):
        return _UNFIT
    level = owner(*args)
    if level is None:
        return function(*args, **kwargs)
    active = tuple(map(level.holds, args))
    kernel = kernel_for(function, args, kwargs, active)
    return _UNFIT if kernel is None else apply(level, kernel, function, args, kwargs, active)


def _refuse_unfit(rule: Rule, definition: Any, args: Args, kwargs: Keywords) -> NoReturn:
    function, name = rule.function, name_of(rule.function)
    if definition is None:
        refuse_call(function)
    if all(is_plain(arg) or arg is None for arg in args):
        function(*args, **kwargs)  # If the call is simply wrong, its own exception says so best.
    args, kwargs = fitted(function, definition, args, kwargs)
    ours = parameters_of(definition)._replace(others=False)
    if unknown := ours.unknown(args, kwargs, parameters_of(function)):
        refuse(
            f"{name} is called with `{'`, `'.join(unknown)}`, which its rule does not handle.",
            "Get the same result without that argument, or replace the rule. " + rule_skeleton(function),
        )
    kinds = ", ".join(
        f"{arg.dtype} array of shape {arg.shape}" if isinstance(arg, np.ndarray) else type(arg).__name__
        for arg in (*args, *kwargs.values())
    )
    refuse(
        f"{name} has a rule, but not one that fits this call, with arguments ({kinds}).",
        "Pass numbers or arrays of floats, or replace the rule. " + rule_skeleton(function),
    )


def has_options(function: Function, args: Args, kwargs: Keywords) -> bool:
    """Whether this is a call of a NumPy function with `out`, or of a ufunc with any option."""
    if isinstance(function, np.ufunc):
        return len(args) > function.nin or not _UFUNC_OPTIONS.isdisjoint(kwargs)
    if not str(getattr(function, "__module__", None)).startswith("numpy") and not _is_method(function):
        return False
    return "out" in kwargs or "out" in parameters_of(function).positional[: len(args)]


def _is_method(function: Any) -> bool:
    return getattr(function, "__objclass__", None) in (np.ndarray, np.generic)


def with_options(function: Function, args: Args, kwargs: Keywords) -> Any:
    """Make a call for which `has_options` holds, by one without them."""
    if isinstance(function, np.ufunc):
        kwargs = without_defaults(function, (), kwargs)[1]
        return by_rule(np.ufunc.__call__, function, *args, **kwargs)
    names = parameters_of(function).positional[: len(args)]
    place = names.index("out") if "out" in names else len(args)
    kwargs = {**kwargs, **dict(zip(names[place:], args[place:], strict=False))}
    out = kwargs.pop("out")
    result = through(function)(*args[:place], **kwargs)
    if out is None:
        return result
    write_result(out, ..., result, "unsafe")
    return out


def write_result(target: Any, index: Any, result: Any, casting: Any = "same_kind") -> None:
    """Store the result of an operation in its `out`, with NumPy's checks."""
    if not isinstance(target, np.ndarray):
        raise TypeError("return arrays must be of ArrayType")
    dtype = np.asarray(result).dtype
    if dtype != target.dtype and not np.can_cast(dtype, target.dtype, casting):
        raise TypeError(
            f"Cannot cast the output from {dtype!r} to {target.dtype!r} with casting rule {casting!r}"
        )
    if index is ... and np.ndim(result) > target.ndim:
        raise ValueError(f"An output of shape {target.shape} cannot hold the shape {np.shape(result)}")
    store(target, index, result)
