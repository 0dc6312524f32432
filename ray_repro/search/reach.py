"""From an accepted point, go as far towards one end as is cheap: straight, then round bends."""

from typing import NamedTuple

import numpy as np

from ray_repro.compiled import Array
from ray_repro.parameters import Box
from ray_repro.search.base import RELATIVE_TOLERANCE, Best, Side
from ray_repro.search.descent import descend
from ray_repro.search.geometry import Shape, is_flat
from ray_repro.search.scorer import Point, Scorer

STEPPED_TOLERANCE = 6e-3  # a step-shaped set frays into specks that no search finds every one of
RADIUS = 2.5  # of a typical confidence set, in standard deviations
_RAY = np.array([0.1, 0.4, 0.7, 0.9, 1.1, 1.4, 2, 4])
_BETWEEN = np.arange(1, 6) / 6
_STRIDES = np.array([0.05, 0.3, 1, 4])


class Reach(NamedTuple):
    inner: Point
    shape: Shape
    tolerance: float
    blocked: bool  # the simulator fails just beyond `inner`, so the end is unknown


def reach(
    scorer: Scorer, box: Box, inner: Point, steps: Array | None, need: int, side: Side, bend: bool
) -> Reach:
    best = Best(need, side)
    best.offer(inner)
    limit = (box.high if side.sign > 0 else box.low)[side.axis]
    others = box.free[box.free != side.axis]
    stride = 0.0
    for _ in range(100):
        shape = Shape(scorer, box, scorer.score(inner.theta[None], need), steps)
        steps, direction = shape.steps, shape.ridge(side.axis, side.sign)
        sd = abs(direction[side.axis])
        expected = RADIUS * max(1 - inner.ratio, 0.01)
        relative = STEPPED_TOLERANCE if _stepped(scorer, box, shape, side) else RELATIVE_TOLERANCE
        width = 2 * max(abs(inner.theta[side.axis] - side.centre), sd * expected)
        fine = (side.tolerance or relative * min(width, 12 * sd)) / sd / 2
        blocked = _ray(scorer, box, inner.theta, direction, expected, fine, best)
        assert best.point is not None
        edge = best.point
        if not (bend and len(others) and inner.ratio < 0.9) or edge.theta[side.axis] == limit:
            break
        # The ridge may bend away from the ray: step ahead, and descend back onto it.
        starts = box.clip(edge.theta + np.outer(_STRIDES * max(expected, stride / sd), direction))
        ends = descend(scorer, box, starts, best, steps, others, early=False, iterations=8).ends
        best.see(ends)
        stride = side.sign * (best.point.theta[side.axis] - inner.theta[side.axis])
        if best.point is edge:
            break
        inner = best.point
    assert best.point is not None
    end = best.point.theta[side.axis]
    width = min(2 * max(abs(end - side.centre), 0.01 * sd), 12 * sd)
    tolerance = max(side.tolerance or relative * width, 1e-12 * abs(end))
    return Reach(best.point, shape, tolerance, blocked and best.point is edge)


def _stepped(scorer: Scorer, box: Box, shape: Shape, side: Side) -> bool:
    """Whether the release moves in steps, in more dimensions than a line search can comb."""
    if box.integer[side.axis] or (~box.integer[box.free]).sum() < 2:
        return False
    flat = is_flat(scorer, box, shape.theta, side.axis, -side.sign * shape.steps[side.axis])
    return flat and bool(shape.jacobian[:, side.axis].any())


def _ray(
    scorer: Scorer, box: Box, start: Array, direction: Array, guess: float, fine: float, best: Best
) -> bool:
    """Offer `best` the furthest accepted point of a ray. True if the simulator fails beyond it."""
    assert best.side is not None
    axis = best.side.axis
    inside, outside, failed = 0.0, np.inf, False
    distances = guess * _RAY
    for _ in range(40):
        thetas = box.clip(start + np.outer(distances, direction))
        scores = best.see(scorer.score(thetas, best.need))
        accepted = np.flatnonzero(scores.ranks >= best.need)
        beyond = accepted[-1] + 1 if len(accepted) else 0
        if beyond:
            inside = distances[beyond - 1]
            if thetas[beyond - 1, axis] == (box.high if direction[axis] > 0 else box.low)[axis]:
                return False
        if beyond < len(distances):
            outside, failed = distances[beyond], scores.ranks[beyond] == 0
        if outside - inside <= max(fine, 1e-4 * inside):
            break
        ahead = inside * 3.0 ** np.arange(1, 7)
        distances = ahead if outside == np.inf else inside + (outside - inside) * _BETWEEN
    return bool(failed)
