"""Bernoulli records with a public n."""

from typing import Any

from ray_repro.mechanisms.budget import Split
from ray_repro.models.release import Release
from ray_repro.validation import Count, Positive, checked


class Bernoulli(Release):
    """The noisy count of successes in n trials; `epsilon` calls for Tulap noise."""

    _pure_noise = "tulap"

    @checked
    def __init__(
        self,
        n: Count,
        epsilon: Positive | None = None,
        *,
        gdp: Positive | None = None,
        rho: Positive | None = None,
        split: Split | None = None,
        noise: Any = None,
    ) -> None:
        super().__init__(
            "bernoulli", "count", n=n, epsilon=epsilon, gdp=gdp, rho=rho, split=split, noise=noise
        )
