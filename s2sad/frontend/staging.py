"""A call as a graph of its own, with a parameter for each differentiated leaf, for a transform to work on."""

from __future__ import annotations

import dataclasses
import math
import operator
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend import builtins, expressions, library, objects  # noqa: F401  (they fill the tables)
from s2sad.frontend.effects import check
from s2sad.frontend.iteration import items_of
from s2sad.frontend.reader import Reader, describe, is_constant
from s2sad.frontend.state import SPOILED, readable
from s2sad.frontend.values import UNBOUND, Box, Cell, Diverges, Outside, Ref, Rows
from s2sad.ir.builder import Copier, as_value, building, emit
from s2sad.ir.graph import Block, Const, Op, Value
from s2sad.ir.types import BOOL, F64, Form, type_of
from s2sad.optimize import optimize
from s2sad.rules.constants import CONSTANT_CALL
from s2sad.rules.elementwise import POWER
from s2sad.rules.shapes import cast, cast_like, shape_of, zero_like
from s2sad.transforms.activity import edges, reachable
from s2sad.trees import is_annotated_float

Key = int | str
"""Where an argument stands in a call: its position, or its keyword."""


@dataclasses.dataclass(frozen=True)
class Node:
    """A container, apart from any state. Its children are nodes, values and constants."""

    kind: type
    children: dict[Any, Any]


def leaves(tree: Any) -> Iterator[Any]:
    if isinstance(tree, Node):
        for child in tree.children.values():
            yield from leaves(child)
    else:
        yield tree


def mapped(function: Callable[[Any], Any], tree: Any) -> Any:
    if isinstance(tree, Node):
        return Node(tree.kind, {key: mapped(function, child) for key, child in tree.children.items()})
    return function(tree)


def is_real(leaf: Any) -> bool:
    return isinstance(leaf, Value) and leaf.number.kind == "f"


def filled_with(tree: Any, values: Sequence[Any]) -> Any:
    """`tree` with `values` for its real leaves, and None for the others."""
    remaining = iter(values)
    return mapped(lambda leaf: next(remaining) if is_real(leaf) else None, tree)


def with_tangents(tree: Any, tangents: Sequence[Value]) -> Any:
    """Like `filled_with`, but an int that stands for a real number has the tangent 0."""
    remaining = iter(tangents)
    pairs = zip(leaves(tree), leaves(promoted := as_variable(tree)), strict=True)
    values = [cast_like(next(remaining), a) if is_real(a) else zero_like(b) for a, b in pairs if is_real(b)]
    return filled_with(promoted, values)


def frozen(reader: Reader, value: Any, holders: list[Ref] | None = None) -> Any:
    """The tree that an abstract value is now. `holders` collects its arrays."""
    kind = objects.kind_of(readable(value))
    if isinstance(value, tuple) or kind is list:
        children = dict(zip(getattr(kind, "_fields", range(10**9)), items_of(reader, value), strict=False))
    elif kind is dict:
        children = objects.entries(reader, value)
    elif isinstance(value, (Box, Outside)) and hasattr(kind, "__dataclass_fields__"):
        children = {f.name: objects.get_attribute(reader, value, f.name) for f in dataclasses.fields(kind)}
        stored = (
            reader.state.content(value) if isinstance(value, Box) else getattr(value.object, "__dict__", ())
        )
        if not children.keys() >= set(stored):
            raise NotStatic(f"a {kind.__name__} with attributes that are not fields")
        if isinstance(value, Outside) and stored:
            reader.inputs.require(f"len({value.variable}.__dict__) == {len(stored)}")
    elif isinstance(value, (Value, Ref)) or (
        is_constant(value) and (value is None or kind is str or type_of(value))
    ):
        leaf = reader.lowered(value, holders)
        return as_value(leaf) if type_of(leaf) else leaf
    else:
        raise NotStatic(f"{describe(value)} goes into or comes out of a derivative")
    return Node(kind, {key: frozen(reader, child, holders) for key, child in children.items()})


def thawed(reader: Reader, tree: Any) -> Any:
    """The abstract value of a tree, in cells of its own."""
    if not isinstance(tree, Node):
        return (
            tree.value
            if isinstance(tree, Const)
            else reader.state.hold(tree)
            if isinstance(tree, Value)
            else tree
        )
    children = {key: thawed(reader, child) for key, child in tree.children.items()}
    if issubclass(tree.kind, tuple):
        return tuple.__new__(tree.kind, children.values())
    return reader.state.box(tree.kind, children.values() if tree.kind is list else children)


