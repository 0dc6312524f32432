"""Results: frozen, printable, and carrying what is needed to run them again."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

from ray_repro.compiled import Array
from ray_repro.diagnostics import Diagnostic
from ray_repro.inference.text import (
    MOST_LISTED,
    describe,
    describe_range,
    written,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Theta = dict[str, float]
# What each guarantee rests on, from the strongest to the weakest.
GUARANTEES = {
    "exact": "holds at any sample size, given the model",
    "searched": "holds at any sample size, given the model, if the search found the whole set",
    "approximate": "rests on a large-sample law or an approximate simulator",
}


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """What every answer records.

    Attributes:
        guarantee: What the level rests on. "exact": it holds at any sample size, given the model.
            "searched": the same, if the numerical search found the whole set. "approximate": it
            rests on a large-sample law or an approximate simulator.
        diagnostics: The warnings, as stable codes. `warnings` has them as sentences.
        statistic: What the release was ranked by.
        search: "exhaustive" or "exact" where the whole set was certainly found, or "numerical".
            With no repro samples, the method instead, such as "closed form" or "convolution".
        coverage: "simultaneous" if answers for different parameters, from the same seeds, hold
            together, and "marginal" if each holds alone.
        confidence_level, alternative, repro_samples: As they were used.
        seed: Gives the same answer again. None if none was needed, or `seeds` were given.
        evaluations: The number of thetas at which the release was simulated.
        inconclusive: The search never got near the release, so the answer rules nothing out.
        best_fit: The theta whose repro samples are centred nearest the release, if one was found.
        noise_used, simulator: The noise in words, and which simulator ran. Empty for a user's own.

    Example:
        >>> found = rr.confidence_interval(rr.models.Bernoulli(n=100, epsilon=1), 30.2, seed=1)
        >>> isinstance(found, rr.Result), found.guarantee, found.warnings
        (True, 'exact', ())
    """

    guarantee: str
    statistic: str
    search: str
    diagnostics: tuple[Diagnostic, ...] = ()
    coverage: str = "marginal"
    confidence_level: float = 0.95
    alternative: str = "two-sided"
    repro_samples: int = 0
    seed: int | None = None
    evaluations: int = 0
    inconclusive: bool = False
    best_fit: Theta | None = None
    noise_used: str = ""
    simulator: str = ""

    @property
    def warnings(self) -> tuple[str, ...]:
        """The cause and the remedy of each of `diagnostics`."""
        return tuple(each.message for each in self.diagnostics)

    @property
    def witnesses(self) -> list[Theta]:
        """The thetas that this answer rests on."""
        return [theta] if (theta := getattr(self, "theta", None)) else []

    def with_thetas(self, convert: Callable[[Theta | None], Theta | None]) -> Self:
        """This result with each theta that it holds in other coordinates."""
        fields: dict[str, Any] = {"best_fit": convert(self.best_fit)}
        for name, value in vars(self).items():
            if isinstance(value, End):
                fields[name] = replace(value, theta=convert(value.theta))
            elif name == "theta":
                fields[name] = convert(value)
        return replace(self, **fields)

    def _headline(self) -> str:
        raise NotImplementedError

    def _one_sided(self) -> str:
        return "" if self.alternative == "two-sided" else f" (alternative: {self.alternative})"

    def _method(self) -> str:
        how = f"{self.search} search, R = {self.repro_samples}, seed {self.seed}"
        if not self.repro_samples:
            how = f"by {self.search}, " + (
                "with no seeds" if self.seed is None else f"seed {self.seed}"
            )
        return f"{self.statistic} statistic ({self.coverage}), {how}"

    def _assumes(self) -> str:
        """An assumption that the model's name does not make plain, and no release can check."""
        return ""

    def _footnotes(self) -> list[str]:
        lines = [f"guarantee: {self.guarantee} ({GUARANTEES[self.guarantee]})", self._method()]
        if self._assumes():
            lines.append(f"assumes: {self._assumes()}")
        if self.noise_used:
            lines.append(f"noise: {self.noise_used}")
        return lines + [f"! {text}" for text in self.warnings]

    def __repr__(self) -> str:
        return "\n  ".join([self._headline() + self._one_sided(), *self._footnotes()])

    def _repr_html_(self) -> str:
        from ray_repro.inference.display import as_html

        facts = {
            "Guarantee": f"{self.guarantee}: {GUARANTEES[self.guarantee]}",
            "Assumes": self._assumes(),
            "Noise": self.noise_used,
            "Simulator": self.simulator,
            "Method": self._method(),
        }
        return as_html(self, self._headline() + self._one_sided(), facts)


