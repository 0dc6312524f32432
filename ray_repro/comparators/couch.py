"""Couch et al.'s private Mann-Whitney test, which takes the noisy group size for the true one."""

import math
from typing import Any

import numpy as np

from ray_repro.comparators.rival import Answer, Null, Rival, Trial, decided
from ray_repro.mechanisms.noise import uniforms
from ray_repro.validation import Count


class Couch(Rival):
    name = "couch"
    models = ("MannWhitney",)

    draws: Count = 1000

    def objection(self, model: Any, kind: str, parameter: str | None, null: Null) -> str | None:
        if kind == "interval" or null:
            return "it only tests that the groups are alike, with no null on m"
        return None

    def answer(self, trial: Trial) -> Answer:
        n, rng, (noisy_m, noisy_u) = trial.model.n, trial.rng, trial.observed
        m = math.ceil(max(min(noisy_m, n - noisy_m), 0))
        if m == 0:
            return decided(1.0, trial)
        # Under the null, the first group's ranks are any m of the n.
        ranks = rng.permuted(np.broadcast_to(np.arange(n, dtype=np.int32), (self.draws, n)), axis=1)
        wins = ranks[:, :m].sum(axis=1, dtype=np.int64) - m * (m - 1) // 2
        noise = trial.model.noise[1].sample(uniforms(rng, self.draws))
        simulated = np.minimum(wins, m * (n - m) - wins) + noise
        return Answer(
            pvalue=float(np.mean(simulated <= noisy_u)),
            rejected=bool(noisy_u < np.quantile(simulated, trial.alpha)),
        )
