"""`batch`: arguments that hold the cases along axis 0, or are tuples, dicts or dataclasses of such."""

from __future__ import annotations

import operator
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from s2sad import trees
from s2sad.activity.levels import through
from s2sad.api.targets import Call, Target
from s2sad.errors import InterfaceError, NotStatic
from s2sad.frontend.effects import check
from s2sad.frontend.inputs import Inputs
from s2sad.frontend.reader import Reader
from s2sad.frontend.staging import Key, Node, Staged, as_variable, frozen, thawed
from s2sad.ir import types
from s2sad.ir.graph import Value
from s2sad.rules.shapes import size_of


def stand_ins_for_cases(
    reader: Reader, call: Call, keys: Sequence[Key], variables: Sequence[Key]
) -> dict[Value, Value]:
    """Put one case into `call` at each of `keys`. Gives the array that each new value is an entry of."""
    wholes: dict[Value, Value] = {}

    def entry(tree: Any) -> Any:
        if isinstance(tree, Node) and tree.kind is not list:
            return Node(tree.kind, {key: entry(child) for key, child in tree.children.items()})
        if not isinstance(tree, Value) or not tree.rank:
            raise NotStatic("cases that are not in an array")
        case = Value(types.computed(tree.number.dtype, tree.sizes[1:]), f"{tree.name or 'value'}_case", True)
        wholes[case] = tree
        return case

    for key in keys:
        tree = frozen(reader, call[key])
        call[key] = thawed(reader, entry(as_variable(tree) if key in variables else tree))
    if keys and not wholes:
        raise NotStatic("cases that are not in an array")
    for other in list(wholes.values())[1:]:
        _require_equal_lengths(reader, next(iter(wholes.values())), other)
    return wholes


def _require_equal_lengths(reader: Reader, a: Value, b: Value) -> None:
    if a.sizes[0] == b.sizes[0]:
        return
    one, other = (reader.inputs.inputs.get(value) for value in (a, b))
    if one and other and not reader.inputs.abstract:
        same = len(one.example) == len(other.example)
        reader.inputs.require(f"len({one.variable}) {'==' if same else '!='} len({other.variable})")
        if not same:
            raise NotStatic("batch arguments of unequal length")
    equal = reader.call(operator.eq, size_of(a, 0), size_of(b, 0))
    check(reader, equal, ValueError, "the batch arguments differ in length")


def each_case(args: Sequence[Any], keys: Mapping[int, Target]) -> Iterator[list[Any]]:
    """For the linker: `args` with each case in turn at the positions `keys`. A list is a list of cases."""
    lengths = [(str(target), n) for key, target in keys.items() for n in _lengths(args[key], target)]
    if len({n for _, n in lengths}) != 1:
        found = ", ".join(f"{name} has {n}" for name, n in dict.fromkeys(lengths)) or "they hold no array"
        raise InterfaceError(f"The batch arguments should be of one length along axis 0, but {found}.")
    for index in range(lengths[0][1]):
        yield [_case(arg, index) if k in keys else arg for k, arg in enumerate(args)]


def _parts(cases: Any) -> list[Any] | None:
    below = None if isinstance(cases, list) else trees.children(cases)
    return None if below is None else [child for _, child in below]


def _lengths(cases: Any, target: Target) -> list[int]:
    if (parts := _parts(cases)) is not None:
        return [n for part in parts for n in _lengths(part, target)]
    if not isinstance(cases, (list, range)) and not (isinstance(cases, np.ndarray) and cases.ndim):
        raise InterfaceError(
            f"batch names {target}, which should hold the cases in an array or a list, not {cases!r:.60}."
        )
    return [len(cases)]


def _case(cases: Any, index: int) -> Any:
    parts = _parts(cases)
    if parts is None:
        return through(operator.getitem)(cases, index)
    return trees.rebuild(cases, [_case(part, index) for part in parts])


class Examples:
    """The ints and sizes of the call that is being compiled, for the graph of `staged`."""

    def __init__(self, inputs: Inputs, staged: Staged) -> None:
        self.inputs = inputs
        self.known: dict[Hashable, tuple[str, str, int]] = {}
        """How the guard reaches each, how the printed function does, and what it is."""
        for k, argument in enumerate(staged.arguments):
            given = inputs.inputs.get(argument)
            if given and isinstance(given.example, (int, np.integer)):
                self.known[(k,)] = given.variable, given.source, int(given.example)
        for given in inputs.inputs.values():
            for axis, size in enumerate(given.example.shape if isinstance(given.example, np.ndarray) else ()):
                step = f".shape[{axis}]"
                self.known.setdefault(
                    given.value.sizes[axis],
                    (given.variable + step, given.source and given.source + step, size),
                )

    def peek(self, thing: Hashable) -> int | None:
        return self.known[thing][2] if thing in self.known else None

    def rely_on(self, thing: Hashable) -> None:
        variable, source, number = self.known[thing]
        self.inputs.require(f"{variable} == {number}")
        if source:
            self.inputs.assumed[source] = number
