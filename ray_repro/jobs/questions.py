"""A job's questions: checked against a model, answered, and written as rows."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa

from ray_repro.compiled import Array
from ray_repro.engines.base import Engine
from ray_repro.engines.seeds import SeedBank
from ray_repro.errors import InputError, ModelError
from ray_repro.inference import results
from ray_repro.inference.accept import answer_accept
from ray_repro.inference.grid import answer_grid, grid_question
from ray_repro.inference.interval import answer_interval, the_parameter
from ray_repro.inference.options import Options
from ray_repro.inference.problem import Problem, Question
from ray_repro.inference.pvalue import (
    answer_curve,
    answer_estimate,
    answer_test,
    curve_question,
    estimate_question,
)
from ray_repro.model import Model
from ray_repro.validation import refuse_unknown

Row = dict[str, Any]
OPTIONS = tuple(name for name in Options.model_fields if name not in ("seeds", "engine"))
KINDS = {
    "interval": ("parameter",),
    "test": ("null",),
    "accept": ("null",),
    "grid": ("parameters", "resolution"),
    "curve": ("parameter", "values"),
    "estimate": ("parameter",),
}


def as_specs(questions: Any, defaults: Mapping[str, Any]) -> list[Row]:
    """Questions as dictionaries with the job's defaults. A parameter's name means its interval."""
    listed = [questions] if isinstance(questions, str | Mapping) else questions
    if not isinstance(listed, list | tuple) or not listed:
        raise InputError('There is no question: add a [[question]] with kind = "interval", say.')
    refuse_unknown("option", defaults, OPTIONS)
    specs = [{"kind": "interval", "parameter": q} if isinstance(q, str) else q for q in listed]
    for spec in specs:
        if not isinstance(spec, Mapping) or "kind" not in spec:
            raise InputError(f"Each question needs a 'kind': one of {', '.join(KINDS)}.")
    return [{**defaults, **spec} for spec in specs]


class Ask:
    """One question of a job, for one model."""

    def __init__(self, index: int, spec: Mapping[str, Any], model: Model) -> None:
        self.index, self.kind = index, spec["kind"]
        refuse_unknown("question kind", [self.kind], KINDS)
        refuse_unknown(f"key of {self.kind} questions", spec, ("kind", *KINDS[self.kind], *OPTIONS))
        options = {name: spec[name] for name in OPTIONS if name in spec}
        self.null, self.parameter = spec.get("null"), spec.get("parameter")
        self.resolution, self.values = spec.get("resolution", 50), spec.get("values")
        if self.kind == "grid":
            self.question = grid_question(model, options, spec.get("parameters"), self.resolution)
        elif self.kind in ("test", "accept"):
            self.question = Question(
                model, options, null=self.null, needs_level=self.kind != "test"
            )
        elif self.kind == "estimate":
            self.question = estimate_question(model, options)
            if self.parameter is not None or len(model.parameters) == 1:
                self.parameter = the_parameter(model, self.parameter)
                model.box.index(self.parameter)
        elif self.kind == "interval":
            self.parameter = the_parameter(model, self.parameter)
            self.question = Question(model, options, [self.parameter])
        else:
            self.parameter = the_parameter(model, self.parameter)
            self.question = curve_question(model, options, self.parameter, self.values)
        asked = ", ".join(model.box.names[axis] for axis in self.question.interest)
        self.heading: Row = {
            "question": index,
            "kind": self.kind,
            "method": "repro",
            "parameter": self.parameter or asked or None,
            "null": results.describe(self.null) if self.null else None,
            "confidence_level": self.question.options.confidence_level,
        }

    def problem(
        self, observed: Array, seed: int, replicate: int, engine: Engine, banks: dict[Any, SeedBank]
    ) -> Problem:
        """`banks` keeps the seeds that questions about one model and replicate share."""
        own = self.question.options.seed
        key = (seed if own is None else own, self.question.size)
        if key not in banks:
            banks[key] = self.question.seeds(key[0], replicate, engine.memory)
        return Problem(self.question, observed, banks[key], engine)

    def answer(self, problem: Problem) -> results.Result:
        match self.kind:
            case "interval":
                return answer_interval(problem)
            case "test":
                return answer_test(problem, self.null)
            case "accept":
                return answer_accept(problem)
            case "grid":
                return answer_grid(problem, self.resolution)
            case "curve":
                return answer_curve(problem, self.values)
        return answer_estimate(problem)

    def row(self, result: results.Result) -> Row:
        row = self.heading | {
            "statistic": result.statistic,
            "search": result.search,
            "coverage": result.coverage,
            "repro_samples": result.repro_samples,
            "evaluations": result.evaluations,
            "warning": " ".join(result.warnings) or None,
            "theta": as_json(getattr(result, "theta", None)),
        }
        if isinstance(result, results.ConfidenceInterval):
            row |= {"estimate": result.estimate, "empty": result.empty}
            for name, end in (("low", result.lower), ("high", result.upper)):
                flag = "budget" if end.out_of_budget else "bound" if end.at_bound else None
                row |= {name: end.value, f"{name}_theta": as_json(end.theta), f"{name}_flag": flag}
        elif isinstance(result, results.PValue):
            row |= {"pvalue": result.pvalue, "rejected": result.rejected}
        elif isinstance(result, results.Acceptance):
            row["rejected"] = not result
        elif isinstance(result, results.ConfidenceGrid):
            row |= {"area": result.area, "empty": result.empty}
        elif isinstance(result, results.Estimate):
            row |= {"estimate": result.theta.get(self.parameter or ""), "pvalue": result.pvalue}
        return row

    def cells(self, result: results.Result) -> list[Row]:
        if isinstance(result, results.ConfidenceGrid):
            found = result.cells.to_dict("records")
        elif isinstance(result, results.PValueCurve):
            found = [
                {f"{result.parameter}_low": x, f"{result.parameter}_high": x, "pvalue": p}
                for x, p in zip(result.values, result.pvalues, strict=True)
            ]
        else:
            return []
        return [{"question": self.index} | cell for cell in found]


def asks_for(model: Model, specs: Sequence[Mapping[str, Any]]) -> list[Ask]:
    return [Ask(index, spec, model) for index, spec in enumerate(specs)]


def as_json(values: Mapping[str, float] | None) -> str | None:
    """JSON has no infinity, so that goes as text."""
    if values is None:
        return None
    return json.dumps({k: v if math.isfinite(v) else str(v) for k, v in values.items()})


def release_names(model: Model, width: int) -> list[str]:
    return list(model.release or (f"s{k + 1}" for k in range(width)))


def release_json(model: Model, observed: Array) -> str | None:
    return as_json(dict(zip(release_names(model, len(observed)), observed.tolist(), strict=True)))


def cell_columns(model: Model) -> dict[str, pa.DataType]:
    ends = {f"{name}_{end}": pa.float64() for name in model.parameters for end in ("low", "high")}
    return {"question": pa.int64(), **ends, "pvalue": pa.float64()}


def as_table(rows: list[Row], columns: Mapping[str, pa.DataType]) -> pa.Table:
    return pa.Table.from_pylist(rows, schema=pa.schema(columns))


class Failures:
    """Turns the errors of a shard into their rows' reasons, and keeps the first in full."""

    def __init__(self) -> None:
        self.first = ""

    def reason(self, error: Exception) -> str:
        if isinstance(error.__cause__ or error, MemoryError | OSError | ImportError):
            raise error  # the machine's fault, which another try may not meet: never store it
        if isinstance(error, ModelError):
            self.first = self.first or f"{error.details}{error}"
        return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
