"""A Hypothesis strategy for the text of random programs, each of which defines `f(x, s)`.

`x` is an array of four floats and `s` is a float. Every name keeps one kind of value, so that a program is
valid by construction. A plain program uses only what can become one graph: numbers, arrays, views, writes,
branches, loops, containers of a fixed shape and helper calls. The others use the rest of Python too.

In a template, `{S}` is a number, `{V}` an array of four and `{H}` an array of two; `{s}`, `{v}` and `{h}`
are names that hold such values; `{i}` is an index below four, `{j}` one below two, and `{C}` a condition.
`{+s}` is a new name, `{!s}` one that a loop or `def` binds, and `{=s}` the same name each time.
"""

import re

from hypothesis import strategies as st

PRELUDE = """\
import collections
import contextlib
import copy
import dataclasses
import functools
import math

import numpy as np

TABLE = np.array([0.5, -1.5, 0.25, 2.0])
Pair = collections.namedtuple("Pair", "left right")


@dataclasses.dataclass
class Cell:
    level: float
    data: np.ndarray

    @property
    def energy(self):
        return math.sin(self.level) * self.data[0]

    def absorb(self, amount):
        self.level = math.tanh(self.level + amount)
        self.data[1] = self.level

    def __add__(self, other):
        return Cell(self.level * other, self.data)


def descend(a, b, depth):
    return a if depth == 0 else descend(math.cos(b), a, depth - 1) * b


def decaying(data, rate):
    for k in range(2):
        data *= math.cos(rate)
        yield data[k]


@contextlib.contextmanager
def damped(data, rate):
    yield data[0]
    data *= math.sin(rate)
"""

