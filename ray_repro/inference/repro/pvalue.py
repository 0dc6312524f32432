"""The paper's Algorithm 4, and the estimate and the curve that come from it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ray_repro.diagnostics import Diagnostic
from ray_repro.errors import InputError
from ray_repro.inference.questions import values_across
from ray_repro.inference.repro.interval import empty_set, find_ends, look_for_set
from ray_repro.inference.repro.problem import Problem
from ray_repro.inference.results import Estimate, PValue, PValueCurve
from ray_repro.model import not_finite
from ray_repro.parameters import Box
from ray_repro.search.base import Fit, Search
from ray_repro.search.scorer import Point


def largest_ranks(
    problem: Problem, search: Search[Any], fit: Fit, boxes: Sequence[Box]
) -> list[Point]:
    points = search.largest_ranks(fit, boxes)
    for point in points:
        if point.rank == 0:
            raise not_finite(problem.model, point.theta)
    return points


def most_plausible(problem: Problem, search: Search[Any]) -> Point | None:
    """The theta with the largest rank; None if the search is inconclusive."""
    fit = problem.find(search)
    (best,) = largest_ranks(problem, search, fit, [problem.box])
    if search.spent:
        return None
    return best if fit.conclusive or best.rank >= max(problem.critical_rank, 2) else None


def answer_test(problem: Problem) -> PValue:
    with problem.searching() as search:
        best = None if problem.box.empty else most_plausible(problem, search)
        lost = best is None and not problem.box.empty
        rank = best.rank if best else problem.size + 1 if lost else 0
        return PValue(
            pvalue=problem.pvalue(rank),
            theta=problem.box.named(best.theta) if best else None,
            rejected=rank < problem.critical_rank,
            **problem.provenance(search, inconclusive=lost),
        )


def answer_estimate(problem: Problem) -> Estimate:
    if problem.box.empty:
        raise InputError(empty_set(problem).message)
    with problem.searching() as search:
        theta, rank = np.full(len(problem.box.names), np.nan), problem.size + 1
        if best := most_plausible(problem, search):
            theta, rank = problem.limit_of(best.theta), best.rank
        notes = [empty_set(problem)] if rank < problem.critical_rank else []
        for name in np.array(problem.box.names)[np.isinf(theta)].tolist():
            notes.append(Diagnostic("no_best_fit", parameter=name))
        provenance = problem.provenance(search, notes, inconclusive=best is None)
    return Estimate(theta=problem.box.named(theta), pvalue=problem.pvalue(rank), **provenance)


def answer_curve(problem: Problem, values: Sequence[float] | None) -> PValueCurve:
    (axis,) = problem.design.interest
    with problem.searching() as search:
        fit, start, lost = look_for_set(problem, search)
        box = problem.box
        if values is None:
            values = _values_across(problem, search, fit, start, lost)
        ranks = np.full(len(values), problem.size + 1 if lost else 0)
        if fit is not None and not lost:
            parts = [
                box.along(axis, *problem.design.question.one_sided(value, value))
                for value in values
            ]
            rows = [row for row, part in enumerate(parts) if not part.empty]
            points = largest_ranks(problem, search, fit, [parts[row] for row in rows])
            ranks[rows] = [point.rank for point in points]
        provenance = problem.provenance(search, inconclusive=lost)
    return PValueCurve(
        parameter=box.names[axis],
        values=np.array(values, float),
        pvalues=np.array([problem.pvalue(int(rank)) for rank in ranks]),
        **provenance,
    )


def _values_across(
    problem: Problem, search: Search[Any], fit: Fit | None, start: Point | None, lost: bool
) -> list[float]:
    (axis,), box = problem.design.interest, problem.box
    low, high = box.low[axis], box.high[axis]
    if start is not None:
        ((lower, upper),) = find_ends(problem, search, fit, start, [axis])
        low, high = lower.value, upper.value
    elif not lost:
        raise InputError(empty_set(problem).message)
    return list(values_across(low, high, box, box.names[axis]))