def _is_numeric(tree: Any) -> bool:
    if isinstance(tree, Node):
        return tree.kind in (list, tuple) and all(map(_is_numeric, tree.children.values()))
    return isinstance(tree, Value) and tree.number.kind in "iuf"


def as_variable(tree: Any, wanted: bool = True) -> Any:
    """The counterpart of `trees.as_variable`."""
    if isinstance(tree, Node):
        untyped = issubclass(tree.kind, (list, tuple)) and not getattr(tree.kind, "__annotations__", None)
        numbers = untyped and all(map(_is_numeric, tree.children.values()))
        items = tree.children.items()
        return Node(
            tree.kind, {k: as_variable(v, numbers or is_annotated_float(tree.kind, k)) for k, v in items}
        )
    if not isinstance(tree, Value) or not _is_numeric(tree):
        return tree
    if tree.number.dtype is None and tree.op is None:
        return cast(tree, None, Form.ANY).named(tree.name)
    if tree.number.form is Form.SCALAR or (wanted and tree.number.kind != "f"):
        dtype = tree.number.dtype if tree.number.kind == "f" else F64
        scalar = Form.PYTHON if dtype == F64 else Form.NUMPY
        return cast(tree, dtype, Form.ARRAY if tree.mutable else scalar).named(tree.name, tree.pinned)
    return tree


@dataclasses.dataclass
class Staged:
    """One call. The graph takes the real leaves of `variables`, then whatever else the call reads."""

    graph: Block
    arguments: list[Value]
    """The caller's value for each parameter of the graph."""
    variables: list[Any]
    """The tree of each differentiated argument."""
    result: Any
    """The tree that the call returns. Its values are the results of the graph, in order."""

    @property
    def inputs(self) -> list[int]:
        return list(range(sum(is_real(leaf) for tree in self.variables for leaf in leaves(tree))))

    @property
    def outputs(self) -> list[int]:
        return [k for k, value in enumerate(self.graph.results) if is_real(value)]

    def inline(self, graph: Block, *more: Value) -> tuple[Any, list[Value]]:
        """Add a transform of the graph to the caller. Gives the tree of the value, and the other results."""
        copier = Copier()
        copier.values.update(zip(graph.params, (*self.arguments, *more), strict=True))
        results = iter(copier.inline(graph))
        value = mapped(lambda leaf: next(results) if isinstance(leaf, Value) else leaf, self.result)
        return value, list(results)

    def like_variables(self, values: Sequence[Value]) -> list[Any]:
        """A tree for each differentiated argument, from a value for each input."""
        cast_values = [cast_like(value, model) for value, model in zip(values, self.arguments, strict=False)]
        return list(filled_with(Node(list, dict(enumerate(self.variables))), cast_values).children.values())


def stage_call(
    reader: Reader, function: Any, args: Sequence[Any], kwargs: dict[str, Any], keys: Sequence[Key]
) -> Staged:
    """Read `function(*args, **kwargs)`, where the arguments at `keys` are variables of their own."""
    given: dict[Any, Any] = dict(enumerate(args)) | kwargs
    holders: dict[Key, list[Ref]] = {key: [] for key in keys}
    variables = [as_variable(frozen(reader, given[key], holders[key])) for key in keys]
    reals = [leaf for tree in variables for leaf in leaves(tree) if is_real(leaf)]
    if not all(any(map(is_real, leaves(tree))) for tree in variables):
        raise NotStatic("a differentiated argument holds no real number")
    others = {ref.cell for key, value in given.items() for ref in _arrays(reader, value)}
    graph, mark = Block([Value(leaf.type, leaf.name, leaf.pinned) for leaf in reals]), reader.state.mark()
    params = iter(graph.params)
    with building(graph):
        for key, tree in zip(keys, variables, strict=True):
            given[key] = thawed(reader, mapped(lambda leaf: next(params) if is_real(leaf) else leaf, tree))
            for copy, original in zip(_arrays(reader, given[key]), holders[key], strict=True):
                copy.cell.share(original.cell.kin())
        try:
            value = reader.apply(
                function, [given[k] for k in range(len(args))], {k: given[k] for k in kwargs}
            )
        except Diverges:
            raise NotStatic("the function always raises") from None
        result = frozen(reader, value)
    graph.results = [leaf for leaf in leaves(result) if isinstance(leaf, Value)]
    _check_changes(reader, reader.state.undo(mark), others)
    for leaf, param in zip(reals, graph.params, strict=True):
        leaf.named(param.name, param.pinned)
        param.pinned = True
    reader.inputs.complex_powers |= _forbid_complex_powers(graph)
    free = graph.free()
    graph.params += free
    return Staged(optimize(Copier().region(graph), rounds=1), reals + free, variables, result)


