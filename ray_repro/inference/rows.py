"""Results as the rows of a table."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ray_repro.compiled import Array
from ray_repro.diagnostics import Diagnostic
from ray_repro.errors import InputError, ModelError
from ray_repro.inference import results
from ray_repro.inference.questions import Curve, Region
from ray_repro.inference.solver import Solver
from ray_repro.inference.text import describe, listed
from ray_repro.model import Model
from ray_repro.probe import release_names

Row = dict[str, Any]
# Every result row has these columns; what does not apply to it is null. docs/reference.md has more.
COLUMNS: dict[str, pa.DataType] = {
    "question": pa.int64(),  # its position in the job, from 0
    "kind": pa.string(),  # interval, test, accept, grid, curve or estimate
    "method": pa.string(),  # "repro", or a rival's name
    "parameter": pa.string(),  # several are joined by ", "
    "null": pa.string(),  # as text, such as "mu = 0.7"
    "low": pa.float64(),
    "high": pa.float64(),
    "estimate": pa.float64(),
    "empty": pa.bool_(),
    "pvalue": pa.float64(),
    "rejected": pa.bool_(),
    "area": pa.float64(),
    "theta": pa.string(),  # JSON: the estimate, or what attains the p-value or acceptance
    "low_theta": pa.string(),  # JSON: the accepted theta next to that end
    "high_theta": pa.string(),
    "low_flag": pa.string(),  # "bound" or "budget"
    "high_flag": pa.string(),
    "statistic": pa.string(),
    "search": pa.string(),  # exhaustive, exact or numerical
    "coverage": pa.string(),  # marginal or simultaneous, over the parameters
    "confidence_level": pa.float64(),
    "repro_samples": pa.int64(),
    "evaluations": pa.int64(),
    "observed": pa.string(),  # JSON: the release
    "warning": pa.string(),  # sentences, each with its remedy
    "error": pa.string(),  # why this row has no answer
    # Runs stored by version 0.1 lack the rest.
    "inconclusive": pa.bool_(),
    "noise_used": pa.string(),
    "simulator": pa.string(),
    # Runs stored by version 0.2 lack the rest.
    "guarantee": pa.string(),  # exact, searched or approximate
    "alternative": pa.string(),
    "codes": pa.string(),  # of the warnings, joined by ", "
    "diagnostics": pa.string(),  # a line of JSON for each warning: its code and its arguments
    "error_cause": pa.string(),  # equal for errors of one cause; null where `error` itself is
    "pieces": pa.string(),  # JSON: [low, high] for each separate part of a set that has several
}
# The columns that hold a row's warnings, and what stands between two warnings in each.
SEPARATORS = {"warning": " ", "codes": ", ", "diagnostics": "\n"}

# A study's rows start with `replicate`, `setting` and each swept key, and end with these.
STUDY_COLUMNS: dict[str, pa.DataType] = {
    "truth": pa.float64(),  # of an interval's or an estimate's parameter
    "covered": pa.bool_(),
    "search_miss": pa.bool_(),
}


def heading(solver: Solver) -> Row:
    """What was asked, as the first columns of a result row."""
    question = solver.question
    return {
        "question": question.index,
        "kind": question.kind,
        "method": "repro",
        "parameter": solver.parameter or listed(list(solver.names)) or None,
        "null": describe(question.null) if question.null else None,
        "confidence_level": question.confidence_level,
        "alternative": question.options.alternative,
    }


def result_row(solver: Solver, result: results.Result) -> Row:
    names = [
        "guarantee",
        "statistic",
        "search",
        "coverage",
        "repro_samples",
        "evaluations",
        "inconclusive",
    ]
    row = heading(solver) | {name: getattr(result, name) for name in names}
    row |= diagnostic_cells(result.diagnostics) | {
        "noise_used": result.noise_used or None,
        "simulator": result.simulator or None,
        "theta": as_json(getattr(result, "theta", None)),
    }
    if isinstance(result, results.ConfidenceInterval):
        row |= {"estimate": result.estimate, "empty": result.empty}
        if len(result.pieces) > 1:
            row["pieces"] = json.dumps([[_storable(x) for x in piece] for piece in result.pieces])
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
        row |= {"estimate": result.theta.get(solver.parameter or ""), "pvalue": result.pvalue}
    return row


def result_cells(solver: Solver, result: results.Result) -> list[Row]:
    if isinstance(result, results.ConfidenceGrid):
        found = result.cells.to_dict("records")
    elif isinstance(result, results.PValueCurve):
        found = [
            {f"{result.parameter}_low": x, f"{result.parameter}_high": x, "pvalue": p}
            for x, p in zip(result.values, result.pvalues, strict=True)
        ]
    else:
        return []
    return [{"question": solver.question.index} | cell for cell in found]


def diagnostic_cells(diagnostics: Sequence[Diagnostic]) -> Row:
    """One row's warnings: as sentences, as codes, and as data."""
    texts = {
        "warning": [each.message for each in diagnostics],
        "codes": [each.code for each in diagnostics],
        "diagnostics": [json.dumps([each.code, each.arguments]) for each in diagnostics],
    }
    return {name: SEPARATORS[name].join(each) or None for name, each in texts.items()}


def diagnostic_columns(warnings: Mapping[Diagnostic, Array], rows: int) -> dict[str, pa.Array]:
    """`diagnostic_cells` for many rows, given which rows have each warning."""
    sets: list[list[Diagnostic]] = [[]]  # the distinct sets of warnings
    places = np.zeros(rows, np.int64)  # each row's set
    for warning, has in warnings.items():
        before, which = np.unique(places[has], return_inverse=True)
        places[has] = len(sets) + which
        sets += [[*sets[place], warning] for place in before]
    cells = [diagnostic_cells(each) for each in sets[1:]]
    return {name: coded(places - 1, [cell[name] for cell in cells]) for name in SEPARATORS}


def with_diagnostics(table: pa.Table, warnings: Mapping[Diagnostic, Array]) -> pa.Table:
    """Result rows with further warnings, in front of those that they have."""
    for name, added in diagnostic_columns(warnings, len(table)).items() if warnings else ():
        added, own = added.cast(pa.string()), table[name].cast(pa.string())
        both = pc.binary_join_element_wise(added, own, SEPARATORS[name])
        table = table.set_column(
            table.column_names.index(name), name, pc.coalesce(both, added, own)
        )
    return table


def coded(places: Array, texts: Any) -> pa.Array:
    """A column of texts, from their places in `texts`; a negative place is null."""
    indices = pa.array(places.astype(np.int32), mask=places < 0)
    return pa.DictionaryArray.from_arrays(indices, pa.array(texts, pa.string()))


def as_json(values: Mapping[str, float | None] | None) -> str | None:
    if values is None:
        return None
    return json.dumps({name: _storable(value) for name, value in values.items()})


def _storable(value: float | None) -> float | str | None:
    """JSON has no infinity, so that goes as text."""
    return value if value is None or math.isfinite(value) else str(value)


def release_json(model: Model, observed: Array) -> str | None:
    """A number that was withheld is null."""
    values = [None if math.isnan(value) else value for value in observed.tolist()]
    return as_json(dict(zip(release_names(model), values, strict=True)))


def cell_columns(model: Model, solvers: Sequence[Solver] = ()) -> dict[str, pa.DataType]:
    """For the model's parameters, and whatever else a curve or a grid is about."""
    drawn = [each for each in solvers if isinstance(each.question, Curve | Region)]
    names = [*model.parameters, *(name for each in drawn for name in each.names)]
    ends = {f"{name}_{end}": pa.float64() for name in names for end in ("low", "high")}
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
