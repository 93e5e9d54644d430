"""How one kind of call is answered: a guard that recognises it, and the text of the code that it runs."""

from __future__ import annotations

import dataclasses
import os
from typing import Any

from s2sad.api.programs import Program, module_text
from s2sad.api.translation import translate
from s2sad.backend.modules import with_imports
from s2sad.errors import NotStatic
from s2sad.frontend.inputs import Inputs
from s2sad.registry import revision


@dataclasses.dataclass
class Plan:
    guard: list[str]
    """Lines that return `MISS` for a call of another kind."""
    constants: dict[str, Any]
    body: list[str]
    """Lines that call `plain`, `fast` or the linker."""
    name: str = ""
    plain: str = ""
    fast: str = ""
    """The module with Numba's kernels, if there is one."""
    namespace: dict[str, Any] = dataclasses.field(default_factory=dict)
    warning: str = ""


LINK = "return derivative._link(args, kwargs)"


def always_link() -> bool:
    """A switch for testing the linker on functions that would not need it."""
    return os.environ.get("S2SAD_LINK") == "1"


def make_plan(derivative: Any, args: tuple[Any, ...], kwargs: dict[str, Any], speculate: bool = True) -> Plan:
    inputs = Inputs(by_shape=derivative._jit)
    inputs.may_speculate &= speculate
    inputs.followed = derivative._followed
    inputs.require(f"revision[0] == {revision[0]}")
    try:
        if always_link():
            raise NotStatic("the setting S2SAD_LINK")
        program = translate(derivative, inputs, args, kwargs)
        if program.effects and inputs.speculated:  # a lost bet would repeat them
            return make_plan(derivative, args, kwargs, speculate=False)
        plan = Plan(inputs.lines, inputs.constants, [], derivative.__name__, _text(program))
    except NotStatic as error:
        return Plan(inputs.lines, inputs.constants, [LINK], warning=str(error) * derivative._jit)
    plan.namespace = dict.fromkeys(program.captured) | program.classes
    if derivative._jit:
        _accelerate(plan, program)
    plan.body = _overlap_checks(program, inputs) + _calls(program, bool(plan.fast), inputs)
    return plan


def _text(program: Program, kernels: str = "") -> str:
    try:
        return with_imports(kernels + module_text(program))
    except (MemoryError, RecursionError, SyntaxError) as error:
        if isinstance(error, SyntaxError) and "too many" not in str(error):
            raise
        raise NotStatic("branches that nest deeper than Python allows") from None


def _accelerate(plan: Plan, program: Program) -> None:
    from s2sad import jit  # loads Numba

    lowered = jit.lower(program.graph, plan.name)
    plan.warning = "; ".join(str(NotStatic(cause, place)) for place, cause in lowered.left[:1])
    if program.effects and len(program.functions) > 1:
        plan.warning = "printing in a function whose pullback is called later"
    elif lowered.kernels:
        plan.fast = _text(program.with_graph(lowered.graph), lowered.source + "\n\n")


def _overlap_checks(program: Program, inputs: Inputs) -> list[str]:
    """A graph takes its arrays to be apart, which matters only for those that are written."""
    arrays = [each.variable for each in inputs.inputs.values() if each.value.mutable]
    pairs = sorted({tuple(sorted((a, b))) for a in program.written for b in arrays if a != b})
    return [f"if overlap({a}, {b}): {LINK}" for a, b in pairs]


def _calls(program: Program, fast: bool, inputs: Inputs) -> list[str]:
    """Kernels raise at whatever is unusual. The plain version then runs, and does what NumPy does."""
    compiled, plain = f"fast({program.call})", f"plain({program.call})"
    if inputs.followed:
        plain = f"link(plain)({program.call})"
    if len(program.functions) > 1:
        compiled = f"with_pullback({compiled}, postponed(plain, {program.call}))"
        plain = f"with_pullback({plain})"
    lines = [
        "try:",
        f"    return {compiled}",
        "except Exception as error:",
        "    failed(derivative, error)",
    ] * fast
    if program.effects:
        return [*lines, f"return {plain}"]
    # The linker takes over after a lost bet, and where Python's floats raise at an infinite slope.
    errors = "ArithmeticError, NotImplementedError" + ", ValueError" * inputs.complex_powers
    again = [f"    try: {LINK}", f"    except ({errors}): pass", "    raise"]
    return [*lines, "try:", f"    return {plain}", f"except ({errors}):", *again]
