"""The global phase: rounds of descents from many starts, until the stopping rule is met.

It looks for the first point of the set, and searches the space beyond each end, each gap and each
null. The starts of a round descend in step, so that their thetas go to the workers as one batch.
"""

import math

import numpy as np

from ray_repro.compiled import Array
from ray_repro.parameters import Box
from ray_repro.search.numerical.setting import SearchSetting
from ray_repro.search.numerical.starts import alike, choose_starts, scatter, starts_for
from ray_repro.search.numerical.stopping import Evidence
from ray_repro.search.numerical.variations import (
    cut_axes,
    off_the_cut,
    rearrangements,
    redrawn,
    shuffled,
)
from ray_repro.search.optimizers.geometry import Shape, shape_at, with_smoothness
from ray_repro.search.optimizers.ladder import hollows
from ray_repro.search.optimizers.least_squares import descend
from ray_repro.search.optimizers.sweep import into_window
from ray_repro.search.scheduling.steps import Steps, locate, score, together
from ray_repro.search.scorer import Scores, join

ROUND = 24  # starts: a batch that keeps a dozen workers busy, and little is wasted after a find
# The shares of a round's starts that are rearrangements, shuffles and redrawn fits. The rest are
# blind. Where the rearrangements have run out, redrawn fits take their place.
REARRANGED, SHUFFLED, REDRAWN = 3 / 8, 1 / 8, 1 / 4
BLIND_CANDIDATES, VARIED_CANDIDATES = 12, 4  # for one start: a descent costs far more than these
MOST_LADDERS = 8  # parameters along which hollows are sought, each for the cost of a descent
# Iterations in which the other parameters adapt to a start's value beyond a cut. Were that free at
# once, it would usually slide back to the known fit.
ADAPTING = 4
PARENTS = 3  # the best distinct basins, of which variations are made
DISTINCT = 0.02  # basins whose log misfits differ by less count as one parent


