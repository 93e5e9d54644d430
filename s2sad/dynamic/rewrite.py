"""Rewrite one function so that each of its operations goes through a hook.

Control flow and scopes stay native Python, which is why `try`, generators and closures need nothing more.
The new code has the user's file name and positions, so tracebacks and refusals point at the user's text.
"""

from __future__ import annotations
import __future__

import ast
from types import CodeType
from typing import Any

from s2sad.activity.hooks import HOOKS
from s2sad.frontend.source import definition, headroom

_PLACEHOLDER = "\0the hooks of s2sad\0"
_TEMPORARY = ".value"
_NOT_CODE = ("annotation", "returns", "pattern", "type_params")


def rewritten_code(code: CodeType) -> CodeType:
    """The code that does what `code` does, through the hooks. Its free variables are among the same."""
    node = definition(code)
    with headroom():
        flags = code.co_flags & __future__.annotations.compiler_flag
        module = compile(_enclosed(node, code), code.co_filename, "exec", flags, dont_inherit=True)
    return _with_hooks(_inner(_inner(module))).replace(co_name=code.co_name, co_qualname=code.co_qualname)


def rewritten_text(text: str | bytes, mode: str) -> CodeType:
    """What `compile(text, "<string>", mode)` gives, but through the hooks."""
    tree = ast.parse(text.lstrip() if mode == "eval" else text, "<string>", mode)
    with headroom():
        tree = ast.fix_missing_locations(_Rewriter().visit(tree))
        return _with_hooks(compile(tree, "<string>", mode, dont_inherit=True))


def _enclosed(node: ast.FunctionDef | ast.Lambda, code: CodeType) -> ast.Module:
    """The function inside another that binds its free variables, without what was evaluated at its `def`."""
    old = node.args
    arguments = ast.arguments(
        posonlyargs=[ast.arg(each.arg) for each in old.posonlyargs],
        args=[ast.arg(each.arg) for each in old.args],
        vararg=old.vararg and ast.arg(old.vararg.arg),
        kwonlyargs=[ast.arg(each.arg) for each in old.kwonlyargs],
        kw_defaults=[None] * len(old.kwonlyargs),
        kwarg=old.kwarg and ast.arg(old.kwarg.arg),
        defaults=[],
    )
    module: Any = ast.parse(f"def enclosing({', '.join(code.co_freevars)}):\n def inner(): pass")
    enclosing = module.body[0]
    inner = ast.copy_location(enclosing.body[0], node)
    body = (
        node.body
        if isinstance(node, ast.FunctionDef)
        else [ast.copy_location(ast.Return(node.body), node.body)]
    )
    inner.name, inner.args, inner.body = code.co_name, arguments, _Rewriter().each(body)
    if inner.name not in code.co_freevars:
        enclosing.body.insert(0, ast.Global([inner.name]))
    return ast.fix_missing_locations(module)  # type: ignore[no-any-return]


def _inner(code: CodeType) -> CodeType:
    return next(constant for constant in code.co_consts if isinstance(constant, CodeType))


def _with_hooks(code: CodeType) -> CodeType:
    def replaced(constant: Any) -> Any:
        if isinstance(constant, CodeType):
            return _with_hooks(constant)
        return HOOKS if isinstance(constant, str) and constant == _PLACEHOLDER else constant

    return code.replace(co_consts=(*map(replaced, code.co_consts), HOOKS))


def _call(name: str, place: ast.AST, *args: Any) -> Any:
    """A call of a hook, at the position of `place`. Arguments that are not nodes are constants."""
    start = {"lineno": place.lineno, "end_lineno": place.lineno}  # type: ignore[attr-defined]
    column = getattr(place, "col_offset", 0)
    function = ast.Attribute(
        ast.Constant(_PLACEHOLDER), name, ast.Load(), col_offset=column, end_col_offset=column, **start
    )
    nodes: list[Any] = [arg if isinstance(arg, ast.AST) else ast.Constant(arg) for arg in args]
    return ast.copy_location(ast.Call(function, nodes, []), place)


def _shape(target: ast.AST | None) -> Any:
    """How `target` unpacks: None if it does not, else the shape of each part, with "*" for a starred one."""
    if isinstance(target, ast.Tuple | ast.List):
        return tuple("*" if isinstance(part, ast.Starred) else _shape(part) for part in target.elts)
    return None


def _is_literal(node: ast.AST) -> bool:
    return isinstance(node.operand if isinstance(node, ast.UnaryOp) else node, ast.Constant)


