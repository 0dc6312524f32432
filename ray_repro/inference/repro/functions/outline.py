"""A first look at the confidence set: its extent in a function's parameters, and points of it."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ray_repro.compiled import Array
from ray_repro.inference.repro.functions.function import Quantity
from ray_repro.inference.repro.functions.level_sets import Levels
from ray_repro.inference.repro.interval import answer_interval
from ray_repro.inference.repro.problem import Problem
from ray_repro.parameters import Box
from ray_repro.probe import ordinary_theta

BLENDS = 128  # of the ends' thetas, scored to find more of the set
KEPT = 4  # of the known points, at each extreme of the function, for a search to start from


class Outline:
    """`intervals` are for the function's parameters, by the question's own statistic, so `hull`
    holds the whole confidence set. `known` are accepted thetas."""

    def __init__(self, problem: Problem, quantity: Quantity) -> None:
        self.problem, self.quantity, self.hull = problem, quantity, problem.limits
        self.axes = [k for k in quantity.axes if k in self.hull.free] or [quantity.axes[0]]
        self.intervals, self.fit = [], ordinary_theta(problem.box)
        options = problem.design.options
        if len(self.axes) > 1:  # the user's tolerance is in the function's units
            options = options.model_copy(update={"tolerance": None})
        for axis in self.axes:
            own = problem.changed(interest=[axis], options=options)
            self.intervals.append(found := answer_interval(own))
            self.fit = self.fit if own.best_fit is None else own.best_fit
            if not found.witnesses:  # the set is empty, or was not found
                break
            self.hull = self.hull.along(axis, found.low, found.high)
        thetas = [list(theta.values()) for each in self.intervals for theta in each.witnesses]
        self.known = np.array(thetas, float).reshape(-1, len(self.fit))
        self.evaluations = sum(each.evaluations for each in self.intervals)

    @property
    def found(self) -> bool:
        return bool(self.intervals[-1].witnesses)

    @cached_property
    def ran_off(self) -> bool:
        """Whether the best fit lies towards infinity, where its size says nothing of the set's."""
        return self.found and not np.isfinite(self.problem.limit_of(self.fit)).all()

    @property
    def centre(self) -> Array:
        """Where the function's levels are finest: the best fit, or else the nearest known point."""
        if not self.ran_off:
            return self.fit
        return self.known[np.abs(self.known).max(axis=1).argmin()]

    def explore(self) -> None:
        """Add accepted points all round the best fit, and keep those at the function's extremes."""
        if not self.found:
            return
        rng, arms = np.random.default_rng(0), self.known - self.fit
        weights = rng.exponential(size=(BLENDS, len(arms))) ** 2
        weights *= rng.uniform(0.7, 1.6, (BLENDS, 1)) / weights.sum(axis=1, keepdims=True)
        thetas = self.problem.box.clip(np.vstack([self.fit, self.fit + weights @ arms]))
        thetas = thetas[~self._newly_on_bounds(thetas)]
        ranks, _ = self.problem.examine(thetas, self.known[:1])
        self.known = np.vstack([self.known, thetas[ranks >= self.problem.critical_rank]])
        self.evaluations += len(thetas)

    def _newly_on_bounds(self, thetas: Array) -> Array:
        """A simulator may fail on a bound that the set does not reach."""
        box = self.problem.box
        reached = np.vstack([self.known, self.fit])
        low = (thetas == box.low) & (reached > box.low).all(axis=0)
        return (low | (thetas == box.high) & (reached < box.high).all(axis=0)).any(axis=1)

    @property
    def starts(self) -> Array:
        values = self.quantity(self.known)
        order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
        ends = self.known[: 2 * len(self.axes)]
        return np.vstack([self.fit, ends, self.known[order[:KEPT]], self.known[order[-KEPT:]]])

    @property
    def scales(self) -> Array:
        """The set's width along each real parameter of the function, or what there is of one."""
        scales, centre = np.zeros(len(self.fit)), self.centre
        for axis in self.axes:
            low, high, middle = self.hull.low[axis], self.hull.high[axis], centre[axis]
            arms = () if self.ran_off else (2 * (middle - low), 2 * (high - middle))
            choices = high - low, *arms, abs(middle), 1.0
            scales[axis] = next(each for each in choices if 0 < each < math.inf)
        return np.where(self.hull.integer | (self.hull.low == self.hull.high), 0, scales)

    @property
    def padded(self) -> Box:
        """The hull and its own width on every side, in case it fell short."""
        limits, width = self.problem.limits, self.hull.high - self.hull.low
        margin = np.where(np.isfinite(width), width, self.scales + np.ceil(np.abs(self.fit)))
        low, high = self.hull.low - margin, self.hull.high + margin
        return replace(limits, low=np.maximum(low, limits.low), high=np.minimum(high, limits.high))

    def levels(self, box: Box) -> Levels | None:
        """None if no real parameter changes the function, so that there is no way to slide."""
        scales, thetas = self.scales, np.vstack([self.centre, self.known])
        values = self.quantity(thetas)
        steps = np.tile(1e-3 * scales, (len(thetas), 1))
        rises = np.linalg.norm(self.quantity.gradient(thetas, steps, box) * scales, axis=1)
        usable = np.flatnonzero(np.isfinite(values) & np.isfinite(rises))
        if 2 * np.count_nonzero(rises[usable]) <= len(usable):
            return None
        # Near the centre, unless that is on a pole or at a turning point.
        rises = rises[usable]
        spread = np.clip(rises[0], rises[rises > 0].min() / 10, np.median(rises) * 10)
        spread = max(spread, np.sort(rises[rises > 0])[:2][-1] / 10)
        typical = usable[0] if rises[0] <= spread else usable[np.argsort(rises)[len(rises) // 2]]
        return Levels(self.quantity, box, scales, float(values[typical]), float(spread))
