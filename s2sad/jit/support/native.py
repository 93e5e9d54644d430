"""Checks, selections and hints that become LLVM instructions where they are called.

Numba's compile time grows with the branches that it sees, and it sees none of these.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba import njit, types
from numba.extending import intrinsic

_WORD = ir.IntType(64)
_called = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


class _Site(NamedTuple):
    """The place in a kernel where a native helper is called."""

    context: Any
    builder: Any
    signature: Any

    def refuse(self, condition: Any, error: type[Exception] = ValueError) -> None:
        with self.builder.if_then(condition, likely=False):
            message = "compiled code cannot go on with these arguments"
            self.context.call_conv.return_user_exc(self.builder, error, (message,))

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        module = self.builder.module
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(module.globals.get(name) or ir.Function(module, kind, name), arguments)

    def define(self, name: str, result: Any, arguments: Any) -> Any:
        """Declare a function of the kernel's own, which is compiled once however often it is called."""
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        function = ir.Function(self.builder.module, kind, name)
        function.linkage = "internal"
        function.attributes.add("noinline")
        return function

    def inside(self, function: Any) -> "_Site":
        return self._replace(builder=ir.IRBuilder(function.append_basic_block()))

    def exactly(self, operation: str, a: Any, b: Any) -> Any:
        pair = getattr(self.builder, f"s{operation}_with_overflow")(a, b)
        self.refuse(self.builder.extract_value(pair, 1), OverflowError)
        return self.builder.extract_value(pair, 0)


