"""Calls of functions that have a tangent or adjoint rule written in plain Python."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple, NoReturn

import numpy as np

from s2sad.activity.hooks import Function
from s2sad.activity.levels import Level, fresh, is_complex, is_inexact, share, through, under
from s2sad.activity.origins import Origin, name_of, origin_of_scope
from s2sad.activity.reach import numbers_within, reached
from s2sad.activity.refusals import STOP_GRADIENT, Refusal, refuse
from s2sad.dynamic.dispatch import has_options, with_options
from s2sad.dynamic.forward import Forward
from s2sad.dynamic.memory import as_array, is_foreign, is_plain, refuse_foreign
from s2sad.dynamic.native import call_free
from s2sad.dynamic.parts import FAULTS, leniently
from s2sad.dynamic.reverse import Reverse
from s2sad.dynamic.signatures import MISSING, Args, Keywords, parameters_of, without_defaults
from s2sad.dynamic.sweep import Sweep
from s2sad.dynamic.variables import copied, zero_direction
from s2sad.errors import InterfaceError
from s2sad.registry import Rule
from s2sad.trees import children, leaves, map_leaves, paired_children

_GOLDEN = 0.6180339887498949


class _Call(NamedTuple):
    """A call, arranged as a rule takes it."""

    args: list[Any]
    kwargs: Keywords
    unknown: list[str]


def by_custom_rule(rule: Rule, otherwise: Function, /, *args: Any, **kwargs: Any) -> Any:
    """Call a function by its `jvp` or `vjp`, or else by `otherwise`, which uses other rules or its body."""
    function = rule.function
    written_by_user = is_users(rule.jvp) or is_users(rule.vjp)
    level = reached(*args, *kwargs.values())
    if written_by_user and (captured := reached(function)) and _is_within(captured, level):
        refuse(
            f"{name_of(function)} has a rule, but can also reach an active value that is not an argument.",
            "A rule sees the arguments alone, so pass that value as one.",
        )
    if level is None:
        return call_free(function, args, kwargs)
    if not written_by_user and has_options(function, args, kwargs):
        return with_options(function, args, kwargs)
    if isinstance(level, Reverse) and rule.vjp and is_users(rule.vjp) >= is_users(rule.jvp):
        definition, use = rule.vjp, _by_adjoint
    elif rule.jvp and not any(rule is running for running in level.rules):
        definition, use = rule.jvp, _by_tangent
    elif rule.jvp or (not written_by_user and (rule.primitive or rule.composite)):
        return otherwise(*args, **kwargs)
    elif level.overlook():
        return by_custom_rule(rule, otherwise, *args, **kwargs)
    else:
        refuse(
            f"{name_of(function)} has a vjp_rule alone, which does not serve forward mode.",
            "Use reverse mode, or give it a rule with s2sad.jvp_rule, which serves both modes.",
        )
    ours = parameters_of(definition)
    if use is _by_tangent and is_users(definition) and len(ours.positional) == 1 and not ours.more:
        _refuse_rule(rule, "jvp", "takes no direction", "Each parameter is followed by its direction.")
    call = _arranged(function, definition, 2 if use is _by_tangent else 1, args, kwargs)
    if call.unknown and not written_by_user and (rule.primitive or rule.composite):
        return otherwise(*args, **kwargs)
    if call.unknown:
        refuse(
            f"{name_of(function)} is called with `{call.unknown[0]}`, which its rule does not handle.",
            "Get the same result without that argument, or write a rule that takes it.",
        )
    for leaf in leaves(call[:2]):
        if is_foreign(leaf):
            refuse_foreign(leaf)
        if not is_plain(leaf) and reached(leaf) is level:
            refuse(
                f"{name_of(function)} has a rule, but gets an active value in a {type(leaf).__name__}.",
                "A rule follows numbers and arrays in tuples, lists, dicts and dataclasses. " + STOP_GRADIENT,
            )
    return under(level.outer, level.follow_rule, lambda: use(level, rule, call), function, args, kwargs)


def is_users(definition: Any) -> bool:
    scope = getattr(definition, "__globals__", None)
    return definition is not None and (scope is None or origin_of_scope(scope) is Origin.USER)


def _is_within(inner: Level, outer: Level | None) -> bool:
    level: Level | None = inner
    while level is not None and level is not outer:
        level = level.outer
    return level is outer


def _arranged(function: Any, definition: Any, stride: int, args: Args, kwargs: Keywords) -> _Call:
    """Put each argument where the rule expects it. With a `stride` of 2, a direction follows each."""
    theirs, ours = parameters_of(function), parameters_of(definition)
    args, kwargs = without_defaults(function, args, kwargs) if kwargs else (args, {})
    names, values = ours.positional[::stride], list(args)
    if not ours.more and len(names) < len(args) <= len(theirs.positional):
        kwargs.update(zip(theirs.positional[len(names) :], args[len(names) :], strict=False))
        del values[len(names) :]
    known = [*theirs.positional, *(name for name in theirs.defaults if name not in theirs.positional)]
    for position in range(len(values), len(names)):
        name = names[position]
        alias = name if name in theirs.defaults or position >= len(known) else known[position]
        default = ours.defaults[name]
        values.append(
            kwargs.pop(alias, theirs.defaults.get(alias, MISSING) if default is MISSING else default)
        )
        if values[-1] is MISSING:
            raise TypeError(f"{name_of(function)}() missing required argument: {alias!r}")
    for name, default in ours.defaults.items():
        if default is MISSING and name not in ours.positional and name in theirs.defaults:
            kwargs.setdefault(name, theirs.defaults[name])
    unknown = ours._replace(positional=names).unknown(tuple(values), kwargs, theirs)
    if stride == 2 and not ours.others:
        unknown += [name for name in kwargs if f"{name}_dot" not in ours.defaults and reached(kwargs[name])]
    return _Call(values, kwargs, list(dict.fromkeys(unknown)))


def _constants(level: Level, tree: Any) -> Any:
    """`tree` as the outer levels see it."""
    if not any(map(level.holds, leaves(tree))):
        return tree
    return map_leaves(lambda leaf: fresh(leaf) if level.holds(leaf) else leaf, tree)


def _refuse_rule(rule: Rule, kind: str, fault: str, advice: str = "") -> NoReturn:
    code = getattr(getattr(rule, kind), "__code__", None)
    place = f" ({code.co_filename}, line {code.co_firstlineno})" if code else ""
    refuse(f"The {kind}_rule of {name_of(rule.function)}{place} {fault}.", advice)


def _check_unwritten(level: Level, rule: Rule, kind: str, given: Any, copies: Any) -> None:
    for old, new in zip(leaves(given), leaves(copies), strict=False):
        if isinstance(old, np.ndarray) and level.holds(old) and not np.array_equal(old, new, equal_nan=True):
            _refuse_rule(rule, kind, "writes to an active argument", "Write to a copy, and return that.")


def _pair(rule: Rule, kind: str, result: Any, second: str) -> tuple[Any, Any]:
    if not isinstance(result, tuple | list) or len(result) != 2:
        _refuse_rule(rule, kind, f"should return the value and its {second}, not {result!r:.60}")
    return result[0], result[1]


def _matched(rule: Rule, kind: str, model: Any, given: Any, name: str) -> list[Any]:
    """The part of `given` for each leaf of `model`, checked; None where it is zero or has no meaning."""
    if children(model) is not None and given is not None:
        try:
            pairs = through(paired_children)(model, given, name)
        except InterfaceError as error:
            _refuse_rule(rule, kind, f"returns the wrong structure: {str(error).rstrip('.')}")
        return [part for path, child, twin in pairs for part in _matched(rule, kind, child, twin, path)]
    if given is None or not is_inexact(model):
        return [None for _ in leaves(model)]
    if not is_inexact(given):
        given = as_array(given, np.result_type(model))
    if np.shape(given) != np.shape(model):
        if np.ndim(given) == 0 and given == 0 and not reached(given):
            return [None]
        _refuse_rule(
            rule, kind, f"gives {name} the shape {np.shape(given)}, where it needs {np.shape(model)}"
        )
    return [through(np.real)(given) if is_complex(given) and not is_complex(model) else given]


# Tangent rules


class _Linearity(Forward):
    """Runs a user's rule along its own directions. A linear rule gives its own result again."""

    def __init__(self, outer: Level | None, rule: Rule) -> None:
        super().__init__(outer)
        self.rule, self.complete = rule, True

    def refuse(self) -> NoReturn:
        _refuse_rule(
            self.rule,
            "jvp",
            "is not linear in its directions",
            "The tangent should be a sum of terms, each of which is one direction times a factor.",
        )

    def overlook(self) -> bool:
        self.close()
        self.complete = False
        return True

    def select_by(self, *values: Any) -> None:
        if any(map(self.holds, values)):
            self.refuse()

    def _check_step(self, kernel: Any, args: tuple[Any, ...], active: tuple[bool, ...]) -> None:
        """The derivative of a linear step is the same at every point, such as the opposite one."""
        dots = [self.tangent(arg) for arg in itertools.compress(args, active)]
        opposite = [-arg if on else arg for arg, on in zip(args, active, strict=True)]
        try:
            here, there = (under(None, leniently, kernel.tangent, *at, *dots)[1] for at in (args, opposite))
        except FAULTS:
            self.refuse()
        if here is not None and not np.array_equal(here, there, equal_nan=True):
            self.refuse()

    def apply(self, kernel: Any, args: tuple[Any, ...], active: tuple[bool, ...], known: Any = None) -> Any:
        value = super().apply(kernel, args, active, known)
        self._check_step(kernel, args, active)
        return value

    def apply_to_scalars(self, kernel: Any, args: tuple[Any, ...], shadows: tuple[Any, ...]) -> Any:
        return under(self.outer, self.apply, kernel, args, tuple(map(self.holds, args)))

    def check(self, value: Any, tangent: Any) -> None:
        if any(map(self.holds, numbers_within([value]))):
            _refuse_rule(self.rule, "jvp", "returns a value that depends on a direction")
        for number in filter(is_inexact, numbers_within([tangent])) if self.complete else ():
            again = self.tangent(number) if self.holds(number) else 0.0
            with np.errstate(all="ignore"):
                sizes = np.abs(number)
                slack = np.sqrt(np.finfo(sizes.dtype).eps) * np.max(sizes, initial=0.0)
                if np.any(np.abs(number - again) > slack):
                    self.refuse()


