"""The batching pass, against a plain loop over the entries of the batch."""

import itertools
import math

import numpy as np
import pytest

from s2sad.backend.functions import Function, write_function
from s2sad.backend.modules import load, with_imports
from s2sad.errors import NotStatic
from s2sad.frontend.inputs import Inputs
from s2sad.frontend.reader import Reader
from s2sad.frontend.staging import frozen
from s2sad.ir import types
from s2sad.ir.builder import building
from s2sad.ir.graph import Block, Value
from s2sad.ir.verify import verify
from s2sad.optimize import optimize
from s2sad.transforms import modes
from s2sad.transforms.batching import batched

COUNT = 5
RNG = np.random.default_rng(0)


def graph_of(function, examples):
    reader, graph = Reader(Inputs()), Block([Value(types.type_of(each)) for each in examples])
    with building(graph):
        arguments = [reader.state.hold(param) for param in graph.params]
        callee = reader.inputs.load(function, "function", "function")
        graph.results = [frozen(reader, reader.apply(callee, arguments, {}))]
    return optimize(graph)


def run(graph, arguments):
    verify(graph)
    names = [f"a{k}" for k in range(len(arguments))]
    text = write_function(Function("f", ", ".join(names), graph, names, f"_{len(graph.results) - 1}"))
    return load(with_imports(text), "f")["f"](*arguments)


def run_batched(graph, arguments):
    with building(Block([Value(types.type_of(each)) for each in arguments])) as whole:
        whole.results = batched(graph, whole.params)
    verify(whole)
    return run(optimize(whole), arguments)


def real(*shape):
    return RNG.uniform(0.3, 1.5, (COUNT, *shape))


def index(*shape):
    return RNG.integers(0, 3, (COUNT, *shape))


def regular(*shape):
    return real(*shape) + 4 * np.eye(shape[-1])


def written(a, i, j, v):
    b = a * 1.0
    b[i, :, j] = v
    b[:, i, 1] += 2.0 * np.sum(v)
    b[1:][0, i] = b[0, 0]
    np.add.at(b, (j, slice(None), i), v)
    return b


def stepped(a, s):
    b = a * 1.0
    for k in range(1, len(b)):
        s = math.sin(s) * b[k - 1] if k % 2 else 1
        b[k] += s + math.erf(s)
    return b * s


def masked(a, b):
    c = a * 1.0
    c[b > 0.9] = 0.0
    return c


CASES = [
    (lambda a, b: np.sin(a) * b + (a > b), real(3), real(2, 1)),
    (lambda a, b: np.where(a > 1, b, 0.0) + abs(a) ** 2, real(), real(2)),
    (lambda a, b: (a > 1) + (b > 1) + math.floor(3 * a), real(), real()),
    (lambda a, b: a * b, real(), real(2).astype(np.float32)),
    (lambda a: a.reshape(-1, 2).T.ravel()[::-2], real(3, 4)),
    (lambda a, b: np.array([[a, b], [b, 2 * a]]), real(3), real(3)),
    (lambda a, b: np.concatenate([a, b], axis=1).cumsum(1).max(0), real(2, 3), real(2, 1)),
    (lambda a: np.sum(a) + a.mean(1, keepdims=True) + np.broadcast_to(a[0], (4, 2, 3)), real(2, 3)),
    (lambda a, i: a[i], real(3, 4), index()),
    (lambda a, i: a[:, i] + a[..., i], real(4, 3), index(2)),
    (lambda a, i, j: a[i, :, j], real(3, 4, 3), index(2), index(2, 1)),
    (lambda a, i, j: a[:, i, j, None], real(4, 3, 3), index(), index(2)),
    (lambda a, i: a[i][1:][0], real(3, 4, 3), index()),
    (written, real(3, 4, 3), index(), index(), real(4)),
    (written, real(3, 4, 3), index(), index(2), real(4)),
    (stepped, real(4), real()),
    (masked, real(4), real(4)),
    (lambda a: np.linalg.norm(a) + np.linalg.det(a) + np.linalg.inv(a), regular(3, 3)),
    (lambda a: np.abs(np.fft.fft(a)), real(2, 4)),
    *[
        (lambda a, b: a @ b, real(*left), real(*right))
        for left, right in itertools.product(
            [(3,), (2, 3), (4, 2, 3)], [(3,), (3, 2), (4, 3, 2), (2, 1, 3, 2)]
        )
    ],
    *[(lambda a, b: np.dot(a, b), real(4, 2, 3), real(*right)) for right in [(3,), (3, 2), (2, 3, 2)]],
    *[
        (lambda a, b: np.linalg.solve(a, b), regular(*left), real(*right))
        for left, right in itertools.product([(3, 3), (2, 3, 3)], [(3,), (3, 2), (2, 3, 4)])
    ],
]


def entry(batch, k):
    return batch[k].item() if batch.ndim == 1 else batch[k]


@pytest.mark.parametrize("case", CASES)
def test_each_choice_of_batched_arguments(case):
    """The function itself, and a gradient of it, which has tapes and the transposed primitives."""
    function, *batches = case
    graph = graph_of(function, [entry(batch, 0) for batch in batches])
    total = graph_of(lambda *args: np.sum(np.sin(function(*args))), [entry(batch, 0) for batch in batches])
    reals = [k for k, batch in enumerate(batches) if batch.dtype.kind == "f"]
    for each in [graph, *(modes.reverse(total, [k], [0]) for k in reals)]:
        for flags in list(itertools.product([False, True], repeat=len(batches)))[1:]:
            pairs = list(zip(batches, flags, strict=True))
            truth = np.array([run(each, [entry(b, k * on) for b, on in pairs]) for k in range(COUNT)])
            found = run_batched(each, [b if on else entry(b, 0) for b, on in pairs])
            assert np.result_type(found) == truth.dtype
            np.testing.assert_allclose(np.broadcast_to(found, truth.shape), truth, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize(
    "function", [lambda a: a * 2 if a[0] > 1 else a, lambda a: a[a > 1], lambda a: a[: int(a[0])]]
)
def test_a_course_or_a_shape_that_depends_on_the_batch_is_refused(function):
    with pytest.raises(NotStatic):
        run_batched(graph_of(function, [np.ones(3)]), [real(3)])
