"""The model of an OpenDP Polars query. docs/libraries.md says what is read or refused."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ray_repro.errors import InputError
from ray_repro.models.opendp.columns import ALL_RECORDS, Aggregate, summarized
from ray_repro.models.opendp.plan import BY_HAND, QueryPlan, read_plan
from ray_repro.models.populations import POPULATIONS
from ray_repro.models.release import Release
from ray_repro.models.unmodelled import UNMODELLED
from ray_repro.validation import refuse_unknown

Chosen = dict[str, Aggregate]  # by summary, as far as there are any
ORDER = ("count", "sum", "mean", "sum_of_squares")


def from_opendp(
    query: Any,
    *,
    clamp: tuple[float, float] | None = None,
    n: int | tuple[int, int] | None = None,
    population: str = "fixed",
    columns: str | Sequence[str] | None = None,
    signed: bool = False,
    missing: bool = True,
) -> Release:
    """The `Release` of an OpenDP Polars query's length, sum, mean and squares of one variable.

    It reads the query's noise, bounds, types, filters, threshold and limits on one person's
    records, and spends no budget. A step that no model describes is refused.

    Args:
        query: The query, before `release()`. The table that its `summarize()` gave will do, but it
            hides some steps, so every answer then has a warning.
        clamp: The bounds given to `dp.sum` or `dp.mean`. Only a summary table needs them.
        n: The number of records, if lengths are public and the query does not release them. If they
            are private, a range that is sure to hold it, for a family or a mean with no count.
        population: "fixed" for the data set itself, "bounded", "any", or a family such as "normal".
            "any" needs a sum of the clipped variable times itself, which also narrows "bounded":
            see docs/means.md.
        columns: The sums and the mean to use, of a query about several variables; or one count.
        signed: The counts in a summary table were made with `signed=True`, so they can be negative.
        missing: False if the variable is known to have no nulls or NaNs. OpenDP replaces them with
            the midpoint of the bounds, and answers otherwise carry a warning that says so.

    Returns:
        A model that reads the released table by the query's own column names.

    Example:
        >>> import pandas as pd
        >>> noise = {"aggregate": "Frame Length", "distribution": "Integer Laplace", "scale": 2.0}
        >>> model = rr.models.from_opendp(pd.DataFrame([{"column": "len", **noise}]))
        >>> found = rr.confidence_interval(model, {"len": 40})
        >>> found.low, found.high, "query_not_seen" in found.diagnostics
        (34.0, 46.0, True)
    """
    seen = hasattr(query, "summarize")
    plan = read_plan(query) if seen else QueryPlan(summarized(query, signed))
    chosen = _chosen(plan, columns, population)
    _check_squares(chosen, population, missing)
    _check_selection(plan, chosen, population)
    amounts = [column for name, column in chosen.items() if name != "count"]
    cautions: list[dict[str, Any]] = [] if seen else [{"code": "query_not_seen"}]
    if missing and amounts and amounts[0].missing:
        arguments = {"column": amounts[0].name, "missing": [*map(list, amounts[0].missing)]}
        cautions.append({"code": "missing_values_imputed", **arguments})
    clamp = _clamp(amounts, clamp)
    public = any(column.exact for column in chosen.values())
    settings: dict[str, Any] = {
        "columns": {},
        "max_per_group": plan.max_per_group,
        "max_groups": plan.max_groups,
    }
    chosen, own = _public(chosen, plan, clamp, n, population) if public else _private(chosen, n)
    # Beside a sum of successes or events, a plain "count" would be of those too.
    whole = amounts and population in POPULATIONS and POPULATIONS[population].whole
    names = {"size" if whole and name == "count" else name: x for name, x in chosen.items()}
    settings |= own | {"clamp": clamp, "library": "opendp_polars", "cautions": cautions}
    settings["columns"] |= {name: column.name for name, column in names.items()}
    if "steps" not in settings:  # the library clips counts at 0, and nothing else
        settings["clip"] = {
            name: (0 if column.unsigned else -math.inf, math.inf)
            for name, column in names.items()
            if column.unsigned != (column.summary == "count")
        }
    stated = {key: value for key, value in settings.items() if value not in (None, {}, [])}
    return Release(population, tuple(names), **stated)


def _chosen(plan: QueryPlan, columns: str | Sequence[str] | None, population: str) -> Chosen:
    by_name = {column.name: column for column in plan.columns}
    names = [columns] if isinstance(columns, str) else list(columns or by_name)
    refuse_unknown("column of the query", names, by_name)
    wanted = [by_name[name] for name in names]
    for column in wanted:
        if column.unmodelled:
            raise InputError(
                f"The column {column.name!r} {column.unmodelled}, which no model here describes: "
                f"name the other columns in 'columns', or {BY_HAND}."
            )
    if population != "fixed":
        wanted = _with_squares(wanted)
    amounts = [column for column in wanted if column.summary != "count"]
    if amounts and any(column.above is not None for column in amounts):
        wanted = amounts  # a sum's own threshold is modelled for the sum alone
    elif amounts:
        # Only a count of the very same records says how many went into a sum or a mean.
        counts = [
            column
            for column in (*wanted, *plan.columns)
            if column.summary == "count" and column.records == amounts[0].records
        ]
        usable = [column for column in counts if not column.unmodelled]
        wanted = [*sorted(usable, key=lambda column: column.above is None)[:1], *amounts]
    chosen: Chosen = {}
    for column in wanted:
        first = chosen.setdefault(str(column.summary), column)
        if first is column and column in amounts and column.variable != amounts[0].variable:
            first = amounts[0]
        if first is not column:
            raise InputError(
                f"The columns {first.name!r} and {column.name!r} are not of the same values within "
                "the same bounds, or are two of a kind, and a model is of one variable: name its "
                "columns in 'columns'."
            )
    return {name: chosen[name] for name in ORDER if name in chosen}


def _with_squares(columns: list[Aggregate]) -> list[Aggregate]:
    """A sum of another column's squares is a summary of that column's variable."""
    variables = {column.variable for column in columns}
    return [
        replace(column, summary="sum_of_squares", variable=column.squares.variable)
        if column.squares and column.squares.variable in variables
        else column
        for column in columns
    ]


def _check_squares(chosen: Chosen, population: str, missing: bool) -> None:
    """The squares must be those of the very values that went into the sum or the mean."""
    if (column := chosen.get("sum_of_squares")) is None:
        if population == "any":
            raise InputError(
                "The population 'any' needs a sum of squares beside the sum. With x = "
                "pl.col(...).fill_nan(0).fill_null(0).clip(low, high), release dp.len(), "
                "x.dp.sum((low, high)) and (x * x).dp.sum((0, largest square)), and pass the query "
                'itself. Or use population="bounded", which needs no squares.'
            )
        return
    clamp = (chosen.get("sum") or chosen["mean"]).clamp
    assert clamp and column.clamp and column.squares
    least, most = min(max(0, clamp[0]), clamp[1]) ** 2, max(end**2 for end in clamp)
    if column.clamp[0] > least or column.clamp[1] < most * (1 - 1e-12):
        raise InputError(
            f"The bounds of {column.name!r}, {column.clamp}, cut off some squares of values within "
            f"{clamp}: widen them to ({least:g}, {most:g}), or leave it out of 'columns'."
        )
    if missing and column.squares.has_gaps:
        raise InputError(
            f"OpenDP replaces a null or a NaN in {column.name!r} by the midpoint of its bounds, "
            "which is not the square of what replaces it in the sum: fill them before the clip, or "
            "give missing=False if there are none."
        )


def _check_selection(plan: QueryPlan, chosen: Chosen, population: str) -> None:
    """A filter on another column has noise of its own, so it does not bias a fixed value. It does
    bias a population's, unless it looks at nothing but the number of records."""
    own = {column.name for column in chosen.values()}
    for column in (column for column in plan.columns if column.above is not None):
        by_length = column.summary == "count" and column.records == ALL_RECORDS
        harmless = by_length and (column.exact or list(chosen) == ["mean"])
        if column.name in own and column.summary != "count":
            if list(chosen) != ["sum"] or population != "fixed":
                raise InputError(
                    f"The {column.summary} {column.name!r} decides which rows are published. That "
                    "is modelled only for a fixed data set's sum, alone in 'columns': ask about "
                    "that, or release the query without its filter."
                )
        elif column.name not in own and population != "fixed" and not harmless:
            raise InputError(
                f"The column {column.name!r} decides which rows are published, which biases an "
                'answer about the population: use population="fixed", or leave that filter out.'
            )


