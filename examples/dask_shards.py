"""Fit a logistic regression by summing gradients over shards of data, on a Dask cluster."""

import numpy as np
from dask.distributed import Client, LocalCluster
from running import panels, parse_options, save
from scipy.optimize import minimize

from s2sad import value_and_grad


def softplus(z):
    return np.logaddexp(0.0, z)


def loss(weights, features, labels):
    return np.sum(softplus(-labels * (features @ weights)))


def on_shard(derivative, weights, shard):
    return derivative(weights, *shard)


def main():
    options, rng = parse_options(__doc__), np.random.default_rng(0)
    truth = rng.normal(size=10)
    features = rng.normal(size=(2_000 if options.quick else 400_000, truth.size))
    labels = np.sign(features @ truth + rng.logistic(size=len(features)))
    derivative = value_and_grad(loss, jit=options.jit)

    local = LocalCluster(n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None)
    with local as cluster, Client(cluster) as client:
        shards = client.scatter(list(zip(np.split(features, 4), np.split(labels, 4), strict=True)))
        # Sent once, so that each worker compiles it once.
        (remote,) = client.scatter([derivative], broadcast=True, hash=False)

        def total(weights):
            parts = client.gather([client.submit(on_shard, remote, weights, shard) for shard in shards])
            return sum(value for value, _ in parts), sum(gradient for _, gradient in parts)

        start = np.zeros(truth.size)
        serial = derivative(start, features, labels)[1]
        gap = np.abs(total(start)[1] - serial).max() / np.abs(serial).max()
        fitted = minimize(total, start, jac=True, method="L-BFGS-B", options={"maxiter": 12}).x
    print(
        f"difference from the serial gradient: {gap:.1e}\nlargest error: {np.abs(fitted - truth).max():.3f}"
    )

    figure, axes = panels(1)
    axes.axline((0, 0), slope=1, color="grey")
    axes.plot(truth, fitted, "o")
    axes.set(xlabel="true weight", ylabel="fitted weight")
    save(figure, options)


if __name__ == "__main__":
    main()
