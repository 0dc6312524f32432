"""A release about one variable, described from parts: a population, summaries and noise."""

import math
from typing import Any, Literal

import numpy as np

from ray_repro.compiled import Array, floats
from ray_repro.errors import InputError
from ray_repro.mechanisms.budget import Budget, Split
from ray_repro.mechanisms.libraries import LIBRARIES, Library
from ray_repro.mechanisms.noise import uniforms
from ray_repro.model import Seeds
from ray_repro.models.builtin import BuiltIn
from ray_repro.models.kernels import clamped, counts
from ray_repro.models.populations import POPULATIONS, Population
from ray_repro.models.summaries import SUMMARIES, Design, describe
from ray_repro.parameters import Integer
from ray_repro.validation import Count, Finite, Limits, Positive, checked, refuse_unknown

UNCLAMPED = (-math.inf, math.inf)


class Release(BuiltIn):
    """Noisy summaries of n records from one population, as real libraries publish them.

    Args:
        population: bernoulli, poisson, normal, lognormal, exponential or gamma.
        summaries: The released numbers in order, from count, size, sum, mean, variance and
            sum_of_squares. A count is of Bernoulli successes or Poisson events, else of records.
        n: The number of records; or, where that is private, a range that is sure to hold it.
            It then becomes a parameter, and a mean is a noisy sum over a noisy count.
        clamp: The range that each record is clamped to.
        divisor: The variance's, "n-1" or "n".
        library: Whose conventions to follow: opendp, opendp_polars, diffprivlib or google.
        clip: For some summaries, the range that the noisy value is clipped to.
        round: The step that noisy values are rounded to: one for all, or by summary.
        ties: A half goes to the "even" multiple, as in NumPy and R, or "away" from 0, as in Excel.
        threshold: The least noisy count that is published. Inference is then given that it was.
    """

    _pure_noise = "laplace"

    @checked
    def __init__(
        self,
        population: str,
        summaries: str | tuple[str, ...],
        *,
        n: Count | tuple[Count, Count] | None = None,
        clamp: Limits | None = None,
        epsilon: Positive | None = None,
        gdp: Positive | None = None,
        rho: Positive | None = None,
        split: Split | None = None,
        noise: Any = None,
        divisor: Literal["n-1", "n"] | None = None,
        library: str | None = None,
        clip: dict[str, Limits] | None = None,
        round: Positive | dict[str, Positive] | None = None,
        ties: Literal["even", "away"] = "even",
        threshold: Finite | None = None,
    ) -> None:
        names = (summaries,) if isinstance(summaries, str) else summaries
        refuse_unknown("population", [population], POPULATIONS)
        refuse_unknown("summary", names, SUMMARIES)
        refuse_unknown("library", [library] if library else [], LIBRARIES)
        steps = round if isinstance(round, dict) else dict.fromkeys(names, round) if round else {}
        refuse_unknown("summary in 'clip' or 'round'", [*(clip or {}), *steps], names)
        if n is None and (population, names) != ("poisson", ("count",)):
            raise InputError("The setting 'n' is missing: give it, or [least, most] if private.")
        self.population_name, self.n = population, n or 1
        self.clamp = clamp or ((0.0, 1.0) if population == "bernoulli" else UNCLAMPED)
        conventions = LIBRARIES[library] if library else Library()
        self.design = Design(
            clamp=self.clamp,
            sizes=self.n if isinstance(self.n, tuple) else (self.n, self.n),
            whole=self.population.whole and all(np.floor(self.clamp) == self.clamp),
            counts_events=self.population.whole,
            ddof=int((divisor or conventions.divisor) == "n-1"),
            ties=ties,
            library=conventions,
        )
        self._refuse_impossible(names, library, threshold, steps)
        budget = Budget(epsilon, gdp, rho, split, noise)
        self.summaries = describe(
            names, self.design, budget, self._pure_noise, clip or {}, steps, threshold
        )
        self.noise = tuple(each for summary in self.summaries for each in summary.noise)
        # A total of Bernoulli or unclamped Poisson records is one draw, whatever n is.
        self._one_draw = population == "bernoulli" or (
            population == "poisson"
            and clamp is None
            and not {"variance", "sum_of_squares"} & set(names)
        )
        self._sorted = self.population.location_scale and not self.design.private
        size = {"n": Integer(*self.design.sizes)} if self.design.private else {}
        parameters = self.population.parameters | size
        rising = names[0] in ("count", "sum", "mean")
        textbook = (population, names) == ("normal", ("mean", "variance")) and not size
        super().__init__(
            parameters,
            release=names,
            monotone=len(parameters) == len(names) == 1 and rising,
            guess=self._guess,
            estimator=self._estimate,
            slopes=self._normal_slopes
            if textbook and math.isfinite(sum(self.clamp))
            else self._slopes,
        )

    @property
    def population(self) -> Population:
        return POPULATIONS[self.population_name]

    def _refuse_impossible(
        self, names: tuple[str, ...], library: str | None, threshold: float | None, steps: Any
    ) -> None:
        design, population = self.design, self.population_name
        events = design.counts_events and "count" in names
        sizes = "size" in names or ("count" in names and not design.counts_events)
        clamped_ = self.clamp != UNCLAMPED
        faults = {
            "'summaries' should name at least one summary, and each once.": (
                not names or len(set(names)) < len(names)
            ),
            "'n' has reversed bounds: put the lower first.": design.sizes[0] > design.sizes[1],
            "A variance needs 'n' of 2 or more.": "variance" in names and design.sizes[1] < 2,
            "Bernoulli records are 0 or 1: leave 'clamp' out.": (
                population == "bernoulli" and self.clamp != (0, 1)
            ),
            "A Poisson 'count' is not clamped: leave 'clamp' out, or release the 'sum'.": (
                population == "poisson" and events and clamped_
            ),
            "A noisy number of records means that 'n' is private: give n = [least, most].": (
                sizes and not design.private
            ),
            f"The library {library!r} needs a finite 'clamp' for these summaries.": (
                bool(set(design.library.clipped) & set(names) - {"count"})
                and not math.isfinite(sum(self.clamp))
            ),
            "The library 'google' is described for count, size, sum and mean only.": (
                library == "google" and bool({"variance", "sum_of_squares"} & set(names))
            ),
            "The library 'diffprivlib' takes 'n' as public: give one number.": (
                library == "diffprivlib" and design.private
            ),
            "A 'threshold' is for one unrounded count: of records, or of events released alone.": (
                threshold is not None
                and not (
                    len({"count", "size"} & set(names)) == 1
                    and (sizes or len(names) == 1)
                    and not {"count", "size"} & set(steps)
                )
            ),
        }
        for message, faulty in faults.items():
            if faulty:
                raise InputError(message)

    def check_release(self, observed: Array) -> None:
        for summary, value in zip(self.summaries, observed, strict=True):
            summary.check(float(value))

    def records(self, theta: Array, seeds: Seeds) -> Array:
        if self._one_draw:
            return super().records(theta, seeds)
        n = int(theta[-1]) if self.design.private else self.design.sizes[0]
        return self.population.records(theta[: len(self.population.parameters)], seeds[0][:1, :n])[
            0
        ]

    def _draw_seeds(self, rng: Any, size: int) -> Seeds:
        data = self.population.draw(rng, size, 1 if self._one_draw else self.design.sizes[1])
        return data, uniforms(rng, size, len(self.noise))

    def _prepare(self, seeds: Seeds) -> Seeds:
        data, draws = floats(seeds[0]), np.array(seeds[1], dtype=float)
        additive = [each.additive(k) for each in self.summaries for k in range(len(each.noise))]
        for k, noise in enumerate(self.noise):
            if additive[k]:
                draws[:, k] = noise.sample(draws[:, k])
        return (draws, *(clamped.sort_and_accumulate(data) if self._sorted else (data,)))

    def _generate_batch(self, thetas: Array, seeds: Seeds) -> Array:
        draws, *data = seeds
        n = thetas[:, -1:] if self.design.private else self.design.sizes[0]
        sums = self._sums(thetas, *data)
        out = np.empty((len(thetas), len(draws), len(self.summaries)))
        for k, summary in enumerate(self.summaries):
            own, draws = draws[:, : len(summary.noise)], draws[:, len(summary.noise) :]
            out[:, :, k] = summary.publish(sums[:, :, 0], sums[:, :, 1], n, own)
        return out

    def _sums(self, thetas: Array, data: Array, prefix: Any = None) -> Array:
        """(batch, rows, 2): the clamped records' total, and their sum of squared deviations."""
        if self._sorted:
            locations = thetas[:, 0].copy() if thetas.shape[1] == 2 else np.zeros(len(thetas))
            return clamped.location_scale_sums(
                locations, thetas[:, -1].copy(), data, prefix, *self.clamp
            )
        sums = np.empty((len(thetas), len(data), 2))
        for theta, out in zip(thetas, sums, strict=True):
            n = int(theta[-1]) if self.design.private else self.design.sizes[0]
            if self._one_draw:
                out[:, 0] = total = self._total(theta[0], n, data[:, 0])
                out[:, 1] = total * (1 - total / n)
            else:
                own = theta[: len(self.population.parameters)]
                clamped.clamped_sums(self.population.records(own, data[:, :n]), *self.clamp, out)
        return sums

    def _total(self, mean: float, n: int, seeds: Array) -> Array:
        bernoulli = self.population_name == "bernoulli"
        trials, value = (n, mean) if bernoulli else (counts.POISSON, n * mean)
        first = self.summaries[0]
        if first.threshold is None or first.of_size:
            return counts.quantiles(trials, value, seeds)
        return counts.quantiles_if_published(trials, value, seeds, first.noise[0], first.threshold)

    def _normal_slopes(self, thetas: Array) -> Array:
        return clamped.normal_slopes(floats(thetas), *self.clamp)

    def _slopes(self, thetas: Array) -> Array:
        """Differences of the summaries' expectations, which ignore clipping and thresholds."""
        count, own = thetas.shape[1], len(self.population.parameters)
        steps = np.maximum(np.abs(thetas), 1e-9)
        if self.population.location_scale:
            steps[:, :own] = steps[:, own - 1 : own]
        steps *= 1e-5
        moved = (thetas[:, None] + steps[:, None] * np.eye(count + 1, count)).reshape(-1, count)
        n = moved[:, -1] if self.design.private else self.design.sizes[0]
        with np.errstate(all="ignore"):
            mean, variance, inside = self.population.clamped(moved[:, :own], *self.clamp)
            exact = [each.exact(n * mean, (n - 1) * variance, n) for each in self.summaries]
            values = np.reshape(exact, (len(exact), len(thetas), count + 1))
            slopes = (values[:, :, :count] - values[:, :, count:]) / steps
        # Where every record is clamped the differences are rounding, and there is no direction.
        slopes[:, ~(inside[count :: count + 1] > 1e-4), :own] = 0
        return slopes.transpose(1, 0, 2)

    def _estimate(self, releases: Array) -> Array:
        """The textbook plug-in estimate, which ignores clamping and noise."""
        seen = {
            "size" if s.of_size else s.name: releases[:, k] for k, s in enumerate(self.summaries)
        }
        (low, high), sizes = self.clamp, self.design.sizes
        n = np.clip(seen.get("size", np.full(len(releases), sum(sizes) / 2)), *sizes)
        middle = (low + high) / 2 if math.isfinite(high - low) else 1.0
        mean = seen.get("mean", seen.get("sum", seen.get("count", middle * n)) / n)
        spread = ((high - low) / 4) ** 2 if math.isfinite(high - low) else mean**2
        squares = seen.get("sum_of_squares", n * (spread + mean**2))
        variance = np.maximum(seen.get("variance", squares / n - mean**2), 0)
        columns = self.population.fit(mean, variance) + [n] * self.design.private
        return self.box.clip(np.column_stack(columns))

    def _guess(self, observed: Array) -> Array:
        guesses = np.repeat(self._estimate(observed[None]), 2, axis=0)
        if math.isfinite(width := self.clamp[1] - self.clamp[0]):
            # Noise can put the first guess where nearly every record is clamped.
            safe = self.population.fit(np.array(self.clamp[0] + width / 2), np.array(width**2 / 9))
            guesses[1, : len(safe)] = safe
        return guesses
