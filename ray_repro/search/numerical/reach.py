"""How large the unbounded parameters may need to be.

The stand-in for an infinite bound is a multiple of the release's size. A parameter in other units,
such as a count of molecules, may fit only beyond it, or may not even begin to act before it.
"""

import numpy as np

from ray_repro.compiled import Array
from ray_repro.search.numerical.setting import REMOTE, SearchSetting
from ray_repro.search.numerical.verdict import is_cut_short
from ray_repro.search.optimizers.geometry import Shape
from ray_repro.search.scheduling.steps import Steps, locate, together

# Multiples of a stand-in at which an idle parameter is tried. The last is 10^36 times the release.
FURTHER = 1e3 ** np.arange(-1, 9)


def size_needed(setting: SearchSetting, shape: Shape) -> Steps[float]:
    """The largest unbounded value that is guessed, that the best fit needs, or at which a parameter
    that the fit leaves loose begins to act."""
    best = yield from locate(shape.theta[None])
    unbounded = np.isinf(setting.limits.high - setting.limits.low)
    sizes = np.abs(shape.theta) * unbounded
    # A large value that is loose, and gains nothing by being so large, has only run off.
    needed = shape.pinned[sizes.argmax()] or (yield from is_cut_short(setting, shape, best))
    loose = unbounded & ~shape.pinned & ~shape.space.integer
    ran_off = loose & setting.far_out(shape.space, shape.theta, REMOTE)
    base = shape.space.clip(np.where(ran_off, 1.0, shape.theta))
    onsets = yield from together(
        _onset(setting, shape, base, k) for k in np.flatnonzero(loose).tolist()
    )
    guessed = np.max(np.abs(setting.guesses) * unbounded, initial=0.0)
    return float(max(guessed, needed * sizes.max(), *onsets))


def _onset(setting: SearchSetting, shape: Shape, base: Array, axis: int) -> Steps[float]:
    """The size at which a parameter first moves the release by a standard deviation. It is 0 if
    that is an ordinary size, or if there is none."""
    upward = np.isinf(setting.limits.high[axis])
    stand_in = (shape.space.high if upward else shape.space.low)[axis]
    thetas = np.tile(base, (2, 1))
    thetas[1, axis] = REMOTE * stand_in
    near = yield from locate(shape.space.clip(thetas))
    if not _distances(near.means[1:], near.means[0], near.whiteners[0])[0] < 1:
        return 0.0
    thetas = np.tile(base, (len(FURTHER), 1))
    thetas[:, axis] = FURTHER * stand_in
    moved = _distances((yield from locate(thetas)).means, near.means[0], near.whiteners[0]) > 1
    return float(abs(thetas[moved.argmax(), axis])) if moved.any() else 0.0


def _distances(means: Array, origin: Array, whitener: Array) -> Array:
    """In standard deviations, and NaN where the simulator failed."""
    return np.linalg.norm((means - origin) @ whitener.T, axis=1)
