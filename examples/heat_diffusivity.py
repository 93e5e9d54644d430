"""Recover the diffusivity at every point of a plate from noisy pictures of its temperature."""

import numpy as np
from running import panels, parse_options, save
from scipy.optimize import minimize

from s2sad import value_and_grad


def diffuse(diffusivity, start, steps):
    """Finite volumes with insulated edges, updated in place. The step is stable up to a diffusivity of 5."""
    across = 0.025 * (diffusivity[:, 1:] + diffusivity[:, :-1])
    down = 0.025 * (diffusivity[1:] + diffusivity[:-1])
    u = start.copy()
    for _ in range(steps):
        leftward = across * (u[:, 1:] - u[:, :-1])
        upward = down * (u[1:] - u[:-1])
        u[:, :-1] += leftward
        u[:, 1:] -= leftward
        u[:-1] += upward
        u[1:] -= upward
    return u


def misfit(logarithms, starts, pictures, steps):
    field = logarithms.reshape(starts.shape[1:])
    total = 0.02 * (np.sum((field[1:] - field[:-1]) ** 2) + np.sum((field[:, 1:] - field[:, :-1]) ** 2))
    for start, picture in zip(starts, pictures, strict=True):
        total += np.sum((diffuse(np.exp(field), start, steps) - picture) ** 2)
    return total


def main():
    options, rng = parse_options(__doc__), np.random.default_rng(0)
    size, steps = (16, 15) if options.quick else (48, 100)
    y, x = np.mgrid[:size, :size] / (size - 1)
    bump, dip = (np.exp(-((x - a) ** 2 + (y - b) ** 2) / 0.03) for a, b in ((0.3, 0.35), (0.7, 0.7)))
    truth = np.exp(bump - dip)
    starts = np.array([np.cos(5 * np.pi * x), np.cos(5 * np.pi * y), np.sin(4 * np.pi * (x + y))])
    pictures = np.array([diffuse(truth, start, steps) for start in starts])
    pictures += rng.normal(scale=0.01, size=pictures.shape)

    result = minimize(
        value_and_grad(misfit, jit=options.jit),
        np.zeros(size**2),
        args=(starts, pictures, steps),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-1.5, 1.5)] * size**2,
        options={"maxiter": 60},
    )
    found = np.exp(result.x).reshape(size, size)
    print(f"{size**2} unknowns, from {result.nfev} gradients")
    for title, field in (("before", 1.0), ("after", found)):
        print(f"error {title}: {np.linalg.norm(field - truth) / np.linalg.norm(truth):.3f}")

    figure, axes = panels(3)
    axes[0].imshow(pictures[2], cmap="RdBu_r")
    for panel, field in zip(axes[1:], (found, truth), strict=True):
        shown = panel.imshow(field, vmin=truth.min(), vmax=truth.max())
    for panel, title in zip(
        axes, ("a temperature", "recovered diffusivity", "true diffusivity"), strict=True
    ):
        panel.set(title=title, xticks=[], yticks=[])
    figure.colorbar(shown, ax=axes[2])
    save(figure, options)


if __name__ == "__main__":
    main()
