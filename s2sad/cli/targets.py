"""Finds the function that `file.py:function` or `package.module:function` names."""

from __future__ import annotations

import dataclasses
import importlib
import importlib.machinery
import importlib.util
import os
import sys
from collections.abc import Callable
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from s2sad.api.derivative import Derivative
from s2sad.api.targets import Wrt
from s2sad.cli.failures import Failure, Usage, describe, nearest


@dataclasses.dataclass
class Target:
    function: Callable[..., Any]
    name: str
    module: str
    path: str
    """The attributes that lead from the module to the function."""
    wrt: Wrt = 0


class _Loader(importlib.machinery.SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        """Cached bytecode misses an edit that keeps a file's size, within the same second."""
        return self.source_to_code(self.get_data(self.path), self.path)


def _search_first(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))


def _from_file(given: str) -> tuple[ModuleType, str]:
    """Import a file as Python would from its folder, or from above its package."""
    file = Path(os.path.abspath(given))
    if not file.is_file():
        others = (each.name for each in file.parent.glob("*.py"))
        raise Failure(f"There is no file {given}.{nearest(file.name, sorted(others), 'Python files there')}")
    parts, folder = [file.stem] * (file.stem != "__init__"), file.parent
    while (folder / "__init__.py").is_file() and folder.name.isidentifier():
        parts, folder = [folder.name, *parts], folder.parent
    name = ".".join(parts)
    _search_first(folder)
    if len(parts) > 1:
        importlib.import_module(name.rpartition(".")[0])
    key = name
    while key in sys.modules or key == "__main__" or key in sys.stdlib_module_names:
        if getattr(sys.modules.get(key), "__file__", None) == str(file):
            return sys.modules[key], name
        key += "_"
    spec = importlib.util.spec_from_file_location(key, file, loader=_Loader(key, str(file)))
    assert spec is not None and spec.loader is not None
    module = sys.modules[key] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module, name


def _import(place: str) -> tuple[ModuleType, str]:
    arguments, sys.argv = sys.argv, [place]
    quiet, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        _search_first(Path.cwd())
        if place.endswith(".py") or "/" in place or os.sep in place:
            return _from_file(place)
        return importlib.import_module(place), place
    except Failure:
        raise
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{place}.".startswith(f"{error.name}."):
            raise Failure(f"There is no module {error.name}. For a file, give its path with .py.") from None
        raise Failure(f"{place} fails on import, with {describe(error)}") from None
    finally:
        sys.argv, sys.dont_write_bytecode = arguments, quiet


def load(text: str) -> Target:
    place, _, path = text.rpartition(":")
    if not place or not all(part.isidentifier() for part in path.split(".")):
        raise Usage(f"a target is path/to/file.py:function or package.module:function, not {text!r}")
    module, name = _import(place)
    found: Any = module
    for part in path.split("."):
        if not hasattr(found, part):
            members = getattr(found, "__dict__", {})
            functions = [key for key, each in members.items() if callable(each) and key[0] != "_"]
            raise Failure(f"{place} has no function {path}.{nearest(part, functions, 'functions')}")
        found = getattr(found, part)
    if not callable(found):
        raise Failure(f"{path} in {place} is a {type(found).__name__}, not a function.")
    target = Target(found, part, name, path)
    # Under `@grad`, the name means the function that was written there.
    while isinstance(found, Derivative) and getattr(found._root, "__name__", None) == part:
        target = Target(found.primal, part, name, f"{target.path}.primal", found._wrt)
        found = found.primal
    return target
