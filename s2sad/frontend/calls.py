"""Calls of Python functions, which are inlined, and of classes."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import types
from collections.abc import Callable
from typing import Any

import gast

from s2sad.errors import NotStatic
from s2sad.frontend import objects
from s2sad.frontend.assignments import bind
from s2sad.frontend.control import run_function
from s2sad.frontend.reader import Reader, callee, syntax
from s2sad.frontend.scopes import Closure, Frame, local_names, tree_of
from s2sad.frontend.values import Bound, Box, Outside, is_plain_named_tuple

Args = tuple[Any, ...]
_DEEPEST = 30
_Kind = inspect.Parameter


def signature_of(node: Any) -> inspect.Signature:
    """The signature of a definition. Each default stands as its position, or for a keyword its name."""
    spec = node.args
    positional = [*spec.posonlyargs, *spec.args]
    first = len(positional) - len(spec.defaults)
    parameters = [
        _Kind(
            name.id,
            _Kind.POSITIONAL_ONLY if k < len(spec.posonlyargs) else _Kind.POSITIONAL_OR_KEYWORD,
            default=k - first if k >= first else _Kind.empty,
        )
        for k, name in enumerate(positional)
    ]
    parameters += [_Kind(spec.vararg.id, _Kind.VAR_POSITIONAL)] if spec.vararg else []
    for name, default in zip(spec.kwonlyargs, spec.kw_defaults, strict=True):
        parameters.append(_Kind(name.id, _Kind.KEYWORD_ONLY, default=name.id if default else _Kind.empty))
    return inspect.Signature(parameters + ([_Kind(spec.kwarg.id, _Kind.VAR_KEYWORD)] if spec.kwarg else []))


def _inline(
    reader: Reader, frame: Frame, default: Callable[[Any], Any], args: Args, kwargs: dict[str, Any]
) -> Any:
    node = frame.node
    callers = [caller for caller in reader.frames if caller.node is node]
    if len(reader.frames) > _DEEPEST or (len(callers) > 1 and callers[0].regions < reader.regions):
        reader.inputs.recursive = True
        raise NotStatic("recursion to a depth that is known only at run time")
    signature = signature_of(node)
    try:
        given = signature.bind(*args, **kwargs).arguments
    except TypeError as error:
        raise NotStatic(f"{frame.title}: {error}") from None
    frame.regions = reader.regions
    with reader.entered(frame):
        for name, parameter in signature.parameters.items():
            if parameter.kind is _Kind.VAR_KEYWORD:
                value = reader.state.box(dict, given.get(name, {}))
            elif parameter.kind is _Kind.VAR_POSITIONAL:
                value = given.get(name, ())
            else:
                value = given[name] if name in given else default(parameter.default)
            bind(reader, name, value, pinned=False)
        return reader.read(node.body) if isinstance(node, gast.Lambda) else run_function(reader, node.body)


def inline(reader: Reader, function: Any, args: Args, kwargs: dict[str, Any]) -> Any:
    """`function` is the user's, as an `Outside`, or a definition among the rules."""
    raw = function.object if isinstance(function, Outside) else function
    node = tree_of(raw.__code__)

    def default(key: int | str) -> Any:
        table = "__defaults__" if isinstance(key, int) else "__kwdefaults__"
        try:
            thing = getattr(raw, table)[key]
        except (LookupError, TypeError):
            raise NotStatic(f"the defaults of {raw.__name__} were changed") from None
        if not isinstance(function, Outside):
            return objects.plain(reader, thing)
        return reader.inputs.load(thing, f"{function.variable}.{table}[{key!r}]", "default", literal=True)

    if len(raw.__defaults__ or ()) != len(node.args.defaults):
        raise NotStatic(f"the defaults of {raw.__name__} were changed")
    frame = Frame(node, local_names(node), function, raw.__code__.co_filename, raw.__name__)
    return _inline(reader, frame, default, args, kwargs)


