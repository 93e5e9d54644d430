"""Derivatives as the text of modules."""

from __future__ import annotations

import dataclasses
import keyword
import sys
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from s2sad.api.derivative import Derivative
from s2sad.api.portable import is_literal, portable
from s2sad.api.programs import Program, module_text, renamed_source
from s2sad.api.translation import translate
from s2sad.backend.expressions import literal, names_in
from s2sad.backend.functions import Function, docstring_lines
from s2sad.backend.layout import laid_out
from s2sad.backend.modules import with_imports
from s2sad.errors import DifferentiationError, InterfaceError, NotStatic
from s2sad.frontend.inputs import Inputs
from s2sad.ir.graph import Block
from s2sad.ir.types import Dim
from s2sad.rules.spelling import dtype_name

_UNUSUAL = "(ArithmeticError, AssertionError, LookupError, MemoryError, ValueError)"


def source(df: Derivative, /, *example_args: Any, **example_kwargs: Any) -> str:
    """The derivative `df` as the text of a Python module.

    With example arguments it is the code that runs for arguments of those kinds. Without, it goes by the
    annotations, and takes each other parameter as a number or an array of any rank. Under `jit=True`
    it holds the kernels too.
    """
    if not isinstance(df, Derivative):
        raise InterfaceError(f"source takes a derivative, such as grad(f), not {df!r:.60}.")
    inputs = Inputs(by_shape=df._jit)
    try:
        if example_args or example_kwargs:
            program = _for_examples(df, inputs, example_args, example_kwargs)
        else:
            program = portable(df, {}, typed=df._jit, strict=False)
    except NotStatic as error:
        return _linked_text(df, error)
    kernels = ""
    if df._jit:
        program, kernels = _lowered(program)
        main = program.functions[0]
        main.prologue = [*_shape_checks(inputs, program), *main.prologue]
    return with_imports(_preamble(program) + module_text(program)) + kernels


def _lowered(program: Program) -> tuple[Program, str]:
    from s2sad import jit  # loads Numba

    main, *pullbacks = program.functions
    lowered = jit.lower(program.graph, main.name)
    if not lowered.kernels:
        return program, ""
    if pullbacks:
        program = program.with_graph(lowered.graph)
    else:
        program = dataclasses.replace(program, functions=with_kernels(main, program, lowered.graph))
    return program, f"\n\n# Kernels, below their helpers.\n\n{lowered.source}"


def with_kernels(plain: Function, program: Program, lowered: Block) -> list[Function]:
    """A function that tries the kernels before it does the work itself, and one that calls them."""
    roots = {name for source in plain.inputs for name in names_in(source)}
    passed = ", ".join(name for name in (*program.parameters.values(), *program.captured) if name in roots)
    name, doc = f"{plain.name}_compiled", "It raises at anything unusual, which is left to the plain version."
    fast = dataclasses.replace(plain, name=name, signature=passed, graph=lowered, docstring=doc, prologue=())
    attempt = ["try:", f"    return {name}({passed})", f"except {_UNUSUAL}:", "    pass"]
    return [dataclasses.replace(plain, prologue=[*plain.prologue, *attempt]), fast]


