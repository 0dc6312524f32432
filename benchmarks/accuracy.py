"""The search against brute force on the same seeds, at R = 200 with default bounds.

    python -m benchmarks.accuracy hard|built-in RELEASES [--statistic S ...] [--only NAME ...]

`short` is the furthest that a point which brute force accepts lay outside the interval, and `over`
the furthest that an end lay beyond an accepted point, both as shares of the width.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import ray_repro as rr
from ray_repro.compiled import Array
from tests import brute
from tests.cases import CASES
from tests.hard_models import HARD

Case = tuple[str, rr.Model, Any, str, Callable[..., Array] | None]


def cases(suite: str) -> Iterator[Case]:
    if suite == "hard":
        for name, hard in HARD.items():
            yield name, hard.model, hard.truth, next(iter(hard.model.parameters)), hard.cover
    else:
        yield from ((name, *case, None) for name, case in CASES.items())


def compare(case: Case, statistic: str, releases: int) -> dict[str, Any]:
    name, model, truth, parameter, cover = case
    rows = []
    for number in range(releases):
        observed, seeds = brute.release_and_seeds(model, truth, number)
        began = time.perf_counter()
        found = rr.confidence_interval(model, observed, parameter, seeds=seeds, statistic=statistic)
        seconds = time.perf_counter() - began
        short, over = brute.check(found, model, observed, seeds, truth, cover)
        rows.append((short, over, found.high - found.low, found.evaluations, seconds))
    short, over, width, evaluations, times = np.array(rows).T
    return {
        "case": name,
        "statistic": statistic,
        "short": short.max(),
        "worst release": int(short.argmax()),
        "short by 0.2%": int((short > 0.002).sum()),
        "over": over.max(),
        "median width": np.nanmedian(width),
        "evaluations": int(evaluations.mean()),
        "median ms": int(1000 * np.median(times)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=["hard", "built-in"])
    parser.add_argument("releases", type=int)
    parser.add_argument("--statistic", nargs="+", default=["mahalanobis", "auto"])
    parser.add_argument("--only", nargs="+", help="the names of some cases")
    given = parser.parse_args()
    rows = [
        compare(case, statistic, given.releases)
        for case in cases(given.suite)
        if not given.only or case[0] in given.only
        for statistic in given.statistic
    ]
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.4f}".format))


if __name__ == "__main__":
    main()
