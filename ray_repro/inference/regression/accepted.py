"""What every set of accepted coefficients has, whichever statistic accepts them."""

from abc import ABC, abstractmethod

import numpy as np

from ray_repro.compiled import Array
from ray_repro.inference.regression.equations import NormalEquations
from ray_repro.models.regression.noise import noise_units


class AcceptedSet(ABC):
    """The coefficients that a statistic accepts, seen along contrasts.

    Attributes:
        units: Of each variable. In them, `equations` has noise with a variance of about 1.
        strength: The least eigenvalue of the noisy X'X, in standard deviations of the noise.
        weakest: Its eigenvector, with each variable in units of its own size.
    """

    def __init__(self, equations: NormalEquations) -> None:
        self.units = noise_units(equations.variances)
        self.equations = equations.rescaled(self.units)
        self.to_own_units = self.units[-1] / self.units[:-1]
        self.eigenvalues, self.directions = np.linalg.eigh(self.equations.gram)
        self.noise = self.equations.variances[:-1, :-1]
        terms = self.directions[:, 0] * np.sqrt(np.maximum(np.diag(self.equations.gram), 1))
        self.weakest = terms / np.linalg.norm(terms)
        with np.errstate(divide="ignore", invalid="ignore"):
            self.strength = float(self.eigenvalues[0] / np.sqrt(self.noise.mean()))

    @property
    def swamped(self) -> bool:
        """Whether the noisy X'X is not even positive definite."""
        return bool(self.eigenvalues[0] <= 1e-13 * self.eigenvalues[-1])

    @abstractmethod
    def intervals(self, contrasts: Array, alpha: float, side: int = 0) -> Array:
        """The least and greatest accepted value of each row of `contrasts` times b.

        With `side` +1 only the lower end is needed, and with -1 only the upper one.
        """

    @abstractmethod
    def pvalue(self, contrasts: Array, low: Array, high: Array, side: int = 0) -> float:
        """For the null that `contrasts` times b is from `low` to `high`, which are equal unless
        there is just one contrast."""
