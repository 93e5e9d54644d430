"""How the time to make a gradient grows with the length of the function."""

import importlib.util
import os
import tempfile
import time
from pathlib import Path

import s2sad

LINES = {
    "straight": ["y = math.sin(y) * x + {k}e-4", "z = z + y * y"],
    "branches": ["if y > 0.{k}:\n        y = y * x", "y = math.cos(y) + z * 1e-3; z = z + y"],
    "writes": ["a[{k} % 7] = a[({k} + 1) % 7] * x + y", "y = math.sin(a[{k} % 5]); z += y"],
}


def seconds(kind, statements, folder):
    body = [line.format(k=k) for k in range(statements // 2) for line in LINES[kind]]
    lines = ["import math, numpy as np\ndef f(x):", "y = z = x; a = np.ones(7)", *body, "return z"]
    path = Path(folder) / f"{kind}_{statements}.py"
    path.write_text("\n    ".join(lines) + "\n")
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    start = time.process_time()
    s2sad.grad(module.f)(0.5)
    return time.process_time() - start


def main():
    os.environ["S2SAD_NO_CACHE"] = "1"
    print(f"{'kind':10} {'600 statements':>15} {'6,000':>8} {'ratio':>6}")
    with tempfile.TemporaryDirectory() as folder:
        for kind in LINES:
            small, large = (seconds(kind, count, folder) for count in (600, 6000))
            print(f"{kind:10} {small:14.2f}s {large:7.2f}s {large / small:6.1f}")


if __name__ == "__main__":
    main()
