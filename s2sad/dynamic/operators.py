"""Python's operators, on numbers and arrays by their rules and on other objects by their methods."""

from __future__ import annotations

import fractions
import functools
import operator
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from s2sad.activity.hooks import HOOKS, Function, hook, methods_of, stands_in
from s2sad.activity.levels import NUMBERS, owner, state, through
from s2sad.activity.origins import Origin, origin_of_scope
from s2sad.activity.reach import is_active, reached
from s2sad.dynamic.dispatch import by_protocol, by_rule, on_plain, write_result
from s2sad.dynamic.linking import bound, special
from s2sad.dynamic.memory import as_array, is_foreign, is_plain, load, numeric_methods, refuse_foreign
from s2sad.dynamic.native import note_text
from s2sad.dynamic.scalars import binary, unary

_BINARY = {
    "Add": ("add", "+", np.add),
    "Sub": ("sub", "-", np.subtract),
    "Mult": ("mul", "*", np.multiply),
    "Div": ("truediv", "/", np.divide),
    "FloorDiv": ("floordiv", "//", np.floor_divide),
    "Mod": ("mod", "%", np.remainder),
    "Pow": ("pow", "** or pow()", np.power),
    "MatMult": ("matmul", "@", np.matmul),
    "LShift": ("lshift", "<<", np.left_shift),
    "RShift": ("rshift", ">>", np.right_shift),
    "BitAnd": ("and", "&", np.bitwise_and),
    "BitOr": ("or", "|", np.bitwise_or),
    "BitXor": ("xor", "^", np.bitwise_xor),
}
_UNARY = {"USub": "neg", "UAdd": "pos", "Invert": "invert", "Abs": "abs"}
_COMPARISONS = {"Lt": "lt gt", "LtE": "le ge", "Gt": "gt lt", "GtE": "ge le", "Eq": "eq eq", "NotEq": "ne ne"}

_CONTAINERS = frozenset({list, tuple, str, bytes, set, frozenset, dict, range, type(None)})
_SIMPLE = NUMBERS | _CONTAINERS | {np.ndarray}


def _attempts(a: Any, b: Any, name: str, mirror: str) -> Iterator[tuple[Any, Any, Any]]:
    """The methods that Python tries for a binary operator, in order, each with its two operands."""
    first, second = special(type(a), name), special(type(b), mirror)
    attempts = [(first, a, b), (second, b, a)]
    if type(a) is type(b) and mirror.startswith("__r"):
        del attempts[1]
    elif issubclass(type(b), type(a)) and second is not special(type(a), mirror):
        attempts.reverse()
    elif _is_sequence_slot(first):  # Concatenation and repetition are Python's last resort.
        attempts.reverse()
    return (attempt for attempt in attempts if attempt[0] is not None)


def _is_sequence_slot(method: Any) -> bool:
    return type(method) is types.WrapperDescriptorType and hasattr(method.__objclass__, "index")


