"""What a method is: rows to the ends of their intervals, and from those to p-values."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ray_repro.compiled import Array
from ray_repro.diagnostics import Diagnostic
from ray_repro.inference.analytic.notes import Warnings
from ray_repro.inference.analytic.published import Published

# The share of alpha that a side condition gets, such as a bound on a private n. It widens an
# interval by about 1%.
BERGER_BOOS_SHARE = 0.05
LEAST_PVALUE = 2.0**-33  # of those found by inverting intervals
_HALVINGS = 12  # of the range of log p: to within 0.6% of the p-value

WITHHELD, NEAR_THRESHOLD = Diagnostic("withheld"), Diagnostic("near_threshold")


@dataclass(frozen=True)
class Ends:
    """Intervals, which may stray outside what is possible: `floor` to `ceiling`, and only integers
    where `whole`. One whose `low` is above its `high` is empty."""

    low: Array
    high: Array
    estimate: Array
    sd: Array  # roughly, of the estimate
    floor: Array
    ceiling: Array
    whole: Array | bool = False
    warnings: Warnings = field(default_factory=dict)


class Method(ABC):
    """Two-sided intervals for one parameter. What side conditions leave of alpha is split equally
    between the tails."""

    statistic: ClassVar[str]
    guarantee: ClassVar[str] = "exact"
    search: ClassVar[str] = "closed form"
    vectorised: ClassVar[bool] = True  # or else each distinct row costs milliseconds

    @abstractmethod
    def ends(self, rows: Published, alpha: Any) -> Ends:
        """`alpha` is one number, or one for each row."""

    def doubts(self, rows: Published) -> Warnings:
        """What the rows say against the method's assumptions. Every answer about them has these."""
        return {}

    def side_conditions(self, rows: Published) -> Any:
        """The most that side conditions take of alpha, as a share."""
        return 2 * BERGER_BOOS_SHARE

    def one_sided_factor(self, rows: Published) -> Any:
        """One end of an interval at this multiple of alpha misses with probability at most alpha.
        A side condition that fails may spoil either end, so its whole share counts against each."""
        return 2 / (1 + self.side_conditions(rows))

    def least_alpha(self, rows: Published, low: Array, high: Array) -> Array:
        """The least alpha at which each row's interval misses its null, from `low` to `high`. Up to
        1 it is the two-sided p-value. It goes on to 2, where the null holds the estimate."""

        def rejects(some: Array, log_alpha: Array) -> Array:
            ends = self.ends(rows[some], np.exp(log_alpha))
            return np.maximum(ends.low, low[some]) > np.minimum(ends.high, high[some])

        everywhere, least = np.arange(len(rows)), np.log(LEAST_PVALUE)
        kept, lost = np.full(len(rows), least), np.zeros(len(rows))
        some = everywhere[rejects(everywhere, lost)]
        for _ in range(_HALVINGS if len(some) else 0):
            middle = (kept[some] + lost[some]) / 2
            rejected = rejects(some, middle)
            lost[some[rejected]], kept[some[~rejected]] = middle[rejected], middle[~rejected]
        return np.where(np.isin(everywhere, some), np.exp(lost), 2.0)
