"""A function's interval: its least and largest value over the confidence set."""

import math
from dataclasses import replace

import numpy as np

from ray_repro.diagnostics import Diagnostic
from ray_repro.inference.repro.functions.extremes import extremes
from ray_repro.inference.repro.functions.on_levels import OnLevels
from ray_repro.inference.repro.functions.outline import Outline
from ray_repro.inference.repro.problem import Problem
from ray_repro.inference.results import ConfidenceInterval, End


def function_interval(problem: Problem, outline: Outline) -> ConfidenceInterval:
    quantity, last = outline.quantity, outline.intervals[-1]
    if not outline.found and not last.inconclusive:
        return replace(last, parameter=quantity.label, evaluations=outline.evaluations)
    notes = [note for each in outline.intervals for note in each.diagnostics]
    if problem.design.question.side:  # a parameter's end need not be the function's same end
        notes = [note for note in notes if "end" not in note.arguments]
    found = None
    if outline.found and len(outline.axes) > 1:
        outline.explore()
        found = _over_the_set(problem, outline)
        if found is None:
            notes.append(Diagnostic("function_over_box", function=quantity.label))
    found = found or _over_the_hull(outline)
    if math.isnan(found.low):
        notes.append(Diagnostic("function_undefined", function=quantity.label))
    elif not found.inconclusive:
        for value, side in ((found.low, 1), (found.high, -1)):
            if math.isinf(value) and problem.design.question.side in (0, side):
                notes.append(Diagnostic("function_unbounded", function=quantity.label))
    estimate = float(quantity(outline.fit)) if outline.found else math.nan
    if outline.ran_off and math.isinf(found.high - found.low):
        estimate = math.nan
    return replace(
        found,
        parameter=quantity.label,
        estimate=float(np.clip(estimate, found.low, found.high)),
        best_fit=problem.box.named(outline.fit) if outline.found else None,
        diagnostics=(*notes, *found.diagnostics),
    )


def _over_the_set(problem: Problem, outline: Outline) -> ConfidenceInterval | None:
    """None if the search is not to be trusted: it lost the set, or left out a known point of it."""
    levels = outline.levels(outline.padded)
    if levels is None:
        return None
    found = OnLevels(problem, outline, levels).interval()
    values = outline.quantity(outline.known)
    slack = 1e-6 * levels.spread
    left_out = (values < found.low - slack) | (values > found.high + slack)
    if len(found.witnesses) < 2 or left_out.any():
        return None
    # Its warnings about bounds speak of levels; those about the real parameters are the outline's.
    kept = (x for x in found.diagnostics if x.arguments.get("parameter") != found.parameter)
    return replace(found, diagnostics=tuple(kept))


def _over_the_hull(outline: Outline) -> ConfidenceInterval:
    """For a function of one parameter, this is the answer itself."""
    quantity, last = outline.quantity, outline.intervals[-1]
    known = np.vstack([outline.known, outline.hull.clip(outline.fit)])
    values, own = quantity(known), [end for x in outline.intervals for end in (x.lower, x.upper)]
    ends = []
    for sign, value in zip((-1, 1), extremes(quantity, outline.hull, known), strict=True):
        nearest = int(np.nan_to_num(sign * values, nan=-np.inf).argmax())
        theta = outline.hull.named(known[nearest]) if outline.found else None
        at_bound = math.isinf(value) or (nearest < len(own) and own[nearest].at_bound)
        spent = any(end.out_of_budget for end in own)
        ends.append(End(value, None if math.isnan(value) else theta, at_bound, spent))
    return replace(
        last, lower=ends[0], upper=ends[1], evaluations=outline.evaluations, diagnostics=()
    )
