"""Means with no family beside their rivals, on samples from skewed real records.

The records come with statsmodels: `pip install 'ray-repro[benchmarks]'`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import ray_repro as rr
from benchmarks.clock import Row
from ray_repro.comparators import Trial, make_rival
from ray_repro.inference.analytic.methods.by_variance import BoundedMeanByVariance
from ray_repro.inference.analytic.reading import Reader

N = 5000
# n, epsilon, and a record's two values within [0, 1] with the chance of the higher.
TWO_POINTS = (
    (5000, 1.0, 0.0, 1.0, 0.002),
    (5000, 1.0, 0.3, 1.0, 0.05),
    (5000, 0.1, 0.0, 1.0, 0.5),
    (100, 10.0, 0.0, 1.0, 0.04),
    (10, 1.0, 0.0, 1.0, 0.5),
)


class KnownVariance(BoundedMeanByVariance):
    """The same bound, told the population's variance for free: the least that it could give."""

    variance_share = 0.0

    def __init__(self, variance: float) -> None:
        self.variance = variance

    def variances(self, rows: Any, found: Any, alpha: Any) -> tuple[Any, Any]:
        return np.full(len(rows), self.variance), False


def coverage(releases: int = 500) -> Iterator[Row]:
    yield from real_records(releases)
    yield from two_point_records(2 * releases)


def real_records(releases: int) -> Iterator[Row]:
    """Each release is a sample with replacement, with Laplace noise for epsilon = 1 in all. Widths
    are means, over that of the Wald interval that allows for noise."""
    from statsmodels import datasets

    visits = datasets.randhie.load_pandas().data.mdvis
    affairs = datasets.fair.load_pandas().data.affairs
    places = datasets.anes96.load_pandas().data.popul
    for column, limit in ((visits, 100), (visits, 20), (affairs, 60), (places, 7300)):
        rng, population = np.random.default_rng(0), column.clip(0, limit).to_numpy()
        settings = {"n": N, "clamp": (0, limit), "epsilon": 1}
        models = {
            k: rr.models.Release(k, ["mean", "variance"], **settings) for k in ("any", "bounded")
        }
        alone, found = rr.models.Release("bounded", "mean", **settings), []
        oracle = KnownVariance(population.var())
        for _ in range(releases):
            sample = rng.choice(population, N)
            observed = rng.laplace(
                [sample.mean(), sample.var(ddof=1)], np.array([2, 2 * limit]) * limit / N
            )
            answers = {k: rr.confidence_interval(model, observed) for k, model in models.items()}
            answers["bounded, no variance"] = rr.confidence_interval(
                alone, rng.laplace(sample.mean(), limit / N)
            )
            trial = Trial(models["any"], observed, list, rng, "interval", "mean")
            answers |= {
                k: make_rival(k).answer(trial) for k in ("delta_method", "bootstrap_percentile")
            }
            ends = {k: (x.low, x.high) for k, x in answers.items()}
            floor = oracle.ends(Reader(models["bounded"]).read(observed[None], {}).rows, 0.05)
            ends["bounded, variance known"] = floor.low[0], floor.high[0]
            found += [(k, a <= population.mean() <= b, b - a) for k, (a, b) in ends.items()]
        table = (
            pd.DataFrame(found, columns=["method", "coverage", "width"]).groupby("method").mean()
        )
        table["width"] /= table.width["delta_method"]
        for row in table.reset_index().to_dict("records"):
            yield {"records": column.name, "clamp": limit} | row


def two_point_records(releases: int) -> Iterator[Row]:
    """The laws that the bound of "bounded" is nearest to being attained by."""
    for n, epsilon, low, high, chance in TWO_POINTS:
        rng, gap = np.random.default_rng(0), high - low
        shares = rng.binomial(n, chance, releases) / n
        exact = [low + gap * shares, gap**2 * shares * (1 - shares) * n / (n - 1)]
        mean, variance = rng.laplace(exact, 2 / (n * epsilon))
        model = rr.models.Release(
            "bounded", ["mean", "variance"], n=n, clamp=(0, 1), epsilon=epsilon
        )
        table = pd.DataFrame({"mean": mean, "variance": variance})
        rows, truth = rr.table(model, table, "mean", engine="inline").results, low + gap * chance
        yield {
            "records": f"{high:g} with chance {chance:g}, else {low:g}; n {n}, epsilon {epsilon:g}",
            "clamp": 1,
            "method": "bounded",
            "coverage": ((rows.low <= truth) & (truth <= rows.high)).mean(),
        }
