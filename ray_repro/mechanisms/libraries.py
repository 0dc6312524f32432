"""What real libraries do, as docs/models.md sets out."""

import math
from dataclasses import dataclass

from ray_repro.mechanisms.noise import Noise


@dataclass(frozen=True)
class Library:
    integers: str = ""  # the form that Laplace and Gaussian noise take on a whole number
    divisor: str = "n-1"
    clipped: tuple[str, ...] = ()  # the summaries clipped to the range that they could have had
    unsigned: bool = False  # a negative count becomes 0
    bounded_variance: bool = False  # a variance's noise is redrawn until the result is possible
    centred_mean: bool = False  # a mean is the midpoint plus a noisy sum over a noisy count
    add_remove: bool = False  # sensitivities are for adding or removing a record
    shares_by_noise: bool = False  # a mean's sum and count each get as much as another summary

    def on_integers(self, noise: Noise) -> Noise:
        plain = self.integers and noise.kind in ("laplace", "gaussian")
        return Noise(f"{self.integers}_{noise.kind}", noise.scale) if plain else noise


LIBRARIES = {
    "opendp": Library(integers="discrete"),
    "opendp_polars": Library(integers="discrete", unsigned=True, shares_by_noise=True),
    "diffprivlib": Library(
        integers="discrete",
        divisor="n",
        clipped=("count", "sum", "mean", "variance"),
        unsigned=True,
        bounded_variance=True,
    ),
    "google": Library(integers="rounded", clipped=("mean",), centred_mean=True, add_remove=True),
}


def bounded_laplace_scale(sensitivity: float, epsilon: float, width: float) -> float:
    """The scale at which Laplace noise redrawn into a range is epsilon-DP (Holohan et al. 2018).

    Redrawing rescales the density by an amount that depends on the true value, which uses up part
    of epsilon; the scale is the fixed point of what is left.
    """
    from scipy.optimize import brentq

    def excess(scale: float) -> float:
        kept = -math.expm1(-sensitivity / scale) - math.expm1(-(width - sensitivity) / scale)
        return sensitivity / scale + math.log(kept / -math.expm1(-width / scale)) - epsilon

    least = sensitivity / epsilon
    return least if excess(least) <= 0 else brentq(excess, least, 4 * least, rtol=1e-13)
