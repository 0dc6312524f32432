"""From the accepted coefficients to intervals and p-values for their linear combinations."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ray_repro.compiled import Array
from ray_repro.inference.regression import pivot
from ray_repro.inference.regression.accepted import AcceptedSet
from ray_repro.inference.regression.bfgs import Descents, Objective
from ray_repro.inference.regression.equations import NormalEquations
from ray_repro.inference.regression.tails import Tail

# From contrasts and their gaps from the estimate, to some starts for each
Starts = Callable[[Array, Array], Array]

# An end is settled when the pivot there is this near its critical value. It is then moved outward.
END_TOLERANCE = 2e-4
MOST_ROUNDS = 40  # an end takes about 4, or 8 to reach INFINITE
MOST_GROWTH = 4.0  # of the distance from the estimate, in one round
INFINITE = 1e4  # an end this many standard errors away is reported as infinite
# Multiples of an end's distance at which a far branch is sought. The last stands for infinity.
FAR = np.array([1.15, 1.6, 3.0, 12.0, 1e3])
# Other minima lie along the directions in which X'X is nearest to singular. This many are tried.
WEAK_DIRECTIONS = 3
# A second minimum near the first is sought from this many standard errors along each of them.
NEARBY = 4.0
# A far branch is sought at these multiples of the length of (b, 1), evenly spaced in angle,
ALONG_WEAK = np.tan(np.pi * (np.arange(12) - 5.5) / 12)
FAR_STARTS = 2  # by descending from this many of the best
# Where `_far_misfit` is below the first, there is room for a far branch. Below the second, there
# are so many local minima that random starts find some which the others do not.
MAY_BRANCH, MANY_MINIMA = 4.0, 1.0
USUAL_ALPHA = 0.05  # stands for the level in that comparison, where a p-value is sought
SCATTERED, FURTHEST_SCATTERED = 24, 12.0  # such starts, and their reach in standard errors
SCATTERED_AT = np.array([1.0, 1.3])  # multiples of an end's distance
BATCH = 2**19  # matrix entries in one call of the pivot, which bounds its memory


class ScoreSet(AcceptedSet):
    """The coefficients that the pivot accepts."""

    def __init__(self, equations: NormalEquations, laplace: bool = False) -> None:
        super().__init__(equations)
        self.laplace = laplace

    def intervals(self, contrasts: Array, alpha: float, side: int = 0) -> Array:
        ends = np.tile([-np.inf, np.inf], (len(contrasts), 1))
        if self.swamped:
            return ends
        contrasts = contrasts * self.to_own_units
        signs = [-side] if side else [-1, 1]
        outward = np.concatenate([sign * contrasts for sign in signs])[:, None]
        # Along `outward`, the end that is sought is above the estimate.
        distances = self._distances(outward, alpha, -abs(side))
        for sign, each in zip(signs, distances.reshape(len(signs), -1), strict=True):
            ends[:, int(sign > 0)] = contrasts @ self.equations.estimate + sign * each
        return ends

    def pvalue(self, contrasts: Array, low: Array, high: Array, side: int = 0) -> float:
        contrasts = contrasts * self.to_own_units
        estimates = contrasts @ self.equations.estimate
        gap = np.clip(estimates, low, high) - estimates
        if self.swamped or not gap.any():
            return 1.0
        furthest = 1 + (high[0] - low[0]) / abs(gap[0]) if low[0] < high[0] else 1
        multiples = np.unique(np.minimum([1, *FAR], furthest))
        repeated, gaps = (
            np.repeat(contrasts[None], len(multiples), axis=0),
            np.outer(multiples, gap),
        )
        starts = [self._near_starts(repeated, gaps), self._far_starts(repeated, gaps, side)]
        if self._far_misfit(USUAL_ALPHA) < MANY_MINIMA:
            starts.append(self._scattered_starts(repeated, gaps))
        least = self._least(repeated, np.hstack(starts), side)[0].min()
        return self._tail(len(contrasts), side).pvalue(float(least))

    def _tail(self, contrasts: int, side: int) -> Tail:
        return Tail(self.equations.size, contrasts, bool(side), self.laplace)

    def _far_misfit(self, alpha: float) -> float:
        """About the least that Q can be far from the estimate, over the most that is accepted."""
        tail = self._tail(1, 0)
        bound = (tail.critical_value(alpha) + tail.allowance) ** 2
        return self.eigenvalues[0] ** 2 / (bound * self.noise.max()) if self.noise.any() else np.inf

    def _distances(self, contrasts: Array, alpha: float, side: int) -> Array:
        """How far above its estimate each contrast can be."""
        critical = self._tail(1, side).critical_value(alpha)
        spread = contrasts @ self.equations.estimate_covariance @ contrasts.mT
        errors = np.sqrt(spread[:, 0, 0])
        distances = max(critical, 0.1) * errors
        points = self._nearest(contrasts, distances[:, None])
        distances = self._walk_out(contrasts, points, errors, critical, side)
        stages: list[tuple[Array, Starts]] = [(np.ones(1), self._near_starts)]
        far_misfit = self._far_misfit(alpha)
        if far_misfit < MAY_BRANCH:
            stages.append((FAR, partial(self._far_starts, side=side)))
        if far_misfit < MANY_MINIMA:
            stages.append((SCATTERED_AT, self._scattered_starts))
        for multiples, starts_at in stages:
            rows = np.repeat(np.flatnonzero(np.isfinite(distances)), len(multiples))
            if not len(rows):
                break
            gaps = (distances[rows] * np.resize(multiples, len(rows)))[:, None]
            starts = starts_at(contrasts[rows], gaps)
            values, points = self._least(contrasts[rows], starts, side, critical)
            rows, points = rows[values <= critical], points[values <= critical]
            further = self._walk_out(contrasts[rows], points, errors[rows], critical, side)
            np.maximum.at(distances, rows, further)
        return distances

    def _walk_out(
        self, contrasts: Array, points: Array, errors: Array, critical: float, side: int
    ) -> Array:
        """Newton's method, within a bracket, for where the least pivot reaches `critical`."""
        estimate, objective = self.equations.estimate, self._objective(contrasts, side)
        descents = Descents.starting(points, self._inverse_hessians(contrasts, points))
        distances = np.einsum("pi,pi->p", contrasts[:, 0], points - estimate)
        inner, outer = np.zeros(len(points)), np.full(len(points), np.inf)
        which = np.arange(len(points))
        for _ in range(MOST_ROUNDS):
            if not len(which):
                break
            descents.minimise(objective, which)
            here, excess = distances[which], descents.values[which] - critical
            offsets = descents.points[which] - estimate
            slopes = np.einsum("pi,pi->p", descents.gradients[which], offsets) / here
            rejected = excess > 0
            inner[which[~rejected]], outer[which[rejected]] = here[~rejected], here[rejected]
            low, high = inner[which], np.minimum(outer[which], MOST_GROWTH * here)
            newton = here - excess / np.maximum(slopes, 1e-300)
            fallback = np.where(np.isfinite(outer[which]), (low + high) / 2, high)
            following = np.where((low < newton) & (newton < high), newton, fallback)
            settled = (np.abs(excess) < END_TOLERANCE) & (np.abs(newton - here) < 0.01 * here)
            outer[which[settled]] = (newton + END_TOLERANCE / np.maximum(slopes, 1e-300))[settled]
            descents.points[which] = estimate + offsets * (following / here)[:, None]
            distances[which] = following
            narrow = high - low < END_TOLERANCE * here
            which = which[~(settled | narrow | (low > INFINITE * errors[which]))]
        return outer

    def _least(
        self, contrasts: Array, starts: Array, side: int, enough: float = -math.inf
    ) -> tuple[Array, Array]:
        """For each set of contrasts, the least pivot that is found from its starts, and where."""
        count, each, k = starts.shape
        contrasts, points = np.repeat(contrasts, each, axis=0), starts.reshape(-1, k)
        descents = Descents.starting(points, self._inverse_hessians(contrasts, points))
        descents.minimise(self._objective(contrasts, side), np.arange(len(points)), enough)
        least = descents.values.reshape(count, each).argmin(axis=1) + each * np.arange(count)
        return descents.values[least], descents.points[least]

    def _near_starts(self, contrasts: Array, gaps: Array) -> Array:
        """The delta method's point, and others on each side of it along the least certain axes."""
        spreads, axes = np.linalg.eigh(_given(self.equations.estimate_covariance, contrasts))
        kept = slice(max(contrasts.shape[1], spreads.shape[1] - WEAK_DIRECTIONS), None)
        offsets = NEARBY * (axes * np.sqrt(np.abs(spreads))[:, None]).mT[:, kept]
        centre = self._nearest(contrasts, gaps)[:, None]
        return np.hstack([centre, centre + offsets, centre - offsets])

    def _far_starts(self, contrasts: Array, gaps: Array, side: int) -> Array:
        """The best of some points along the weak directions of X'X, moved to meet the `gaps`."""
        estimate, count = self.equations.estimate, len(contrasts)
        weak = math.hypot(1, *estimate) * self.directions.T[:WEAK_DIRECTIONS]
        offsets = (ALONG_WEAK[:, None, None] * weak).reshape(-1, len(estimate))
        points = self._meeting(contrasts, gaps, offsets)
        rows = np.repeat(np.arange(count), len(offsets))
        values = self._objective(contrasts, side)(rows, points.reshape(len(rows), -1))[0]
        best = np.argsort(values.reshape(count, -1), axis=1)[:, :FAR_STARTS]
        return np.take_along_axis(points, best[:, :, None], axis=1)

    def _scattered_starts(self, contrasts: Array, gaps: Array) -> Array:
        """Random points, from one to many standard errors away, moved to meet the `gaps`."""
        rng, estimate = np.random.default_rng(0), self.equations.estimate
        spreads, axes = np.linalg.eigh(self.equations.estimate_covariance)
        root = (axes * np.sqrt(np.abs(spreads))) @ axes.T
        radii = np.geomspace(1, FURTHEST_SCATTERED, SCATTERED)[:, None]
        return self._meeting(
            contrasts, gaps, radii * rng.normal(size=(SCATTERED, len(estimate))) @ root
        )

    def _meeting(self, contrasts: Array, gaps: Array, offsets: Array) -> Array:
        """Each offset from the estimate, with the likeliest step that makes it meet the `gaps`."""
        left = gaps[:, :, None] - contrasts @ offsets.T
        return self.equations.estimate + offsets + self._likeliest_steps(contrasts, left).mT

    def _nearest(self, contrasts: Array, gaps: Array) -> Array:
        """The delta method's likeliest b at which the contrasts are `gaps` from their estimates."""
        return self.equations.estimate + self._likeliest_steps(contrasts, gaps[:, :, None])[:, :, 0]

    def _likeliest_steps(self, contrasts: Array, gaps: Array) -> Array:
        towards = self.equations.estimate_covariance @ contrasts.mT
        return towards @ np.linalg.solve(contrasts @ towards, gaps)

    def _inverse_hessians(self, contrasts: Array, points: Array) -> Array:
        """Those of the penalty at the estimate, for steps that leave the contrasts unchanged."""
        covariance, (_, m, k) = self.equations.estimate_covariance, contrasts.shape
        if m == k:
            return np.zeros((len(points), k, k))
        spreads, axes = np.linalg.eigh(_given(covariance, contrasts))
        spreads, axes = np.maximum(spreads[:, m:], 1e-300), axes[:, :, m:]
        uneven = (1 - pivot.EVEN_SHARE) / spreads.sum(axis=1, keepdims=True)
        weight = pivot.penalty_weight(self.noise.mean() * np.sum(self.eigenvalues**-2.0))
        curvature = 2 * np.maximum(weight, 1e-6) * (uneven + pivot.EVEN_SHARE / (k - m) / spreads)
        # Far from the estimate the pivot varies with the angle of (b, 1), and so more slowly.
        estimate = self.equations.estimate
        stretch = np.maximum((1 + np.sum(points**2, axis=1)) / (1 + estimate @ estimate), 1)
        return (axes * (stretch[:, None] / curvature)[:, None]) @ axes.mT

    def _objective(self, contrasts: Array, side: int) -> Objective:
        allowance = self._tail(1, 0).allowance
        size = max(BATCH // self.equations.size**2, 1)

        def objective(which: Array, points: Array) -> tuple[Array, Array]:
            values, gradients = np.empty(len(which)), np.empty_like(points)
            for start in range(0, len(which), size):
                part = slice(start, start + size)
                values[part], gradients[part] = pivot.statistic(
                    self.equations, points[part], contrasts[which[part]], allowance, side
                )
            return values, gradients

        return objective


def _given(covariance: Array, contrasts: Array) -> Array:
    """The covariance of a normal vector, given its contrasts."""
    towards = covariance @ contrasts.mT
    return covariance - towards @ np.linalg.solve(contrasts @ towards, towards.mT)
