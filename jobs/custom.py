"""A model of one's own: the noisy mean and share of zeros of zero-inflated exponential costs."""

import numpy as np

import ray_repro as rr


def model(n, cap, epsilon):
    def draw_seeds(rng, size):
        return rng.random((size, n)), rng.exponential(size=(size, n)), rng.laplace(size=(size, 2))

    def generate(theta, seeds):
        share, scale = theta
        picks, sizes, noise = seeds
        costs = np.where(picks < share, np.minimum(scale * sizes, cap), 0)
        exact = np.column_stack([costs.mean(axis=1), (picks >= share).mean(axis=1)])
        return exact + noise * np.array([cap, 1]) / (n * epsilon / 2)

    return rr.Model(
        parameters={"share": rr.Real(0, 1), "scale": rr.Real(0, float("inf"))},
        draw_seeds=draw_seeds,
        generate=generate,
        release=["mean", "zeros"],
    )
