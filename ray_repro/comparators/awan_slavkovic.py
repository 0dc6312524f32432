"""Awan and Slavković's exact two-sided test of a proportion, and the interval that inverts it."""

import math
from typing import Any

import numpy as np

from ray_repro.comparators.rival import Answer, Null, Rival, Trial, decided, fixed_value
from ray_repro.compiled import Array


class AwanSlavkovic(Rival):
    name = "awan_slavkovic"
    models = ("Bernoulli",)

    def objection(self, model: Any, kind: str, parameter: str | None, null: Null) -> str | None:
        if kind != "interval" and fixed_value(null, "p") is None:
            return "it tests a null that fixes p with a number"
        return None

    def answer(self, trial: Trial) -> Answer:
        from scipy.optimize import brentq

        n, noise, count = trial.model.n, trial.model.noise[0], float(trial.observed[0])

        def pvalue(p: float) -> float:
            gap = abs(count - n * p) - 1e-9  # with whole-number noise, a tie must count
            return noisy_tail(n * p + gap, n, p, noise) + noisy_tail(
                n - n * p + gap, n, 1 - p, noise
            )

        if (value := fixed_value(trial.null, "p")) is not None and trial.kind != "interval":
            return decided(pvalue(value), trial)
        estimate = min(max(count / n, 0.0), 1.0)

        def end(bound: float) -> float:
            # A count outside [0, n] can be rejected at the estimate yet accepted a little further
            # in, so come from the outside.
            outer = bound
            for share in [*0.5 ** np.arange(math.ceil(math.log2(n)) + 8), 0.0]:
                inner = estimate + share * (bound - estimate)
                if pvalue(inner) > trial.alpha:
                    if inner == outer:
                        return bound
                    return brentq(lambda p: pvalue(p) - trial.alpha, inner, outer)
                outer = inner
            return estimate

        return Answer(end(0.0), end(1.0), estimate)


def noisy_tail(value: float, n: int, p: float, noise: Any) -> float:
    """P(Binomial(n, p) + noise >= value)."""
    from scipy.stats import binom

    reach = 12 * math.sqrt(n * p * (1 - p)) + 40  # the mass beyond is under 1e-25
    counts: Array = np.arange(max(int(n * p - reach), 0), min(int(n * p + reach), n) + 1)
    return float(binom.pmf(counts, n, p) @ np.exp(noise.log_sf(value - counts)))
