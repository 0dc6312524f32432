"""An evolution strategy on the ratio, which is continuous but full of kinks and steps.

It is Beyer and Sendhoff's matrix adaptation, started from the shape of the least-squares fit.
"""

import numpy as np

from ray_repro.compiled import Array
from ray_repro.parameters import Box
from ray_repro.search.base import Best
from ray_repro.search.design import slide_into
from ray_repro.search.scorer import Point, Scorer


def evolve(
    scorer: Scorer,
    box: Box,
    start: Array,
    root: Array,
    size: int,
    seed: int,
    best: Best,
    deep: bool,
) -> Point | None:
    """The best point found by `size` points a generation, first spread as `root` says."""
    best, rng, axes = Best(best.need, best.side), np.random.default_rng(seed), box.free
    n, parents = len(axes), size // 2
    weights = np.log(parents + 0.5) - np.log(np.arange(1, parents + 1))
    weights /= weights.sum()
    mass = 1 / (weights**2).sum()
    memory = (mass + 2) / (mass + n + 5)
    rank_one = 2 / ((n + 1.3) ** 2 + mass)
    rank_many = min(1 - rank_one, 2 * (mass - 2 + 1 / mass) / ((n + 2) ** 2 + mass))
    mean, path, identity = np.clip(start, box.low, box.high), np.zeros(n), np.eye(n)
    whole = np.flatnonzero(box.integer & (box.low < box.high))
    patience = 6 + 2 * n
    history: list[float] = []
    spreads: list[float] = []
    for _ in range(40 * patience):
        z = rng.standard_normal((size + 1, n))
        z[size] = 0  # the mean itself is usually the best point
        drawn = mean + z @ root.T
        if len(whole):  # a narrow population must still try the neighbouring integers
            drawn[:2, whole] += rng.integers(-1, 2, (2, len(whole)))
        thetas = slide_into(box, drawn, root)
        ratios = best.see(scorer.score(thetas, best.need)).ratios
        assert best.point is not None
        if best.accepted and (not deep or best.point.ratio < 0.5):
            break
        order = np.argsort(ratios[:size], kind="stable")[:parents]
        history.append(min(float(ratios.min()), *history[-1:], np.inf))
        spreads.append(float(ratios[order[-1]] - ratios[order[0]]))
        # Stop when what the population could still gain is small beside the distance from 1.
        gap = abs(history[-1] - 1) * (3 if best.accepted else 1)
        if len(spreads) > 2 and not max(spreads[-3:]) > 0.08 * gap + 2e-5:
            break
        if len(history) > patience and history[-patience - 1] - history[-1] < 0.05 * gap + 1e-5:
            break
        chosen = z[order]
        if (thetas != drawn).any() or len(whole):  # learn from where the points really were
            try:
                chosen = np.linalg.solve(root[axes], (thetas[order] - mean)[:, axes].T).T
            except np.linalg.LinAlgError:
                break
            lengths = np.sqrt((chosen**2).sum(axis=1, keepdims=True))
            chosen = chosen * np.minimum(1, (n**0.5 + 2) / (lengths + 1e-300))
        mean = weights @ thetas[order]
        path = (1 - memory) * path + (mass * memory * (2 - memory)) ** 0.5 * (weights @ chosen)
        change = rank_one * (np.outer(path, path) - identity)
        change += rank_many * ((chosen.T * weights) @ chosen - identity)
        growth = np.exp(min(memory / 2 * (path @ path / n - 1), 1.0))
        root = growth * root @ (identity + change / 2)
        if not np.isfinite(root).all():
            break
    return best.point
