"""Every rule against finite differences: both modes, both tiers, second order, and compiled."""

import copy
import functools
import itertools
import os
import runpy
import warnings

import numpy as np
import pytest
from rule_cases import families, oracle
from rule_cases.oracle import flatten, unflatten

import s2sad
from s2sad import registry

# The cases at the edges of domains make NumPy warn, with or without derivatives.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

FAMILIES = families()
CASES = [pytest.param(case, id=f"{name}-{case.name}") for name, cases in FAMILIES.items() for case in cases]
# These families hold the primitives that Numba is given. The others are mostly made of those, and slow to
# compile, so every third of their cases is compiled unless S2SAD_TEST_ALL=1.
PRIMITIVES = ("core-", "elementwise-", "special-")
EVERY = 1 if os.environ.get("S2SAD_TEST_ALL") == "1" else 3
COMPILED = [param for k, param in enumerate(CASES) if param.id.startswith(PRIMITIVES) or k % EVERY == 0]


class Trial:
    """A case as a function from one vector to another, with what the library and the oracle say of it."""

    def __init__(self, case):
        self.case = case
        self.point = tuple(case.args[k] for k in case.wrt)
        self.x = flatten(self.point)
        self.value = case.function(*self.arguments(self.x))
        self.y = flatten(self.value)
        rng = np.random.default_rng(0)
        self.direction = rng.uniform(0.5, 1.5, self.x.size) * rng.choice([-1, 1], self.x.size)
        self.weights = rng.uniform(0.5, 1.5, self.y.size) if case.gradient is None else np.ones(self.y.size)

    def arguments(self, x, direction=None):
        """The arguments at `x`; with a direction, each variable is followed by its part of that."""
        groups = [[arg] for arg in copy.deepcopy(self.case.args)]
        for k, variable in zip(self.case.wrt, unflatten(self.point, x), strict=True):
            groups[k] = [variable]
        if direction is not None:
            for k, part in zip(self.case.wrt, unflatten(self.point, direction, lambda _: None), strict=True):
                groups[k].append(part)
        return list(itertools.chain(*groups))

    def outputs(self, x):
        return flatten(self.value, self.case.function(*self.arguments(x)))

    @functools.cached_property
    def jacobian(self):
        return oracle.jacobian(self.outputs, self.x)

    def gradient(self, weights):
        if self.case.gradient is None:
            return weights @ self.jacobian
        return np.concatenate([np.ravel(part) for part in self.case.gradient])

    def agree(self, what, got, truth):
        """Exact gradients are held entry by entry; differences are as good as their largest entry."""
        scale = 0.0 if self.case.gradient is not None else np.max(np.abs(truth), initial=1e-2)
        rtol = self.case.rtol
        np.testing.assert_allclose(got, truth, rtol, rtol * scale, err_msg=f"{what} of {self.case.name}")

    def check_value(self, value):
        for path, truth in oracle.walk(self.value):
            got = oracle.follow(value, path)
            if oracle.is_real(truth):
                assert np.result_type(got) == np.result_type(truth)
                assert np.shape(got) == np.shape(truth)
            elif isinstance(truth, int | np.generic | np.ndarray):
                np.testing.assert_array_equal(got, truth)
        self.agree("value", flatten(self.value, value), self.y)

    def loss_terms(self, result, scope):
        """The source of a scalar function of the outputs, curved so that a linear rule has a Hessian."""
        weights = unflatten(self.value, self.weights)
        for path, leaf in oracle.walk(self.value):
            if oracle.is_real(leaf):
                weight, output = f"w{len(scope)}", result + "".join(f"[{key!r}]" for key in path)
                scope[weight] = oracle.follow(weights, path)
                curve = f" * (1 + {output})" if self.case.gradient is None else ""
                yield f"np.sum({weight} * {output}{curve})"

    def loss_gradient(self):
        return self.gradient(self.weights * (1 + 2 * self.y))


