"""One question, validated: its release, statistic, seeds, and the search that suits it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from copy import copy
from typing import Any

import numpy as np

from ray_repro.compiled import Array
from ray_repro.depths.scalar import Scalar
from ray_repro.engines.base import Engine, resolve_engine
from ray_repro.engines.seeds import SeedBank, fresh_seed
from ray_repro.errors import InputError, ModelError
from ray_repro.inference.observed import PROBE_ROWS, as_release, check_seeds, probe
from ray_repro.inference.options import Options, exact, rank_needed, require_enough
from ray_repro.inference.statistics import choose_statistic
from ray_repro.model import Model, count_rows, guarded
from ray_repro.parameters import Box
from ray_repro.search import exhaustive, monotone
from ray_repro.search.base import Search
from ray_repro.search.numerical import Numerical
from ray_repro.search.scorer import Scorer, Shards, SplitSeeds
from ray_repro.validation import validate

FAR = 1e12  # an infinite range is searched to this multiple of the release's size


class Question:
    """What is asked of a model, checked before any release is seen.

    `interest` names the parameters asked about (None: all that are free), and `null` limits some.
    """

    def __init__(
        self,
        model: Model,
        options: Mapping[str, Any],
        interest: Sequence[str] | None = (),
        null: Mapping[str, Any] | None = None,
        needs_level: bool = True,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"'model' should be an rr.Model or one of rr.models, not {model!r}.")
        if model.data_only:
            raise InputError(model.data_only)
        self.model = model
        self.options = given = validate(Options, options, "option")
        self.bounds = model.box.narrow(given.bounds, "bounds")
        self.box = self.bounds.narrow(null, "null")
        free = self.bounds.free.tolist()
        self.interest = (
            free
            if interest is None
            else [self.box.index(name) for name in (*interest, *(null or ()))]
        )
        self.size = given.repro_samples
        if given.seeds is not None:
            self.size = count_rows(given.seeds, "'seeds'")
            check_seeds(model, given.seeds)
            stated = "repro_samples" in options and self.size != given.repro_samples
            if stated or given.seed is not None:
                raise InputError(
                    f"'seeds' fixes {self.size} repro samples: "
                    "leave out 'seed' and 'repro_samples'."
                )
        nuisance = [axis for axis in free if axis not in self.interest]
        self.statistic = choose_statistic(
            given.statistic, model, self.interest, nuisance, self.size
        )
        usual = self.statistic.preliminary if nuisance else 0.0
        self.preliminary = usual if given.preliminary is None else given.preliminary
        if self.preliminary and model.preliminary is None:
            raise InputError("This model has no 'preliminary' bounds: leave that option out.")
        alpha = 1 - exact(given.confidence_level) - exact(self.preliminary)
        if alpha <= 0:
            raise InputError("'preliminary' spends all of 1 - confidence_level: make it smaller.")
        if needs_level or "confidence_level" in options:
            require_enough(alpha, self.size, self.statistic.least_rank)
        self.need = rank_needed(alpha, self.size)
        self.seeds(0)  # draws nothing, but refuses seeds past the limit
        theta, releases = probe(model, self.bounds)
        if type(self.statistic) is Scalar:
            if self.statistic.function is None and releases.shape[1] > 1:
                raise InputError(
                    f"The 'statistic' {self.statistic.name!r} is for a release of one number: pass "
                    "rr.Scalar(function, tail=...) to say which number."
                )
            if self.statistic.function is not None:  # on enough rows to have a covariance
                rows = max(PROBE_ROWS, 2 * releases.shape[1] + 3)
                seeds = model.ready(model.draw(np.random.default_rng(0), rows))
                releases = model.simulate(theta[None], seeds, rows)[0]
                self.statistic.check(theta, releases[0], releases[1:])

    def seeds(self, seed: int | None, replicate: int = 0, memory: int | None = None) -> SeedBank:
        return SeedBank(self.model, self.size, seed, replicate, self.options.seeds, memory)


class Problem:
    """A question about one release. Infinite bounds stand in `box` as finite ones, far out."""

    def __init__(self, question: Question, observed: Array, bank: SeedBank, engine: Engine) -> None:
        self.question, self.observed, self.bank, self.engine = question, observed, bank, engine
        self.model, self.need, self.size = question.model, question.need, question.size
        self.limits = question.box
        if question.preliminary and self.model.preliminary:
            found = guarded("preliminary", self.model.preliminary, observed, question.preliminary)
            if not isinstance(found, Mapping) or any(np.shape(x) != (2,) for x in found.values()):
                raise ModelError(f"preliminary should return {{name: (low, high)}}, not {found!r}.")
            for name, (low, high) in found.items():
                self.limits = self.limits.along(self.limits.index(name), low, high)
        ends = np.concatenate([self.limits.low, self.limits.high, observed, [1.0]])
        if self.model.support is not None:
            ends = np.concatenate([ends, self.model.support])
        self.far = 2.0 ** math.ceil(math.log2(FAR * np.abs(ends[np.isfinite(ends)]).max()))
        far = np.where(self.limits.integer, min(self.far, 2.0**52), self.far)
        low, high = np.maximum(self.limits.low, -far), np.minimum(self.limits.high, far)
        self.box = Box(self.limits.names, low, high, self.limits.integer)
        self.scorer = Scorer(bank, observed, question.statistic)

    @classmethod
    def of(cls, question: Question, observed: Any) -> "Problem":
        options = question.options
        release, engine = as_release(question.model, observed), resolve_engine(options.engine)
        seed = fresh_seed() if options.seed is None and options.seeds is None else options.seed
        return cls(question, release, question.seeds(seed, memory=engine.memory), engine)

    @contextmanager
    def searching(self) -> Iterator[Search]:
        """The search, with the seeds held by the engine's workers until the block ends."""
        with ExitStack() as stack, np.errstate(all="ignore"):
            if len(self.bank.groups) > 1:
                workers = stack.enter_context(self.engine.hold(self.bank))
                scorer = copy(self.scorer)
                scorer.source = SplitSeeds(self.bank, workers)
                shards = Shards(scorer)
            else:
                shards = Shards(self.scorer, stack.enter_context(self.engine.hold(self.scorer)))
            yield self._kind_of_search(shards)(shards, self.box, self.question.options.effort)

    def _kind_of_search(self, shards: Shards) -> type[Search]:
        box, most = self.box, exhaustive.MOST_POINTS * self.question.options.effort
        if box.empty or self.model.support is not None or not len(box.free):
            return exhaustive.Exhaustive
        bounded = self.model.monotone and monotone.can_bound(self.question.statistic)
        if bounded and shards.call(monotone.works_at_ends, box):
            return monotone.Monotone
        return (
            exhaustive.Exhaustive if exhaustive.count_points(box, box.free) <= most else Numerical
        )

    def unbounded(self, axis: int, value: float) -> float:
        """`value`, or infinity if it is the stand-in for an infinite bound."""
        if value >= self.box.high[axis]:
            return float(self.limits.high[axis])
        return float(self.limits.low[axis] if value <= self.box.low[axis] else value)

    def escapes(self, theta: Array, axis: int, sign: int) -> bool:
        """Whether an accepted theta shows the set running to infinity along `axis`, where another
        parameter reaches its stand-in for infinity first."""
        limit = (self.limits.high if sign > 0 else self.limits.low)[axis]
        far_out = sign * theta[axis] > 1e-6 * self.far and np.abs(theta).max() > 1e-2 * self.far
        return bool(math.isinf(limit) and far_out)

    def pvalue(self, rank: int) -> float:
        """Alpha spent on preliminary bounds is added back (Berger and Boos)."""
        return min(rank / (self.size + 1) + self.question.preliminary, 1.0)

    def provenance(self, search: Search, warnings: Sequence[str] = ()) -> dict[str, Any]:
        """The fields that every result has."""
        statistic, tally, notes = self.question.statistic, self.scorer.tally, list(warnings)
        if search.spent:
            notes.append("The search ran out of budget: raise 'effort', or give narrower 'bounds'.")
        if tally.nearest_failure is not None:
            notes.append(
                "The simulator gave NaN or infinity at extreme parameters, such as "
                f"{self.box.named(tally.nearest_failure)}, which could not be judged: "
                "give 'bounds' that exclude them."
            )
        return {
            "statistic": statistic.name,
            "search": search.kind,
            "coverage": "marginal" if statistic.marginal else "simultaneous",
            "confidence_level": self.question.options.confidence_level,
            "repro_samples": self.size,
            "seed": self.bank.seed,
            "evaluations": tally.evaluations,
            "warnings": tuple(notes),
        }
