"""What inference asks of a search."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ray_repro.parameters import Box
from ray_repro.search.scorer import Point, Scores, Shards

RELATIVE_TOLERANCE = 1e-3  # of the interval's width


@dataclass(frozen=True)
class Side:
    """One end of the interval for one parameter."""

    axis: int
    sign: int  # -1 for the lower end
    centre: float  # the estimate: the tolerance is relative to twice the distance from it
    tolerance: float | None  # absolute, if the user gave one


@dataclass(frozen=True)
class Bracket:
    """An end lies between an accepted point and `outer`, beyond which nothing was accepted."""

    inner: Point
    outer: float
    cut: float | None = None  # where to bisect it next; None once it is narrow enough


class Search(ABC):
    """Looks for thetas whose rank is at least `need`, in finite boxes within `space`."""

    kind: str

    def __init__(self, shards: Shards, space: Box, effort: float) -> None:
        self.shards, self.space, self.effort = shards, space, effort
        self.spent = False  # a budget ran out before some answer was settled

    @abstractmethod
    def centre(self, box: Box, need: int) -> Point:
        """The theta that fits the release best, accepted or not."""

    @abstractmethod
    def accept(
        self, box: Box, need: int, side: Side | None = None, deep: bool = False
    ) -> Point | None:
        """An accepted point of the box, if one can be found.

        With `side`, the box lies just past that end of the interval so far. With `deep`, a point
        well inside the set is worth more than the first one found.
        """

    @abstractmethod
    def narrow(self, bracket: Bracket, box: Box, need: int, side: Side) -> Bracket:
        """Tighten a bracket as far as is cheap, and choose the next cut."""

    def accept_each(self, boxes: Sequence[Box], need: int) -> Iterator[Point | None]:
        return (self.accept(box, need) for box in boxes)


class Best:
    """The best point seen: accepted if any was, furthest along `side`, then by the ratio."""

    def __init__(self, need: int, side: Side | None = None) -> None:
        self.need, self.side = need, side
        self.point: Point | None = None

    @property
    def accepted(self) -> Point | None:
        return self.point if self.point is not None and self.point.rank >= self.need else None

    def see(self, scores: Scores) -> Scores:
        rows = np.flatnonzero(scores.ranks >= self.need)
        if len(rows) and self.side is not None:
            reach = self.side.sign * scores.thetas[rows, self.side.axis]
            rows = rows[reach == reach.max()]
        row = rows[scores.ratios[rows].argmin()] if len(rows) else scores.ratios.argmin()
        self.offer(scores.point(int(row)))
        return scores

    def offer(self, point: Point | None) -> None:
        if point is not None and (self.point is None or self._key(point) > self._key(self.point)):
            self.point = point

    def _key(self, point: Point) -> tuple[bool, float, float]:
        accepted = point.rank >= self.need
        reach = self.side.sign * point.theta[self.side.axis] if accepted and self.side else 0.0
        return accepted, reach, -point.ratio
