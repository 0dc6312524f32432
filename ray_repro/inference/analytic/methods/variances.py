"""What a noisy variance, or a noisy sum of squares, says about the population's spread.

docs/derivations/means.md derives the bound.
"""

import math

import numpy as np

from ray_repro.compiled import Array
from ray_repro.inference.analytic.methods.sampling_errors import deficit_quantile
from ray_repro.inference.analytic.methods.values import FixedCount
from ray_repro.inference.analytic.published import Published
from ray_repro.mechanisms.convolution import Term

# The multipliers that Chernoff's bound is tried at, in units of one record's largest effect. They
# suit a total of anything from one such unit to 10^14, and neighbours differ by 15%.
MULTIPLIERS = np.geomspace(1e-7, 10, 130)
# Each pass lowers the bound by about a third as much as the one before. It starts from the last
# bound rounded up by at most `MEAN_RATIO`, so that rows can share their work.
PASSES, MEAN_RATIO = 3, 1.04
# Beyond this many units a pass is slow, and Chernoff's bound is within 0.5% of the variance.
LARGEST_REFINED = 1e6
# The share of the bound's alpha that goes to a lower bound on a private number of records.
COUNT_SHARE = 0.25
# A large-sample interval adds this many standard deviations of its noise to the variance. It makes
# up for the releases in which noise has made the variance too small, at about 3% in width.
CAUTION = 0.5


def upper_bound(rows: Published, alpha: Array) -> Array:
    """At least the population's variance, or its mean square if that is what was released, with
    probability 1 - alpha. It is infinite where the release says nothing."""
    spread = rows.spread
    if spread is None:
        return np.full(len(rows), np.inf)
    number, fewest = spread.number, rows.fewest
    alpha = np.maximum(alpha, 1e-300)
    if rows.count is not None:
        fewest = np.maximum(FixedCount().ends(rows, 2 * COUNT_SHARE * alpha).low, fewest)
        alpha = alpha * (1 - COUNT_SHARE)
    usable, fewest = fewest >= 2, np.maximum(fewest, 2)
    largest_square = np.maximum(rows.clamp_low**2, rows.clamp_high**2)
    largest_pair = (rows.clamp_high - rows.clamp_low) ** 2 / 2
    # The summary over `unit` is no more variable than a Poisson count, in the convex order.
    unit = np.where(spread.of_squares, largest_square, largest_pair / (fewest // 2))
    factor = np.where(spread.divides_by_n, fewest / (fewest - 1), 1) / number.multiplier / unit
    count = (number.most + number.noise.slack + spread.clipped_by) * factor
    places = np.repeat(np.arange(len(rows)), len(MULTIPLIERS))
    noise = number.noise[places].log_mgf(np.outer(factor, MULTIPLIERS).ravel())
    surprise = noise.reshape(len(rows), -1) - np.log(alpha * spread.least_kept)[:, None]
    means = ((np.outer(count, MULTIPLIERS) + surprise) / -np.expm1(-MULTIPLIERS)).min(axis=1)
    noises, own = number.noise.distinct()
    totals, tails = (number.most + spread.clipped_by) * factor, alpha * spread.least_kept
    for k in np.flatnonzero(usable & (means > 0) & (means < LARGEST_REFINED)):
        noise_term = Term(noises[own[k]], 1.0, float(factor[k]))
        means[k] = _refined(means[k], totals[k], noise_term, float(tails[k]))
    bound = means * unit / np.where(spread.of_squares, fewest, 1)
    return np.where(usable & ~np.isnan(bound), np.maximum(bound, 0), np.inf)


def _refined(bound: float, total: float, noise: Term, tail: float) -> float:
    """Each pass, like Chernoff's bound, fails only if the total's deficit is beyond its true
    quantile. So the least of them all spends no more of alpha."""
    for _ in range(PASSES):
        mean = MEAN_RATIO ** math.ceil(math.log(max(bound, 1e-3), MEAN_RATIO))
        bound = min(bound, total + deficit_quantile(mean, noise, tail))
    return bound


def estimate(rows: Published, mean: Array, mean_sd: Array, caution: float = CAUTION) -> Array:
    """The population's variance, within what is possible. `mean_sd` is the noise on `mean`."""
    largest, spread = (rows.clamp_high - rows.clamp_low) ** 2 / 4, rows.spread
    if spread is None:
        return largest
    number, count = spread.number, rows.count
    records = np.maximum(rows.fewest if count is None else count.value / count.multiplier, 2)
    value, sd = number.value / number.multiplier, number.noise.sd / number.multiplier
    square = value / records
    square_sd = np.hypot(sd, 0 if count is None else square * count.noise.sd / count.multiplier)
    value = np.where(spread.of_squares, square - mean**2, value)
    sd = np.where(spread.of_squares, np.hypot(square_sd / records, 2 * mean * mean_sd), sd)
    unbiased = value * np.where(spread.of_squares | spread.divides_by_n, records / (records - 1), 1)
    return np.fmin(np.maximum(unbiased, 0) + caution * sd, largest * records / (records - 1))
