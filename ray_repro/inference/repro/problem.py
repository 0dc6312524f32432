"""A question about one release: its seeds, and the search that suits it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ray_repro.compiled import Array
from ray_repro.diagnostics import Diagnostic
from ray_repro.engines.base import Engine
from ray_repro.engines.seeds import SeedBank
from ray_repro.errors import ModelError
from ray_repro.inference.repro.design import Design
from ray_repro.model import guarded
from ray_repro.parameters import Box
from ray_repro.progress import counting
from ray_repro.search import exhaustive, monotone
from ray_repro.search.base import Fit, Search
from ray_repro.search.numerical import Numerical
from ray_repro.search.scheduling.placement import Placement
from ray_repro.search.scorer import Scorer

FAR = 1e12  # an infinite range is searched to this multiple of the release's size
# A parameter this many times that size is in other units, and its own size then counts instead.
OTHER_UNITS, MOST_WIDENINGS = 1e6, 3
# A fit past this multiple of the release's size is tried further out, to see if it has run off.
REMOTE = 1e4
# With R repro samples and d released numbers, estimating their covariance widens an interval by up
# to sqrt(R / (R - d)), which is 15% at this ratio.
SAMPLES_FOR_A_NUMBER = 4


class Problem:
    """A question about one release. Infinite bounds stand in `box` as finite ones, far out."""

    def __init__(self, design: Design, observed: Array, bank: SeedBank, engine: Engine) -> None:
        self.design, self.observed, self.bank, self.engine = design, observed, bank, engine
        self.model, self.critical_rank, self.size = (
            design.model,
            design.critical_rank,
            design.size,
        )
        known = self._preliminary_bounds()
        self.limits, self._unrestricted = (
            _within(design.box, known),
            _within(design.bounds, known),
        )
        self._fit_size = 1.0
        self.box = self._finite(self.limits)
        self.scorer = Scorer(bank, observed, design.statistic)
        self.best_fit: Array | None = None  # the theta that fits best, once a search has looked

    def changed(self, **fields: Any) -> "Problem":
        """The same release and seeds, under a design with other values for some attributes."""
        return Problem(self.design.changed(**fields), self.observed, self.bank, self.engine)

    def _preliminary_bounds(self) -> Mapping[str, Any]:
        alpha = self.design.preliminary
        if not (alpha and self.model.preliminary):
            return {}
        found = guarded("preliminary", self.model.preliminary, self.observed, alpha)
        if not isinstance(found, Mapping) or any(np.shape(x) != (2,) for x in found.values()):
            raise ModelError(f"preliminary should return {{name: (low, high)}}, not {found!r}.")
        return found

    def _size(self, limits: Box) -> float:
        """The largest of the release, the finite bounds, and a fit that is in other units."""
        ends = np.concatenate([limits.low, limits.high, self.observed, [self._fit_size]])
        if self.model.traits.support is not None:
            ends = np.concatenate([ends, self.model.traits.support])
        return float(np.abs(ends[np.isfinite(ends)]).max())

    def _finite(self, limits: Box) -> Box:
        size = 2.0 ** math.ceil(math.log2(FAR * self._size(limits)))
        far = np.where(limits.integer, min(size, 2.0**52), size)
        low, high = np.maximum(limits.low, -far), np.minimum(limits.high, far)
        return Box(limits.names, low, high, limits.integer)

    @contextmanager
    def _placed(self) -> Iterator[Placement]:
        """The engine's workers hold the seeds until the block ends."""
        with (
            self.engine.hold(self.scorer) as workers,
            counting("parameter values tried") as advance,
            np.errstate(all="ignore"),
        ):
            yield Placement(self.scorer, workers, advance)

    @contextmanager
    def searching(self) -> Iterator[Search[Any]]:
        """The search that suits this problem."""
        with self._placed() as placement:
            search = self._choose_search(placement)
            search.max_evaluations = self._budget
            yield search

    @property
    def _budget(self) -> float:
        return self.design.options.max_evaluations or math.inf

    def _choose_search(self, placement: Placement) -> Search[Any]:
        box, effort = self.box, self.design.options.effort
        if box.empty or self.model.traits.support is not None or not len(box.free):
            return exhaustive.Exhaustive(placement, box, effort)
        bounded = self.model.monotone and monotone.can_bound(self.design.statistic)
        if bounded and monotone.works_at_ends(placement, box):
            return monotone.Monotone(placement, box, effort)
        most = min(exhaustive.MOST_POINTS * effort, self._budget)
        if exhaustive.count_points(box, box.free) <= most:
            return exhaustive.Exhaustive(placement, box, effort)
        wider = self._finite(self._unrestricted), self._unrestricted
        return Numerical(placement, box, effort, self.limits, wider)

    def find(self, search: Search[Any]) -> Fit:
        """The best fit within the box, which must not be empty. The box grows if the fit shows
        that its stand-ins for infinity are too near."""
        rank = max(self.critical_rank, 2)  # every theta has a rank of 1
        fit: Fit = search.find(rank)
        for _ in range(MOST_WIDENINGS):
            if search.spent or fit.size < OTHER_UNITS * self._size(self.limits):
                break
            before = self._fit_size
            self._resize(search, fit.size, fit.point.theta)
            try:
                fit = search.find(rank)
            except ModelError:  # the model does not work so far out
                self._resize(search, before, fit.point.theta)
                break
        self.best_fit = fit.point.theta if fit.conclusive else None
        return fit

    def _resize(self, search: Search[Any], fit_size: float, theta: Array) -> None:
        assert isinstance(search, Numerical)  # no other search gives a fit a size
        self._fit_size = fit_size
        self.box = self._finite(self.limits)
        search.move_to(self.box, self._finite(self._unrestricted), theta)

    def examine(self, ranked: Array, simulated: Array) -> tuple[Array, Array]:
        """The ranks of some thetas, and the (thetas, R, d) repro samples of others."""
        with self._placed() as placement:
            ranks = (
                placement.score(ranked, self.critical_rank).ranks if len(ranked) else np.empty(0)
            )
            return ranks, placement.simulate(simulated)

    def unbounded(self, axis: int, value: float) -> float:
        """`value`, or infinity if it is the stand-in for an infinite bound."""
        if value >= self.box.high[axis]:
            return float(self.limits.high[axis])
        return float(self.limits.low[axis] if value <= self.box.low[axis] else value)

    def limit_of(self, theta: Array) -> Array:
        """`theta`, with infinity where it has run off. A search stops wherever the release ceases
        to respond, so a remote theta stands for infinity if it is accepted at the box's edge too.
        """
        limit = np.where(theta < 0, self.limits.low, self.limits.high)
        share = np.abs(theta) / np.maximum(-self.box.low, self.box.high).clip(1)
        share[np.isfinite(limit)] = 0
        remote = share > REMOTE / FAR
        if remote.any():
            further = self.box.clip(np.where(remote, theta / share.max(), theta))
            further = np.where(self.box.integer, np.rint(further), further)
            if self.scorer.score(further[None], self.critical_rank).ranks[0] >= self.critical_rank:
                # A coordinate that is far smaller than the rest was only dragged along.
                theta = np.where(
                    remote, np.where(share * REMOTE > share.max(), limit, np.nan), theta
                )
        return np.array([self.unbounded(axis, x) for axis, x in enumerate(theta)])

    def pvalue(self, rank: int) -> float:
        """Alpha spent on preliminary bounds is added back (Berger and Boos)."""
        return min(rank / (self.size + 1) + self.design.preliminary, 1.0)

    def provenance(
        self, search: Search[Any], warnings: Sequence[Diagnostic] = (), inconclusive: bool = False
    ) -> dict[str, Any]:
        """The fields that every result has."""
        statistic, tally, notes = self.design.statistic, self.scorer.tally, list(warnings)
        if search.spent:
            limit = self.design.options.max_evaluations
            notes.append(Diagnostic("out_of_budget", **({"limit": limit} if limit else {})))
        elif inconclusive:
            notes.append(Diagnostic("inconclusive"))
        length = len(self.observed)
        if statistic.whitens and self.size < SAMPLES_FOR_A_NUMBER * length:
            notes.append(Diagnostic("few_repro_samples", repro_samples=self.size, length=length))
        if tally.nearest_failure is not None:
            theta = self.box.named(tally.nearest_failure)
            notes.append(Diagnostic("simulator_failed", theta=theta))
        complete = not (isinstance(search, Numerical) or search.spent)
        return {
            "guarantee": "exact" if complete else "searched",
            "statistic": statistic.name,
            "search": search.kind,
            "coverage": "marginal" if statistic.marginal else "simultaneous",
            "repro_samples": self.size,
            "seed": self.bank.seed,
            "evaluations": tally.evaluations,
            "diagnostics": tuple(notes),
            "best_fit": None if self.best_fit is None else self.box.named(self.best_fit),
            "inconclusive": inconclusive,
        }


def _within(box: Box, bounds: Mapping[str, Any]) -> Box:
    for name, (low, high) in bounds.items():
        box = box.along(box.index(name), low, high)
    return box
