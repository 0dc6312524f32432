"""Normal noise, rounded to a whole number. Its stated variance is that before rounding."""

from typing import Any

import numpy as np
from scipy import special

from ray_repro.compiled import Array
from ray_repro.mechanisms.kinds.base import uniform_log_mgf
from ray_repro.mechanisms.kinds.gaussian import KIND as GAUSSIAN
from ray_repro.mechanisms.kinds.rounded import Rounded

# From this sigma on, rounding acts as an independent uniform error but for 1e-19 (by Poisson's
# summation formula). Below it, the terms within `_NEAR` of the largest leave out as little.
_SMOOTH = 1.5
_NEAR = np.arange(-15, 16)


class RoundedGaussian(Rounded):
    name, unrounded, gaussian = "rounded_gaussian", GAUSSIAN, True

    def log_mgf(self, theta: Array, scale: Any) -> Array:
        theta, scale = np.broadcast_arrays(np.atleast_1d(theta), scale)
        found, narrow = GAUSSIAN.log_mgf(theta, scale) + uniform_log_mgf(theta), scale < _SMOOTH
        theta, scale = theta[narrow][:, None], scale[narrow][:, None]
        k = np.rint(theta * scale**2) + _NEAR
        at, above = self.log_sf(np.abs(k), scale), self.log_sf(np.abs(k) + 1, scale)
        found[narrow] = special.logsumexp(theta * k + at + np.log(-np.expm1(above - at)), axis=1)
        return found


KIND = RoundedGaussian()