def _by_tangent(level: Level, rule: Rule, call: _Call) -> Any:
    """In reverse mode the directions stand for the arguments on the tape, which transposes the rule."""
    assert rule.jvp is not None
    counter, dots = itertools.count(1), []

    def direction(leaf: Any, zero: Any) -> Any:
        if not level.holds(leaf):
            return zero
        if isinstance(level, Forward):
            dots.append(dot := fresh(level.tangent(leaf)))
            return dot
        # Any numbers would do, but zeros might take a short cut that the rule has for them.
        sample = 0.5 + (next(counter) + np.arange(np.size(leaf))) * _GOLDEN % 1.0
        dot = (
            sample.reshape(leaf.shape).astype(leaf.dtype)
            if isinstance(leaf, np.ndarray)
            else type(leaf)(sample[0])
        )
        share(level, dot, leaf)
        dots.append(dot)
        return dot

    def directions(tree: Any) -> Any:
        zeros = leaves(zero_direction(tree))
        return map_leaves(lambda leaf: direction(leaf, next(zeros)), tree)

    args, kwargs = copies = _constants(level, call[:2])
    arguments = [each for pair in zip(args, map(directions, call.args), strict=True) for each in pair]
    ours = parameters_of(rule.jvp)
    wanted = [
        name
        for name in kwargs
        if f"{name}_dot" in ours.defaults or (ours.others and _holds(level, call, name))
    ]
    keywords = {**kwargs, **{f"{name}_dot": directions(call.kwargs[name]) for name in wanted}}

    def run() -> tuple[Any, list[Any]]:
        value, tangent = _pair(rule, "jvp", through(rule.jvp)(*arguments, **keywords), "tangent")  # type: ignore[arg-type]
        return value, _matched(rule, "jvp", value, tangent, "the tangent")

    host = level.outer if isinstance(level, Forward) else level
    if host is level:
        level.rules.append(rule)
    try:
        if is_users(rule.jvp) and not isinstance(level, _Linearity):
            value, tangents = under(host, _checked, _Linearity(host, rule), run, dots)
        else:
            value, tangents = under(host, run)
    except Refusal as refusal:
        if host is level and refusal.missing is not None:
            refusal.cause = (
                f"The jvp_rule of {name_of(rule.function)} passes a direction to {name_of(refusal.missing)}, "
                "which reverse mode cannot transpose."
            )
            refusal.advice, refusal.missing = "Give the function a s2sad.vjp_rule as well.", None
        raise
    finally:
        if host is level:
            level.rules.pop()
    _check_unwritten(level, rule, "jvp", call[:2], copies)
    value = copied(value)
    for leaf, tangent in zip(leaves(value), tangents, strict=True):
        if tangent is not None and isinstance(level, Forward):
            level.attach(leaf, tangent, False)
        elif tangent is not None and level.holds(tangent):
            share(level, leaf, tangent)
    return value