@syntax(gast.Lambda, gast.FunctionDef)
def _define(reader: Reader, node: Any) -> Any:
    defaults: dict[Any, Any] = dict(enumerate(map(reader.read, node.args.defaults)))
    pairs = zip(node.args.kwonlyargs, node.args.kw_defaults, strict=True)
    defaults |= {name.id: reader.read(default) for name, default in pairs if default}
    function: Any = Closure(node, reader.frame, defaults)
    if isinstance(node, gast.FunctionDef):
        for decorator in reversed([reader.read(decorator) for decorator in node.decorator_list]):
            function = reader.call(decorator, function)
        bind(reader, node.name, function)
    return function


@callee(Closure)
def _call_closure(reader: Reader, closure: Closure, args: Args, kwargs: dict[str, Any]) -> Any:
    node, outer = closure.node, closure.frame
    frame = Frame(
        node, local_names(node), outer.function, outer.file, getattr(node, "name", "<lambda>"), outer
    )
    return _inline(reader, frame, closure.defaults.__getitem__, args, kwargs)


@callee(Bound)
def _call_bound(reader: Reader, bound: Bound, args: Args, kwargs: dict[str, Any]) -> Any:
    return reader.apply(bound.function, (*bound.args, *args), bound.kwargs | kwargs)


@callee(Outside, Box)
def _call_object(reader: Reader, value: Outside | Box, args: Args, kwargs: dict[str, Any]) -> Any:
    kind = objects.kind_of(value)
    if isinstance(value, Outside) and kind is types.FunctionType:
        return inline(reader, value, args, kwargs)
    if isinstance(value, Outside) and kind is functools.partial:
        function, first, keywords = (
            reader.inputs.attribute(value, name) for name in ("func", "args", "keywords")
        )
        return reader.apply(function, (*first, *args), objects.entries(reader, keywords) | kwargs)
    if isinstance(value, Outside) and hasattr(kind, "_stage"):
        return value.object._stage(reader, value, args, kwargs)
    return reader.apply(objects.class_attribute(reader, value, "__call__"), args, kwargs)


def construct(reader: Reader, kind: Any, args: Args, kwargs: dict[str, Any]) -> Any:
    """An instance of a plain class, a dataclass or a named tuple."""
    if is_plain_named_tuple(kind) and kind.__new__.__module__.startswith("namedtuple_"):
        fields = _fields(reader, kind, "__new__", args, kwargs)
        return tuple.__new__(kind, fields.values())
    if (
        kind.__new__ is not object.__new__
        or type(kind).__call__ is not type.__call__
        or hasattr(kind, "__del__")
    ):
        raise NotStatic(f"an instance of {kind.__name__}")
    if not hasattr(kind, "__dataclass_fields__") or not kind.__init__.__code__.co_filename.startswith(
        "<string"
    ):
        instance = reader.state.box(kind, {})
        if kind.__init__ is not object.__init__ or args or kwargs:
            reader.apply(objects.class_attribute(reader, instance, "__init__"), args, kwargs)
        return instance
    fields = _fields(reader, kind, "__init__", args, kwargs)
    hooked = kind.__setattr__ is not object.__setattr__ and not kind.__dataclass_params__.frozen
    hooked = hooked or not all(objects.is_stored_as_given(kind, name) for name in fields)
    if list(fields) != [field.name for field in dataclasses.fields(kind)] or hooked:
        raise NotStatic(f"an instance of {kind.__name__}")
    instance = reader.state.box(kind, fields)
    if hasattr(kind, "__post_init__"):
        reader.call(objects.class_attribute(reader, instance, "__post_init__"))
    return instance


def _fields(reader: Reader, kind: type, method: str, args: Args, kwargs: dict[str, Any]) -> dict[str, Any]:
    """What a generated constructor stores."""
    constructor, signature = objects.require_member(reader, kind, method), inspect.signature(kind)
    current = reader.inputs.constant(constructor.__defaults__)
    reader.inputs.require(f"{reader.inputs.constant(constructor)}.__defaults__ is {current}")
    try:
        given = signature.bind(*args, **kwargs).arguments
    except TypeError as error:
        raise NotStatic(str(error)) from None
    defaults = {name: p.default for name, p in signature.parameters.items() if name not in given}
    if not all(default is None or type(default) in (int, float, str, bool) for default in defaults.values()):
        raise NotStatic("a field whose default is not a plain constant")
    return {name: (given | defaults)[name] for name in signature.parameters}
