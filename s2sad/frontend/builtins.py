"""The builtins that compute on containers and types."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend import arrays, objects
from s2sad.frontend.effects import check
from s2sad.frontend.iteration import Items, item_of, items_of, iterated
from s2sad.frontend.reader import Reader, builtin, describe, is_constant
from s2sad.frontend.regions import bet_against, branch, count_of, loop, truth
from s2sad.frontend.scopes import Closure
from s2sad.frontend.state import readable
from s2sad.frontend.values import Bound, Box, Outside, Ref, Rows, Span
from s2sad.ir import types
from s2sad.ir.graph import Value
from s2sad.ir.types import Form, Shape
from s2sad.rules.arrays.axes import seldom
from s2sad.rules.shapes import cast, size_in


@builtin(len)
def _len(reader: Reader, value: Any) -> Any:
    if isinstance(value, Ref):
        return arrays.length_of(reader, value)
    if isinstance(value, Box) and isinstance(content := reader.state.content(value), Rows):
        return content.count
    if isinstance(value, Outside) and (table := reader.inputs.table(value)):
        return arrays.length_of(reader, table)
    if isinstance(value, Outside) and type(value.object) in (list, dict):
        return reader.inputs.length(value)
    if isinstance(value, (tuple, str, Span)) or objects.kind_of(value) in (list, dict):
        return len(items_of(reader, value))
    return reader.call(objects.class_attribute(reader, value, "__len__"))


@builtin(operator.getitem)
def _getitem(reader: Reader, whole: Any, key: Any) -> Any:
    if isinstance(whole, Value) and isinstance(whole.type, Shape) and isinstance(key, int):
        return size_in(whole, key)
    return objects.get_item(reader, whole, key)


@builtin(tuple)
def _tuple(reader: Reader, iterable: Any = ()) -> tuple[Any, ...]:
    return tuple(items_of(reader, iterable))


@builtin(list)
def _list(reader: Reader, iterable: Any = ()) -> Box:
    return reader.state.box(list, items_of(reader, iterable))


@builtin(dict)
def _dict(reader: Reader, given: Any = (), /, **more: Any) -> Box:
    if objects.kind_of(given) is dict:
        return reader.state.box(dict, objects.entries(reader, given) | more)
    pairs = [items_of(reader, pair) for pair in items_of(reader, given)]
    if not all(len(pair) == 2 and is_constant(pair[0]) for pair in pairs):
        raise NotStatic("a key that is known only at run time")
    return reader.state.box(dict, [*pairs, *more.items()])


@builtin(slice)
def _slice(reader: Reader, first: Any, *rest: Any) -> slice:
    return slice(first, *rest)


@builtin(sorted)
def _sorted(reader: Reader, iterable: Any, *, reverse: Any = False) -> Box:
    items = items_of(reader, iterable)
    if not all(isinstance(item, int) for item in (*items, reverse)):
        raise NotStatic("an order that is known only at run time")
    return reader.state.box(list, sorted(items, reverse=reverse))


@builtin(bool)
def _bool(reader: Reader, value: Any) -> Any:
    holds = truth(reader, value)
    return cast(holds, bool, Form.PYTHON) if isinstance(holds, Value) else holds


@builtin(seldom)
def _seldom(reader: Reader, condition: Any, event: str) -> Any:
    if not isinstance(condition, Value) or not reader.inputs.may_speculate:
        return condition
    bet_against(reader, condition, event)
    return False


@builtin(round)
def _round(reader: Reader, number: Any) -> Any:
    return reader.call(int, reader.call(np.rint, number))


@builtin(operator.index)
def _index(reader: Reader, value: Any) -> Any:
    if not isinstance(value, Value) or value.number.kind not in "iu":
        raise NotStatic("something that may not be an int")
    return value


def _folded(reader: Reader, combine: Callable[[Any, Any], Any], items: Items, first: Any) -> Any:
    if isinstance(items, tuple):
        return functools.reduce(combine, items, first)
    outer = reader.state.get(key := (reader.frame, "%total"))
    reader.state.set(key, first)

    def step(k: Value) -> None:
        reader.state.set(key, combine(readable(reader.state.get(key)), item_of(items, k)))

    loop(reader, items, step, None, bool, "i")
    result = readable(reader.state.get(key))
    reader.state.set(key, outer)
    return result


@builtin(sum)
def _sum(reader: Reader, iterable: Any, start: Any = 0) -> Any:
    return _folded(reader, functools.partial(reader.call, operator.add), iterated(reader, iterable), start)


@builtin(functools.reduce)
def _reduce(reader: Reader, function: Any, iterable: Any, *initial: Any) -> Any:
    items = iterated(reader, iterable) if initial else items_of(reader, iterable)
    if not initial and isinstance(items, tuple) and items:
        initial, items = items[:1], items[1:]
    if len(initial) != 1:
        raise NotStatic("`reduce` of nothing")
    return _folded(reader, functools.partial(reader.call, function), items, initial[0])


def _extreme(beats: Any, reader: Reader, first: Any, *rest: Any) -> Any:
    """The earliest operand that no later one beats, which is the one that Python returns."""

    def better(best: Any, item: Any) -> Any:
        return readable(
            branch(reader, truth(reader, reader.call(beats, item, best)), lambda: item, lambda: best)
        )

    items = (first, *rest) if rest else iterated(reader, first)
    if isinstance(items, Span):
        check(
            reader, reader.call(operator.gt, count_of(reader, items), 0), ValueError, "the sequence is empty"
        )
        return _folded(reader, better, items, item_of(items, items.start))
    if not items:
        raise NotStatic("the extreme of nothing")
    return _folded(reader, better, items[1:], items[0])


builtin(max)(functools.partial(_extreme, operator.gt))
builtin(min)(functools.partial(_extreme, operator.lt))


def _quantified(decisive: bool, reader: Reader, iterable: Any) -> Any:
    found = [truth(reader, item) for item in items_of(reader, iterable)]
    combine = functools.partial(reader.call, operator.or_ if decisive else operator.and_)
    return decisive if any(f is decisive for f in found) else functools.reduce(combine, found, not decisive)


builtin(any)(functools.partial(_quantified, True))
builtin(all)(functools.partial(_quantified, False))


@builtin(functools.partial)
def _partial(reader: Reader, function: Any, /, *args: Any, **kwargs: Any) -> Bound:
    return Bound(function, args, kwargs)


@builtin(getattr)
def _getattr(reader: Reader, whole: Any, name: Any) -> Any:
    if not isinstance(name, str) or not name.isidentifier():
        raise NotStatic("an attribute whose name is known only at run time")
    return objects.get_attribute(reader, whole, name)


def _examples(reader: Reader, value: Any) -> list[Any]:
    """An object of each class that a number or an array may have."""
    number = reader.lowered(value).number
    if number.dtype is None:
        return [1, 1.0, np.float32(1), np.ones(1), np.ones(())]
    scalars = [number.dtype.type(1), types.sample(types.Number(number.dtype, (), Form.PYTHON))]
    scalars += [1] * (number.kind == "f")
    array = np.ones((1,) * (number.rank or 0), number.dtype)
    forms = {Form.NUMPY: scalars[:1], Form.PYTHON: scalars[1:2], Form.SCALAR: scalars, Form.ARRAY: [array]}
    return forms.get(number.form, [*scalars, array])


def _ask(question: Any, reader: Reader, value: Any, *rest: Any) -> Any:
    """A question about the class of a number or an array, if all that it may have give one answer."""
    if not is_constant(rest) or not (
        isinstance(value, (Value, Ref)) or type(value) in (int, float, bool, str, type(None))
    ):
        raise NotStatic(f"{question.__name__} of {describe(value)}")
    examples = _examples(reader, value) if isinstance(value, (Value, Ref)) else [value]
    answers = {question(example, *rest) for example in examples}
    if len(answers) > 1:
        raise NotStatic("the class of this number is known only at run time")
    return answers.pop()


for _question in (hasattr, np.isscalar, np.iscomplexobj, np.isrealobj):
    builtin(_question)(functools.partial(_ask, _question))


@builtin(type)
def _type(reader: Reader, value: Any) -> Any:
    if isinstance(value, (Box, Outside, tuple)) or is_constant(value):
        return objects.kind_of(value)
    return _ask(type, reader, value)


@builtin(isinstance)
def _isinstance(reader: Reader, value: Any, kinds: Any) -> Any:
    if isinstance(value, (Value, Ref)):
        return _ask(isinstance, reader, value, kinds)
    try:
        return issubclass(_type(reader, value), kinds)
    except TypeError as error:
        raise NotStatic(str(error)) from None


@builtin(callable)
def _callable(reader: Reader, value: Any) -> bool:
    if isinstance(value, (Closure, Bound, Value, Ref)):
        return isinstance(value, (Closure, Bound))
    return any("__call__" in vars(base) for base in _type(reader, value).__mro__)