class _Binary:
    """One binary operator, with its reflected and in-place forms."""

    def __init__(self, name: str, symbol: str, ufunc: np.ufunc) -> None:
        self.name, self.mirror, self.augmented = f"__{name}__", f"__r{name}__", f"__i{name}__"
        self.symbol, self.ufunc = symbol, ufunc
        self.native, self.native_in_place = getattr(operator, self.name), getattr(operator, self.augmented)
        self.call = binary(self.native, self.general)
        if self.native is operator.pow:
            self.call = _with_complex_roots(self.call)

    def general(self, a: Any, b: Any) -> Any:
        if is_plain(a) and is_plain(b):
            return on_plain(self.native, a, b)
        if type(a) in (str, bytes) and self.native is operator.mod:
            return note_text(a % b, b)
        if type(a) in _CONTAINERS and (type(b) in _CONTAINERS or type(b) is int):
            return self.native(a, b)
        for method, one, other in _attempts(a, b, self.name, self.mirror):
            if (result := bound(method, one)(other)) is not NotImplemented:
                return result
        kinds = f"{type(a).__name__!r} and {type(b).__name__!r}"
        raise TypeError(f"unsupported operand type(s) for {self.symbol}: {kinds}")

    def slot(self, method: Any, reflected: bool, number: Any, other: Any, *more: Any) -> Any:
        """The method of a number or array. NumPy's make an array of the other operand, if it allows."""
        if not reached(number, other):
            return method(number, other, *more)
        call: Function = (lambda x, y: self.call(y, x)) if reflected else self.call
        number, other = _as_built_in(number), _as_built_in(other)
        if not isinstance(number, np.ndarray | np.generic):
            numeric = type(other) in (bool, int, float, complex) or isinstance(other, float | complex)
            return call(number, other) if numeric else NotImplemented
        operands = (other, number) if reflected else (number, other)
        if (result := by_protocol(other, self.ufunc, operands)) is not NotImplemented:
            return result
        for operand in filter(is_foreign, operands):
            refuse_foreign(operand)
        if hasattr(other, "__array_ufunc__") and not isinstance(other, np.ndarray):
            return NotImplemented
        if getattr(other, "__array_priority__", 0) > 0 and not reflected:
            return NotImplemented
        if isinstance(number, np.generic) and self.ufunc is np.multiply and isinstance(other, list | tuple):
            return NotImplemented
        other = other if type(other) in NUMBERS else as_array(other)
        number = np.asarray(number) if isinstance(number, np.memmap) else number
        if is_plain(number) and is_plain(other):
            return call(number, other)
        return _on_objects(call, as_array(number), as_array(other))

    def in_place(self, a: Any, b: Any) -> Any:
        kind = type(a)
        if kind in NUMBERS:
            return self.call(a, b)
        method = special(kind, self.augmented)
        numeric = isinstance(b, np.ndarray | np.generic)
        if method is not None and not (
            _is_sequence_slot(method) and numeric and not isinstance(b, np.integer)
        ):
            if (result := bound(method, a)(b)) is not NotImplemented:
                return result
        return self.call(a, b)

    def in_place_slot(self, method: Any, array: Any, other: Any) -> Any:
        if not reached(array, other):
            return method(array, other)
        write_result(array, ..., self.call(array, other))
        return array


def _with_complex_roots(power: Function) -> Function:
    """Python gives a complex number for a fractional power of a negative one, where NumPy gives NaN."""

    def call(base: Any, exponent: Any) -> Any:
        if type(exponent) is float and type(base) in (int, float) and base < 0 and exponent % 1 > 0:
            base = through(complex)(base)
        return power(base, exponent)

    return call


def _as_built_in(value: Any) -> Any:
    """A constant of a subclass of int or float, such as a member of an enumeration, as a plain number."""
    if type(value) in NUMBERS or not isinstance(value, int | float):
        return value
    return int.__int__(value) if isinstance(value, int) else float.__float__(value)


def _on_objects(call: Function, *operands: Any) -> Any:
    """An operator on arrays of objects, entry by entry."""
    arrays = np.broadcast_arrays(*operands)
    result = np.empty(arrays[0].shape, object)
    for place in np.ndindex(result.shape):
        entries = [load(array, place) for array in arrays]
        result[place] = call(*(through(x.item)() if isinstance(x, np.generic) else x for x in entries))
    return result if result.ndim else result[()]


def _with_fraction(operation: _Binary, reflected: bool, method: Any, fraction: Any, other: Any) -> Any:
    if not isinstance(other, float | complex):
        return NotImplemented if owner(other) else method(fraction, other)
    return operation.call(other, float(fraction)) if reflected else operation.call(float(fraction), other)


def _install_binary(node: str, operation: _Binary) -> None:
    setattr(HOOKS, node, stands_in(operation.native)(operation.call))
    setattr(HOOKS, f"InPlace{node}", stands_in(operation.native_in_place)(operation.in_place))
    for reflected, name in enumerate((operation.name, operation.mirror)):
        for method in numeric_methods(name):
            stands_in(method)(functools.partial(operation.slot, method, bool(reflected)))
        for method in methods_of(fractions.Fraction, name):
            stands_in(method)(functools.partial(_with_fraction, operation, bool(reflected), method))
    for method in numeric_methods(operation.augmented):
        stands_in(method)(functools.partial(operation.in_place_slot, method))


