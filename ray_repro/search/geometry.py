"""The local shape of the fit: derivatives at the right scale, and the covariance they imply."""

import copy

import numpy as np

from ray_repro.compiled import Array
from ray_repro.parameters import Box
from ray_repro.search.scorer import Scorer, Scores

# A difference should move the repro samples' mean by this many standard deviations: enough to
# see through a step-shaped simulator, and little enough to follow a curved ridge.
EFFECT = 0.25


def first_steps(box: Box, thetas: Array) -> Array:
    return 1e-2 * np.maximum(np.abs(thetas), 1e-2 * np.minimum(box.high - box.low, 1.0))


def differentiate(
    scorer: Scorer, box: Box, axes: Array, at: Scores, steps: Array
) -> tuple[Array, Array, Array]:
    """Whitened Jacobians (rows, d, axes), better steps, and whether the old ones were adequate."""
    thetas = at.thetas[:, axes]
    low, high, whole = box.low[axes], box.high[axes], box.integer[axes]
    least = np.where(whole, 1.0, 1e-13 * np.abs(thetas) + 1e-300)
    most = np.maximum(np.maximum(high - thetas, thetas - low) / 2, least)
    step = np.minimum(np.maximum(steps[:, axes], least), most)
    step = np.where(whole, np.floor(step), step)
    signed = np.where(thetas + step > high, -step, step)
    moved = np.repeat(at.thetas[:, None], len(axes), axis=1)
    moved[:, np.arange(len(axes)), axes] += signed
    means = scorer.means(box.clip(moved.reshape(-1, moved.shape[2])))
    shifts = means.reshape(len(thetas), len(axes), -1) - at.means[:, None]
    effects = at.whiteners @ shifts.transpose(0, 2, 1)
    broken = ~np.isfinite(effects).all(axis=1)
    if broken.any():
        effects = np.where(broken[:, None], 0.0, effects)
    wanted = np.maximum(EFFECT, 2e-3 * np.sqrt((at.residuals**2).sum(axis=1)))[:, None]
    sizes = np.sqrt((effects**2).sum(axis=1))
    factor = np.where(broken, 1e-2, np.minimum(np.maximum(wanted / sizes, 1e-3), 100.0))
    better = np.minimum(np.maximum(step * factor, least), most)
    steps = steps.copy()
    steps[:, axes] = better
    settled = ((better < 8 * step) & (step < 8 * better)).all(axis=1)
    return effects / signed[:, None], steps, settled


def is_flat(scorer: Scorer, box: Box, theta: Array, axis: int, step: float) -> bool:
    """Whether a millionth of a step changes nothing, as in a step-shaped simulator."""
    thetas = np.tile(theta, (2, 1))
    thetas[1, axis] += 1e-6 * step
    means = scorer.means(box.clip(thetas))
    return bool((means[0] == means[1]).all())


class Shape:
    """The Gaussian approximation to the fit near one theta."""

    def __init__(self, scorer: Scorer, space: Box, at: Scores, steps: Array | None) -> None:
        self.space, self.theta, axes = space, at.thetas[0], space.free
        tried = first_steps(space, at.thetas) if steps is None else steps[None]
        self.steps = tried[0].copy()
        self.jacobian = np.zeros((len(scorer.observed), len(self.theta)))
        for _ in range(8):
            jacobians, tried, settled = differentiate(scorer, space, axes, at, tried)
            columns = np.nan_to_num(jacobians[0], posinf=0, neginf=0)
            # On stairs the step keeps shrinking until it sees nothing: keep the last that saw.
            fresh = columns.any(axis=0) | ~self.jacobian[:, axes].any(axis=0)
            self.jacobian[:, axes[fresh]] = columns[:, fresh]
            self.steps[axes[fresh]] = tried[0, axes[fresh]]
            if settled[0]:
                break
        # Where the release says nothing, the box and the parameter's own size set the scale.
        self.reach = np.minimum((space.high - space.low) / 3, np.abs(self.theta) + 100 * self.steps)

    def within(self, box: Box) -> "Shape":
        """This shape, no wider than a box."""
        shape = copy.copy(self)
        widths = box.high - box.low
        shape.reach = np.where(widths > 0, np.minimum(self.reach, widths), self.reach)
        return shape

    def root(self, axes: Array) -> Array:
        """(parameters, axes): a square root of the covariance, given the other parameters."""
        reach = self.reach[axes]
        stacked = np.vstack([self.jacobian[:, axes] * reach, np.eye(len(axes))])
        root = np.zeros((len(self.theta), len(axes)))
        root[axes] = reach[:, None] * np.linalg.inv(np.linalg.qr(stacked, mode="r"))
        return root

    def ridge(self, axis: int, sign: int) -> Array:
        """One standard deviation along `axis`, with the others following as their bounds allow."""
        axes, space = self.space.free, self.space
        while True:
            root = self.root(axes)
            direction = sign * (root @ root[axis]) / np.linalg.norm(root[axis])
            edge = np.where(direction > 0, space.high, space.low)
            blocked = (np.abs(edge - self.theta) <= 1e-3 * np.abs(direction))[axes] & (axes != axis)
            if not blocked.any():
                return direction
            axes = axes[~blocked]

    def distance(self, theta: Array) -> float:
        """In standard deviations."""
        axes, apart = self.space.free, theta - self.theta
        return float(
            np.hypot(
                np.linalg.norm(self.jacobian @ apart),
                np.linalg.norm(apart[axes] / self.reach[axes]),
            )
        )