def _clamp(amounts: list[Aggregate], given: Any) -> Any:
    shown = amounts[0].clamp if amounts else None
    if amounts and shown is None and given is None:
        raise InputError(
            f"summarize() does not show the bounds of the {amounts[0].summary}: give "
            "clamp=(low, high), as in the query."
        )
    if shown and given is not None and tuple(given) != shown:
        raise InputError(
            f"'clamp' is {given}, but the query clamps {amounts[0].name!r} to {shown}: leave "
            "'clamp' out."
        )
    return shown or given


def _private(chosen: Chosen, n: Any) -> tuple[Chosen, dict[str, Any]]:
    if isinstance(n, int) and list(chosen) not in (["count"], ["sum"]):
        raise InputError("This query's lengths are private: give n=(least, most), or no 'n'.")
    settings = {"n": n, "noise": [each for column in chosen.values() for each in column.noise]}
    return chosen, settings | {"published_above": next(iter(chosen.values())).above}


def _public(
    chosen: Chosen, plan: QueryPlan, clamp: Any, n: Any, population: str
) -> tuple[Chosen, dict[str, Any]]:
    """Exact lengths are each row's n. A threshold on them is not random, so it biases nothing."""
    lengths, noisy = chosen.get("count"), {k: x for k, x in chosen.items() if k != "count"}
    if not noisy:
        raise InputError("This query adds no noise, as its lengths are public: they are exact.")
    if {"sum", "mean"} <= set(noisy):
        raise InputError(
            "With public lengths, the sum and the mean are two noisy copies of one number: name "
            "one of them in 'columns'."
        )
    name, column = next(iter(noisy.items()))
    if name == "mean" and len(noisy) > 1:
        raise InputError(
            "With public lengths, a sum of squares is described beside a sum, and not a mean: "
            "release dp.sum in its place, or leave the squares out of 'columns'."
        )
    noises = {summary: each.noise[0] for summary, each in noisy.items()}
    censored = any(each.unsigned or each.above is not None for each in noisy.values())
    if lengths and n is None and population in UNMODELLED and not censored:
        steps = {"count": [], **{summary: [{"noise": each}] for summary, each in noises.items()}}
        return chosen, {"steps": steps} | ({"centre": 0.0} if name == "mean" else {})
    if not isinstance(n, int):
        raise InputError(
            "This query's lengths are public: give 'n'. For groups of different sizes, the query's "
            "own length column, or else a table's column 'n', then replaces it."
        )
    settings = {"n": n, "columns": {"n": lengths.name} if lengths else {}}
    if name == "sum":
        return noisy, settings | {"noise": [*noises.values()], "published_above": column.above}
    ((kind, scale),) = noises[name].items()
    if kind not in ("laplace", "gaussian"):
        raise InputError(
            "With public lengths, a mean of integers is described only beside dp.len(), if they "
            "are signed, and with no 'n'. Times its length, it is a sum with the noise shown."
        )
    # The noise is stated as the budget that gives it, so that it follows each row's n.
    budget = (clamp[1] - clamp[0]) * plan.max_per_group / scale
    if kind == "laplace":
        return noisy, settings | {"epsilon": budget * plan.max_groups}
    return noisy, settings | {"gdp": budget * math.sqrt(plan.max_groups)}
