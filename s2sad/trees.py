"""Nested tuples, lists, dicts, named tuples and dataclasses, whose leaves are numbers and arrays."""

from __future__ import annotations

import collections
import copy
import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from s2sad.errors import InterfaceError


def children(node: Any) -> list[tuple[Any, Any]] | None:
    """Each child of `node` with its index, key or field name; None for a leaf."""
    if isinstance(node, tuple | list):
        return list(zip(getattr(node, "_fields", range(len(node))), node, strict=False))
    if isinstance(node, dict):
        return list(node.items())
    if hasattr(type(node), "__dataclass_fields__"):
        names = [field.name for field in dataclasses.fields(node)]
        return [(name, getattr(node, name)) for name in names if hasattr(node, name)]
    return None


def rebuild(node: Any, values: Iterable[Any]) -> Any:
    """A container like `node` with other children. Constructors are not run: they may check or convert."""
    if isinstance(node, tuple):
        try:
            return tuple.__new__(type(node), values := tuple(values))
        except TypeError:  # a structure sequence, such as os.stat_result
            return type(node)(values)
    if type(node) is list:
        return list(values)
    if type(node) is dict:
        return dict(zip(node, values, strict=True))
    result = copy.copy(node)
    if isinstance(node, list):
        result[:] = values
        return result
    put: Any = type(node).__setitem__ if isinstance(node, dict) else object.__setattr__
    for (key, _), value in zip(children(node) or (), values, strict=True):
        put(result, key, value)
    for name in list(getattr(result, "__dict__", ())):
        if isinstance(getattr(type(node), name, None), functools.cached_property):
            del result.__dict__[name]  # It was computed from the old children.
    return result


def refill(node: Any, contents: list[Any]) -> None:
    """Replace what a container holds: by items, or for a dict or dataclass by keys and values in turn."""
    if isinstance(node, list | dict | set | collections.deque):
        node.clear()
    if isinstance(node, list | collections.deque):
        node.extend(contents)
    elif isinstance(node, set):
        node.update(contents)
    else:
        put: Any = type(node).__setitem__ if isinstance(node, dict) else object.__setattr__
        for key, value in zip(contents[::2], contents[1::2], strict=True):
            put(node, key, value)


def leaves(tree: Any) -> Iterator[Any]:
    """The leaves of `tree`, from left to right."""
    below = children(tree)
    if below is None:
        yield tree
    for _, child in below or ():
        yield from leaves(child)


def map_leaves(function: Callable[[Any], Any], tree: Any) -> Any:
    """A new tree with `function` applied to each leaf, from left to right."""
    below = children(tree)
    if below is None:
        return function(tree)
    return rebuild(tree, [map_leaves(function, child) for _, child in below])


def is_real(leaf: Any) -> bool:
    """Whether `leaf` is a floating-point number or array."""
    if isinstance(leaf, np.ndarray):
        return bool(leaf.dtype.kind == "f")
    return isinstance(leaf, float | np.floating)


def ones_like(tree: Any) -> Any:
    """The cotangent that stands for the sum of all real entries of `tree`."""
    return map_leaves(lambda leaf: np.ones_like(leaf) if is_real(leaf) else None, tree)


def _is_integer(leaf: Any) -> bool:
    if isinstance(leaf, np.ndarray):
        return leaf.dtype.kind in "iu"
    return isinstance(leaf, int | np.integer) and not isinstance(leaf, bool)


def _is_numeric(tree: Any) -> bool:
    if type(tree) in (list, tuple):
        return all(map(_is_numeric, tree))
    return is_real(tree) or _is_integer(tree)


def is_annotated_float(owner: type, field: Any) -> bool:
    for kind in owner.__mro__:
        if field in (annotations := getattr(kind, "__annotations__", {})):
            return getattr(annotations[field], "__forward_arg__", annotations[field]) in (float, "float")
    return False


def as_variable(tree: Any) -> Any:
    """`tree` with integers as floats where they stand for real numbers; itself if there are none.

    They do so alone, in a list or tuple of numbers alone, and in a field annotated `float`. Elsewhere (a
    count in a dict, say) they are left as they are, and get no derivative.
    """
    return _promote(tree, True)


def _promote(node: Any, wanted: bool) -> Any:
    below = children(node)
    if below is None:
        if wanted and _is_integer(node):
            return node.astype(float) if isinstance(node, np.ndarray) else float(node)
        return node
    plain = type(node) in (list, tuple)
    untyped = isinstance(node, tuple | list) and not getattr(type(node), "__annotations__", None)
    numbers = untyped and all(_is_numeric(child) for _, child in below)
    values = [
        _promote(child, numbers or (not plain and is_annotated_float(type(node), key)))
        for key, child in below
    ]
    return (
        node
        if all(new is old for new, (_, old) in zip(values, below, strict=True))
        else rebuild(node, values)
    )


def paired_children(model: Any, other: Any, name: str) -> list[tuple[str, Any, Any]]:
    """Each child of the container `model`, with its path and its twin in `other`."""
    below, given = children(model) or [], children(other)
    if isinstance(model, tuple | list):
        if isinstance(other, tuple | list) or (isinstance(other, np.ndarray) and other.ndim):
            if len(other) == len(below):
                return [(f"{name}[{k}]", model[k], other[k]) for k in range(len(below))]
        raise InterfaceError(f"{name} should be a sequence of length {len(below)}, not {other!r:.80}.")
    twins = dict(given or ())
    if given is None or twins.keys() != {key for key, _ in below}:
        raise InterfaceError(
            f"{name} should have the entries {[key for key, _ in below]}, not {other!r:.80}."
        )
    path = "{}[{!r}]" if isinstance(model, dict) else "{}.{}"
    return [(path.format(name, key), child, twins[key]) for key, child in below]


def as_direction(variable: Any, direction: Any, name: str) -> Any:
    """`direction` with the structure and dtypes of `variable`, and None where that is not real.

    `name` is what an error calls it. An array that needs no conversion is not copied.
    """
    if children(variable) is not None:
        if direction is None and not any(map(is_real, leaves(variable))):
            return map_leaves(lambda _: None, variable)
        pairs = paired_children(variable, direction, name)
        return rebuild(variable, [as_direction(child, twin, path) for path, child, twin in pairs])
    if not is_real(variable):
        return None
    try:
        array = np.asarray(direction)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "fiub":
        raise InterfaceError(
            f"{name} should be real and of shape {np.shape(variable)}, not {direction!r:.80}."
        )
    if array.shape != np.shape(variable):
        raise InterfaceError(f"{name} should have shape {np.shape(variable)}, not {array.shape}.")
    if isinstance(variable, np.ndarray):
        return array.astype(variable.dtype, copy=False)
    return direction if type(direction) is type(variable) else type(variable)(array[()])