trial_of = functools.cache(Trial)


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    """Defines, in a file, a function that calls a case and returns its result or its loss."""
    folder, counter = tmp_path_factory.mktemp("rules"), itertools.count()

    def define(trial, loss):
        scope = {"np": np, "f": trial.case.function}
        parameters = ", ".join(f"a{k}" for k in range(len(trial.case.args)))
        result = " + ".join(trial.loss_terms("y", scope)) if loss else "y"
        path = folder / f"case{next(counter)}.py"
        path.write_text(f"def function({parameters}):\n    y = f({parameters})\n    return {result}\n")
        return runpy.run_path(str(path), scope)["function"]

    return define


@pytest.fixture(params=["default", "linked"])
def tier(request, monkeypatch):
    monkeypatch.setenv("S2SAD_LINK", "1" if request.param == "linked" else "")


@pytest.mark.parametrize("case", CASES)
def test_first_order(case, tier, write):
    trial = trial_of(case)
    function = write(trial, loss=False)

    value, pullback = s2sad.vjp(function, case.wrt)(*trial.arguments(trial.x))
    trial.check_value(value)
    gradient = pullback(unflatten(trial.value, trial.weights, lambda _: None))
    trial.agree("gradient", flatten(trial.point, gradient), trial.gradient(trial.weights))

    value, tangent = s2sad.jvp(function, case.wrt)(*trial.arguments(trial.x, trial.direction))
    trial.check_value(value)
    tangent = flatten(trial.value, tangent)
    if case.gradient is None:
        trial.agree("tangent", tangent, trial.jacobian @ trial.direction)
    else:
        trial.agree("tangent", tangent.sum(), trial.gradient(trial.weights) @ trial.direction)


@pytest.mark.parametrize("case", [param for param in CASES if param.values[0].order == 2])
def test_second_order(case, tier, write):
    trial = trial_of(case)
    loss = write(trial, loss=True)
    derivative = s2sad.grad(loss, case.wrt)

    def gradient(t):
        return flatten(trial.point, derivative(*trial.arguments(trial.x + t * trial.direction)))

    trial.agree("gradient", gradient(0.0), trial.loss_gradient())
    truth = oracle.slope(gradient)
    for mode in ("forward-over-reverse", "reverse-over-reverse"):
        product = s2sad.hvp(loss, case.wrt, mode=mode)(*trial.arguments(trial.x, trial.direction))
        trial.agree(mode, flatten(trial.point, product), truth)


@pytest.mark.parametrize("case", COMPILED)
def test_compiled(case, write, monkeypatch):
    """One at a time: the time that Numba takes grows faster than the size of a function."""
    pytest.importorskip("numba")
    monkeypatch.setenv("NUMBA_OPT", "0")  # LLVM's passes would take most of the time
    trial = trial_of(case)
    with warnings.catch_warnings(action="ignore", category=s2sad.JitWarning):
        warnings.filterwarnings("error", ".*since Numba refused it")
        gradient = s2sad.grad(write(trial, loss=True), case.wrt, jit=True)(*trial.arguments(trial.x))
    trial.agree("gradient", flatten(trial.point, gradient), trial.loss_gradient())


def test_every_rule_has_a_case():
    registry.load_imported()
    covered = {id(function) for cases in FAMILIES.values() for case in cases for function in case.covers}
    missing = [
        rule.function
        for key, rule in registry.RULES.items()
        if key not in covered and not rule.constant and _is_ours(rule)
    ]
    assert not missing


def _is_ours(rule):
    """Whether the package gave a derivative to this function, and it is no private helper of another rule."""
    if str(getattr(rule.function, "__module__", "")).startswith("s2sad.rules."):
        return False
    definitions = (rule.primitive, rule.composite, rule.jvp, rule.vjp)
    return any(getattr(getattr(d, "func", d), "__module__", "").startswith("s2sad.") for d in definitions)
