"""Phase 3: look through a whole box for a part of the set that following did not lead to."""

import math
from dataclasses import replace

import numpy as np

from ray_repro.compiled import Array
from ray_repro.parameters import Box
from ray_repro.search.exhaustive import count_points, lattice
from ray_repro.search.numerical.find import Landscape
from ray_repro.search.numerical.multistart import MultiStart
from ray_repro.search.numerical.nearby import FINEST, NARROW, WIDE, enter, face, is_small, polish
from ray_repro.search.numerical.rough import across_ridge, over_steps
from ray_repro.search.numerical.setting import SearchSetting
from ray_repro.search.numerical.starts import (
    around,
    breadth,
    scatter,
    scatter_size,
    survey,
)
from ray_repro.search.numerical.stopping import patience_for
from ray_repro.search.optimizers.geometry import Shape
from ray_repro.search.optimizers.goal import Goal
from ray_repro.search.optimizers.ladder import ladder
from ray_repro.search.optimizers.line import OFFSETS, search_line
from ray_repro.search.optimizers.sweep import sweep
from ray_repro.search.scheduling.steps import Steps, locate, score, together
from ray_repro.search.scorer import Point, Scores

APART = 3.0  # standard deviations between two descents' ends that are in different basins
HOPEFUL = 3.0  # a basin whose least-squares fit has a larger ratio holds no accepted point
MOST_SWEEPS = 8  # parameters that are swept, each at the cost of some ten descents' steps
WIDE_SEARCHES = 1  # from the best point of all, once the descents have found nothing
RAGGED = 8  # times as many points near the set, for a statistic whose ties scatter it
MOST_SLICES = 64  # values of integer parameters that are searched one by one
SLICE_SDS = 3.0  # standard deviations of such a parameter, where it has too many values


def look_for_islands(
    setting: SearchSetting, fit: Landscape, shape: Shape, box: Box, best: Point, goal: Goal
) -> Steps[Point]:
    """The best point of `box`. `shape` is at the nearest known point, and led only to `best`."""
    if is_small(box):
        return goal.pick((yield from score(lattice(box, box.free), goal.critical_rank)), best)
    # Each box gets its own points, so that a search which is repeated sees new ones.
    key = np.concatenate([box.low, box.high]).view(np.uint32)
    rng = np.random.default_rng(key[::-1] if setting.several_pieces else key)
    thetas = _design(setting, fit, shape, box, rng)
    if not setting.one_basin:  # an island may be in a window of its own, as the set was
        axes = rng.permutation(box.free)[:MOST_SWEEPS]
        swept = yield from together(sweep(box, box.clip(shape.theta), axis) for axis in axes)
        thetas = np.vstack([thetas, *(each.theta for each in swept)])
    if len(box.free) == 1:
        (axis,) = box.free
        sd = shape.sd_alone(axis)
        mirrored = -fit.anchors[:, axis]
        nodes = np.concatenate([thetas[:, axis], mirrored, best.theta[axis] + sd * OFFSETS])
        if not setting.one_basin:
            rungs = [ladder(box, shape, axis, sign)[:, axis] for sign in (-1, 1)]
            nodes = np.concatenate([nodes, *rungs])
        found = yield from search_line(box, nodes, FINEST * sd / 2, goal, setting.effort)
        return goal.best(best, found)
    located, scores = yield from survey(setting, thetas, goal.critical_rank)
    first, best = best, goal.pick(scores, best)
    if goal.accepts(best):
        return best
    patience, misfit = patience_for(setting, box), math.inf
    if patience:
        misfit = (yield from locate(first.theta[None])).misfits[0]
    starts = MultiStart(setting, box, goal.critical_rank, rng, fit.anchors, shape, misfit)
    yield from starts.begin(located, patience)
    yield from starts.carry_on(patience)
    scores = starts.basins if starts.found else scores
    if goal.accepts(best := goal.pick(scores, best)):
        return best
    # A second, wider population from the best point of all, and one from each other basin.
    jobs = [(best.theta, WIDE)] * int(WIDE_SEARCHES * setting.effort)
    jobs += [(theta, NARROW) for theta in _other_basins(setting, shape, scores, first.theta)]
    near = face(box, goal)
    polished = yield from together(
        polish(setting, shape, near if near.contains(theta) else box, theta, spread, goal, seed)
        for seed, (theta, spread) in enumerate(jobs, 1)
    )
    return goal.best(best, *polished)


