"""What an estimate of the Hessian's diagonal costs, in gradients, on a 256-20-20-20-10 network.

The gradient is that of the same loss, for all 1,000 cases at once. An estimate has one sample for each case.
The calls take turns, and the fastest of each counts.
"""

import argparse
import time

import numpy as np

import s2sad

SIZES, CASES = (256, 20, 20, 20, 10), 1000


def loss(params, x, target):
    """Of one case, or of a row for each."""
    for W, b in params[:-1]:
        x = np.tanh(x @ W + b)
    W, b = params[-1]
    return 0.5 * np.sum((x @ W + b - target) ** 2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument(
        "--jit", action="store_true", help="compile the gradient and the estimates with Numba"
    )
    parser.add_argument("--cpu", action="store_true", help="count processor time, as suits a busy machine")
    options, rng = parser.parse_args(), np.random.default_rng(0)
    params = [
        (rng.normal(0, 0.1, (m, n)), rng.normal(0, 0.1, n)) for m, n in zip(SIZES, SIZES[1:], strict=False)
    ]
    args = params, rng.random((CASES, SIZES[0])), np.eye(SIZES[-1])[rng.integers(SIZES[-1], size=CASES)]

    calls = {"gradient": s2sad.grad(loss, jit=options.jit)}
    for method in ("cp", "cp-real", "becker-lecun"):
        calls[method] = s2sad.hessian_diagonal(loss, method=method, rng=rng, batch=(1, 2), jit=options.jit)
    clock = time.process_time if options.cpu else time.perf_counter
    best = dict.fromkeys(calls, np.inf)
    for _ in range(options.repeats + 1):
        for name, call in calls.items():
            start = clock()
            call(*args)
            best[name] = min(best[name], clock() - start)
    for name, seconds in best.items():
        print(f"{name:13} {1e3 * seconds:6.2f} ms {seconds / best['gradient']:5.2f} gradients")


if __name__ == "__main__":
    main()
