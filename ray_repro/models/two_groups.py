"""Two independent groups, compared by the difference or the ratio of their means or shares."""

import math
from typing import Any

import numpy as np

from ray_repro.compiled import Array
from ray_repro.diagnostics import Diagnostic
from ray_repro.errors import InputError
from ray_repro.models.bernoulli import Bernoulli
from ray_repro.models.builtin import BuiltIn
from ray_repro.models.categories.categorical import Categorical, Name
from ray_repro.models.categories.reduction import Reduction
from ray_repro.models.comparison import Compare, Comparison
from ray_repro.models.contingency_table import ContingencyTable
from ray_repro.models.exponential import Exponential
from ray_repro.models.family_doubts import about_group
from ray_repro.models.histogram import Histogram
from ray_repro.models.normal import Normal
from ray_repro.models.poisson import Poisson
from ray_repro.models.randomized_response import RandomizedResponse
from ray_repro.models.release import Release
from ray_repro.models.unmodelled import FixedRecords
from ray_repro.validation import checked, refuse_unknown

GROUP_MODELS: dict[str, Any] = {
    **{kind.__name__.lower(): kind for kind in (Bernoulli, Poisson, Exponential, Normal, Release)},
    "histogram": Histogram,
    "contingency_table": ContingencyTable,
    "randomized_response": RandomizedResponse,
}


class TwoGroups(Comparison):
    """The first group's proportion, rate or mean, minus or over the second's.

    The nuisance parameter `level` is the larger mean for a ratio, and the smaller for a difference.
    For a difference of proportions it is the smaller as a share of its room, 1 - |difference|.
    Groups whose population is "bounded" or "any" need no family: see docs/means.md.

    Args:
        first: A model of one variable or of categories, or its settings with a `name`.
        second: Another, whose records and noise are independent of the first's.
        compare: "difference" or "ratio", which is then the name of the parameter.
        cell: For a model of categories, the cell whose share is compared; by default its first.

    Returns:
        A model whose release is the first group's numbers, and then the second's.

    Example:
        >>> survey = rr.models.RandomizedResponse(["yes", "no"], n=1000, epsilon=2)
        >>> both = rr.models.TwoGroups(survey, survey, cell="yes")
        >>> found = rr.confidence_interval(both, [550, 450, 400, 600], "difference", seed=1)
        >>> 0.2 in found, 0 in found
        (True, False)
    """

    @checked
    def __init__(
        self, first: Any, second: Any, compare: Compare = "difference", *, cell: Name | None = None
    ) -> None:
        self.stated = _group("first", first), _group("second", second)
        self.reductions = [_reduction(group, cell) for group in self.stated]
        if cell is not None and not any(self.reductions):
            raise InputError("'cell' is for groups that are models of categories: leave it out.")
        pairs: list[tuple[Any, Any]] = list(zip(self.stated, self.reductions, strict=True))
        whole = [group.by_parameters_of(small) if small else group for group, small in pairs]
        super().__init__(whole[0], whole[1], compare)
        self.cautions = self.stated[0].cautions or self.stated[1].cautions
        # Questions about categories are put to this, which has the same parameters.
        self.reduced: Comparison | None = None
        if any(self.reductions):
            small = [reduction.model if reduction else group for group, reduction in pairs]
            self.reduced = Comparison(small[0], small[1], compare)

    def describe_noise(self) -> str:
        if self.reduced is None and len(self.noise) == len(self.release or ()):
            return super().describe_noise()
        noises = zip(("first", "second"), (x.describe_noise() for x in self.stated), strict=True)
        return "; ".join(f"{label}: {noise}" for label, noise in noises if noise)

    def as_published(self, observed: Array) -> Array:
        pairs = zip(self.stated, self.halves(observed), strict=True)
        return np.concatenate([group.as_published(own) for group, own in pairs])

    def diagnose(self, observed: Array, best_fit: Any, witnesses: Any) -> tuple[Diagnostic, ...]:
        if best_fit is None or self.without_family or self.reduced:
            return ()
        thetas = self._own_thetas(np.array([[best_fit[name] for name in self.parameters]], float))
        each = zip(("first", "second"), self.groups, self.halves(observed), thetas, strict=True)
        return tuple(
            about_group(doubt, label, group.box.names[0])
            for label, group, own, (theta,) in each
            for doubt in group.diagnose(own, group.box.named(theta), ())
        )

    def reduced_release(self, observed: Array) -> Array:
        pairs = zip(self.reductions, self.halves(observed), strict=True)
        return np.concatenate([small.release(own) if small else own for small, own in pairs])


def _reduction(group: BuiltIn, cell: str | None) -> Reduction | None:
    if not isinstance(group, Categorical):
        return None
    refuse_unknown("'cell'", [cell] if cell else [], group.cells)
    reduction = group.shares_of([(cell or group.cells[0],)])
    if reduction.model.preliminary and math.isinf(group.counting.sizes[1]):
        raise InputError(
            "Clipped or rounded cells do not show a group's number of records here: give its 'n', "
            "or a range [least, most] that is sure to hold it."
        )
    return reduction


def _group(label: str, group: Any) -> BuiltIn:
    model = group
    if isinstance(group, dict):
        settings = dict(group)
        name = settings.pop("name", "")
        refuse_unknown(f"one-variable model for {label!r}", [name], GROUP_MODELS)
        model = GROUP_MODELS[name](**settings)
    if isinstance(model, Categorical):
        return model
    if not isinstance(model, Release):
        raise InputError(
            f"{label!r} should be a one-variable model, such as a Release, a Normal or a Histogram."
        )
    if isinstance(model.sample, FixedRecords):
        raise InputError(
            f"{label!r} should be a sample from a population, not 'fixed'. For a "
            "difference of fixed values, put them in a table, and total it with 'weights' 1 and -1."
        )
    if model.candidates:
        raise InputError(f"{label!r} has a chosen quantile, and two groups are compared by sums.")
    return model