@dataclass(frozen=True)
class End:
    """One end of an interval.

    Attributes:
        value: The end, rounded outward.
        theta: The accepted point next to it. None for the open end of a one-sided interval.
        at_bound: A bound of the parameter sets this end, and not the release.
        out_of_budget: The search was cut short, so the end was moved outward.
        gaps: The open ranges between the estimate and this end that hold nothing of the set.
    """

    value: float
    theta: Theta | None
    at_bound: bool = False
    out_of_budget: bool = False
    gaps: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True, kw_only=True, repr=False)
class ConfidenceInterval(Result):
    """An interval for one parameter. `value in interval` says whether it holds a value.

    Attributes:
        low, high: Its ends. They are NaN, as is the estimate, if the set is `empty`.
        lower, upper: Each end with its `theta`, `at_bound` and `out_of_budget`.
        estimate: The value at the best fit. Of mirror images that fit equally well, it is any one.
        pieces: The `(low, high)` of each separate part of the set, in order. Usually there is one.

    Example:
        >>> found = rr.confidence_interval(rr.models.Bernoulli(n=100, epsilon=1), 30.2, seed=1)
        >>> 0.3 in found, 0.5 in found, found.empty
        (True, False, False)
    """

    parameter: str
    lower: End
    upper: End
    estimate: float

    @property
    def low(self) -> float:
        return self.lower.value

    @property
    def high(self) -> float:
        return self.upper.value

    @property
    def empty(self) -> bool:
        return math.isnan(self.low)

    @property
    def pieces(self) -> tuple[tuple[float, float], ...]:
        gaps = sorted([*self.lower.gaps, *self.upper.gaps])
        edges = [self.low, *(edge for gap in gaps for edge in gap), self.high]
        return () if self.empty else tuple(zip(edges[::2], edges[1::2], strict=True))

    @property
    def witnesses(self) -> list[Theta]:
        return [end.theta for end in (self.lower, self.upper) if end.theta]

    @property
    def plural(self) -> str:
        """What a table of such intervals is headed."""
        return "intervals"

    @staticmethod
    def rounded(figure: float) -> str:
        """A figure as such a table prints it."""
        return written(figure)

    def figures(self) -> dict[str, float]:
        """Its row in a table of intervals."""
        return {"estimate": self.estimate, "low": self.low, "high": self.high}

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def _headline(self) -> str:
        estimate = written(self.estimate, self.high - self.low)
        answer = f"{describe_range(self.low, self.high)}, estimate {estimate}"
        level = f"{100 * self.confidence_level:.10g}%"
        return f"{level} interval for {self.parameter}: {'empty' if self.empty else answer}"


class ConfidenceIntervals(dict[str, ConfidenceInterval]):
    """Intervals by name. It is a dictionary that prints as a table.

    Example:
        >>> model = rr.models.Release("fixed", ["count", "sum"], clamp=(0, 10), epsilon=1)
        >>> rr.confidence_intervals(model, [50, 260], ["count", "sum"]).to_frame().columns.tolist()
        ['estimate', 'low', 'high']
    """

    def to_frame(self) -> "pd.DataFrame":
        """A row for each parameter, with its estimate and its ends."""
        import pandas as pd

        return pd.DataFrame([each.figures() for each in self.values()], index=list(self))

    def __repr__(self) -> str:
        if not self:
            return "{}"
        first = next(iter(self.values()))
        heading = f"{100 * first.confidence_level:.10g}% {first.plural}{first._one_sided()}"
        table = self.to_frame().to_string(float_format=first.rounded, max_rows=3 * MOST_LISTED)
        notes = dict.fromkeys(line for each in self.values() for line in each._footnotes())
        return "\n  ".join([heading, *table.splitlines(), *notes])


