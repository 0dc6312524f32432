"""Alabi and Vadhan's bootstrap F test of a regression slope, from five noisy moments."""

from typing import Any

import numpy as np

from ray_repro.comparators.bootstrap import resample
from ray_repro.comparators.rival import Answer, Null, Rival, Trial, decided, fixed_value
from ray_repro.compiled import Array
from ray_repro.validation import Count


class AlabiVadhan(Rival):
    name = "alabi_vadhan"
    models = ("LinearRegression",)

    draws: Count = 200

    def objection(self, model: Any, kind: str, parameter: str | None, null: Null) -> str | None:
        if kind == "interval" or fixed_value(null, "slope") != 0:
            return "it only tests the null slope = 0"
        return None if model.n > 2 else "it needs n above 2"

    def answer(self, trial: Trial) -> Answer:
        n = trial.model.n
        observed = f_statistic(trial.observed[None], n)[0]
        if observed == np.inf:  # no model can be fitted, so there is no evidence
            return decided(1.0, trial)
        x, xx, y, _, yy = trial.observed
        x_sd, y_sd = np.sqrt(np.array([xx - x * x, yy - y * y]) * n / (n - 1))
        releases = resample(trial.model, np.array([0, y, x, x_sd, y_sd]), self.draws, trial.rng)
        return decided((1 + (f_statistic(releases, n) >= observed).sum()) / (self.draws + 1), trial)


def f_statistic(releases: Array, n: int) -> Array:
    """The least-squares F of each release; infinite where noise leaves a variance at or below 0."""
    x, xx, y, xy, yy = releases.T
    with np.errstate(all="ignore"):
        explained = (xy - x * y) ** 2 / (xx - x * x)
        left = yy - y * y - explained
        return np.where((xx > x * x) & (left > 0), (n - 2) * explained / left, np.inf)