def _native(typed: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Declare a helper that writes instructions. `typed` gives its signature for the argument types."""

    def declare(write: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            result = write(_Site(context, builder, signature), *arguments)
            return context.get_dummy_value() if result is None else result

        return intrinsic(functools.wraps(write)(lambda _, *given: (typed(*given), generate)))

    return declare


def _on_integers(*given: Any) -> Any:
    return types.int64(*[types.int64] * len(given))


@_native(lambda holds: types.void(types.boolean))
def _require(site: _Site, holds: Any) -> None:
    site.refuse(site.builder.not_(holds))


@_native(lambda holds, value: value(types.boolean, value))
def _provided(site: _Site, holds: Any, value: Any) -> Any:
    site.refuse(site.builder.not_(holds))
    return value


@_native(lambda x: types.float64(types.float64))
def _finite(site: _Site, x: Any) -> Any:
    """`x`, unless it is a result in place of which Python may raise."""
    size = site.call("llvm.fabs.f64", x.type, x)
    site.refuse(site.builder.fcmp_unordered("==", size, x.type(float("inf"))))
    return x


@_native(_on_integers)
def _index(site: _Site, index: Any, size: Any) -> Any:
    """Wrap a negative index, and refuse one that is out of range."""
    builder = site.builder
    index = builder.select(builder.icmp_signed("<", index, _WORD(0)), builder.add(index, size), index)
    site.refuse(builder.icmp_unsigned(">=", index, size), IndexError)
    return index


@_native(lambda x: x(x))
def _nonzero(site: _Site, x: Any) -> Any:
    true = site.context.is_true(site.builder, site.signature.args[0], x)
    site.refuse(site.builder.not_(true), ZeroDivisionError)
    return x


@_native(_on_integers)
def _slice_bound(site: _Site, bound: Any, size: Any, lowest: Any) -> Any:
    """Wrap a negative bound of a slice, and keep it between `lowest` and `size + lowest`."""
    builder = site.builder
    bound = builder.select(builder.icmp_signed("<", bound, _WORD(0)), builder.add(bound, size), bound)
    bound = site.call("llvm.smin.i64", _WORD, bound, builder.add(size, lowest))
    return site.call("llvm.smax.i64", _WORD, bound, lowest)


@_native(_on_integers)
def _exact_add(site: _Site, a: Any, b: Any) -> Any:
    return site.exactly("add", a, b)


@_native(_on_integers)
def _exact_subtract(site: _Site, a: Any, b: Any) -> Any:
    return site.exactly("sub", a, b)


@_native(_on_integers)
def _exact_multiply(site: _Site, a: Any, b: Any) -> Any:
    return site.exactly("mul", a, b)


@_native(lambda condition, a, b: a(types.boolean, a, a))
def _where(site: _Site, condition: Any, a: Any, b: Any) -> Any:
    return site.builder.select(condition, a, b)


def _on_floats(*given: Any) -> Any:
    return types.float64(*[types.float64] * len(given))


def _extreme(site: _Site, name: str, comparison: str, a: Any, b: Any) -> Any:
    """NaN wins. Only the instruction of a recent LLVM lets a reduction by it run in vectors."""
    if binding.llvm_version_info >= (20,):
        return site.call(f"llvm.{name}.f64", a.type, a, b)
    builder = site.builder
    wins = builder.or_(builder.fcmp_ordered(comparison, a, b), builder.fcmp_unordered("uno", a, a))
    return builder.select(wins, a, b)


@_native(_on_floats)
def _maximum(site: _Site, a: Any, b: Any) -> Any:
    return _extreme(site, "maximum", ">", a, b)


@_native(_on_floats)
def _minimum(site: _Site, a: Any, b: Any) -> Any:
    return _extreme(site, "minimum", "<", a, b)


@_native(_on_floats)
def _times(site: _Site, a: Any, b: Any) -> Any:
    """A product that is 0 where either factor is."""
    builder, zero = site.builder, a.type(0)
    vanishes = builder.or_(builder.fcmp_ordered("==", a, zero), builder.fcmp_ordered("==", b, zero))
    return builder.select(vanishes, zero, builder.fmul(a, b))


@_native(_on_floats)
def _over(site: _Site, a: Any, b: Any) -> Any:
    """A quotient that is 0 where `a` is."""
    builder, zero = site.builder, a.type(0)
    return builder.select(builder.fcmp_ordered("==", a, zero), zero, builder.fdiv(a, b))


@_native(_on_floats)
def _sum(site: _Site, total: Any, term: Any) -> Any:
    """One addition of a sum whose terms may be taken in any order."""
    return site.builder.fadd(total, term, flags=["reassoc", "nsz"])


class _Distinct(ir.MDValue):  # type: ignore[misc]
    """Metadata that equals no other, as LLVM needs it for loops."""

    __hash__, __eq__ = object.__hash__, object.__eq__

    def __init__(self, module: Any) -> None:
        super().__init__(module, [], str(len(module.metadata)))

    def descr(self, text: list[str]) -> None:
        text.append("distinct ")
        super().descr(text)


def _mark_loop(site: _Site, *hints: list[Any]) -> None:
    """Put hints on the jump that ends the body of the loop, which is the next one to be written."""
    builder = site.builder
    loop = _Distinct(builder.module)
    loop.operands = (loop, *map(builder.module.add_metadata, [["llvm.loop.unroll.runtime.disable"], *hints]))

    def branch(target: Any) -> Any:
        del builder.branch
        jump = builder.branch(target)
        jump.set_metadata("llvm.loop", loop)
        return jump

    builder.branch = branch


def _mark_independent(site: _Site, masked: bool) -> None:
    group = _Distinct(site.builder.module)
    body = site.builder.block.name.partition(".")[0]
    for block in site.builder.function.blocks:
        if block.name.partition(".")[0] == body:
            for instruction in block.instructions:
                if instruction.opname in ("load", "store"):
                    instruction.set_metadata("llvm.access.group", group)
    _mark_loop(
        site,
        ["llvm.loop.parallel_accesses", group],
        ["llvm.loop.vectorize.predicate.enable", ir.IntType(1)(masked)],
        ["llvm.loop.interleave.count", ir.IntType(32)(1)],
    )


@_native(lambda: types.void())
def _in_vectors(site: _Site) -> None:
    """End the body of a loop whose trips are independent. The last few run one by one."""
    _mark_independent(site, False)


@_native(lambda: types.void())
def _in_masked_vectors(site: _Site) -> None:
    """End the body of a loop whose trips are independent. The last few run as a partial vector."""
    _mark_independent(site, True)


@_native(lambda: types.void())
def _one_by_one(site: _Site) -> None:
    """End the body of a loop that gains nothing from vectors."""
    _mark_loop(
        site,
        ["llvm.loop.vectorize.width", ir.IntType(32)(1)],
        ["llvm.loop.interleave.count", ir.IntType(32)(1)],
    )
