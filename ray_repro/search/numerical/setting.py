"""What the phases of the numerical search are told: all of it fixed."""

from dataclasses import dataclass

import numpy as np

from ray_repro.compiled import Array
from ray_repro.parameters import Box

FAR_OUT = 1e-2  # this share of the way to a stand-in for infinity is as good as there
REMOTE = 1e-8  # and this share is 10,000 times the size of the release


@dataclass(frozen=True, eq=False)
class SearchSetting:
    """The question, as far as the search may know it."""

    observed: Array
    limits: Box  # the parameters' own, which may be infinite
    guesses: Array  # the model's
    effort: float
    one_basin: bool  # the model says so, or the box is one of many small ones
    slack: float  # as the statistic's
    ragged: bool
    costly_ranks: bool  # ranking a theta costs several times as much as simulating it
    several_pieces: bool = False  # have been seen so far

    def far_out(self, space: Box, theta: Array, share: float = FAR_OUT) -> Array:
        """Which parameters are near the finite stand-in that `space` has for an infinite bound."""
        low = np.isinf(self.limits.low) & (theta < share * space.low)
        return low | np.isinf(self.limits.high) & (theta > share * space.high)
