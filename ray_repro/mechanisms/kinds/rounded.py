"""What the kinds share that are a continuous noise, rounded to a whole number."""

from typing import Any, ClassVar

import numpy as np

from ray_repro.compiled import Array
from ray_repro.mechanisms.kinds.base import Kind


class Rounded(Kind):
    """`unrounded`, rounded to the nearest. Its stated variance is that before rounding."""

    unrounded: ClassVar[Kind]
    integer = True

    def log_sf(self, t: Array, scale: Any) -> Array:
        return self.unrounded.log_sf(np.ceil(t) - 0.5, scale)

    def exceeded(self, log_tail: Array, scale: Any) -> Array:
        return np.rint(self.unrounded.exceeded(log_tail, scale))

    def variance(self, scale: Any) -> Any:
        return self.unrounded.variance(scale)

    def scale_of_variance(self, variance: Any) -> Any:
        return self.unrounded.scale_of_variance(variance)
