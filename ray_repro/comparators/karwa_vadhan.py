"""Karwa and Vadhan's interval for a normal mean, which finds its own clamp privately."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator

from ray_repro.comparators.rival import Answer, IntervalRival, Null, Trial
from ray_repro.compiled import Array
from ray_repro.validation import Positive, Span


def _above_zero(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] <= 0:
        raise ValueError("should be above 0")
    return pair


class KarwaVadhan(IntervalRival):
    """Spends the model's epsilon afresh on the unclamped records. The defaults are the paper's."""

    name = "karwa_vadhan"
    models = ("Normal",)
    targets = ("mu",)

    mean_bound: Positive = 3.0
    sd_bounds: Annotated[Span, AfterValidator(_above_zero)] = (1e-8, 10.0)
    max_variance: Positive = 10.0

    def objection(self, model: Any, kind: str, parameter: str | None, null: Null) -> str | None:
        if model.settings.get("epsilon") is None:
            return "it needs the model's privacy stated as epsilon"
        return super().objection(model, kind, parameter, null)

    def interval(self, trial: Trial, parameter: str) -> Answer:
        from scipy.special import stdtrit

        records, rng = np.asarray(trial.records(), dtype=float), trial.rng
        # The range, mean and variance share epsilon; they and the sampling error share alpha.
        n, epsilon, alpha = len(records), trial.model.settings["epsilon"] / 3, trial.alpha / 4
        least, most = self.sd_bounds
        cells = max(self.mean_bound / least, math.log2(most / least))
        if n < max(8 * math.log(cells / alpha) / epsilon, 2):  # too few for the histograms
            return Answer(-self.mean_bound, self.mean_bound)

        low, high = self._range(records, epsilon, alpha, rng)
        clamped = np.clip(records, low, high)
        mean_scale = (high - low) / (epsilon * n)
        mean = float(np.clip(clamped.mean() + rng.laplace(0, mean_scale), low, high))
        variance_scale = (high - low) ** 2 / (epsilon * (n - 1))
        variance = ((clamped - mean) ** 2).sum() / (n - 1)
        variance += variance_scale * (rng.laplace() - math.log(alpha))
        if not 0 <= variance <= self.max_variance:
            variance = self.max_variance
        half = math.sqrt(variance / n) * stdtrit(n - 1, 1 - alpha / 2) - mean_scale * math.log(
            alpha
        )
        return Answer(mean - float(half), mean + float(half), mean)

    def _range(
        self, records: Array, epsilon: float, alpha: float, rng: np.random.Generator
    ) -> tuple[float, float]:
        """A range that holds every record, but for a chance of alpha."""
        gaps = np.abs(records[1::2] - records[:-1:2])
        least, most = np.log2(self.sd_bounds)
        first, last = math.floor(least) - 2, math.ceil(most) + 1
        with np.errstate(divide="ignore"):
            sd = 4 * 2.0 ** _fullest(np.floor(np.log2(gaps)), first, last, epsilon / 2, rng)
        side = math.ceil(self.mean_bound / sd)
        centre = sd * _fullest(np.floor(records / sd + 0.5), -side, side, epsilon / 2, rng)
        radius = 4 * sd * math.sqrt(math.log(2 * len(records) / alpha))
        return centre - radius, centre + radius


def _fullest(cells: Array, first: int, last: int, epsilon: float, rng: np.random.Generator) -> int:
    """The cell from `first` to `last` with the largest noisy count.

    A small sd makes billions of cells, so the empty ones are represented by their largest noise.
    """
    used, counts = np.unique(cells[(first <= cells) & (cells <= last)], return_counts=True)
    noisy = counts * (epsilon / 2) + rng.laplace(size=len(used))
    if empty := last - first + 1 - len(used):
        tail = -math.expm1(-rng.exponential() / empty)
        best = -math.log(2 * tail) if tail < 0.5 else math.log(2 * (1 - tail))
        if best > noisy.max(initial=-math.inf):
            cell = first + int(rng.random() * empty)
            for taken in used:
                cell += int(taken <= cell)
            return cell
    return int(used[np.argmax(noisy)])
