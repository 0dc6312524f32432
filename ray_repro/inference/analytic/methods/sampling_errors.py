"""Quantiles of sampling error plus noise. docs/derivations/means.md derives the bound."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ray_repro.inference.analytic.counts import POISSON, CountLaw
from ray_repro.inference.analytic.methods.bounded import CELLS_PER_SD
from ray_repro.inference.analytic.methods.majorants import compared_quantile
from ray_repro.mechanisms.convolution import Term, sd_of, standard, upper_quantile_of
from ray_repro.mechanisms.grid_law import NOTHING, Law


class Deviations(NamedTuple):
    """The sum of so many independent terms of mean 0, each at most `largest`."""

    records: int
    variance: float  # of one term, at most
    largest: float

    def times(self, factor: float) -> "Deviations":
        return Deviations(self.records, self.variance * factor**2, self.largest * factor)


def normal_quantile(sd: float, noises: tuple[Term, ...], tail: float) -> float:
    """Of normal sampling error plus the noises."""
    terms, unit = standard((term, 1) for term in (Term("gaussian", 1.0, sd), *noises))
    return unit * upper_quantile_of(terms, tail) if terms else 0.0


@functools.lru_cache(maxsize=2**14)
def bentkus_quantile(
    sums: tuple[Deviations, ...],
    known: tuple[Term, ...],
    tail: float,
    at_most: tuple[Term, ...] = (),
) -> float:
    """A value that the sums plus the noises exceed with probability at most `tail`.

    For every t, terms that take only the values `largest` and -variance / largest make the mean of
    (total - t)^2 over the totals above t largest (Bentkus 2004). The noises have
    `known` weights, or `at_most` the weights given.
    """
    sums = tuple(each for each in sums if each.variance > 0 and each.largest > 0)
    noises = tuple(term for term in (*known, *at_most) if term.weight and term.kind)
    variance = sum(each.records * each.variance for each in sums)
    sd = math.hypot(math.sqrt(variance), sd_of(tuple((term, 1) for term in noises)))
    # A grid much finer than one term's jump would have too many cells.
    step = max([sd, *(each.largest / 16 for each in sums)]) / CELLS_PER_SD
    if step == 0:
        return 0.0
    law, shift = NOTHING.times(1, step), 0.0
    for records, variance, largest in sums:
        fall = variance / largest
        counts = CountLaw(records, fall / (fall + largest))
        values = counts.likely()
        law += Law(np.exp(counts.log_mass(values)), int(values[0]), 1.0).times(fall + largest, step)
        shift += records * fall
    return compared_quantile(law, known, at_most, tail, power=2) - shift


@functools.lru_cache(maxsize=2**14)
def deficit_quantile(mean: float, noise: Term, tail: float) -> float:
    """How far a total plus noise falls short of the total's mean, with probability at most `tail`.

    It holds for each total that is no more variable, in the convex order, than a Poisson count with
    the same mean, if that is at most `mean`.
    """
    counts = CountLaw(POISSON, mean)
    step = max(math.hypot(counts.sd, sd_of(((noise, 1),))), 1 / 16) / CELLS_PER_SD
    values = counts.likely()
    negative = Law(np.exp(counts.log_mass(values))[::-1], -int(values[-1]), 1.0).times(1, step)
    return compared_quantile(negative, (noise,), (), tail, power=1) + mean
