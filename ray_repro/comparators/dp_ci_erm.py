"""DP-CI-ERM: Wang, Kifer and Lee's asymptotic interval for a logistic regression coefficient."""

import math
from typing import Any

import numpy as np

from ray_repro.comparators.rival import Answer, IntervalRival, Null, Trial
from ray_repro.compiled import Array
from ray_repro.validation import Count, Positive

GRADIENT_SHARE = 0.85  # of objective perturbation's budget; the rest pays for the ridge


class DpCiErm(IntervalRival):
    """Spends the model's epsilon afresh: half on the fit, and a quarter on each of two matrices."""

    name = "dp_ci_erm"
    models = ("LogisticRegression",)
    targets = ("intercept", "slope")

    draws: Count = 10_000
    bound: Positive = 10.0

    def objection(self, model: Any, kind: str, parameter: str | None, null: Null) -> str | None:
        if model.settings.get("epsilon") is None:
            return "it needs the model's privacy stated as epsilon"
        return super().objection(model, kind, parameter, null)

    def interval(self, trial: Trial, parameter: str) -> Answer:
        from scipy.special import expit

        (x, y), rng, epsilon = trial.records(), trial.rng, trial.model.settings["epsilon"]
        n = len(x)
        # Rows of length at most 1, each times its label of -1 or 1.
        rows = np.column_stack([np.ones(n), x]) * ((2.0 * y - 1) / math.sqrt(2))[:, None]
        ridge = 1 / (4 * n * math.expm1(min((1 - GRADIENT_SHARE) * epsilon / 2, 20)))
        gradient_scale = 4 / (GRADIENT_SHARE * epsilon)
        beta = _fit(rows, ridge, gradient_scale * _spherical(rng, 1, 2)[0] / n)

        miss = expit(-rows @ beta)
        hessian = (rows.T * (miss * (1 - miss))) @ rows / n + ridge * np.eye(2)
        covariance = (rows.T * miss**2) @ rows / n - ridge**2 * np.outer(beta, beta)
        sensitivity = 2 * expit(np.linalg.norm(beta)) ** 2 / n
        curvatures, axes = _private_spectrum(hessian, 2 / (n * epsilon), ridge, rng)
        variances, directions = _private_spectrum(covariance, 4 * sensitivity / epsilon, ridge, rng)

        scores = (rng.standard_normal((self.draws, 2)) * np.sqrt(variances / n)) @ directions.T
        scores += gradient_scale * _spherical(rng, self.draws, 2) / n
        axis = self.targets.index(parameter)
        errors = (scores @ axes / curvatures) @ axes[axis]
        offsets = [*np.quantile(errors, [trial.alpha / 2, 1 - trial.alpha / 2]), 0]
        ends = np.clip((beta[axis] + offsets) / math.sqrt(2), -self.bound, self.bound)
        return Answer(*ends.tolist())


def _spherical(rng: np.random.Generator, size: int, d: int) -> Array:
    """Draws with density proportional to exp(-length)."""
    normal = rng.standard_normal((size, d))
    return normal * (rng.gamma(d, size=size) / np.linalg.norm(normal, axis=1))[:, None]


def _private_spectrum(
    matrix: Array, scale: float, floor: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Eigenvalues, raised to `floor`, and eigenvectors of the matrix plus symmetric noise."""
    noisy = matrix + scale * _spherical(rng, 1, 4).reshape(2, 2)
    values, vectors = np.linalg.eigh((noisy + noisy.T) / 2)
    return np.maximum(values, floor), vectors


def _fit(rows: Array, ridge: float, tilt: Array) -> Array:
    """Minimise the mean logistic loss plus ridge |beta|^2 / 2 plus tilt . beta."""
    from scipy.optimize import minimize
    from scipy.special import expit

    def objective(beta: Array) -> tuple[float, Array]:
        margins = rows @ beta
        loss = np.logaddexp(0, -margins).mean() + (ridge * beta / 2 + tilt) @ beta
        return loss, ridge * beta + tilt - expit(-margins) @ rows / len(rows)

    return minimize(objective, np.zeros(2), jac=True, method="BFGS", options={"gtol": 1e-8}).x
