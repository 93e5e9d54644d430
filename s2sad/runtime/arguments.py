"""What stands in for the dispatcher in a module that is printed without example arguments.

Such code is right for the types that it was written for, so these convert to those types or refuse.
"""

from __future__ import annotations

from typing import Any

import numpy as np


def take_plain(value: Any, name: str) -> Any:
    """`value` as an array. Masked arrays, matrices and tables have an arithmetic of their own."""
    if type(value) is np.ndarray or isinstance(
        value, (int, float, complex, np.number, np.bool_, list, tuple)
    ):
        try:
            return np.asarray(value)
        except ValueError:
            raise ValueError(
                f"{name} has parts of different shapes; emit with their types in --arg"
            ) from None
    raise TypeError(f"{name} should be a number or a plain array, not a {type(value).__name__}")


def take_real(value: Any, name: str, integer_arrays: bool = True) -> Any:
    """A real number as it is, and a list as an array."""
    array = take_plain(value, name)
    if array.dtype.kind != "f" and (array.dtype != int or (array.ndim and not integer_arrays)):
        raise TypeError(f"{name} should hold floats, not {array.dtype}; convert it, or emit with --arg")
    return array if isinstance(value, (list, tuple)) else value


def take_array(value: Any, name: str, dtype: Any, shape: Any) -> Any:
    """`value` as an array of this dtype and shape, in which -1 is any size."""
    array = take_plain(value, name)
    if array.ndim != len(shape) or any(
        n not in (-1, size) for n, size in zip(shape, array.shape, strict=True)
    ):
        wanted = f"shape {shape}" if max(shape, default=-1) >= 0 else f"{len(shape)} dimensions"
        raise ValueError(f"this derivative was written for {name} with {wanted}, not shape {array.shape}")
    if array.dtype == dtype:
        return array
    kinds = array.dtype.kind + np.dtype(dtype).kind
    rounds = kinds in ("if", "uf") or (kinds == "ff" and not isinstance(value, np.ndarray))
    if kinds[0] == "b" or not (rounds or np.can_cast(array.dtype, dtype)):
        raise TypeError(f"this derivative was written for {name} of {np.dtype(dtype)}, not {array.dtype}")
    return array.astype(dtype)


def take_number(value: Any, name: str, kind: Any) -> Any:
    """`value` as a number of this class."""
    return value if type(value) is kind else kind(take_array(value, name, kind, ())[()])


def take_entries(value: Any, name: str, kind: Any, keys: Any) -> Any:
    """`value`, if it is a container of this class with these keys, or this many items."""
    if type(value) is not kind and not (
        kind in (list, tuple) and isinstance(value, (list, tuple, np.ndarray))
    ):
        raise TypeError(f"{name} should be a {kind.__name__}, not a {type(value).__name__}")
    if keys is not None and (found := list(value) if kind is dict else len(value)) != keys:
        raise ValueError(f"this derivative was written for {name} with entries {keys}, not {found}")
    return value


def take_like(value: Any, name: str, model: Any) -> Any:
    """A direction or a cotangent, with the structure, shapes and dtypes of `model`."""
    if isinstance(model, (tuple, list)):
        if not hasattr(value, "__len__") or isinstance(value, dict) or len(value) != len(model):
            raise ValueError(f"{name} should be a sequence of length {len(model)}")
        items = [take_like(value[k], f"{name}[{k}]", part) for k, part in enumerate(model)]
        return getattr(model, "_make", type(model))(items)
    if isinstance(model, dict):
        if not isinstance(value, dict) or value.keys() != model.keys():
            raise ValueError(f"{name} should be a dict with the keys {list(model)}")
        return {key: take_like(value[key], f"{name}[{key!r}]", part) for key, part in model.items()}
    if hasattr(model, "__dataclass_fields__"):
        twin = object.__new__(type(model))
        for key in model.__dataclass_fields__:
            object.__setattr__(
                twin, key, take_like(getattr(value, key), f"{name}.{key}", getattr(model, key))
            )
        return twin
    dtype = np.asarray(model).dtype
    if dtype.kind not in "fiu" or (value is None and dtype.kind != "f"):
        return None
    array = np.asarray(take_real(value, name), dtype if dtype.kind == "f" else float)
    if array.shape != np.shape(model):
        raise ValueError(f"{name} should have shape {np.shape(model)}, not {array.shape}")
    return (
        array
        if isinstance(model, np.ndarray)
        else array[()]
        if isinstance(model, np.generic)
        else float(array)
    )


def take_cotangents(value: Any, pullback: Any) -> Any:
    """The value, and a pullback that checks its cotangent against it."""
    model = take_like(value, "the value", value)
    return value, lambda cotangent: pullback(take_like(cotangent, "the cotangent", model))


def require_apart(written: Any, name: str, *others: Any) -> None:
    """Refuse an argument that the function writes to, if it overlaps another."""
    if any(np.shares_memory(written, other) for other in others):
        raise ValueError(f"the function writes to {name}, which overlaps another argument; pass a copy")
