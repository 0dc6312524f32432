"""Means with no family, on records that are drawn one by one. Each false-alarm rate is 1e-4."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ray_repro as rr
from ray_repro.inference.analytic.methods import majorants, variances
from ray_repro.inference.analytic.methods.sampling_errors import (
    Deviations,
    bentkus_quantile,
    deficit_quantile,
)
from ray_repro.inference.analytic.reading import Reader
from ray_repro.mechanisms.convolution import Term
from ray_repro.models import Release, TwoGroups

LEVEL = 1e-4
BOTH = ["mean", "variance"]


def visits(rng, size):
    """Skewed counts with a mean of 3, of which the clamp at 100 changes under 1 in a million."""
    return np.minimum(rng.negative_binomial(0.4, 0.4 / 3.4, size), 100)


def model(population, summaries=BOTH, **settings):
    return Release(population, summaries, **{"n": 5000, "clamp": (0, 100), "epsilon": 1} | settings)


def width(own, observed):
    found = rr.confidence_interval(own, observed)
    return found.high - found.low


def too_often(misses, trials, alpha):
    return stats.binom.sf(misses - 1, trials, alpha) < LEVEL


@pytest.mark.parametrize(("low", "high", "chance"), [(-0.05, 0.95, 0.05), (-0.7, 0.3, 0.7)])
@pytest.mark.parametrize("records", [3, 400])
def test_bentkus_bound_is_above_the_exact_quantile_and_near_it(low, high, chance, records):
    counts = np.arange(records + 1)
    totals, masses = records * low + counts * (high - low), stats.binom.pmf(counts, records, chance)
    noise = Term(((Term("laplace", 1.0, 0.5), 1),), 1.0, 1.0)
    for tail in (0.2, 0.025, 1e-5):
        bound = bentkus_quantile((Deviations(records, -low * high, high),), (noise,), tail)
        assert tail / 5 < masses @ stats.laplace.sf(bound - totals, scale=0.5) <= tail


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("kind", ["laplace", "gaussian"])
def test_a_majorant_is_above_the_noises_law_and_is_a_mixture_that_can_be_compared(kind, power):
    pieces = np.array([majorants.majorant(kind, power, place) for place in range(-30, 30, 3)])
    points = np.linspace(-70, 50, 30_011)
    found = majorants.majorants_at(kind, pieces, points)
    law = {"laplace": stats.laplace, "gaussian": stats.norm}[kind]
    assert (found >= law.cdf(points) * (1 - 1e-12)).all()
    assert np.diff(found, power + 1).min() > -1e-11


@pytest.mark.parametrize(("kind", "law"), [("laplace", stats.laplace), ("gaussian", stats.norm)])
def test_the_bound_holds_for_every_two_point_law_and_is_nearly_attained(kind, law):
    """By exact sums, over laws whose variance is at most 0.05 and whose values are at most 1."""
    highs, variance = np.geomspace(0.02, 1, 40)[:, None], 0.05
    chances = variance / (variance + highs**2)
    for records, scale, nearly in ((1, 0.05, 0), (3, 5.0, 0.97), (20, 1.0, 0.75), (400, 1.0, 0.45)):
        counts, noise = np.arange(records + 1), Term(((Term(kind, 1.0, scale), 1),), 1.0, 1.0)
        totals = counts * highs - (records - counts) * variance / highs
        bound = bentkus_quantile((Deviations(records, variance, 1.0),), (noise,), 0.025)
        passes = stats.binom.pmf(counts, records, chances) * law.sf(bound - totals, scale=scale)
        assert nearly * 0.025 <= passes.sum(axis=1).max() <= 0.025


@pytest.mark.parametrize("mean", [0.3, 5, 200])
def test_a_totals_deficit_is_bounded_closely(mean):
    counts, noise = np.arange(400), Term(((Term("laplace", 1.0, 2.0), 1),), 1.0, 1.0)
    bound = deficit_quantile(mean, noise, 0.005)
    chance = stats.poisson.pmf(counts, mean) @ stats.laplace.cdf(mean - bound - counts, scale=2)
    assert 0.0025 < chance <= 0.005
    assert deficit_quantile(mean, noise, 1e-301) == np.inf  # as for a row with no alpha left


def test_a_variance_that_is_small_beside_its_noise_still_saves_a_quarter():
    """The mean and the variance of the time in affairs, in statsmodels' `fair`."""
    alone = width(model("bounded", "mean", clamp=(0, 60)), 0.705)
    assert width(model("bounded", clamp=(0, 60)), [0.705, 4.85]) < 0.7 * alone


