"""The warning for an answer that rests on records which only the family vouches for.

A family can explain skewed data by putting records beyond the clamp, where the release cannot
contradict it. The fit is then good and the answer far from anything that the data show.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ray_repro.compiled import Array
from ray_repro.diagnostics import Diagnostic
from ray_repro.models.released_number import ReleasedNumber
from ray_repro.models.sample import Sample

# Both must hold. The share beyond the clamp is no guide: in a heavy tail, few records move a mean.
# The shift, in standard errors of what the clamped data show: so twice an interval's half-width.
FAR_IN_ERRORS = 4.0
# The shift, in standard deviations of the records. Smaller ones matter little at any n.
FAR_IN_SPREADS = 0.1

NO_FAMILY = 'Release with population = "bounded" (or "any", if a variance was released)'
NO_FAMILY_SPREAD = "the released variance, as a figure for the clamped records"
# Equally likely normal scores, at which a fit's records give their kurtosis to a few percent.
_SCORES = special.ndtri((np.arange(2000) + 0.5) / 2000)


class Figure(NamedTuple):
    """One quantity, as the fitted family has it and as the clamped records do."""

    parameter: str | None  # if given, questions about other parameters do not get the warning
    quantity: str  # its name in words
    fitted: float
    clamped: float
    standard_error: float  # of `clamped`
    spread: float  # the records' standard deviation, in the quantity's units
    cancelled: float = 0.0  # what one tail adds to `fitted`, and the other takes away again

    @property
    def leans(self) -> bool:
        """Only the family says that the two tails cancel, so what they cancel is a shift too."""
        shift = max(abs(self.fitted - self.clamped), 2 * self.cancelled)
        return shift > max(FAR_IN_ERRORS * self.standard_error, FAR_IN_SPREADS * self.spread)


def family_doubts(
    figures: Iterable[Figure], family: str, beyond: float, instead: str
) -> tuple[Diagnostic, ...]:
    """`beyond` is the share of the fit's records beyond the clamp, and `instead` is the model that
    needs no family."""
    return tuple(
        Diagnostic(
            "leans_on_family",
            about=figure.parameter,
            quantity=figure.quantity,
            fitted=float(f"{figure.fitted:.6g}"),
            clamped=float(f"{figure.clamped:.6g}"),
            family=family,
            beyond=float(f"{beyond:.3g}"),
            instead=instead,
            cancelled=float(f"{figure.cancelled:.6g}"),
        )
        for figure in figures
        if figure.leans
    )


def doubts_about_moments(
    sample: Sample, numbers: Sequence[ReleasedNumber], fit: Mapping[str, float]
) -> tuple[Diagnostic, ...]:
    """Compares the fit's mean and spread with those of its clamped records, which the release pins.

    A mean that the clamp has moved puts every parameter in doubt. Where it has not, the clamp may
    still have cut both tails, and each moment then speaks for its own parameter.
    """
    amounts = [number for number in numbers if number.name in ("mean", "sum")]
    if not sample.clamped or not amounts:
        return ()
    names, (low, high) = list(sample.population.parameters), sample.clamp
    theta, n = sample.split(np.array([fit[name] for name in sample.parameters], float))
    mean, variance, inside = _moments(sample, theta, low, high)
    n, sd, fitted = max(n, 1), math.sqrt(variance), fit[names[0]]
    error = math.sqrt(variance / n + _noise_on_mean(amounts[0], mean, n))
    figure = Figure(None, "mean", fitted, mean, error, sd)
    if figure.leans:
        return family_doubts([figure], sample.family, 1 - inside, NO_FAMILY)
    lowest, highest = sample.population.clamp
    above = fitted - _moments(sample, theta, lowest, high)[0]
    below = _moments(sample, theta, low, highest)[0] - fitted
    figure = figure._replace(parameter=names[0], cancelled=max(min(above, below), 0))
    doubts = family_doubts([figure], sample.family, 1 - inside, NO_FAMILY)
    spreads = [number for number in numbers if number.summary.needs_spread]
    if len(names) == 1 or not spreads or not sd > 0:
        return doubts
    fitted_sd = math.sqrt(_moments(sample, theta, lowest, highest)[1])
    # A spread's error is in proportion to it, so it is judged at the fit's own.
    error = fitted_sd * _relative_error_of_sd(sample, theta, spreads[0], mean, variance, n)
    figure = Figure(names[1], "standard deviation", fitted_sd, sd, error, sd)
    return doubts + family_doubts([figure], sample.family, 1 - inside, NO_FAMILY_SPREAD)


def _moments(sample: Sample, theta: Array, low: float, high: float) -> tuple[float, float, float]:
    """A record's mean and variance under this clamp, and its chance of being within it."""
    with np.errstate(all="ignore"):
        mean, variance, inside = sample.population.moments(theta[None], low, high)
    return float(mean[0]), max(float(variance[0]), 0), float(inside[0])


def _noise_on_mean(number: ReleasedNumber, mean: float, n: float) -> float:
    """The variance that noise gives to the mean, from a released mean or sum."""
    if number.noising:  # a noisy sum over a noisy count
        total, count = (noise.variance for noise in number.noises)
        return float(total + count * (mean - getattr(number.summary, "centre", 0)) ** 2) / n**2
    return _noise_variance(number, mean, n if number.name == "sum" else 1)


def _noise_variance(number: ReleasedNumber, average: float, records: float) -> float:
    """That of an average, which was released as a total over so many records."""
    mechanism = number.mechanism
    return float(mechanism.variance(average * records)) / (mechanism.gain * records) ** 2


def _relative_error_of_sd(
    sample: Sample, theta: Array, number: ReleasedNumber, mean: float, variance: float, n: float
) -> float:
    """Of the clamped records' standard deviation, by the delta method."""
    with np.errstate(all="ignore"):
        records = np.clip(sample.population.quantiles(theta, _SCORES), *sample.clamp)
    sampling = float(np.var((records - mean) ** 2)) / n
    if number.name == "variance":
        noise = _noise_variance(number, variance, 1)
    else:
        noise = _noise_variance(number, variance + mean**2, n)
    return math.sqrt(sampling + noise) / (2 * variance)


def about_group(doubt: Diagnostic, label: str, mean: str) -> Diagnostic:
    """A doubt about one group, as it is put for the comparison of two. `mean` is the name of the
    group's mean, which the difference or the ratio rests on."""
    about, quantity = doubt.arguments["about"], doubt.arguments["quantity"]
    named = {
        "about": None if about in (None, mean) else f"{label}_{about}",
        "quantity": f"{label} group's {quantity}",
    }
    return Diagnostic(doubt.code, **doubt.arguments | named)
