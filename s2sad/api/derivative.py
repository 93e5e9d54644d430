"""The callable that every transform returns."""

from __future__ import annotations

import abc
import inspect
import sys
import types
from collections.abc import Callable, Hashable, Sequence
from typing import Any, ClassVar, Self

from s2sad import dynamic
from s2sad.activity.levels import state
from s2sad.adaptors import by_position
from s2sad.api import dispatch, travel
from s2sad.api.dispatch import MISS
from s2sad.api.targets import (
    Call,
    Parameter,
    Target,
    Wrt,
    is_plain,
    locate,
    name_of,
    resolve,
    signature_of,
    with_directions,
)
from s2sad.errors import InterfaceError, NoRoom, NotStatic
from s2sad.frontend.reader import Reader
from s2sad.frontend.staging import Node, Staged, stage_call, thawed
from s2sad.frontend.values import Outside


class Derivative(abc.ABC):
    """A derivative of the function `primal`. Call it, print it with `s2sad.source`, or transform it again.

    Each kind is given twice: `_staged` adds it to a graph, and `_linked` takes it at run time.
    """

    _transform: ClassVar[str]
    """The name of the public function that makes this kind."""
    _title: ClassVar[str]
    _single_run: ClassVar[bool] = False
    """Its graph runs the function exactly once, and needs nothing but tangent rules."""
    _directed: ClassVar[bool] = False
    """Each differentiated argument is followed by a direction."""
    _followed = False
    """The linker follows its generated code, on behalf of the derivatives that are being taken around it."""

    def __init__(self, primal: Callable[..., Any], wrt: Wrt, jit: bool, **options: Any) -> None:
        if not callable(primal):
            raise InterfaceError(f"{self._transform} takes a function, not {primal!r:.60}.")
        self.primal = primal
        self._wrt, self._jit, self._options = wrt, bool(jit), options
        self._targets = resolve(primal, wrt)
        signature = signature_of(primal).replace(return_annotation=inspect.Signature.empty)
        self.__signature__ = with_directions(signature, self._targets) if self._directed else signature
        self._defaults = {
            n: p.default for n, p in self.__signature__.parameters.items() if p.default is not p.empty
        }
        self.__name__ = f"{name_of(primal)}_{self._transform}"
        self.__qualname__ = self.__name__
        self.__module__ = getattr(primal, "__module__", None) or "s2sad"
        *others, last = map(str, self._targets)
        variables = f"{', '.join(others)} and {last}" if others else last
        self.__doc__ = f"{self._title} of {name_of(primal)} with respect to {variables}."
        self._root: Any = primal._root if isinstance(primal, Derivative) else primal
        self._key: Hashable = (type(self), self._targets, isinstance(wrt, (tuple, list)), self._settings())
        self._shape = (
            tuple((p.name, p.kind) for p in self.__signature__.parameters.values()),
            is_plain(primal),
        )
        self._warned: set[str] = set()
        self._entries = dispatch.entries_for(self)
        self._recursive = _names_itself(self._root)

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        if self._recursive and self._is_own_call(sys._getframe(1).f_code):
            return (dynamic.link(self._root) if state.level else self._root)(*args, **kwargs)
        if state.level is not None:
            return self._under_levels(args, kwargs)
        try:
            for enter in self._entries:
                result = enter(self, args, kwargs)
                if result is not MISS:
                    return result
            return dispatch.first_call(self, args, kwargs)
        except MemoryError as error:
            if type(error) is MemoryError and str(error).startswith(NoRoom.START):
                raise NoRoom(str(error)) from None
            raise

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        return self if instance is None else types.MethodType(self, instance)

    def __repr__(self) -> str:
        return f"<s2sad derivative {self.__name__}{self.__signature__}>"

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return travel.packed(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        travel.unpack(state)
        own = state["own"]
        if "primal" in state:
            Derivative.__init__(self, state["primal"], own["_wrt"], own["_jit"], **own["_options"])
        vars(self).update(own)
        self._entries = dispatch.entries_for(self)

    def _settings(self) -> Hashable:
        """The options that the generated code depends on."""
        return tuple(self._options.items())

    def _locate(self, args: Sequence[Any], kwargs: dict[str, Any], default: Callable[[Target], Any]) -> Call:
        return locate(self._targets, args, kwargs, self._directed, default)

    def _decorates(self, function: Any) -> bool:
        return self._root is function

    def _is_own_call(self, caller: types.CodeType) -> bool:
        """In the body of a decorated function, its name means the function and not this derivative."""
        root, name = self._root, self._root.__name__
        code = root.__code__
        last = max(line or 0 for _, line, _, _ in code.co_positions())
        if caller.co_filename != code.co_filename or not code.co_firstlineno <= caller.co_firstlineno <= last:
            return False
        if name in code.co_freevars:
            return root.__closure__[code.co_freevars.index(name)].cell_contents is self
        return root.__globals__.get(name) is self

    # As part of a graph

    def _stage(self, reader: Reader, me: Outside, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        """A call of this derivative from a function that the front end is reading."""
        reader.inputs.require(f"{me.variable}._key == {reader.inputs.constant(self._key)}")
        return thawed(reader, self._tree(reader, me, args, kwargs))

    def _tree(self, reader: Reader, me: Outside, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        def default(target: Target) -> Any:
            return reader.inputs.load(
                self._default(target), f"{me.variable}._defaults[{target.name!r}]", str(target)
            )

        primal = reader.inputs.load(self.primal, f"{me.variable}.primal", "primal")
        try:
            call = self._locate(args, kwargs, default)
        except InterfaceError as error:
            raise NotStatic(str(error)) from None
        restricted = reader.restricted
        reader.restricted |= not self._single_run
        try:
            return self._read(reader, me, primal, call)
        finally:
            reader.restricted = restricted

    def _read(self, reader: Reader, me: Outside, primal: Any, call: Call) -> Any:
        return self._staged(reader, stage_call(reader, primal, call.args, call.kwargs, call.keys), call)

    def _staged(self, reader: Reader, staged: Staged, call: Call) -> Any:
        """Add the derivative of `staged` to the block being built, and give the tree of its result.

        A kind defines this, or `_read` if it needs more than the call as it stands.
        """
        raise NotImplementedError

    def _pack_trees(self, trees: Sequence[Any]) -> Any:
        return Node(tuple, dict(enumerate(trees))) if isinstance(self._wrt, (tuple, list)) else trees[0]

    # At run time

    def _default(self, target: Target) -> Any:
        if (
            target.name not in self._defaults
            or self.__signature__.parameters[target.name].kind is Parameter.POSITIONAL_ONLY
        ):
            raise InterfaceError(f"{self.__name__} was called without {target}, which it differentiates.")
        return self._defaults[target.name]

    def _under_levels(self, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        """A call from code that the linker is differentiating."""
        return self._link(args, kwargs)

    def _link(self, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        call, function = self._locate(args, kwargs, self._default), self.primal
        if names := [key for key in call.keys if isinstance(key, str)]:
            function = by_position(function, names)
            call.keys = [len(call.args) + names.index(k) if isinstance(k, str) else k for k in call.keys]
            call.args += [call.kwargs.pop(name) for name in names]
        return self._linked(function, call, tuple(map(int, call.keys)))

    @abc.abstractmethod
    def _linked(self, function: Callable[..., Any], call: Call, wrt: tuple[int, ...]) -> Any:
        """The result, by way of the linker. All differentiated arguments of `call` are positional."""

    def _pack(self, results: Sequence[Any]) -> Any:
        return tuple(results) if isinstance(self._wrt, (tuple, list)) else results[0]


def _names_itself(function: Any) -> bool:
    def names(code: types.CodeType) -> bool:
        inner = (const for const in code.co_consts if isinstance(const, types.CodeType))
        return function.__name__ in (*code.co_names, *code.co_freevars) or any(map(names, inner))

    return isinstance(function, types.FunctionType) and names(function.__code__)