def redrawn(rng, values, scale, high):
    """As diffprivlib adds noise to a variance."""
    noisy = np.full(len(values), -1.0)
    while (outside := (noisy < 0) | (noisy > high)).any():
        noisy[outside] = rng.laplace(values[outside], scale)
    return noisy


@pytest.mark.parametrize("way", ["variance", "diffprivlib", "sum_of_squares", "private"])
def test_the_bound_on_the_variance_holds_where_records_are_rarely_large(way):
    rng, trials, chance = np.random.default_rng(0), 3000, 0.03
    records = 1.0 * (rng.random((trials, 200)) < chance)
    noise, truth = [{"laplace": 0.01}] * 2, chance * (1 - chance)
    settings = {"n": 200, "clamp": (0, 1), "epsilon": None, "noise": noise}
    columns = [records.mean(axis=1), rng.laplace(records.var(axis=1, ddof=1), 0.01)]
    own = model("bounded", **settings)
    if way == "diffprivlib":
        own, columns[1] = own.replace(library=way), redrawn(rng, records.var(axis=1), 0.01, 0.25)
    elif way != "variance":
        names, truth = ["count", "sum", "sum_of_squares"][way != "private" :], chance
        settings |= {"noise": [{"laplace": 2}] * len(names), "n": None if way == "private" else 200}
        exact = [np.full(trials, 200), records.sum(axis=1), records.sum(axis=1)][-len(names) :]
        own, columns = model("bounded", names, **settings), rng.laplace(exact, 2)
    rows = Reader(own).read(np.column_stack(columns), {}).rows
    bounds = variances.upper_bound(rows, np.full(trials, 0.2))
    assert not too_often((bounds < truth).sum(), trials, 0.2) and np.median(bounds) < 4 * truth
    assert too_often((bounds / 3 < truth).sum(), trials, 0.2)


def releases(rng, trials, n=5000):
    records = visits(rng, (trials, n))
    exact = np.column_stack([records.mean(axis=1), records.var(axis=1, ddof=1)])
    return pd.DataFrame(rng.laplace(exact, [200 / n, 20_000 / n]), columns=BOTH)


def test_any_covers_at_its_level_and_bounded_above_it():
    table = releases(np.random.default_rng(1), 200)
    missed = {}
    for population, guarantee in (("any", "approximate"), ("bounded", "exact")):
        run = rr.table(model(population), table, "mean", confidence_level=0.7, engine="inline")
        rows = run.results
        missed[population] = int(((rows.low > 3) | (rows.high < 3)).sum())
        assert set(rows.guarantee) == {guarantee}
    assert stats.binomtest(missed["any"], 200, 0.3).pvalue > LEVEL
    assert missed["bounded"] < missed["any"]


@pytest.mark.parametrize("library", [None, "opendp", "diffprivlib"])
def test_the_variance_narrows_the_interval(library):
    wald = 2 * 1.96 * np.sqrt(25 / 5000 + 2 * 0.04**2)
    assert wald < width(model("any", library=library), [3, 25]) < 1.15 * wald
    alone = width(model("bounded", "mean", library=library), 3)
    assert width(model("bounded", library=library), [3, 25]) < 0.75 * alone


