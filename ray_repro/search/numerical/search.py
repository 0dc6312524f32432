"""The numerical search, in three phases.

1. `find`: the best fit, and whether a failure to find the set is conclusive.
2. `follow`: from an accepted point to an end of the set, and `enter` the box just beyond it.
3. `look_for_islands`, then `scan_rough_parts`: everything else in that box.

The first and the third run the same global phase, `multistart`. The rank is flat away from the
set, so each phase steers by something smooth and decides by the rank. Each is a function of its
arguments, with fixed random choices, that asks for scores in batches (see `scheduling.steps`).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ray_repro.compiled import Array, floats
from ray_repro.engines.base import Task
from ray_repro.errors import ModelError
from ray_repro.model import guarded
from ray_repro.parameters import Box
from ray_repro.search.base import Bracket, Search, Side
from ray_repro.search.numerical.ends import (
    find_end,
    find_gaps,
    largest_rank,
    look_again,
    search_box,
)
from ray_repro.search.numerical.find import Landscape, find
from ray_repro.search.numerical.islands import search_part
from ray_repro.search.numerical.nearby import enter
from ray_repro.search.numerical.reach import size_needed
from ray_repro.search.numerical.setting import SearchSetting
from ray_repro.search.numerical.verdict import is_proper_minimum
from ray_repro.search.optimizers.geometry import shape_at
from ray_repro.search.optimizers.goal import Goal
from ray_repro.search.scheduling.budget import OutOfBudget, limited
from ray_repro.search.scheduling.placement import Placement
from ray_repro.search.scheduling.steps import Result, Steps, locate
from ray_repro.search.scorer import Point, Scorer


class Numerical(Search[Landscape]):
    """`limits` are the bounds that `space` makes finite. `wider` is both, without any null."""

    kind = "numerical"

    def __init__(
        self, placement: Placement, space: Box, effort: float, limits: Box, wider: tuple[Box, Box]
    ) -> None:
        super().__init__(placement, space, effort)
        scorer, statistic = placement.scorer, placement.scorer.statistic
        self.wider, self.wider_limits = wider
        self.setting = SearchSetting(
            scorer.observed, limits, _guesses(scorer), effort, scorer.model.traits.unimodal,
            statistic.slack, statistic.ragged, scorer.costly_ranks,
        )  # fmt: skip

    def find(self, critical_rank: int) -> Landscape:
        fit = self._find(self.setting, self.space, critical_rank)
        self.spent |= fit.out_of_budget
        same = (self.wider.low == self.space.low) & (self.wider.high == self.space.high)
        sure = self.setting.one_basin or not len(self.space.free)
        if same.all() or self.spent or fit.point.rank >= critical_rank or (fit.conclusive and sure):
            return fit
        # A null may lie wholly on a plateau, or hold an island that is found only by its likeness
        # to the rest of the set. So it is also judged from where the set is.
        setting = replace(self.setting, limits=self.wider_limits)
        try:
            outside = self._find(setting, self.wider, critical_rank)
        except ModelError:  # the model need not work where it was not asked about
            return fit
        fit = replace(fit, size=max(fit.size, outside.size))
        if not outside.conclusive:
            return fit
        task = _come_in, self.setting, fit, outside, critical_rank
        return self._run(_if_affordable, [task])[0] or fit

    def _find(self, setting: SearchSetting, box: Box, critical_rank: int) -> Landscape:
        (fit,) = self._run(find, [(setting, box, critical_rank)])
        if setting.one_basin or fit.out_of_budget:
            return fit
        try:
            (size,) = self._run(_if_affordable, [(size_needed, setting, fit.shape)])
        except ModelError:  # the model need not work beyond the stand-ins for infinity
            return fit
        return replace(fit, size=size or 0.0, out_of_budget=size is None)

    def move_to(self, space: Box, wider: Box, theta: Array) -> None:
        """Go on in other boxes that stand for the same limits, with a fit as a further guess."""
        self.space, self.wider = space, wider
        guesses = np.vstack([self.setting.guesses, theta])
        self.setting = replace(self.setting, guesses=guesses)

    def accept(self, fit: Landscape, critical_rank: int) -> Point | None:
        if fit.point.rank >= critical_rank:
            return fit.point
        if fit.out_of_budget:
            return None
        task = search_box, self.setting, fit, fit.shape, self.space, Goal(critical_rank, deep=True)
        (best,) = self._run(_if_affordable, [task])
        self.spent |= best is None
        return best if best and best.rank >= critical_rank else None

    def accept_each(
        self, fit: Landscape, boxes: Sequence[Box], critical_rank: int
    ) -> list[Point | None]:
        goal = Goal(critical_rank)
        tasks = [(search_part, self.setting, fit, box, goal, fit.shape) for box in boxes]
        found = [
            best or self.unrefuted(box.clip(fit.point.theta))
            for box, best in zip(boxes, self._run(_if_affordable, tasks), strict=True)
        ]
        return [best if goal.accepts(best) else None for best in found]

    def largest_ranks(self, fit: Landscape, boxes: Sequence[Box]) -> list[Point]:
        if fit.out_of_budget:
            return [self.unrefuted(box.clip(fit.point.theta)) for box in boxes]
        most = self.placement.scorer.bank.size + 1
        found = self._run(largest_rank, [(self.setting, fit, box, most) for box in boxes])
        return [self.unrefuted(best.theta) if spent else best for best, spent in found]

    def ends(
        self, fit: Landscape, start: Point, sides: Sequence[Side], critical_rank: int
    ) -> list[Bracket]:
        if fit.out_of_budget:
            return [Bracket(start, side.bound(self.space), out_of_budget=True) for side in sides]
        found = self._run(find_end, [(self.setting, fit, start, x, critical_rank) for x in sides])
        setting = replace(self.setting, several_pieces=any(jumps for _, jumps in found))
        if setting.several_pieces:
            landings = np.array([jump.landing.theta for _, jumps in found for jump in jumps])
            known = replace(fit, anchors=np.vstack([fit.anchors, landings]))
            tasks: list[Task] = [
                (setting, known, *each, side, critical_rank)
                for each, side in zip(found, sides, strict=True)
            ]
            found = self._run(look_again, tasks)
        brackets = [bracket for bracket, _ in found]
        self.spent |= any(bracket.out_of_budget for bracket in brackets)
        jumped = [k for k, (end, jumps) in enumerate(found) if jumps and not end.out_of_budget]
        tasks = [(setting, fit, found[k][1], critical_rank) for k in jumped]
        for k, gaps in zip(jumped, self._run(find_gaps, tasks), strict=True):
            brackets[k] = replace(brackets[k], gaps=tuple(gaps))
        return brackets

    def _run(self, search: Callable[..., Steps[Result]], tasks: Sequence[Task]) -> list[Result]:
        allowance = self.allowance(len(tasks))
        return self.placement.run(limited, [(search, allowance, *task) for task in tasks])


def _if_affordable(search: Callable[..., Steps[Result]], *task: Any) -> Steps[Result | None]:
    try:
        return (yield from search(*task))
    except OutOfBudget:
        return None


def _come_in(
    setting: SearchSetting, fit: Landscape, outside: Landscape, critical_rank: int
) -> Steps[Landscape]:
    """The fit in a null's box, given a conclusive one in the space around it.

    An accepted fit that is no proper minimum may lie on a ridge that leads into the box unseen, so
    it does not make up for a search of the box that got nowhere.
    """
    box, goal = fit.shape.space, Goal(critical_rank, deep=True)
    best = goal.best(fit.point, (yield from enter(setting, outside.shape, box, goal)))
    shape = yield from shape_at(box, best.theta, outside.shape.steps, outside.shape.fine)
    basins = np.vstack([fit.basins, outside.point.theta])
    conclusive = fit.conclusive or setting.one_basin or goal.accepts(best)
    if not conclusive:
        there = yield from locate(outside.point.theta[None])
        proper = yield from is_proper_minimum(setting, outside.shape, there)
        conclusive = proper or not goal.accepts(outside.point)
    return Landscape(
        best, conclusive, shape=shape, basins=basins, anchors=outside.anchors, size=fit.size
    )


def _guesses(scorer: Scorer) -> Array:
    model, count = scorer.model, len(scorer.model.parameters)
    if model.guess is None:
        return np.empty((0, count))
    given = guarded("guess", model.guess, scorer.observed.copy())
    try:
        guesses = floats(given).reshape(-1, count)
    except (TypeError, ValueError):
        raise ModelError(
            f"guess should return lists of {count} number(s), not {given!r}."
        ) from None
    return guesses[np.isfinite(guesses).all(axis=1)]
