"""Quantiles of a sampling error that is known by a comparison, plus noise that is known exactly.

A sampling error S is compared with an extreme one, S*: E f(S) <= E f(S*) for each f that is a
mixture of the functions (s - t)^power above t. Given S, a noise N takes the sum past x with chance
G(S - x), where G is its distribution function. So any such f above G bounds that chance on average.
This pays for the comparison on the sampling error alone. docs/derivations/means.md has the proof.
"""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

import numpy as np
import scipy  # which loads its slower modules only when they are used
from scipy import special

from ray_repro.compiled import Array
from ray_repro.mechanisms.convolution import Term, law_of, sd_of_kind, standard
from ray_repro.mechanisms.grid_law import Law, shared_out

Power = Literal[1, 2]

# Sharing each mass between points this close can only raise E f, and does so by under 0.02%.
POINTS_PER_SD = 32
# The best knot is about a standard deviation below x. Those tried are on a fixed lattice, so that
# they can be cached, and one that is half a step off widens an interval by under 0.1%.
KNOT_RATIO, KNOTS_TRIED = 1.15, np.arange(-14, 9)
LEAST_TAIL = 1e-12  # below this, the far tails that a law leaves out would begin to matter
TOLERANCE = 1e-4  # of a quantile, in standard deviations; it is added to the answer
# Where a majorant is held above G, in scales of the noise. Both kinds are flat beyond, to 1e-17.
_CHECKED = np.linspace(-40, 40, 8001)
_BETWEEN_CHECKS = 1.001  # the ratio that is checked is smooth, and passes its checks by under 1e-4


class Smooth(NamedTuple):
    """A noise of scale 1. G and its first three derivatives are positive below `-nearest`."""

    cdf: Callable[[Array], Array]
    derivatives: Callable[[float], tuple[float, float]]  # G' and G'', below `-nearest`
    nearest: float


def _normal_derivatives(z: float) -> tuple[float, float]:
    density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    return density, -z * density


SMOOTH = {
    "gaussian": Smooth(special.ndtr, _normal_derivatives, 1.0),
    "laplace": Smooth(
        lambda z: np.where(z < 0, 0, 1) - np.where(z < 0, -0.5, 0.5) * np.exp(-np.abs(z)),
        lambda z: (math.exp(z) / 2, math.exp(z) / 2),
        0.0,
    ),
}


def compared_quantile(
    extreme: Law, known: Iterable[Term], at_most: Iterable[Term], tail: float, power: Power
) -> float:
    """A value that S plus the noises exceeds with probability at most `tail`, where S* has the law
    `extreme`. The largest continuous noise of `known` size is N, and the others are added to S*.

    A noise whose weight is only `at_most` that given cannot be N: a smaller one has a steeper G.
    """
    for term in at_most:
        if term.weight and term.kind:
            extreme += law_of(term.kind).times(term.weight, extreme.step)
    terms, unit = standard((term, 1) for term in known)
    smooth = [term for term, _ in terms if term.kind in SMOOTH and tail >= LEAST_TAIL]
    exact = max(smooth, key=lambda term: term.weight * sd_of_kind(term.kind, 1.0), default=None)
    rest = tuple((term, n - (term == exact)) for term, n in terms if n > (term == exact))
    law = extreme + law_of(rest).times(unit, extreme.step) if rest else extreme
    if exact is None:
        return law.shortfall(tail) if power == 1 else _markov_quantile(law, tail)
    scale = unit * exact.weight
    found = _smoothed_quantile(law.in_units_of(scale), exact.kind, tail, power)
    return scale * found + law.moved + law.offset


def _markov_quantile(law: Law, tail: float) -> float:
    """With no continuous noise G is a step, and the best f is a multiple of one (s - t)^2."""
    # The first and second moments of the excess over each value of the grid, in steps.
    first = np.cumsum(law.above[::-1])[::-1]
    second = 2 * np.cumsum(first[::-1])[::-1] - first + law.lost * len(first) ** 2
    quantile = (law.values + law.step * np.sqrt(second / tail)).min()
    return float(quantile) + law.moved + law.offset


def _smoothed_quantile(law: Law, kind: str, tail: float, power: Power) -> float:
    mean = float(law.masses @ law.values)
    spread = math.sqrt(law.masses @ (law.values - mean) ** 2)
    step = max(math.hypot(spread, 1) / POINTS_PER_SD, law.step)
    masses, first = shared_out(law.values / step, law.masses)
    masses[-1] += law.lost
    values, masses = ((first + np.arange(len(masses))) * step)[masses > 0], masses[masses > 0]
    usual = round(math.log(max(spread, 0.1), KNOT_RATIO))
    pieces = np.array([majorant(kind, power, int(usual + k)) for k in KNOTS_TRIED])

    def excess(x: float) -> float:
        chance = (majorants_at(kind, pieces, values - x) @ masses).min()
        return math.log(max(chance, 1e-300) / tail)

    sd = math.hypot(spread, 1)
    low, high = mean, mean + 4 * sd
    if excess(low) <= 0:
        return low
    while excess(high) > 0:  # it ends, as G is all that is left once x is far beyond every value
        low, high = high, 2 * high - mean
    return float(scipy.optimize.brentq(excess, low, high, xtol=TOLERANCE * sd)) + 2 * TOLERANCE * sd


@functools.cache
def majorant(kind: str, power: Power, place: int) -> tuple[float, float, float, float]:
    """A knot, and the coefficients of the least polynomial from there that stays above G.

    Below the knot f is G. Its derivative of order `power` rises throughout, and those of lower
    order are continuous, which makes it one of the mixtures that the comparison holds for.
    """
    smooth = SMOOTH[kind]
    knot = -smooth.nearest - KNOT_RATIO**place
    value, (slope, curvature) = float(smooth.cdf(np.array(knot))), smooth.derivatives(knot)
    points = _CHECKED[knot + 1e-3 < _CHECKED]
    secants = (smooth.cdf(points) - value) / (points - knot)
    if power == 1:
        return knot, value, _BETWEEN_CHECKS * max(slope, secants.max()), 0.0
    square = max(curvature / 2, ((secants - slope) / (points - knot)).max())
    return knot, value, slope, _BETWEEN_CHECKS * square


def majorants_at(kind: str, pieces: Array, points: Array) -> Array:
    """A row for each row of `pieces`, as `majorant` gives them."""
    knot, value, slope, square = pieces.T[:, :, None]
    beyond = points - knot
    return np.where(
        beyond > 0, value + beyond * (slope + beyond * square), SMOOTH[kind].cdf(points)
    )
