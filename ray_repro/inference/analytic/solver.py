"""Questions that need no seeds. One release is answered as a table of one row."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from ray_repro.compiled import Array
from ray_repro.diagnostics import Diagnostic
from ray_repro.errors import InputError
from ray_repro.inference import results
from ray_repro.inference.analytic.answers import Intervals, spread
from ray_repro.inference.analytic.methods import choose_method
from ray_repro.inference.analytic.methods.base import Method
from ray_repro.inference.analytic.published import Published
from ray_repro.inference.analytic.reading import Reader, Reading, Settings
from ray_repro.inference.questions import (
    Accept,
    Curve,
    Interval,
    PointEstimate,
    Question,
    Region,
    Test,
    the_parameter,
    values_across,
)
from ray_repro.inference.rows import diagnostic_columns
from ray_repro.inference.solver import Resources, Solver
from ray_repro.model import Model
from ray_repro.models.release import Release
from ray_repro.models.row_settings import THRESHOLDS
from ray_repro.models.summaries import Events
from ray_repro.models.unmodelled import Unmodelled
from ray_repro.parameters import Box

FEWEST_POINTS = 3  # that make a curve


def unmodelled(model: Any) -> bool:
    return isinstance(model, Release) and isinstance(model.sample, Unmodelled)


def counts_events(model: Any) -> bool:
    """Whether the release is one Poisson or binomial count, with noise added."""
    if not isinstance(model, Release) or len(model.numbers) > 1 or model.sample.private:
        return False
    redrawn = any(noise.kind == "bounded_laplace" for noise in model.noise)
    return isinstance(model.numbers[0].summary, Events) and not redrawn


class AnalyticSolver(Solver):
    """About one parameter, or for an estimate all of them. `seed`, `repro_samples` and the search's
    options are allowed, since a job gives them to all its questions, and change nothing."""

    model: Release
    answers_withheld = True

    @classmethod
    def handles(cls, model: Model, question: Question) -> bool:
        """A count of events with a threshold comes here too, as repro samples that are drawn given
        publication can say nothing of a withheld row. A statistic or seeds, if given, ask for them.
        """
        if unmodelled(model):
            return True
        if not counts_events(model) or isinstance(question, Region):
            return False
        null = question.null if isinstance(question, Test) else model.parameters
        named = [question.parameter or model.box.names[0], *(null or [None])]
        plain = all(isinstance(name, str) and name in model.parameters for name in named)
        thresholded = getattr(model, "thresholded", False) or question.by_row & set(THRESHOLDS)
        return bool(thresholded) and plain and not question.options.for_samples()

    def __init__(self, model: Release, question: Question) -> None:
        super().__init__(model, question)
        for name in question.options.for_samples():
            raise InputError(
                f"This question is answered with no repro samples: leave out {name!r}."
            )
        if isinstance(question, Region):
            raise InputError(
                "A population with no family has no grid: ask for each interval. Two at "
                "confidence_level = 0.975 hold together at 0.95."
            )
        self.possible = self.askable()
        self.bounds = self.possible.narrow(question.options.bounds, "bounds")
        if isinstance(question, Test):
            question.check_within(self.bounds, None)
        self.parameter = self._the_parameter()
        self.name = self.parameter or self.possible.names[0]
        question.check_within(self.bounds, self.name)
        self.names, self.alpha = (self.name,) if self.parameter else (), float(question.alpha)
        self.method, self.reader = self.method_for(self.name), Reader(model)
        self.answers_rows = self.parameter is not None and not isinstance(question, Curve)
        self.rows_are_slow = not self.method.vectorised

    def askable(self) -> Box:
        """All that can be asked about."""
        sample = self.model.sample
        return Box.of(sample.determined) if isinstance(sample, Unmodelled) else self.model.box

    def method_for(self, name: str) -> Method:
        return choose_method(self.model, name)

    def _the_parameter(self) -> str | None:
        question, names = self.question, self.possible.names
        if isinstance(question, Test):
            if len(question.null or ()) != 1:
                raise InputError(f"The null should be about just one of {', '.join(names)}.")
            return next(iter(question.null or ()))
        released = [each for each in self.model.release or () if each in names] or names
        if question.parameter is None and len(released) == 1:
            return released[0]
        if question.parameter is None and isinstance(question, PointEstimate):
            return None
        return names[self.possible.index(the_parameter(names, question.parameter))]

    @property
    def provenance(self) -> dict[str, Any]:
        """How the answers are found, as fields of a result and as columns."""
        method = self.method
        return {
            "statistic": method.statistic,
            "search": method.search,
            "guarantee": method.guarantee,
        }

    def intervals(self, rows: Published, name: str) -> Intervals:
        method, side = self.method_for(name), self.question.side
        alpha = np.minimum(self.alpha * method.one_sided_factor(rows), 1) if side else self.alpha
        return Intervals.of(method.ends(rows, alpha), self.stated_bounds(name), side)

    def stated_bounds(self, name: str) -> tuple[float, float]:
        """The user's bounds alone, since a row's own limits may differ from the model's."""
        axis, (low, high) = self.possible.index(name), self.limits(name)
        low = low if low > self.possible.low[axis] else -np.inf
        high = high if high < self.possible.high[axis] else np.inf
        return low, high

    def pvalues(self, rows: Published, low: Any, high: Any) -> Array:
        """For the null that each row's parameter is from `low` to `high`."""
        limits = (np.broadcast_to(end, len(rows)) for end in self.question.one_sided(low, high))
        least_alpha = self.method.least_alpha(rows, *limits)
        if self.question.side:
            least_alpha = least_alpha / self.method.one_sided_factor(rows)
        return np.minimum(least_alpha, 1)

    def _at(self, rows: Published, estimates: Array) -> Array:
        """The p-value of each row's estimate, where it has one."""
        found, known = np.full(len(rows), np.nan), ~np.isnan(estimates)
        if known.any():
            found[known] = self.pvalues(rows[known], estimates[known], estimates[known])
        return found

    @property
    def null_range(self) -> tuple[float, float]:
        null = self.bounds.narrow(self.question.null, "null")  # type: ignore[arg-type]
        return float(null.low[null.index(self.name)]), float(null.high[null.index(self.name)])

    def read(self, released: Array, settings: Settings) -> Reading:
        with np.errstate(all="ignore"):
            return self.reader.read(np.asarray(released, float), settings)

    def cautions(self, settings: Settings) -> tuple[Diagnostic, ...]:
        """The model's own, where a table's column may let one person add several records."""
        if "max_per_group" not in settings or self.model.sample.family == "fixed":
            return self.model.cautions
        most = np.nanmax([self.model.privacy.max_per_group, *np.unique(settings["max_per_group"])])
        return replace(self.model.privacy, max_per_group=int(most)).cautions

    def solve_rows(self, released: Array, settings: Settings) -> pa.Table:
        """`released` has NaN where a number was withheld. A row that cannot be answered has its
        `error`, and spoils no other."""
        reading = self.read(released, settings)
        rows, errors = reading.rows, reading.errors.column()
        if rows is None:
            return pa.table({"error": errors})
        warnings = dict.fromkeys(self.cautions(settings), np.ones(len(rows), bool))
        columns: dict[str, Any]
        with np.errstate(all="ignore"):
            doubts = self.method.doubts(rows)
            if isinstance(self.question, Test):
                pvalues = self.pvalues(rows, *self.null_range)
                columns = {"rejected": pvalues <= self.alpha}
                if not isinstance(self.question, Accept):
                    columns["pvalue"] = pvalues
            else:
                found = self.intervals(rows, self.name)
                warnings, columns = {**found.warnings, **warnings}, found.columns()
                if isinstance(self.question, PointEstimate):
                    columns = {"estimate": found.estimate, "pvalue": self._at(rows, found.estimate)}
        columns |= diagnostic_columns({**doubts, **warnings}, len(rows))
        columns["noise_used"] = reading.noise_used
        return spread(columns | self.constant_columns(len(rows)), reading.errors.sound, errors)

    def constant_columns(self, rows: int) -> dict[str, pa.Array]:
        unsearched = {"repro_samples": 0, "evaluations": 0, "inconclusive": False}
        coverage = "simultaneous" if self.question.joint > 1 else "marginal"
        constants = self.provenance | unsearched | {"coverage": coverage}
        return {name: pa.repeat(value, rows) for name, value in constants.items()}

    def solve(self, observed: Array, resources: Resources) -> results.Result:
        reading = self.read(observed[None], {})
        if (row := reading.rows) is None:
            raise InputError(next(iter(reading.errors.texts)))
        with np.errstate(all="ignore"):
            doubts = [doubt for doubt, has in self.method.doubts(row).items() if has[0]]
            result = self._result(row)
        return replace(result, diagnostics=(*doubts, *result.diagnostics))

    def _result(self, row: Published) -> results.Result:
        match self.question:
            case Interval():
                return self._interval(row)
            case Curve(values=values):
                return self._curve(row, values)
            case PointEstimate():
                return self._estimate(row)
        return self._test(row)

    def _fields(self, *found: Intervals) -> dict[str, Any]:
        met = [warning for each in found for warning, has in each.warnings.items() if has[0]]
        return self.provenance | {"diagnostics": tuple(met)}

    def _theta(self, name: str, value: float) -> results.Theta:
        whole = self.possible.integer[self.possible.index(name)] and np.isfinite(value)
        return {name: int(value) if whole else float(value)}

    def _interval(self, row: Published) -> results.ConfidenceInterval:
        found = self.intervals(row, self.name)

        def end(value: float, at_bound: bool) -> results.End:
            theta = None if np.isnan(value) else self._theta(self.name, value)
            return results.End(float(value), theta, bool(at_bound))

        return results.ConfidenceInterval(
            parameter=self.name,
            lower=end(found.low[0], found.low_at_bound[0]),
            upper=end(found.high[0], found.high_at_bound[0]),
            estimate=float(found.estimate[0]),
            **self._fields(found),
        )

    def _test(self, row: Published) -> results.Result:
        low, high = self.null_range
        pvalue, found = float(self.pvalues(row, low, high)[0]), self.intervals(row, self.name)
        best = found.low[0] if np.isnan(found.estimate[0]) else found.estimate[0]
        nearest = self._theta(self.name, np.clip(np.nan_to_num(best), low, high))
        rejected, fields = pvalue <= self.alpha, self._fields()
        if isinstance(self.question, Accept):
            return results.Acceptance(theta=None if rejected else nearest, **fields)
        theta = None if np.isnan(best) else nearest
        return results.PValue(pvalue=pvalue, theta=theta, rejected=rejected, **fields)

    def _estimate(self, row: Published) -> results.Estimate:
        found = {name: self.intervals(row, name) for name in self.possible.names}
        theta: results.Theta = {}
        for name, each in found.items():
            theta |= self._theta(name, each.estimate[0])
        pvalue = float(self._at(row, found[self.name].estimate)[0])
        return results.Estimate(theta=theta, pvalue=pvalue, **self._fields(*found.values()))

    def _curve(self, row: Published, values: Any = None) -> results.PValueCurve:
        if values is None:
            found = Intervals.of(self.method.ends(row, self.alpha), self.limits(self.name))
            values = values_across(found.low[0], found.high[0], self.bounds, self.name)
        values = np.array(values, float)
        pvalues = self.pvalues(row[np.zeros(len(values), int)], values, values)
        return results.PValueCurve(
            parameter=self.name, values=values, pvalues=pvalues, **self._fields()
        )

    def true_values(self, truth: Mapping[str, float]) -> dict[str, float]:
        """A study's truth, with the sum or the mean that the rest of it fixes."""
        sample, implied = self.model.sample, {}
        n = truth.get("count", truth.get("n")) if sample.private else sample.sizes[0]
        if n is not None and "mean" in truth:
            implied["sum"] = truth["mean"] * n
        if n and "sum" in truth:
            implied["mean"] = truth["sum"] / n
        return implied | dict(truth)

    def sketch(
        self, observed: Array, resources: Resources, result: results.Result
    ) -> dict[str, Any]:
        """An answer without seeds has no samples, and its whole curve is cheap."""
        row = self.read(observed[None], {}).rows
        if row is None or not isinstance(self.question, Interval):
            return {}
        try:
            with np.errstate(all="ignore"):
                curve = self._curve(row)
        except InputError:  # the interval is empty or unbounded
            return {}
        points = {"values": curve.values.tolist(), "pvalues": curve.pvalues.tolist(), "whole": True}
        return {"curve": points} if len(curve.values) >= FEWEST_POINTS else {}
