"""The mean and variance of one clamped record, in closed form.

Each function takes thetas (batch, parameters) and the clamp, and also gives the chance that a
record is not clamped. They set the efficient statistic's directions, so an error here could cost
width but never coverage.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from ray_repro.compiled import Array

Moments = tuple[Array, Array, Array]
VAST = 1e100  # stands in for an infinite clamp


def _clamped(below: Callable[[float], Array], low: float, high: float) -> Moments:
    """From `below(x)`: E[X^k; X <= x] for k = 0, 1, 2, of a variable that is not negative."""
    low, high = max(low, 0.0), min(high, VAST)
    under, upto = below(low), below(high)
    inside, first, second = upto - under
    mean = first + low * under[0] + high * (1 - upto[0])
    squares = second + low**2 * under[0] + high**2 * (1 - upto[0])
    return mean, squares - mean**2, inside + under[0] * (low == 0)


def bernoulli(thetas: Array, low: float, high: float) -> Moments:
    p = thetas[:, 0]
    return p, p * (1 - p), np.ones(len(p))


def poisson(thetas: Array, low: float, high: float) -> Moments:
    rate = thetas[:, 0]
    if low <= 0 and high >= VAST:
        return rate, rate, np.ones(len(rate))

    def below(x: float) -> Array:
        cdf = [special.pdtr(np.floor(x) - k, rate) if x >= k else 0 * rate for k in range(3)]
        return np.array([cdf[0], rate * cdf[1], rate * cdf[1] + rate**2 * cdf[2]])

    return _clamped(below, low, high)


def normal(thetas: Array, low: float, high: float) -> Moments:
    mu, sigma = thetas[:, 0], np.maximum(thetas[:, 1], 1 / VAST)
    a, b = (np.clip((end - mu) / sigma, -30, 30) for end in (low, high))
    at_a, at_b = (np.exp(-0.5 * end**2) / np.sqrt(2 * np.pi) for end in (a, b))
    under, over = special.ndtr(a), special.ndtr(-b)
    first = a * under + b * over + at_a - at_b
    second = (a * a - 1) * under + (b * b - 1) * over + 1 + a * at_a - b * at_b
    return mu + sigma * first, sigma**2 * (second - first**2), 1 - under - over


def lognormal(thetas: Array, low: float, high: float) -> Moments:
    mean, sigma = np.maximum(thetas.T, 1 / VAST)
    whole = np.array([np.ones(len(mean)), mean, mean**2 * np.exp(sigma**2)])
    shifts = (0.5 - np.arange(3))[:, None] * sigma
    return _clamped(lambda x: whole * special.ndtr(np.log(x / mean) / sigma + shifts), low, high)


def gamma(thetas: Array, low: float, high: float) -> Moments:
    mean, shape = np.maximum(thetas.T, 1 / VAST)
    whole = np.array([np.ones(len(mean)), mean, mean**2 * (1 + 1 / shape)])
    shapes = shape + np.arange(3)[:, None]
    return _clamped(lambda x: whole * special.gammainc(shapes, x * shape / mean), low, high)


def exponential(thetas: Array, low: float, high: float) -> Moments:
    return gamma(np.column_stack([thetas[:, 0], np.ones(len(thetas))]), low, high)
