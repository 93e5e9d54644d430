"""Finds, without running a function, the calls that the linker would refuse an active value."""

from __future__ import annotations

import ast
import builtins
import contextlib
import functools
import inspect
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from s2sad.activity.hooks import STAND_INS
from s2sad.activity.origins import Origin, name_of, origin_of_module
from s2sad.errors import DifferentiationError, Location
from s2sad.frontend.source import definition
from s2sad.rules import lookup


def _names(node: ast.AST) -> set[str]:
    """The variables that an expression's derivative may come from."""
    if isinstance(node, ast.Name):
        return {node.id}
    if isinstance(node, ast.Compare) or getattr(node, "attr", "") in ("shape", "size", "ndim", "dtype"):
        return set()
    if isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] in (
        "len",
        "int",
        "stop_gradient",
    ):
        return set()
    return set().union(*map(_names, ast.iter_child_nodes(node)))


def _reached(tree: ast.AST, active: set[str]) -> set[str]:
    """The variables that are assigned from `active` ones, anywhere in a function."""
    flows = []
    for node in ast.walk(tree):
        source = getattr(node, "iter", None) or getattr(node, "value", None)
        for target in [node.target] if hasattr(node, "target") else getattr(node, "targets", ()):
            while isinstance(target, (ast.Subscript, ast.Attribute)):
                target = target.value
            flows.append((_names(source) if source else set(), _names(target)))
    while more := {name for sources, targets in flows if sources & active for name in targets} - active:
        active = active | more
    return active


def _callee(node: ast.expr, function: types.FunctionType) -> Any:
    """What a global name, or a member of a module, means now."""
    if isinstance(node, ast.Attribute):
        owner = _callee(node.value, function)
        return getattr(owner, node.attr, None) if isinstance(owner, types.ModuleType) else None
    code = function.__code__
    if isinstance(node, ast.Name) and node.id not in code.co_varnames + code.co_cellvars + code.co_freevars:
        return function.__globals__.get(node.id, getattr(builtins, node.id, None))
    return None


def _origin(function: Any) -> Origin:
    return origin_of_module(str(getattr(function, "__module__", None)))


def _has_no_derivative(function: Any) -> bool:
    compiled = isinstance(function, (types.BuiltinFunctionType, np.ufunc))
    return compiled or (callable(function) and _origin(function) is Origin.CLOSED)


def _search(function: Any, active: set[str], seen: set[Any]) -> Iterator[tuple[Location, str]]:
    if not isinstance(function, types.FunctionType) or (function, *sorted(active)) in seen:
        return
    seen.add((function, *sorted(active)))
    code = function.__code__
    try:
        tree = definition(code)
    except DifferentiationError:
        yield Location(code.co_filename, code.co_firstlineno, code.co_name), f"{code.co_name} has no source"
        return
    active = _reached(tree, active)
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        callee = _callee(call.func, function)
        positional = [bool(_names(argument) & active) for argument in call.args]
        keywords = {each.arg or "": bool(_names(each.value) & active) for each in call.keywords}
        if not any([*positional, *keywords.values()]) or lookup(callee) or id(callee) in STAND_INS:
            continue
        if _has_no_derivative(callee):
            yield (
                Location(code.co_filename, call.lineno, code.co_name),
                f"{name_of(callee)} has no derivative",
            )
        elif callable(callee) and _origin(callee) is Origin.USER:
            with contextlib.suppress(TypeError, ValueError):
                given = inspect.signature(callee).bind_partial(*positional, **keywords).arguments
                yield from _search(inspect.unwrap(callee), {name for name, on in given.items() if on}, seen)


def hazards(function: Any, variables: set[str]) -> list[tuple[Location, str]]:
    """Lines of `function` and its callees that may pass `variables` to something without a derivative."""
    while isinstance(function, (types.MethodType, functools.partial)):
        function = function.func if isinstance(function, functools.partial) else function.__func__
    return sorted(set(_search(inspect.unwrap(function), variables, set())))
