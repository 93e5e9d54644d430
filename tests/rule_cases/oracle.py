"""Extrapolated finite differences on nested arguments. Nothing here uses s2sad."""

import copy

import numpy as np


def is_real(leaf):
    return isinstance(leaf, float | np.floating) or (isinstance(leaf, np.ndarray) and leaf.dtype.kind == "f")


def walk(tree, path=()):
    """Each leaf of nested tuples, lists and dicts, after the keys that lead to it."""
    if isinstance(tree, tuple | list | dict):
        for key, child in tree.items() if isinstance(tree, dict) else enumerate(tree):
            yield from walk(child, (*path, key))
    else:
        yield path, tree


def follow(tree, path):
    for key in path:
        tree = tree[key]
    return tree


def flatten(model, tree=None):
    """One vector of the real leaves of `model`, or of what `tree` has in their places."""
    tree = model if tree is None else tree
    pieces = [np.zeros(0)]
    for path, leaf in walk(model):
        if is_real(leaf):
            twin = follow(tree, path)
            assert np.shape(twin) == np.shape(leaf), f"shape {np.shape(twin)} instead of {np.shape(leaf)}"
            pieces.append(np.ravel(twin).astype(float, casting="same_kind"))
    return np.concatenate(pieces)


def unflatten(model, vector, other=copy.deepcopy):
    """`model` with its real leaves taken from `vector`, and `other` applied to the rest."""
    entries = iter(vector)

    def build(node):
        if isinstance(node, dict):
            return {key: build(child) for key, child in node.items()}
        if isinstance(node, tuple | list):
            return getattr(node, "_make", type(node))(map(build, node))
        if not is_real(node):
            return other(node)
        if not isinstance(node, np.ndarray):
            return type(node)(next(entries))
        array = np.empty_like(node)
        array[...] = np.fromiter(entries, float, node.size).reshape(node.shape)
        return array

    return build(model)


def slope(function):
    """The derivative at 0 of a function of one number, at the step where two extrapolations agree best."""
    best, least = None, np.inf
    for step in (1e-2, 1e-3, 1e-4):
        with np.errstate(all="ignore"):
            try:
                wide, middle, fine = (
                    (function(h) - function(-h)) / (2 * h) for h in step / np.array([1, 2, 4])
                )
            except (ValueError, ArithmeticError):
                continue
        coarse, estimate = (4 * middle - wide) / 3, (4 * fine - middle) / 3
        doubt = np.max(np.abs(estimate - coarse), initial=0.0)
        if doubt < least:
            best, least = estimate + (estimate - coarse) / 15, doubt
    assert best is not None, "the function is not finite near this point"
    return best


def jacobian(function, x):
    """Of a function from vectors to vectors."""
    columns = [slope(lambda t, unit=unit: function(x + t * unit)) for unit in np.eye(x.size)]
    return np.stack(columns, axis=-1) if columns else np.zeros((function(x).size, 0))
