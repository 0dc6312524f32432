"""Additive noise distributions, sampled by inverting their upper tail."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ray_repro.compiled import Array
from ray_repro.errors import InputError
from ray_repro.validation import refuse_unknown

KINDS = (
    "gaussian",
    "laplace",
    "discrete_gaussian",
    "discrete_laplace",
    "rounded_gaussian",
    "rounded_laplace",
    "tulap",
    "bounded_laplace",
)
_LOG_2 = math.log(2)
# Beyond this scale the discrete and rounded Gaussians differ by under 1e-7 in total variation.
_WIDEST_TABLE = 1000.0


@dataclass(frozen=True)
class Noise:
    """Noise centred on 0. `scale` is the Gaussian's sigma, or Laplace's b (Tulap: 1 / epsilon).

    Discrete forms have mass proportional to the continuous density at the integers. Bounded
    Laplace noise is redrawn until the release is within its limits.
    """

    kind: str
    scale: float

    def __post_init__(self) -> None:
        refuse_unknown("noise", [self.kind], KINDS)
        number = isinstance(self.scale, int | float | np.number) and self.scale is not True
        if not (number and 0 < self.scale < math.inf):
            raise InputError(f"The scale of 'noise' should be above 0, but is {self.scale!r}.")

    @classmethod
    def of(cls, value: Any) -> "Noise":
        """From a Noise, or from `{kind: scale}` as jobs write it."""
        if isinstance(value, Noise):
            return value
        if not isinstance(value, Mapping) or len(value) != 1:
            raise InputError(f"Each 'noise' should be like {{ laplace = 0.5 }}, not {value!r}.")
        return cls(*next(iter(value.items())))

    @property
    def integer(self) -> bool:
        return self.kind.startswith(("discrete", "rounded"))

    @property
    def gaussian(self) -> bool:
        return self.kind.endswith("gaussian")

    @property
    def variance(self) -> float:
        """The variance; that of the continuous form, for the rounded and bounded ones."""
        if self.kind in ("discrete_laplace", "tulap"):
            discrete = 2 * math.exp(-1 / self.scale) / math.expm1(-1 / self.scale) ** 2
            return discrete + (self.kind == "tulap") / 12
        return self.scale**2 * (1 if self.gaussian else 2)

    def sample(self, uniforms: Array) -> Array:
        return self.exceeded(np.log(uniforms))

    def at_least(self, floor: Array, uniforms: Array) -> Array:
        """Samples given that the noise is `floor` or more, however unlikely that is."""
        floor = np.ceil(floor) if self.integer else floor
        return np.maximum(self.exceeded(np.log(uniforms) + self.log_sf(floor)), floor)

    def between(self, floor: Array, ceiling: Array, uniforms: Array) -> Array:
        """Samples of continuous noise, given that it is between two limits."""
        most, least = np.exp(self.log_sf(floor)), np.exp(self.log_sf(ceiling))
        tail = np.maximum(least + uniforms * (most - least), 1e-300)
        return np.clip(self.sample(tail), floor, ceiling)

    def log_sf(self, t: Any) -> Array:
        """log P(noise >= t)."""
        t = np.asarray(t, dtype=float)
        if self.kind == "tulap":  # discrete Laplace plus Uniform(-1/2, 1/2)
            k = np.floor(t + 0.5)
            past = t + 0.5 - k
            at, above = self._discrete_laplace(k), self._discrete_laplace(k + 1)
            return at + np.log1p(past * np.expm1(above - at))
        if self.kind == "discrete_laplace":
            return self._discrete_laplace(np.ceil(t))
        if self.kind == "discrete_gaussian" and self.scale <= _WIDEST_TABLE:
            return _discrete_gaussian(np.ceil(t), self.scale)
        x = (np.ceil(t) - 0.5 if self.integer else t) / self.scale
        if self.gaussian:
            return special.log_ndtr(-x)
        return np.where(x >= 0, -x - _LOG_2, np.log1p(-0.5 * np.exp(-np.abs(x))))

    def exceeded(self, log_tail: Array) -> Array:
        """The largest t with log P(noise >= t) >= `log_tail`."""
        log_tail = np.minimum(log_tail, -1e-300)
        if self.gaussian:
            value = -self.scale * special.ndtri_exp(log_tail)
        else:
            below = np.log(-2 * np.expm1(log_tail))
            value = self.scale * np.where(log_tail < -_LOG_2, -log_tail - _LOG_2, below)
        if not self.integer and self.kind != "tulap":
            return value
        k = np.rint(value)
        if self.kind.startswith("rounded"):
            return k
        # The rounded form is within a step or two of the discrete one.
        tail = self._discrete_laplace if self.kind == "tulap" else self.log_sf
        for _ in range(8):
            at, above = tail(k), tail(k + 1)
            move = (above >= log_tail).astype(float) - (at < log_tail)
            if not move.any():
                break
            k = k + move
        if self.kind != "tulap":
            return k
        return k - 0.5 + np.expm1(log_tail - at) / np.minimum(np.expm1(above - at), -1e-300)

    def _discrete_laplace(self, k: Array) -> Array:
        upper = -np.maximum(k, 1 - k) / self.scale - math.log1p(math.exp(-1 / self.scale))
        return np.where(k >= 1, upper, np.log1p(-np.exp(upper)))


@functools.lru_cache(maxsize=16)
def _gaussian_tails(scale: float) -> tuple[Array, float]:
    log_mass = -0.5 * (np.arange(int(50 * scale) + 12) / scale) ** 2
    log_total = math.log(2 * np.exp(log_mass).sum() - 1)
    tails = np.logaddexp.accumulate(log_mass[::-1])[::-1] - log_total
    return tails[: int(40 * scale) + 6], log_total


def _discrete_gaussian(k: Array, scale: float) -> Array:
    tails, log_total = _gaussian_tails(scale)
    far = np.maximum(k, 1 - k)
    # Past 40 sigma the terms fall geometrically, to within 0.1%.
    upper = -0.5 * (far / scale) ** 2 - np.log(-np.expm1(-(far + 0.5) / scale**2)) - log_total
    upper = np.where(far < len(tails), tails[np.minimum(far, len(tails) - 1).astype(int)], upper)
    return np.where(k >= 1, upper, np.log1p(-np.exp(upper)))


def uniforms(rng: np.random.Generator, *shape: int) -> Array:
    """Uniform seeds that are never exactly 0."""
    return np.maximum(rng.random(shape), 2.0**-54)


def sample_each(noise: tuple[Noise, ...], seeds: Array) -> Array:
    """One column of samples for each distribution, from a column of uniforms each."""
    return np.column_stack([each.sample(seeds[:, k]) for k, each in enumerate(noise)])
