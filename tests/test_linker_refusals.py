"""An active value never gets to code that cannot be differentiated without a located error."""

import array
import ast
import asyncio
import concurrent.futures
import contextlib
import contextvars
import ctypes
import decimal
import functools
import io
import json
import math
import pickle
import queue
import struct
import threading
import weakref

import numpy as np
import pytest
from oracle_linked import POINT, check, gradient, tangent

from s2sad.errors import DifferentiationError

OPAQUE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(math.atan)
SOURCELESS = eval("lambda v: v * v")
state = {"value": 1.0}
variable = contextvars.ContextVar("variable")


def scaled_by_state(v):
    return v * state["value"]


BY_STATE = np.frompyfunc(scaled_by_state, 1, 1)
BY_VARIABLE = np.frompyfunc(lambda v: v * variable.get(), 1, 1)


def in_a_thread(x):
    results = []
    thread = threading.Thread(target=lambda: results.append(x[0] ** 2))
    thread.start()
    thread.join()
    return results[0]


def in_a_pool(x):
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        return sum(pool.map(math.sin, x))


def through_a_stream(x):
    stream = io.StringIO()
    print(x[0], x[1], file=stream)
    stream.seek(0)
    return np.loadtxt(stream)[0]


def in_records(x):
    records = np.zeros(2, [("a", float)])
    records["a"] = x[:2]
    return records.copy()["a"][0]


def in_a_field_of_c(x):
    number = ctypes.c_double()
    number.value = x[0]
    return number.value


def in_memory_seen_before(x):
    buffer = np.zeros(2)
    seen = memoryview(buffer)
    buffer[0] = x[0]
    return seen[0]


def in_a_buffer_of_bytes(x):
    raw = bytearray(16)
    np.frombuffer(raw)[0] = x[0]
    return np.frombuffer(raw)[0]


def remembered_by_value(x):
    memo = {}
    for v in (x[0], x[0] + (x[1] - POINT[1])):
        if v not in memo:
            memo[v] = v * v
    return memo[v]


class Circle:
    def __init__(self, radius):
        self.radius = radius

    @property
    def area(self):
        return math.pi * self.radius**2


def matched_by_property(x):
    match [Circle(x[0])]:
        case [Circle(area=area)]:
            return area


async def doubled(v):
    return 2 * v


class Metres(float):
    pass


LEAKS = [
    lambda x: OPAQUE(x[0]),
    lambda x: sum(map(OPAQUE, x)),
    lambda x: functools.partial(OPAQUE, x[0])(),
    lambda x: SOURCELESS(x[0]),
    lambda x: eval(compile("x[0] ** 2", "<text>", "eval")),
    lambda x: eval(f"2 * {x[0]}"),
    lambda x: float(f"{x[1]:.3f}"),
    lambda x: float("%r" % float(x[0])),  # noqa: UP031
    lambda x: np.float64(str(x[0])),
    lambda x: np.array([format(v) for v in x], float)[0],
    lambda x: np.array(str(x)[1:-1].split()).astype(float)[0],
    lambda x: x.astype(str).astype(float)[0],
    lambda x: ast.literal_eval(repr(x.tolist()))[0],
    lambda x: json.loads(json.dumps({"a": x[0]}))["a"],
    lambda x: float(decimal.Decimal(str(x[0]))),
    lambda x: float(decimal.Decimal(x[0])),
    lambda x: float.fromhex(x[0].hex()),
    lambda x: pickle.loads(pickle.dumps([x]))[0][0],
    lambda x: struct.unpack("d", struct.pack("d", x[0]))[0],
    lambda x: array.array("d", x)[0],
    lambda x: np.frombuffer(x.tobytes())[0],
    lambda x: np.frombuffer(x.data)[0],
    lambda x: x.view(np.int64).view(float)[0],
    lambda x: np.ndarray(2, float, x)[0],
    lambda x: sum(float(v) for v in np.nditer(x)),
    lambda x: sum(a for a, _ in np.broadcast(x, 1)),
    lambda x: (np.matrix(np.eye(4)) * x[0]).sum(),
    lambda x: np.sum(x * np.ma.array(np.ones(4), mask=[0, 1, 0, 0])),
    lambda x: np.ma.masked_less(x, 0).sum(),
    lambda x: np.mean(np.concatenate([x, np.ma.array([1.0], mask=[1])])),
    lambda x: Metres(x[0]) * 2,
    lambda x: [state.update(value=x[0]), BY_STATE(2.0)][1],
    lambda x: [variable.set(x[0]), BY_VARIABLE(2.0)][1],
    lambda x: queue.Queue().put(x[0]),
    lambda x: asyncio.run(doubled(x[0])),
    in_a_thread,
    in_a_pool,
    through_a_stream,
    in_records,
    in_a_field_of_c,
    in_memory_seen_before,
    in_a_buffer_of_bytes,
    remembered_by_value,
    matched_by_property,
]


