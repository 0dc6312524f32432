"""What a run's answers rest on, in words for a reader who is not a statistician."""

from collections.abc import Callable, Iterator
from typing import Any

from ray_repro.formatting import plain
from ray_repro.jobs.outcome import Outcome
from ray_repro.report import heading, rows, words
from ray_repro.report.columns import coded
from ray_repro.report.heading import spelled

_MOST_NAMES = 12  # of a list of cells or covariates; a histogram may have a thousand
_GUARANTEES = {
    "exact": 'An answer marked "exact" has its stated confidence at any sample size.',
    "searched": 'An answer marked "searched" has its stated confidence at any sample size, '
    "provided that the search found every value that fits the release.",
    "approximate": 'An answer marked "approximate" rests on a law for large samples, or on a '
    "simulator that only comes close to the model. Its true confidence may be lower than stated.",
}
_POPULATIONS = {
    "fixed": "",
    "any": "The records are independent draws from one population, of any shape.",
    "bounded": "The records are independent draws from one population, of any shape.",
    "linear": "The records are independent, and scatter equally widely about the fitted line at "
    "all values of the covariates. The release cannot show whether they do, and if they do not, "
    "the intervals may be much too narrow.",
}


def _names(value: Any) -> str:
    names = [spelled(each) for each in value] if isinstance(value, list) else [spelled(value)]
    if len(names) > _MOST_NAMES:
        names = [*names[:_MOST_NAMES], f"{len(names) - _MOST_NAMES:,} more"]
    return words.listed(names)


def _range(value: Any) -> str:
    if isinstance(value, list) and len(value) == 2:
        return f"between {spelled(value[0])} and {spelled(value[1])}"
    return f"{value:,}" if isinstance(value, int) else spelled(value)


def _clamp(value: Any) -> str:
    if isinstance(value, dict):
        limits = "; ".join(f"{name} {_range(each)}" for name, each in value.items())
        return (
            f"Before the noise, each record was clamped (cut off) to lie within limits: {limits}."
        )
    how = f"to lie {_range(value)}" if isinstance(value, list) else f"at {spelled(value)}"
    return f"Before the noise, each record was clamped (cut off) {how}."


def _population(value: Any) -> str:
    family = f"The records are independent draws from one {spelled(value)} distribution."
    return _POPULATIONS.get(spelled(value), family)


def _text(template: str, spell: Callable[[Any], str] = spelled) -> Callable[[Any], str]:
    return lambda value: template.format(spell(value))


# A setting that is not here is given by its name.
_SETTINGS: dict[str, Callable[[Any], str]] = {
    "population": _population,
    "summaries": _text("What was released is the {}.", _names),
    "n": _text("The number of records is {}.", _range),
    "clamp": _clamp,
    "cells": _text("The cells are {}.", _names),
    "answers": _text("The possible answers are {}.", _names),
    "rows": _text("The table's rows are {}.", _names),
    "columns": _text("The columns are {}.", _names),
    "covariates": _text("The covariates are {}.", _names),
    "response": _text("The response is {}."),
    "epsilon": _text("The privacy budget is ε = {}."),
    "delta": _text("The privacy parameter δ is {}."),
    "gdp": _text("The privacy budget is μ = {}, in Gaussian differential privacy."),
    "rho": _text("The privacy budget is rho = {}, in zero-concentrated differential privacy."),
    "max_groups": _text("One person can be counted in at most {} of the groups."),
    "max_per_group": _text("One person can add at most {} of the records in a group."),
    "multiplier": _text("The exact figure was multiplied by {} before the noise was added."),
    "round": _text("The released figures were rounded to a multiple of {}."),
    "threshold": _text("A row was published only if its noisy count reached {}."),
    "library": _text("The release was made by the library {}, with its conventions."),
    "publisher": _text("The release follows the documented method of the publisher {}."),
}


def model_in_words(run: Outcome) -> list[str]:
    """The model and its noise, a sentence for each setting."""
    record, settings, facts = run.record, heading.shared_settings(run), heading.facts(run)
    if settings is None:
        said = [f"The model is: {facts['Model']}."]
    else:
        said = [] if "summaries" in settings else [record.get("model_summary", "")]
        for name, value in settings.items():
            if name in _SETTINGS:
                said.append(_SETTINGS[name](value))
            elif name not in ("noise", "steps") or "Noise" not in facts:
                said.append(f"Its setting {name} is {spelled(value)}.")
    if "Set by each row" in facts:
        said.append(f"The table gives each row its own {facts['Set by each row']}.")
    if "Noise" in facts:
        said.append(
            f"The privacy noise, by its kind and its scale: {facts['Noise']}. A larger scale means "
            "more noise."
        )
    return [plain(text, 600) for text in said if text]


