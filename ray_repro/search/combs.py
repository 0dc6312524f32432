"""Dense scans of a line, for sets that are too rough there to steer by."""

import numpy as np

from ray_repro.compiled import Array
from ray_repro.parameters import Box
from ray_repro.search.base import Best
from ray_repro.search.design import slide_into
from ray_repro.search.geometry import Shape, is_flat
from ray_repro.search.line import search_line
from ray_repro.search.scorer import Point, Scorer, Shards

TEETH = 2000
THIN = 5  # a ridge this many times longer than it is wide


def over_steps(shards: Shards, anchor: Shape, line: Box, best: Best, effort: float) -> Point | None:
    """A step-shaped simulator's largest rank may be on any one of many small steps."""
    assert best.point is not None
    (axis,), reach = line.free, _reach(shards.scorer, anchor, line)
    thetas = _teeth(line, best.point.theta, reach, effort)
    if not shards.call(is_flat, line, thetas[len(thetas) // 2], axis, reach / 40):
        return None
    best.see(shards.score(thetas, best.need))
    return best.point


def across_ridge(
    scorer: Scorer, anchor: Shape, line: Box, best: Best, deep: bool, effort: float
) -> Point | None:
    """Far out, where a record jumps from one clamp to the other, a thin ridge ends in many spikes.

    Each spike that runs past the end found so far must cross `line`.
    """
    (axis,), root = line.free, anchor.root(anchor.space.free)
    if np.linalg.norm(root[axis]) < THIN * abs(anchor.root(line.free)[axis, 0]):
        return None
    centre, reach = slide_into(line, anchor.theta[None], root)[0], _reach(scorer, anchor, line)
    nodes = _teeth(line, centre, reach, effort)[:, axis]
    return search_line(scorer, line, nodes, reach / len(nodes) / 100, best, deep, effort)


def _reach(scorer: Scorer, anchor: Shape, line: Box) -> float:
    return 4 * float(abs(anchor.root(line.free)[line.free[0], 0])) * scorer.statistic.slack


def _teeth(line: Box, centre: Array, reach: float, effort: float) -> Array:
    (axis,) = line.free
    near = line.along(axis, centre[axis] - reach, centre[axis] + reach)
    return near.clip(np.linspace(near.low, near.high, int(TEETH * effort)))