def _holds(level: Level, call: _Call, name: str) -> bool:
    return any(map(level.holds, leaves(call.kwargs[name])))


def _checked(check: _Linearity, run: Function, dots: list[Any]) -> Any:
    for dot in dots:
        check.attach(dot, fresh(dot), False)
    try:
        value, tangents = under(check, run)
        check.check(value, tangents)
    finally:
        check.close()
    return value, tangents


# Adjoint rules


def _by_adjoint(level: Any, rule: Rule, call: _Call) -> Any:
    assert rule.vjp is not None
    given = [*call.args, *(call.kwargs.get(name) for name in _keywords(rule, call))]
    args, kwargs = copies = map_leaves(level.snapshot, _constants(level, call[:2]))
    original, pullback = _pair(rule, "vjp", through(rule.vjp)(*args, **kwargs), "pullback")
    _check_unwritten(level, rule, "vjp", call[:2], copies)
    value = copied(original)
    models = [*args, *(kwargs.get(name) for name in _keywords(rule, call))]
    active = [[level.holds(leaf) for leaf in leaves(arg)] for arg in given]

    def undo(bars: list[Any]) -> list[Any]:
        remaining = iter(bars)

        def cotangent(leaf: Any) -> Any:
            if not is_inexact(leaf):
                return None
            return zero_direction(leaf) if (bar := next(remaining)) is None else fresh(bar)

        entries = through(pullback)(map_leaves(cotangent, original))
        if not isinstance(entries, tuple | list) or not len(args) <= len(entries) <= len(models):
            _refuse_rule(rule, "vjp", f"has a pullback that should return a tuple of {len(models)} entries")
        parts: list[Any] = []
        for k, (model, flags) in enumerate(zip(models, active, strict=True)):
            if any(flags):
                if k >= len(entries):
                    _refuse_rule(rule, "vjp", f"has a pullback that gives no entry for parameter {k + 1}")
                matched = _matched(rule, "vjp", model, entries[k], f"entry {k} of the pullback")
                parts += itertools.compress(matched, flags)
        return parts

    operands = [level.ref(leaf) for leaf in leaves(given) if level.holds(leaf)]
    results = [level.ref(leaf) for leaf in leaves(value) if is_inexact(leaf)]
    level.steps.append((Sweep.undo_rule, results, undo, operands, rule, args))
    return value


def _keywords(rule: Rule, call: _Call) -> list[str]:
    """The parameters of an adjoint rule that do not go by position, in the order of their entries."""
    ours = parameters_of(rule.vjp)
    return list(
        dict.fromkeys([*(name for name in ours.defaults if name not in ours.positional), *call.kwargs])
    )
