"""`explain`: values, adjoints, partial derivatives, folding, and where a NaN comes in."""

import html
import math
import re
import shutil

import numpy as np
import pytest

import s2sad
from s2sad.api.explanation.views import draw

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def table(trace):
    """The cells of each row, by its name."""
    rows = (re.split(r"\s{2,}", line) for line in str(trace).split("\n\n")[1].splitlines()[1:])
    return {cells[0]: cells[1:] for cells in rows}


def edges(trace):
    names = dict(re.findall(r'(n\d+) \[label="(\w+)[ :]', re.sub(r".* -> .*", "", trace.dot)))
    found = re.findall(r'(n\d+) -> (n\d+) \[label=" (.*)"', trace.dot)
    return {(names[a], names[b]): label for a, b, label in found}


def griewank(x1, x2):
    ratio = x1 / x2
    gap = ratio - math.exp(x2)
    return (math.sin(ratio) + gap) * gap


def test_values_adjoints_and_partials():
    trace = s2sad.explain(griewank, 1.5, 0.5, wrt=(0, 1))
    rows, gap = table(trace), 3 - math.exp(0.5)
    gap_bar = math.sin(3) + 2 * gap
    ratio_bar = gap_bar + gap * math.cos(3)
    line = str(griewank.__code__.co_firstlineno + 1)
    assert rows["ratio"] == ["x1 / x2", "3", f"{ratio_bar:.6g}", line, "ratio = x1 / x2"]
    assert rows["gap"][1:3] == [f"{gap:.6g}", f"{gap_bar:.6g}"]
    assert trace.gradient == pytest.approx((2 * ratio_bar, -6 * ratio_bar - gap_bar * math.exp(0.5)))
    assert (trace.value, trace.fault) == (griewank(1.5, 0.5), None)
    assert (edges(trace)["x1", "ratio"], edges(trace)["x2", "ratio"]) == ("2", "-6")


def test_arrays_views_and_writes():
    def f(u, matrix):
        w = u * u
        w[0] = 3 * u[1]
        y = matrix @ w[:2]
        return y.sum()

    u = np.array([1.0, 2.0, 3.0])
    trace = s2sad.explain(f, u, np.array([[1.0, 2.0], [3.0, 4.0], [0.0, 1.0]]))
    rows = table(trace)
    assert rows["w"][:3] == ["u * u", "[1 4 9]", "[0 7 0]"]
    assert rows["w_2"][:3] == ["w[0] = v4", "6", "4"]
    assert rows["y"][0] == "<array 3x2> @ w_2[0:2]" and rows["u"][2] == "[0 40 0]"
    assert (edges(trace)["u", "w"], edges(trace)["w_2", "y"]) == ("diag [1 2 3]", "Jacobian 3x2")


def test_structures_rules_and_several_results():
    def double(x):
        return 2 * x

    s2sad.vjp_rule(double)(lambda x: (2 * x, lambda bar: (7 * bar,)))

    def f(p, scale=2):
        y = double(p["a"])
        return y, y * scale

    trace = s2sad.explain(f, {"a": 1.0, "name": "x"}, wrt=("p", "scale"))
    assert trace.gradient == ({"a": 21.0, "name": None}, 2.0)
    assert table(trace)["y"][:3] == ["double(p['a'])", "2", "3"] and "sum of its results" in str(trace)


def test_long_loops_and_recursions_are_folded():
    def loop(x, n):
        t = x
        for _ in range(n):
            t = (t + x / t) / 2
        return t

    def recursion(x, n):
        return x if n == 0 else math.sin(recursion(x, n - 1))

    for f in (loop, recursion):
        short, long = (s2sad.explain(f, 2.0, n) for n in (50, 100))
        assert len(str(long).splitlines()) == len(str(short).splitlines()) < 20
        assert long.dot.count("\n") == short.dot.count("\n") and "folded" in long.dot
    assert "291 folded" in str(s2sad.explain(loop, 2.0, 100))


def pole(x):
    y = x - 1
    root = np.sqrt(y)  # here
    return np.sum(3 * root)


def bad_value(x):
    y = np.log(x - 1.5)  # here
    z = np.zeros(3)
    z[:2] = y
    z[2] = 1.0
    return z[0] * z[1]


def masked_then_real(x):
    safe = np.where(x > 1.5, np.sqrt(x - 1.5), 0.0)
    unused = np.log(-x)  # noqa: F841
    return np.sum(safe) + np.arccos(x[0])  # here


def bad_data(x):
    y = x + np.array([0.0, np.nan])  # here
    return np.sum(y**2)


def late_in_a_loop(x):
    t = x[0]
    for k in range(100):
        t = t + 1e-3 * (x[1] + abs(k - 57) - 2) ** 0.5  # here
    return t


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (pole, "no finite derivative at [0 1]"),
        (bad_value, "gives nan at [0]"),
        (masked_then_real, "no finite derivative at 1"),
        (bad_data, "constant and holds nan at [1]"),
        (late_in_a_loop, "no finite derivative at 0, 0.5"),
    ],
)
def test_it_points_to_where_a_nan_or_an_infinity_entered(f, cause):
    trace = s2sad.explain(f, np.array([1.0, 2.0]))
    assert cause in trace.fault and "# here" in trace.fault and trace.fault in str(trace)
    assert str(trace).count("<-- here") == 1


def test_a_nan_in_an_argument_or_in_an_unselected_branch():
    assert "the argument x holds nan at [1]" in s2sad.explain(lambda x: x @ x, np.array([1, np.nan])).fault
    assert s2sad.explain(masked_then_real, np.array([0.5, 2.0])).fault is None


def test_the_users_text_stays_text():
    key = '<b>"\\N &amp; {}'

    def f(p):
        return p[key] ** 2  # </td><script>"\

    trace = s2sad.explain(f, {key: 3.0})
    page = trace._repr_html_()
    assert "<script>" not in page and "<b>" not in page and html.escape("</td><script>") in page
    if shutil.which("dot"):
        assert f"p[{key!r}]: argument" in html.unescape(draw(trace.dot, "svg").decode())
