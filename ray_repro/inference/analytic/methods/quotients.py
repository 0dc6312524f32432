"""A mean as a noisy top over a noisy bottom, whichever way it was released."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ray_repro.compiled import Array
from ray_repro.diagnostics import Diagnostic
from ray_repro.inference.analytic.methods.base import BERGER_BOOS_SHARE, Ends
from ray_repro.inference.analytic.methods.values import FixedCount
from ray_repro.inference.analytic.published import Published
from ray_repro.mechanisms.by_row import ByRow, RowNoise

# A row's chance of publication is rounded down to one of these, so that rows can share their work.
CHANCES = np.array([0, 1e-8, 1e-6, 1e-4, 1e-3, 0.01, 0.1, 0.5, 0.9, 0.99])
WITHHELD, TOO_FEW = Diagnostic("withheld_mean"), Diagnostic("too_few_records")


@dataclass(frozen=True, eq=False)
class Quotient(ByRow):
    """Let t be the mean less `centre`. Then top - t bottom passes `top_weight` times `top_noise`,
    less t times `bottom_weight` times `bottom_noise`, only by sampling, and by no more than the
    deviations of so many `records` would. Top and bottom lie in the ranges given.

    That holds but for a part of alpha; `alpha` is the rest. It is 0 where nothing can be said.
    Unless `top_weight_known`, the weights of the noises are only upper bounds.
    """

    top_least: Array
    top_most: Array
    bottom_least: Array
    bottom_most: Array
    top_noise: RowNoise
    top_weight: Array
    bottom_noise: RowNoise
    bottom_weight: Array
    centre: Array
    records: Array
    alpha: Array
    estimate: Array
    top_weight_known: Array

    def as_ends(self, rows: Published, low: Array, high: Array, sampling_sd: Any = 0.0) -> Ends:
        withheld = rows.count.withheld if rows.count is not None else np.zeros(len(rows), bool)
        blind = self.alpha == 0
        low, high = np.where(blind, rows.clamp_low, low), np.where(blind, rows.clamp_high, high)
        nearest = np.clip(self.estimate, rows.clamp_low, rows.clamp_high) - self.centre
        top_sd = np.hypot(self.top_noise.sd * self.top_weight, sampling_sd)
        bottom_sd = nearest * self.bottom_noise.sd * self.bottom_weight
        sd = np.hypot(top_sd, bottom_sd) / np.maximum(self.bottom_least, 1)
        warnings = {WITHHELD: withheld & blind, TOO_FEW: blind & ~withheld}
        return Ends(low, high, self.estimate, sd, rows.clamp_low, rows.clamp_high, False, warnings)


def quotient(rows: Published, alpha: Any, sampled: bool) -> Quotient:
    """`sampled` says that the number of records matters, and so needs an upper bound."""
    alpha = np.broadcast_to(alpha, len(rows))
    if rows.mean is not None and rows.mean.count_noise is not None:
        return _of_ratio(rows, alpha)
    if rows.count is not None and rows.sum is not None:
        return _of_sum_and_count(rows, alpha, sampled)
    name, n = "mean" if rows.mean is not None else "sum", rows.fewest
    number, none = rows.number(name).alone, np.zeros(len(rows))
    records = n if name == "mean" else 1
    weight = records / number.multiplier
    estimate = rows.number(name).value / rows.number(name).multiplier * records / n
    tops, noises = (
        (number.least * weight, number.most * weight),
        (number.noise, weight, number.noise, none),
    )
    return Quotient(*tops, n, n, *noises, none, n, alpha, estimate, np.ones(len(rows), bool))


def _of_sum_and_count(rows: Published, alpha: Array, sampled: bool) -> Quotient:
    """A threshold favours counts with large noise. So a miss is made rarer by the row's chance of
    publication, which a lower bound on the count bounds: it is then rare among published rows."""
    counted, summed = rows.number("count"), rows.centred or rows.number("sum")
    count, total = counted.alone, summed.alone
    known = FixedCount().ends(rows, 2 * BERGER_BOOS_SHARE * alpha)
    fewest = np.maximum(known.low, np.maximum(rows.fewest, 1))
    chance = np.exp(FixedCount().log_published(rows, fewest))
    chance = CHANCES[np.searchsorted(CHANCES, chance, "right") - 1]
    left = alpha * (1 - BERGER_BOOS_SHARE * sampled - BERGER_BOOS_SHARE * rows.thresholded)
    left = np.where(summed.withheld, 0, np.where(rows.thresholded, left * chance, left))
    records = np.clip(known.high, 1, rows.most)
    on_sum, on_count = 1 / total.multiplier, 1 / count.multiplier
    size = np.maximum(counted.value / counted.multiplier, 1)
    return Quotient(
        *(total.least * on_sum, total.most * on_sum, count.least * on_count, count.most * on_count),
        *(total.noise, on_sum, count.noise, on_count),
        centre=rows.centre,
        records=records,
        alpha=np.where(np.isinf(records) & sampled, 0, left),
        estimate=rows.centre + summed.value / summed.multiplier / size,
        top_weight_known=np.ones(len(rows), bool),
    )


def _of_ratio(rows: Published, alpha: Array) -> Quotient:
    """The mean's own noisy count was not published, so it is taken at the least that is likely.
    Fewer records make a mean vary more, so they are taken at their least too."""
    mean, fewest, spent = rows.number("mean"), rows.fewest, BERGER_BOOS_SHARE
    assert mean.count_noise is not None
    if rows.count is not None:
        fewest = np.maximum(FixedCount().ends(rows, 2 * BERGER_BOOS_SHARE * alpha).low, fewest)
        spent += BERGER_BOOS_SHARE
    divisor = fewest - mean.count_noise.upper_quantile(BERGER_BOOS_SHARE * alpha)
    ones = np.ones(len(rows))
    tops = (mean.alone.least - rows.centre) * divisor, (mean.alone.most - rows.centre) * divisor
    return Quotient(
        *(*tops, divisor, divisor),
        *(mean.alone.noise, ones, mean.count_noise, ones),
        centre=rows.centre,
        records=fewest,
        alpha=np.where((divisor < 1) | mean.withheld, 0, alpha * (1 - spent)),
        estimate=mean.value,
        top_weight_known=np.zeros(len(rows), bool),  # more records would shrink the noise
    )
