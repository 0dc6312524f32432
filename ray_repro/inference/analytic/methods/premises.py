"""Released numbers that contradict what a mean with no family assumes, whatever is asked of it."""

import numpy as np

from ray_repro.compiled import Array
from ray_repro.diagnostics import Diagnostic
from ray_repro.inference.analytic.methods.quotients import quotient
from ray_repro.inference.analytic.notes import Warnings
from ray_repro.inference.analytic.published import Number, Published
from ray_repro.mechanisms.by_row import RowNoise

# Each noise is allowed all but this much of each tail: 15 Laplace scales, or 5.2 standard
# deviations of a Gaussian. A sound row then gets one of these warnings under once in a million.
ALLOWED_TAIL = 1e-7
# Records at the clamp's ends put a summary at its very limit, which rounding may then pass.
ROUNDING = 1e-9

IMPOSSIBLE_MEAN = Diagnostic("impossible_mean")
TOO_LARGE, TOO_SMALL = (Diagnostic("impossible_variance", too=too) for too in ("large", "small"))

Range = tuple[Array, Array]


def impossible_moments(rows: Published) -> Warnings:
    """Records within [L, U] have a mean m within it too, and a variance with divisor n from 0 to
    (m - L)(U - m). That holds for the sample itself, so only the noise can
    excuse a release that breaks it."""
    floor, ceiling = rows.clamp_low, rows.clamp_high
    low, high = _sample_mean(rows)
    slack = ROUNDING * np.maximum(np.abs(floor), np.abs(ceiling))
    outside = (low > ceiling + slack) | (high < floor - slack)
    if (spread := rows.spread) is None:
        return {IMPOSSIBLE_MEAN: outside}
    # A mean that cannot be right says nothing about the variance.
    low = np.where(outside, floor, np.clip(low, floor, ceiling))
    high = np.where(outside, ceiling, np.clip(high, floor, ceiling))
    fewest, most = rows.fewest, rows.most
    if rows.count is not None:
        least_count, most_count = _before_noise(rows.count, ALLOWED_TAIL)
        fewest, most = np.fmax(fewest, least_count), np.fmin(most, most_count)
    fewest, most = np.maximum(fewest, 0), np.maximum(most, 1)
    widest = np.clip((floor + ceiling) / 2, low, high)
    variance = (widest - floor) * (ceiling - widest)
    variance = variance * np.where(spread.divides_by_n, 1, 1 + 1 / np.maximum(fewest - 1, 1))
    square = np.maximum(*((floor + ceiling) * mean - floor * ceiling for mean in (low, high)))
    largest = np.where(spread.of_squares, most * square, variance)
    smallest = np.where(spread.of_squares, fewest * np.clip(0, low, high) ** 2, 0)
    least, greatest = _before_noise(spread.number, ALLOWED_TAIL * spread.least_kept)
    return {
        IMPOSSIBLE_MEAN: outside,
        TOO_LARGE: least > largest * (1 + ROUNDING) + slack**2,
        TOO_SMALL: greatest < smallest * (1 - ROUNDING) - slack**2,
    }


def _sample_mean(rows: Published) -> Range:
    """All that the noise allows it to be. An end is infinite where nothing can be said."""
    found = quotient(rows, ALLOWED_TAIL, sampled=False)
    tail = np.where(found.alpha > 0, found.alpha, ALLOWED_TAIL)
    on_top = _largest_error(found.top_noise, tail) * found.top_weight
    on_bottom = _largest_error(found.bottom_noise, tail) * found.bottom_weight
    bottoms = found.bottom_least - on_bottom, found.bottom_most + on_bottom
    low = np.minimum(*((found.top_least - on_top) / bottom for bottom in bottoms))
    high = np.maximum(*((found.top_most + on_top) / bottom for bottom in bottoms))
    known = (found.alpha > 0) & (bottoms[0] > 0) & (low <= high)
    return np.where(known, low + found.centre, -np.inf), np.where(
        known, high + found.centre, np.inf
    )


def _before_noise(number: Number, tail: Array | float) -> Range:
    error = _largest_error(number.noise, tail)
    return (number.least - error) / number.multiplier, (number.most + error) / number.multiplier


def _largest_error(noise: RowNoise, tail: Array | float) -> Array:
    """The error of a subsample grows with the truth, and so has no such limit."""
    if noise.sampling is not None:
        return np.full(len(noise.scales), np.inf)
    return noise.upper_quantile(tail)
