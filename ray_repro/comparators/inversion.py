"""Exact inference for a clamped exponential mean, by inverting its characteristic function."""

import math
from typing import Any

import numpy as np

from ray_repro.comparators.rival import Answer, Null, Rival, Trial, decided, fixed_value
from ray_repro.compiled import Array

NEGLIGIBLE = 1e-6  # the integral stops where the characteristic function stays below this
DOUBLINGS = 16  # or at 2^16 terms, which blurs only an atom that almost no noise has smoothed


class Inversion(Rival):
    name = "inversion"
    models = ("Exponential",)

    def objection(self, model: Any, kind: str, parameter: str | None, null: Null) -> str | None:
        noise = model.noise[0]
        if noise.kind not in ("laplace", "gaussian"):
            return "it needs Laplace or Gaussian noise"
        if kind != "interval" and fixed_value(null, "scale") is None:
            return "it tests a null that fixes scale with a number"
        return None

    def answer(self, trial: Trial) -> Answer:
        from scipy.optimize import brentq

        model, mean = trial.model, float(trial.observed[0])
        if (value := fixed_value(trial.null, "scale")) is not None and trial.kind != "interval":
            below = cdf(model, mean, value)
            return decided(2 * min(below, 1 - below), trial)

        def scale_at(share: float) -> float:
            return model.clamp[1] * share / (1 - share) if share < 1 else math.inf

        def solve(level: float) -> float:
            def excess(share: float) -> float:
                return cdf(model, mean, scale_at(share)) - level

            # The cdf falls as the scale grows, but only as far as the clamp lets it.
            if excess(0.0) <= 0:
                return 0.0
            return math.inf if excess(1.0) >= 0 else scale_at(brentq(excess, 0, 1, rtol=1e-8))

        low, high = solve(1 - trial.alpha / 2), solve(trial.alpha / 2)
        if low == math.inf:
            low = scale_at(1 - 1e-9)  # a release too large for any scale: keep the ends apart
        return Answer(low, high, solve(0.5))


def cdf(model: Any, value: float, scale: float) -> float:
    """P(release <= value), by the midpoint rule on Gil-Pelaez's integral."""
    n, noise = model.n, model.noise[0]
    low, high = max(model.clamp[0], 0.0), model.clamp[1]
    if scale in (0, math.inf):
        return float(np.exp(noise.log_sf(np.array([(high if scale else low) - value])))[0])
    # Exponentials have no memory: a record is `low`, plus with some chance a clamped exponential.
    width, past_low, past_high = high - low, math.exp(-low / scale), math.exp(-high / scale)
    mean = low - past_low * scale * math.expm1(-width / scale)
    reach = min(scale, width) * (10 / math.sqrt(n) + 25 / n) + 25 * noise.scale
    if abs(value - mean) > reach:
        return float(value > mean)

    def of_noise(t: Array) -> Array:
        square = (noise.scale * t) ** 2
        return 1 / (1 + square) if noise.kind == "laplace" else np.exp(-square / 2)

    # The rule is exact for a distribution that lies within 2 pi / step of the value.
    step = math.pi / reach
    stops = step * 2.0 ** np.arange(DOUBLINGS + 1)
    smooth = np.minimum(
        past_low - past_high, (past_low + past_high) / np.hypot(1, stops * scale / n)
    )
    envelope = (1 - past_low + past_high + smooth) ** n * of_noise(stops)
    halves = np.arange(2 ** min(int((envelope > NEGLIGIBLE).sum()), DOUBLINGS)) + 0.5
    t = step * halves
    at_high = past_high * np.exp(1j * t * width / n)
    record = 1 - past_low + (past_low - at_high) / (1 - 1j * t * scale / n) + at_high
    terms = (record**n * np.exp(1j * t * (low - value))).imag * of_noise(t) / halves
    return min(max(0.5 - float(terms.sum()) / math.pi, 0.0), 1.0)
