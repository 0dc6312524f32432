"""The released columns of a query, as far as its `summarize()` shows them."""

from dataclasses import dataclass
from typing import Any

from ray_repro.errors import InputError
from ray_repro.validation import refuse_unknown

FRAME_LENGTH = "Frame Length"
# What a column is, by the aggregates of its noises.
SUMMARY_OF = {
    (FRAME_LENGTH,): "count",
    ("Length",): "count",
    ("Count",): "count",
    ("Null Count",): "count",
    ("N Unique",): "count",
    ("Sum",): "sum",
    ("Sum", "Length"): "mean",
}
KIND_OF = {
    "Integer Laplace": "discrete_laplace",
    "Float Laplace": "laplace",
    "Integer Gaussian": "discrete_gaussian",
    "Float Gaussian": "gaussian",
}
ALL_RECORDS = "all"


@dataclass(frozen=True)
class Squared:
    """A `variable` whose squares are summed, and whether nulls or NaNs may reach that sum."""

    variable: str
    has_gaps: bool


@dataclass(frozen=True)
class Aggregate:
    """One released column.

    Attributes:
        noises: Its rows in the query's summary. A mean has its sum's, and then its count's.
        summary: "count", "sum" or "mean"; None if it is none of those.
        records: Equal for two columns only if they are of the same records of a group.
        variable: Equal for two columns only if they are of the same values.
        unsigned: A negative count or sum becomes 0.
        missing: The kinds of missing value that are replaced, each with its replacement.
        above: A row is published only if this column is strictly above this.
        squares: What is squared, if this is a sum of a clipped variable times itself.
        unmodelled: What the query does to this column that no model describes.
    """

    name: str
    noises: tuple[dict[str, Any], ...]
    summary: str | None
    records: str
    variable: str = ""
    clamp: tuple[float, float] | None = None
    unsigned: bool = False
    missing: tuple[tuple[str, float], ...] = ()
    above: float | None = None
    squares: Squared | None = None
    unmodelled: str = ""

    @property
    def exact(self) -> bool:
        """Whether it is a length that is public, or a mean over one."""
        return bool(self.noises[-1]["scale"] == 0)

    @property
    def noise(self) -> list[dict[str, float]]:
        """Its noises, as a model's settings state them."""
        rows = [row for row in self.noises if row["scale"] > 0]
        refuse_unknown("distribution in the query", [row["distribution"] for row in rows], KIND_OF)
        return [{KIND_OF[row["distribution"]]: row["scale"]} for row in rows]


def summarized(summary: Any, signed: bool) -> list[Aggregate]:
    """The columns in the table that `summarize()` gave, from Polars or pandas."""
    if hasattr(summary, "to_dicts"):
        rows = summary.to_dicts()
    else:
        rows = summary.to_dict("records") if hasattr(summary, "iloc") else []
    if not rows or not rows[0].keys() >= {"column", "aggregate", "distribution", "scale"}:
        raise InputError(
            "'query' should be an OpenDP Polars query, before release(), or the table that its "
            f"summarize() gave, not {type(summary).__name__}."
        )
    by_column: dict[str, list[dict[str, Any]]] = {}
    for row in rows:  # pandas has NaN where Polars has null
        by_column.setdefault(row["column"], []).append({k: v for k, v in row.items() if v == v})
    return [_aggregate(name, noises, signed) for name, noises in by_column.items()]


def _aggregate(name: str, noises: list[dict[str, Any]], signed: bool) -> Aggregate:
    shape = tuple(row["aggregate"] for row in noises)
    summary = SUMMARY_OF.get(shape)
    of_some_records = summary == "count" and shape != (FRAME_LENGTH,)
    return Aggregate(
        name,
        tuple(noises),
        summary,
        records=f"counted by {name}" if of_some_records else ALL_RECORDS,
        unsigned=summary == "count" and not signed,
        above=noises[0].get("threshold"),
        unmodelled="" if summary else f"is not a length, a sum or a mean, but {', '.join(shape)}",
    )
