"""A run's results, read back from its folder or held in memory."""

import json
import logging
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ray_repro.errors import InputError
from ray_repro.jobs.folder import Folder
from ray_repro.jobs.parts import Part, concatenate, read_part, scan
from ray_repro.jobs.plan import Batch

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
RECORD = "run.json"

log = logging.getLogger("ray_repro")


class Run:
    """The rows that a job has given so far. Tables are read when they are first used.

    Attributes:
        record: The job as written, a description of its model, `seed`, `format` and `versions`.
        seed: Gives the same rows again.
        location: The folder or s3:// URL, or None for a run held in memory.
        units: How many questions, table rows or replicates of settings the job has.
        done: How many of them are finished.
    """

    def __init__(
        self,
        record: dict[str, Any],
        done: int,
        read: Callable[[bool], Iterator[Batch]],
        location: str | None = None,
    ) -> None:
        self.record, self.done, self.location = record, done, location
        self.seed: int = record["seed"]
        self.units: int = record["units"]
        self._read = read

    def batches(self, *, cells: bool = True) -> Iterator[Batch]:
        """The rows in order, one part in memory at a time. Reading the cells can be spared."""
        return self._read(cells)

    @cached_property
    def results(self) -> "pd.DataFrame":
        """A row for each release and question."""
        return concatenate(batch.results for batch in self.batches(cells=False)).to_pandas()

    @cached_property
    def cells(self) -> "pd.DataFrame":
        """The accepted cells of grids and the points of curves; empty if there are none."""
        return concatenate(batch.cells for batch in self.batches()).to_pandas()

    @cached_property
    def summary(self) -> "pd.DataFrame | None":
        """A study's coverage, width and power over its finished replicates; otherwise None."""
        if self.record["kind"] != "study":
            return None
        from ray_repro.studies.summary import summarise

        return summarise(self.record, self.batches(cells=False))

    def head(self, n: int = 5) -> "pd.DataFrame":
        """The first `n` rows of `results`, without reading the rest."""
        tables, rows = [], 0
        for batch in self.batches(cells=False):
            tables.append(batch.results)
            rows += batch.results.num_rows
            if rows >= n:
                break
        return concatenate(tables).slice(0, n).to_pandas()

    def plot(self, **kwargs: Any) -> Any:
        """Draw the results."""
        from ray_repro.report.plots import plot

        return plot(self, **kwargs)

    def to_csv(self, path: str | Path) -> None:
        """Write `results` as a CSV file."""
        from ray_repro.report.export import write_csv

        write_csv(self, path)

    def __repr__(self) -> str:
        return (
            f"<Run of {self.record['model']}: {self.done:,} of {self.units:,} "
            f"{unit_name(self.record)} done, seed {self.seed}, in {self.location or 'memory'}>"
        )


def unit_name(record: dict[str, Any]) -> str:
    """What a job's units are called, in the plural."""
    return {"release": "questions", "table": "releases", "study": "replicates"}[record["kind"]]


def read_record(folder: Folder) -> dict[str, Any] | None:
    """What run.json says, or None if there is none."""
    content = folder.read(RECORD)
    if content is None:
        return None
    try:
        record = json.loads(content)
        if record["format"] <= FORMAT and {"identity", "seed", "units", "kind"} <= record.keys():
            return dict(record)
        newer = record["format"] > FORMAT
    except (ValueError, KeyError, TypeError):
        newer = False
    if newer:
        raise InputError(
            f"{folder.location} holds results of format {record['format']}, and this ray-repro "
            f"reads up to format {FORMAT}: upgrade ray-repro."
        )
    raise InputError(
        f"{folder.location}/{RECORD} is not a ray-repro record: restore it, or use another folder."
    )


def from_parts(folder: Folder, record: dict[str, Any], parts: Sequence[Part]) -> Run:
    return Run(
        record,
        sum(part.stop - part.start for part in parts),
        lambda cells: (read_part(folder, part, cells=cells) for part in parts),
        folder.location,
    )


def load(output: str | Path) -> Run:
    """The run stored in a folder or at an s3:// URL, finished or not."""
    folder = Folder(output)
    record = read_record(folder)
    if record is None:
        raise InputError(
            f"There is no run in {folder.location}: name the folder that was the job's --output."
        )
    parts, damaged = scan(folder)
    for path in damaged:
        log.warning("%s is damaged, and left out: run the job again to recompute it.", path)
    return from_parts(folder, record, parts)
