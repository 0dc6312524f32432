"""When no accepted theta was found: does the model not fit, or did the search never get near?

The search is believed in two cases. The best fit is a proper minimum, at which the release pins
every parameter down. Or every parameter was seen to move the release, and the observed one lies
beyond all that they made of it, as a variance may be larger than a clamp allows.
"""

import numpy as np

from ray_repro.compiled import Array
from ray_repro.search.numerical.setting import FAR_OUT, SearchSetting
from ray_repro.search.optimizers.geometry import Shape
from ray_repro.search.scheduling.steps import Steps, locate
from ray_repro.search.scorer import Scores

FORESEEN = 0.5  # the least share of a foreseen move that must happen, one way or the other
ASTRAY = 1 / 3  # how far from the foreseen point it may end, as a share of its length
RESPONSE = 0.05  # standard deviations: less, over a parameter's whole range, is no response
MISFIT = 3.0  # standard deviations between a released number and its mean at the best fit
MINOR = 0.1  # a misfit below this share of the largest may be the price of lowering that one
# A mean puts the release within reach if it is past this share of the way there from the best fit,
# with an allowance for each standard deviation that it lies to the side. A larger share calls fewer
# true misfits inconclusive, but takes more plateaus for misfits.
TOWARDS, SIDEWAYS = 0.15, 0.05


def is_conclusive(
    setting: SearchSetting, shape: Shape, best: Scores, means: Array, responds: Array
) -> Steps[bool]:
    """`means` are all that were seen, and `responds` says which parameters moved the release."""
    if (yield from is_cut_short(setting, shape, best)):
        return False
    if (yield from is_proper_minimum(setting, shape, best)):
        return True
    means = means[np.isfinite(means).all(axis=1)]
    if not (responds[shape.space.free].all() and _is_out_of_reach(best, means)):
        return False
    return setting.one_basin or _misfits_are_explored(setting.observed, shape, best, means)


def is_proper_minimum(setting: SearchSetting, shape: Shape, best: Scores) -> Steps[bool]:
    return bool(shape.pinned.all()) and (yield from _moves_as_foreseen(setting, shape, best))


def responding(line: Scores) -> bool:
    """Whether the release changed along a sweep, in its mean or in its spread."""
    residuals = line.residuals[np.isfinite(line.ratios)]
    return bool(len(residuals) and np.ptp(residuals, axis=0).max() > RESPONSE)


def _moves_as_foreseen(setting: SearchSetting, shape: Shape, best: Scores) -> Steps[bool]:
    """Whether a standard deviation along each principal axis moves the release as the shape says.

    A difference across a cliff, or along a curved plateau, looks like a slope but is none. With one
    basin there is no better fit behind such a place, so a move the right way is enough.
    """
    root = shape.whole_root
    if not root.size:
        return True
    axes = np.linalg.svd(shape.jacobian @ root)[2] @ root.T
    moved = yield from locate(shape.space.clip(shape.theta + np.vstack([axes, -axes])))
    foreseen = (moved.thetas - shape.theta) @ shape.jacobian.T
    seen = (moved.means - best.means) @ best.whiteners[0].T
    sizes = (foreseen**2).sum(axis=1).reshape(2, -1)
    kept = (seen * foreseen).sum(axis=1).reshape(2, -1) > FORESEEN * sizes
    if not setting.one_basin:
        kept &= ((seen - foreseen) ** 2).sum(axis=1).reshape(2, -1) < ASTRAY**2 * sizes
    return bool((kept.any(axis=0) | ~sizes.any(axis=0)).all())


def is_cut_short(setting: SearchSetting, shape: Shape, best: Scores) -> Steps[bool]:
    """Whether the fit was still improving where the search of an infinite range stops."""
    far_out = setting.far_out(shape.space, shape.theta)
    if not far_out.any():
        return False
    nearer = yield from locate(shape.space.clip(np.where(far_out, FAR_OUT, 1) * best.thetas))
    return bool(np.sqrt(nearer.misfits[0]) > np.sqrt(best.misfits[0]) + 1)


def _is_out_of_reach(best: Scores, means: Array) -> bool:
    """Whether a plane parts the observed release from every mean that was seen."""
    distance = np.sqrt(best.misfits[0])
    moves = (means - best.means) @ best.whiteners[0].T
    towards = moves @ best.residuals[0] / distance
    sideways = np.sqrt(np.maximum((moves**2).sum(axis=1) - towards**2, 0))
    return not (towards > TOWARDS * distance + SIDEWAYS * sideways).any()


def _misfits_are_explored(observed: Array, shape: Shape, best: Scores, means: Array) -> bool:
    """Whether no number that fits badly shows signs of a window that was never hit.

    One sign is that it hardly moved anywhere. The other is that it is stranded: on a plateau at the
    best fit, though it came much nearer elsewhere.
    """
    whitener = best.whiteners[0]
    precisions, gaps = np.abs(whitener.diagonal()), observed - best.means[0]
    distances = np.abs(gaps) * precisions
    moves = (means - best.means) * np.sign(gaps) * precisions  # towards the observed number
    slopes = np.linalg.pinv(whitener / precisions) @ shape.jacobian @ shape.whole_root
    stranded = np.linalg.norm(slopes, axis=1) < RESPONSE
    stranded &= moves.max(axis=0) > np.maximum(MISFIT, TOWARDS * distances)
    stranded &= distances > MINOR * distances.max()
    return bool(((np.ptp(moves, axis=0) > MISFIT) & ~stranded)[distances > MISFIT].all())
