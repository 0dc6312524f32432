"""The search along one parameter: split every segment in which the set could still be hiding."""

import numpy as np

from ray_repro.compiled import Array, kernel
from ray_repro.parameters import Box
from ray_repro.search.base import Best
from ray_repro.search.scorer import Point, Scorer

BEND = 0.25  # how far the lean may stray from a chord, as a share of the chord's length
# In standard deviations from a good point.
_OUTWARD = np.concatenate([np.arange(0.5, 4, 0.5), [4, 5, 6, 8, 11, 16, 30, 100]])
OFFSETS = np.concatenate([-_OUTWARD, [0], _OUTWARD])
_QUARTERS = np.array([0.25, 0.5, 0.75])


def search_line(
    scorer: Scorer, box: Box, nodes: Array, finest: float, best: Best, deep: bool, effort: float
) -> Point | None:
    """The best point of a box with one free parameter. No segment below `finest` is split."""
    best, (axis,) = Best(best.need, best.side), box.free
    low, high, whole = box.low[axis], box.high[axis], box.integer[axis]
    new = np.clip(np.concatenate([nodes, [low, high]]), low, high)
    xs, leans = np.empty(0), None
    for _ in range(40):
        new = np.unique(np.rint(new) if whole else new)
        thetas = np.tile(box.low, (len(new), 1))
        thetas[:, axis] = new
        scores = best.see(scorer.score(thetas, best.need))
        assert best.point is not None
        ratio = best.point.ratio
        if best.accepted and (not deep or ratio < 0.5):
            break
        fresh = np.where(np.isfinite(scores.ratios)[:, None], scores.leans, np.nan)
        xs, first = np.unique(np.concatenate([xs, new]), return_index=True)
        leans = (fresh if leans is None else np.concatenate([leans, fresh]))[first]
        goal = ratio - 0.3 * abs(1 - ratio) - 1e-3 if best.accepted else 1.0
        promise = _promise(xs, leans, goal, max(finest, 1.5) if whole else finest)
        chosen = np.argsort(promise, kind="stable")[: int(24 * effort) + 1]
        chosen = chosen[promise[chosen] < BEND * effort**0.5]
        if not len(chosen):
            break
        new = (xs[chosen, None] + (xs[chosen + 1] - xs[chosen])[:, None] * _QUARTERS).ravel()
    return best.point


@kernel
def _promise(xs: Array, leans: Array, goal: float, finest: float) -> Array:
    """How far each chord between leans stays outside the goal, in chord lengths."""
    promise = np.full(len(xs) - 1, np.inf)
    for i in range(len(xs) - 1):
        start, along, length = 0.0, 0.0, 0.0
        for k in range(leans.shape[1]):
            chord = leans[i + 1, k] - leans[i, k]
            start += leans[i, k] ** 2
            along += leans[i, k] * chord
            length += chord * chord
        if length > 1e-8 and xs[i + 1] - xs[i] > max(finest, 1e-13 * abs(xs[i])):
            t = min(max(-along / length, 0.0), 1.0)
            nearest = np.sqrt(max(start + 2 * t * along + t * t * length, 0.0))
            promise[i] = (nearest - goal) / np.sqrt(length)
    return promise