# fmt: off
PLAIN = {
    "S": [
        "{s}", "{s}", "{v}[{i}]", "{h}[{j}]", "{K}", "({S} + {S})", "({S} - {S})", "({S} * {S})", "(-{S})",
        "({S} / (2.0 + {S} ** 2))", "math.sin({S})", "np.tanh({S})", "math.exp(-{S} ** 2)", "abs({S})",
        "math.sqrt(1.0 + {S} ** 2)", "np.sum({V})", "({V} @ {V})", "{v}.mean()", "np.max({V})", "float({S})",
        "max({S}, {S})", "min({S}, {S})", "({S} if {C} else {S})", "{m}[{j}, {j}]", "{m}[{j}][{j}]",
        "{t}[0]", "{l}[{j}]", "{l}[-1]", "{d}['a']", "{p}.right", "sum({l})", "np.dot({H}, {H})", "{v}[-1]",
        "sum({v}[k] * {S} for k in range(3))", "{scalar}({V}, {V}, {S})", "TABLE[{i}]", "{n}",
        "np.sum({v}[:{i}])", "np.sum({v}[{i}:] ** 2)", "{v}[{i} - 2]", "{b}[{j}][{i}]", "{g}({S})",
        "len({v})",
        "np.linalg.norm({V} + TABLE)", "({S} * ({C}))", "{v}[np.argmax({V} + TABLE)]", "np.prod(np.cos({H}))",
    ],
    "V": [
        "{v}", "{v}", "({V} * {S})", "({V} + {V})", "({V} * {V})", "({S} - {V})", "np.sin({V})", "{v}[::-1]",
        "{v}.copy()", "np.ones(4)", "np.zeros(4)", "np.array([{S}, {S}, 1.0, {S}])", "(TABLE * {V})",
        "np.concatenate([{H}, {H}])", "{m}.ravel()", "{m}.T.ravel()", "{m}.reshape(4)", "{v}[[0, 0, 3, 1]]",
        "np.where({V} > {K}, {V}, {S})", "np.maximum({V}, {V})", "np.cumsum({V})", "np.asarray({v})",
        "({v} if {C} else {V})", "{t}[1]", "{d}['v']", "{vector}({V}, {V}, {S})", "np.full(4, {S}, float)",
        "{b}[{j}]", "np.zeros_like({v})", "np.array({v})", "{m}.flatten()", "(+{v})", "({V} * 1)", "{v}[:]",
    ],
    "H": [
        "{h}", "{v}[:2]", "{v}[1:3]", "{v}[::2]", "{v}[3:1:-1]", "{m}[{j}]", "{m}[:, {j}]", "({M} @ {H})",
        "({H} * {S})", "np.cos({H})", "np.sum({M}, axis=0)", "np.array([{S}, 0.5])",
    ],
    "M": [
        "{m}", "{v}.reshape(2, 2)", "{m}.T", "np.outer({H}, {H})", "np.eye(2)",
        "np.tanh({M} @ {M})", "({M} * {H})",
    ],
    "C": [
        "{S} > {K}", "{S} < {S}", "{i} % 2 == 0", "({C} and {C})", "({C} or {C})", "(not {C})",
        "-0.9 < {S} < 0.8", "np.any({V} > 1.1)",
    ],
    "L": ["[{S}, {S}]", "[{S}] * 2", "{l}", "[{S} * e for e in {l}]"],
    "B": ["[{V}, {V}]", "[{v}] * 2", "{b}", "{b}[::-1]"],
    "T": ["({S}, {V})"],
    "D": ["dict(a={S}, v={V})", "{d}"],
    "P": ["Pair({S}, {S})"],
    "N": ["0", "1", "3"],
    "K": ["0.37", "-0.61", "1.5", "2", "0.0", "1.0"],
    "statement": [
        "{+s} = {S}", "{+v} = {V}", "{+h} = {H}", "{+m} = {M}", "{+l} = {L}", "{+t} = {T}", "{+d} = {D}",
        "{+p} = {P}", "{+n} = {N}", "{+v} = {v}", "{+h} = {v}[1:3]", "{s} = {S}", "{s} += {S}",
        "{s} *= math.cos({S})",
        "{v} = {V}", "{v} += {V}", "{v} *= np.cos({S})", "{h} -= {H}", "{m} *= np.sin({H})", "{v}[{i}] = {S}",
        "{v}[{i}] += {S}", "{v}[{i}] *= math.sin({S})", "{h}[{j}] = {S}", "{m}[{j}, {j}] = {S}",
        "{m}[{j}] = {H}",
        "{v}[1:] = {v}[:-1]", "{v}[1:] += {v}[:-1]", "{v}[:2] = {H}", "{v}[:] = {S}", "{v}[[2, 0]] = {H}",
        "{v}[[1, 1]] = {H}", "{v}[[3, 3]] += {H}", "{v}[{v} > 0.55] = {S}", "np.add.at({v}, [0, 0], {H})",
        "np.sin({V}, out={v})", "{s}, {s} = {S}, {S}", "{v}, {v} = {v}, {v}", "{v}[0], {v}[1] = {S}, {S}",
        "{s}, {v} = {t}", "{l}[{j}] = {S}", "{l}[0] += {S}", "{d}['a'] = {S}", "{d}['v'][{i}] = {S}",
        "{n} = ({n} + 1) % 4", "{scalar}({v}, {v}, {S})",
        "if {C}:\n{block}", "if {C}:\n{block}\nelse:\n{block}", "if {C}:\n{block}\nelif {C}:\n{block}",
        "for {!i} in range({R}):\n{loop}", "for {!i} in range({R}):\n{loop}\nelse:\n{block}",
        "for {!s} in {v}:\n{loop}", "for {!i}, {!s} in enumerate({l}):\n{loop}",
        "{!w} = 0\nwhile {w} < 3 and {C}:\n    {w} += 1\n{loop}", "if {C}:\n    {exit}",
        "if {C}:\n    {exit}",
        "if {C}:\n{block}\n    {exit}", "for {!i} in range({R}):\n{loop}", "{v}[{i}:] = {S}",
        "{m}.T[{j}] += {H}",
        "for {!s}, {!h} in zip({H}, {m}):\n{loop}", "for {!v} in {b}:\n{loop}", "{v}[:{i}] *= np.cos({S})",
        "for {!s} in reversed({l}):\n{loop}", "{+b} = {B}", "{b}[{j}] = {V}", "{h} = {H}", "{m} = {M}",
        "{l} = {L}", "{v}[::-1] = {v}", "{m}[:] = {m}.T", "{m} += {m}.T", "{v}[{i}] = {v}[{i}]",
        "{!w} = 0\nwhile True:\n    {w} += 1\n    if {w} > 2:\n        break\n{loop}",
        "{!g} = lambda z, y={S}: math.sin(z * y) + {s}",
    ],
    "R": ["3", "1, 4", "3, -1, -2", "0", "{i}"],
}
WILD = {
    "S": [
        "{o}.energy", "({o} + {S}).level", "descend({S}, {S}, {i})", "{q}[-1]", "sum({q})",
        "sorted({V})[1]", "max({V}, key=abs)", "sum(map(math.sin, {V}))", "sum(decaying({v}, {S}))",
        "functools.reduce(lambda a, b: math.sin(a) * b, {V})", "({S} or {S})", "np.sum({a})",
        "(lambda *a, **k: a[-1] * k['b'])(*{H}, b={S})", "abs(complex({S}, 1.0) * {S})", "{v}.tolist()[{i}]",
    ],
    "V": [
        "{o}.data", "copy.deepcopy({o}).data", "np.roll({V}, {i})", "np.sort({V})",
        "np.array([*{H}, *{H}], float)",
    ],
    "O": ["Cell({S}, {V})", "{o}", "copy.copy({o})"],
    "statement": [
        "{+o} = {O}", "{o}.absorb({S})", "{o}.level += {S}", "{+q} = collections.deque([{S}], 3)",
        "{+q} = [{S}]", "{q}.append({S})", "{q}.extend({H})", "{q}.append(math.sin({q}.pop()))",
        "{q}.reverse()",
        "{+a} = 0", "{a} = {a} + {V}", "{a} = np.sum({a}) * {S}", "{a} += {S}", "{s}, *_, {s} = {V}",
        "{v}.sort()",
        "{v}.fill({S})", "{s} = ({s} := {S}) * {s}",
        "def {!g}(z):\n    nonlocal {=s}\n    {=s} = math.cos({=s} + z)\n    return z * {=s}",
        "try:\n{block}\n    {s} = math.log({S} + 0.013)\n{block}\nexcept ValueError:\n{block}",
        "try:\n{block}\nfinally:\n    {v}[{i}] = {S}", "with damped({v}, {S}) as {s}:\n{block}",
        "match {i}, {S}:\n    case 0, {=s}:\n        {v}[0] = {=s}\n    case _:\n        {s} = {S}",
    ],
}
# fmt: on

