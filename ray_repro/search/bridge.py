"""Across plateaus. Clamping makes the release flat almost everywhere, so no slope leads anywhere;
but between a theta whose releases fall short of the observed one and a theta whose releases
overshoot it, bisection finds the place where they change."""

import numpy as np

from ray_repro.compiled import Array
from ray_repro.parameters import Box
from ray_repro.search.scorer import Scorer, Scores

MOST_HALVINGS = 80


def opposite_pairs(scores: Scores, observed: Array, count: int, rng: np.random.Generator) -> Array:
    """Up to `count` pairs of rows whose means lie on opposite sides of the release."""
    usable = np.flatnonzero(np.isfinite(scores.ratios))
    if not len(usable):
        return np.empty((0, 2), int)
    pairs = rng.choice(usable, (20 * count, 2))
    gaps = scores.means[pairs] - observed
    return pairs[(gaps[:, 0] * gaps[:, 1] < 0).any(axis=1)][:count]


def bridge(scorer: Scorer, box: Box, thetas: Array, means: Array, need: int) -> Scores:
    """Bisect each pair of thetas (pairs, 2, parameters) on a released number that it straddles."""
    thetas, gaps, pairs = thetas.copy(), means - scorer.observed, np.arange(len(thetas))
    straddled = gaps[:, 0] * gaps[:, 1] < 0
    # The pairs take the numbers in turn.
    column = (straddled * (1 + (np.arange(gaps.shape[2]) + pairs[:, None]) % gaps.shape[2])).argmax(
        1
    )
    gaps = gaps[pairs, :, column]
    close = 0.02 * np.abs(gaps).min(axis=1)
    for _ in range(MOST_HALVINGS):
        middles = box.clip(thetas[pairs].mean(axis=1))
        gap = scorer.means(middles)[np.arange(len(pairs)), column[pairs]]
        gap -= scorer.observed[column[pairs]]
        end = (gap * gaps[pairs, 0] <= 0).astype(int)
        moved = (middles != thetas[pairs, end]).any(axis=1)
        thetas[pairs, end] = middles
        done = ~(np.abs(gap) > close[pairs])
        thetas[pairs[done]] = middles[done, None]
        if not len(pairs := pairs[moved & ~done]):
            break
    return scorer.score(thetas[:, 0], need)
