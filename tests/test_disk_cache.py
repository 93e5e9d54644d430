"""A second process uses what the first one made, and no state of the cache changes an answer."""

import os
import subprocess
import sys

import pytest

from s2sad import cache

MODEL = """
import numpy as np
SCALE = {scale}
def helper(x): return x ** {power}
def loss(x):
    total = 0.0
    for v in x:
        total += SCALE * helper(v)
    return total
"""

RUN = """
import sys, numpy as np, s2sad, model
from s2sad.api import dispatch
work, make = [], dispatch.make_plan
dispatch.make_plan = lambda *args: work.append("transformed") or make(*args)
if "jit" in sys.argv:
    from numba.core import compiler
    build = compiler.compile_extra
    compiler.compile_extra = lambda *args, **kwargs: work.append("compiled") or build(*args, **kwargs)
print(s2sad.grad(model.loss, jit="jit" in sys.argv)(np.array([2.0]))[0], *sorted(set(work)))
"""


class Project:
    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "the cache"
        (folder / "run.py").write_text(RUN)
        self.write()

    def write(self, scale=1.0, power=2):
        (self.folder / "model.py").write_text(MODEL.format(scale=scale, power=power))

    def start(self, *args, **more):
        environment = os.environ | {"S2SAD_CACHE_DIR": str(self.cache), "S2SAD_NO_CACHE": ""} | more
        command = [sys.executable, "-B", "run.py", *args]
        return subprocess.Popen(command, cwd=self.folder, env=environment, stdout=subprocess.PIPE, text=True)

    def run(self, *args, **more):
        return self.start(*args, **more).communicate()[0].strip()


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


def test_a_second_process_neither_transforms_nor_compiles(project):
    assert project.run("jit") == "4.0 compiled transformed"
    assert project.run("jit") == "4.0"
    assert project.cache.stat().st_mode & 0o077 == 0
    for entry in project.cache.iterdir():
        entry.write_bytes(entry.read_bytes()[:-7])
    assert project.run("jit") == "4.0 compiled transformed"


def test_callees_and_globals_are_not_stale(project):
    assert project.run() == "4.0 transformed"
    project.write(scale=5.0)
    assert project.run() == "20.0"
    project.write(power=3)
    assert project.run() == "12.0 transformed"


def test_racing_processes(project):
    racers = [project.start() for _ in range(3)]
    assert [racer.communicate()[0].split()[0] for racer in racers] == ["4.0"] * 3
    assert project.run() == "4.0"


def test_a_cache_that_is_off_or_cannot_be_written(project):
    assert project.run(S2SAD_NO_CACHE="1") == "4.0 transformed"
    assert not project.cache.exists()
    project.cache.write_text("a file in the way")
    assert project.run() == "4.0 transformed"
    assert project.cache.read_text() == "a file in the way"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("S2SAD_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("S2SAD_NO_CACHE", raising=False)
    return tmp_path


def test_a_full_disk_leaves_nothing_behind(folder, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    cache.write("key", b"data")
    assert cache.read("key") is None and not list(folder.iterdir())


def test_a_folder_that_others_can_write_is_not_read(folder):
    cache.write("key", b"data")
    assert cache.read("key") == b"data"
    folder.chmod(0o777)
    assert cache.read("key") is None


def test_the_size_is_bounded_and_other_files_are_kept(folder, monkeypatch):
    (folder / "notes.txt").write_text("mine")
    monkeypatch.setattr(cache, "MOST_BYTES", 5000)
    for k in range(20):
        cache.write(str(k), bytes(1000))
    assert 0 < cache.info()[2] <= 5000
    cache.clear()
    assert [path.name for path in folder.iterdir()] == ["notes.txt"]
