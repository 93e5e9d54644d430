"""The commands. Each takes its options, and the stream for its result."""

from __future__ import annotations

import argparse
import copy
import os
import shlex
import sys
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

import s2sad
from s2sad import cache as disk
from s2sad import trees
from s2sad.api.stand_ins import parse_type
from s2sad.api.targets import Wrt, resolve, signature_of
from s2sad.cli import files, pictures
from s2sad.cli.failures import Failure, Usage, nearest
from s2sad.cli.module import Module, is_current, is_emitted
from s2sad.cli.targets import Target, load
from s2sad.cli.values import as_call, parse_value
from s2sad.errors import InterfaceError

Command = Callable[[argparse.Namespace, TextIO], None]

TRANSFORMS = tuple(
    "grad value_and_grad jvp vjp hvp jacobian hessian hessian_diagonal hessian_factors subgrad".split()
)


def _assignments(flag: str, items: Sequence[str], parse: Callable[[str], Any]) -> dict[str, Any]:
    found = {}
    for item in items:
        name, equals, text = (part.strip() for part in item.partition("="))
        if not equals or not name.isidentifier():
            raise Usage(f"{flag} takes the name of a parameter, = and more, not {item!r}")
        if name in found:
            raise Usage(f"{flag} gives {name} twice")
        try:
            found[name] = parse(text)
        except InterfaceError as error:
            raise Usage(f"{flag} {name}: {error}") from None
    return found


def _parameters(target: Target) -> list[str]:
    return list(signature_of(target.function).parameters)


def _require_parameters(flag: str, names: Collection[str], targets: Sequence[Target]) -> None:
    known = list(dict.fromkeys(name for target in targets for name in _parameters(target)))
    for name in names:
        if name not in known:
            owners = " or ".join(target.name for target in targets)
            raise Usage(f"{flag} {name} names no parameter of {owners}.{nearest(name, known, 'parameters')}")


def _wrt(names: Sequence[str], target: Target, targets: Sequence[Target]) -> Wrt:
    """Those of `names` that `target` has."""
    _require_parameters("--wrt", [name for name in names if not name.isdecimal()], targets)
    own = [
        int(n) if n.isdecimal() else n
        for n in dict.fromkeys(names)
        if n.isdecimal() or n in _parameters(target)
    ]
    if names and not own:
        raise Usage(f"--wrt names no parameter of {target.name}")
    return tuple(own) if len(own) > 1 else own[0] if own else target.wrt


def _command_line(options: argparse.Namespace) -> str:
    """The options of `emit`, in one order and without the paths of one machine."""
    words = [text.removeprefix(os.path.join(os.getcwd(), "")) for text in options.targets]
    for flag in ("transform", "wrt", "arg"):
        words += [word for value in getattr(options, flag) for word in (f"--{flag}", value)]
    return shlex.join(words + ["--jit"] * options.jit)


def emit(options: argparse.Namespace, output: TextIO) -> None:
    """Write derivatives as a Python module."""
    if options.check and not options.output:
        raise Usage("--check needs -o FILE")
    for name in options.transform:
        if name not in TRANSFORMS:
            raise Usage(f"{name} is not a transform.{nearest(name, TRANSFORMS, 'transforms')}")
    given = _assignments("--arg", options.arg, parse_type)
    targets, module = list(map(load, options.targets)), Module()
    _require_parameters("--arg", given, targets)
    for target in targets:
        for name in options.transform or ["grad"]:
            df = getattr(s2sad, name)(target.function, _wrt(options.wrt, target, targets), jit=options.jit)
            df.__name__ = f"{target.name}_{name}"
            module.add(target, df, given)
    text = module.text(_command_line(options))
    for warning in module.warnings:
        print(f"s2sad: {warning}", file=sys.stderr)
    if options.check:
        path = Path(options.output)
        if not path.is_file() or not is_current(path.read_bytes(), text):
            state = "is out of date" if path.is_file() else "does not exist"
            raise Failure(f"{path} {state}. Run this command without --check.")
    elif options.output:
        files.write(options.output, text.encode(), is_emitted)
    else:
        output.write(text)


def _call_at(options: argparse.Namespace) -> tuple[Callable[..., Any], list[Any], Wrt]:
    values = _assignments("--at", options.at, parse_value)
    target = load(options.target)
    _require_parameters("--at", values, [target])
    return *as_call(target, values), _wrt(options.wrt, target, [target])


def check(options: argparse.Namespace, output: TextIO) -> None:
    """Print the value and gradient at a point, and check the derivatives against finite differences."""
    function, args, wrt = _call_at(options)
    function(*copy.deepcopy(args))  # If it raises, the message is about the user's own line.
    value, pullback = s2sad.vjp(function, wrt)(*args)
    scalar = trees.is_real(value) and not np.ndim(value)
    gradient = pullback(trees.ones_like(value))
    print(f"value: {value}", file=output)
    names = resolve(function, wrt)
    for name, part in zip(names, gradient if isinstance(wrt, tuple) else [gradient], strict=True):
        print(f"gradient{' of the sum' * (not scalar)} by {name}: {part}", file=output, flush=True)
    if not all(np.isfinite(leaf).all() for leaf in trees.leaves(gradient) if leaf is not None):
        raise Failure(s2sad.explain(function, *args, wrt=wrt).fault or "The gradient is not finite.")
    try:
        s2sad.check_grads(function, *args, wrt=wrt)
    except AssertionError as error:
        raise Failure(str(error)) from None
    print("First and second derivatives agree with finite differences.", file=output)


def explain(options: argparse.Namespace, output: TextIO) -> None:
    """Print each value of a call with its adjoint, or draw their graph."""
    form = Path(options.output or "").suffix[1:].lower()
    if options.output and form not in pictures.FORMS:
        raise Usage(f"-o takes a .dot, .svg or .png file, not {options.output}")
    function, args, wrt = _call_at(options)
    trace = s2sad.explain(function, *args, wrt=wrt)
    if options.output:
        files.write(options.output, pictures.picture(trace.dot, form), pictures.is_drawn)
    if text := trace.fault if options.output else trace:
        print(text, file=output)


def cache(options: argparse.Namespace, output: TextIO) -> None:
    """Show or empty the disk cache."""
    folder, entries, size = disk.info()
    amount = f"{entries} {'entry' if entries == 1 else 'entries'}, {size / 1e6:.1f} MB"
    if options.action == "clear":
        disk.clear()
        print(f"Removed {amount} from {folder}", file=output)
    else:
        print(f"{folder}: {amount}{'' if disk.enabled() else ' (turned off by S2SAD_NO_CACHE)'}", file=output)