def test_a_variance_that_says_nothing_costs_only_its_share_of_alpha():
    noise = {"epsilon": None, "noise": [{"laplace": 0.04}, {"laplace": 4}]}
    alone = model("bounded", "mean", epsilon=None, noise={"laplace": 0.04})
    assert 1 < width(model("bounded", **noise), [50, 2500]) / width(alone, 50) < 1.03


def test_a_sum_of_squares_does_as_well_as_a_variance():
    for population in ("any", "bounded"):
        usual = width(model(population), [3, 25])
        squares = model(population, ["sum", "sum_of_squares"])
        assert width(squares, [15_000, 170_000]) == pytest.approx(usual, rel=0.03)
        private = model(population, ["count", "sum", "sum_of_squares"], n=None, epsilon=1.5)
        assert width(private, [5001.2, 15_000, 170_000]) == pytest.approx(usual, rel=0.08)
        assert width(private, [1.2, 3, 20]) == 100


def test_two_large_groups_with_no_noise_get_welchs_and_fiellers_intervals():
    quiet = model("any", epsilon=1e6)
    found = rr.confidence_interval(TwoGroups(quiet, quiet), [3.5, 30, 3, 25])
    margin = 1.96 * np.sqrt(55 / 5000)
    assert (found.low, found.high) == pytest.approx((0.5 - margin, 0.5 + margin), abs=0.002)
    found = rr.confidence_interval(TwoGroups(quiet, quiet, "ratio"), [3.5, 30, 3, 25])
    roots = np.roots([9 - 1.96**2 * 25 / 5000, -21, 3.5**2 - 1.96**2 * 30 / 5000])
    assert (found.high, found.low) == pytest.approx(tuple(roots), abs=0.001)
    null = {"ratio": found.low}
    pvalue = rr.p_value(TwoGroups(quiet, quiet, "ratio"), [3.5, 30, 3, 25], null).pvalue
    assert pvalue == pytest.approx(0.05, rel=0.02)


@pytest.mark.parametrize(("compare", "truth"), [("difference", 0.1), ("ratio", 2)])
def test_two_bounded_groups_are_covered_with_records_at_the_ends(compare, truth):
    rng, missed, trials = np.random.default_rng(2), 0, 40
    groups = [model("bounded", n=n, clamp=(0, 1), epsilon=8) for n in (300, 100)]
    both = TwoGroups(*groups, compare)
    for _ in range(trials):
        first, second = rng.random(300) < 0.2, rng.random(100) < 0.1
        exact = [first.mean(), first.var(ddof=1), second.mean(), second.var(ddof=1)]
        observed = rng.laplace(exact, 1 / 4 / np.array([300, 300, 100, 100]))
        found = rr.confidence_interval(both, observed, confidence_level=0.5)
        missed += truth not in found
        assert found.guarantee == "exact" and (compare == "ratio" or found.high - found.low < 0.2)
    assert not too_often(missed, trials, 0.5)


def test_groups_of_a_private_size_span_their_own_intervals():
    group = model("bounded", ["count", "sum"], n=None, clamp=(-5, 1))
    first, second = [900.5, 300], [400.5, -800]
    found = rr.confidence_interval(TwoGroups(group, group), first + second)
    one, two = (rr.confidence_interval(group, x, confidence_level=0.975) for x in (first, second))
    assert (found.low, found.high) == pytest.approx((one.low - two.high, one.high - two.low))


def test_the_rivals_run_on_one_mean_and_on_two():
    rivals = ["delta_method", "bootstrap_percentile"]
    for own, truth, name in (
        (model("any"), {"mean": 30}, "mean"),
        (TwoGroups(model("any"), model("any"), "ratio"), {"ratio": 2, "level": 30}, "ratio"),
    ):
        rows = rr.study(own, truth, name, replicates=4, rivals=rivals, seed=1, engine="inline")
        widths = rows.summary.set_index("method").width
        assert len(widths) == 3 and (widths / widths["repro"]).between(0.9, 1.08).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: model("any", "mean"), "needs a released 'variance'"),
        (lambda: model("any", clamp=None), "finite 'clamp'"),
        (lambda: model("any", [*BOTH, "sum_of_squares"]), "keep one"),
        (lambda: model("fixed"), "leave out 'variance'"),
        (lambda: TwoGroups(model("any"), model("normal")), "the other has none"),
        (lambda: TwoGroups(*[model("any", clamp=(-1, 1))] * 2, "ratio"), "cannot be negative"),
    ],
)
def test_what_cannot_be_answered_is_refused(make, message):
    with pytest.raises(rr.InputError, match=message):
        make()


