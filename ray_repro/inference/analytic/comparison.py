"""The difference or the ratio of two means that have no family."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # which loads its slower modules only when they are used

from ray_repro.compiled import Array
from ray_repro.diagnostics import Diagnostic
from ray_repro.inference.analytic.answers import Intervals
from ray_repro.inference.analytic.methods.base import BERGER_BOOS_SHARE, Ends, Method
from ray_repro.inference.analytic.methods.by_variance import (
    TOO_SKEWED,
    USUAL_ALPHA,
    BoundedMeanByVariance,
    LargeSampleMean,
    SampledMean,
    has_noisy_count,
    too_skewed,
)
from ray_repro.inference.analytic.methods.quotients import quotient
from ray_repro.inference.analytic.methods.sampling_errors import bentkus_quantile, normal_quantile
from ray_repro.inference.analytic.notes import Warnings
from ray_repro.inference.analytic.published import Published
from ray_repro.mechanisms.by_row import ByRow

# A noisy count is taken for the true one, in large samples, only if its noise is under this share
# of it. The error of that is then about as small as that of the normal law itself.
PRECISE_COUNT = 0.05
LARGEST_RATIO = 1e12  # a lower end is not sought beyond this


@dataclass(frozen=True, eq=False)
class BothGroups(ByRow):
    first: Published
    second: Published

    def __len__(self) -> int:
        return len(self.first)


@dataclass(frozen=True)
class SignedMean:
    """A group's mean, or minus it, whose estimate is at least `least` and errs as `group` says
    if the mean is within `possible`."""

    group: SampledMean
    least: float
    possible: tuple[float, float]


class TwoMeans(Method):
    """The two groups' errors are added up, and bounded as one group's is. With a private n that
    needs large samples, and otherwise each group gets an interval at half of alpha."""

    search, vectorised = "convolution", False

    def __init__(self, compare: str, large_sample: bool, singles: list[Method]) -> None:
        self.compare, self.large_sample, self.singles = compare, large_sample, singles
        self.pooled = LargeSampleMean() if large_sample else BoundedMeanByVariance()
        self.statistic, self.guarantee = self.pooled.statistic, self.pooled.guarantee  # type: ignore[misc]

    def side_conditions(self, rows: Any) -> Any:
        noisy = has_noisy_count(rows.first) or has_noisy_count(rows.second)
        return 0 if self.large_sample and not noisy else 4 * BERGER_BOOS_SHARE

    def doubts(self, rows: Any) -> Warnings:
        """Either group's. But where their errors are added up, the sum is what must be normal."""
        groups = rows.first, rows.second
        found: dict[Diagnostic, Array] = {}
        for method, own in zip(self.singles, groups, strict=True):
            for doubt, has in method.doubts(own).items():
                found[doubt] = found.get(doubt, False) | has
        if self.large_sample:
            first, second = (quotient(own, USUAL_ALPHA, sampled=True).estimate for own in groups)
            weights = (second, -first) if self.compare == "ratio" else (1.0, -1.0)
            together = too_skewed(list(zip(groups, weights, strict=True)))
            found[TOO_SKEWED] = np.where(self._can_pool(rows), together, found[TOO_SKEWED])
        return found

    def ends(self, rows: Any, alpha: Any) -> Ends:
        alphas = np.broadcast_to(alpha, len(rows))
        each = [self._one_row(rows[[k]], float(alphas[k])) for k in range(len(rows))]
        low, high, estimate = np.array(each).T
        first, second = rows.first, rows.second
        with np.errstate(all="ignore"):
            floor = self._contrast(first.clamp_low, second.clamp_high)
            ceiling = self._contrast(first.clamp_high, second.clamp_low)
        return Ends(low, high, estimate, np.full(len(rows), np.inf), floor, ceiling)

    def _contrast(self, first: Any, second: Any) -> Any:
        return np.divide(first, second) if self.compare == "ratio" else first - second

    def _one_row(self, row: BothGroups, alpha: float) -> tuple[float, float, float]:
        groups = row.first, row.second
        pooled = bool(self._can_pool(row)[0])
        share = BERGER_BOOS_SHARE if pooled else 0.5
        pairs = zip(self.singles, groups, strict=True)
        first, second = (Intervals.of(method.ends(own, share * alpha)) for method, own in pairs)
        estimate = float(self._contrast(first.estimate, second.estimate)[0])
        if math.isnan(first.low[0] + second.low[0]):  # no mean fits one of the groups
            return math.inf, -math.inf, math.nan
        if not pooled:
            low, high = (
                self._contrast(first.low, second.high),
                self._contrast(first.high, second.low),
            )
            return float(np.fmax(low[0], -np.inf)), float(np.fmin(high[0], np.inf)), estimate
        one, minus_one = self._sides(row.first, first, alpha)
        two, minus_two = self._sides(row.second, second, alpha)
        tail = alpha / 2 * (1 if self.large_sample else 1 - 4 * BERGER_BOOS_SHARE)
        if self.compare == "difference":
            return (
                self._least(one, minus_two, tail)(1),
                -self._least(two, minus_one, tail)(1),
                estimate,
            )
        inverse = _least_ratio(self._least(two, minus_one, tail))
        low = _least_ratio(self._least(one, minus_two, tail))
        return low, 1 / inverse if inverse else math.inf, estimate

    def _can_pool(self, rows: BothGroups) -> Array:
        can = np.ones(len(rows), bool)
        for own in filter(has_noisy_count, (rows.first, rows.second)):
            found = quotient(own, USUAL_ALPHA, sampled=True)
            noise_sd = found.bottom_noise.sd * found.bottom_weight
            precise = noise_sd < PRECISE_COUNT * found.bottom_least
            can &= self.large_sample & precise & (found.alpha > USUAL_ALPHA / 2)
        return can

    def _sides(
        self, rows: Published, known: Intervals, alpha: float
    ) -> tuple[SignedMean, SignedMean]:
        found = quotient(rows, alpha, sampled=True)
        (group,) = self.pooled.groups(rows, found, np.array([BERGER_BOOS_SHARE * alpha]))
        centre, count = float(found.centre[0]), sum(group.count) / 2
        low, high = float(known.low[0]) - centre, float(known.high[0]) - centre
        return (
            SignedMean(group, centre + group.total[0] / count, (low, high)),
            SignedMean(group.mirrored(), -centre - group.total[1] / count, (-high, -low)),
        )

    def _least(
        self, first: SignedMean, second: SignedMean, tail: float
    ) -> Callable[[float], float]:
        """From a weight w to a lower bound on the first side's mean plus w times the second's."""

        def least(weight: float) -> float:
            weighted = [(first, 1.0), (second, weight)] if weight else [(first, 1.0)]
            scaled = [(side, w / (sum(side.group.count) / 2)) for side, w in weighted]
            noises = tuple(
                term._replace(weight=term.weight * w)
                for side, w in scaled
                for term in side.group.noises(*side.possible)
            )
            if self.large_sample:
                sd = math.hypot(*(w * side.group.student_sd(tail) for side, w in scaled))
                error = normal_quantile(sd, noises, tail)
            else:
                sums = tuple(side.group.deviations(*side.possible).times(w) for side, w in scaled)
                # A ratio's bound must be convex in the weight, as only Markov's inequality is.
                known, at_most = ((), noises) if self.compare == "ratio" else (noises, ())
                error = bentkus_quantile(sums, known, tail, at_most)
            return sum(w * side.least for side, w in weighted) - error

        return least


def _least_ratio(least: Callable[[float], float]) -> float:
    """The least w at which first - w second may be 0, as in Fieller's method. The bound on that
    difference is concave in w, so it changes sign once."""
    if not least(0) > 0:
        return 0.0
    high = 1.0
    while (value := least(high)) > 0 and high < LARGEST_RATIO:
        high *= 8
    if not -math.inf < value <= 0:
        return high if value > 0 else 0.0
    return scipy.optimize.brentq(least, 0, high, xtol=1e-300, rtol=1e-5) * (1 - 2e-5)
