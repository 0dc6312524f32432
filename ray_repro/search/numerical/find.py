"""Phase 1: find the set, or say whether failing to find it means anything.

The global phase runs until its stopping rule is met. Unless it then has an accepted fit that the
release pins down, it goes on, in turn with crossings of the plateaus on which descents cannot move.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ray_repro.compiled import Array
from ray_repro.errors import ModelError
from ray_repro.parameters import Box
from ray_repro.search.base import Fit
from ray_repro.search.numerical.multistart import MultiStart
from ray_repro.search.numerical.plateaus import cross_plateaus, waves_of_bases
from ray_repro.search.numerical.setting import SearchSetting
from ray_repro.search.numerical.starts import scatter, scatter_size, survey
from ray_repro.search.numerical.stopping import patience_for
from ray_repro.search.numerical.verdict import is_conclusive
from ray_repro.search.optimizers.geometry import Shape
from ray_repro.search.scheduling.budget import OutOfBudget
from ray_repro.search.scheduling.steps import Steps, score
from ray_repro.search.scorer import Point

# Before each wave of crossings. With no good fit to make starts from, fewer of them succeed.
PATIENCES_FOR_A_WAVE = 2
LOOSE_WAVES = 2  # that follow an accepted fit which is not pinned down: the second crosses valleys
EXACT_FIT = 1.0  # a misfit that no other fit could better by enough to matter
POOR_FIT = 0.05  # the chance that the true theta's own misfit is as large as a poor one


@dataclass(frozen=True, eq=False, kw_only=True)
class Landscape(Fit):
    """The best fit, the shape there, and where the other descents ended."""

    shape: Shape
    basins: Array
    anchors: Array  # the good fits of which the global phase makes variations
    out_of_budget: bool = False


def find(setting: SearchSetting, box: Box, critical_rank: int) -> Steps[Landscape]:
    starts = MultiStart(setting, box, critical_rank, np.random.default_rng(0))
    try:
        conclusive, spent = (yield from _look(setting, starts)), False
    except OutOfBudget:
        conclusive, spent = starts.accepted, True
    point = starts.best.point(0) if starts.found else Point(box.clip(np.zeros(len(box.low))), 1)
    shape = starts.shape or Shape.unknown(box, point.theta)
    return Landscape(
        point,
        conclusive,
        shape=shape.moved_to(point.theta),
        basins=starts.basins.thetas if starts.found else point.theta[None],
        anchors=point.theta[None],
        out_of_budget=spent,
    )


def _look(setting: SearchSetting, starts: MultiStart) -> Steps[bool]:
    """Says whether the outcome is conclusive."""
    box, rng, critical_rank = starts.box, starts.rng, starts.critical_rank
    spread = scatter(box, scatter_size(setting, box), setting.observed, rng)
    thetas = np.vstack([box.clip(setting.guesses), spread])
    located, ranked = yield from survey(setting, thetas, critical_rank)
    if not np.isfinite(located.misfits).any():
        raise ModelError("generate returned NaN or infinity at every theta tried: mend it.")
    starts.found.append(ranked.take(np.lexsort((ranked.misfits, ranked.ranks < critical_rank))[:1]))
    yield from starts.begin(located)
    means, responds = [located.means], np.zeros(len(box.low), bool)

    def verdict() -> Steps[bool]:
        assert starts.shape is not None
        return is_conclusive(setting, starts.shape, starts.best, np.vstack(means), responds)

    patience = patience_for(setting, box)
    for wave, bases in enumerate(waves_of_bases(setting, box, rng)):
        assert starts.shape is not None
        longer = PATIENCES_FOR_A_WAVE * (wave + 1) * patience
        yield from starts.carry_on(patience)
        if patience and not (starts.accepted and _is_proper(setting, starts)):
            yield from starts.from_windows()
        yield from starts.carry_on(longer)
        if starts.accepted:
            if starts.best.misfits[0] > EXACT_FIT:
                yield from starts.settle(patience if _is_proper(setting, starts) else longer)
            # A loose fit may be a limit of the model that barely passes, far from the set's heart.
            waves = LOOSE_WAVES if starts.best.misfits[0] > EXACT_FIT else 1
            if _needs_no_more(setting, starts, wave >= waves):
                break
        elif setting.one_basin and (yield from verdict()):
            break
        crossing = yield from cross_plateaus(box, starts.best.thetas[0], bases, rng, wave > 0)
        yield from starts.add((yield from score(crossing.ends, critical_rank)))
        means += crossing.means
        responds |= crossing.responds
    yield from starts.carry_on(patience)
    if starts.accepted and not _needs_no_more(setting, starts, True):
        raise OutOfBudget  # the ends of the set around such a fit say nothing of a proper one
    return starts.accepted or (yield from verdict())


def _is_proper(setting: SearchSetting, starts: MultiStart) -> bool:
    """Whether the release holds the best fit in place. One that is loose, or has run off towards
    infinity, may be only a limit of the model, such as the tail of a sigmoid."""
    shape = starts.shape
    assert shape is not None
    return bool(shape.pinned.all() and not setting.far_out(shape.space, shape.theta).any())


def _needs_no_more(setting: SearchSetting, starts: MultiStart, looked_further: bool) -> bool:
    """Whether the first phase may stop at its accepted fit. A limit has to fit well for that."""
    fits_well = starts.best.misfits[0] <= special.chdtri(len(setting.observed), POOR_FIT)
    return setting.one_basin or _is_proper(setting, starts) or (looked_further and fits_well)
