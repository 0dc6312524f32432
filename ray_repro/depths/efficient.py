"""The efficient statistic: pay in full only for the parameters that were asked about.

In the whitened pooled cloud, q is a point's squared length and z its component along the
directions in which the parameters of interest move the release's mean, made orthogonal to those of
the nuisance parameters. Points are ranked by z^2 + penalty (q - z^2). Moosavi Ramezanzadeh and Awan
study this idea as the Penalized Wald statistic.

The directions depend on theta alone, so the points stay exchangeable however rough they are.
"""

import functools
from collections.abc import Sequence

import numpy as np

from ray_repro.compiled import Array, floats
from ray_repro.depths.mahalanobis import ellipsoid
from ray_repro.depths.statistic import Statistic
from ray_repro.errors import ModelError
from ray_repro.model import Model, guarded

PENALTY = 0.2
OWN_SEEDS = 48  # rows behind a numerical derivative


class Efficient(Statistic):
    name = "efficient"
    marginal = True

    def __init__(
        self, model: Model, interest: Sequence[int], nuisance: Sequence[int], size: int
    ) -> None:
        self.model = model
        self.axes = [*nuisance, *interest]
        self.nuisance = len(nuisance)
        # q levels off near R, so a far release scores only penalty * R: keep that unusual.
        self.penalty = max(PENALTY, min(1.0, 20 / size))
        self.slack = self.penalty**-0.5

    def score(
        self, thetas: Array, observed: Array, samples: Array, residuals: Array, need: int
    ) -> tuple[Array, Array]:
        if self.model.slopes is None:
            slopes = differences(self.model, thetas, self.axes)
        else:
            slopes = floats(guarded("slopes", self.model.slopes, thetas))
            if slopes.shape != (len(thetas), len(observed), thetas.shape[1]):
                raise ModelError("slopes should return shape (len(thetas), d, parameters).")
            slopes = slopes[:, :, self.axes]
        return ellipsoid(
            samples, observed, residuals, need, floats(slopes), self.nuisance, self.penalty
        )


def differences(model: Model, thetas: Array, axes: Sequence[int]) -> Array:
    """(batch, d, axes) directions in which each parameter moves the release's mean."""
    if "direction seeds" not in model.cache:
        # A stream of their own, with a key that no block of repro seeds has.
        rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(0,)))
        model.cache["direction seeds"] = model.ready(model.draw(rng, OWN_SEEDS))
    simulate = functools.partial(
        model.simulate, seeds=model.cache["direction seeds"], size=OWN_SEEDS
    )
    box = model.box
    with np.errstate(all="ignore"):
        base = simulate(thetas)
        spread = base.std(axis=1) + 1e-300
        slopes = np.zeros((*spread.shape, len(axes)))
        for column, axis in enumerate(axes):
            low, high, whole = box.low[axis], box.high[axis], box.integer[axis]
            value = thetas[:, axis]
            scale = np.maximum(np.abs(value), 1e-3 * min(high - low, 1.0))

            def moved(rows: Array, step: Array, axis: int = axis) -> Array:
                shifted = thetas[rows]
                shifted[:, axis] += step
                return simulate(box.clip(shifted))

            # Where the simulator is smooth, one tiny step moves most samples and is enough.
            rows = np.arange(len(thetas))
            if not whole:
                step = 1e-7 * scale
                change = moved(rows, np.where(value + step > high, -step, step)) - base
                shift = change.mean(axis=1)
                slopes[:, :, column] = shift
                smooth = (change != 0).any(axis=2).mean(axis=1) > 0.5
                rows = rows[~(smooth & (np.abs(shift / spread).max(axis=1) > 1e-11))]
            # Elsewhere, find a central step that moves the mean by about a standard deviation.
            step = 0.03 * scale[rows]
            for _ in range(6):
                if not len(rows):
                    break
                step = np.maximum(np.rint(step), 1) if whole else step
                shift = (moved(rows, step) - moved(rows, -step)).mean(axis=1)
                slopes[rows, :, column] = shift
                size = np.abs(shift / spread[rows]).max(axis=1)
                again = (size < 0.4) & (step < high - low) | (size > 6) & (step > whole)
                rows, step = rows[again], (step * np.clip(1.5 / size, 1e-3, 30))[again]
    return slopes
