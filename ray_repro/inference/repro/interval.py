"""The paper's Algorithm 2."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ray_repro.diagnostics import Diagnostic
from ray_repro.inference.repro.problem import Problem
from ray_repro.inference.results import ConfidenceInterval, End
from ray_repro.inference.text import describe_pieces
from ray_repro.search.base import Fit, Search, Side
from ray_repro.search.scorer import Point


class Outset(NamedTuple):
    """Where a question stands once the confidence set has been looked for."""

    fit: Fit | None  # None if the box is empty
    start: Point | None  # an accepted theta: the best fit, if that is one
    inconclusive: bool  # there is none, and that does not show the set to be empty


def answer_interval(problem: Problem) -> ConfidenceInterval:
    (axis,) = problem.design.interest
    name, estimate, notes = problem.box.names[axis], math.nan, []
    with problem.searching() as search:
        fit, start, lost = look_for_set(problem, search)
        if start is not None:
            ((lower, upper),) = find_ends(problem, search, fit, start, [axis])
            best = problem.limit_of(start.theta)
            estimate = float(best[axis])
            if np.isinf(np.delete(best, axis)).any() and math.isinf(upper.value - lower.value):
                estimate = math.nan  # it is wherever the search left it, as another ran off
            notes = bound_warnings(problem, axis, lower, upper)
        elif lost:
            limits = problem.limits.low[axis], problem.limits.high[axis]
            lower, upper = (End(float(limit), None, at_bound=True) for limit in limits)
        else:
            lower = upper = End(math.nan, None)
            notes = [empty_set(problem)]
        provenance = problem.provenance(search, notes, lost)
    found = ConfidenceInterval(
        parameter=name, lower=lower, upper=upper, estimate=estimate, **provenance
    )
    if len(found.pieces) < 2:
        return found
    apart = Diagnostic("separate_pieces", parameter=name, pieces=describe_pieces(found.pieces))
    return replace(found, diagnostics=(*found.diagnostics, apart))


def look_for_set(problem: Problem, search: Search[Any]) -> Outset:
    if problem.box.empty:
        return Outset(None, None, False)
    fit = problem.find(search)
    start = search.accept(fit, problem.critical_rank)
    return Outset(fit, start, start is None and (search.spent or not fit.conclusive))


def find_ends(
    problem: Problem, search: Search[Any], fit: Fit | None, start: Point, axes: Sequence[int]
) -> list[tuple[End, End]]:
    """The lower and upper end for each parameter, all sought side by side."""
    box, tolerance = problem.box, problem.design.options.tolerance
    sides = [Side(k, sign, float(start.theta[k]), tolerance) for k in axes for sign in (-1, 1)]
    ends = [
        End(
            problem.unbounded(side.axis, bracket.outer),
            box.named(bracket.inner.theta),
            at_bound=bracket.outer == side.bound(box) and not bracket.out_of_budget,
            out_of_budget=bracket.out_of_budget,
            gaps=() if problem.design.question.side else bracket.gaps,  # a bound is one piece
        )
        for side, bracket in zip(
            sides, search.ends(fit, start, sides, problem.critical_rank), strict=True
        )
    ]
    return list(zip(ends[::2], ends[1::2], strict=True))


def empty_set(problem: Problem) -> Diagnostic:
    model, alpha = problem.model, float(problem.design.question.alpha)
    doubtful = len(problem.box.free) > 1 and not (model.traits.unimodal or model.settings)
    return Diagnostic("empty_set", alpha=alpha, may_be_missed=doubtful)


def bound_warnings(problem: Problem, axis: int, lower: End, upper: End) -> list[Diagnostic]:
    """A parameter's natural limit, such as a rate of 0, needs no warning."""
    model, notes = problem.model.box, []
    for word, end, natural in (("lower", lower, model.low), ("upper", upper, model.high)):
        if end.at_bound and math.isinf(end.value):
            if (
                getattr(problem.design.statistic, "tail", "both") == "both"
                or problem.design.question.side
            ):
                notes.append(Diagnostic("infinite_end", end=word, parameter=model.names[axis]))
        elif end.at_bound and end.value != natural[axis]:
            notes.append(Diagnostic("end_at_bound", end=word, parameter=model.names[axis]))
    return notes
