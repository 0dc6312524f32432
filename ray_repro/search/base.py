"""What inference asks of a search."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from ray_repro.compiled import Array
from ray_repro.parameters import Box
from ray_repro.search.scheduling.placement import Placement
from ray_repro.search.scorer import Point

RELATIVE_TOLERANCE = 1e-3  # of the interval's width
Gap = tuple[float, float]  # nothing strictly between these values of a parameter was accepted


@dataclass(frozen=True)
class Side:
    """One end of the interval for one parameter."""

    axis: int
    sign: int  # -1 for the lower end
    centre: float  # the estimate: the tolerance is relative to twice the distance from it
    tolerance: float | None  # absolute, if the user gave one

    def bound(self, box: Box) -> float:
        return float((box.high if self.sign > 0 else box.low)[self.axis])


@dataclass(frozen=True)
class Bracket:
    """An end lies between an accepted point and `outer`, beyond which nothing was accepted.

    `gaps` are those on the way to this end.
    """

    inner: Point
    outer: float
    out_of_budget: bool = False
    gaps: tuple[Gap, ...] = ()


@dataclass(frozen=True, eq=False)
class Fit:
    """The theta of a box that fits the release best, accepted or not.

    Unless it is `conclusive`, the search may never have come near the confidence set, and a
    failure to find an accepted theta says nothing. `size` is how large an unbounded parameter may
    need to be, where the search can tell.
    """

    point: Point
    conclusive: bool = True
    size: float = 0.0


Found = TypeVar("Found", bound=Fit)


class Search(ABC, Generic[Found]):
    """Looks for thetas whose rank is at least `critical_rank`, in finite boxes within `space`.

    `find` comes first, and the other methods set out from what it returns. An answer that the
    budget cuts short errs on the safe side: an end moves outward, and a rank is the largest.
    """

    kind: str
    max_evaluations: float = math.inf  # for all its methods together

    def __init__(self, placement: Placement, space: Box, effort: float) -> None:
        self.placement, self.space, self.effort = placement, space, effort
        self.spent = False  # a budget ran out before some answer was settled

    def allowance(self, tasks: int) -> float:
        """An equal share of the evaluations that are left, for each of some tasks."""
        return (self.max_evaluations - self.placement.scorer.tally.evaluations) / max(tasks, 1)

    def unrefuted(self, theta: Array) -> Point:
        """What stands for the best point of a box whose search was cut short."""
        self.spent = True
        return Point(theta, self.placement.scorer.bank.size + 1)

    @abstractmethod
    def find(self, critical_rank: int) -> Found:
        """The best fit in the whole space."""

    @abstractmethod
    def accept(self, fit: Found, critical_rank: int) -> Point | None:
        """A point well inside the set, if one can be found: the best fit, if that is accepted."""

    @abstractmethod
    def accept_each(
        self, fit: Found, boxes: Sequence[Box], critical_rank: int
    ) -> list[Point | None]:
        """Any accepted point of each box, where one can be found."""

    @abstractmethod
    def largest_ranks(self, fit: Found, boxes: Sequence[Box]) -> list[Point]:
        """The point of each box with the largest rank."""

    @abstractmethod
    def ends(
        self, fit: Found, start: Point, sides: Sequence[Side], critical_rank: int
    ) -> list[Bracket]:
        """How far the set that holds the accepted `start` reaches on each side."""
