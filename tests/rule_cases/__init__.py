"""Cases for the rules. Each module here has a list `CASES`, which tests/test_rules.py finds and runs.

    CASES = [
        Case(np.hypot, numbers(3), numbers(2, 1)),
        Case(lambda a: np.var(a, axis=0, ddof=1), numbers(3, 2)),
        Case(lambda a, b: a @ b, numbers(2, 3), numbers(3), covers=[operator.matmul]),
        Case(np.abs, np.array([0.0, -2.0]), gradient=[[0.0, -1.0]]),
    ]

The function returns real numbers or arrays, perhaps in tuples, lists or dicts; what else it returns
(counts, flags) is compared with the library's result and has no derivative.
"""

import dis
import importlib
import math
import pkgutil
import types

import numpy as np

from rule_cases.oracle import flatten


class Case:
    """A function and the arguments at which it is differentiated.

    wrt: the positions to differentiate. By default, each argument that holds a float.
    covers: registered functions that the case exercises without naming them, such as operators.
    gradient: for each of `wrt`, the exact gradient of the sum of the outputs. It takes the place of
        finite differences, at a kink or an extreme value, and second derivatives are not checked.
    order: 1 where the rule has no second derivative.
    rtol: wider only where the function itself stops an iteration at a tolerance.
    """

    def __init__(self, function, *args, wrt=None, covers=(), gradient=None, order=2, rtol=1e-7, name=None):
        self.function, self.args, self.gradient, self.rtol = function, args, gradient, rtol
        self.order = order if gradient is None else 1
        if wrt is None:
            wrt = [k for k, arg in enumerate(args) if flatten(arg).size]
        self.wrt = (wrt,) if isinstance(wrt, int) else tuple(wrt)
        self.covers = [*covers, *_named_by(function, set())]
        self.name = name or self._default_name()

    def _default_name(self):
        """The function's name. A lambda goes by what it calls, so that `pytest -k` finds it."""
        names = [getattr(function, "__name__", "") for function in (self.function, *self.covers)]
        if names[0] != "<lambda>":
            return names[0]
        called = dict.fromkeys(name for name in names if name.isidentifier())
        return "_".join([*list(called)[:3], str(self.function.__code__.co_firstlineno)])


def _named_by(function, seen):
    """`function`, and whatever it names (`np.sin`), directly or through helpers in this package."""
    yield function
    if isinstance(function, types.FunctionType) and function.__module__.startswith(__name__):
        for named in _dotted_names(function.__code__, function.__builtins__ | function.__globals__):
            if callable(named) and id(named) not in seen:
                seen.add(id(named))
                yield from _named_by(named, seen)


def _dotted_names(code, scope):
    current = None
    for instruction in dis.get_instructions(code):
        if instruction.opname == "LOAD_GLOBAL":
            current = scope.get(instruction.argval)
        elif instruction.opname in ("LOAD_ATTR", "LOAD_METHOD") and current is not None:
            current = getattr(current, instruction.argval, None)
        else:
            current = None
        yield current
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _dotted_names(constant, scope)


def numbers(*shape, low=0.2, high=1.4, seed=0):
    """Fixed, distinct, unremarkable numbers. Each shape and each seed gives others."""
    size = math.prod(shape)
    rng = np.random.default_rng([seed, *shape])
    spread = (rng.permutation(size) + rng.uniform(0.2, 0.8, size)) / max(size, 1)
    return (low + (high - low) * spread).reshape(shape)


def signed(*shape, seed=0):
    """As `numbers`, with both signs and away from 0."""
    return numbers(*shape, seed=seed) * (-1.0) ** np.arange(math.prod(shape)).reshape(shape)


def parts(z):
    """A complex result as real outputs."""
    return np.real(z), np.imag(z)


def families():
    """The cases of each module of this package, by its name."""
    names = [module.name for module in pkgutil.iter_modules(__path__) if module.name != "oracle"]
    return {name: importlib.import_module(f"{__name__}.{name}").CASES for name in names}
