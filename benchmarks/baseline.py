"""The paper's algorithms in plain vectorised NumPy: what the product is timed against.

Each accept call runs SciPy's L-BFGS-B once, from the truth, on rank plus depth; bisection stops at
1e-4. Seeds are those that the product's models draw.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from ray_repro.compiled import Array

TOLERANCE = 1e-4
NEED = 11  # 95% at R = 200
Bounds = Sequence[tuple[float, float]]


class Objective:
    """The observed release's rank plus its Mahalanobis depth."""

    def __init__(self, simulate: Callable[[Array], Array], observed: Array) -> None:
        self.simulate, self.observed, self.evaluations = simulate, observed, 0

    def __call__(self, theta: Array) -> float:
        self.evaluations += 1
        cloud = np.vstack([self.simulate(theta), self.observed])
        centred = cloud - cloud.mean(axis=0)
        depths = 1 / (1 + ((centred @ np.linalg.inv(np.cov(cloud.T))) * centred).sum(axis=1))
        return (depths <= depths[-1]).sum() + depths[-1]


def accept(objective: Objective, truth: Array, bounds: Bounds) -> Array | None:
    start = np.clip(truth, *np.transpose(bounds))
    if objective(start) >= NEED:
        return start
    found = optimize.minimize(lambda x: -objective(x), start, method="L-BFGS-B", bounds=bounds)
    return found.x if -found.fun >= NEED else None


def interval(objective: Objective, truth: Array, bounds: Bounds) -> list[float]:
    """For the first parameter; empty if nothing is accepted."""
    if (centre := accept(objective, truth, bounds)) is None:
        return []
    ends = []
    for outer in bounds[0]:
        inner = centre[0]
        while abs(outer - inner) > TOLERANCE:
            middle = (inner + outer) / 2
            part = (min(middle, outer), max(middle, outer))
            if (found := accept(objective, truth, [part, *bounds[1:]])) is None:
                outer = middle
            else:
                inner = found[0]
        ends.append(outer)
    return ends


def normal(seeds: Any) -> Callable[[Array], Array]:
    """Clamped to [0, 3], with noise sds 0.03 and 0.09."""
    scores, noise = seeds[0], stats.norm.isf(seeds[1]) * [0.03, 0.09]

    def simulate(theta: Array) -> Array:
        records = np.clip(theta[0] + theta[1] * scores, 0, 3)
        return np.column_stack([records.mean(axis=1), records.var(axis=1, ddof=1)]) + noise

    return simulate


def regression(seeds: Any) -> Callable[[Array], Array]:
    """Clamped at 2, under 1-GDP."""
    noise = stats.norm.isf(seeds[2]) * np.array([4, 4, 4, 8, 4]) * 5**0.5 / seeds[0].shape[1]

    def simulate(theta: Array) -> Array:
        x = theta[2] + theta[3] * seeds[0]
        y = theta[1] + theta[0] * x + theta[4] * seeds[1]
        xy, x, y = np.clip(x * y, -4, 4), np.clip(x, -2, 2), np.clip(y, -2, 2)
        return np.column_stack([each.mean(axis=1) for each in (x, x * x, y, xy, y * y)]) + noise

    return simulate


def logistic(seeds: Any, ridge: float, scales: tuple[float, float]) -> Callable[[Array], Array]:
    """Exact Beta quantiles, and Newton's method on all the repro samples at once."""
    levels = special.ndtr(seeds[0])

    def simulate(theta: Array) -> Array:
        z = special.betaincinv(theta[2], theta[3], levels)
        x = 2 * z - 1
        y, beta = seeds[1] <= theta[1] + theta[0] * x, np.zeros((len(z), 2))
        for _ in range(50):
            p = special.expit(beta[:, :1] + beta[:, 1:] * x)
            miss, w = p - y, p * (1 - p)
            gradient = np.column_stack([miss.sum(axis=1), (miss * x).sum(axis=1)])
            gradient += ridge * beta + seeds[2] * scales[0]
            sums = [each.sum(axis=1) for each in (w, w * x, w * x * x)]
            hessian = np.array([sums[:2], sums[1:]]).transpose(2, 0, 1) + ridge * np.eye(2)
            step = np.linalg.solve(hessian, gradient[:, :, None])[:, :, 0]
            beta -= step
            if np.abs(step).max() < TOLERANCE:
                break
        sums = np.column_stack([z.sum(axis=1), (z * z).sum(axis=1)]) + seeds[3] * scales[1]
        return np.hstack([beta, sums])

    return simulate


def mann_whitney_p_value(observed: Sequence[float], seeds: Any) -> float:
    """Under 1-GDP with a fifth for m, ranking the records afresh for each m."""
    (size, n), variance = seeds[0].shape, 1 / 0.2
    noise = stats.norm.isf(seeds[1]) * [variance**0.5, n / 0.8**0.5]
    best = 0
    for m in range(1, n // 2 + 1):
        u = stats.rankdata(seeds[0], axis=1)[:, :m].sum(axis=1) - m * (m + 1) / 2
        exact = np.column_stack([np.full(size, m), np.minimum(u, m * (n - m) - u)])
        sizes, us = np.vstack([exact + noise, observed]).T
        held = np.clip(sizes, 1, n // 2)
        spread = held * (n - held) * (n + 1) / 12 + (n - 2 * held) ** 2 * variance / 4
        spread += 2 * n**2 / 0.8 + variance**2 / 2
        pivots = (us - sizes * (n - sizes) / 2 - variance / 2) / np.sqrt(spread)
        best = max(best, int((pivots <= pivots[-1]).sum()))
    return best / (size + 1)
