"""Train a ReLU network to read digits. Then differentiate by its input, to find a picture that fools it."""

import numpy as np
from running import adam, panels, parse_options, save

from s2sad import grad

SIZE = 16
SEGMENTS = np.s_[2:4, 4:12], np.s_[2:9, 10:12], np.s_[7:14, 10:12], np.s_[12:14, 4:12]
SEGMENTS += np.s_[7:14, 4:6], np.s_[2:9, 4:6], np.s_[7:9, 4:12]
LIT = "012345", "12", "01346", "01236", "1256", "02356", "023456", "012", "0123456", "012356"


def digits(count, rng):
    """Seven-segment digits, shifted and noisy."""
    labels, images = rng.integers(10, size=count), np.zeros((count, SIZE, SIZE))
    for image, label in zip(images, labels, strict=True):
        for segment in LIT[label]:
            image[SEGMENTS[int(segment)]] = 0.7
        image[:] = np.roll(image, rng.integers(-1, 2, 2), (0, 1))
    return images.reshape(count, -1) + rng.uniform(0, 0.3, (count, SIZE**2)), labels


def log_probabilities(weights, images):
    hidden, hidden_bias, output, output_bias = weights
    scores = np.maximum((images - 0.3) @ hidden + hidden_bias, 0.0) @ output + output_bias
    scores = scores - scores.max(axis=1, keepdims=True)
    return scores - np.log(np.exp(scores).sum(axis=1, keepdims=True))


def cross_entropy(weights, images, labels):
    return -np.mean(log_probabilities(weights, images)[np.arange(len(labels)), labels])


def attack(weights, images, labels, budget):
    """Climb the loss, moving no pixel by more than `budget`."""
    slope, changed = grad(cross_entropy, wrt="images"), images
    for _ in range(10):
        changed = changed + budget / 5 * np.sign(slope(weights, changed, labels))
        changed = np.clip(changed, np.maximum(images - budget, 0), np.minimum(images + budget, 1))
    return changed


def main():
    options, rng = parse_options(__doc__), np.random.default_rng(0)
    slope = grad(cross_entropy, jit=options.jit)
    start = rng.normal(size=(SIZE**2, 64)) / SIZE, np.zeros(64), rng.normal(size=(64, 10)) / 8, np.zeros(10)
    *_, weights = adam(lambda w: slope(w, *digits(32, rng)), start, 150 if options.quick else 1000, 0.01)
    images, labels = digits(300, rng)
    fooling = attack(weights, images, labels, 0.1)
    read, misread = (log_probabilities(weights, each).argmax(axis=1) for each in (images, fooling))
    print(f"accuracy: {np.mean(read == labels):.3f}\naccuracy under attack: {np.mean(misread == labels):.3f}")

    figure, axes = panels(3)
    k = np.argmax((read == labels) & (misread != labels))
    pictures = images[k], 0.5 + 5 * (fooling[k] - images[k]), fooling[k]
    titles = f"read as {read[k]}", "the change, 5 times larger", f"read as {misread[k]}"
    for panel, picture, title in zip(axes, pictures, titles, strict=True):
        panel.imshow(picture.reshape(SIZE, SIZE), cmap="gray", vmin=0, vmax=1)
        panel.set(title=title, xticks=[], yticks=[])
    save(figure, options)


if __name__ == "__main__":
    main()
