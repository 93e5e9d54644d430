"""The arguments that `--at` gives."""

from __future__ import annotations

import ast
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from s2sad.api.targets import Parameter, signature_of
from s2sad.cli.failures import Failure, Usage
from s2sad.cli.targets import Target
from s2sad.errors import InterfaceError


class _Constants(ast.NodeTransformer):
    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Constant(getattr(math, node.id)) if node.id in ("inf", "nan", "pi") else node


def _with_arrays(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_arrays(item) for key, item in value.items()}
    if not isinstance(value, (tuple, list)):
        return value
    items = type(value)(map(_with_arrays, value))
    numeric = all(isinstance(item, (int, float, complex, np.ndarray)) for item in items)
    return (
        np.array(items) if type(value) is list and numeric and len(set(map(np.shape, items))) < 2 else items
    )


def parse_value(text: str) -> Any:
    """A Python literal, in which a list is an array, or the array in a `.npy` file."""
    if text.endswith(".npy"):
        try:
            with open(text, "rb") as file:
                return np.lib.format.read_array(file, allow_pickle=False)
        except (OSError, ValueError, EOFError) as error:
            raise Failure(f"Cannot read an array from {text}: {getattr(error, 'strerror', error)}.") from None
    try:
        return _with_arrays(ast.literal_eval(_Constants().visit(ast.parse(text, mode="eval"))))
    except (SyntaxError, ValueError, TypeError):
        raise InterfaceError(
            f"{text!r} is neither a Python literal nor a .npy file.",
            "Write 1.5, [1, 2] for an array, or a string in quotes that the shell leaves: \"'fast'\".",
        ) from None


def as_call(target: Target, values: dict[str, Any]) -> tuple[Callable[..., Any], list[Any]]:
    """A function, and positional arguments for it."""
    args, keywords, missing = [], dict[str, Any](), []
    for name, parameter in signature_of(target.function).parameters.items():
        value = values.get(name, parameter.default)
        if parameter.kind is Parameter.VAR_POSITIONAL:
            args += list(values.get(name, ()))
        elif parameter.kind is Parameter.VAR_KEYWORD:
            keywords |= values.get(name, {})
        elif value is parameter.empty:
            missing.append(f"--at {name}=VALUE")
        elif parameter.kind is not Parameter.KEYWORD_ONLY:
            args.append(value)
        elif name in values:
            keywords[name] = value
    if missing:
        raise Usage(f"{target.name} also needs {' '.join(missing)}")
    return functools.partial(target.function, **keywords) if keywords else target.function, args
