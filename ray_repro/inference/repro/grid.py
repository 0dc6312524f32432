"""The paper's Algorithm 3."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ray_repro.compiled import Array
from ray_repro.errors import InputError
from ray_repro.inference.repro.interval import bound_warnings, empty_set, find_ends, look_for_set
from ray_repro.inference.repro.problem import Problem
from ray_repro.inference.results import ConfidenceGrid
from ray_repro.parameters import Box
from ray_repro.search.base import Fit, Search
from ray_repro.search.scorer import Point

Block = tuple[slice, ...]  # of cells


@dataclass(frozen=True)
class Cells:
    """The cells along one parameter."""

    axis: int
    lows: Array
    highs: Array
    whole: bool

    @classmethod
    def between(cls, box: Box, axis: int, low: float, high: float, resolution: int) -> "Cells":
        if box.integer[axis]:
            edges = np.unique(np.floor(np.linspace(low, high + 1, resolution + 1)))
            return cls(axis, edges[:-1], edges[1:] - 1, True)
        edges = np.linspace(low, high, resolution + 1 if high > low else 2)
        return cls(axis, edges[:-1], edges[1:], False)

    def holding(self, values: Array) -> tuple[Array, Array]:
        """The first and last cell that hold each value: two, on a shared edge."""
        first = np.minimum(np.searchsorted(self.highs, values), len(self.lows) - 1)
        return first, np.maximum(np.searchsorted(self.lows, values, "right") - 1, 0)


def answer_grid(problem: Problem, resolution: int) -> ConfidenceGrid:
    axes = problem.design.interest
    lows = highs = np.empty((0, len(axes)))
    area, notes = 0.0, []
    with problem.searching() as search:
        fit, start, lost = look_for_set(problem, search)
        box = problem.box
        if lost:  # one cell, which is the whole range
            lows, highs = problem.limits.low[None, axes], problem.limits.high[None, axes]
            sizes = (highs - lows + box.integer[axes]).ravel()
            area = float(sizes.prod()) if sizes.all() else 0.0
        elif start is None:
            notes.append(empty_set(problem))
        else:
            grid, ends = [], find_ends(problem, search, fit, start, axes)
            for axis, (lower, upper) in zip(axes, ends, strict=True):
                if math.isinf(upper.value - lower.value):
                    raise InputError(
                        f"The confidence set is unbounded in {box.names[axis]}, so no grid can "
                        "cover it: give finite 'bounds' for that parameter."
                    )
                notes += bound_warnings(problem, axis, lower, upper)
                grid.append(Cells.between(box, axis, lower.value, upper.value, resolution))
            indices = np.nonzero(_accepted_cells(problem, search, fit, start, grid))
            lows = np.column_stack([cells.lows[i] for cells, i in zip(grid, indices, strict=True)])
            highs = np.column_stack(
                [cells.highs[i] for cells, i in zip(grid, indices, strict=True)]
            )
            area = float((highs - lows + [cells.whole for cells in grid]).prod(axis=1).sum())
        provenance = problem.provenance(search, notes, lost)
    names = tuple(box.names[axis] for axis in axes)
    return ConfidenceGrid(parameters=names, lows=lows, highs=highs, area=area, **provenance)


def _accepted_cells(
    problem: Problem, search: Search[Any], fit: Fit | None, start: Point, grid: list[Cells]
) -> Array:
    """`accept` of every cell, with two savings: an accepted corner settles the cells around it,
    and one failed call rejects a whole block."""
    accepted = np.zeros([len(cells.lows) for cells in grid], dtype=bool)

    def mark(thetas: Array) -> None:
        for index in itertools.product(*(cells.holding(thetas[:, cells.axis]) for cells in grid)):
            accepted[index] = True

    corners = np.meshgrid(*(np.append(cells.lows, cells.highs[-1]) for cells in grid))
    thetas = np.tile(start.theta, (corners[0].size, 1))
    thetas[:, [cells.axis for cells in grid]] = np.column_stack([x.ravel() for x in corners])
    ranks = search.placement.score(thetas, problem.critical_rank).ranks
    mark(np.vstack([start.theta, thetas[ranks >= problem.critical_rank]]))

    blocks: list[Block] = [tuple(slice(0, size) for size in accepted.shape)]
    while blocks:
        unknown = [block for block in blocks if not accepted[block].any()]
        boxes = [_box_of(problem.box, grid, block) for block in unknown]
        for found in search.accept_each(fit, boxes, problem.critical_rank):
            if found is not None:
                mark(found.theta[None])
        mixed = [block for block in blocks if accepted[block].any() and not accepted[block].all()]
        blocks = [part for block in mixed for part in itertools.product(*map(_halves, block))]
    return accepted


def _box_of(box: Box, grid: list[Cells], block: Block) -> Box:
    for cells, run in zip(grid, block, strict=True):
        box = box.along(cells.axis, cells.lows[run][0], cells.highs[run][-1])
    return box


def _halves(run: slice) -> list[slice]:
    middle = (run.start + run.stop) // 2
    return [slice(run.start, middle), slice(middle, run.stop)] if middle > run.start else [run]
