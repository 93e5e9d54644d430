"""The printed gradients of three small functions. `UPDATE_GOLDEN=1 pytest` writes them anew."""

import ast
import os
from pathlib import Path

import numpy as np
import pytest
from cases import simulations, textbook

import s2sad

W, X, Y = np.array([0.3, -0.2]), np.arange(6.0).reshape(3, 2) / 4, np.array([1.0, -1.0, 1.0])
GOLDEN = [
    (textbook.griewank, (0, 1), (1.5, 0.5), 16),
    (textbook.babylonian, 0, (49.0,), 18),
    (textbook.logistic_loss, 0, (W, X, Y), 10),
]


def run(text, name, *args):
    namespace = {}
    exec(text, namespace)
    return namespace[name](*args)


@pytest.mark.parametrize(("f", "wrt", "args", "most"), GOLDEN)
def test_the_source_is_the_golden_file(f, wrt, args, most):
    text = s2sad.source(s2sad.grad(f, wrt), *args)
    path = Path(__file__).with_name("golden") / f"{f.__name__}_grad.py"
    if os.environ.get("UPDATE_GOLDEN"):
        path.write_text(text)
    assert text == path.read_text()
    assert sum(isinstance(node, ast.stmt) for node in ast.walk(ast.parse(text).body[-1])) <= most


@pytest.mark.parametrize("examples", [True, False])
def test_printed_modules_run(examples):
    truths = [(3.011843327673907, -13.723961509314076), 1 / 14, -(Y / (1 + np.exp(Y * (X @ W)))) @ X]
    for (f, wrt, args, _), truth in zip(GOLDEN, truths, strict=True):
        derivative = s2sad.grad(f, wrt)
        text = s2sad.source(derivative, *args * examples)
        np.testing.assert_allclose(run(text, derivative.__name__, *args), truth, rtol=1e-12)


@pytest.mark.parametrize("case", simulations.CASES, ids=lambda case: case[0].__name__)
def test_source_without_examples_agrees_with_the_call(case):
    f, *args = case
    derivative = s2sad.grad(f)
    np.testing.assert_allclose(run(s2sad.source(derivative), derivative.__name__, *args), derivative(*args))
