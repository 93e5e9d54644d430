"""Times s2sad against the function itself, JAX and autograd. Prints tables and draws a plot."""

from __future__ import annotations

import argparse
import itertools
import json
import statistics
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from measure import ENGINES, SCALED, WITH_HVP
from tqdm import tqdm
from workloads import WORKLOADS

HERE = Path(__file__).resolve().parent

Row = dict[str, dict[str, Any]]
"""The figures of one workload, by engine."""
Column = Callable[[Row], float]


def measured(engine: str, name: str) -> dict[str, Any]:
    command = [sys.executable, str(HERE / "measure.py"), engine, name]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{engine} failed on {name}:\n{done.stderr}")
    return json.loads(done.stdout)


def disagreements(results: dict[str, Row]) -> list[str]:
    """Where an engine's value, gradient or Hessian-vector product is not JAX's."""
    found = []
    for (name, row), engine, key in itertools.product(results.items(), ENGINES, ("result", "hvp_result")):
        if key in row[engine]:
            got = row[engine][key]
            if not np.allclose(got, row["jax"][key][: len(got)], rtol=1e-8, atol=0):
                found.append(f"{engine} disagrees with JAX on {name}")
    return found


def figure_of(engine: str, key: str, unit: float = 1.0) -> Column:
    return lambda row: row[engine][key] / unit


def ratio(top: Column, bottom: Column) -> Column:
    return lambda row: top(row) / bottom(row)


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}" if value >= 10 else f"{value:.2f}"


def table(title: str, results: dict[str, Row], figures: dict[str, Column], ratios: dict[str, Column]) -> str:
    """A Markdown table, with the geometric mean of each ratio for each family."""
    columns = figures | ratios
    lines = [["workload", *columns]]
    lines += [[name, *(number(column(row)) for column in columns.values())] for name, row in results.items()]
    for family in dict.fromkeys(WORKLOADS[name].family for name in results) if ratios else ():
        rows = [row for name, row in results.items() if WORKLOADS[name].family == family]
        means = [number(statistics.geometric_mean(map(column, rows))) for column in ratios.values()]
        lines.append([f"mean of {family}", *[""] * len(figures), *means])
    widths = [max(4, *map(len, cells)) for cells in zip(*lines, strict=True)]
    lines.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    padded = [[line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])] for line in lines]
    return "\n".join([f"### {title}", "", *(f"| {' | '.join(cells)} |" for cells in padded), ""])


def report(results: dict[str, Row]) -> str:
    best = {engine: figure_of(engine, "best", 1e-6) for engine in ENGINES}
    hvp = {engine: figure_of(engine, "hvp", 1e-6) for engine in WITH_HVP}
    gains = {
        "s2sad / function": ratio(best["s2sad"], best["function"]),
        "jax / s2sad-jit": ratio(best["jax"], best["s2sad-jit"]),
    }
    tenfold = {engine: ratio(figure_of(engine, "tenfold", 1e-6), best[engine]) for engine in SCALED}
    tables = [
        ("Value and gradient, microseconds", best, gains),
        ("Hessian-vector product, microseconds", hvp, {"jax / s2sad-jit": ratio(*hvp.values())}),
        ("First call, seconds", {engine: figure_of(engine, "first") for engine in ENGINES[2:]}, {}),
        ("Peak memory of the first call, MB", {e: figure_of(e, "memory", 1e6) for e in ENGINES}, {}),
        ("Time for ten times the work, as a multiple", tenfold, {}),
    ]
    return "\n".join(table(title, results, figures, ratios) for title, figures, ratios in tables)


def plot(results: dict[str, Row], path: Path) -> None:
    figure = Figure(figsize=(8, 1.4 + 0.36 * len(results)), layout="constrained")
    axes = figure.subplots()
    for engine, marker in zip(ENGINES[1:], "^sDo", strict=True):
        multiples = [row[engine]["best"] / row["function"]["best"] for row in results.values()]
        axes.plot(multiples, list(results), marker, label=engine)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", xlabel="time of value and gradient, over the time of the plain function")
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=130)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-k", default="", metavar="NAME", help="only the workloads whose name holds this")
    parser.add_argument("--plot", type=Path, default=Path("speed.png"), help="where the plot goes")
    options = parser.parse_args()
    results: dict[str, Row] = {name: {} for name in WORKLOADS if options.k in name}
    if not results:
        parser.error(f"no workload's name holds {options.k!r}")
    progress = tqdm(list(itertools.product(results, ENGINES)), unit="run")
    for name, engine in progress:
        progress.set_description(f"{name}, {engine}")
        results[name][engine] = measured(engine, name)
    print(report(results))
    plot(results, options.plot)
    print(f"The plot is in {options.plot}.", *(faults := disagreements(results)), sep="\n")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