class MultiStart:
    """The search of one box. `basins` holds where every descent has ended, ranked.

    `anchors` are good fits from outside the box, and `shape` is at one of them. Without any, the
    best fit so far takes their place.
    """

    def __init__(
        self,
        setting: SearchSetting,
        box: Box,
        critical_rank: int,
        rng: np.random.Generator,
        anchors: Array | None = None,
        shape: Shape | None = None,
        least_misfit: float = math.inf,
    ) -> None:
        self.setting, self.box, self.critical_rank, self.rng = setting, box, critical_rank, rng
        self.anchors, self.shape = anchors, shape
        self.evidence = Evidence(least_misfit, setting.effort)
        self.found: list[Scores] = []
        self._untried: Array | None = None  # rearrangements of the anchors, best fit first

    @property
    def basins(self) -> Scores:
        return join(self.found)

    @property
    def best(self) -> Scores:
        """One row: accepted if any basin is, then by the least misfit."""
        basins = self.basins
        return basins.take(np.lexsort((basins.misfits, basins.ranks < self.critical_rank))[:1])

    @property
    def accepted(self) -> bool:
        return any((each.ranks >= self.critical_rank).any() for each in self.found)

    def begin(self, candidates: Scores, patience: int = 0) -> Steps[None]:
        """The first round, whose blind starts are chosen among some located `candidates`."""
        size = min(patience, ROUND)
        varied = yield from self._varied_starts(size)
        count = max(starts_for(self.setting, self.box) - len(varied), size - len(varied), size // 4)
        starts = np.vstack([choose_starts(candidates, count), varied])
        yield from self._descend(starts, (yield from self._hollows()) if patience else None)

    def carry_on(self, patience: int) -> Steps[None]:
        """More rounds, until a theta is accepted or `patience` starts in a row are in vain."""
        while not (self.accepted or self.evidence.suffices(patience)):
            yield from self._another_round(min(patience, ROUND))

    def settle(self, patience: int) -> Steps[None]:
        """The same, but an accepted theta does not end it: there may be a far better fit."""
        while not self.evidence.suffices(patience):
            yield from self._another_round(min(patience, ROUND))

    def _another_round(self, size: int) -> Steps[None]:
        varied = yield from self._varied_starts(size)
        count = size - len(varied)
        blind = self._blind(BLIND_CANDIDATES * (count + 1) // 2)
        apart = choose_starts((yield from locate(blind)), count // 2)
        located = yield from locate(alike(blind, self.box, self.rng))
        starts = [apart, choose_starts(located, count - len(apart)), varied]
        if self.found:  # the best fit goes on, in case it was stopped in a long valley
            starts.append(self.best.thetas)
        yield from self._descend(np.vstack(starts))

    def from_windows(self) -> Steps[None]:
        """A round of blind starts, each with one parameter in the window in which it acts."""
        blind = self._blind(ROUND)
        blind[::2] = alike(blind[::2], self.box, self.rng)
        axes = np.resize(self.rng.permutation(self.box.free), ROUND)
        starts = yield from together(
            into_window(self.box, base, axis) for base, axis in zip(blind, axes, strict=True)
        )
        yield from self._descend(_working((yield from locate(np.array(starts))), np.arange(ROUND)))

    def add(self, ends: Scores, starts: int = 0) -> Steps[None]:
        """Keep some ranked points, which took this many starts to find."""
        self.found.append(ends)
        self.evidence.record(starts, float(ends.misfits.min()))
        if self.anchors is None:
            theta = self.best.thetas[0]
            if self.shape is None or (theta != self.shape.theta).any():
                shape = yield from shape_at(self.box, theta)
                if not self.setting.one_basin:
                    shape = yield from with_smoothness(shape, self.shape)
                self.shape = shape

    def _hollows(self) -> Steps[Array]:
        box, shape = self.box, self.shape
        assert shape is not None
        # The parameter whose range was cut comes first.
        cut = (box.low != shape.space.low) | (box.high != shape.space.high)
        axes = sorted(box.free, key=lambda axis: not cut[axis])[:MOST_LADDERS]
        found = yield from together(hollows(box, shape, k, sign) for k in axes for sign in (-1, 1))
        return np.vstack(found)

    def _descend(self, starts: Array, fixed: Array | None = None) -> Steps[None]:
        """`fixed` are further starts, which are not random and so are no evidence."""
        count = len(starts)
        if fixed is not None and len(fixed):
            starts = np.vstack(
                [starts, _working((yield from locate(fixed)), np.arange(len(fixed)))]
            )
        if not len(starts):  # the simulator failed at every candidate
            self.evidence.record(ROUND, math.inf)
            return
        fine = self.shape.fine if self.shape else None
        known = self.basins if self.found else None
        ends = yield from descend(self.box, starts, fine=fine, known=known)
        yield from self.add((yield from score(ends.thetas, self.critical_rank)), count)

    def _blind(self, size: int) -> Array:
        return scatter(self.box, size, self.setting.observed, self.rng)

    def _varied_starts(self, size: int) -> Steps[Array]:
        box, rng = self.box, self.rng
        if self.shape is None or not size:
            return np.empty((0, len(box.low)))
        anchors = self.best.thetas if self.anchors is None else self.anchors
        if self._untried is None and self.anchors is None:
            self._untried = anchors[:0]  # a poor fit's rearrangements are as poor
        elif self._untried is None:
            points = np.vstack([rearrangements(theta, box, rng) for theta in anchors])
            located = yield from locate(np.unique(points, axis=0))
            self._untried = _working(located, np.argsort(located.misfits, kind="stable"))
        rearranged, self._untried = np.split(self._untried, [int(REARRANGED * size)])
        shuffles = int(SHUFFLED * size)
        redraws = int((REARRANGED + REDRAWN) * size) - len(rearranged)
        blind = self._blind(VARIED_CANDIDATES * redraws)
        candidates = [
            shuffled(anchors, VARIED_CANDIDATES * shuffles, box, rng),
            redrawn(np.vstack([anchors, *self._parents()]), blind, ~self.shape.pinned, box, rng),
        ]
        if not shuffles + redraws:
            return rearranged
        groups = np.vstack(candidates).reshape(shuffles + redraws, VARIED_CANDIDATES, -1)
        located = yield from locate(np.concatenate(off_the_cut(groups, self.shape, box, rng)))
        winners = located.misfits.reshape(-1, VARIED_CANDIDATES).argmin(axis=1)
        rows = winners + VARIED_CANDIDATES * np.arange(len(winners))
        starts, others = _working(located, rows), np.setdiff1d(box.free, cut_axes(self.shape, box))
        if len(starts) and len(others) < len(box.free):
            adapted = yield from descend(box, starts, None, others, ADAPTING, self.shape.fine)
            starts = adapted.thetas
        return np.vstack([rearranged, starts])

    def _parents(self) -> Array:
        if not self.found:
            return np.empty((0, len(self.box.low)))
        basins = self.basins
        _, rows = np.unique(np.floor(np.log1p(basins.misfits) / DISTINCT), return_index=True)
        return basins.thetas[rows[:PARENTS]]


def _working(located: Scores, rows: Array) -> Array:
    """The thetas of those rows at which the simulator did not fail."""
    return located.thetas[rows[np.isfinite(located.misfits[rows])]]
