"""Starts made from good fits.

Blind starts seldom have every parameter of the right size at once. A good fit has, and the other
basins of a model usually hold much the same values in other places or with other signs: a model's
terms can trade roles, or one of them can be lost. So those values are dealt out again.
"""

import numpy as np

from ray_repro.compiled import Array
from ray_repro.parameters import Box
from ray_repro.search.optimizers.geometry import Shape

MOST_EXCHANGES = 200  # for one fit: every pair of up to 20 parameters, and a sample beyond that
LOG_SPREADS = np.array([0.03, 0.3, 1.5])  # of a value that is copied: close by, to another size
# How far from a cut a start may be put: in standard deviations, or in sizes of the value there.
FURTHEST_SDS, FURTHEST_SIZES = 300.0, 30.0
MOST_MOVES = 3  # in a variation, besides those of the parameters that the fit leaves loose


def rearrangements(theta: Array, box: Box, rng: np.random.Generator) -> Array:
    """Theta with one free parameter negated, or with two exchanged, in every way."""
    axes = box.free
    pairs = axes[np.column_stack(np.triu_indices(len(axes), 1))]
    first, second = pairs[rng.permutation(len(pairs))[:MOST_EXCHANGES]].T
    points, rows = np.tile(theta, (len(axes) + len(first), 1)), len(axes) + np.arange(len(first))
    points[np.arange(len(axes)), axes] *= -1
    points[rows, first], points[rows, second] = theta[second], theta[first]
    return box.clip(points)


def shuffled(parents: Array, size: int, box: Box, rng: np.random.Generator) -> Array:
    """Parents after several negations or exchanges."""
    points, rows = parents[rng.integers(len(parents), size=size)], np.arange(size)
    moves, negating = rng.integers(2, MOST_MOVES + 1, size), rng.random(size)
    for move in range(MOST_MOVES):
        first, second = rng.choice(box.free, (2, size))
        negated = (move < moves) & (rng.random(size) < negating)
        second = np.where(negated | (move >= moves), first, second)
        points[rows, first], points[rows, second] = points[rows, second], points[rows, first]
        points[rows[negated], first[negated]] *= -1
    return box.clip(points)


def cut_axes(shape: Shape, box: Box) -> Array:
    """The free parameters of `box` whose range leaves out the fit that `shape` is at."""
    return box.free[(box.clip(shape.theta) != shape.theta)[box.free]]


def off_the_cut(groups: Array, shape: Shape, box: Box, rng: np.random.Generator) -> Array:
    """(groups, points, parameters), with the points on a cut moved into the box, by any distance.

    A variation that keeps the value which was cut is clipped to the cut, and nearly always leads
    back to the known fit. All the points of a group move alike, so that none wins by being nearer.
    """
    groups, edge = groups.copy(), box.clip(shape.theta)
    for axis in cut_axes(shape, box):
        sd, width = shape.sds[axis], box.high[axis] - box.low[axis]
        furthest = max(FURTHEST_SDS, FURTHEST_SIZES * abs(edge[axis]) / sd)
        distances = 2 * sd * furthest ** rng.random(len(groups))
        distances = np.where(distances < width, distances, width * rng.random(len(groups)))
        inside = edge[axis] + np.sign(edge[axis] - shape.theta[axis]) * distances[:, None]
        groups[:, :, axis] = np.where(groups[:, :, axis] == edge[axis], inside, groups[:, :, axis])
    return box.clip(groups)


def redrawn(
    parents: Array, blind: Array, loose: Array, box: Box, rng: np.random.Generator
) -> Array:
    """Parents with some values drawn again: near their own, near another's, at 0, or as in `blind`.

    `loose` marks the parameters that the best fit does not pin down. They most need a new value,
    and have none worth copying.
    """
    shape, free = blind.shape, box.low < box.high
    points = parents[rng.integers(len(parents), size=len(blind))]
    donors = rng.choice(np.flatnonzero(~loose | loose.all()), shape)
    factors = np.exp(rng.choice(LOG_SPREADS, shape) * rng.standard_normal(shape))
    copies = factors * np.take_along_axis(points, donors, axis=1)
    own = np.where(loose, copies, factors * points)
    new = np.choose(rng.integers(4, size=shape), [own, copies, np.zeros(shape), blind])
    order = np.where(free, rng.random(shape), np.inf).argsort(axis=1).argsort(axis=1)
    changed = order < rng.integers(1, MOST_MOVES + 1, (len(blind), 1))
    with_loose = loose.any() & (rng.random((len(blind), 1)) < 0.5)
    return box.clip(np.where(np.where(with_loose, loose | (order == 0), changed), new, points))
