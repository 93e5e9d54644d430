"""Each elementwise primitive that a kernel takes gives what the function itself gives, in value and dtype."""

import contextlib
import itertools

import numpy as np
import pytest

from s2sad.errors import NotStatic
from s2sad.ir import types
from s2sad.ir.builder import building
from s2sad.ir.graph import Block, Value, apply
from s2sad.registry import lookup
from s2sad.rules.elementwise import ELEMENTWISE

pytest.importorskip("numba")
lookup(pytest.importorskip("scipy.special").erf)

from s2sad.jit.bundle import with_helpers  # noqa: E402
from s2sad.jit.control import Refused  # noqa: E402
from s2sad.jit.kernels import Kernel  # noqa: E402

REALS = [0.0, 0.3, -0.7, 1.0, -1.0, 2.5, -3.5, 40.0, np.nan]
SAMPLES = {
    "float64": [*REALS, np.inf, -np.inf],
    "float32": REALS,
    "int8": [1, 2, 3, 7],
    "bool": [False, True],
    "complex128": [0.3 + 0.2j, -1.5 + 2j, -1j],
}
NEEDS_FINITE = (np.sin, np.cos)


def staged(functions, dtype):
    """A graph that applies each function to two vectors, or to the first."""
    dims = types.symbols(1)
    with building(Block([Value(types.array(np.dtype(dtype), dims), name) for name in "xy"])) as graph:
        graph.results = [apply(function, *graph.params[: function.nin]) for function in functions]
    return graph


@pytest.mark.parametrize("dtype", SAMPLES)
def test_ufuncs(dtype):
    x, y = np.array(list(itertools.product(SAMPLES[dtype], repeat=2)), dtype).T
    functions = []
    for function in ELEMENTWISE:
        if isinstance(function, np.ufunc) and function.nin <= 2:
            with contextlib.suppress(NotStatic, Refused):
                Kernel(staged([function], dtype))
                functions += [function] * (function not in NEEDS_FINITE or not np.isinf(x).any())
    if dtype == "bool":  # these divide by zero, which is left to NumPy
        functions = [function for function in functions if function not in (np.remainder, np.floor_divide)]
    assert len(functions) >= 15
    namespace = {}
    exec(
        with_helpers("scratch = _Scratch(99)\n" + Kernel(staged(functions, dtype)).source("f", "scratch")),
        namespace,
    )
    for function, found in zip(functions, namespace["f"](x, y), strict=True):
        with np.errstate(all="ignore"):
            expected = function(*(x, y)[: function.nin])
        assert found.dtype == expected.dtype, function
        precision = 16 * np.finfo(expected.dtype).eps if expected.dtype.kind in "fc" else 0
        np.testing.assert_allclose(found + 0, expected + 0, rtol=precision, err_msg=function.__name__)
