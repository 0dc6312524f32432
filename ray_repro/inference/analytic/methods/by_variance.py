"""The mean of a clamped population with no family, where its variance was released too."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from ray_repro.compiled import Array
from ray_repro.diagnostics import Diagnostic
from ray_repro.inference.analytic.methods import variances
from ray_repro.inference.analytic.methods.base import BERGER_BOOS_SHARE, Ends, Method
from ray_repro.inference.analytic.methods.bounded import shortfall_quantile
from ray_repro.inference.analytic.methods.premises import impossible_moments
from ray_repro.inference.analytic.methods.quotients import Quotient, quotient
from ray_repro.inference.analytic.methods.sampling_errors import (
    Deviations,
    bentkus_quantile,
    normal_quantile,
)
from ray_repro.inference.analytic.notes import Warnings
from ray_repro.inference.analytic.published import Published
from ray_repro.inference.analytic.stretches import lowest
from ray_repro.mechanisms.convolution import Term

# The share of alpha that the bound on the variance gets. From 5% to 20% the width hardly changes.
VARIANCE_SHARE = 0.1
# The skewness of a mean's error at which a 95% interval's tails are out by over a percent each.
MOST_SKEWNESS = 0.15
TOO_SKEWED = Diagnostic("too_skewed")
# For what is judged from the release alone, whatever level was asked for.
USUAL_ALPHA = 0.05


@dataclass(frozen=True)
class SampledMean:
    """One row. With t the mean less the release's centre, `total` - t `count` is the deviations
    of `records` records, plus `total_noise`, less t times `count_noise`.

    `variance` is the records'; or with an `origin`, their mean square about that value of t.
    """

    total: tuple[float, float]
    count: tuple[float, float]
    limits: tuple[float, float]
    records: int
    total_noise: Term
    count_noise: Term
    total_noise_known: bool  # or else its weight is an upper bound
    variance: float
    origin: float | None = None

    def mirrored(self) -> "SampledMean":
        """For the records' negatives, whose lower end is minus the upper end."""
        total, limits = ((-high, -low) for low, high in (self.total, self.limits))
        origin = None if self.origin is None else -self.origin
        return replace(self, total=total, limits=limits, origin=origin)

    def noises(self, low: float, high: float) -> tuple[Term, Term]:
        """For any t from `low` to `high`."""
        weight = self.count_noise.weight * max(abs(low), abs(high))
        return self.total_noise, self.count_noise._replace(weight=weight)

    def deviations(self, low: float, high: float) -> Deviations:
        """For any t from `low` to `high`."""
        (floor, ceiling), variance = self.limits, self.variance
        if self.origin is not None:
            variance -= max(low - self.origin, self.origin - high, 0) ** 2
        widest = min(max((floor + ceiling) / 2, low), high)
        variance = min(variance, (widest - floor) * (ceiling - widest))
        return Deviations(self.records, max(variance, 0), ceiling - low)

    def student_sd(self, tail: float) -> float:
        """Of the deviations' sum, enlarged as Student's quantile is beside the normal's."""
        tail = min(tail, 0.25)
        ratio = special.stdtrit(max(self.records - 1, 1), tail) / special.ndtri(tail)
        return float(ratio * math.sqrt(self.records * self.variance))


class MeanByVariance(Method):
    """What the two methods share: each has its own variance, and its own quantile of the error."""

    search, vectorised = "convolution", False
    variance_share = 0.0

    @staticmethod
    def quantile(group: SampledMean, tail: float, low: float, high: float) -> float:
        """For any t from `low` to `high`."""
        raise NotImplementedError

    def variances(self, rows: Published, found: Quotient, alpha: Array) -> tuple[Array, Any]:
        """Each row's `SampledMean.variance`, and whether that is a mean square about 0."""
        raise NotImplementedError

    def groups(self, rows: Published, found: Quotient, variance_alpha: Array) -> list[SampledMean]:
        variance, of_squares = self.variances(rows, found, variance_alpha)
        of_squares = np.broadcast_to(of_squares, len(rows))
        total_noises, total_places = found.top_noise.distinct()
        count_noises, count_places = found.bottom_noise.distinct()
        records = np.nan_to_num(found.records, nan=1, posinf=1)  # such a row has no alpha left
        return [
            SampledMean(
                (found.top_least[k], found.top_most[k]),
                (found.bottom_least[k], found.bottom_most[k]),
                (rows.clamp_low[k] - found.centre[k], rows.clamp_high[k] - found.centre[k]),
                int(records[k]),
                Term(total_noises[total_places[k]], 1.0, float(found.top_weight[k])),
                Term(count_noises[count_places[k]], 1.0, float(found.bottom_weight[k])),
                bool(found.top_weight_known[k]),
                float(variance[k]),
                -float(found.centre[k]) if of_squares[k] else None,
            )
            for k in range(len(rows))
        ]

    def ends(self, rows: Published, alpha: Any) -> Ends:
        found = quotient(rows, alpha, sampled=True)
        groups = self.groups(rows, found, self.variance_share * found.alpha)
        tails = (1 - self.variance_share) * found.alpha / 2
        pairs = list(zip(groups, tails.tolist(), strict=True))
        low = np.array([_lower_end(self.quantile, group, tail) for group, tail in pairs])
        high = -np.array(
            [_lower_end(self.quantile, group.mirrored(), tail) for group, tail in pairs]
        )
        sampling_sd = (rows.clamp_high - rows.clamp_low) / 2 * np.sqrt(found.records)
        return found.as_ends(rows, low + found.centre, high + found.centre, sampling_sd)

    def doubts(self, rows: Published) -> Warnings:
        return impossible_moments(rows)

    def side_conditions(self, rows: Published) -> Any:
        return self.variance_share + 2 * BERGER_BOOS_SHARE * has_noisy_count(rows)


