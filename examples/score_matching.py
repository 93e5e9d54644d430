"""Score matching for a covariance RBM, by differentiating Curvature Propagation.

The objective holds the trace of the Hessian of the energy by the data. One model learns from the exact trace,
and one from a single sample of CP for each case. The data are whitened patches of the two photographs that
scikit-learn ships.
"""

import time

import numpy as np
from running import panels, parse_options, save
from sklearn.datasets import load_sample_images

import s2sad


def energy(x, model):
    """The free energy of one patch: squared filter responses, pooled into softplus units."""
    filters, pooling, bias = model
    return 0.5 * np.sum(x**2) - np.sum(np.logaddexp(0.0, bias - (x @ filters) ** 2 @ pooling**2))


def objective_with(diagonal):
    """Hyvärinen's objective for each patch, where `diagonal` gives the Hessian's diagonal for each."""

    def objective(model, patches):
        return (0.5 * np.sum(slopes(patches, model) ** 2) - np.sum(diagonal(patches, model))) / len(patches)

    return objective


@s2sad.grad
def slopes(patches, model):
    return energy(patches, model)


def whitened_patches(side, count, rng):
    images = np.mean(load_sample_images().images, axis=-1)
    windows = np.lib.stride_tricks.sliding_window_view(images, (side, side), axis=(1, 2))
    patches = windows[tuple(rng.integers(n, size=count) for n in windows.shape[:3])].reshape(count, -1)
    patches = patches - patches.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(np.cov(patches.T))
    return patches @ axes[:, 1:] / np.sqrt(variances[1:])


def experiment(quick, jit):
    side, count, epochs = (3, 500, 4) if quick else (8, 3000, 12)
    rng = np.random.default_rng(0)
    patches = whitened_patches(side, count, rng)
    size = patches.shape[1]
    start = rng.normal(0, size**-0.5, (size, size)), 0.7 * np.eye(size) + 0.01, np.ones(size)
    exact = objective_with(s2sad.hessian_diagonal(energy, batch=0))
    estimated = objective_with(s2sad.hessian_diagonal(energy, method="cp", rng=rng, batch=0))

    curves = {"exact training": [], "CP training": []}
    draws = []
    for name, objective in (("exact training", exact), ("CP training", estimated)):
        gradient, model, spent = s2sad.grad(objective, jit=jit), start, 0.0
        gradient(model, patches[:100])
        squares = [np.ones_like(part) for part in model]
        for epoch in range(epochs + 1):
            began = time.perf_counter()
            for batch in np.split(patches, count // 100) if epoch else ():  # RMSprop
                steps = gradient(model, batch)
                squares = [0.95 * old + 0.05 * step**2 for old, step in zip(squares, steps, strict=True)]
                parts = zip(model, steps, squares, strict=True)
                model = tuple(part - 0.005 * step / np.sqrt(square + 1e-8) for part, step, square in parts)
            spent += time.perf_counter() - began
            curves[name].append(exact(model, patches))
            if objective is estimated:
                draws.append([estimated(model, patches) for _ in range(10)])
        print(f"{name}: objective from {curves[name][0]:.2f} to {curves[name][-1]:.2f} in {spent:.1f} s")
    print(
        f"CP estimates the last as {np.mean(draws[-1]):.2f}, and one draw scatters by {np.std(draws[-1]):.2f}"
    )
    return {"curves": curves, "draws": np.array(draws)}


def plot(results):
    figure, axes = panels(1)
    for name, curve in results["curves"].items():
        axes.plot(curve, label=name)
    draws = results["draws"]
    axes.errorbar(
        range(len(draws)), draws.mean(axis=1), draws.std(axis=1), fmt="k.", label="as CP estimates it"
    )
    axes.set(xlabel="epoch", ylabel="score matching objective")
    axes.legend()
    return figure


def main():
    options = parse_options(__doc__)
    save(plot(experiment(options.quick, options.jit)), options)


if __name__ == "__main__":
    main()
