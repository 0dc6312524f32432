"""Questions about a regression's coefficients and their linear combinations."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ray_repro.compiled import Array
from ray_repro.errors import InputError
from ray_repro.inference import results
from ray_repro.inference.options import Options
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
from ray_repro.inference.regression.contrasts import CoefficientSum, LinearNull
from ray_repro.inference.regression.fit import RegressionFit, SpectralFit, guarantee, smoothed
from ray_repro.inference.solver import Resources, Solver
from ray_repro.model import Model
from ray_repro.models.multiple_regression import MultipleRegression
from ray_repro.parameters import Box, Real

# What a result row's `statistic` is, by which a report knows a table of coefficients.
STATISTICS = {
    "fixed": "regression score (data set)",
    "linear": "regression score (population)",
    "spectral_norm": "regression spectral norm (data set)",
}


@dataclass(frozen=True, kw_only=True, repr=False)
class CoefficientInterval(results.ConfidenceInterval):
    """An interval for a regression coefficient, or for a linear combination of them.

    Attributes:
        standard_error: That of the delta method. It describes the estimate, and the interval does
            not rest on it.
        pvalue: For the null that this coefficient is 0, on its own. It is found when it is read.
    """

    standard_error: float
    test_of_zero: Callable[[], float] = field(compare=False)

    @property
    def pvalue(self) -> float:
        return self.test_of_zero()

    @property
    def plural(self) -> str:
        owner = "population" if self.statistic == STATISTICS["linear"] else "data set"
        held = "together" if self.coverage == "simultaneous" else "one at a time"
        return f"intervals for the {owner}'s coefficients, which hold {held}"

    def _assumes(self) -> str:
        if self.statistic != STATISTICS["linear"]:
            return ""
        return "errors with the same variance at every x, which sums of products cannot check"

    @staticmethod
    def rounded(figure: float) -> str:
        return f"{figure:.4g}"

    def figures(self) -> dict[str, float]:
        own = {"estimate": self.estimate, "std_error": self.standard_error, "pvalue": self.pvalue}
        return own | super().figures()


class RegressionSolver(Solver):
    """`repro_samples` and the search's options are allowed, since a job gives them to all its
    questions. Only the spectral norm has repro samples, and only it and discrete Gaussian noise use
    the seed."""

    model: MultipleRegression

    @classmethod
    def handles(cls, model: Model, question: Question) -> bool:
        return isinstance(model, MultipleRegression)

    def __init__(self, model: MultipleRegression, question: Question) -> None:
        super().__init__(model, question)
        self.spectral = _wants_spectral_norm(model, question.options)
        if isinstance(question, Region):
            raise InputError(
                "A regression has no grid: ask for the intervals, which hold together unless "
                "simultaneous is false, or test a joint null."
            )
        names = model.box.names
        self.bounds = model.box.narrow(question.options.bounds, "bounds")
        # One ellipsoid gives all the spectral norm's intervals, so they need not share alpha.
        self.alpha = float(question.alpha * (question.joint if self.spectral else 1))
        self.size = question.repro_samples if self.spectral else 0
        if self.spectral and self.alpha * (self.size + 1) < 1:
            raise InputError(
                f"With {self.size} repro samples nothing can be rejected at this level: raise "
                f"'repro_samples' to at least {math.ceil(1 / self.alpha) - 1}."
            )
        if isinstance(question, Test):
            self.null = LinearNull.of(question.hypothesis, self.bounds)
            self.contrasts = self.null.contrasts
        elif isinstance(question, PointEstimate) and question.parameter is None:
            self.contrasts = []
        else:
            self.contrasts = [CoefficientSum.of(the_parameter(names, question.parameter), names)]
        self.names = tuple(each.label for each in self.contrasts)
        if len(self.names) == 1:
            (self.parameter,) = self.names
        if isinstance(question, Curve):
            question.check_within(self._own_bounds(), self.parameter)

    def _own_bounds(self) -> Box:
        return Box.of({name: Real(*self.limits(name)) for name in self.names})

    def solve(self, observed: Array, resources: Resources) -> results.Result:
        seed = self.question.options.seed
        seed = resources.seed if seed is None else seed
        seed = seed if self.spectral or smoothed(self.model) else None
        fit = self._fit(observed, seed or 0, resources.replicate)
        fields: dict[str, Any] = {
            "guarantee": "exact" if self.spectral else guarantee(self.model),
            "statistic": STATISTICS["spectral_norm" if self.spectral else self.model.population],
            "search": "exact" if self.spectral else "projection",
            "coverage": "simultaneous" if self.spectral else "marginal",
            "repro_samples": self.size,
            "seed": seed,
            "best_fit": self.model.box.named(fit.released.estimate),
        }
        match self.question:
            case Interval():
                return self._interval(fit, fields)
            case Curve():
                return self._curve(fit, fields)
            case PointEstimate():
                theta = self.true_values(fields["best_fit"])
                return results.Estimate(theta=theta, pvalue=1.0, **fields)
        return self._test(fit, fields)

    def _fit(self, observed: Array, seed: int, replicate: int) -> RegressionFit:
        key = observed.tobytes(), seed, replicate, self.size
        held, fit = self.model.cache.get("regression", (None, None))
        if held != key:
            given = self.model, observed, seed, replicate
            fit = SpectralFit(*given, self.size) if self.spectral else RegressionFit(*given)
            self.model.cache["regression"] = key, fit
        return fit

    def _ends(self, fit: RegressionFit, side: int) -> Array:
        (contrast,) = self.contrasts
        return fit.interval(contrast.weights, self.alpha, side) + contrast.constant

    def _interval(self, fit: RegressionFit, fields: dict[str, Any]) -> CoefficientInterval:
        (contrast,), side = self.contrasts, self.question.side
        ends, (floor, ceiling) = self._ends(fit, side), self.limits(contrast.label)
        low, high = max(ends[0], floor), min(ends[1], ceiling)
        estimate = np.clip(contrast.at(fit.released.estimate), floor, ceiling)
        if low > high:
            low = high = estimate = math.nan
        return CoefficientInterval(
            parameter=contrast.label,
            lower=results.End(float(low), None, at_bound=bool(low == floor)),
            upper=results.End(float(high), None, at_bound=bool(high == ceiling)),
            estimate=float(estimate),
            standard_error=fit.standard_error(contrast.weights),
            test_of_zero=partial(self._pvalue_at, fit, 0.0),
            diagnostics=(fit.swamped(),) if np.isinf(ends).sum() > abs(side) else (),
            **fields,
        )

    def _pvalue(self, fit: RegressionFit, null: LinearNull) -> float:
        side = self.question.side
        projection = fit.projection(len(null.contrasts), self.alpha if side else self.alpha / 2)
        weights = np.array([each.weights for each in null.contrasts])
        constants = np.array([each.constant for each in null.contrasts])
        return projection.pvalue(weights, null.low - constants, null.high - constants, side)

    def _pvalue_at(self, fit: RegressionFit, value: float) -> float:
        low, high = np.reshape(self.question.one_sided(value, value), (2, 1))
        return self._pvalue(fit, LinearNull(self.contrasts, low, high))

    def _test(self, fit: RegressionFit, fields: dict[str, Any]) -> results.Result:
        pvalue = self._pvalue(fit, self.null)
        estimates = [each.at(fit.released.estimate) for each in self.contrasts]
        nearest = np.clip(estimates, self.null.low, self.null.high).tolist()
        theta, rejected = dict(zip(self.names, nearest, strict=True)), pvalue <= self.alpha
        if fit.projection(1, self.alpha / 2).swamped:
            fields["diagnostics"] = (fit.swamped(),)
        if isinstance(self.question, Accept):
            return results.Acceptance(theta=None if rejected else theta, **fields)
        return results.PValue(pvalue=pvalue, theta=theta, rejected=rejected, **fields)

    def _curve(self, fit: RegressionFit, fields: dict[str, Any]) -> results.PValueCurve:
        (name,), values = self.names, getattr(self.question, "values", None)
        if values is None:
            low, high = np.clip(self._ends(fit, 0), *self.limits(name))
            values = values_across(low, high, self._own_bounds(), name)
        pvalues = np.array([self._pvalue_at(fit, value) for value in values])
        values = np.array(values, float)
        return results.PValueCurve(parameter=name, values=values, pvalues=pvalues, **fields)

    def true_values(self, truth: Mapping[str, float]) -> dict[str, float]:
        known = np.array([truth.get(name, math.nan) for name in self.model.box.names])
        implied = {each.label: each.at(known) for each in self.contrasts}
        return {k: value for k, value in implied.items() if not math.isnan(value)} | dict(truth)


def _wants_spectral_norm(model: MultipleRegression, options: Options) -> bool:
    stated = options.for_samples()
    for name in stated:
        if name != "statistic":
            raise InputError(
                f"A regression draws no repro samples of its data: leave out {name!r}."
            )
    if stated and not (isinstance(options.statistic, str) and options.statistic == "spectral_norm"):
        raise InputError(
            f'A regression\'s \'statistic\' should be "auto" or "spectral_norm", not '
            f"{options.statistic!r}."
        )
    if stated and model.population != "fixed":
        raise InputError(
            'The spectral norm allows for the noise alone, and so needs population = "fixed": '
            "set that, or leave out 'statistic'."
        )
    return bool(stated)
