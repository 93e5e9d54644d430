"""Measures one engine on one workload, and prints the figures as JSON.

Each measurement has a process of its own, so that first calls and peak memory owe nothing to another.
"""

from __future__ import annotations

import importlib
import json
import os
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from workloads import WORKLOADS

ENGINES = ("function", "autograd", "jax", "s2sad", "s2sad-jit")
WITH_HVP = ("jax", "s2sad-jit")
SCALED = ("s2sad", "s2sad-jit")
SECONDS = 0.5

Function = Callable[..., Any]


def leaves(tree: Any) -> list[Any]:
    return [leaf for child in tree for leaf in leaves(child)] if isinstance(tree, (tuple, list)) else [tree]


def direction(tree: Any) -> Any:
    if isinstance(tree, (tuple, list)):
        return type(tree)(map(direction, tree))
    return np.cos(np.arange(tree.size)).reshape(tree.shape)


def fingerprint(result: Any) -> list[float]:
    """A few numbers that differ if two engines disagree."""
    arrays = [np.asarray(leaf, dtype=float) for leaf in leaves(result)]
    return [
        float(np.linalg.norm(array.ravel() + 0.1 * np.abs(array).max() * direction(array).ravel()))
        for array in arrays
    ]


def jax_call(name: str, args: tuple[Any, ...], hvp: bool) -> Function:
    import jax

    function = importlib.import_module("workloads_jax").JAX[name]

    def product(x: Any, v: Any, *rest: Any) -> Any:
        return jax.jvp(lambda x: jax.grad(function)(x, *rest), (x,), (v,))[1]

    static = [k for k, arg in enumerate(args) if type(arg) is int]
    compiled = jax.jit(product if hvp else jax.value_and_grad(function), static_argnums=static)
    resident = [arg if type(arg) is int else jax.device_put(arg) for arg in args]

    def call() -> Any:
        result = compiled(*resident)
        (result[0] if isinstance(result, (tuple, list)) else result).block_until_ready()
        return result

    return call


def start(engine: str) -> None:
    """Import the engine and let it start up, which is no part of a first call."""
    if engine == "jax":
        import jax

        jax.config.update("jax_enable_x64", True)
        jax.jit(jax.grad(jax.numpy.sin))(1.0)
    elif engine != "function":
        importlib.import_module("workloads_autograd" if engine == "autograd" else "s2sad")
    if engine == "s2sad-jit":
        importlib.import_module("numba").njit(lambda x: x + 1.0)(1.0)


def prepare(engine: str, name: str, args: tuple[Any, ...], hvp: bool = False) -> Function:
    function = WORKLOADS[name].fn
    args = (args[0], direction(args[0]), *args[1:]) if hvp else args
    if engine == "jax":
        return jax_call(name, args, hvp)
    if engine == "autograd":
        function = sys.modules["autograd"].value_and_grad(sys.modules["workloads_autograd"].AUTOGRAD[name])
    elif engine != "function":
        s2sad = sys.modules["s2sad"]
        function = (s2sad.hvp if hvp else s2sad.value_and_grad)(function, jit=engine == "s2sad-jit")
    return lambda: function(*args)


def timed(call: Function) -> tuple[float, Any]:
    begin = time.perf_counter()
    result = call()
    return time.perf_counter() - begin, result


def fastest(call: Function) -> float:
    best, end = timed(call)[0], time.perf_counter() + SECONDS
    while time.perf_counter() < end:
        best = min(best, timed(call)[0])
    return best


def peak_bytes() -> int:
    """Linux's `ru_maxrss` starts from the peak of the parent process, so it is read from /proc there."""
    if sys.platform == "linux":
        return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(engine: str, name: str) -> dict[str, Any]:
    start(engine)
    args = WORKLOADS[name].make_args()
    before = peak_bytes()
    building, call = timed(lambda: prepare(engine, name, args))
    first, result = timed(call)
    figures = {"first": building + first, "memory": peak_bytes() - before, "result": fingerprint(result)}
    # After one big block is freed, glibc keeps freed memory, as it does in any long-lived process.
    np.empty(30 * 2**20, np.uint8)
    figures["best"] = fastest(call)
    if engine in WITH_HVP:
        call = prepare(engine, name, args, hvp=True)
        figures |= {"hvp_result": fingerprint(call()), "hvp": fastest(call)}
    if engine in SCALED:
        call = prepare(engine, name, WORKLOADS[name].make_args(10))
        call()
        figures["tenfold"] = fastest(call)
    return figures


if __name__ == "__main__":
    os.environ["S2SAD_NO_CACHE"] = "1"
    print(json.dumps(measure(*sys.argv[1:])))
