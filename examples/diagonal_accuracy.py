"""The accuracy experiment of Martens, Sutskever and Swersky (2012): error against samples for each estimator.

A 256-20-20-20-10 network sees 1,000 cases. The paper has the USPS digits; these are the 8 x 8 digits that
scikit-learn ships, resized to 16 x 16.
"""

import numpy as np
from digits import digits, loss, predict, random_weights, trained
from running import panels, parse_options, save

import s2sad

METHODS = ("cp", "cp-real", "hutchinson", "gauss-newton")
NOISES = ("rademacher", "gaussian")


def residual(theta, x, target, sizes):
    return predict(theta, x, sizes) - target


def half_square(r):
    return 0.5 * np.sum(r**2)


def errors_at(theta, data, samples, jit):
    """For each estimator, the squared error over the squared norm after 1, 2, ... samples for each case."""
    cases = ("x", "target")
    exact = s2sad.hessian_diagonal(loss, batch=cases)(theta, *data)

    def error(estimate):
        return np.sum((estimate - exact) ** 2, axis=-1) / np.sum(exact**2)

    errors = {}
    for method in METHODS:
        f, outer = (residual, half_square) if method == "gauss-newton" else (loss, None)
        for noise in NOISES:
            rng = np.random.default_rng(1)
            estimate = s2sad.hessian_diagonal(
                f, method=method, noise=noise, rng=rng, batch=cases, loss=outer, jit=jit
            )
            totals = np.cumsum([estimate(theta, *data) for _ in range(samples)], axis=0)
            errors[method, noise] = error(totals / np.arange(1, samples + 1)[:, None])
    fixed = s2sad.hessian_diagonal(loss, method="becker-lecun", batch=cases)(theta, *data)
    errors["becker-lecun", "none"] = np.full(samples, error(fixed))
    return errors


def experiment(quick, jit):
    sizes, cases, samples, steps = (
        ((64, 6, 6, 10), 100, 10, 30) if quick else ((256, 20, 20, 20, 10), 1000, 100, 300)
    )
    x, target = digits(side=round(sizes[0] ** 0.5))
    data = x[:cases], target[:cases], sizes
    theta = random_weights(sizes, np.random.default_rng(0))
    results = {
        "random weights": errors_at(theta, data, samples, jit),
        "trained weights": errors_at(trained(theta, *data, steps), data, samples, jit),
    }
    for title, errors in results.items():
        print(f"{title}: error after 1 and {samples} samples")
        for (method, noise), curve in errors.items():
            print(f"  {method:13} {noise:11} {curve[0]:8.1e} {curve[-1]:8.1e}")
    return results


def plot(results):
    figure, (left, right) = panels(2)
    for axes, (title, errors) in zip((left, right), results.items(), strict=True):
        for k, ((method, noise), curve) in enumerate(errors.items()):
            style = {"rademacher": "-", "gaussian": "--", "none": ":"}[noise]
            label = method if noise == "none" else f"{method}, {noise}"
            axes.loglog(np.arange(1, len(curve) + 1), curve, f"C{k // 2}{style}", label=label)
        axes.set(title=title, xlabel="samples for each case")
    figure.set_size_inches(10, 4)
    left.set_ylabel("squared error / squared norm")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    figure.suptitle("The Hessian's diagonal, on scikit-learn's digits (resized)")
    return figure


def main():
    options = parse_options(__doc__)
    save(plot(experiment(options.quick, options.jit)), options)


if __name__ == "__main__":
    main()
