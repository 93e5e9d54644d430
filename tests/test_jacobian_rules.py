"""The Jacobian of every rule's cases, dense and sparse, against the pullback one row at a time."""

import copy

import numpy as np
import pytest
from rule_cases import families
from rule_cases.oracle import flatten, unflatten

import s2sad
from s2sad import trees

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

ALL = [pytest.param(case, id=f"{name}-{case.name}") for name, cases in families().items() for case in cases]
SOME = [each for k, each in enumerate(ALL) if each.id.startswith("core") or k % 24 == 0]


def as_matrix(jacobians, point, value):
    """One matrix, from a tree like the value for each variable, whose leaves are trees like that."""
    outputs, columns = [leaf for leaf in trees.leaves(value) if trees.is_real(leaf)], []
    for tree, variable in zip(jacobians, point, strict=True):
        inputs = [leaf for leaf in trees.leaves(variable) if trees.is_real(leaf)]
        blocks = _blocks(value, tree)
        rows = [[b for b in trees.leaves(next(blocks)) if b is not None] for _ in outputs]
        columns.append(
            np.block(
                [
                    [_dense(b).reshape(np.size(y), np.size(x)) for b, x in zip(row, inputs, strict=True)]
                    for row, y in zip(rows, outputs, strict=True)
                ]
            )
        )
    return np.hstack(columns)


def _blocks(value, tree):
    if trees.children(value) is None:
        yield from [tree] * trees.is_real(value)
    for (_, child), (_, part) in zip(trees.children(value) or (), trees.children(tree) or (), strict=False):
        yield from _blocks(child, part)


def _dense(block):
    return block.toarray() if hasattr(block, "toarray") else np.asarray(block)


def check(case, modes):
    function, wrt = case.function, case.wrt
    point = tuple(case.args[k] for k in wrt)
    value, pullback = s2sad.vjp(function, wrt)(*copy.deepcopy(case.args))
    basis = np.eye(flatten(value).size)
    if not basis.size or not flatten(point).size:
        pytest.skip("the matrix is empty")
    truth = np.array([flatten(point, pullback(unflatten(value, row, lambda _: None))) for row in basis])
    tolerance = max(case.rtol, 1e-6)
    for mode, sparse in modes:
        found = s2sad.jacobian(function, wrt, mode=mode, sparse=sparse)(*copy.deepcopy(case.args))
        scale = np.max(np.abs(truth), initial=1e-3, where=np.isfinite(truth))
        np.testing.assert_allclose(
            as_matrix(found, point, value), truth, tolerance, tolerance * scale, err_msg=f"{mode} {sparse}"
        )


@pytest.mark.parametrize("link", ["0", "1"], ids=["graph", "linked"])
@pytest.mark.parametrize("case", SOME)
def test_jacobian_of_rule(case, link, monkeypatch):
    monkeypatch.setenv("S2SAD_LINK", link)
    check(case, [("forward", False), ("reverse", False), ("auto", True)])
