"""Tune the settings of a camera's image pipeline until a raw picture looks like a reference."""

import numpy as np
from running import panels, parse_options, save
from scipy.optimize import minimize

from s2sad import value_and_grad

NAMES = ("red", "green", "blue", "black level", "saturation", "gamma", "sharpening")
NEUTRAL = np.array([1.0, 1.0, 1.0, 0.0, 1.0, 1.0, 0.0])
TRUTH = np.array([1.9, 1.2, 1.6, 0.04, 1.3, 0.6, 0.8])


def blur(image):
    padded = np.pad(image, ((1, 1), (1, 1), (0, 0)), mode="edge")
    rows = (padded[:-2] + 2 * padded[1:-1] + padded[2:]) / 4
    return (rows[:, :-2] + 2 * rows[:, 1:-1] + rows[:, 2:]) / 4


def develop(settings, raw):
    black, saturation, gamma, sharpening = settings[3:]
    balanced = (raw - black) * settings[:3]
    grey = np.mean(balanced, axis=-1, keepdims=True)
    toned = np.clip(grey + saturation * (balanced - grey), 0.01, 1.0) ** gamma
    return np.clip(toned + sharpening * (toned - blur(toned)), 0.0, 1.0)


def difference(settings, raw, reference):
    return 1e3 * np.mean((develop(settings, raw) - reference) ** 2)


def scene(size, rng):
    """Coloured discs on a gradient, dim and green as a sensor sees them."""
    y, x = np.mgrid[:size, :size] / size
    image = np.stack([0.2 + 0.4 * x, 0.3 + 0.3 * y, 0.7 - 0.5 * y], axis=-1)
    for cx, cy, radius in rng.uniform((0, 0, 0.05), (1, 1, 0.2), (14, 3)):
        image[np.hypot(x - cx, y - cy) < radius] = rng.uniform(0.1, 0.9, 3)
    return blur(image) * [0.5, 0.8, 0.6] + 0.04


def main():
    options, rng = parse_options(__doc__), np.random.default_rng(1)
    raw = scene(32 if options.quick else 160, rng)
    reference = develop(TRUTH, raw) + rng.normal(scale=0.005, size=raw.shape)
    objective = value_and_grad(difference, jit=options.jit)
    fitted = minimize(objective, NEUTRAL, args=(raw, reference), jac=True, method="L-BFGS-B").x
    for name, found, true in zip(NAMES, fitted, TRUTH, strict=True):
        print(f"{name:12} {found:6.3f}  (truly {true})")
    print(f"largest error: {np.abs(fitted - TRUTH).max():.4f}")

    figure, axes = panels(3)
    images = {"raw": raw, "tuned": develop(fitted, raw), "reference": reference}
    for panel, (title, image) in zip(axes, images.items(), strict=True):
        panel.imshow(np.clip(image, 0, 1))
        panel.set(title=title, xticks=[], yticks=[])
    save(figure, options)


if __name__ == "__main__":
    main()
