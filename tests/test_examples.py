"""The examples, in their quick forms."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"
BOUNDS = {
    "trebuchet": {"miss before": (15, 100), "miss after": (0, 3)},
    "image_pipeline": {"largest error": (0, 0.02)},
    "relu_network": {"accuracy": (0.95, 1), "accuracy under attack": (0, 0.3)},
    "heat_diffusivity": {"error before": (0.25, 1), "error after": (0, 0.08)},
    "dask_shards": {"difference from the serial gradient": (0, 1e-12), "largest error": (0, 0.3)},
}
"""The range of each figure that an example prints."""


@pytest.mark.parametrize("name", BOUNDS)
def test_it_solves_its_problem_and_draws_a_plot(name, tmp_path):
    for library in ("matplotlib", "scipy", *["distributed"] * name.startswith("dask")):
        pytest.importorskip(library)
    command = [sys.executable, EXAMPLES / f"{name}.py", "--quick"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    figures = dict(re.findall(r"^(.*): (\S+)", done.stdout, re.MULTILINE))
    for title, (least, most) in BOUNDS[name].items():
        assert least <= float(figures[title]) <= most, done.stdout
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