class BoundedMeanByVariance(MeanByVariance):
    """At any n. Both bounds hold for the true law of the error, and so does the smaller."""

    statistic, variance_share = "Bentkus bound", VARIANCE_SHARE

    @staticmethod
    def quantile(group: SampledMean, tail: float, low: float, high: float) -> float:
        noises, exact = group.noises(low, high), group.total_noise_known
        known, at_most = (noises[:1], noises[1:]) if exact else ((), noises)
        terms = group.total_noise, group.count_noise
        return min(
            bentkus_quantile((group.deviations(low, high),), known, tail, at_most),
            shortfall_quantile(*group.limits, group.records, *terms, exact, tail, low, high),
        )

    def variances(self, rows: Published, found: Quotient, alpha: Array) -> tuple[Array, Any]:
        return variances.upper_bound(rows, alpha), rows.spread and rows.spread.of_squares


class LargeSampleMean(MeanByVariance):
    """The sampling error is taken to be normal, and the noise has its own law."""

    statistic, guarantee = "studentised mean", "approximate"

    @staticmethod
    def quantile(group: SampledMean, tail: float, low: float, high: float) -> float:
        return normal_quantile(group.student_sd(tail), group.noises(low, high), tail)

    def variances(self, rows: Published, found: Quotient, alpha: Array) -> tuple[Array, Any]:
        return variances.estimate(rows, *estimate_and_noise(rows, found)), False

    def doubts(self, rows: Published) -> Warnings:
        return {**super().doubts(rows), TOO_SKEWED: too_skewed([(rows, 1.0)])}


def too_skewed(means: Sequence[tuple[Published, Any]]) -> Array:
    """Whether the error of a weighted sum of independent means is too skewed to be taken for
    normal. Only the least skew of each is known, so none is trusted to cancel another's."""
    variance = right = left = np.zeros(len(means[0][0]))
    for rows, weight in means:
        second, third = _error_moments(rows)
        variance, third = variance + weight**2 * second, weight**3 * third
        right, left = right + np.maximum(third, 0), left + np.maximum(-third, 0)
    return np.maximum(right, left) > MOST_SKEWNESS * variance**1.5


def _error_moments(rows: Published) -> tuple[Array, Array]:
    """The variance of a mean's error, and its third moment at the nearest to 0 that it can be.

    Noise adds variance and no skewness. Records whose sd is r times their mean's distance from an
    end of the clamp are skewed away from that end by r - 1/r or more.
    """
    found = quotient(rows, USUAL_ALPHA, sampled=True)
    mean, noise_sd = estimate_and_noise(rows, found)
    variance = variances.estimate(rows, mean, noise_sd, caution=0)
    below, above = mean - rows.clamp_low, rows.clamp_high - mean
    distance = np.maximum(np.minimum(below, above), noise_sd)
    third_moment = np.maximum(variance * (variance / distance - distance), 0)
    records = np.maximum(found.records, 1)
    return variance / records + noise_sd**2, np.sign(above - below) * third_moment / records**2


def has_noisy_count(rows: Published) -> bool:
    return rows.count is not None or (rows.mean is not None and rows.mean.count_noise is not None)


def estimate_and_noise(rows: Published, found: Quotient) -> tuple[Array, Array]:
    """The mean's estimate, and the standard deviation of the noise on it by the delta method."""
    mean = np.clip(found.estimate, rows.clamp_low, rows.clamp_high)
    on_count = (mean - found.centre) * found.bottom_noise.sd * found.bottom_weight
    sd = np.hypot(found.top_noise.sd * found.top_weight, on_count)
    return mean, sd / np.maximum(found.bottom_least, 1)


@functools.lru_cache(maxsize=2**12)
def _lower_end(quantile: Any, group: SampledMean, tail: float) -> float:
    (total, _), (floor, ceiling) = group.total, group.limits
    if not tail or total == -math.inf:
        return floor
    aim = total / group.count[1] if group.count[1] > 0 else ceiling
    return lowest(total, group.count, group.limits, aim, functools.partial(quantile, group, tail))
