"""Gamma quantiles at normal scores, interpolated from one table for each shape."""

import functools

import numpy as np
from scipy import special

from ray_repro.compiled import Array, kernel

REACH, CELLS = 7.0, 56
_SCORES = np.linspace(-REACH, REACH, CELLS + 1)


def log_quantiles(shape: float, scores: Array) -> Array:
    """Logarithms of Gamma(shape, 1) quantiles, to within 1e-3 of their standard deviation."""
    return _interpolate(_cubics(shape), scores)


@functools.lru_cache(maxsize=64)
def _cubics(shape: float) -> Array:
    lower = _SCORES < 0
    tail = special.ndtr(-np.abs(_SCORES))
    x = np.concatenate(
        [special.gammaincinv(shape, tail[lower]), special.gammainccinv(shape, tail[~lower])]
    )
    log_x = np.log(x)
    log_density = shape * log_x - x - special.gammaln(shape)  # of log x
    slope = np.exp(-0.5 * _SCORES**2 - log_density) / np.sqrt(2 * np.pi) * (2 * REACH / CELLS)
    rise, left, right = np.diff(log_x), slope[:-1], slope[1:]
    return np.column_stack([log_x[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])


@kernel
def _interpolate(cubics: Array, scores: Array) -> Array:
    out = np.empty(scores.shape)
    for r in range(scores.shape[0]):
        for i in range(scores.shape[1]):
            position = min(max((scores[r, i] + REACH) * (CELLS / (2 * REACH)), 0.0), CELLS - 1e-9)
            cell = np.uint64(position)
            t = position - cell
            out[r, i] = cubics[cell, 0] + t * (
                cubics[cell, 1] + t * (cubics[cell, 2] + t * cubics[cell, 3])
            )
    return out
