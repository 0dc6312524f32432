"""What the numerical search loses when each of its heuristics is switched off in turn.

    python -m benchmarks.ablation FIRST [HEURISTIC ...]

FIRST seeds a panel of questions. An answer is worse if it is newly inconclusive or out of budget,
or if the full search's pieces have an end that lies outside its own by over 0.5% of their length.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import ray_repro as rr
from benchmarks.judges.nist import NIST
from benchmarks.judges.textbook import TEXTBOOK
from benchmarks.random_models import random_model
from tests import brute
from tests.cases import CASES
from tests.hard_models import HARD

CURVES = ["Eckerle4", "Gauss1", "MGH10", "MGH17", "Lanczos2", "dose and response", "oral dose"]
CURVES += ["two spectral lines", "two normals", "one factor", "moving average"]
CURVES += ["aliased vibration", "Misra1b", "Rat42", "Bennett5", "Gompertz growth"]
MOST_EVALUATIONS = 200_000


def giving(pick: Callable[..., Any]) -> Callable[..., Any]:
    """A phase that asks for no scores, and returns `pick` of its arguments."""

    def phase(*given: Any) -> Any:
        yield from ()
        return pick(*given)

    return phase


# Each heuristic: the panels that use it, a name in ray_repro.search, and what switches it off.
SWITCHES: dict[str, tuple[str, str, Any]] = {
    "sweeps beyond an end": ("windows shapes", "numerical.islands.MOST_SWEEPS", 0),
    "wide population": ("shapes", "numerical.islands.WIDE_SEARCHES", 0),
    "other basins": ("shapes", "numerical.islands.HOPEFUL", 0),
    "swapped coordinates": ("shapes", "numerical.starts.SWAPPED", 0),
    "magnified points": ("shapes", "numerical.starts.MAGNIFICATIONS", np.ones(1)),
    "bends": ("shapes", "numerical.follow.ROOMY", 0),
    "scan across a ridge": ("shapes", "numerical.rough.THIN", np.inf),
    "population after Gauss-Newton": ("curves windows", "numerical.nearby.MOST_EVOLVED", 0),
    "blends": ("windows", "numerical.plateaus._blend", giving(lambda box, thetas, rng: thetas[0])),
    "valleys": ("windows", "numerical.plateaus._next_window", giving(lambda *given: None)),
    "rearrangements": (
        "curves",
        "numerical.multistart.rearrangements",
        lambda theta, box, rng: box.clip(theta[None]),
    ),
    "shuffles": ("curves", "numerical.multistart.SHUFFLED", 0),
    "redrawn fits": ("curves", "numerical.multistart.redrawn", lambda parents, blind, *rest: blind),
    "starts of one size": ("curves", "numerical.multistart.alike", lambda points, *rest: points),
    "starts off the cut": ("curves", "numerical.multistart.off_the_cut", lambda groups, *_: groups),
    "adapting to them": ("curves", "numerical.multistart.cut_axes", lambda *_: []),
    "more starts for several pieces": ("curves", "numerical.stopping.SEVERAL_PIECES", 1),
    "leaps": ("curves", "numerical.ends.STEADY", np.inf),
    "geodesic steps": ("curves", "optimizers.least_squares.WORTH_BENDING", np.inf),
}


def panel(name: str, first: int) -> Iterator[Callable[[], rr.ConfidenceInterval]]:
    cases: list[tuple[rr.Model, Any]]
    if name == "windows":
        kinds = ["ordinary", "mixed"] * 7
        cases = [random_model(first + k, kind) for k, kind in enumerate(kinds)]
    elif name == "curves":
        cases = [((case := (NIST | TEXTBOOK)[each]).model, case.truth) for each in CURVES]
    else:
        cases = [(hard.model, hard.truth) for hard in HARD.values()]
        cases += [case[:2] for label, case in CASES.items() if label.startswith("normal")] * 3
    for number, (model, truth) in enumerate(cases, first):
        observed, seeds = brute.release_and_seeds(model, truth, number, 119)
        parameter = model.box.names[0 if name == "shapes" else number % len(truth)]
        ask = partial(rr.confidence_interval, max_evaluations=MOST_EVALUATIONS)
        yield partial(ask, model, observed, parameter, seeds=seeds)


def is_worse(found: rr.ConfidenceInterval, full: rr.ConfidenceInterval) -> bool:
    flagged = [x.inconclusive or "out_of_budget" in x.diagnostics for x in (found, full)]
    if any(flagged):
        return flagged[0] and not flagged[1]
    lengths = [high - low for low, high in full.pieces if np.isfinite(high - low)]
    slack, ends = 0.005 * sum(lengths), np.ravel(full.pieces)
    return not all(
        any(low - slack <= x <= high + slack for low, high in found.pieces) for x in ends
    )


def main(first: int, heuristics: list[str]) -> None:
    full: dict[str, list[rr.ConfidenceInterval]] = {}
    for heuristic in heuristics or SWITCHES:
        panels, name, off = SWITCHES[heuristic]
        pairs = []
        for each in panels.split():
            if each not in full:
                full[each] = [ask() for ask in panel(each, first)]
            with mock.patch(f"ray_repro.search.{name}", off):
                pairs += list(zip([ask() for ask in panel(each, first)], full[each], strict=True))
        worse, better = (sum(is_worse(*pair[::way]) for pair in pairs) for way in (1, -1))
        without, whole = np.sum([[x.evaluations for x in pair] for pair in pairs], axis=0)
        print(
            f"without {heuristic}: {worse} of {len(pairs)} worse, {better} better, "
            f"{without / whole:.2f} times the evaluations",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
