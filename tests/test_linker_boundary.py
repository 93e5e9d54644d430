"""What goes into the linker and what comes out: structures, dtypes, aliases and nested derivatives."""

import collections
import concurrent.futures
import dataclasses
import functools

import numpy as np
import pytest
from oracle_linked import POINT, gradient, tangent

from s2sad.dynamic import pull, push, running
from s2sad.errors import DifferentiationError, InterfaceError


@dataclasses.dataclass
class Model:
    gain: float
    weights: np.ndarray
    name: str = "model"

    @functools.cached_property
    def square(self):
        return self.gain**2


def test_structures_and_dtypes():
    def function(tree, n):
        return tree["model"].square * np.sum(tree["model"].weights) * tree["count"] * n

    model = Model(3.0, np.ones(2, np.float32))
    assert model.square == 9
    tree = {"model": model, "count": 2, "unused": (1, np.float32(2))}
    value, pullback = pull(function, (tree, 5), {}, (0, 1))
    by_tree, by_n = pullback(1.0)
    assert (value, by_n, type(by_n)) == (180, 36, float)
    assert (by_tree["model"].gain, by_tree["model"].name, by_tree["count"]) == (120, None, None)
    assert by_tree["model"].weights.dtype == np.float32
    assert [(zero, type(zero)) for zero in by_tree["unused"]] == [(0, float), (0, np.float32)]


def test_outputs_that_are_not_real():
    def function(x):
        return {"twice": (x, x), "constant": 2.0, "label": "a", "turn": 1j * x}

    assert push(function, (3.0,), {}, (0,), (2,))[1] == {
        "twice": (2, 2),
        "constant": 0,
        "label": None,
        "turn": 2j,
    }
    pullback = pull(function, (3.0,), {}, (0,))[1]
    assert pullback({"twice": (1.0, 2.0), "constant": 9.0, "label": None, "turn": 4j}) == (7,)
    assert pullback(None) == (0,)


def test_wrong_directions_and_cotangents():
    with pytest.raises(InterfaceError, match="shape"):
        push(np.sin, (POINT,), {}, (0,), (1.0,))
    with pytest.raises(InterfaceError, match="shape"):
        pull(np.sin, (POINT,), {}, (0,))[1](np.ones(3))
    with pytest.raises(InterfaceError, match="inside an object"):
        pull(lambda x: collections.deque([x]), (1.0,), {}, (0,))[1]([1.0])


@pytest.mark.parametrize("fails", [False, True])
def test_arguments_are_left_as_they_were(fails):
    def function(x, buffer, options, queue):
        x[0].fill(2.0)
        x.append(1.0)
        buffer *= x[1]
        options["log"].append(options.pop("scale"))
        options["model"].gain = x[1]
        queue.popleft()
        assert not fails
        return buffer

    x, buffer, queue = [np.ones(2), 3.0], np.ones(2), collections.deque([1])
    options = {"scale": 2.0, "log": [], "model": Model(1.0, buffer)}
    try:
        value, pullback = pull(function, (x, buffer, options), {"queue": queue}, (0,))
    except AssertionError:
        assert fails
    else:
        assert value.tolist() == [3, 3] and pullback(np.ones(2))[0][1] == 2
    assert (len(x), x[0].tolist(), buffer.tolist(), list(queue)) == (2, [1, 1], [1, 1], [1])
    assert (list(options), options["log"], options["model"].gain) == (["scale", "log", "model"], [], 1)
    assert not running()


def test_results_share_no_memory():
    x, seed = POINT.copy(), np.ones(4)
    value, pullback = pull(lambda x, c: (x, c), (x, seed), {}, (0,))
    _, dot = push(lambda x: x, (x,), {}, (0,), (seed,))
    arrays = [x, seed, *value, dot, pullback((seed, None))[0], pullback((seed, None))[0]]
    assert sum(np.shares_memory(a, b) for a in arrays for b in arrays) == len(arrays)


def test_a_pullback_does_not_read_the_callers_memory():
    x, c = POINT.copy(), np.full(4, 2.0)
    value, pullback = pull(lambda x, c: np.exp(c * x), (x, c), {}, (0,))
    x[:] = c[:] = value[:] = 0
    np.testing.assert_allclose(pullback(np.ones(4))[0], 2 * np.exp(2 * POINT))


def test_each_leaf_is_a_variable_of_its_own():
    a = 3.0
    assert pull(lambda x, y: x[0] * x[1] ** 2 * y, ([a, a], a), {}, (0,))[1](1.0) == ([27, 54],)
    np.testing.assert_array_equal(pull(np.dot, (POINT, POINT), {}, (0,))[1](1.0)[0], POINT)


@pytest.mark.parametrize("write", [lambda x, y: x.fill(x[1]), lambda x, y: y.fill(1), lambda x, y: y.sort()])
def test_overlap_with_a_write(write):
    def function(x, y):
        write(x, y)
        return x[0] * y[0]

    base = POINT.copy()
    with pytest.raises(DifferentiationError, match="overlaps"):
        pull(function, (base[:2], base[::-1]), {}, (0,))
    np.testing.assert_array_equal(base, POINT)
    assert pull(function, (base[::2], base[1::2]), {}, (0,))[0] == function(base[::2], base[1::2])


def test_a_strided_variable_keeps_its_aliasing():
    def function(x):
        x.ravel()[0] = 0.0
        return np.sum(x)

    np.testing.assert_array_equal(gradient(function, np.ones((2, 3))[:, :2]), np.ones((2, 2)))
    np.testing.assert_array_equal(gradient(function, np.ones((2, 2))), [[0, 1], [1, 1]])


def test_a_subclass_as_the_variable():
    with pytest.raises(DifferentiationError, match="MaskedArray"):
        gradient(np.sum, np.ma.array([1.0, 2.0], mask=[0, 1]))


DERIVATIVES = [gradient, lambda f, x: tangent(f, x, 1.0)]


@pytest.mark.parametrize("outer", DERIVATIVES)
@pytest.mark.parametrize("inner", DERIVATIVES)
def test_perturbations_are_not_confused(outer, inner):
    assert outer(lambda x: x * inner(lambda y: x + y, x), 2.0) == 1
    assert outer(lambda x: x * inner(lambda y: x * y * y, 3.0), 2.0) == 24
    assert outer(lambda x: inner(lambda y: outer(lambda z: (x * y * z) ** 2, y), x), 2.0) == 24 * 2**3


def test_an_inner_derivative_leaves_the_outer_array_as_it_was():
    def function(x):
        scratch = x * x
        pull(lambda y, buffer: buffer.fill(y), (x[0], scratch), {}, (0,))
        return np.sum(scratch)

    np.testing.assert_allclose(gradient(function, POINT), 2 * POINT)


def test_threads_do_not_meet():
    def power(x):
        return functools.reduce(lambda total, _: total + x * x, range(2000), 0.0)

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda k: gradient(power, float(k)), range(8)))
    assert found == [4000 * k for k in range(8)]


def test_a_long_run_forgets_its_dead_numbers():
    def function(x):
        total = 0.0
        for k in range(40_000):
            total = total + x * 2.0 + float(k) * 0.5
        return total

    assert tangent(function, 1.0, 1.0) == gradient(function, 1.0) == 80_000
