"""When the global phase has seen enough.

It stops once `patience` starts in a row have found neither an accepted theta nor a better fit.
If a share s of random starts leads to some basin, n of them all miss it with chance (1 - s)^n. So
a basin that draws more than 3 / n of the starts is missed less than one time in twenty.
"""

from dataclasses import dataclass

from ray_repro.parameters import Box
from ray_repro.search.numerical.setting import SearchSetting
from ray_repro.search.scheduling.budget import OutOfBudget

MOST_PATIENCE = 96  # so that the cost of many parameters grows only in proportion to their number
# Times as many starts once several pieces are known, since they share the starts among them.
SEVERAL_PIECES = 3
MOST_STARTS = 2000  # times the effort: a phase that is still finding better fits is then cut short
# A fit is better if its misfit is lower by this share and this much more: less than that is the
# same basin, descended a little further.
BETTER_BY_SHARE, BETTER_BY = 0.1, 1.0


def patience_for(setting: SearchSetting, box: Box) -> int:
    """It grows as the pairs of parameters do, since any two may be able to trade roles."""
    count = len(box.free)
    if setting.one_basin:
        return 0
    starts = 2 * count * (count + 2) * (SEVERAL_PIECES if setting.several_pieces else 1)
    return int(min(starts, MOST_PATIENCE) * setting.effort)


@dataclass
class Evidence:
    """What the starts of one phase have shown so far."""

    least_misfit: float
    effort: float
    starts: int = 0
    fruitless: int = 0  # starts since the last better fit

    def record(self, starts: int, misfit: float) -> None:
        """Count a round of starts, whose best had this misfit."""
        better = misfit + BETTER_BY < (1 - BETTER_BY_SHARE) * self.least_misfit
        self.starts += starts
        self.fruitless = 0 if better else self.fruitless + starts
        if better:
            self.least_misfit = misfit

    def suffices(self, patience: int) -> bool:
        """Raises OutOfBudget if it does not, and no more starts may be made."""
        if self.fruitless < patience and self.starts >= MOST_STARTS * self.effort:
            raise OutOfBudget
        return self.fruitless >= patience