def scan_rough_parts(
    setting: SearchSetting, fit: Landscape, shape: Shape, box: Box, best: Point, goal: Goal
) -> Steps[Point]:
    """Where there is no slope to steer by: steps, spikes, and the values of integer parameters."""
    whole, near = box.integer[box.free], face(box, goal)
    if is_small(box):
        return best
    if len(box.free) == 1:
        return best if goal.side else (yield from over_steps(setting, shape, box, best, goal))
    if len(box.free) == 2 and len(near.free) == 1 and not whole.any():
        return (yield from across_ridge(setting, shape, near, best, goal))
    most = MOST_SLICES * setting.effort
    if len(box.free) == 2 and whole.sum() == 1 and count_points(box, box.free[whole]) > most:
        (axis,) = box.free[whole]
        sd = np.linalg.norm(shape.root(box.free)[axis]) * setting.slack
        half_width = min(2 + SLICE_SDS * sd, most / 2 - 1)
        box = box.along(axis, best.theta[axis] - half_width, best.theta[axis] + half_width)
    found = yield from together(
        search_part(setting, fit, each, goal, shape) for each in _slices(box, most)
    )
    return goal.best(best, *found)


def search_part(
    setting: SearchSetting, fit: Landscape, box: Box, goal: Goal, shape: Shape
) -> Steps[Point]:
    """The best point of one of many small boxes, each of which needs few starts."""
    setting = replace(setting, one_basin=True)
    if len(box.free) == 1 and not is_small(box):  # the islands' line search covers this too
        best = Point(box.clip(shape.theta), 0, np.inf)
    elif goal.accepts(best := (yield from enter(setting, shape, face(box, goal), goal))):
        return best
    best = yield from look_for_islands(setting, fit, shape, box, best, goal)
    if goal.accepts(best) or len(box.free) == 1 or not box.integer[box.free].any():
        return best
    return (yield from scan_rough_parts(setting, fit, shape, box, best, goal))


def _design(
    setting: SearchSetting, fit: Landscape, shape: Shape, box: Box, rng: np.random.Generator
) -> Array:
    """Points all over the box, and points that resemble the good one in some way."""
    spread = scatter(box, scatter_size(setting, box), setting.observed, rng)
    others = np.tile(spread, (RAGGED if setting.ragged else 1, 1))
    near = around(shape.theta, shape.whole_root, box, others, rng)
    return np.vstack([box.clip(np.vstack([setting.guesses, fit.basins])), spread, near])


def _other_basins(
    setting: SearchSetting, shape: Shape, ends: Scores, searched: Array
) -> list[Array]:
    taken = [searched]
    for row in np.argsort(ends.ratios, kind="stable"):
        if ends.ratios[row] > HOPEFUL or len(taken) > breadth(setting):
            break
        theta = ends.thetas[row]
        if all(shape.distance(shape.theta + theta - other) > APART for other in taken):
            taken.append(theta)
    return taken[1:]


def _slices(box: Box, most: float) -> list[Box]:
    """One box for each value of the integer parameters that have few."""
    axes: list[int] = []
    for axis in sorted(box.free, key=lambda k: count_points(box, [k])):
        if count_points(box, [*axes, axis]) <= most:
            axes.append(axis)
    if not axes:
        return []
    pinned = np.isin(np.arange(len(box.low)), axes)
    return [
        Box(box.names, theta, np.where(pinned, theta, box.high), box.integer)
        for theta in lattice(box, axes)
    ]
