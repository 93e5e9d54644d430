"""Python's numbers keep their arithmetic in lists that are indexed or grown at run time."""

import math

import pytest

import s2sad

DECADES, FLAGS, SIGNED = (10, 100, 1000), [True, True, False], [1.0, 0.0, -4.0]


def factorials(x, n):
    table = [1]
    for k in range(1, n):
        table.append(table[-1] * k)
    return x * table[-1]


def powers(x, n):
    numbers = [k + 1 for k in range(n)]
    return x * (math.prod(numbers) + sum(numbers) ** 12)


def tabled(x, n):
    return x * (DECADES[n % 3] ** 12 + sum(DECADES[k % 3] ** -1 for k in range(n)))


def votes(x, n):
    odd = [k % 2 == 1 for k in range(n)]
    return x * (odd[1] + odd[3] + sum(FLAGS[k % 3] + FLAGS[k % 2] for k in range(n)))


def roots(x, n):
    return x * sum(abs(SIGNED[k % 3] ** 0.5) for k in range(n))


@pytest.mark.parametrize("f", [factorials, powers, tabled, votes, roots])
@pytest.mark.parametrize("n", [5, 26])
def test_the_slope_of_a_line(f, n):
    assert s2sad.grad(f)(2.0, n) == pytest.approx(f(1.0, n), rel=1e-12)


def test_compiled_ints_do_not_wrap():
    assert s2sad.grad(factorials, jit=True)(2.0, 26) == pytest.approx(math.factorial(25), rel=1e-12)
