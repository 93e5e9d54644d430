"""The code in the manual runs, page by page and in order.

A Python block that starts with `# name.py` is also saved as that file. In a console block, each line that
starts with `$ s2sad` is run, and has to print the lines below it. So does the page have to print a block
under `<!-- output -->`. A block under `<!-- not run -->` is only compiled.
"""

import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import s2sad

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- ([\w ]+) -->\n+)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def script_of(text, folder):
    """A program with each line where the page has it, and the pieces of text that it should print."""
    lines, expected = ["import subprocess as _subprocess"] + [""] * text.count("\n"), []
    for block in BLOCK.finditer(text):
        mark, language, code = block.groups()
        start = text.count("\n", 0, block.start(3))
        if mark == "output":
            expected.append(code)
        elif language == "python" and mark == "not run":
            compile(code, "block", "exec")
        elif language == "python":
            lines[start : start + code.count("\n")] = code.splitlines()
            if name := re.match(r"# (\w+\.py)\n", code):
                (folder / name[1]).write_text(code, encoding="utf-8")
        elif language == "console":
            for k, (words, output) in enumerate(
                re.findall(r"^\$ s2sad (.*)\n((?:[^$\n].*\n|\n)*)", code, re.M)
            ):
                command = [sys.executable, "-m", "s2sad", *shlex.split(words)]
                lines[start + k] = f"_subprocess.run({command!r}, check=True)"
                expected.append(output)
    return "\n".join(lines), expected


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs(page, tmp_path):
    script, expected = script_of(page.read_text(encoding="utf-8"), tmp_path)
    (tmp_path / "page.py").write_text(script, encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "-u", "page.py"], cwd=tmp_path, capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stderr
    for text in expected:
        assert text in done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", re.sub("`[^`\n]*`", "", prose))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_interface_is_documented():
    page = (ROOT / "docs" / "interface.md").read_text(encoding="utf-8")
    for name in set(s2sad.__all__) - {"__version__"}:
        assert inspect.getdoc(getattr(s2sad, name)) and f"`{name}" in page, name
