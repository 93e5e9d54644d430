"""Containers, control flow, objects and the standard library, linked at run time."""

import abc
import bisect
import collections
import contextlib
import copy
import dataclasses
import enum
import fractions
import functools
import heapq
import itertools
import logging
import math
import operator
import types
import typing

import numpy as np
import pytest
from oracle_linked import cases_of, check

Pair = collections.namedtuple("Pair", "left right")


class Point(typing.NamedTuple):
    a: float
    b: float = 2.0

    @property
    def product(self):
        return self.a * self.b


def named_tuples(x):
    pair = Pair(*x[:2])._replace(right=x[2] ** 2)
    return Pair._make(x[2:]).left * pair._asdict()["right"] + Point(pair[0], b=x[3]).product


def deques(x):
    window = collections.deque(x[:2], maxlen=3)
    window.extendleft(x[2:] ** 2)
    window.rotate()
    window[0] *= x[0]
    return window.popleft() * sum(copy.deepcopy(window))


def dicts(x):
    table = dict(zip("ab", x[:2], strict=True), c=x[2]) | dict(x.reshape(2, 2))
    table.update([("d", x[3] ** 2)])
    table.setdefault("e", x[0])
    totals = collections.defaultdict(lambda: x[1])
    ordered = collections.OrderedDict(table)
    for key in "abcde":
        totals[key > "b"] *= ordered.pop(key)
    counts = collections.Counter(a=x[0])
    counts.update("aab")
    chained = collections.ChainMap({}, {**totals})
    return chained[True] + chained[False] * counts["a"] + sum(k * v for k, v in ordered.items())


def keys_that_are_active(x):
    squares = {v: v * v for v in x}
    return sum(v * squares[v] for v in squares) + sum(v**3 for v in set(x))


def lists(x):
    items = [0.0] * 3
    items[1:] = x
    items.extend(x**2)
    items.sort(key=lambda v: -abs(v - 0.1))
    items.insert(1, items.pop() * x[0])
    del items[2]
    return sum(k * v for k, v in enumerate(items[::-1]))


def nested_unpacking(x):
    (a, b), *rest, (c, *d) = x.reshape(2, 2)[[0, 1, 1]]
    for k, (e, f) in enumerate(x.reshape(2, 2)):
        a = a * e + k * f
    whole = (g, h) = x[1:3]
    return a * b * c * d[0] * rest[0][0] + g * h * whole[0]


def iterator_tools(x):
    parts = [
        itertools.accumulate(x, operator.mul),
        itertools.accumulate(x),
        itertools.chain.from_iterable([x, x**2]),
        itertools.starmap(math.atan2, itertools.pairwise(x)),
        itertools.starmap(pow, np.abs(x).reshape(2, 2)),
        (a * b for a, b in itertools.product(x, x[:2])),
        map(math.prod, itertools.combinations(x, 2)),
        itertools.islice(itertools.cycle(x), 6),
        itertools.takewhile(lambda v: v < 3, itertools.count(x[0], x[3])),
        (sum(group) ** 2 for _, group in itertools.groupby(x, lambda v: v > 0)),
        filter(None, itertools.repeat(x[0], 2)),
        (a * b for a, b in itertools.zip_longest(x, x[:2], fillvalue=x[3])),
    ]
    return sum(math.sin(v) for v in itertools.chain(*parts))


def operator_tools(x):
    first, last = operator.itemgetter(0, -1)(x)
    total = operator.methodcaller("sum", axis=0)(x**2) * operator.attrgetter("product")(Point(first, last))
    return functools.reduce(operator.truediv, x, total) + operator.iadd(x * 2, x)[0] + operator.neg(last)


def heaps(x):
    heap = []
    for k, v in enumerate(x):
        heapq.heappush(heap, (v * v, k))
    ranked = sorted(x)
    bisect.insort(ranked, x[0] * x[1])
    return (
        heapq.heappop(heap)[0] * heapq.nlargest(2, x)[1] * ranked[1] * ranked[bisect.bisect(ranked, x[3] / 2)]
    )


def numbers(x):
    whole, rest = divmod(5 * x[0], x[2])
    half = fractions.Fraction(1, 2)
    scaled = half * float(x[0]) + float(x[1]) * half + Size.LARGE * x[2] + x[3] ** Size.LARGE
    return whole * rest * round(x[0], 1) * int(x[2]) + scaled * np.float64(x[1]) + x[0].__mul__(x[1])