@pytest.mark.parametrize("leak", LEAKS)
@pytest.mark.parametrize("derive", [gradient, lambda f, x: tangent(f, x, x)], ids=["reverse", "forward"])
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_leaks_are_refused(leak, derive):
    leak(POINT.copy())
    with pytest.raises(DifferentiationError, match="test_linker_refusals.py"):
        derive(leak, POINT)


def test_a_generator_that_was_started_outside():
    def doubling(box):
        while True:
            yield 2 * box[0]

    def function(x):
        box[0] = x[0]
        return next(doubles)

    doubles = doubling(box := [1.0])
    with pytest.raises(DifferentiationError, match="generator"):
        gradient(function, POINT)


def test_constants_may_go_anywhere():
    def function(x):
        if x[0] > 5:
            return OPAQUE(x[0])
        constant = OPAQUE(0.5) * SOURCELESS(2.0) * pickle.loads(pickle.dumps(3.0)) * in_a_pool([1.0])
        return constant * (circle := Circle(x[0])).area * weakref.proxy(circle).area

    check(function)


def swallowed(x):
    try:
        return OPAQUE(x[0])
    except Exception:
        return 0.0


def swallowed_barely(x):
    with contextlib.suppress(BaseException):
        return OPAQUE(x[0])
    raise KeyError("a later error does not hide it either")


@pytest.mark.parametrize("function", [swallowed, swallowed_barely])
def test_a_refusal_cannot_be_caught(function):
    with pytest.raises(DifferentiationError, match="no derivative rule"):
        gradient(function, POINT)
    check(lambda x: x[0] ** 3)


def test_the_message():
    def inner(v):
        return 1 + struct.pack("d", v)[0]

    def outer(x):
        return 2 * inner(x[0])

    with pytest.raises(DifferentiationError) as caught:
        gradient(outer, POINT)
    lines = str(caught.value).splitlines()
    assert lines[0].startswith("struct.pack is called with an active value")
    assert [lines[1].split()[-1], lines[4].split()[-1]] == ["outer", "inner"]
    assert lines[2:4] == ["    return 2 * inner(x[0])", "               ^^^^^^^^^^^"]
    assert "@s2sad.jvp_rule(struct.pack)" in str(caught.value)


def test_an_unknown_keyword_is_named():
    with pytest.raises(DifferentiationError, match="`axes`"):
        gradient(lambda x: np.matmul(x[None], x[:, None], axes=[(0, 1), (0, 1), (0, 1)])[0, 0], POINT)


@pytest.mark.parametrize(
    ("function", "error"),
    [
        (lambda x: math.log(x[1]), ValueError),
        (lambda x: 1.0 / float(x[0] - x[0]), ZeroDivisionError),
        (lambda x: x + x[1:], ValueError),
        (lambda x: x[0] + "a", TypeError),
        (lambda x: x[0] * [1, 2], TypeError),
        (lambda x: float(x[0]) + None, TypeError),
        (lambda x: x[4], IndexError),
        (lambda x: np.sum(x, axis=1), np.exceptions.AxisError),
        (lambda x: np.ones(4, int).__iadd__(x), TypeError),
        (lambda x: np.linalg.inv(np.zeros((2, 2)) * x[0]), np.linalg.LinAlgError),
        (lambda x: Circle(x[0]).missing, AttributeError),
    ],
)
def test_own_exceptions_come_through(function, error):
    with pytest.raises(error) as caught:
        gradient(function, POINT)
    assert not isinstance(caught.value, DifferentiationError)
