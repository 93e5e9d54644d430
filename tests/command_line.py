"""Runs the `s2sad` command in this process, on files in a folder of its own."""

import dataclasses
import runpy
import sys
import textwrap
import types

import pytest

from s2sad.cli import main


@dataclasses.dataclass
class Result:
    status: int
    out: str
    err: str


class Shell:
    def __init__(self, folder, capsys):
        self.folder, self.capsys = folder, capsys

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text), encoding="utf-8")
        return path

    def forget(self):
        """Each command starts as in a new process."""
        for name, module in list(sys.modules.items()):
            if str(vars(module).get("__file__") if module else "").startswith(str(self.folder)):
                del sys.modules[name]

    def run(self, *words):
        self.forget()
        try:
            status = main(words)
        except SystemExit as exit:
            status = exit.code
        result = Result(status, *self.capsys.readouterr())
        assert "Traceback" not in result.err
        return result

    def emit(self, *words):
        """The module that these options give."""
        result = self.run("emit", *words, "-o", "derivatives.py")
        assert result.status == 0, result.err
        path = self.folder / "derivatives.py"
        return types.SimpleNamespace(
            **runpy.run_path(str(path)), text=path.read_text("utf-8"), err=result.err
        )


@pytest.fixture
def shell(tmp_path, monkeypatch, capsys):
    folder = tmp_path / "a folder"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield (made := Shell(folder, capsys))
    made.forget()
