"""Kazan et al.'s test of tests: count rejections in disjoint parts, and test the noisy count."""

import math
from typing import Any

import numpy as np
from pydantic import ValidationInfo, field_validator

from ray_repro.comparators.awan_slavkovic import noisy_tail
from ray_repro.comparators.rival import Answer, Null, Rival, Trial, decided
from ray_repro.compiled import Array
from ray_repro.mechanisms.noise import Noise, uniforms
from ray_repro.validation import Count, Share

PARTS, LEVEL = 5, 0.2
# The (parts, level) that had the most power in the paper's runs, at n = 100, for each true m.
TUNED = {
    "tulap": {20: (5, 0.2), 30: (7, 0.2), 50: (5, 0.2)},
    "gaussian": {20: (5, 0.1), 30: (4, 0.1), 50: (4, 0.2)},
}


class TestOfTests(Rival):
    """Spends the model's whole budget afresh, on the number of parts that reject at `level`."""

    name = "test_of_tests"
    models = ("MannWhitney",)

    parts: Count | None = None
    level: Share | None = None
    tuned: bool = False  # looks at the true m, as no real analysis could

    @field_validator("tuned")
    @classmethod
    def _alone(cls, tuned: bool, info: ValidationInfo) -> bool:
        if tuned and any(info.data.values()):
            raise ValueError("should be left out when 'parts' or 'level' is given")
        return tuned

    def objection(self, model: Any, kind: str, parameter: str | None, null: Null) -> str | None:
        if kind == "interval" or null:
            return "it only tests that the groups are alike, with no null on m"
        if _noise_on_count(model) is None:
            return "it needs the model's privacy stated as epsilon, gdp or rho"
        return None

    def answer(self, trial: Trial) -> Answer:
        rng, (first, second) = trial.rng, trial.records()
        noise = _noise_on_count(trial.model)
        assert noise is not None
        parts, level = self.parts or PARTS, self.level or LEVEL
        if self.tuned:
            table = TUNED[noise.kind]
            parts, level = table[min(table, key=lambda m: abs(m - trial.truth["m"]))]
        labels = rng.permutation(len(first) + len(second)) % parts
        ours, theirs = labels[: len(first)], labels[len(first) :]
        count = sum(
            _public_pvalue(first[ours == part], second[theirs == part], rng) <= level
            for part in range(parts)
        )
        released = count + noise.sample(uniforms(rng, 1))[0]
        return decided(noisy_tail(released, parts, level, noise), trial)


def _noise_on_count(model: Any) -> Noise | None:
    epsilon, gdp, rho = map(model.settings.get, ("epsilon", "gdp", "rho"))
    if epsilon:
        return Noise("tulap", 1 / epsilon)
    return Noise("gaussian", 1 / (gdp or math.sqrt(2 * rho))) if gdp or rho else None


def _public_pvalue(first: Array, second: Array, rng: np.random.Generator) -> float:
    from scipy.stats import mannwhitneyu

    if not len(first) or not len(second):
        return rng.random()
    method = "exact" if max(len(first), len(second)) < 50 else "asymptotic"
    return float(mannwhitneyu(first, second, method=method).pvalue)
