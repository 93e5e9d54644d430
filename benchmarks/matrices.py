"""What whole Hessians of the Rosenbrock function cost, in gradients. Run it as a script."""

from __future__ import annotations

from typing import Any

import numpy as np
from measure import fastest, timed

import s2sad


def rosenbrock(x: Any) -> Any:
    return np.sum(100.0 * (x[1:] - x[:-1] ** 2) ** 2 + (1.0 - x[:-1]) ** 2)


def rosenbrock_loop(x: Any) -> Any:
    total = 0.0
    for i in range(len(x) - 1):
        total += 100.0 * (x[i + 1] - x[i] ** 2) ** 2 + (1.0 - x[i]) ** 2
    return total


def row(function: Any, size: int, sparse: bool) -> str:
    x = np.random.default_rng(0).uniform(-1, 1, size)
    gradient, hessian = s2sad.grad(function), s2sad.hessian(function, sparse=sparse)
    first = timed(lambda: hessian(x))[0]
    gradient(x)
    unit, later = fastest(lambda: gradient(x)), fastest(lambda: hessian(x))
    cells = [f"`{function.__name__}`", f"{size:,}", "sparse" if sparse else "dense"]
    cells += [f"{first:.2f} s", f"{later * 1e3:,.1f} ms", f"{later / unit:.0f}"]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    s2sad.hessian(rosenbrock, sparse=True)(np.ones(3, np.float32))  # Importing SciPy is no part of a call.
    print("| function | variables | Hessian | first call | later calls | in gradients |")
    print("| --- | ---: | --- | ---: | ---: | ---: |")
    for size, sparse in ((200, False), (100_000, True)):
        for function in (rosenbrock, rosenbrock_loop):
            print(row(function, size, sparse), flush=True)


if __name__ == "__main__":
    main()
