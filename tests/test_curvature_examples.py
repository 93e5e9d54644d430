"""The examples of curvature, in their quick forms."""

import importlib
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def results_of(monkeypatch, tmp_path):
    for library in ("matplotlib", "sklearn"):
        pytest.importorskip(library)
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "examples")

    def run(name):
        """Runs the script's own `main`, and gives what it plotted."""
        example, plotted = importlib.import_module(name), []
        plot = example.plot
        monkeypatch.setattr(example, "plot", lambda results: plotted.append(results) or plot(results))
        monkeypatch.setattr("sys.argv", [name, "--quick", "-o", str(tmp_path / "plot.png")])
        example.main()
        assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
        return plotted[0]

    return run


def test_curvature_propagation_is_the_most_accurate_and_gains_from_samples(results_of):
    for errors in results_of("diagonal_accuracy").values():
        cp, real, hutchinson = (errors[method, "rademacher"] for method in ("cp", "cp-real", "hutchinson"))
        assert cp[-1] < real[-1] < hutchinson[-1] < hutchinson[0] / 3


def test_the_estimate_tracks_the_exact_objective_of_score_matching(results_of):
    results = results_of("score_matching")
    (exact, with_cp), draws = map(np.array, results["curves"].values()), results["draws"]
    gain = exact[0] - exact[-1]
    assert gain > 1 and np.abs(with_cp - exact).max() < gain / 10
    assert np.all(np.abs(draws.mean(axis=1) - with_cp) < 5 * draws.std(axis=1) / np.sqrt(draws.shape[1]))


def test_the_diagonal_speeds_up_newton_cg(results_of):
    losses = {name: history[:, 1] for name, history in results_of("newton_cg").items()}
    assert np.all(np.diff(losses["cp"]) < 0) and losses["cp"][-1] < 0.7 * losses["none"][-1]


def test_optimal_brain_damage_raises_the_loss_less_than_magnitude(results_of):
    by_saliency, by_magnitude = (table[4:, 0] for table in results_of("pruning").values())
    assert by_saliency.mean() < by_magnitude.mean()
