"""Binomial and Poisson quantiles, from one cdf table for each theta."""

import math

import numpy as np
from scipy import special

from ray_repro.compiled import Array, floats, kernel
from ray_repro.mechanisms.noise import Noise

POISSON = -1.0  # in place of a number of trials
# Above this standard deviation a Cornish-Fisher expansion is off by at most one count.
WIDEST_TABLE = 2000.0


def _moments(trials: float, value: float) -> tuple[float, float, float]:
    """Mean, standard deviation, and third cumulant over the variance."""
    if trials == POISSON:
        return value, math.sqrt(value), 1.0
    return trials * value, math.sqrt(trials * value * (1 - value)), 1 - 2 * value


def quantiles(trials: float, value: float, uniforms: Array) -> Array:
    """Quantiles of Binomial(trials, value), or of Poisson(value) if `trials` is POISSON."""
    mean, sd, skew = _moments(trials, value)
    if sd > WIDEST_TABLE:
        z = special.ndtri(uniforms)
        return np.ceil(mean + sd * z + skew * (z * z - 1) / 6 - 0.5)
    if sd == 0:
        return np.full(uniforms.shape, mean)
    counts = _from_table(float(trials), float(value), mean, sd, floats(uniforms).ravel())
    return counts.reshape(uniforms.shape)


@kernel
def _from_table(trials: float, value: float, mean: float, sd: float, uniforms: Array) -> Array:
    first, last = max(np.floor(mean - 9 * sd - 20), 0.0), np.ceil(mean + 9 * sd + 20)
    if trials >= 0:
        last = min(last, trials)
    size, middle = int(last - first) + 1, int(np.floor(mean) - first)
    odds = value / (1 - value) if trials >= 0 else value
    cdf = np.empty(size)
    cdf[middle] = 1.0
    for i in range(middle + 1, size):
        k = first + i
        cdf[i] = cdf[i - 1] * (odds * (trials - k + 1 if trials >= 0 else 1.0) / k)
    for i in range(middle, 0, -1):
        k = first + i
        cdf[i - 1] = cdf[i] * (k / (odds * (trials - k + 1 if trials >= 0 else 1.0)))
    for i in range(1, size):
        cdf[i] += cdf[i - 1]
    total = cdf[size - 1]
    # A guide to where each slice of (0, 1) starts makes a look-up take constant time.
    slices = max(len(uniforms) // 4, 1)
    guide = np.empty(slices + 1, np.int64)
    i = 0
    for j in range(slices + 1):
        while i < size - 1 and cdf[i] < (j / slices - 1e-15) * total:
            i += 1
        guide[j] = i
    counts = np.empty(len(uniforms))
    for r in range(len(uniforms)):
        i, target = guide[min(max(int(uniforms[r] * slices), 0), slices)], uniforms[r] * total
        while i < size - 1 and cdf[i] < target:
            i += 1
        counts[r] = first + i
    return counts


def quantiles_if_published(
    trials: float, value: float, uniforms: Array, noise: Noise, threshold: float
) -> Array:
    """Quantiles of the true count, given that it reached `threshold` once noise was added."""
    mean, sd, _ = _moments(trials, value)
    first = max(math.floor(mean - 9 * sd - 20), 0)
    if sd == 0 or noise.log_sf(threshold - first) > -1e-16:
        return quantiles(trials, value, uniforms)
    # Passing favours high counts, as far up as the threshold and the noise reach.
    reach = min(max(threshold, 0) + 3 * noise.scale, mean + 1e6)
    last = max(mean + 10 * sd, reach + 10 * math.sqrt(reach)) + 20
    counts = np.arange(first, (last if trials == POISSON else min(last, trials)) + 1).round()
    log_mass = counts * math.log(value) - special.gammaln(counts + 1)
    if trials != POISSON:
        counts, log_mass = counts[counts <= trials], log_mass[counts <= trials]
        log_mass += (trials - counts) * math.log1p(-value) - special.gammaln(trials - counts + 1)
    log_mass += noise.log_sf(threshold - counts)
    cdf = np.cumsum(np.exp(log_mass - log_mass.max()))
    return counts[np.searchsorted(cdf, uniforms * cdf[-1])]
