"""`link`, which gives for any callable the one that rewritten code calls in its place."""

from __future__ import annotations

import functools
import inspect
import operator
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from s2sad.activity.hooks import HOOKS, STAND_INS, Function, hook, is_rewritten
from s2sad.activity.levels import state
from s2sad.activity.origins import Origin, origin_of_class, origin_of_scope
from s2sad.activity.reach import reached
from s2sad.activity.refusals import Refusal, blame, refuse, refuse_call
from s2sad.dynamic import sourceless
from s2sad.dynamic.custom import by_custom_rule
from s2sad.dynamic.memory import is_foreign, refuse_foreign
from s2sad.dynamic.native import call_free, call_native, is_free
from s2sad.dynamic.rewrite import rewritten_code
from s2sad.dynamic.scalars import dispatcher
from s2sad.frontend.source import NoSource
from s2sad.registry import RULES, Rule
from s2sad.rules import lookup

_dispatchers: dict[int, Function] = {}
_codes: dict[int, tuple[types.CodeType, types.CodeType | NoSource, list[int] | None]] = {}
"""By the identity of a code object: itself, its rewritten form, and which of its cells that takes."""


@hook
def link(function: Any) -> Function:
    """What to call for `function`, so that the levels that are on see all that it does to active values."""
    if state.level is None:
        return function  # type: ignore[no-any-return]
    rule = RULES.get(id(function))
    if rule is None:
        if (stand_in := STAND_INS.get(id(function))) is not None:
            return stand_in
        if type(function) is types.FunctionType and origin_of_scope(function.__globals__) is Origin.USER:
            return function if is_rewritten(function.__code__) else _rewritten(function)
        if lookup(function) is None:  # That loads the rules of libraries, which takes time to check.
            return STAND_INS.get(id(function)) or _BY_CLASS.get(type(function), _object)(function)
        return link(function)
    beneath = STAND_INS.get(id(function)) or _dispatchers.get(id(function)) or _by_rule(rule)
    return functools.partial(by_custom_rule, rule, beneath) if rule.jvp or rule.vjp else beneath


def _by_rule(rule: Rule) -> Function:
    function = rule.function
    if rule.constant or rule.primitive or rule.composite:
        return _dispatchers.setdefault(id(function), dispatcher(function))
    if rule.jvp or rule.vjp:  # Its body is seldom needed, so it is not read before then.
        return lambda *args, **kwargs: _BY_CLASS.get(type(function), _object)(function)(*args, **kwargs)
    return _BY_CLASS.get(type(function), _object)(function)


def special(kind: type, name: str) -> Any:
    """The attribute as the class holds it, before any descriptor acts; None if there is none."""
    for base in kind.__mro__:
        if name in (own := base.__dict__):
            return own[name]
    return None


def bound(method: Any, instance: Any) -> Function:
    """A method that `special` found, linked and bound."""
    if type(method) in _UNBOUND:
        return functools.partial(link(method), instance)
    return link(method.__get__(instance, type(instance)) if hasattr(type(method), "__get__") else method)


_UNBOUND = (types.FunctionType, types.WrapperDescriptorType, types.MethodDescriptorType)


def _function(function: types.FunctionType) -> Function:
    code = function.__code__
    if is_rewritten(code):
        return function
    origin = origin_of_scope(function.__globals__)
    if origin is Origin.USER or origin is Origin.RULE:
        return _rewritten(function)
    if origin is Origin.NATIVE:
        return function
    if origin is Origin.CLOSED:
        return functools.partial(call_native, function)
    if code.co_flags & inspect.CO_GENERATOR:  # It may meet an active value long after this call.
        return _rewritten(function)
    return functools.partial(_call_library, function, functools.partial(_rewritten, function))


def _rewritten(function: types.FunctionType) -> Function:
    code = function.__code__
    _, new, cells = _codes.get(id(code)) or _rewrite(code)
    if isinstance(new, NoSource):
        return sourceless.stand_in(function, new)
    closure = function.__closure__
    if cells is not None and closure is not None:
        closure = tuple(closure[k] for k in cells)
    twin = types.FunctionType(new, function.__globals__, None, function.__defaults__, closure)
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin


def _rewrite(code: types.CodeType) -> tuple[types.CodeType, types.CodeType | NoSource, list[int] | None]:
    try:
        new = rewritten_code(code)
    except NoSource as error:
        return _codes.setdefault(id(code), (code, error.with_traceback(None), None))
    except RecursionError:
        refuse(
            f"{code.co_qualname} in {code.co_filename} is nested too deeply to be rewritten.",
            "Split its longest expression or chain of `elif` into parts.",
        )
    same = new.co_freevars == code.co_freevars
    cells = None if same else [code.co_freevars.index(name) for name in new.co_freevars]
    return _codes.setdefault(id(code), (code, new, cells))


def _call_library(function: Any, opened: Callable[[], Function], /, *args: Any, **kwargs: Any) -> Any:
    """Run library code as it is if it can reach nothing active, and else differentiate its source."""
    if not reached(function, *args, *kwargs.values()):
        return call_free(function, args, kwargs)
    try:
        return opened()(*args, **kwargs)
    except Refusal as refusal:
        blame(refusal, function)
        raise