def test_a_large_sample_interval_says_when_the_sample_is_too_small_for_its_skew():
    def codes(population, observed, **settings):
        found = rr.confidence_interval(model(population, **settings), observed)
        return [each.code for each in found.diagnostics]

    small = {"n": 30, "epsilon": 500}
    assert codes("any", [2, 25], **small) == codes("any", [98, 25], **small) == ["too_skewed"]
    assert not codes("bounded", [2, 25], **small)
    assert not codes("any", [50, 25], **small)
    assert not codes("any", [2, 25])
    assert not codes("any", [2, 25], n=30, epsilon=1)  # the error is nearly all noise


def test_skew_is_pointed_out_for_every_question_and_for_two_groups():
    small, large = model("any", n=30, epsilon=500), model("any", n=5000, epsilon=500)
    assert "too_skewed" in rr.p_value(small, [2, 25], {"mean": 3}).diagnostics
    table = pd.DataFrame({"mean": [2, 50], "variance": 25})
    rows = rr.table(small, table, {"kind": "test", "null": {"mean": 3}}, engine="inline").results
    assert rows.codes.fillna("").tolist() == ["too_skewed", ""]

    def skewed(first, second, observed, compare="difference"):
        found = rr.confidence_interval(TwoGroups(first, second, compare), observed)
        return "too_skewed" in found.diagnostics

    assert skewed(large, small, [2, 25, 2, 25]) and skewed(small, small, [2, 50, 2, 50])
    assert not skewed(large, large, [2, 25, 2, 25])
    # The skewed group is a small part of the difference's error, but most of the ratio's.
    assert not skewed(small, small, [2, 25, 50, 900])
    assert skewed(small, small, [2, 25, 50, 900], "ratio")


def impossible(own, observed):
    found = rr.confidence_interval(own, observed).diagnostics
    return [each.arguments.get("too", "mean") for each in found if each.startswith("impossible")]


@pytest.mark.parametrize("population", ["any", "bounded"])
def test_numbers_that_no_records_within_the_clamp_could_give_are_pointed_out(population):
    own = model(population)  # Laplace scales 0.04 and 4; a mean of 3 allows a variance of 291
    assert impossible(own, [3, 450]) == ["large"] and impossible(own, [3, -80]) == ["small"]
    assert impossible(own, [-1, 25]) == impossible(own, [101, 25]) == ["mean"]
    assert impossible(own, [3, 320]) == impossible(own, [-0.3, -30]) == []
    assert impossible(model(population, library="diffprivlib"), [3, 600]) == ["large"]
    squares = model(population, ["count", "sum", "sum_of_squares"], n=None, epsilon=3)
    assert impossible(squares, [5000.5, 250_000, 900]) == ["small"]
    assert impossible(squares, [5000.5, 250_000, 3e7]) == ["large"]
    assert impossible(TwoGroups(own, own), [3, 25, 3, 450]) == ["large"]
    (message,) = rr.confidence_interval(model(population, clamp=(0, 1)), [0.1, 0.2]).warnings
    assert "standard deviation" in message and "'clamp'" in message and "noise" in message


def test_records_at_the_clamps_ends_are_not_taken_for_impossible():
    assert impossible(model("bounded", "mean"), 101) == ["mean"]
    for values in ([0, 100], [100, 100, 100], [0, 0, 100]):
        exact = model("bounded", n=len(values), epsilon=1e15)
        assert impossible(exact, [np.mean(values), np.var(values, ddof=1)]) == []
