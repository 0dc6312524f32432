"""The contract that every solver keeps."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from ray_repro.compiled import Array
from ray_repro.diagnostics import Diagnostic
from ray_repro.engines.base import Engine
from ray_repro.engines.seeds import SeedBank
from ray_repro.inference.questions import Question
from ray_repro.inference.results import ConfidenceInterval, End, PValue, Result
from ray_repro.model import Model
from ray_repro.parameters import Box


@dataclass(frozen=True)
class Resources:
    """The randomness and the workers for one release. Questions about it share their seeds."""

    seed: int | None
    engine: Engine
    replicate: int = 0
    banks: dict[Any, SeedBank] = field(default_factory=dict)


class Solver(ABC):
    """One way to answer one question about one model.

    A subclass says which questions it `handles`, refuses bad ones when it is made, before any
    release is seen, and can then `solve` any number of releases. The other methods are optional.

    Attributes:
        bounds: All that can be asked about, within the user's bounds.
        parameter: The name of what an interval, a curve or an estimate is about.
        names: The names of all that the question is about.
        answers_withheld: Whether a release may hold NaN for a number that was withheld.
        answers_rows: Whether `solve_rows` can answer for many rows of a table at once.
        rows_are_slow: Whether each distinct row then takes milliseconds all the same.
        seed_bytes: The memory that its seeds take.
    """

    bounds: Box
    parameter: str | None = None
    names: tuple[str, ...] = ()
    answers_withheld = answers_rows = rows_are_slow = False
    seed_bytes = 0

    def __init__(self, model: Model, question: Question) -> None:
        self.model, self.question = model, question

    @classmethod
    @abstractmethod
    def handles(cls, model: Model, question: Question) -> bool:
        """Whether this is the solver for that question, unless an earlier one is."""

    @abstractmethod
    def solve(self, observed: Array, resources: Resources) -> Result:
        """The answer, with error rate `question.alpha`. A test is of `question.hypothesis`. Only
        the end that a one-sided interval keeps need be valid, since `answer` opens the other."""

    def answer(self, observed: Array, resources: Resources) -> Result:
        """What `solve` finds, with all that follows from the question and the model alone."""
        model, question, result = self.model, self.question, self.solve(observed, resources)
        if isinstance(result, PValue):
            result = replace(result, null=question.null or {})
        if isinstance(result, ConfidenceInterval) and question.side and not result.empty:
            result = self._one_sided(result)
        doubts = model.diagnose(observed, result.best_fit, result.witnesses)
        doubts = tuple(each for each in doubts if self._concerns(each))
        if isinstance(result, ConfidenceInterval) and result.empty:
            doubts = *result.diagnostics, *doubts  # an empty set is the first thing to explain
        return replace(
            result,
            confidence_level=question.confidence_level,
            alternative=question.options.alternative,
            coverage="simultaneous" if question.joint > 1 else result.coverage,
            noise_used=model.describe_noise(),
            diagnostics=tuple(dict.fromkeys([*doubts, *result.diagnostics, *model.cautions])),
        )

    def _concerns(self, doubt: Diagnostic) -> bool:
        """A doubt that is `about` one parameter is left off answers about the model's others."""
        about = doubt.arguments.get("about")
        own = [name for name in self.names if name in self.model.parameters]
        return about is None or not own or about in own

    def _one_sided(self, interval: ConfidenceInterval) -> ConfidenceInterval:
        low, high = self.limits(interval.parameter)
        end, limit = ("upper", high) if self.question.side > 0 else ("lower", low)
        opened: dict[str, Any] = {end: End(limit, None, at_bound=True)}
        kept = tuple(each for each in interval.diagnostics if each.arguments.get("end") != end)
        return replace(interval, diagnostics=kept, **opened)

    def limits(self, name: str) -> tuple[float, float]:
        """The bounds of a parameter. A function of the parameters has none."""
        if name not in self.bounds.names:
            return -math.inf, math.inf
        axis = self.bounds.index(name)
        return float(self.bounds.low[axis]), float(self.bounds.high[axis])

    def solve_rows(self, released: Array, settings: Mapping[str, Any]) -> pa.Table:
        """Result columns for a row of `released` each, with a column for each of `by_row`."""
        raise NotImplementedError

    def true_values(self, truth: Mapping[str, float]) -> dict[str, float]:
        """A study's truth, with the true value of whatever else can be asked about."""
        return dict(truth)

    def search_missed(
        self, observed: Array, resources: Resources, result: Result, truth: Mapping[str, float]
    ) -> bool | None:
        """A study's audit, which runs once the answer is in: whether the truth shows that a search
        fell short. None if there was no search, or the truth was not among what it searched."""
        return None

    def sketch(self, observed: Array, resources: Resources, result: Result) -> dict[str, Any]:
        """What a report draws of one release, as JSON, since a report never runs a model."""
        return {}