_FIELD = re.compile(r"\{([+!=]?)(\w+)\}")
_KINDS = "svhmlbtdpnoqag"
_SUMMARIES = {
    "s": "{}",
    "v": "{} @ TABLE",
    "h": "{} @ TABLE[:2]",
    "m": "{0}[0, 1] - np.sum({0})",
    "l": "{0}[0] - 2 * {0}[1]",
    "b": "{0}[0] @ {0}[1]",
    "d": "{0}['a'] * {0}['v'][2]",
    "o": "{}.energy",
    "q": "sum({})",
    "a": "np.sum({})",
}


class _Writer:
    """Writes one function."""

    def __init__(self, between, grammar, helpers, parameters, result):
        self.between, self.grammar, self.result = between, grammar, result
        self.names = {kind: [] for kind in _KINDS + "iw"} | helpers | parameters
        self.count, self.nesting, self.loops = 0, 0, 0

    def pick(self, options):
        return options[self.between(0, len(options) - 1)]

    def allowed(self, template, depth):
        for mark, field in _FIELD.findall(template):
            if field in self.names and field not in "iw" and mark in ("", "=") and not self.names[field]:
                return False
            if (
                field in ("block", "loop")
                and self.nesting > 2
                or mark == "!"
                and field == "g"
                and self.nesting
            ):
                return False
            if field in "SVHMC" and depth <= 0:
                return False
        return True

    def expand(self, symbol, depth):
        options = [each for each in self.grammar[symbol] if self.allowed(each, depth)]
        template = self.pick(options or [each for each in self.grammar[symbol] if self.allowed(each, 1)])
        fixed, created, counters = {}, [], []

        def field(match):
            mark, name = match.groups()
            if mark in ("+", "!"):
                self.count += 1
                fixed[name] = f"{name}{self.count}"
                (created if mark == "+" or name == "g" else counters).append(fixed[name])
                return fixed[name]
            if mark == "=" or name == "w":
                return fixed.get(name) or fixed.setdefault(name, self.pick(self.names[name]))
            if name in ("block", "loop"):
                return self.block(self.between(1, 3), counters if name == "loop" else [])
            return self.field(name, depth - 1)

        text = _FIELD.sub(field, template)
        for name in created:
            self.names[name[0]].append(name)
        return text

    def field(self, name, depth):
        if name == "i":
            return self.pick(["0", "1", "2", "3", *2 * (self.names["i"] + self.names["n"])])
        if name == "j":
            return self.pick(["0", "1", *(f"{each} % 2" for each in self.names["i"])])
        if name == "exit":
            return self.pick(["break", "continue"] * 2 * bool(self.loops) + [""]) or self.returned()
        return self.pick(self.names[name]) if name in self.names else self.expand(name, depth)

    def block(self, length, counters=(), last=None):
        """The body of a loop if it has `counters`, or of the function if it has a `last` line."""
        outside, loop = {kind: list(names) for kind, names in self.names.items()}, bool(counters)
        for name in counters:
            self.names[name[0]].append(name)
        self.nesting, self.loops = self.nesting + (last is None), self.loops + loop
        lines = [self.expand("statement", self.between(1, 3)) for _ in range(length)]
        lines += [last()] if last else []
        self.names, self.nesting, self.loops = outside, self.nesting - (last is None), self.loops - loop
        return "\n".join(f"    {line}" for line in "\n".join(lines).split("\n"))

    def returned(self):
        if self.result == "V":
            return f"return {self.expand('V', 1)}"
        terms = [text.format(name) for kind, text in _SUMMARIES.items() for name in self.names[kind]]
        kept = [f"np.sin({term})" for term in terms if self.between(0, 3) < 3]
        return "return " + " + ".join(kept or [self.expand("S", 2)])


def program(between, plain):
    """The text of a module, apart from `PRELUDE`. `between(low, high)` makes each choice."""
    grammar = {key: PLAIN.get(key, []) + ([] if plain else 2 * WILD.get(key, [])) for key in PLAIN | WILD}
    helpers, parts = {"scalar": [], "vector": []}, []
    for k in range(between(0, 2)):
        kind = ("scalar", "vector")[between(0, 1)]
        writer = _Writer(between, grammar, helpers, {"v": ["u", "w"], "s": ["c"]}, kind[0].upper())
        parts.append(f"def helper{k}(u, w, c):\n{writer.block(between(0, 3), last=writer.returned)}")
        helpers = {**helpers, kind: [*helpers[kind], f"helper{k}"]}
    writer = _Writer(between, grammar, helpers, {"v": ["x"], "s": ["s"]}, "S")
    parts.append(f"def f(x, s):\n{writer.block(between(2, 10), last=writer.returned)}")
    return "\n\n\n".join(parts) + "\n"


@st.composite
def programs(draw, plain):
    return program(lambda low, high: draw(st.integers(low, high)), plain)
