"""Functions whose text cannot be found. Those that the standard library generates are known without it."""

from __future__ import annotations

import dis
import functools
import types
from typing import Any

from s2sad.activity.hooks import HOOKS, Function
from s2sad.activity.levels import through
from s2sad.activity.refusals import refuse
from s2sad.dynamic.native import call_free, is_free, note_text
from s2sad.frontend.source import NoSource

_MOVING = ("RESUME", "LOAD_FAST", "LOAD_CONST", "LOAD_SMALL_INT", "BUILD_TUPLE", "BUILD_LIST", "RETURN_")
_COMPARING = {"__eq__", "__lt__", "__le__", "__gt__", "__ge__", "__hash__", "__setattr__", "__delattr__"}


def stand_in(function: types.FunctionType, error: NoSource) -> Function:
    """What to call for a function that cannot be rewritten."""
    if "_tuple_new" in function.__globals__ and function.__name__ in ("__new__", "__init__", "__setattr__"):
        return function  # of a named tuple, or of one with extra fields, as SciPy's results are
    if function.__code__.co_qualname.startswith("__create_fn__."):  # of a dataclass
        if function.__name__ == "__init__":
            return functools.partial(_initialise, function)
        if function.__name__ in _COMPARING:
            return function
        if function.__name__ == "__repr__":
            return lambda instance: note_text(function(instance), instance)
    return function if _only_moves(function.__code__) else functools.partial(_call, function, error)


@functools.cache
def _only_moves(code: types.CodeType) -> bool:
    return all(step.opname.startswith(_MOVING) for step in dis.get_instructions(code))


def _call(function: Function, error: NoSource, /, *args: Any, **kwargs: Any) -> Any:
    if not is_free(function, *args, *kwargs.values()):
        refuse(*error.reasons)
    return call_free(function, args, kwargs)


def _initialise(init: Any, instance: Any, /, *args: Any, **kwargs: Any) -> None:
    """Let the `__init__` of a dataclass sort its arguments into a draft, and set the fields from that."""
    kind = type(instance)
    put = through(object.__setattr__) if kind.__dataclass_params__.frozen else HOOKS.set_attribute
    cells = []
    factories = {id(field.default_factory) for field in kind.__dataclass_fields__.values()}
    for cell in init.__closure__ or ():
        value = cell.cell_contents
        made = id(value) in factories and callable(value) and value is not object
        cells.append(types.CellType(through(value)) if made else cell)
    twin = types.FunctionType(init.__code__, init.__globals__, None, init.__defaults__, tuple(cells))
    twin.__kwdefaults__ = init.__kwdefaults__
    draft = _Draft()
    twin(draft, *args, **kwargs)
    for name, value in vars(draft).items():
        put(instance, name, value)
    if draft.finishing is not None:
        through(instance.__post_init__)(*draft.finishing)


class _Draft:
    __slots__ = ("__dict__", "_Draft__after")

    def __post_init__(self, *args: Any) -> None:
        self.__after = args

    @property
    def finishing(self) -> tuple[Any, ...] | None:
        return getattr(self, "_Draft__after", None)