def _forbid_complex_powers(graph: Block) -> bool:
    """Python makes `(-1.0) ** 0.5` complex. Where that could turn real again unseen, `math.pow` stands in."""
    sources = defaultdict(list)
    for source, target in edges(graph):
        sources[target].append(source)
    ops = list(graph.walk())
    seen = reachable((op.result for op in ops if op.primitive.name in _NOT_ANALYTIC), sources)
    powers = [op for op in ops if op.primitive is POWER and op.result in seen and _may_be_complex(op)]
    for op in powers:
        op.attrs = {"via": math.pow}
    return bool(powers)


_NOT_ANALYTIC = ("absolute", "real", "imag", "conjugate", "norm", "cast", "write", "accumulate")


def _may_be_complex(power: Op) -> bool:
    base, exponent = power.operands
    python = all(v.number.form in (Form.PYTHON, Form.SCALAR) and v.number.kind != "c" for v in power.operands)
    whole = exponent.number.kind != "f" or (isinstance(exponent, Const) and exponent.value % 1 == 0)
    return python and not whole and not (isinstance(base, Const) and base.value >= 0)


def _arrays(reader: Reader, value: Any) -> Iterator[Ref]:
    if isinstance(value, Ref):
        yield value
    elif isinstance(value, (tuple, Box)):
        content = value if isinstance(value, tuple) else reader.state.content(value)
        for child in (
            () if isinstance(content, Rows) else content.values() if isinstance(content, dict) else content
        ):
            yield from _arrays(reader, child)


def _check_changes(reader: Reader, changes: dict[Any, Any], arguments: set[Cell]) -> None:
    """A derivative undoes the writes to its arguments. Any other would have to outlast the graph."""
    for key, content in changes.items():
        if reader.state.get(key) is UNBOUND:
            continue
        if isinstance(key, Cell):
            known = reader.inputs.inputs.get(key.initial) if key.outside else None
            if key in arguments or (known and known.source and not reader.frames):
                continue
            if content is SPOILED and not key.outside:
                reader.state.set(key, SPOILED)
                continue
        raise NotStatic("a write to something that outlives the call")


def directions_for(reader: Reader, variable: Any, direction: Any) -> list[Value]:
    """The direction of each real leaf of the tree `variable`, with its dtype."""
    return list(_paired(reader, variable, frozen(reader, direction)))


def _paired(reader: Reader, variable: Any, direction: Any) -> Iterator[Value]:
    if (
        isinstance(variable, Node)
        and isinstance(direction, Node)
        and variable.children.keys() == direction.children.keys()
    ):
        for key, child in variable.children.items():
            yield from _paired(reader, child, direction.children[key])
    elif is_real(variable) and isinstance(direction, Value) and _is_numeric(direction):
        _require_same_shape(reader, variable, direction)
        yield (
            cast(direction, None, Form.ANY).named(direction.name)
            if direction.number.dtype is None
            else cast_like(direction, variable)
        )
    elif any(map(is_real, leaves(variable))):
        raise NotStatic("a direction that is not built like its argument")


def _require_same_shape(reader: Reader, a: Value, b: Value) -> None:
    if a.dims == b.dims:
        return
    one, other = (reader.inputs.inputs.get(value) for value in (a, b))
    if one and other and not isinstance(one.example, Value):
        same = np.shape(one.example) == np.shape(other.example)
        if a.rank == b.rank:
            reader.inputs.require(f"{one.variable}.shape {'==' if same else '!='} {other.variable}.shape")
        if same:
            return
    elif a.rank == b.rank or None in (a.rank, b.rank):
        equal = emit(CONSTANT_CALL, BOOL, shape_of(a), shape_of(b), source="_0 == _1", function=operator.eq)
        return check(reader, equal, ValueError, "a direction does not have the shape of its argument")
    raise NotStatic("a direction does not have the shape of its argument")
