"""A derivative's graph as functions with the user's signature."""

from __future__ import annotations

import dataclasses
import inspect
import itertools
import keyword
import re
from collections.abc import Callable, Iterable
from typing import Any

from s2sad.api.targets import Parameter
from s2sad.backend.expressions import literal
from s2sad.backend.functions import Function, needed_globals, write_function
from s2sad.backend.modules import HELPERS
from s2sad.errors import NotStatic
from s2sad.frontend.custom import drop_marks
from s2sad.frontend.inputs import Input
from s2sad.frontend.reader import Reader
from s2sad.frontend.staging import Node, leaves
from s2sad.ir.control import has_effects
from s2sad.ir.graph import Block, Value
from s2sad.ir.names import suggest
from s2sad.ir.types import Tape
from s2sad.optimize import optimize
from s2sad.optimize.mismatches import check_dead_products
from s2sad.rules.shapes import DETACH
from s2sad.rules.spelling import MODULES, holes
from s2sad.transforms.split import split

_STOP = dataclasses.replace(DETACH, spell="stop_gradient(_0)")
"""Code that the linker differentiates in turn has to say where no derivative passes."""


@dataclasses.dataclass
class Deferred:
    """The trees of a value, of its cotangent, and of the gradient that a pullback gives later."""

    value: Any
    cotangent: Any
    gradient: Any


@dataclasses.dataclass
class Program:
    functions: list[Function]
    """The derivative comes first."""
    call: str
    """Its arguments, as the guard has them."""
    captured: dict[str, Any]
    """The globals and closure variables that it reads. Each is a keyword, with a default of that name."""
    classes: dict[str, type]
    """The classes that it makes instances of."""
    written: list[str]
    """The guard's variables for the arrays that the function writes to."""
    effects: bool
    graph: Block
    """The graph of all its functions together."""
    with_graph: Callable[[Block], Program]
    """The same program around another graph with the same parameters and results."""
    parameters: dict[str, str] = dataclasses.field(default_factory=dict)
    """For each parameter of the derivative, its name in the printed function."""
    untyped_writes: bool = False


def module_text(program: Program) -> str:
    return "\n\n".join(map(write_function, program.functions))


def _values(tree: Any) -> list[Value]:
    return [leaf for leaf in leaves(tree) if isinstance(leaf, Value)]


def _sources(tree: Any, source: str) -> Iterable[str]:
    if isinstance(tree, Node):
        for k, (key, child) in enumerate(tree.children.items()):
            step = (
                f".{key}" if dataclasses.is_dataclass(tree.kind) else f"[{key if tree.kind is dict else k!r}]"
            )
            yield from _sources(child, source + step)
    elif isinstance(tree, Value):
        yield source


