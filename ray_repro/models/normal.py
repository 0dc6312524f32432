"""The location-scale normal model."""

from typing import Any

from ray_repro.mechanisms.budget import Split
from ray_repro.models.release import Release
from ray_repro.validation import Count, Positive, Span, checked


class Normal(Release):
    """The noisy mean and variance (divisor n - 1) of n clamped normal records."""

    @checked
    def __init__(
        self,
        n: Count,
        clamp: Span,
        gdp: Positive | None = None,
        *,
        epsilon: Positive | None = None,
        rho: Positive | None = None,
        split: Split | None = None,
        noise: Any = None,
        library: str | None = None,
    ) -> None:
        super().__init__(
            "normal",
            ("mean", "variance"),
            n=n,
            clamp=clamp,
            epsilon=epsilon,
            gdp=gdp,
            rho=rho,
            split=split,
            noise=noise,
            library=library,
        )
