"""Newton-CG with `hvp`, a line search with `jvp`, and the Hessian's diagonal as preconditioner.

The problem is softmax regression on the digits that scikit-learn ships, with each pixel in units of its own
so that the Hessian is badly scaled.
"""

import numpy as np
from digits import digits
from running import panels, parse_options, save

import s2sad

DECAY = 1e-3


def case_loss(W, x, target):
    z = x @ W
    z = z - np.max(z, axis=-1, keepdims=True)
    return np.sum(np.log(np.sum(np.exp(z), axis=-1))) - np.sum(z * target)


def loss(W, x, target, units):
    return case_loss(W, x, target) / len(x) + DECAY / 2 * np.sum((units * W) ** 2)


def conjugate_gradients(times, b, diagonal, limit):
    """An approximate solution of `times(x) = b`, and the number of products that it took."""
    x, r, p = np.zeros_like(b), b, b / diagonal
    rho = start = np.sum(r * p)
    count = 0
    while count < limit and rho > 0.01 * start:
        q, count = times(p), count + 1
        length = rho / np.sum(p * q)
        x, r = x + length * p, r - length * q
        rho, before = np.sum(r * r / diagonal), rho
        p = r / diagonal + rho / before * p
    return x, count


def step_length(along):
    """Bisect until the Wolfe conditions hold. `along(t)` gives the value and the slope, from one `jvp`."""
    (start, descent), low, high, t = along(0.0), 0.0, np.inf, 1.0
    for _ in range(30):
        value, slope = along(t)
        if not value <= start + 1e-4 * t * descent:
            high = t
        elif slope < 0.9 * descent:
            low = t
        else:
            break
        t = min(2 * t, (low + high) / 2)
    return t


def minimize(data, preconditioner, budget, jit):
    """For each Newton step, the products so far and the loss."""
    gradient, hvp, jvp = (make(loss, jit=jit) for make in (s2sad.value_and_grad, s2sad.hvp, s2sad.jvp))
    W, products, history = np.zeros((data[0].shape[1], 10)), 0, []
    while True:
        value, g = gradient(W, *data)
        history.append((products, value))
        if products >= budget or np.abs(g / data[2]).max() < 1e-7:
            return np.array(history)
        step, count = conjugate_gradients(lambda v, W=W: hvp(W, v, *data), -g, preconditioner(W), 50)
        W = W + step * step_length(lambda t, W=W, step=step: jvp(W + t * step, step, *data))
        products += count


def experiment(quick, jit):
    cases, budget = (200, 100) if quick else (1797, 600)
    rng, (x, target) = np.random.default_rng(0), digits()
    units = 10 ** rng.uniform(-1.5, 1.5, (x.shape[1], 1))
    x, target = x[:cases] * units.T, target[:cases]

    def preconditioner(method):
        diagonal = s2sad.hessian_diagonal(case_loss, method=method, rng=rng, batch=("x", "target"))
        # An estimate can be negative where the true entry is small.
        return lambda W: np.abs(diagonal(W, x, target)) / cases + DECAY * units**2

    choices = {"none": np.ones_like, "cp": preconditioner("cp"), "hutchinson": preconditioner("hutchinson")}
    results = {name: minimize((x, target, units), choice, budget, jit) for name, choice in choices.items()}
    for name, history in results.items():
        print(f"preconditioner {name:10} loss {history[-1, 1]:.8f} after {history[-1, 0]:.0f} products")
    return results


def plot(results):
    figure, axes = panels(1)
    best = min(history[-1, 1] for history in results.values())
    for name, (products, values) in ((name, history.T) for name, history in results.items()):
        axes.semilogy(products[values > best], values[values > best] - best, ".-", label=name)
    axes.set(xlabel="Hessian-vector products", ylabel="loss above the best found", title="Newton-CG")
    axes.legend(title="preconditioner")
    return figure


def main():
    options = parse_options(__doc__)
    save(plot(experiment(options.quick, options.jit)), options)


if __name__ == "__main__":
    main()