def assumptions(run: Outcome) -> Iterator[str]:
    record, kind, used = run.record, run.record["kind"], _used(run)
    if kind == "study":
        yield (
            "Releases were simulated from the truth in the job. The figures describe those "
            "settings alone, and are subject to the simulation error shown beside them."
        )
    elif heading.about_the_data_set(run):
        yield (
            "The answers are about the confidential data set itself, as it was before the noise. "
            "They say nothing of a wider population, nor of errors in collecting the data."
        )
        yield (
            "The confidence allows for the privacy noise alone. If that differs from the noise "
            "stated above, or the publisher adjusted the figures afterwards, it does not hold."
        )
    else:
        yield (
            "The confidence allows for sampling, clamping and noise together. If the population, "
            "the clamping or the noise differ from those stated above, it does not hold."
        )
    yield from (text for name, text in _GUARANTEES.items() if ("guarantee", name) in used)
    if run.done and not any(("guarantee", name) in used for name in _GUARANTEES):
        yield "These results do not record whether their confidence is exact or approximate."
    if kind != "study" and heading.seed(run) is not None:
        yield "The confidence holds over a fresh draw of the seed, so do not choose among seeds."
    if kind == "table":
        yield from _of_a_table(run, "withheld" in used)
    if ("coverage", "marginal") in used and len(record.get("parameters", ())) != 1:
        yield (
            "The confidence is for each answer on its own, not for several parameters at once, "
            "unless their intervals are called joint."
        )
    if ("search", "numerical") in used:
        yield (
            "A numerical search can miss values that fit the release. That would make an interval "
            "too short or a p-value too small. An exact or exhaustive search cannot."
        )
    if "rival" in used:
        yield "Rival methods have their own assumptions, and some are only approximate."


def _of_a_table(run: Outcome, withheld: bool) -> Iterator[str]:
    record, dimensions = run.record, rows.dimensions(run)
    ways = list(record.get("combined", {}).values())
    if run.units > 1 and not record.get("simultaneous_rows"):
        ranks = (
            ", but for the ranks of a group" if any(w["combine"] == "rank" for w in ways) else ""
        )
        yield f"The confidence holds for each answer alone{ranks}. Of many, some miss by chance."
    if dimensions:
        yield (
            f"Some rows are totals of others, over {plain(words.listed(dimensions))}. Before the "
            "noise, each total must be exactly the sum of its parts, and every row must have "
            "noise of its own. A row with no figure is estimated from the others."
        )
    elif withheld and rows.may_be_unknown(run):
        yield (
            "An unknown row may have any value. Of one that a threshold withheld, all that is "
            "known is that its noisy value was below the threshold."
        )
    elif withheld:
        yield "All that is known of a withheld row is that its noisy value was below the threshold."
    if ways and record.get("complete"):
        taken = "unknown" if rows.absent_rows_are_unknown(run) else "withheld"
        yield (
            "An answer that combines rows takes their noise to be independent. Any combination of "
            f"{plain(words.listed(record['complete']))} that the file lacks counts as {taken}."
        )
    elif ways:
        yield (
            "An answer that combines rows covers those that are in the table, and takes their "
            "noise to be independent. Rows that the publisher left out are not in it."
        )
    if record.get("per") or any(way.get("per") for way in ways):
        yield "A rate's denominator is taken to be exact: its own error is not allowed for."
    if any(way["combine"] == "regression" for way in ways):
        yield "A regression describes how the table's rows vary together. It does not show a cause."


def _used(run: Outcome) -> set[Any]:
    """The kinds of search, coverage and guarantee in any row; and "rival" and "withheld"."""
    used: set[Any] = set()
    kinds = ["search", "coverage", "guarantee"]
    for table in rows.read(run, [*kinds, "method", "observed", "error"]):
        used.update((name, kind) for name in kinds for kind in coded(table[name])[0].to_pylist())
        if coded(table["method"])[0].to_pylist() != ["repro"]:
            used.add("rival")
        if run.record["kind"] == "table" and "withheld" not in used:
            used.update(["withheld"] if rows.withheld(run, table).any() else [])
    return used