class Size(enum.IntEnum):
    LARGE = 3


def caught_exceptions(x):
    class Done(Exception):
        def __init__(self, value):
            super().__init__(value)
            self.twice = 2 * value

    total = x[0]
    for v in x:
        try:
            total *= x[2]
            total += math.log(v)
        except ValueError:
            total *= v
        else:
            total += 1.0 / float(v)
        finally:
            total = math.sin(total)
    try:
        total += float(x[0]) / 0
    except ZeroDivisionError:
        with contextlib.suppress(IndexError):
            total *= x[9]
    try:
        raise Done(total * x[1])
    except Done as done:
        return done.args[0] * done.twice


def an_infinite_slope_is_no_exception(x):
    try:
        with np.errstate(all="raise"):
            math.sqrt(x[0] - x[0]), np.sqrt(x - x), float(x[0] - x[0]) ** 0.5
    except ArithmeticError:
        return x[0]
    return x[1] ** 3


@contextlib.contextmanager
def scaled_afterwards(box, factor):
    yield box["v"] * factor, factor
    box["v"] *= factor


class Doubling:
    def __init__(self, array):
        self.array = array

    def __enter__(self):
        return self.array[:2]

    def __exit__(self, *details):
        self.array *= self.array[0]


def context_managers(x):
    box, array = {"v": x[0]}, x + 1
    with scaled_afterwards(box, x[1]) as (a, b), Doubling(array) as (c, d), contextlib.ExitStack() as stack:
        stack.callback(box.update, w=a * b * c * d)
    return box["v"] * box["w"] * array[2]


def generators(x):
    def averaging():
        total = 0.0
        while True:
            total += (yield total) ** 2

    def inner():
        yield from x
        return x[0] * x[1]

    def outer():
        yield (yield from inner())

    next(mean := averaging())
    return [mean.send(v) for v in outer()][-1]


@dataclasses.dataclass(frozen=True, order=True)
class Body:
    mass: float
    speed: float = 1.0
    scale: dataclasses.InitVar[float] = 1.0
    history: list = dataclasses.field(default_factory=list)
    energy: float = dataclasses.field(init=False)

    def __post_init__(self, scale):
        object.__setattr__(self, "energy", scale * self.mass * self.speed**2)

    @functools.cached_property
    def momentum(self):
        return self.mass * self.speed


def data_classes(x):
    body = Body(x[0], x[1], scale=x[2])
    other = dataclasses.replace(body, speed=x[3], scale=x[0])
    assert body != other and repr(body)
    return max(body, other).energy * body.energy + other.momentum**2 + dataclasses.asdict(body)["mass"]


def a_data_class_made_inside(x):
    @dataclasses.dataclass(slots=True)
    class State:
        level: float
        gains: list = dataclasses.field(default_factory=lambda: [x[0] * x[1]])

    state = copy.deepcopy(State(x[2]))
    match state:
        case State(level, gains=[gain]):
            return level * gain


class Squared:
    def __set_name__(self, owner, name):
        self.name = f"_{name}"

    def __get__(self, instance, owner):
        return getattr(instance, self.name) * instance.gain

    def __set__(self, instance, value):
        setattr(instance, self.name, value * value)


class Base(abc.ABC):
    __slots__ = ("__secret", "_level", "gain")
    level = Squared()

    def __init__(self, gain):
        self.gain = self.__secret = gain

    @property
    def output(self):
        return self.level * self.__secret

    @output.setter
    def output(self, value):
        self.level = value / self.gain

    @classmethod
    def made(cls, gain):
        return cls(cls.twice(gain))

    @staticmethod
    def twice(value):
        return 2 * value

    @abc.abstractmethod
    def __call__(self): ...


class Derived(Base):
    def __init__(self, gain):
        super().__init__(gain + 1)
        self.level = gain

    @property
    def total(self):
        return super().output * self.gain

    def __getattr__(self, name):
        if name != "cube":
            raise AttributeError(name)
        return self.gain**3

    def __call__(self):
        return self.total + self.cube


def descriptors_and_inheritance(x):
    thing = Derived.made(x[0])
    thing.output *= x[1]
    thing.gain += x[2]
    return copy.copy(thing)() + getattr(thing, "missing", x[3]) * hasattr(thing, "cube")


