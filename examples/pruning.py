"""Pruning by Optimal Brain Damage, against pruning by magnitude.

At a minimum, setting the weight w to 0 raises the loss by about H w² / 2, where H is its entry on the
Hessian's diagonal. The network learns the digits that scikit-learn ships, and is not retrained after pruning.
"""

import numpy as np
from digits import digits, loss, predict, random_weights, trained
from running import panels, parse_options, save

import s2sad

FRACTIONS = np.linspace(0, 0.9, 19)


def experiment(quick, jit):
    sizes, cases, steps = ((64, 12, 10), 400, 100) if quick else ((64, 40, 20, 10), 1300, 1000)
    x, target = digits()
    x = x - x[:cases].mean(axis=0)  # or the weights of a unit would be coupled, far off the diagonal
    data = x[:cases], target[:cases], sizes
    theta = trained(random_weights(sizes, np.random.default_rng(0)), *data, steps, decay=0.01)
    diagonal = s2sad.hessian_diagonal(loss, method="cp", samples=10, rng=0, batch=("x", "target"), jit=jit)
    saliencies = {"Optimal Brain Damage": diagonal(theta, *data) * theta**2 / 2, "magnitude": np.abs(theta)}

    def scores(saliency, fraction):
        pruned = theta.copy()
        pruned[np.argsort(saliency)[: round(fraction * theta.size)]] = 0
        right = predict(pruned, x[cases:], sizes).argmax(axis=1) == target[cases:].argmax(axis=1)
        return loss(pruned, *data) / cases, right.mean()

    results = {name: np.array([scores(each, f) for f in FRACTIONS]) for name, each in saliencies.items()}
    for name, table in results.items():
        shown = ", ".join(f"{table[k, 1]:.1%} at {FRACTIONS[k]:.0%}" for k in (0, 6, 10, 14))
        print(f"{name:21} test accuracy {shown} pruned")
    return results


def plot(results):
    figure, (left, right) = panels(2)
    for k, (axes, label) in enumerate(zip((left, right), ("training loss", "test accuracy"), strict=True)):
        for name, table in results.items():
            axes.plot(FRACTIONS, table[:, k], ".-", label=name)
        axes.set(xlabel="fraction of the weights pruned", ylabel=label)
        axes.legend()
    return figure


def main():
    options = parse_options(__doc__)
    save(plot(experiment(options.quick, options.jit)), options)


if __name__ == "__main__":
    main()
