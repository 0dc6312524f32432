"""Phase 2: follow the set from an accepted point towards one end: straight, then round bends."""

from typing import NamedTuple

import numpy as np

from ray_repro.compiled import Array
from ray_repro.parameters import Box
from ray_repro.search.base import RELATIVE_TOLERANCE, Side
from ray_repro.search.numerical.setting import REMOTE, SearchSetting
from ray_repro.search.numerical.starts import magnified
from ray_repro.search.optimizers.differences import is_stepped, resolution
from ray_repro.search.optimizers.geometry import Shape, shape_at
from ray_repro.search.optimizers.goal import Goal
from ray_repro.search.optimizers.least_squares import descend
from ray_repro.search.scheduling.steps import Steps, score
from ray_repro.search.scorer import Point

STEPPED_TOLERANCE = 6e-3  # a step-shaped set frays into specks that no search finds every one of
RADIUS = 2.5  # of a typical confidence set, in standard deviations
# For the tolerance a set counts as this many standard deviations wide, at least and at most: one
# that runs far out along a plateau still has a sharp end.
WIDTHS = 0.02, 12.0
# Where an edge is this many times nearer or further than expected, the shape is measured again;
# and if the standard deviation there is this many times less, the edge is placed again.
SURPRISE = 3.0
ROOMY = 0.9  # a point with a smaller ratio is far enough from the edge for the ridge to bend
MOST_RAYS, MOST_ROUNDS = 100, 40  # in a row, and in each: guards that ordinary sets never meet
# Along a ray, in units of the distance expected; then within the bracket, or on to find one.
_FIRST = np.array([0.1, 0.4, 0.7, 0.9, 1.1, 1.4, 2, 4])
_BETWEEN, _FURTHER = np.arange(1, 6) / 6, 3.0 ** np.arange(1, 7)
_STRIDES = np.array([0.05, 0.3, 1, 4])  # past a ray's end, in units of the last advance
_HALVINGS = 0.5 ** np.arange(1, 41)[:, None]  # from the stand-in for infinity to the release's size
BEND_ITERATIONS = 8  # of the descent back onto the ridge, which is close by


class Edge(NamedTuple):
    inner: Point
    shape: Shape  # at `inner`
    tolerance: float
    blocked: bool  # the simulator fails just beyond `inner`, so the end is unknown


def follow(
    shape: Shape, inner: Point, critical_rank: int, side: Side, fit: Array | None
) -> Steps[Edge]:
    """Go as far along `side` as rays lead. `shape` is that at `inner`, or near it.

    Most sets are nearly ellipsoids, so bends are tried only once a ray has fallen short. Then
    `fit` is the best fit.
    """
    box, goal, axis, advance = shape.space, Goal(critical_rank, side), side.axis, 0.0
    if shape.theta is not inner.theta:
        shape = yield from shape.at(inner.theta)
    relative = STEPPED_TOLERANCE if (yield from _frays(shape, side)) else RELATIVE_TOLERANCE
    for _ in range(MOST_RAYS):
        direction = shape.ridge(axis, side.sign)
        sd = abs(direction[axis])
        expected = RADIUS * max(1 - inner.ratio, WIDTHS[0] / 2)
        fine = _tolerance(side, inner.theta[axis], sd, expected, relative) / sd / 2
        edge, blocked = yield from _ray(box, inner, direction, expected, fine, goal)
        ahead = edge
        if fit is not None and len(box.free) > 1 and edge.theta[axis] != side.bound(box):
            further = [magnified(inner.theta, fit, box)]
            if inner.ratio < ROOMY:  # step ahead, and descend back onto the ridge
                strides = _STRIDES * max(expected, advance / sd)
                starts, others = (
                    edge.theta + np.outer(strides, direction),
                    box.free[box.free != axis],
                )
                ends = yield from descend(
                    box, box.clip(starts), shape.steps, others, BEND_ITERATIONS, shape.fine
                )
                further.append(ends.thetas)
            ahead = goal.pick((yield from score(np.vstack(further), critical_rank)), edge)
        advance, inner = abs(ahead.theta[axis] - inner.theta[axis]), ahead
        foreseen = expected / SURPRISE < advance / sd < expected * SURPRISE or expected < 1
        if inner.theta[axis] == side.bound(box) or (ahead is edge and foreseen):
            break
        shape = yield from shape.at(inner.theta)
        if ahead is edge and abs(shape.ridge(axis, side.sign)[axis]) * SURPRISE > sd:
            break
    tolerance = _tolerance(side, inner.theta[axis], sd, 0.0, relative)
    return Edge(inner, shape.moved_to(inner.theta), tolerance, blocked and ahead is edge)


def draw_in(
    setting: SearchSetting, shape: Shape, inner: Point, critical_rank: int, side: Side
) -> Steps[tuple[Point, Shape]]:
    """From a fit that has run off towards infinity, come back along its ray while that is accepted.

    Out there a standard deviation, and so an end's tolerance, is larger than any ordinary value.
    """
    box = shape.space
    remote = setting.far_out(box, inner.theta, REMOTE)
    if not remote[side.axis] or side.sign * inner.theta[side.axis] > 0:
        return inner, shape
    scores = yield from score(box.clip(inner.theta * np.where(remote, _HALVINGS, 1)), critical_rank)
    unbroken = int(np.cumprod(scores.ranks >= critical_rank).sum())
    if not unbroken:
        return inner, shape
    inner = scores.point(unbroken - 1)
    return inner, (yield from shape_at(box, inner.theta, fine=shape.fine))


def _tolerance(side: Side, value: float, sd: float, expected: float, relative: float) -> float:
    """Relative to the set's width, never to the parameter's size."""
    width = 2 * max(abs(value - side.centre), sd * expected)
    width = min(max(width, WIDTHS[0] * sd), WIDTHS[1] * sd)
    return max(side.tolerance or relative * width, float(resolution(value)))


def _frays(shape: Shape, side: Side) -> Steps[bool]:
    """Whether the release moves in steps, in more dimensions than a line search can cover."""
    box, axis = shape.space, side.axis
    if box.integer[axis] or (~box.integer[box.free]).sum() < 2 or not shape.jacobian[:, axis].any():
        return False
    return (yield from is_stepped(box, shape.theta, axis, -side.sign * shape.steps[axis]))


def _ray(
    box: Box, start: Point, direction: Array, expected: float, fine: float, goal: Goal
) -> Steps[tuple[Point, bool]]:
    """The furthest accepted point of a ray, and whether the simulator fails just beyond it."""
    assert goal.side is not None
    best, axis, bound = start, goal.side.axis, goal.side.bound(box)
    inside, outside, failed = 0.0, np.inf, False
    distances = expected * _FIRST
    for _ in range(MOST_ROUNDS):
        scores = yield from score(
            box.clip(start.theta + np.outer(distances, direction)), goal.critical_rank
        )
        best = goal.pick(scores, best)
        if best.theta[axis] == bound:
            return best, False
        accepted = np.flatnonzero(scores.ranks >= goal.critical_rank)
        beyond = accepted[-1] + 1 if len(accepted) else 0
        inside = distances[beyond - 1] if beyond else inside
        if beyond < len(distances):
            outside, failed = distances[beyond], scores.ranks[beyond] == 0
        # After a long way the direction is stale, and a fresh ray will do better.
        if outside - inside <= max(fine, RELATIVE_TOLERANCE / WIDTHS[1] * inside):
            break
        bracketed = outside < np.inf
        distances = inside + (outside - inside) * _BETWEEN if bracketed else inside * _FURTHER
    return best, bool(failed)