class Vector:
    __array_ufunc__ = None

    def __init__(self, *parts):
        self.parts = list(parts)

    def __len__(self):
        return len(self.parts)

    def __getitem__(self, k):
        return 2 * self.parts[k]

    def __setitem__(self, k, value):
        self.parts[k] = value**2

    def __rmul__(self, factor):
        return Vector(*(factor * part for part in self.parts))

    def __iadd__(self, other):
        self.parts = [a + b for a, b in zip(self, other, strict=True)]
        return self

    def __matmul__(self, other):
        return sum(map(operator.mul, self, reversed(other)))

    def __abs__(self):
        return math.sqrt(self @ self + 500)

    def __float__(self):
        return float(self.length)

    def __lt__(self, other):
        return self.length < other.length

    def __str__(self):
        return f"{self.length:.1f}"

    @functools.cached_property
    def length(self):
        return abs(self)


def overloaded_operators(x):
    u, v, w = Vector(*x[:2]), x[0] * Vector(x[2], x[3]), Vector(x[1])
    u[0] += x[1]
    u += v
    print(w)
    return u @ v + float(min(u, v)) + math.sin(w) + np.sum(np.array(u) ** 2) + np.sum((x * w)[0])


class Polar:
    def __init__(self, radius):
        self.radius = radius

    def __rmul__(self, factor):
        return Polar(factor * self.radius)


class Samples:
    def __init__(self, data):
        self.data, self.position = data, 0

    def __array__(self, dtype=None, copy=None):
        return self.data**2

    def __iter__(self):
        return self

    def __next__(self):
        if self.position == 2:
            raise StopIteration
        self.position += 1
        return self.data[self.position] ** 3


def objects_beside_arrays(x):
    scaled = x * Polar(x[0])
    return scaled[1].radius * (x[2] * Polar(x[3])).radius + np.sum(np.sin(Samples(x)) * x) + sum(Samples(x))


class Wrapped(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, value):
        self.value = value

    def __array_ufunc__(self, ufunc, method, *inputs):
        return Wrapped(getattr(ufunc, method)(*(getattr(each, "value", each) for each in inputs)))


def the_protocol_of_ufuncs(x):
    return np.sum(np.sin(x * Wrapped(x) + Wrapped(2)).value)


def arrays_of_objects(x):
    boxes = np.empty(3, object)
    boxes[:2], boxes[2] = x[:2], x[2] ** 2
    return boxes.sum() * np.dot(boxes, 2 * boxes) + np.concatenate([boxes, boxes])[4]


def a_root_of_a_negative_float(x):
    return (float(x[1]) ** 0.3).imag * ((-2) ** float(x[0])).real


class Table(dict):
    def __missing__(self, key):
        return self["base"] ** key


class Stack(list):
    def append(self, value):
        super().append(value * value)


def subclasses_of_containers(x):
    stack = Stack(x[:2])
    stack.append(x[2])
    space = types.SimpleNamespace(v=Table(base=x[3])[3])
    space.v *= copy.deepcopy(stack)[2] * stack[0]
    return vars(space)["v"]


@functools.cache
def fibonacci(scale, n):
    return scale if n < 2 else scale * fibonacci(scale, n - 1) + fibonacci(scale, n - 2) / 9


@functools.singledispatch
def magnitude(value):
    return value**2


@magnitude.register
def _(value: list):
    return sum(map(magnitude, value))


def caches_and_dispatch(x):
    a, same = x[0], x[0] + (x[1] - x[1])
    return fibonacci(a, 40) * fibonacci(same, 3) + magnitude([x[1], [x[2]]])


def evaluated_text(x):
    scope = {"x": x}
    exec("def square(v):\n    return v * v\ny = square(x[0])", scope)
    return eval("x[1] * scope['y']") + scope["square"](x[2])


def reported(x):
    logging.getLogger("linked").warning("at %s", x)
    print(f"{x[0]:{6}.2f} {x!r}", "%.2f" % x[1], "{}".format(x), ", ".join(str(v) for v in x))  # noqa: UP031, UP032
    return x[0] * x[1] * float("2.5")


def through_the_source_of_libraries(x):
    return np.polynomial.chebyshev.chebval(x[0], x) + np.polynomial.legendre.legval(x[1], [1, 2, x[2]])


@pytest.mark.parametrize("function", cases_of(globals()))
def test_python(function):
    check(function)