def _for_examples(df: Derivative, inputs: Inputs, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Program:
    try:
        df.__signature__.bind(*args, **kwargs)
    except TypeError as error:
        raise InterfaceError(f"The examples do not fit {df.__name__}{df.__signature__}: {error}.") from None
    return translate(df, inputs, args, kwargs)


def _shape_checks(inputs: Inputs, program: Program) -> Iterator[str]:
    """Compiled code counts on short and on equal axes, and a module has no guard that would look at them."""
    sizes: dict[Dim, str] = {}
    for each in inputs.inputs.values():
        if not each.source or not each.value.mutable:
            continue
        array = renamed_source(each.source, program.parameters)
        tests = [f"{array}.ndim != {each.value.rank}"]
        for axis, dim in enumerate(each.value.sizes):
            size = f"{array}.shape[{axis}]"
            if (wanted := dim if isinstance(dim, int) else sizes.setdefault(dim, size)) != size:
                tests.append(f"{size} != {wanted}")
        message = f"this derivative was written for {array} of a shape like {each.example.shape}"
        yield from (f"if {' or '.join(tests)}:", f"    raise ValueError({message!r})")


def _preamble(program: Program) -> str:
    """The classes that a program makes, and the values that it read from outside, as they are now."""
    found = {name: reference(kind.__module__, kind.__qualname__) for name, kind in program.classes.items()}
    lines = sorted({line for line, _ in found.values()}) + [""] * bool(found)
    lines += [f"{name} = {expression}" for name, (_, expression) in found.items()]
    lines += [laid_out(f"{name} = {value_text(value)}") for name, value in program.captured.items()]
    return "\n".join([*lines, "\n\n"]) if lines else ""


def value_text(value: Any) -> str:
    """Source for a value. The code is written for any other default as it is, and does not look at it."""
    if not is_literal(value):
        return "..."
    if isinstance(value, np.ndarray):
        entries = ", ".join(map(literal, value.ravel().tolist()))
        text = f"np.array([{entries}], {dtype_name(value.dtype)})"
        return text if value.ndim == 1 else f"{text}.reshape({value.shape})"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key!r}: {value_text(item)}' for key, item in value.items())}}}"
    if isinstance(value, (tuple, list)):
        items = ", ".join(map(value_text, value))
        return f"({items}{',' * (len(value) == 1)})" if isinstance(value, tuple) else f"[{items}]"
    return literal(value)


def reference(module: str, path: str) -> tuple[str, str]:
    """An import statement, and the expression that then gives the member `path` of `module`."""
    path = path.replace("<locals>.", "")
    if all(part.isidentifier() and not keyword.iskeyword(part) for part in module.split(".")):
        return f"import {module}", f"{module}.{path}"
    return "import importlib", f"importlib.import_module({module!r}).{path}"


def recipe(df: Any, root: Any, expression: str) -> str:
    """The expression that makes `df` from the function `root`, which `expression` gives."""
    if df is root:
        return expression
    options = {"wrt": df._wrt, **df._options, "jit": df._jit}
    given = "".join(
        f", {k}={v!r}" for k, v in options.items() if v or (k in ("rng", "batch") and v is not None)
    )
    return f"s2sad.{df._transform}({recipe(df.primal, root, expression)}{given})"


def why_linked(reason: NotStatic) -> str:
    where = f"line {reason.place.line} of {reason.place.function}: " if reason.place else ""
    return where + reason.cause.rstrip(".")


def _has_plain_options(df: Any) -> bool:
    return not isinstance(df, Derivative) or (is_literal(df._options) and _has_plain_options(df.primal))


def _linked_text(df: Derivative, reason: NotStatic) -> str:
    """The module for a derivative that has to be put together at run time."""
    root = df._root
    module, path = getattr(root, "__module__", ""), getattr(root, "__qualname__", "?")
    found: Any = sys.modules.get(module)
    for part in path.split("."):
        found = getattr(found, part, None)
    while isinstance(found, Derivative):
        found, path = found.primal, f"{path}.primal"
    if found is not root or not _has_plain_options(df):
        raise DifferentiationError(
            f"{df.__name__} has no source that stands alone, because of {reason.cause}.",
            "It can be called all the same. To print it, define the function at the top of a module, "
            "and give it no function or Generator as an option.",
            [reason.place] if reason.place else [],
        )
    note = f"Needs s2sad and {module}: this derivative is linked at run time ({why_linked(reason)})."
    statement, expression = reference(module, path)
    lines = [*docstring_lines(textwrap.fill(note, 100)), "", "import s2sad", "", statement, ""]
    return "\n".join([*lines, laid_out(f"{df.__name__} = {recipe(df, root, expression)}"), ""])
