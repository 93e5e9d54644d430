"""`s2sad check`, `explain` and `cache`."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from s2sad import cache

MODEL = """
    import math
    import numpy as np
    import s2sad

    def loss(w, x, power=2, *, scale=1.0):
        return scale * np.sum((w * x) ** power)

    def root(x):
        return math.sqrt(x)

    def cube(x):
        return x**3

    @s2sad.jvp_rule(cube)
    def _(x, x_dot):
        return x**3, 2 * x**2 * x_dot
"""
AT = ("model.py:loss", "--at", "w=3", "--at", "x=[1, 2]")


@pytest.fixture(autouse=True)
def model(shell):
    shell.write("model.py", MODEL)


def test_check_prints_the_value_and_the_gradient(shell):
    np.save("my x.npy", [1.0, 2.0])
    result = shell.run(
        "check", "model.py:loss", "--at", "w=3", "x=my x.npy", "scale=2", "--wrt", "w", "--wrt", "x"
    )
    assert result.status == 0
    assert result.out.splitlines()[:3] == ["value: 90.0", "gradient by w: 60.0", "gradient by x: [36. 72.]"]


def test_check_fails_on_a_wrong_rule_and_on_a_pole(shell):
    result = shell.run("check", "model.py:cube", "--at", "x=2.0")
    assert result.status == 1 and "8, where differences give 12" in result.err
    result = shell.run("check", "model.py:root", "--at", "x=0.0")
    assert result.status == 1 and "no finite derivative at 0" in result.err


def test_explain_prints_the_trace(shell):
    result = shell.run("explain", *AT)
    assert result.status == 0 and result.out.splitlines()[3].split() == ["w", "argument", "3", "30"]


@pytest.mark.parametrize(("form", "start"), [("dot", b"//"), ("svg", b"<?xml"), ("png", b"\x89PNG")])
def test_explain_draws_over_its_own_pictures_alone(shell, form, start):
    if form != "dot" and not shutil.which("dot"):
        pytest.skip("needs Graphviz")
    path, seen = Path(f"a graph.{form}"), []
    for power in (2, 3):
        assert shell.run("explain", *AT, f"power={power}", "-o", str(path)).status == 0
        seen.append(path.read_bytes())
    assert seen[0] != seen[1] and seen[1].startswith(start)
    path.write_bytes(start)
    assert shell.run("explain", *AT, "-o", str(path)).status == 1 and path.read_bytes() == start


def test_without_graphviz(shell, monkeypatch):
    monkeypatch.setenv("PATH", "")
    result = shell.run("explain", *AT, "-o", "graph.svg")
    assert result.status == 1 and "needs Graphviz" in result.err and not Path("graph.svg").exists()


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("check model.py:loss --at w=1", 2, "also needs --at x=VALUE"),
        ("check model.py:root --at x=one", 2, "neither a Python literal"),
        ("check model.py:root --at x=1 x=2", 2, "gives x twice"),
        ("check model.py:root --at y=1", 2, "names no parameter"),
        ("check model.py:root --at x=none.npy", 1, "Cannot read an array"),
        ("check model.py:root --at x=empty.npy", 1, "Cannot read an array"),
        ("check model.py:root --at x=-1", 1, "return math.sqrt(x)"),
        ("explain model.py:root --at x=1 -o graph.jpg", 2, ".dot, .svg or .png"),
        ("cache empty", 2, "invalid choice"),
        ("", 2, "COMMAND"),
    ],
)
def test_bad_input_gets_a_message(shell, words, status, message):
    shell.write("empty.npy", "")
    result = shell.run(*words.split())
    assert result.status == status and message in result.err


def test_cache_info_and_clear(shell, monkeypatch):
    monkeypatch.setenv("S2SAD_CACHE_DIR", str(shell.folder / "cache"))
    monkeypatch.delenv("S2SAD_NO_CACHE", raising=False)
    cache.write("key", b"data")
    assert f"{shell.folder / 'cache'}: 1 entry" in shell.run("cache", "info").out
    assert shell.run("cache", "clear").status == 0
    assert "0 entries" in shell.run("cache", "info").out and cache.read("key") is None
