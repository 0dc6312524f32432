"""The mean of any population within the clamp.

Of all the records with a given mean and range, those at the range's two ends make every convex
function of their sum largest on average (Hoeffding 1963), with or without noise added. So the mean
of that sum over its largest alpha / 2 of outcomes is at least any other population's quantile.
Continuous noise allows a little less, which `majorants` finds.
"""

import functools
import math
from typing import Any

import numpy as np

from ray_repro.inference.analytic.counts import CountLaw
from ray_repro.inference.analytic.methods.base import Ends, Method
from ray_repro.inference.analytic.methods.majorants import compared_quantile
from ray_repro.inference.analytic.methods.premises import impossible_moments
from ray_repro.inference.analytic.methods.quotients import quotient
from ray_repro.inference.analytic.notes import Warnings
from ray_repro.inference.analytic.published import Published
from ray_repro.inference.analytic.stretches import lowest
from ray_repro.mechanisms.by_row import each_distinct
from ray_repro.mechanisms.convolution import Term, Terms, sd_of
from ray_repro.mechanisms.grid_law import Law

CELLS_PER_SD = 256  # of the grid; moving onto it widens an interval by about 0.5%


class BoundedMean(Method):
    statistic, search, vectorised = "expected shortfall", "convolution", False

    def doubts(self, rows: Published) -> Warnings:
        return impossible_moments(rows)

    def ends(self, rows: Published, alpha: Any) -> Ends:
        found = quotient(rows, alpha, sampled=True)
        floor, ceiling = rows.clamp_low - found.centre, rows.clamp_high - found.centre
        shared = [found.bottom_least, found.bottom_most, found.records, found.alpha / 2]
        shared.append(found.top_weight_known)
        errors = []
        for noise, weight in (
            (found.top_noise, found.top_weight),
            (found.bottom_noise, found.bottom_weight),
        ):
            distinct, places = noise.distinct()
            errors.append(distinct)
            shared += [places, weight]
        lowest_of = functools.partial(_lowest, errors)
        low = each_distinct(lowest_of, found.top_least, floor, ceiling, *shared)
        high = -each_distinct(lowest_of, -found.top_most, -ceiling, -floor, *shared)
        sampling_sd = (ceiling - floor) / 2 * np.sqrt(found.records)
        return found.as_ends(rows, low + found.centre, high + found.centre, sampling_sd)


def _lowest(
    errors: list[list[Terms]],
    top: float,
    floor: float,
    ceiling: float,
    bottom_least: float,
    bottom_most: float,
    records: float,
    tail: float,
    top_known: float,
    *noises: float,
) -> float:
    if not tail or top == -math.inf:
        return floor
    terms = [
        Term(distinct[int(place)], 1.0, weight)
        for distinct, place, weight in zip(errors, noises[::2], noises[1::2], strict=True)
    ]
    quantile = functools.partial(
        shortfall_quantile, floor, ceiling, int(records), *terms, bool(top_known), tail
    )
    aim = top / bottom_most if bottom_most > 0 else ceiling
    return lowest(top, (bottom_least, bottom_most), (floor, ceiling), aim, quantile)


@functools.lru_cache(maxsize=2**14)
def shortfall_quantile(
    floor: float,
    ceiling: float,
    records: int,
    top: Term,
    bottom: Term,
    top_known: bool,
    tail: float,
    low: float,
    high: float,
) -> float:
    """For any mean from `low` to `high`: a record's deviation from it then lies between
    floor - high and ceiling - low. `top_known` says that the weight of `top` is exact."""
    fall, jump = high - floor, ceiling - floor + high - low
    counts = CountLaw(records, fall / jump)
    factors = top.weight, bottom.weight * max(abs(low), abs(high))
    noises = [top.kind, bottom.kind]
    sds = [factor * sd_of(terms) for factor, terms in zip(factors, noises, strict=True)]
    step = max(math.hypot(jump * counts.sd, *sds), jump / 16) / CELLS_PER_SD
    values = counts.likely()
    law = Law(np.exp(counts.log_mass(values)), int(values[0]), 1.0).times(jump, step)
    scaled = [Term(terms, 1.0, factor) for factor, terms in zip(factors, noises, strict=True)]
    known, at_most = (scaled[:1], scaled[1:]) if top_known else ([], scaled)
    return compared_quantile(law, known, at_most, tail, power=1) - records * fall
