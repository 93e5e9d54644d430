"""Find the syntax tree of the code that is running.

`inspect.getsource` gives the file as it is now, follows `__wrapped__` and cannot tell two lambdas on a line
apart. So the file's text is compiled again here, and trusted only where that gives the same code object.
"""

from __future__ import annotations
import __future__

import ast
import contextlib
import dis
import functools
import io
import linecache
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from types import CodeType
from typing import Any

from s2sad.errors import DifferentiationError, Location

Definition = ast.FunctionDef | ast.Lambda

LONGEST_CHAIN = 24
"""A longer chain of binary operators is split, so that recursive passes stay within Python's stack."""

_HEADROOM = 8000
_BOOKKEEPING = ("JUMP", "NOP", "NOT_TAKEN", "EXTENDED_ARG", "PUSH_NULL", "CACHE")


class NoSource(DifferentiationError):
    """The text of a function cannot be found, or is not the text of the code that is running."""

    @property
    def reasons(self) -> tuple[str, str]:
        """The cause and the advice."""
        return self._cause, self._advice


@contextlib.contextmanager
def headroom() -> Iterator[None]:
    """Parse or compile quietly, with frames for long `elif` chains, even deep in the user's recursion."""
    with _lock, warnings.catch_warnings(action="ignore"):
        limit = sys.getrecursionlimit()
        sys.setrecursionlimit(limit + _HEADROOM)
        try:
            yield
        finally:
            sys.setrecursionlimit(limit)


class _File:
    """One version of a file's text, parsed and compiled once."""

    def __init__(self, name: str, lines: list[str], flags: int) -> None:
        self.lines = lines
        text = "".join(lines).removeprefix("\ufeff")
        with headroom():
            self.tree = ast.parse(text, name)
            pending = [compile(text, name, "exec", flags | ast.PyCF_ALLOW_TOP_LEVEL_AWAIT, True)]
        self.codes: dict[tuple[str, int], list[tuple[CodeType, CodeType]]] = {}
        while pending:
            parent = pending.pop()
            for code in parent.co_consts:
                if isinstance(code, CodeType):
                    self.codes.setdefault((code.co_name, code.co_firstlineno), []).append((code, parent))
                    pending.append(code)

    def find(self, running: CodeType) -> tuple[Definition, str] | None:
        """The node that compiles to `running`, and the name of the class around it."""
        for code, parent in self.codes.get((running.co_name, running.co_firstlineno), ()):
            for node, owner in _definitions_at(self.tree, code.co_firstlineno):
                if _is_node_of(node, code, parent) and _same_code(code, running, node):
                    _texts[running.co_filename, running] = self.lines
                    return node, owner
        return None


_files: dict[tuple[str, int], _File] = {}
_definitions: dict[tuple[str, CodeType], Definition] = {}
_texts: dict[tuple[str, CodeType], list[str]] = {}
_received: dict[str, None] = {}
"""The texts that came from other processes. Code may lose the name of its file on the way."""
_lock = threading.RLock()


def definition(code: CodeType) -> Definition:
    """The tree of a function, with private names mangled and long chains split. Do not change it."""
    key = code.co_filename, code
    with _lock:
        if key not in _definitions:
            node, owner = _locate(code)
            _mangle(node, owner)
            _split_chains(node)
            _definitions[key] = node
        return _definitions[key]


def text_of(code: CodeType) -> str | None:
    """The text of the file or cell that `code` was compiled from, if it can be found."""
    with contextlib.suppress(NoSource):
        definition(code)
    lines = _texts.get((code.co_filename, code))
    return None if lines is None else "".join(lines)


def receive(name: str, text: str) -> None:
    """Take a text that code from another process may have. Like any other, it is held against that code."""
    with _lock:
        _received[text] = None
        if not linecache.getlines(name) and name not in ("<string>", "<stdin>"):
            linecache.cache[name] = (len(text), None, io.StringIO(text).readlines(), name)