@dataclass(frozen=True, kw_only=True, repr=False)
class PValue(Result):
    """The outcome of a test.

    Attributes:
        null: The null, as it was stated.
        pvalue: The least alpha at which the null is rejected.
        theta: The point of the null that attains the p-value.
        rejected: Whether the null is rejected at the stated level.

    Example:
        >>> rr.p_value(rr.models.Bernoulli(n=100, epsilon=1), 30.2, {"p": 0.5}, seed=1).rejected
        True
    """

    null: Mapping[str, Any] | str = field(default_factory=dict)
    pvalue: float
    theta: Theta | None
    rejected: bool

    def _headline(self) -> str:
        return f"p-value for {describe(self.null) or 'the model'}: {self.pvalue:.4g}"


@dataclass(frozen=True, kw_only=True, repr=False)
class Acceptance(Result):
    """True if the box meets the confidence set; `theta` is then a point of both.

    An inconclusive answer is true too, with no `theta`.

    Example:
        >>> found = rr.accept(rr.models.Bernoulli(n=100, epsilon=1), 30.2, {"p": 0.3}, seed=1)
        >>> found.accepted, found.theta
        (True, {'p': 0.3})
    """

    theta: Theta | None

    @property
    def accepted(self) -> bool:
        return self.theta is not None or self.inconclusive

    def __bool__(self) -> bool:
        return self.accepted

    def _headline(self) -> str:
        if self.theta is None:
            return "not rejected" if self.inconclusive else "rejected"
        return f"accepted, at {describe(self.theta)}"


@dataclass(frozen=True, kw_only=True, repr=False)
class Estimate(Result):
    """The most plausible `theta`, and the `pvalue` there. `fit["mu"]` reads one parameter.

    Example:
        >>> rr.estimate(rr.models.Release("fixed", "count", noise={"laplace": 2}), 41.7).theta
        {'count': 42}
    """

    theta: Theta
    pvalue: float

    def __getitem__(self, name: str) -> float:
        return self.theta[name]

    def _headline(self) -> str:
        return f"estimate: {describe(self.theta)}"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ConfidenceGrid(Result):
    """A confidence region. `theta in region` says whether one of its cells holds a point.

    Attributes:
        parameters: The names of its axes.
        lows, highs: The corners of the accepted cells, with a row for each cell.
        area: The cells' total length, area or volume.

    Example:
        >>> region = rr.confidence_grid(rr.models.Bernoulli(n=100, epsilon=1), 30.2, seed=1)
        >>> region.cells.columns.tolist(), {"p": 0.3} in region
        (['p_low', 'p_high'], True)
    """

    parameters: tuple[str, ...]
    lows: Array
    highs: Array
    area: float

    @property
    def empty(self) -> bool:
        return not len(self.lows)

    @property
    def cells(self) -> "pd.DataFrame":
        """A row for each accepted cell, with `<name>_low` and `<name>_high`."""
        import pandas as pd

        sides = (("low", self.lows), ("high", self.highs))
        names = enumerate(self.parameters)
        return pd.DataFrame({f"{name}_{end}": x[:, k] for k, name in names for end, x in sides})

    def __contains__(self, theta: Any) -> bool:
        point = [theta[name] for name in self.parameters] if isinstance(theta, dict) else theta
        return bool(((self.lows <= point) & (point <= self.highs)).all(axis=1).any())

    def plot(self, **options: Any) -> "Figure":
        """Draw the cells, on new axes or on `ax`."""
        from ray_repro.plots.charts import draw_first, region_chart

        chart = region_chart(self.cells, self.parameters, self.area, self.confidence_level)
        return draw_first([chart], **options)

    def _headline(self) -> str:
        level, names = f"{100 * self.confidence_level:.10g}%", ", ".join(self.parameters)
        return f"{level} region for {names}: area {self.area:.4g} in {len(self.lows)} cells"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PValueCurve(Result):
    """The `pvalues` of one `parameter` at each of `values`.

    Example:
        >>> curve = rr.p_value_curve(rr.models.Bernoulli(n=100, epsilon=1), 30.2, seed=1)
        >>> len(curve.values), bool(curve.pvalues.max() > 0.9)
        (41, True)
    """

    parameter: str
    values: Array = field(compare=False)
    pvalues: Array = field(compare=False)

    def plot(self, **options: Any) -> "Figure":
        """Draw the curve, on new axes or on `ax`."""
        from ray_repro.plots.charts import curve_chart, draw_first

        chart = curve_chart(self.parameter, self.values, self.pvalues, self.confidence_level)
        return draw_first([chart], **options)

    def _headline(self) -> str:
        return f"p-values for {self.parameter} at {len(self.values)} values"