class Assembler:
    def __init__(
        self, derivative: Any, reader: Reader, signature: inspect.Signature, reached: dict[str, str]
    ) -> None:
        self.derivative, self.reader, self.signature, self.reached = derivative, reader, signature, reached
        self.classes = reader.inputs.classes
        self.captured: dict[str, Any] = {}
        self.taken: set[str] = set()

    def unique(self, name: str, also: Iterable[str] = ()) -> str:
        name = name if name.isidentifier() else "value"
        while name in self.taken or name in also or keyword.iskeyword(name):
            name += "_"
        self.taken.add(name)
        return name

    def template(self, tree: Any, numbers: Any) -> str:
        if not isinstance(tree, Node):
            return f"_{next(numbers)}" if isinstance(tree, Value) else literal(tree)
        parts = {key: self.template(child, numbers) for key, child in tree.children.items()}
        items = "".join(f"{part}, " for part in parts.values())
        if tree.kind in (list, tuple):
            return f"[{items}]" if tree.kind is list else f"({items})"
        if tree.kind is dict:
            if not all(type(key) in (str, int) for key in parts):
                raise NotStatic("a dict whose keys are neither strings nor ints")
            return f"{{{', '.join(f'{key!r}: {part}' for key, part in parts.items())}}}"
        name = next((name for name, kind in self.classes.items() if kind is tree.kind), None)
        self.classes[name := name or self.unique(tree.kind.__name__, self.signature.parameters)] = tree.kind
        if issubclass(tree.kind, tuple):
            return f"{name}._make(({items}))"
        return f"remake({name}, {', '.join(f'{key}={part}' for key, part in parts.items())})"

    def assemble(self, graph: Block, tree: Any) -> Program:
        inputs, later = self.reader.inputs, isinstance(tree, Deferred)
        graph.results = _values(tree.value) + _values(tree.gradient) if later else _values(tree)
        seeds = _values(tree.cotangent) if later else []
        known = [inputs.inputs[value] for value in graph.free() if value not in seeds]
        graph.params = [each.value for each in known] + seeds
        drop_marks(graph)
        check_dead_products(graph)
        return self.around(optimize(graph), tree, known)

    def around(self, whole: Block, tree: Any, known: list[Input]) -> Program:
        inputs, later = self.reader.inputs, isinstance(tree, Deferred)
        graph, name, helpers = whole, self.derivative.__name__, []
        self.captured, self.taken = {}, {name, "partial", *MODULES, *HELPERS, *self.classes}
        for op in graph.walk() if inputs.followed else ():
            op.primitive = _STOP if op.primitive is DETACH else op.primitive
        effects = has_effects(graph)
        if effects and any(op.primitive.gives_up for op in graph.walk()):
            raise NotStatic("effects beside a decomposition, which may have to start the call anew")
        returns = self.template(tree.value if later else tree, itertools.count())
        if later:
            count = len(_values(tree.value))
            graph, second = split(graph, len(known), count)
            helpers = [self.pullback(second, tree)]
            returns = f"{returns}, partial({helpers[0].name}, {holes(count, len(graph.results))})"
        reserved = needed_globals(graph, returns)
        renamed = {
            p: self.unique(p, {*reserved, *self.signature.parameters}) if p in reserved else p
            for p in self.reached
        }
        self.taken |= reserved | {*renamed.values()}
        declared, passed = self.parameters(renamed)
        used = set(Block([], graph.ops, graph.results).free())
        sources, keywords = [], []
        for each, param in zip(known, graph.params, strict=True):
            sources.append(
                renamed_source(each.source, renamed) or (self.unique(param.name) if param in used else "None")
            )
            if not each.source and param in used:
                self.captured[sources[-1]] = each.example
                keywords.append(Parameter(sources[-1], Parameter.KEYWORD_ONLY, default=_Source(sources[-1])))
                passed.append(f"{sources[-1]}={each.variable}")
        declared = sorted(declared + keywords, key=lambda parameter: parameter.kind)
        main = Function(
            name, str(inspect.Signature(declared))[1:-1], graph, sources, returns, self.derivative.__doc__
        )
        main.prologue = [
            line
            for source, value in inputs.assumed.items()
            for line in _check(renamed_source(source, renamed), value)
        ]
        if self.reader.ignored:
            options = ", ".join(f'{name}="ignore"' for name in sorted(self.reader.ignored))
            for function in (main, *helpers):
                function.decorator = f"np.errstate({options})"
        written = [cell.outside for cell in self.reader.state.written]
        return Program(
            [main, *helpers],
            ", ".join(passed),
            self.captured,
            self.classes,
            written,
            effects,
            whole,
            lambda other: self.around(other, tree, known),
            renamed,
            self.reader.state.untyped_writes,
        )

    def parameters(self, renamed: dict[str, str]) -> tuple[list[Parameter], list[str]]:
        """The parameters of the printed function, and the arguments that the guard passes for them."""
        declared, passed = [], []
        for name, parameter in self.signature.parameters.items():
            default = parameter.default
            if default is None or type(default) in (bool, int, float, complex, str):
                default = _Source(literal(default))
            elif default is not parameter.empty:
                self.captured[key := self.unique(f"default_{name}")] = default
                default = _Source(key)
            declared.append(Parameter(renamed[name], parameter.kind, default=default))
            prefix = {
                parameter.VAR_POSITIONAL: "*",
                parameter.VAR_KEYWORD: "**",
                parameter.KEYWORD_ONLY: f"{renamed[name]}=",
            }
            passed.append(prefix.get(parameter.kind, "") + self.reached[name])  # type: ignore[call-overload]
        return declared, passed

    def pullback(self, graph: Block, tree: Deferred) -> Function:
        returns = self.template(tree.gradient, itertools.count())
        seeds = list(_sources(tree.cotangent, "cotangent"))
        taken, names = {"cotangent", *needed_globals(graph, returns)}, []
        saved = graph.params[: len(graph.params) - len(seeds)]
        for value in saved:
            name = suggest(value)
            while name in taken or keyword.iskeyword(name):
                name += "_"
            taken.add(name)
            names.append(name)
        # A pullback may be called again, so it pops from copies of its tapes.
        sources = [f"{n}[:]" if isinstance(v.type, Tape) else n for n, v in zip(names, saved, strict=True)]
        name = self.unique(
            self.derivative.__name__.removesuffix("vjp") + "pullback", self.signature.parameters
        )
        doc = "The gradient for a cotangent, from the values that the forward sweep saved."
        return Function(name, ", ".join([*names, "cotangent"]), graph, sources + seeds, returns, doc)


class _Source(str):
    """Text that a signature shows as it is."""

    def __repr__(self) -> str:
        return str(self)


def renamed_source(source: str, names: dict[str, str]) -> str:
    if source.startswith("np.array("):
        return f"np.array({renamed_source(source[9:], names)}"
    root = re.split(r"[\[.)]", source)[0]
    return names.get(root, root) + source[len(root) :]


def _check(source: str, value: Any) -> list[str]:
    """Lines that refuse another value than the one that the code was written for."""
    test = (
        f"{source} is not {value}" if value is None or isinstance(value, bool) else f"{source} != {value!r}"
    )
    return [
        f"if {test}:",
        f"    raise ValueError({f'this derivative was written for {source} = {value!r}'!r})",
    ]
