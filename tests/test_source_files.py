"""Source is found however it was saved, and trusted only if it is the code that runs."""

import ast
import importlib.util
import linecache
import subprocess
import sys
import types

import pytest

from s2sad.frontend.source import NoSource, definition


def load(tmp_path, data):
    path = tmp_path / "saved.py"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    spec = importlib.util.spec_from_file_location("saved", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def recompiled(function):
    node, scope = definition(function.__code__), dict(function.__globals__)
    exec(compile(ast.Module([node], []), "<again>", "exec"), scope)
    return scope[node.name]


@pytest.mark.parametrize(
    "data",
    [
        b"\xef\xbb\xbfdef f(x):\n    return 3 * x\n",
        b"def f(x):\r\n\treturn 3 * x\r\n",
        "# coding: latin-1\ndef f(x):\n    größe = 3\n    return größe * x\n".encode("latin-1"),
        b"a = 1\n\x0c\ndef f(x):\n\x0c\n    return 3 * x",
        b'if True:\n    def f(x):\n        """A\nb\n"""\n        return 3 * x\n',
        b"from __future__ import annotations\ndef f(x: Missing):\n    return 3 * x\n",
    ],
)
def test_ways_to_save_a_file(tmp_path, data):
    function = load(tmp_path, data).f
    assert ast.unparse(definition(function.__code__).body[-1]).endswith("* x")


def test_lambdas_on_one_line():
    first, second = (lambda x: x + 1), (lambda x: lambda: x + 2)
    assert ast.unparse(definition(first.__code__).body) == "x + 1"
    assert ast.unparse(definition(second.__code__).body) == "lambda: x + 2"
    assert ast.unparse(definition(second(0).__code__).body) == "x + 2"


def test_asserts_that_pytest_rewrote():
    def checked(x):
        assert all(v > 0 for v in x), "positive"
        for v in x:
            assert v < 9
        return x

    assert definition(checked.__code__).name == "checked"


@pytest.mark.parametrize("edit", ["def f(x):\n    return 4 * x\n", "\ndef f(x):\n    return x\n", "def ("])
def test_an_edited_file_is_refused(tmp_path, edit):
    module = load(tmp_path, "def f(x):\n    return 3 * x\n")
    (tmp_path / "saved.py").write_text(edit)
    with pytest.raises(NoSource, match="saved.py"):
        definition(module.f.__code__)


def test_no_source():
    with pytest.raises(NoSource, match="<string>"):
        definition(eval("lambda x: x").__code__)


def test_a_command_given_to_python():
    lines = [
        "from s2sad.frontend.source import definition",
        "f = lambda x: 2 * x",
        "print(definition(f.__code__).lineno)",
    ]
    command = [sys.executable, "-B", "-c", "\n".join(lines), "-c", "an argument"]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "2\n"


def test_the_history_of_the_prompt(monkeypatch):
    typed = [
        "def f(x):",
        "    return 1",
        "@staticmethod",
        "def f(x):",
        "    return 2",
        "f(",
        "def f(x): pass",
    ]
    history = types.SimpleNamespace(
        get_current_history_length=lambda: len(typed), get_history_item=lambda k: typed[k - 1]
    )
    monkeypatch.setitem(sys.modules, "readline", history)
    for lines, expected in ((typed[:2], "return 1"), (typed[2:5], "return 2")):
        exec(compile("\n".join(lines) + "\n", "<stdin>", "single"), scope := {})
        code = getattr(scope["f"], "__func__", scope["f"]).__code__
        assert ast.unparse(definition(code).body[0]) == expected


def test_a_notebook_cell_compiled_by_statement():
    text, scope = "import math\ndef f(x):\n    return math.sin(x)\n", {}
    linecache.cache["<cell 1>"] = len(text), None, text.splitlines(True), "<cell 1>"
    for statement in ast.parse(text).body:
        exec(compile(ast.Module([statement], []), "<cell 1>", "exec"), scope)
    assert definition(scope["f"].__code__).name == "f"


def test_a_long_sum_is_split(tmp_path):
    terms = " - ".join(f"{k} * x" for k in range(1000))
    function = load(tmp_path, f"def f(x):\n    return {terms}\n").f
    assert recompiled(function)(2) == function(2)


def test_private_names_are_mangled():
    class Box:
        def get(self):
            return self.__x

    assert ast.unparse(definition(Box.get.__code__).body[0]) == "return self._Box__x"
