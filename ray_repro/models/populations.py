"""The populations that a one-variable release can be drawn from."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ray_repro.compiled import Array, floats
from ray_repro.mechanisms.noise import uniforms
from ray_repro.models import moments
from ray_repro.models.kernels import counts, gamma
from ray_repro.parameters import Real


@dataclass(frozen=True)
class Population:
    """A family of distributions. Its first parameter is always its mean."""

    parameters: dict[str, Real]
    draw: Callable[[np.random.Generator, int, int], Array]  # (rng, size, n) to seeds
    records: Callable[[Array, Array], Array]  # (theta, seeds) to records
    fit: Callable[[Array, Array], list[Array]]  # (mean, variance) to parameters
    clamped: Callable[[Array, float, float], moments.Moments]
    whole: bool = False  # its records are integers
    location_scale: bool = False  # records are linear in the seeds; the scale is the last parameter


def _normals(rng: np.random.Generator, size: int, n: int) -> Array:
    return rng.standard_normal((size, n))


def _lognormal(theta: Array, seeds: Array) -> Array:
    mean, sigma = theta
    values = seeds * sigma
    values += math.log(max(mean, 1e-300)) - sigma**2 / 2
    return np.exp(values, out=values)


def _gamma(theta: Array, seeds: Array) -> Array:
    mean, shape = theta
    values = gamma.log_quantiles(float(shape), floats(seeds))
    values += math.log(max(mean, 1e-300) / shape)
    return np.exp(values, out=values)


def _relative(mean: Array, variance: Array) -> Array:
    return np.clip(variance / np.maximum(mean, 1e-100) ** 2, 1e-4, 1e4)


POSITIVE = Real(0, math.inf)
POPULATIONS = {
    "bernoulli": Population(
        {"p": Real(0, 1)},
        uniforms,
        lambda theta, seeds: (seeds < theta[0]).astype(float),
        lambda mean, variance: [mean],
        moments.bernoulli,
        whole=True,
    ),
    "poisson": Population(
        {"rate": POSITIVE},
        uniforms,
        lambda theta, seeds: counts.quantiles(counts.POISSON, theta[0], seeds),
        lambda mean, variance: [mean],
        moments.poisson,
        whole=True,
    ),
    "normal": Population(
        {"mu": Real(), "sigma": POSITIVE},
        _normals,
        lambda theta, seeds: theta[0] + theta[1] * seeds,
        lambda mean, variance: [mean, np.sqrt(variance)],
        moments.normal,
        location_scale=True,
    ),
    "lognormal": Population(
        {"mean": POSITIVE, "sigma": Real(0, 5)},
        _normals,
        _lognormal,
        lambda mean, variance: [mean, np.sqrt(np.log1p(_relative(mean, variance)))],
        moments.lognormal,
    ),
    "exponential": Population(
        {"scale": POSITIVE},
        lambda rng, size, n: rng.standard_exponential((size, n)),
        lambda theta, seeds: theta[0] * seeds,
        lambda mean, variance: [mean],
        moments.exponential,
        location_scale=True,
    ),
    "gamma": Population(
        {"mean": POSITIVE, "shape": Real(0.05, 1e4)},
        _normals,
        _gamma,
        lambda mean, variance: [mean, 1 / _relative(mean, variance)],
        moments.gamma,
    ),
}
