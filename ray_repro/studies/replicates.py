"""A study as units of work: one replicate of one setting each."""

import time
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from typing import Annotated, Any

import numpy as np
import pyarrow as pa
from pydantic import Field

from ray_repro.comparators import Trial, make_rival
from ray_repro.compiled import Array
from ray_repro.engines.base import Engine
from ray_repro.engines.seeds import DATA, RIVAL, SeedBank, stream
from ray_repro.errors import InputError
from ray_repro.inference.observed import as_release
from ray_repro.inference.results import ConfidenceGrid
from ray_repro.jobs.plan import COLUMNS, STUDY_COLUMNS, Batch, Plan
from ray_repro.jobs.questions import Ask, Failures, Row, as_table, cell_columns, release_json
from ray_repro.jobs.recipe import Recipe, base_record, identity_of
from ray_repro.model import Model, guarded
from ray_repro.studies.audit import search_missed
from ray_repro.studies.sweep import Setting, Sweep
from ray_repro.validation import Count, Strict, validate

MOST_REPLICATES = 10**7


class StudyOptions(Strict):
    replicates: Annotated[Count, Field(le=MOST_REPLICATES)] = 1000
    truth: dict[str, Any] = {}
    sweep: dict[str, Any] = {}
    rivals: list[Any] = []
    data: Any = None


class StudyPlan(Plan):
    """Replicate r draws from the same streams in every setting, so settings compare closely."""

    sharded = large = True

    def __init__(self, job: Mapping[str, Any], recipe: Recipe, specs: list[Row]) -> None:
        options = validate(StudyOptions, job["study"], "[study] key")
        rivals = [make_rival(spec) for spec in options.rivals]
        if len({rival.name for rival in rivals}) < len(rivals):
            raise InputError("A rival is listed twice in 'rivals': keep one.")
        sweep = Sweep(options.sweep, recipe, options.truth, options.data)
        self.settings = sweep.settings(specs, rivals)
        model = self.settings[0].model
        keys = {"replicate": pa.int64(), "setting": pa.int64()}
        keys |= {key: column.type for key, column in sweep.columns.items()}
        self.columns = keys | {k: v for k, v in (COLUMNS | STUDY_COLUMNS).items() if k not in keys}
        self.cell_columns = keys | cell_columns(model)
        self.record = base_record("study", job, model)
        self.record |= {"swept": list(sweep.columns), "replicates": options.replicates}
        self.identity = identity_of(self.record, model)
        self.seed, self.units = job.get("seed"), options.replicates * len(self.settings)

    def run(self, seed: int, start: int, stop: int, engine: Engine) -> Batch:
        rows, cells, failures = [], [], Failures()
        timings: dict[tuple[int, int, str], Array] = defaultdict(lambda: np.zeros(3))
        for unit in range(start, stop):
            number, index = divmod(unit, len(self.settings))
            setting = self.settings[index]
            keys = {"replicate": number, "setting": index} | setting.columns
            replicate, began = (
                Replicate(setting, seed, number, engine, failures),
                time.perf_counter(),
            )
            for row, own_cells in replicate.rows():
                seconds, began = time.perf_counter() - began, time.perf_counter()
                timings[index, row["question"], row["method"]] += (1, seconds, seconds**2)
                rows.append(row | keys)
                cells += [cell | keys for cell in own_cells]
        return Batch(
            as_table(rows, self.columns),
            as_table(cells, self.cell_columns),
            [[*key, *totals.tolist()] for key, totals in timings.items()],
            failures.first,
        )

    def label(self, start: int, stop: int) -> str:
        (first, index), last = divmod(start, len(self.settings)), (stop - 1) // len(self.settings)
        if stop - start == 1 and len(self.settings) > 1:
            return f"replicate {first} of setting {index}"
        return f"replicate {first}" if first == last else f"replicates {first} to {last}"


class Replicate:
    """One simulated release, and every method's answer to every question about it."""

    def __init__(
        self, setting: Setting, seed: int, number: int, engine: Engine, failures: Failures
    ) -> None:
        self.setting, self.seed, self.number = setting, seed, number
        self.engine, self.failures = engine, failures
        self.banks: dict[Any, SeedBank] = {}

    def rows(self) -> Iterator[tuple[Row, list[Row]]]:
        setting, trouble = self.setting, None
        try:
            self.observed, self.records = self._release()
        except Exception as error:
            trouble = self.failures.reason(error)
        for ask, rivals in zip(setting.asks, setting.rivals, strict=True):
            truth = setting.truth.get(ask.parameter or "")
            for rival in (None, *rivals):
                method = rival.name if rival else "repro"
                row: Row = ask.heading | {"method": method, "truth": truth}
                cells: list[Row] = []
                try:
                    if trouble is None:
                        row["observed"] = release_json(setting.model, self.observed)
                        row |= self._rival(ask, rival) if rival else self._repro(ask, cells)
                except Exception as error:
                    row["error"] = self.failures.reason(error)
                if ask.kind == "interval" and truth is not None and "low" in row:
                    row["covered"] = bool(row["low"] <= truth <= row["high"])
                yield {"error": trouble} | row, cells

    def _release(self) -> tuple[Array, Callable[[], Any]]:
        source, rng = self.setting.source, stream(self.seed, self.number, DATA)
        if not isinstance(source, Model):
            return as_release(self.setting.model, guarded("data", source, rng)), _no_records
        theta, seeds = self.setting.theta(source), source.draw(rng, 1)
        assert theta is not None
        release = source.simulate(theta[None], source.ready(seeds), 1)[0, 0]
        return as_release(self.setting.model, release), lambda: source.records(theta, seeds)

    def _repro(self, ask: Ask, cells: list[Row]) -> Row:
        # The problem is made from the release alone; the truth enters only afterwards.
        problem = ask.problem(self.observed, self.seed, self.number, self.engine, self.banks)
        result = ask.answer(problem)
        truth = self.setting.truth
        row = ask.row(result)
        row["search_miss"] = search_missed(problem, result, self.setting.theta(problem.model))
        if isinstance(result, ConfidenceGrid) and truth.keys() >= set(result.parameters):
            row["covered"] = truth in result
        cells += ask.cells(result)
        return row

    def _rival(self, ask: Ask, rival: Any) -> Row:
        trial = Trial(
            self.setting.model,
            self.observed,
            self.records,
            stream(self.seed, self.number, RIVAL, zlib.crc32(rival.name.encode())),
            ask.kind,
            ask.parameter,
            ask.null,
            ask.question.options.confidence_level,
            self.setting.truth,
        )
        row = {
            key: value for key, value in asdict(rival.answer(trial)).items() if value is not None
        }
        return row | ({"empty": not row["low"] <= row["high"]} if "low" in row else {})


def _no_records() -> Any:
    raise InputError(
        "This rival needs confidential records, which the 'data' function does not give."
    )
