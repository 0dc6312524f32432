"""Laplace noise, rounded to a whole number. Its stated variance is that before rounding."""

from typing import Any

import numpy as np

from ray_repro.compiled import Array
from ray_repro.mechanisms.kinds.discrete_laplace import KIND as DISCRETE
from ray_repro.mechanisms.kinds.laplace import KIND as LAPLACE
from ray_repro.mechanisms.kinds.rounded import Rounded


class RoundedLaplace(Rounded):
    name, unrounded = "rounded_laplace", LAPLACE

    def log_mgf(self, theta: Array, scale: Any) -> Array:
        """Away from 0, its masses are the discrete form's times cosh(1 / (2 scale))."""
        return np.log1p(np.cosh(0.5 / scale) * np.expm1(DISCRETE.log_mgf(theta, scale)))


KIND = RoundedLaplace()
