"""The paper's Algorithms 1, 2 and 4, from the phases, and the gaps between a set's pieces."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ray_repro.compiled import Array
from ray_repro.parameters import Box
from ray_repro.search.base import Bracket, Gap, Side
from ray_repro.search.numerical.find import Landscape
from ray_repro.search.numerical.follow import draw_in, follow
from ray_repro.search.numerical.islands import look_for_islands, scan_rough_parts
from ray_repro.search.numerical.leaps import leap
from ray_repro.search.numerical.nearby import enter, face
from ray_repro.search.numerical.setting import SearchSetting
from ray_repro.search.optimizers.geometry import Shape
from ray_repro.search.optimizers.goal import Goal
from ray_repro.search.scheduling.budget import OutOfBudget
from ray_repro.search.scheduling.steps import Steps
from ray_repro.search.scorer import Point

MOST_CUTS = 300  # for one end; an ordinary one takes one to five
MOST_SMOOTH_CUTS = 40  # leaps cover long ways, so more than this is creeping through rounding error
STEADY = 0.5  # an advance of this share of the one before shows a long ridge, and no end in sight
# An end that leaps this many times the estimate's size, or its standard deviation, is taken to be
# infinite. Much further, the terms that cancel along the ridge lose all their digits.
RUNAWAY = 1e5
MOST_JUMPS = 20  # to further islands, for one end: a periodic model may have no last one
MOST_GAPS = 6  # that are searched on one side, widest first; any others count as part of the set
# If one parameter is far out, another follows it to infinity once past this share of the way.
FOLLOWING = 1e-6


class Jump(NamedTuple):
    """The set seemed to end at `edge`, on its way to `side`, but `landing` lies further on."""

    edge: float
    landing: Point
    side: Side
    origin: Array  # a good fit on the side of the edge

    @property
    def length(self) -> float:
        return abs(float(self.landing.theta[self.side.axis]) - self.edge)


def search_box(
    setting: SearchSetting, fit: Landscape, shape: Shape, box: Box, goal: Goal
) -> Steps[Point]:
    """Algorithm 1: the best point of a box, looking no further once one is accepted."""
    best = yield from enter(setting, shape, face(box, goal), goal)
    return (yield from _search_further(setting, fit, shape, box, best, goal))


def _search_further(
    setting: SearchSetting, fit: Landscape, shape: Shape, box: Box, best: Point, goal: Goal
) -> Steps[Point]:
    for phase in (look_for_islands, scan_rough_parts):
        if not goal.accepts(best):
            best = yield from phase(setting, fit, shape, box, best, goal)
    return best


def find_end(
    setting: SearchSetting, fit: Landscape, inner: Point, side: Side, critical_rank: int
) -> Steps[tuple[Bracket, list[Jump]]]:
    """Algorithm 2: cut between an accepted point and the bound, and search beyond the cut.

    The paper cuts in the middle. Here the cut is just past where following ends, so that only one
    search has to fail.
    """
    shape, box, axis = fit.shape, fit.shape.space, side.axis
    bound, goal = side.bound(box), Goal(critical_rank, side, deep=True)
    whole, jumps = int(box.integer[axis]), list[Jump]()
    smooth, advances = shape.smooth and len(box.free) > 1, [math.inf]
    try:
        inner, shape = yield from draw_in(setting, shape, inner, critical_rank, side)
        for count in range(int((MOST_SMOOTH_CUTS if smooth else MOST_CUTS) * setting.effort)):
            if smooth and count > 1 and advances[-1] > STEADY * advances[-2]:
                inner, shape = yield from leap(shape, inner, advances[-1], side, critical_rank)
                if _runs_away(setting, fit, inner.theta, side):
                    return Bracket(inner, bound), jumps
            if inner.theta[axis] == bound:
                return Bracket(inner, bound), jumps
            centre = fit.point.theta if count else None
            edge = yield from follow(shape, inner, critical_rank, side, centre)
            advances.append(abs(edge.inner.theta[axis] - inner.theta[axis]) + edge.tolerance)
            inner, shape = edge.inner, edge.shape
            step = math.floor(edge.tolerance) + 1 if whole else edge.tolerance
            cut = float(inner.theta[axis] + side.sign * step)
            past_bound = side.sign * (cut - bound) > 0
            if edge.blocked or past_bound or _escapes(setting, box, inner.theta, side):
                return Bracket(inner, bound), jumps
            beyond, outer = box.along(axis, *sorted((cut, bound))), cut - side.sign * whole
            found = yield from enter(setting, shape, face(beyond, goal), goal)
            found = yield from _search_further(setting, fit, shape, beyond, found, goal)
            if not goal.accepts(found):
                return Bracket(inner, outer), jumps
            inner, jump = found, Jump(outer, found, side, fit.anchors[0])
            if not setting.one_basin and jump.length > max(shape.sds[axis], whole):
                jumps.append(jump)
                fit = replace(fit, anchors=found.theta[None])
                if len(jumps) > MOST_JUMPS * setting.effort:
                    break
    except OutOfBudget:
        pass
    return Bracket(inner, bound, out_of_budget=True), jumps


def look_again(
    setting: SearchSetting,
    fit: Landscape,
    end: Bracket,
    jumps: list[Jump],
    side: Side,
    critical_rank: int,
) -> Steps[tuple[Bracket, list[Jump]]]:
    """Search once more beyond an end, now that `fit` has an anchor in each of several pieces."""
    if end.out_of_budget or end.outer == side.bound(fit.shape.space):
        return end, jumps
    outermost = np.argsort(-side.sign * fit.anchors[:, side.axis], kind="stable")
    fit = replace(fit, anchors=fit.anchors[outermost])
    end, more = yield from find_end(setting, fit, end.inner, side, critical_rank)
    return end, jumps + more


def find_gaps(
    setting: SearchSetting, fit: Landscape, jumps: list[Jump], critical_rank: int
) -> Steps[list[Gap]]:
    """The stretches that were jumped over and hold nothing of the set.

    Each is searched as an end is, from the landing back towards the edge. That may jump again.
    """
    jumps, gaps = list(jumps), []
    try:
        for _ in range(int(MOST_GAPS * setting.effort)):
            if not jumps:
                break
            jumps.sort(key=lambda jump: jump.length)
            edge, landing, side, origin = jumps.pop()
            value = float(landing.theta[side.axis])
            shape = yield from fit.shape.at(landing.theta)
            if not shape.pinned[side.axis]:  # a ridge, which may lead back to the edge unseen
                continue
            between = shape.space.along(side.axis, *sorted((edge, value)))
            if between.integer[side.axis]:  # the edge itself is accepted
                between = between.along(side.axis, *sorted((edge + side.sign, value)))
            island = replace(
                fit,
                point=landing,
                shape=replace(shape, space=between),
                anchors=np.array([landing.theta, origin]),
            )
            back = replace(side, sign=-side.sign, centre=value)
            limits = setting.limits.along(side.axis, *sorted((edge, value)))
            within = replace(setting, limits=limits)
            bracket, more = yield from find_end(within, island, landing, back, critical_rank)
            jumps += more
            if bracket.outer != back.bound(between):
                gaps.append((min(edge, bracket.outer), max(edge, bracket.outer)))
    except OutOfBudget:
        pass
    return gaps


def largest_rank(
    setting: SearchSetting, fit: Landscape, box: Box, most: int
) -> Steps[tuple[Point, bool]]:
    """Algorithm 4: ask for one rank more than the best so far, until that fails.

    Also says whether the budget ran out first.
    """
    best, shape = fit.point, fit.shape
    try:
        if not box.contains(best.theta):
            best = yield from enter(setting, shape, box, Goal(2, deep=True))
        while len(box.free) and best.rank < most:
            if shape.theta is not best.theta:
                shape = yield from shape.at(best.theta)
            goal = Goal(max(best.rank + 1, 2), deep=True)
            found = yield from search_box(setting, fit, shape, box, goal)
            if not goal.accepts(found):
                return found if found.rank > best.rank else best, False
            best = found
    except OutOfBudget:
        return replace(best, theta=box.clip(best.theta)), True
    return best, False


def _runs_away(setting: SearchSetting, fit: Landscape, theta: Array, side: Side) -> bool:
    size = max(abs(side.centre), fit.shape.sds[side.axis])
    far = abs(theta[side.axis] - side.centre) > RUNAWAY * size
    return bool(far and math.isinf(side.bound(setting.limits)))


def _escapes(setting: SearchSetting, box: Box, theta: Array, side: Side) -> bool:
    """Whether an accepted theta shows the set running to infinity along `side`, where another
    parameter reaches its stand-in for infinity first."""
    following = side.sign * theta[side.axis] > FOLLOWING * abs(side.bound(box))
    unbounded = math.isinf(side.bound(setting.limits))
    return bool(unbounded and following and setting.far_out(box, theta).any())
