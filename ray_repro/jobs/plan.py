"""A job as numbered units of work, and the rows that they give."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from ray_repro.engines.base import Engine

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
}
# A study's rows start with `replicate`, `setting` and each swept key, and end with these.
STUDY_COLUMNS: dict[str, pa.DataType] = {
    "truth": pa.float64(),  # of an interval's or an estimate's parameter
    "covered": pa.bool_(),
    "search_miss": pa.bool_(),
}


@dataclass
class Batch:
    """What a run of consecutive units gave.

    `cells` has the identifying columns of the results, `question`, `<name>_low` and `<name>_high`
    for each parameter, and `pvalue`: a grid's accepted cells, and a curve's points (low = high).
    `timings` has a [setting, question, method, count, sum, sum of squares] of seconds for each
    group of a study. It is kept apart so that the rows are the same in every run.
    """

    results: pa.Table
    cells: pa.Table
    timings: list[list[Any]] = field(default_factory=list)
    failure: str = ""  # the first error that a model raised, with its theta and traceback


class Plan(ABC):
    """A validated job. Unit u gives the same rows wherever, and in whatever company, it runs.

    A unit is a question of one release, a row of a table, or one replicate of one setting of a
    study. More replicates only add units at the end.

    `record` is JSON, for the stored run and its reports: `kind` ("release", "table" or "study"),
    `job` (as written), `model` (a description), `parameters` and `release` (names), `swept` and
    `carried` (column names), `replicates`, and `simultaneous_rows`.
    """

    record: dict[str, Any]
    identity: dict[str, Any]  # JSON; equal for jobs that differ only in seed and replicates
    seed: int | None  # None where the job names none
    units: int
    sharded: bool  # units go to actors; otherwise the driver runs them and shards their searches
    large: bool  # worth Ray's start-up
    largest_shard: int = 2000

    @abstractmethod
    def run(self, seed: int, start: int, stop: int, engine: Engine) -> Batch:
        """Units `start` to `stop` - 1. A sharded plan records a failure in its row."""

    @abstractmethod
    def label(self, start: int, stop: int) -> str:
        """Those units in a user's words, such as "replicates 3 to 7"."""
