"""Derivatives that meet other shapes and classes than those that they were made for."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pytest

import s2sad


def inner(x, y):
    return x @ y


def image_total(x, matrix):
    return np.sum(matrix @ x)


@pytest.mark.parametrize("jit", [False, True])
@pytest.mark.parametrize(("f", "rows"), [(inner, ()), (image_total, (2,))])
def test_a_product_that_is_left_out_still_has_to_fit(f, rows, jit):
    gradient = s2sad.grad(f, jit=jit)
    np.testing.assert_allclose(gradient(np.ones(5), np.ones((*rows, 5))), np.full(5, np.prod(rows)))
    for size in (1, 3, 6):
        with pytest.raises(ValueError):
            gradient(np.ones(5), np.ones((*rows, size)))


def misfit(x, y):
    return np.mean((x - y) ** 2)


def test_a_compiled_module_refuses_shapes_that_it_was_not_written_for():
    scope = {}
    exec(s2sad.source(s2sad.grad(misfit, jit=True), np.ones((6, 2)), np.ones((6, 2))), scope)
    gradient = scope["misfit_grad"]
    np.testing.assert_allclose(gradient(np.ones((5, 2)), np.zeros((5, 2))), np.full((5, 2), 0.2))
    for first, second in [((6, 3), (6, 3)), ((1, 2), (6, 2)), ((6,), (6,))]:
        with pytest.raises(ValueError, match="of a shape like"):
            gradient(np.ones(first), np.ones(second))


def test_a_constructor_that_is_replaced():
    @dataclasses.dataclass
    class Spring:
        length: float
        stiffness: float = 2.0

    def squared(self, length):
        self.length, self.stiffness = length, length

    gradient = s2sad.grad(lambda x: Spring(x).length * Spring(x).stiffness)
    assert gradient(5.0) == 2.0
    Spring.__init__.__defaults__ = (3.0,)
    assert gradient(5.0) == 3.0
    Spring.__init__ = squared
    assert gradient(5.0) == 10.0


def test_an_attribute_that_becomes_a_property():
    class Holder:
        def __init__(self, value):
            self.value = value

    def store(self, value):
        self.twice = 2 * value

    gradient = s2sad.grad(lambda x: Holder(x).value)
    assert gradient(1.0) == 1.0
    Holder.value = property(lambda self: self.twice, store)
    assert gradient(1.0) == 2.0


class Labelled(NamedTuple):
    mass: float
    speed: float

    def __getitem__(self, name):
        return getattr(self, name)


def test_a_named_tuple_with_its_own_subscripts():
    assert s2sad.grad(lambda v: Labelled(3.0, v).mass * Labelled(3.0, v)["speed"])(2.0) == 3.0
    assert s2sad.grad(lambda v, body: v * body.speed * body["mass"])(2.0, Labelled(3.0, 5.0)) == 15.0
    assert s2sad.grad(lambda body: body.speed * body["mass"])(Labelled(3.0, 5.0)) == (5.0, 3.0)


class Squared:
    def __get__(self, instance, owner):
        return 1.0 if instance is None else instance.square

    def __set__(self, instance, value):
        instance.square = value * value


@dataclasses.dataclass
class Plate:
    area: Squared = Squared()


def test_a_field_that_is_a_descriptor():
    assert s2sad.grad(lambda side: Plate(side).area)(3.0) == 6.0


def last_state_thrice(x):
    state = np.ones(1)

    def step():
        state[:] = state * x
        return state

    return sum([step() for _ in range(3)])[0]


def test_a_list_is_complete_before_it_is_summed():
    assert s2sad.value_and_grad(last_state_thrice)(2.0) == (24.0, 36.0)


def test_a_rule_that_takes_no_direction_is_named():
    def cube(x):
        return x**3

    s2sad.jvp_rule(cube)(lambda x: 3 * x**2)
    with pytest.raises(s2sad.DifferentiationError, match="jvp_rule of cube .* takes no direction"):
        s2sad.grad(cube)(2.0)
