"""What the examples of curvature share: the digits, and a small network."""

import numpy as np
from scipy.ndimage import zoom
from scipy.optimize import minimize
from sklearn.datasets import load_digits

import s2sad


def digits(side=8):
    """The 1,797 digits of scikit-learn, shuffled and resized from 8 x 8, with one-hot targets."""
    data = load_digits()
    order = np.random.default_rng(0).permutation(len(data.target))
    images = zoom(data.images[order] / 16, (1, side / 8, side / 8), order=1)
    return images.reshape(len(order), -1), np.eye(10)[data.target[order]]


def layers(theta, sizes):
    """The weights and biases of each layer, as views of one vector."""
    found, start = [], 0
    for k in range(len(sizes) - 1):
        middle = start + sizes[k] * sizes[k + 1]
        stop = middle + sizes[k + 1]
        found.append((theta[start:middle].reshape(sizes[k], sizes[k + 1]), theta[middle:stop]))
        start = stop
    return found


def predict(theta, x, sizes):
    """A tanh network with a linear output. `x` is one case, or a row for each."""
    *hidden, (W, b) = layers(theta, sizes)
    for V, c in hidden:
        x = np.tanh(x @ V + c)
    return x @ W + b


def loss(theta, x, target, sizes):
    return 0.5 * np.sum((predict(theta, x, sizes) - target) ** 2)


def random_weights(sizes, rng):
    """Of variance 0.01."""
    return rng.normal(0, 0.1, sum((m + 1) * n for m, n in zip(sizes, sizes[1:], strict=False)))


def trained(theta, x, target, sizes, steps, decay=0.0):
    def objective(theta):
        return loss(theta, x, target, sizes) + decay / 2 * np.sum(theta**2)

    options = {"maxiter": steps}
    return minimize(s2sad.value_and_grad(objective), theta, jac=True, method="L-BFGS-B", options=options).x
