"""Coefficients that fit some matrix within the noise's spectral norm of the release.

At the true coefficients b, with v = (b, -1), the noisy normal equations leave a residual no longer
than |v| times the spectral norm of their noise. The law of that norm depends on nothing unknown, so
repro samples of it give an exact level for every kind of noise. The accepted b form an ellipsoid,
and nothing is searched. docs/derivations/regression.md has the details.
"""

import math

import numpy as np
import scipy  # which loads its slower modules only when they are used

from ray_repro.compiled import Array
from ray_repro.inference.options import exact
from ray_repro.inference.regression.accepted import AcceptedSet
from ray_repro.inference.regression.equations import NormalEquations
from ray_repro.mechanisms.noise import uniforms
from ray_repro.models.regression.matrix import from_upper
from ray_repro.models.regression.noise import MatrixNoise

BATCH = 2**20  # entries of noise matrices that are held at once
TIE = 1e-9  # whole noise can tie with the release, and rounding must not break the tie against it


class SpectralSet(AcceptedSet):
    """One set serves every contrast, so all its intervals hold together.

    Attributes:
        norms: The spectral norms of the repro samples of the noise, in rising order.
    """

    def __init__(
        self, products: Array, noise: MatrixNoise, size: int, rng: np.random.Generator
    ) -> None:
        super().__init__(NormalEquations.of_data_set(products, noise.variances))
        variables, norms = len(products), []
        rows = max(BATCH // variables**2, 1)
        for start in range(0, size, rows):
            seeds = uniforms(rng, min(rows, size - start), variables * (variables + 1) // 2)
            draws = from_upper(noise.sample(seeds), variables) / np.outer(self.units, self.units)
            norms.append(np.linalg.matrix_norm(draws[:, :-1], ord=2))
        self.norms = np.sort(np.concatenate(norms)) * (1 + TIE)

    def intervals(self, contrasts: Array, alpha: float, side: int = 0) -> Array:
        tail = math.floor(exact(alpha) * (len(self.norms) + 1))
        radius = self.norms[-tail] if tail else math.inf
        if self.eigenvalues[0] <= radius:  # a singular X'X is among the matrices
            return np.tile([-np.inf, np.inf], (len(contrasts), 1))
        # In the eigenvectors of the noisy X'X, the ellipsoid's axes are the coordinate axes.
        weights = contrasts * self.to_own_units @ self.directions
        response = self.equations.products[-1, :-1] @ self.directions
        curvatures = self.eigenvalues**2 - radius**2
        centres = weights @ (self.eigenvalues * response / curvatures)
        size = radius**2 * (1 + np.sum(response**2 / curvatures))
        half_widths = np.sqrt(size * np.sum(weights**2 / curvatures, axis=1))
        return centres[:, None] + np.outer(half_widths, [-1, 1])

    def pvalue(self, contrasts: Array, low: Array, high: Array, side: int = 0) -> float:
        contrasts = contrasts * self.to_own_units
        estimates = contrasts @ self.equations.estimate
        if self.swamped or ((low <= estimates) & (estimates <= high)).all():
            return 1.0
        # The ratio's only local minimum is at the estimate, so over a range it is least at an end.
        least = min(self._least_ratio(contrasts, values) for values in (low, high))
        return float((1 + np.count_nonzero(self.norms >= least)) / (len(self.norms) + 1))

    def _least_ratio(self, contrasts: Array, values: Array) -> float:
        """The least length of the residual over that of v, where the contrasts have `values`."""
        if np.isinf(values).any():
            return float(self.eigenvalues[0])
        constraints = np.column_stack([contrasts, values])
        constraints /= np.linalg.norm(constraints, axis=1, keepdims=True)
        within = self.equations.products[:-1] @ scipy.linalg.null_space(constraints)
        return float(np.linalg.svdvals(within)[-1])
