"""One release of a regression, ready to be asked about."""

from functools import cached_property

import numpy as np
from scipy import special

from ray_repro.compiled import Array
from ray_repro.diagnostics import Diagnostic
from ray_repro.engines.seeds import REPRO, stream
from ray_repro.inference.regression.accepted import AcceptedSet
from ray_repro.inference.regression.equations import NormalEquations
from ray_repro.inference.regression.projection import ScoreSet
from ray_repro.inference.regression.spectral import SpectralSet
from ray_repro.models.multiple_regression import MultipleRegression
from ray_repro.models.regression.checks import heaviest
from ray_repro.models.regression.matrix import INTERCEPT, from_upper

# Discrete Gaussian noise is made continuous only from this scale up, where that costs under 16%.
LEAST_SMOOTHED_SCALE = 2.0
# Otherwise whole noise is treated as continuous noise whose sd is this much larger. At two sds that
# is the half step by which its quantiles can exceed the continuous ones.
WHOLE_NOISE_MARGIN = 0.25
# Intervals are found for several coefficients at once while their matrices have about this many
# entries in all. Up to there, NumPy's overhead costs more than the arithmetic.
SHARED_ENTRIES = 1500


def smoothed(model: MultipleRegression) -> bool:
    """Whether adding a little Gaussian noise will make this model's noise Gaussian."""
    noise = model.matrix_noise
    wide = noise.scales[noise.scales > 0].min() >= LEAST_SMOOTHED_SCALE
    return noise.kind.kind == "discrete_gaussian" and wide and model.population == "fixed"


def guarantee(model: MultipleRegression) -> str:
    gaussian = model.matrix_noise.kind.kind == "gaussian" or smoothed(model)
    return "searched" if gaussian and model.population == "fixed" else "approximate"


def normal_equations(model: MultipleRegression, observed: Array) -> NormalEquations:
    """The release as it stands, with the variances that the delta method uses."""
    equations = NormalEquations.of_data_set(model.matrices(observed), model.matrix_noise.variances)
    return equations.of_population() if model.population == "linear" else equations


class RegressionFit:
    """The questions about one release share this, since most of their work is the same."""

    def __init__(
        self, model: MultipleRegression, observed: Array, seed: int, replicate: int
    ) -> None:
        self.model, self.seed, self.replicate = model, seed, replicate
        self.released = normal_equations(model, observed)
        self._projections: dict[float, AcceptedSet] = {}
        self._ends: dict[tuple[float, int], dict[int, Array]] = {}

    @cached_property
    def _continuous(self) -> NormalEquations:
        """The equations with noise that is continuous, or may be treated so."""
        noise, products = self.model.matrix_noise, self.released.products
        variances, noisy = noise.variances, noise.scales > 0
        if smoothed(self.model):
            # The precisions add up to 1, so the sum's density is Gaussian to 1 part in 10^8.
            added = noise.scales**2 / np.where(noisy, noise.scales**2 - 1, 1)
            rng, size = stream(self.seed, self.replicate, REPRO), len(products)
            draws = from_upper(rng.standard_normal(size * (size + 1) // 2), size)
            return NormalEquations.of_data_set(
                products + np.sqrt(added) * draws, noise.scales**2 + added
            )
        if noise.kind.integer:
            sds = noise.scales * (1 if noise.kind.gaussian else np.sqrt(2))
            variances = noisy * (sds + WHOLE_NOISE_MARGIN) ** 2
        return NormalEquations.of_data_set(products, variances)

    def projection(self, contrasts: int, tail: float) -> AcceptedSet:
        """`tail` is the chance beyond an end, for which Student's allowance is made."""
        equations, inflation = self._continuous, 0.0
        if self.model.population == "linear":
            alpha = min(2 * tail, 0.5)
            ratio = special.fdtri(contrasts, equations.residual_freedom, 1 - alpha)
            inflation = contrasts * ratio / special.chdtri(contrasts, alpha)
        if inflation not in self._projections:
            equations = equations.of_population(inflation) if inflation else equations
            laplace = not self.model.matrix_noise.kind.gaussian
            self._projections[inflation] = ScoreSet(equations, laplace)
        return self._projections[inflation]

    def interval(self, contrast: Array, alpha: float, side: int) -> Array:
        """The two ends for one linear combination of the coefficients."""
        projection, size = self.projection(1, alpha if side else alpha / 2), len(contrast)
        axis = int(contrast.argmax())
        if not np.array_equal(contrast, np.eye(size)[axis]):
            return projection.intervals(contrast[None], alpha, side)[0]
        known = self._ends.setdefault((alpha, side), {})
        if axis not in known:
            # Once a second coefficient is asked for, the following ones are likely to be too.
            together = max(SHARED_ENTRIES // size**2, 1) if known else 1
            axes = range(axis, min(axis + together, size))
            known |= zip(axes, projection.intervals(np.eye(size)[axes], alpha, side), strict=True)
        return known[axis]

    def standard_error(self, contrast: Array) -> float:
        return float(np.sqrt(max(contrast @ self.released.estimate_covariance @ contrast, 0)))

    def swamped(self) -> Diagnostic:
        """Why an interval is unbounded."""
        projection = self.projection(1, 0.025)
        variables = heaviest(projection.weakest, self.model.variables)
        variables.sort(key=lambda name: name == INTERCEPT)  # which cannot be left out
        strength = round(projection.strength, 1) + 0.0 if np.isfinite(projection.strength) else 0.0
        return Diagnostic("noise_swamps_products", strength=strength, variables=variables)


class SpectralFit(RegressionFit):
    """The same, with the coefficients judged by `size` repro samples of the noise's norm."""

    def __init__(
        self, model: MultipleRegression, observed: Array, seed: int, replicate: int, size: int
    ) -> None:
        super().__init__(model, observed, seed, replicate)
        rng = stream(seed, replicate, REPRO)
        self._accepted = SpectralSet(self.released.products, model.matrix_noise, size, rng)

    def projection(self, contrasts: int, tail: float) -> AcceptedSet:
        return self._accepted