class _Rewriter(ast.NodeVisitor):
    """Builds a new tree, since the given one is shared with the static compiler."""

    def each(self, nodes: list[Any]) -> list[Any]:
        result = []
        for node in nodes:
            new = self.visit(node) if isinstance(node, ast.AST) else node
            result += new if isinstance(new, list) else [new]
        return result

    def generic_visit(self, node: ast.AST) -> Any:
        fields = {}
        for name, value in ast.iter_fields(node):
            if name not in _NOT_CODE and isinstance(value, list):
                value = self.each(value)
            elif name not in _NOT_CODE and isinstance(value, ast.AST):
                value = self.visit(value)
            fields[name] = value
        if "decorator_list" in fields:
            fields["decorator_list"] = [_call("link", each, each) for each in fields["decorator_list"]]
        if "test" in fields:
            fields["test"] = self._tested(fields["test"])
        return ast.copy_location(type(node)(**fields), node)

    def _tested(self, test: Any) -> Any:
        """A condition, with `__bool__` and `__len__` dispatched where it may be an object."""
        if isinstance(test, ast.BoolOp):
            test.values = [self._tested(value) for value in test.values]
        elif not isinstance(test, ast.Compare | ast.Constant | ast.UnaryOp):
            return _call("truth", test, test)
        return test

    def visit_Constant(self, node: ast.Constant) -> Any:
        return node

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        return _call(type(node.op).__name__, node, self.visit(node.left), self.visit(node.right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        if _is_literal(node):
            return node
        if isinstance(node.op, ast.Not):
            return ast.copy_location(ast.UnaryOp(node.op, self._tested(self.visit(node.operand))), node)
        return _call(type(node.op).__name__, node, self.visit(node.operand))

    def visit_Compare(self, node: ast.Compare) -> Any:
        new = self.generic_visit(node)
        if len(node.ops) > 1 and not any(
            isinstance(op, ast.Is | ast.IsNot | ast.In | ast.NotIn) for op in node.ops
        ):
            new.left, *new.comparators = (_call("Chained", node, x) for x in (new.left, *new.comparators))
        if len(node.ops) > 1 or isinstance(node.ops[0], ast.Is | ast.IsNot):
            return new
        return _call(type(node.ops[0]).__name__, node, new.left, new.comparators[0])

    def visit_Call(self, node: ast.Call) -> Any:
        new = self.generic_visit(node)
        new.func = _call("link", node, new.func)
        return new

    def visit_keyword(self, node: ast.keyword) -> Any:
        new = self.generic_visit(node)
        if node.arg is None:
            new.value = _call("mapping", node, new.value)
        return new

    def visit_Dict(self, node: ast.Dict) -> Any:
        new = self.generic_visit(node)
        pairs = zip(new.keys, new.values, strict=True)
        new.values = [value if key else _call("mapping", value, value) for key, value in pairs]
        return new

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        if isinstance(node.ctx, ast.Load):
            return _call("get_attribute", node, self.visit(node.value), node.attr)
        proxy = _call("Attributes", node, self.visit(node.value))
        return ast.copy_location(ast.Subscript(proxy, ast.Constant(node.attr), node.ctx), node)

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        value, index = self.visit(node.value), self.visit(node.slice)
        if isinstance(node.ctx, ast.Load):
            return _call("get_item", node, value, index)
        # A proxy is a target wherever one is allowed, and keeps Python's order of evaluation.
        return ast.copy_location(ast.Subscript(_call("Items", node, value), index, node.ctx), node)

    def visit_Starred(self, node: ast.Starred) -> Any:
        new = self.generic_visit(node)
        if isinstance(node.ctx, ast.Load):
            new.value = _call("iterate", node, new.value)
        return new

    def visit_YieldFrom(self, node: ast.YieldFrom) -> Any:
        return ast.copy_location(ast.YieldFrom(_call("iterate", node, self.visit(node.value))), node)

    def visit_FormattedValue(self, node: ast.FormattedValue) -> Any:
        spec = self.visit(node.format_spec) if node.format_spec else ""
        text = _call("format_field", node, self.visit(node.value), node.conversion, spec)
        return ast.copy_location(ast.FormattedValue(text, -1, None), node)

    def visit_Assign(self, node: ast.Assign) -> Any:
        first = node.targets[0]
        if len(node.targets) == 1 and isinstance(first, ast.Subscript):
            parts = map(self.visit, (node.value, first.value, first.slice))
            return ast.copy_location(ast.Expr(_call("assign_item", first, *parts)), node)
        new = self.generic_visit(node)
        shapes = [_shape(target) for target in node.targets]
        if shapes == [None] * len(shapes):
            return new
        if len(shapes) == 1:
            new.value = _call("unpack", node, new.value, shapes[0])
            return new
        statements: list[ast.stmt] = [ast.Assign([ast.Name(_TEMPORARY, ast.Store())], new.value)]
        for target, shape in zip(new.targets, shapes, strict=True):
            statements.append(
                ast.Assign([target], _call("unpack", node, ast.Name(_TEMPORARY, ast.Load()), shape))
            )
        statements.append(ast.Delete([ast.Name(_TEMPORARY, ast.Del())]))
        return [ast.copy_location(statement, node) for statement in statements]

    def visit_AugAssign(self, node: ast.AugAssign) -> Any:
        operation, value = type(node.op).__name__, self.visit(node.value)
        if isinstance(node.target, ast.Name):
            before = ast.copy_location(ast.Name(node.target.id, ast.Load()), node.target)
            return ast.copy_location(
                ast.Assign([node.target], _call(f"InPlace{operation}", node, before, value)), node
            )
        target = self.visit(node.target)
        place = _call("fetch", node.target, target.value, target.slice)
        return ast.copy_location(ast.Expr(_call("update", node, place, f"InPlace{operation}", value)), node)

    def visit_For(self, node: ast.For | ast.comprehension) -> Any:
        new = self.generic_visit(node)
        new.iter = _call("iterate", node.iter, new.iter)
        if shape := _shape(node.target):
            new.iter = _call("unpack_each", node.iter, new.iter, shape)
        return new

    def visit_comprehension(self, node: ast.comprehension) -> Any:
        return self.generic_visit(node) if node.is_async else self.visit_For(node)

    def visit_With(self, node: ast.With) -> Any:
        new = self.generic_visit(node)
        for item in new.items:
            item.context_expr = _call(
                "manager", item.context_expr, item.context_expr, _shape(item.optional_vars)
            )
        return new

    def visit_Match(self, node: ast.Match) -> Any:
        new = self.generic_visit(node)
        reads: set[str] = set()
        for pattern in (part for case in node.cases for part in ast.walk(case.pattern)):
            if isinstance(pattern, ast.MatchClass):
                reads.update(pattern.kwd_attrs, ["__match_args__"] if pattern.patterns else [])
            elif isinstance(pattern, ast.MatchSequence | ast.MatchMapping):
                reads.add("__getitem__")
        if reads:
            new.subject = _call("subject", node.subject, new.subject, tuple(sorted(reads)))
        return new
