"""A release about one variable, described from parts: a population, summaries and noise."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ray_repro.compiled import Array, floats
from ray_repro.diagnostics import Diagnostic
from ray_repro.errors import InputError
from ray_repro.mechanisms.noise import uniforms
from ray_repro.mechanisms.privacy import UNSIZED, Privacy, takes_privacy, unbounded
from ray_repro.mechanisms.steps import Threshold
from ray_repro.model import Seeds, Traits
from ray_repro.models.builtin import BuiltIn
from ray_repro.models.centring import Centring
from ray_repro.models.family_doubts import doubts_about_moments
from ray_repro.models.libraries import LIBRARIES, Library
from ray_repro.models.moments.normal import NormalMoments
from ray_repro.models.populations import POPULATIONS
from ray_repro.models.publishers import publisher_of, with_publisher
from ray_repro.models.publishing import Publishing
from ray_repro.models.sample import Sample, Sums
from ray_repro.models.samplers import choose_sampler
from ray_repro.models.samplers.base import Sampler
from ray_repro.models.samplers.choice import Simulator
from ray_repro.models.selection import QuantileSteering, WithSides
from ray_repro.models.steering import Steering
from ray_repro.models.summaries import SUMMARIES, Events
from ray_repro.models.summaries.selected import Selected, quantile_level
from ray_repro.models.unmodelled import UNMODELLED, FixedRecords, TotalsOnly, Unmodelled
from ray_repro.validation import Candidates, Count, Finite, Limits, Positive, refuse_unknown

_OF_THE_DATA = (
    *("n", "clamp", "divisor", "library"),
    *("centre", "columns", "candidates", "simulator", "cautions", "margin_level"),
)


class Release(BuiltIn):
    """Noisy summaries of n records from one population, as real libraries publish them.

    The records are drawn from the population and clamped, and their summaries are computed. Each
    summary then passes through a list of `steps`. The settings `multiplier`, `noise` (or a budget),
    `clip`, `round` and `threshold` are shorthand for such a list, in that order. The privacy is
    stated as for every model: see docs/noise.md.

    Args:
        population: The records' family, such as normal, lognormal, bernoulli or poisson. Or
            "fixed", to ask about the data set itself; or "bounded", for the mean of any
            distribution within the clamp; or "any", for that mean in large samples, by a released
            variance. See docs/published-table.md and docs/means.md.
        summaries: The released numbers in order, from count, size, sum, mean, variance,
            sum_of_squares, median and quantile_0.9 or the like. A count is of Bernoulli successes
            or Poisson events, else of records.
        n: The number of records; or, where that is private, a range that is sure to hold it.
            It then becomes a parameter, and a mean is a noisy sum over a noisy count. "fixed"
            and "bounded" need no range.
        clamp: The range that each record is clamped to.
        divisor: The variance's, "n-1" or "n".
        library: Whose conventions to follow: opendp, opendp_polars, diffprivlib, google, tumult or
            pipeline_dp. See docs/libraries.md.
        publisher: Whose file this is, in place of its noise and threshold: a name such as
            "wikimedia_pageviews", or a dictionary of its `name` and details.
        clip: For some summaries, the range that the noisy value is clipped to.
        round: The step that noisy values are rounded to: one for all, or by summary.
        ties: A half goes to the "even" multiple, as in NumPy and R, or "away" from 0, as in Excel.
        threshold: The least noisy count that is published. Inference is then given that it was.
        published_above: As `threshold`, where only counts strictly above this are published.
        centre: The sum was printed as this times the printed count, plus a noisy sum of the
            records' deviations from it; and the mean as this plus their quotient. The noises are
            then the count's and that centred sum's.
        columns: For some summaries, the name of the column or the key that gives each. Under
            "n", that of a table's column which gives each row's public n.
        candidates: The values that a "median", "quantile_0.9" and so on are chosen among.
        simulator: "records" simulates every record even if n is large: see docs/large-samples.md.
        cautions: Warnings for every answer to carry, each a dictionary of its `code` and arguments.

    Returns:
        A model to ask questions of.

    Example:
        >>> steps = [{"round": 5, "rule": "random"}]
        >>> found = rr.confidence_interval(rr.models.Release("fixed", "count", steps=steps), 70)
        >>> found.low, found.high
        (66.0, 74.0)
    """

    _pure_noise = "laplace"
    sampler: Sampler
    steering: Steering

    @takes_privacy(presets=with_publisher)
    def __init__(
        self,
        population: str,
        summaries: str | tuple[str, ...],
        *,
        n: Count | tuple[Count, Count] | None = None,
        clamp: Limits | None = None,
        privacy: Privacy,
        divisor: Literal["n-1", "n"] | None = None,
        library: str | None = None,
        publisher: str | dict[str, Any] | None = None,
        clip: dict[str, Limits] | None = None,
        round: Positive | dict[str, Positive] | None = None,
        ties: Literal["even", "away"] = "even",
        threshold: Finite | None = None,
        published_above: Finite | None = None,
        centre: Finite | None = None,
        columns: dict[str, str] | None = None,
        candidates: Candidates = (),
        simulator: Simulator = "auto",
        cautions: tuple[dict[str, Any], ...] = (),
    ) -> None:
        names = (summaries,) if isinstance(summaries, str) else summaries
        levels = {name: q for name in names if (q := quantile_level(name)) is not None}
        refuse_unknown("summary", set(names) - set(levels), [*SUMMARIES, "median", "quantile_0.9"])
        refuse_unknown("library", [library] if library else [], LIBRARIES)
        rounded = round if isinstance(round, dict) else dict.fromkeys(names, round) if round else {}
        refuse_unknown("summary in 'clip' or 'round'", [*(clip or {}), *rounded], names)
        refuse_unknown("summary in 'columns'", columns or (), [*names, "n"])
        if not names or len(set(names)) < len(names):
            raise InputError("'summaries' should name at least one summary, and each once.")
        if threshold is not None and published_above is not None:
            raise InputError("'threshold' and 'published_above' say the same thing: keep one.")
        self.sample = sample = _sample(population, clamp, n, names)
        self.aliases = columns or {}
        self.n, self.clamp, self.privacy = n or 1, sample.clamp, privacy
        preset = LIBRARIES[library] if library else Library()
        self.preset = preset = publisher_of(publisher).library(privacy) if publisher else preset
        preset.check(privacy)
        if (levels and not preset.selects) or (candidates and not levels):
            raise InputError("'candidates' are for a median or a quantile, as OpenDP chooses one.")
        self.candidates = candidates
        self.summaries = chosen = tuple(
            Selected(name, sample, levels[name], candidates)
            if name in levels
            else preset.summary(name, sample, divisor)
            for name in names
        )
        doubts = (*preset.doubts(names, centre), *map(Diagnostic.of, cautions))
        centre = preset.centre(sample, names) if centre is None else centre
        self.centring = None if centre is None else Centring(centre, chosen)
        least = threshold if published_above is None else published_above
        self.publishing = Publishing(
            self.centring.noised if self.centring else chosen,
            preset,
            self._pure_noise,
            clip or {},
            rounded,
            ties,
            None if least is None else Threshold(least, strict=published_above is not None),
        )
        self.numbers = numbers = self.publishing.numbers(privacy)
        if self.centring:
            self.centring.check(numbers)
        self.thresholded = any(number.mechanism.threshold for number in numbers)
        self.noise = tuple(noise for number in numbers for noise in number.noises)
        self.whole = tuple(number.name for number in numbers if number.mechanism.support.whole)
        if isinstance(sample, Unmodelled):
            self._without_population(sample)
        elif levels:
            self._with_selection()
        else:
            self._with_population(simulator)
        self.cautions += doubts

    def _with_selection(self) -> None:
        self.sampler = WithSides(self.sample, self.candidates)
        self.steering = QuantileSteering(self.sample, self.summaries)
        super().__init__(
            self.sample.parameters,
            Traits(simulator=self.sampler.name),
            release=[each.name for each in self.summaries],
            guess=self.steering.guess,
            estimator=self.steering.estimate,
        )

    def _with_population(self, simulator: Simulator) -> None:
        sample, chosen = self.sample, self.summaries
        needs_spread = any(each.needs_spread for each in chosen)
        first = self.numbers[0]
        # A threshold on a count of events makes large totals likelier among the published ones.
        favoured = isinstance(first.summary, Events) and first.mechanism.simplified.threshold
        passing = first.mechanism.simplified if favoured else None
        self.sampler = choose_sampler(sample, needs_spread, passing, simulator)
        gains = {number.name: number.mechanism.gain for number in self.numbers}
        self.steering = _Multiplied(sample, chosen, tuple(gains.get(x.name, 1) for x in chosen))
        names = tuple(each.name for each in chosen)
        plain = all(number.has_one_noise and number.mechanism.gain == 1 for number in self.numbers)
        moments = NormalMoments.of(sample, names, self.noise) if plain else None
        super().__init__(
            sample.parameters,
            Traits(unimodal=True, simulator=self.sampler.name, moments=moments),
            release=names,
            monotone=len(sample.parameters) == len(chosen) == 1 and chosen[0].rising,
            guess=self.steering.guess,
            estimator=self.steering.estimate,
            slopes=self.steering.slopes,
        )

    def _without_population(self, sample: Unmodelled) -> None:
        amounts = [number for number in self.numbers if not number.summary.needs_spread]
        unbounded(tuple(noise for number in amounts for noise in number.noises))
        self.sampler = TotalsOnly(sample)
        if isinstance(sample, FixedRecords):
            self.cautions = ()  # nothing is assumed of the records
        reason = f"A {sample.family!r} population is answered with no repro samples."
        super().__init__(sample.parameters, Traits(data_only=reason), release=sample.released)

    def with_steps(self, steps: dict[str, Any]) -> "Release":
        """A release of the same summaries, which pass through `steps` and nothing else."""
        sizes = self.sample.sizes
        privacy = {
            "max_per_group": self.privacy.max_per_group,
            "max_groups": self.privacy.max_groups,
        }
        own = {key: value for key, value in (self.settings or {}).items() if key in _OF_THE_DATA}
        if type(self) is not Release:  # its constructor has other names for these
            own |= {"n": sizes[0], "clamp": self.clamp if self.sample.clamped else None}
        named = {"population": self.sample.family, "summaries": self.release}
        return Release(**own | named | privacy, steps=steps)

    def describe_noise(self) -> str:
        labels = [label for number in self.numbers for label in number.labels]
        if labels == list(self.release or ()) and all(x.is_plain for x in self.numbers):
            return super().describe_noise()
        return ", ".join(number.describe() for number in self.numbers)

    def as_published(self, observed: Array) -> Array:
        if not all(number.sized for number in self.numbers):
            raise InputError(UNSIZED)
        values = self.centring.undo(observed) if self.centring else observed
        pairs = zip(self.numbers, values.tolist(), strict=True)
        seen = np.array([number.observe(value) for number, value in pairs])
        return self.centring.printed(seen) if self.centring else seen

    def diagnose(self, observed: Array, best_fit: Any, witnesses: Any) -> tuple[Diagnostic, ...]:
        if best_fit is None or isinstance(self.sample, Unmodelled) or self.candidates:
            return ()
        return doubts_about_moments(self.sample, self.numbers, best_fit)

    def records(self, theta: Array, seeds: Seeds) -> Array:
        return self.sampler.records(theta, seeds[0])

    def _draw_seeds(self, rng: Any, size: int) -> Seeds:
        count = sum(number.seeds for number in self.numbers)
        return self.sampler.draw(rng, size), uniforms(rng, size, count)

    def _prepare(self, seeds: Seeds) -> Seeds:
        ends = np.cumsum([number.seeds for number in self.numbers])
        own = zip(self.numbers, np.split(floats(seeds[1]), ends[:-1], axis=1), strict=True)
        draws = tuple(number.prepare(columns) for number, columns in own)
        return draws, self.sampler.prepare(floats(seeds[0]))

    def _generate_batch(self, thetas: Array, seeds: Seeds) -> Array:
        draws, data = seeds
        both = self.sampler.sums(thetas, *data)
        n = self.sample.split(thetas[:, None])[1]
        sums = Sums(both[:, :, 0], both[:, :, 1], n, both[:, :, 2:])
        out = np.empty((*both.shape[:2], len(self.numbers)))
        for k, number in enumerate(self.numbers):
            out[:, :, k] = number.publish(sums, draws[k])
        return self.centring.printed(out) if self.centring else out


@dataclass(frozen=True)
class _Multiplied(Steering):
    """Steering for summaries whose steps multiply each by its own gain."""

    gains: tuple[float, ...]

    def slopes(self, thetas: Array) -> Array:
        return super().slopes(thetas) * np.array(self.gains)[:, None]

    def estimate(self, releases: Array) -> Array:
        return super().estimate(releases / np.array(self.gains))


def _sample(population: str, clamp: Any, n: Any, names: tuple[str, ...]) -> Sample:
    refuse_unknown("population", [population], [*POPULATIONS, *UNMODELLED])
    if population in UNMODELLED:
        return UNMODELLED[population].described(population, clamp, n, names)
    if n is None and (population, names) != ("poisson", ("count",)):
        raise InputError("The setting 'n' is missing: give it, or [least, most] if private.")
    return Sample.of(population, clamp, n or 1)