def _array_function(function: Any) -> Function:
    """A NumPy function that first asks its arguments whether they would rather do the work."""

    def call(*args: Any, **kwargs: Any) -> Any:
        for arg in (*args, *kwargs.values()):
            if is_foreign(arg):
                refuse_foreign(arg)
        body = function.__wrapped__
        return (
            _rewritten(body)(*args, **kwargs) if type(body) is types.FunctionType else refuse_call(function)
        )

    return functools.partial(_call_library, function, lambda: call)


def _method(method: types.MethodType) -> Function:
    return types.MethodType(link(method.__func__), method.__self__)


def _built_in(function: Any) -> Function:
    """A function written in C. If it is a method, what counts is the descriptor in its class."""
    instance = function.__self__
    if instance is not None and type(instance) is not types.ModuleType:
        home = function.__objclass__ if type(function) is types.MethodWrapperType else type(instance)
        descriptor = _descriptor(home, function.__name__, *_UNBOUND[1:])
        if descriptor is None and isinstance(instance, type):
            descriptor = _descriptor(instance, function.__name__, types.ClassMethodDescriptorType)
        if id(descriptor) in STAND_INS or lookup(descriptor) is not None:
            linked = link(descriptor)
            return function if linked is descriptor else functools.partial(linked, instance)
    return functools.partial(call_native, function)


@functools.lru_cache(maxsize=4096)
def _descriptor(kind: type, name: str, *wanted: type) -> Any:
    return next((found for base in kind.__mro__ if type(found := vars(base).get(name)) in wanted), None)


def _partial(function: Any) -> Function:
    return functools.partial(link(function.func), *function.args, **function.keywords)


def _getter(getter: Any) -> Function:
    """`operator.itemgetter` or `operator.attrgetter`."""
    keys = getter.__reduce__()[1]

    def one(source: Any, key: Any) -> Any:
        if type(getter) is operator.itemgetter:
            return HOOKS.get_item(source, key)
        return functools.reduce(HOOKS.get_attribute, key.split("."), source)

    return lambda source: tuple(one(source, key) for key in keys) if len(keys) > 1 else one(source, keys[0])


def _method_caller(caller: Any) -> Function:
    maker, args = caller.__reduce__()
    name, *args = getattr(maker, "args", ()) + args
    return lambda source: link(HOOKS.get_attribute(source, name))(*args, **getattr(maker, "keywords", {}))


def _object(function: Any) -> Function:
    """A callable instance, which a class is too."""
    kind = type(function)
    call = special(kind, "__call__")
    if call is type.__dict__["__call__"]:
        return _class(function)
    if kind is np.ufunc:
        return functools.partial(call_native, function)
    if call is None or origin_of_class(kind) is Origin.NATIVE:
        return function  # type: ignore[no-any-return]
    if origin_of_class(kind) is Origin.CLOSED and hasattr(function, "py_func"):  # compiled by Numba
        return functools.partial(_call_compiled, function)
    if isinstance(function, functools.partial) and type(call) is types.WrapperDescriptorType:
        return _partial(function)
    if type(call) is types.WrapperDescriptorType and id(call) not in STAND_INS and lookup(call) is None:
        return functools.partial(call_native, function)
    return bound(call, function)


def _call_compiled(function: Any, /, *args: Any, **kwargs: Any) -> Any:
    return (function if is_free(*args, *kwargs.values()) else link(function.py_func))(*args, **kwargs)


def _class(kind: type) -> Function:
    origin = origin_of_class(kind)
    if origin is Origin.NATIVE or (issubclass(kind, BaseException) and origin is Origin.LIBRARY):
        return kind
    if origin is Origin.USER or origin is Origin.RULE:
        return functools.partial(construct, kind)
    written_in_c = not any(isinstance(each, types.FunctionType) for each in (kind.__new__, kind.__init__))  # type: ignore[misc]
    if origin is Origin.CLOSED or written_in_c:
        return functools.partial(call_native, kind)
    return functools.partial(_call_library, kind, lambda: functools.partial(construct, kind))


def construct(kind: Any, /, *args: Any, **kwargs: Any) -> Any:
    """What `type.__call__` does."""
    instance = link(kind.__new__)(kind, *args, **kwargs)
    if kind in type(instance).__mro__:
        bound(special(type(instance), "__init__"), instance)(*args, **kwargs)
    return instance


_BY_CLASS: dict[type, Callable[[Any], Function]] = {
    types.FunctionType: _function,
    types.MethodType: _method,
    types.BuiltinFunctionType: _built_in,
    types.MethodWrapperType: _built_in,
    functools.partial: _partial,
    operator.itemgetter: _getter,
    operator.attrgetter: _getter,
    operator.methodcaller: _method_caller,
    staticmethod: lambda method: link(method.__func__),
    type: _class,
    types.GenericAlias: lambda alias: link(alias.__origin__),
    type(np.concatenate): _array_function,
}