def _locate(code: CodeType) -> tuple[Definition, str]:
    name = code.co_filename
    if name.startswith("<frozen "):
        name = getattr(sys.modules.get(name[len("<frozen ") : -1]), "__file__", None) or name
    flags = code.co_flags & __future__.annotations.compiler_flag
    for fresh in (False, True):
        if fresh:
            linecache.checkcache(name)
        lines = linecache.getlines(name)
        file = _files.get((name, flags))
        try:
            if file is None or file.lines is not lines:
                file = _files[name, flags] = _File(name, lines, flags)
        except (SyntaxError, ValueError):
            continue
        if found := file.find(code):
            return found
    for typed in _typed(name):
        with contextlib.suppress(SyntaxError, ValueError):
            if found := _File(name, typed, flags).find(code):
                return found
    if not lines:
        raise NoSource(
            f"There is no source for {code.co_qualname}, which was compiled from {name}.",
            "Define it in a file or a notebook cell, or give it a rule with s2sad.jvp_rule.",
            [Location(name, code.co_firstlineno, code.co_name)],
        )
    raise NoSource(
        f"The text of {name} is not that of the running {code.co_qualname}: "
        "the file was edited after it was imported, or the function is a coroutine or was transformed.",
        "Reload the module or restart Python, or give the function a rule with s2sad.jvp_rule.",
    )


def _typed(name: str) -> Iterator[list[str]]:
    """The possible texts of code from another process, `%%time`, `python -c` or the prompt, best first."""
    yield from (io.StringIO(text).readlines() for text in reversed(_received))
    if (
        name.startswith("<timed")
        and "IPython" in sys.modules
        and (shell := sys.modules["IPython"].get_ipython())
    ):
        for cell in reversed(shell.history_manager.input_hist_raw):
            if cell.lstrip().startswith("%%time"):
                yield shell.transform_cell(cell.lstrip().partition("\n")[2]).splitlines(True)
    command = len(sys.orig_argv) - len(sys.argv)
    if name == "<string>" and sys.argv[:1] == ["-c"] and command > 0:
        yield sys.orig_argv[command].splitlines(True)
    history: Any = sys.modules.get("readline") if name == "<stdin>" else None
    if history is not None:
        count = history.get_current_history_length()
        lines = [f"{history.get_history_item(k + 1) or ''}\n" for k in range(count)]
        starts = [k for k, line in enumerate(lines) if not line[0].isspace()] + [count]
        for k in reversed(range(len(starts) - 1)):
            # After a decorator, or with `else`, a statement has more lines in the first column.
            for stop in starts[k + 1 : k + 5]:
                if re.search(r"\b(def|lambda)\b", "".join(lines[starts[k] : stop])):
                    yield lines[starts[k] : stop]


def _first_line(node: Any) -> int:
    return int(min(part.lineno for part in [node, *getattr(node, "decorator_list", ())]))


def _definitions_at(tree: ast.Module, line: int) -> Iterator[tuple[Definition, str]]:
    pending: list[tuple[Any, str]] = [(tree, "")]
    while pending:
        node, owner = pending.pop()
        if hasattr(node, "lineno") and not _first_line(node) <= line <= node.end_lineno:
            continue
        if isinstance(node, Definition) and _first_line(node) == line:
            yield node, owner
        pending += _children(node, owner)


def _children(node: ast.AST, owner: str) -> list[tuple[Any, str]]:
    """Each child with the class that mangles its names."""
    inside = {id(statement) for statement in node.body} if isinstance(node, ast.ClassDef) else ()
    name = getattr(node, "name", "")
    return [(child, name if id(child) in inside else owner) for child in ast.iter_child_nodes(node)]


def _is_node_of(node: Definition, code: CodeType, parent: CodeType) -> bool:
    if isinstance(node, ast.FunctionDef):
        return code.co_name != "<lambda>"
    span = node.lineno, node.end_lineno, node.col_offset, node.end_col_offset
    return any(step.argval is code and step.positions == span for step in dis.get_instructions(parent))


def _same_code(compiled: CodeType, running: CodeType, node: Definition) -> bool:
    """Whether two code objects come from one text, though pytest or IPython compiled the second."""
    if compiled == running:
        return True
    skipped: set[int] = set()
    if any(name.startswith("@py") for code in nested(running) for name in code.co_names + code.co_varnames):
        for part in ast.walk(node):
            if isinstance(part, ast.Assert):
                skipped.update(range(part.lineno, (part.end_lineno or part.lineno) + 1))
    return _operations(compiled, frozenset(skipped)) == _operations(running, frozenset(skipped))


def nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def _operations(outermost: CodeType, skipped: frozenset[int]) -> set[Any]:
    """What is done at each place in the text, apart from the way in which blocks and calls are laid out."""
    found: set[Any] = set()
    for code in nested(outermost):
        if code is not outermost and code.co_firstlineno in skipped:
            continue
        count = code.co_argcount + code.co_kwonlyargcount
        found.add((code.co_name, code.co_argcount, code.co_posonlyargcount, code.co_varnames[:count]))
        for step in dis.get_instructions(code):
            place = step.positions
            if place is None or place.lineno is None or place.lineno in skipped:
                continue
            if any(word in step.opname for word in _BOOKKEEPING) or step.opcode in dis.hasjrel:
                continue
            if step.opname == "KW_NAMES":
                found.add((place[1::2], code.co_consts[step.arg or 0]))
            elif not isinstance(step.argval, CodeType):
                found.add((place[1::2], step.opname.replace("METHOD", "ATTR"), _describe(step.argval)))
    return found


def _describe(operand: Any) -> Any:
    return operand if isinstance(operand, frozenset) else repr(operand)


_NAME_FIELDS: dict[type, str] = {
    ast.Name: "id",
    ast.Attribute: "attr",
    ast.arg: "arg",
    ast.alias: "asname",
    ast.MatchMapping: "rest",
    **dict.fromkeys((ast.FunctionDef, ast.ExceptHandler, ast.MatchAs, ast.MatchStar), "name"),
}


def _private(owner: str, name: str | None) -> str | None:
    owner = owner.lstrip("_")
    if name and owner and name.startswith("__") and not name.endswith("__"):
        return f"_{owner}{name}"
    return name


def _mangle(root: Definition, owner: str) -> None:
    """Spell out private names, since the function will be compiled outside its class."""
    pending = _children(root, owner)
    while pending:
        node, owner = pending.pop()
        if field := _NAME_FIELDS.get(type(node)):
            setattr(node, field, _private(owner, getattr(node, field)))
        elif isinstance(node, ast.Global | ast.Nonlocal):
            node.names = [_private(owner, name) or name for name in node.names]
        pending += _children(node, owner)


def _split_chains(root: Definition) -> None:
    """Turn each long `a + b + ...` into `(t := a + b, t := t + ..., t)[-1]`, without recursion."""

    @functools.cache
    def taken() -> set[str]:
        fields = ((node, _NAME_FIELDS.get(type(node))) for node in ast.walk(root))
        return {getattr(node, field) for node, field in fields if field}

    def split(node: Any) -> Any:
        links = []
        while isinstance(node, ast.BinOp):
            links.append(node)
            node = node.left
        if len(links) <= LONGEST_CHAIN:
            return links[0] if links else node
        top = links[0]
        name = f"part_{top.lineno}_{top.end_col_offset}"
        while name in taken():
            name += "_"
        taken().add(name)
        steps: list[ast.expr] = []
        for link in reversed(links[LONGEST_CHAIN - 1 : -1 : LONGEST_CHAIN]):
            target = ast.copy_location(ast.Name(name, ast.Store()), link)
            steps.append(ast.copy_location(ast.NamedExpr(target, link.left), link))
            link.left = ast.copy_location(ast.Name(name, ast.Load()), link)
        target, total = (ast.copy_location(ast.Name(name, use), top) for use in (ast.Store(), ast.Load()))
        steps += [ast.copy_location(ast.NamedExpr(target, top), top), total]
        row = ast.copy_location(ast.Tuple(steps, ast.Load()), top)
        return ast.copy_location(
            ast.Subscript(row, ast.copy_location(ast.Constant(-1), top), ast.Load()), top
        )

    # Python allows no := in the iterable of a comprehension, and in a class body it would add an attribute.
    pending: list[tuple[ast.AST, bool]] = [(root, True)]
    while pending:
        node, allowed = pending.pop()
        for field, value in ast.iter_fields(node):
            here = allowed and not (isinstance(node, ast.comprehension) and field == "iter")
            if field == "body" and isinstance(node, ast.FunctionDef | ast.ClassDef):
                here = isinstance(node, ast.FunctionDef)
            if here and isinstance(value, list):
                value[:] = map(split, value)
            elif here and isinstance(value, ast.BinOp):
                setattr(node, field, value := split(value))
            parts = value if isinstance(value, list) else [value]
            pending += [(part, here) for part in parts if isinstance(part, ast.AST)]
