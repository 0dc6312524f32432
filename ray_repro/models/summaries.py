"""The numbers released about one variable: each one's noise, and what is done to it afterwards."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ray_repro.compiled import Array
from ray_repro.errors import InputError
from ray_repro.mechanisms.budget import Budget
from ray_repro.mechanisms.libraries import Library, bounded_laplace_scale
from ray_repro.mechanisms.noise import Noise

SUMMARIES = ("count", "size", "sum", "mean", "variance", "sum_of_squares")


@dataclass(frozen=True)
class Design:
    """What a summary needs to know about the data."""

    clamp: tuple[float, float]
    sizes: tuple[int, int]  # the least and most records; equal when n is public
    whole: bool  # clamped records are integers
    counts_events: bool  # "count" is the records' total, not their number
    ddof: int
    ties: str  # where rounding sends a half
    library: Library

    @property
    def private(self) -> bool:
        return self.sizes[0] < self.sizes[1]

    @property
    def ratio_mean(self) -> bool:
        return self.private or self.library.centred_mean

    def sensitivities(self, name: str) -> dict[str, float]:
        """For each noisy number that goes into a summary."""
        (low, high), n = self.clamp, self.sizes[0]
        width, furthest = high - low, max(abs(low), abs(high))
        add_remove = self.private or self.library.add_remove
        if name == "mean" and self.ratio_mean:
            centred = self.library.centred_mean
            return {"the mean's sum": width / 2 if centred else furthest, "the mean's count": 1}
        nearest = 0 if add_remove or low <= 0 <= high else min(abs(low), abs(high))
        return {
            name: {
                "sum": furthest if add_remove else width,
                "mean": width / n,
                "variance": math.inf
                if self.private
                else width**2 * (n - 1) / n / max(n - self.ddof, 1),
                "sum_of_squares": furthest**2 - nearest**2,
            }.get(name, 1)
        }

    def limits(self, name: str) -> tuple[float, float]:
        """The range that the library clips a summary to."""
        (low, high), n = self.clamp, self.sizes[1]
        possible = {
            "count": (0, n * high if self.counts_events and not self.private else math.inf),
            "sum": (n * low, n * high),
            "mean": (low, high),
            "variance": (0, (high - low) ** 2 / 4),
        }
        if name in self.library.clipped:
            return possible[name]
        unsigned = self.library.unsigned and name in ("count", "size")
        return (0 if unsigned else -math.inf, math.inf)


@dataclass(frozen=True)
class Summary:
    name: str
    design: Design
    noise: tuple[Noise, ...]  # two for a mean that is a noisy sum over a noisy count
    limits: tuple[float, float]
    step: float | None
    threshold: float | None

    @property
    def of_size(self) -> bool:
        return self.name == "size" or (self.name == "count" and not self.design.counts_events)

    def additive(self, k: int) -> bool:
        """Whether noise k does not depend on the data, and so can be drawn once."""
        if k == 1:
            return not self.design.library.unsigned
        return self.threshold is None and self.noise[0].kind != "bounded_laplace"

    def exact(self, total: Array, deviations: Array, n: Any) -> Array:
        if self.of_size:
            return np.broadcast_to(n, total.shape)
        if self.name == "variance":
            return deviations / np.maximum(n - self.design.ddof, 1)
        if self.name == "sum_of_squares":
            return deviations + total * total / n
        return total / n if self.name == "mean" else total

    def publish(self, total: Array, deviations: Array, n: Any, draws: Array) -> Array:
        """`draws` (rows, len(noise)) are the noise if that is additive, else uniforms."""
        low, high = self.limits
        if len(self.noise) == 2:
            centre = sum(self.design.clamp) / 2 if self.design.library.centred_mean else 0
            # A mean over an unsigned count of 0 is not a number, so any other had a count above 0.
            error = draws[:, 1] if self.additive(1) else self.noise[1].at_least(1 - n, draws[:, 1])
            value = centre + (total - n * centre + draws[:, 0]) / np.maximum(n + error, 1)
        else:
            value = self.exact(total, deviations, n)
            if self.additive(0):
                value = value + draws[:, 0]
            elif self.threshold is not None:
                value = value + self.noise[0].at_least(self.threshold - value, draws[:, 0])
            else:
                value = np.clip(value, low, high)
                value = value + self.noise[0].between(low - value, high - value, draws[:, 0])
        if low > -math.inf or high < math.inf:
            value = np.clip(value, low, high)
        return self._rounded(value / self.step) * self.step if self.step else value

    def _rounded(self, steps: Array) -> Array:
        if self.design.ties == "even":
            return np.rint(steps)
        return np.copysign(np.floor(np.abs(steps) + 0.5), steps)

    def check(self, value: float) -> None:
        slack = (self.step or 0) / 2 + 1e-9 * abs(value)
        low, high = self.limits
        if self.threshold is not None and value < self.threshold:
            reason = f"is below the threshold of {self.threshold:g}"
        elif not low - slack <= value <= high + slack:
            reason = f"is outside [{low:g}, {high:g}], to which it is clipped"
        elif (
            self.name in ("count", "size") and self.noise[0].integer and value % 1 and not self.step
        ):
            reason = "is not whole, though its noise is"
        else:
            return
        raise InputError(
            f"The released {self.name!r}, {value:g}, {reason}: check the value and the model."
        )


def describe(
    names: Sequence[str],
    design: Design,
    budget: Budget,
    pure: str,
    clip: Mapping[str, tuple[float, float]],
    steps: Mapping[str, float],
    threshold: float | None,
) -> tuple[Summary, ...]:
    """Each summary, with its share of the budget, under the library's conventions."""
    parts = [design.sensitivities(name) for name in names]
    shares = [1 / len(parts) / len(part) for part in parts for _ in part]
    sensitivities = {k: v for part in parts for k, v in part.items()}
    default = None if design.library.shares_by_noise else shares
    pool = iter(budget.allocate(sensitivities, pure, default))
    library, summaries = design.library, []
    for name, part in zip(names, parts, strict=True):
        noise = [next(pool) for _ in part]
        limits = clip.get(name, design.limits(name))
        whole_sum = design.whole and not (name == "mean" and library.centred_mean)
        if name in ("count", "size") or whole_sum and (len(noise) == 2 or name.startswith("sum")):
            noise[0] = library.on_integers(noise[0])
        if len(noise) == 2 and not library.centred_mean:  # Google keeps this count as a float
            noise[1] = library.on_integers(noise[1])
        if name == "variance" and library.bounded_variance and noise[0].kind == "laplace":
            scale = noise[0].scale
            if budget.noise is None:
                scale = bounded_laplace_scale(part[name], part[name] / scale, limits[1] - limits[0])
            noise[0] = Noise("bounded_laplace", scale)
        bounded = any(each.kind == "bounded_laplace" for each in noise)
        if bounded and (
            len(noise) == 2 or limits == (-math.inf, math.inf) or threshold is not None
        ):
            raise InputError(
                f"bounded_laplace 'noise' on {name!r} needs limits in 'clip', and suits neither a "
                "threshold nor a mean over a noisy count."
            )
        own_threshold = threshold if name in ("count", "size") else None
        summaries.append(
            Summary(name, design, tuple(noise), limits, steps.get(name), own_threshold)
        )
    return tuple(summaries)