def _install_unary(node: str, name: str) -> None:
    native = abs if node == "Abs" else getattr(operator, name)

    def on_number(a: Any) -> Any:
        if isinstance(a, np.ndarray) and a.dtype.hasobject:
            return _on_objects(call, a)
        return by_rule(native, a)

    def general(a: Any) -> Any:
        method = special(type(a), name)
        return native(a) if method is None else bound(method, a)()

    call = unary(native, general)
    setattr(HOOKS, node, stands_in(native)(call))
    for method in numeric_methods(name):
        stands_in(method)(lambda a, method=method: on_number(a) if is_active(a) else method(a))


def is_users(method: Any) -> bool:
    """Whether `method` is the user's Python. Only then can a comparison do more than give a truth."""
    return type(method) is types.FunctionType and origin_of_scope(method.__globals__) is Origin.USER


@hook
class Chained:
    """An operand of a chain such as `a < b < c`, whose comparisons are linked."""

    __slots__ = ("value",)

    def __init__(self, value: Any) -> None:
        self.value = value


def _install_comparison(node: str, name: str, mirror: str) -> None:
    native, orders = getattr(operator, name), name != mirror

    def compare(a: Any, b: Any) -> Any:
        if type(a) in _SIMPLE and type(b) in _SIMPLE:
            level = state.level
            if level is None:
                return native(a, b)
            if orders:
                level.select_by(a, b)
            return level.decide(native, a, b) if level.decide else native(a, b)
        attempts = list(_attempts(a, b, name, mirror))
        if not any(is_users(method) for method, _, _ in attempts):
            return native(a, b)
        for method, one, other in attempts:
            result = bound(method, one)(other) if is_users(method) else method(one, other)
            if result is not NotImplemented:
                return result
        return native(a, b)

    setattr(HOOKS, node, stands_in(native)(compare))
    setattr(Chained, name, lambda a, b: compare(a.value, b.value))
    for method in numeric_methods(name):
        stands_in(method)(method)


for _node, _parts in _BINARY.items():
    _install_binary(_node, _Binary(*_parts))
for _node, _name in _UNARY.items():
    _install_unary(_node, f"__{_name}__")
for _node, _name in _COMPARISONS.items():
    _install_comparison(_node, *(f"__{each}__" for each in _name.split()))
stands_in(operator.abs)(HOOKS.Abs)


@hook
def In(item: Any, container: Any) -> bool:
    method = special(type(container), "__contains__")
    if is_users(method):
        return bool(truth(bound(method, container)(item)))
    return item in (HOOKS.iterate(container) if method is None else container)


@hook
def NotIn(item: Any, container: Any) -> bool:
    return not In(item, container)


@hook
def truth(value: Any) -> Any:
    """Something that is true exactly if `value` is, with the user's methods already called."""
    if type(value) not in _SIMPLE:
        method = special(type(value), "__bool__") or special(type(value), "__len__")
        if is_users(method):
            return bound(method, value)()
    elif type(value) is not bool and state.level is not None and state.level.decide and owner(value):
        return state.level.decide(operator.ne, value, 0)
    return value


stands_in(operator.contains)(lambda container, item: In(item, container))
stands_in(operator.not_)(lambda value: not truth(value))
stands_in(bool, operator.truth)(lambda value=False: bool(truth(value)))


@stands_in(pow)
def _pow(base: Any, exp: Any, mod: Any = None) -> Any:
    return HOOKS.Pow(base, exp) if mod is None else pow(base, exp, mod)


@stands_in(divmod, *numeric_methods("__divmod__"))
def _divmod(a: Any, b: Any) -> Any:
    if is_plain(a) and is_plain(b):
        return (HOOKS.FloorDiv(a, b), HOOKS.Mod(a, b)) if owner(a, b) else divmod(a, b)
    for method, one, other in _attempts(a, b, "__divmod__", "__rdivmod__"):
        if not is_plain(one) and (result := bound(method, one)(other)) is not NotImplemented:
            return result
    return HOOKS.FloorDiv(a, b), HOOKS.Mod(a, b)
