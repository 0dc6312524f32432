"""Clamped exponential records."""

from typing import Any

from ray_repro.mechanisms.budget import Split
from ray_repro.models.release import Release
from ray_repro.validation import Count, Positive, Span, checked


class Exponential(Release):
    """The noisy mean of n clamped exponential records; a clamp of c means [0, c]."""

    @checked
    def __init__(
        self,
        n: Count,
        clamp: Positive | Span,
        epsilon: Positive | None = None,
        *,
        gdp: Positive | None = None,
        rho: Positive | None = None,
        split: Split | None = None,
        noise: Any = None,
    ) -> None:
        super().__init__(
            "exponential",
            "mean",
            n=n,
            clamp=clamp if isinstance(clamp, tuple) else (0, clamp),
            epsilon=epsilon,
            gdp=gdp,
            rho=rho,
            split=split,
            noise=noise,
        )
