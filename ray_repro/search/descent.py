"""Levenberg-Marquardt on the whitened residual, from several starts in step.

The rank is flat away from the confidence set. The gap between the observed release and the repro
samples' mean is not, and leads to the set from far away.
"""

from typing import NamedTuple

import numpy as np

from ray_repro.compiled import Array, floats, kernel
from ray_repro.parameters import Box
from ray_repro.search.base import Best
from ray_repro.search.geometry import differentiate, first_steps
from ray_repro.search.scorer import Point, Scorer, Scores

DAMPINGS = np.array([1e-2, 1.0, 1e2])


class Descent(NamedTuple):
    best: Point | None
    ends: Scores
    steps: Array


def descend(
    scorer: Scorer,
    box: Box,
    starts: Array,
    best: Best,
    steps: Array | None = None,
    axes: Array | None = None,
    early: bool = True,
    iterations: int = 60,
) -> Descent:
    """Move `axes` from each start towards the best fit; if `early`, stop once one is accepted."""
    best = Best(best.need, best.side)
    axes = box.free if axes is None else axes
    now = Scores(*(field.copy() for field in best.see(scorer.score(starts, best.need))))
    steps = first_steps(box, starts) if steps is None else np.tile(steps, (len(starts), 1))
    damping, stalls = np.full(len(starts), 1e-2), np.zeros(len(starts))
    rows = np.flatnonzero(np.isfinite(now.ratios)) if len(axes) else np.arange(0)
    for _ in range(iterations):
        if not len(rows) or (early and best.accepted):
            break
        at = Scores(*(field[rows] for field in now))
        jacobians, steps[rows], settled = differentiate(scorer, box, axes, at, steps[rows])
        dampings = damping[rows, None] * DAMPINGS
        trials = np.repeat(at.thetas[:, None], len(DAMPINGS), axis=1)
        trials[:, :, axes] = _propose(
            floats(jacobians), at.residuals, floats(at.thetas[:, axes]),
            floats(steps[rows][:, axes]), dampings,
            box.low[axes], box.high[axes], box.integer[axes],
        )  # fmt: skip
        tried = best.see(scorer.score(box.clip(trials.reshape(-1, trials.shape[2])), best.need))
        # Judge in the old point's whitening, or inflating the variance would count as progress.
        gaps = scorer.observed - tried.means.reshape(len(rows), len(DAMPINGS), -1)
        after = ((gaps @ at.whiteners.transpose(0, 2, 1)) ** 2).sum(axis=2)
        after[~np.isfinite(after + tried.ratios.reshape(after.shape))] = np.inf
        before, pick = (at.residuals**2).sum(axis=1), after.argmin(axis=1)
        picked = np.arange(len(rows)) * len(DAMPINGS) + pick
        after = after.ravel()[picked]
        improved = after < before
        for field, new in zip(now, tried, strict=True):
            field[rows[improved]] = new[picked[improved]]
        chosen = dampings.ravel()[picked]
        damping[rows] = np.clip(np.where(improved, chosen / 3, damping[rows] * 1e4), 1e-14, 1e8)
        slow = after > 0.98 * before
        # With the least damping tried already the best, a small gain may be a long way from done.
        creeping = improved & (pick == 0) & (chosen > 1e-7) & (after < 0.9999 * before)
        cost = np.where(settled & ~creeping, np.where(improved, 1.0, 0.5), 0.2)
        stalls[rows] = np.where(slow, stalls[rows] + cost, 0)
        alive = (stalls[rows] < 0.99) & (after > 1e-6)
        if len(starts) > 1:  # a start that has reached a better one has nothing to add
            apart = (now.thetas[None] - now.thetas[rows, None])[:, :, axes]
            near = ((apart @ jacobians.transpose(0, 2, 1)) ** 2).sum(axis=2) < 0.5
            near &= (np.abs(apart) <= 30 * steps[rows][:, None, axes]).all(axis=2)
            fits = (now.residuals**2).sum(axis=1)
            merged = settled & (near & (fits < fits[rows, None])).any(axis=1)
            alive &= ~merged | (len(axes) < len(box.free))
        rows = rows[alive]
    return Descent(best.point, now, steps)


@kernel
def _propose(
    jacobians: Array,
    residuals: Array,
    thetas: Array,
    units: Array,
    dampings: Array,
    low: Array,
    high: Array,
    whole: Array,
) -> Array:
    """Damped least-squares steps within bounds: what hits one is held, and the rest re-solved."""
    starts, d, p = jacobians.shape
    out = np.empty((starts, dampings.shape[1], p))
    system, held = np.empty((p, p + 1)), np.empty(p, np.bool_)
    for s in range(starts):
        for c in range(dampings.shape[1]):
            new = out[s, c]
            for i in range(p):
                held[i] = False
            for _ in range(p + 1):
                for i in range(p):
                    for j in range(p + 1):
                        total = 0.0
                        for k in range(d):
                            other = jacobians[s, k, j] * units[s, j] if j < p else residuals[s, k]
                            total += jacobians[s, k, i] * units[s, i] * other
                        system[i, j] = 0.0 if held[i] else total
                    system[i, i] += 1.0 if held[i] else dampings[s, c] * 0.1 + 1e-15 * system[i, i]
                    if held[i]:
                        system[i, p] = (new[i] - thetas[s, i]) / units[s, i]
                for i in range(p):  # Gauss-Jordan
                    for other_row in range(p):
                        if other_row != i:
                            factor = system[other_row, i] / system[i, i]
                            for j in range(i, p + 1):
                                system[other_row, j] -= factor * system[i, j]
                worst, least = -1, 2.0
                for i in range(p):
                    if held[i]:
                        continue
                    move = units[s, i] * system[i, p] / system[i, i]
                    move = move if abs(move) < 1e300 else 0.0
                    new[i] = min(max(thetas[s, i] + move, low[i]), high[i])
                    # The first bound to be hit is held first; integers are rounded last.
                    share = (new[i] - thetas[s, i]) / move if new[i] != thetas[s, i] + move else 2.0
                    if whole[i]:
                        new[i], share = np.rint(new[i]), min(share, 1.5)
                    if share < least:
                        worst, least = i, share
                if worst < 0:
                    break
                held[worst] = True
    return out
