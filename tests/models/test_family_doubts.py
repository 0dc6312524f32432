"""An answer that rests on records beyond the clamp says so, and others stay quiet."""

import numpy as np
import pytest
from scipy import stats

import ray_repro as rr
from ray_repro.models import LinearRegression, MultipleRegression, Normal, Release, TwoGroups

QUICK = {"seed": 1, "repro_samples": 59}


def doubts(found):
    return [each.arguments for each in found.diagnostics if each == "leans_on_family"]


def test_skewed_records_under_a_normal_model_get_both_figures_and_a_remedy():
    model = Normal(5000, (0, 30), epsilon=2)
    found = rr.confidence_interval(model, [2.0, 6.0], "mu", **QUICK)
    (doubt,) = doubts(found)
    assert doubt["clamped"] == pytest.approx(2, abs=0.02) and found.high < 1.8
    assert doubt["fitted"] == pytest.approx(found.estimate, abs=1e-4)
    assert '"bounded"' in found.warnings[0]
    assert doubts(rr.p_value(model, [2.0, 6.0], {"sigma": 3}, **QUICK))
    difference = rr.estimate(TwoGroups(model, model), [10.0, 6.0, 2.0, 6.0], **QUICK)
    assert [each["quantity"] for each in doubts(difference)] == ["second group's mean"]


def test_a_family_that_extrapolates_a_heavy_tail_says_so():
    model = Release("exponential", "sum", n=2000, clamp=(0, 10), epsilon=1)
    (doubt,) = doubts(rr.confidence_interval(model, 14_000, **QUICK))
    assert doubt["clamped"] == pytest.approx(7, abs=0.1) and doubt["fitted"] > 12
    assert not doubts(rr.confidence_interval(model, 4000, **QUICK))


def test_a_few_records_beyond_the_clamp_are_enough_if_they_move_the_mean():
    model = Release("lognormal", ["mean", "variance"], n=5000, clamp=(0, 7000), epsilon=2)
    records = np.random.default_rng(0).lognormal(np.log(750) - 2.7**2 / 2, 2.7, 10**6)
    (doubt,) = model.diagnose(None, {"mean": 750, "sigma": 2.7}, ())
    assert doubt.arguments["beyond"] == pytest.approx(np.mean(records > 7000), rel=0.05)
    assert doubt.arguments["beyond"] < 0.02
    assert doubt.arguments["clamped"] == pytest.approx(records.clip(0, 7000).mean(), rel=0.02)
    assert not model.diagnose(None, {"mean": 750, "sigma": 1}, ())


def test_tails_that_are_both_cut_are_not_trusted_to_cancel():
    model, fit = Normal(5000, (-1, 1), epsilon=2), {"mu": 0, "sigma": 2}
    mean, spread = (each.arguments for each in model.diagnose(None, fit, ()))
    assert mean["about"] == "mu" and mean["clamped"] == pytest.approx(0, abs=1e-9)
    assert mean["cancelled"] == pytest.approx(stats.norm(0, 2).expect(lambda x: x - 1, lb=1), 1e-4)
    records = np.clip(stats.norm(0, 2).ppf((np.arange(9999) + 0.5) / 9999), -1, 1)
    assert spread["about"] == "sigma" and spread["fitted"] == 2
    assert spread["clamped"] == pytest.approx(records.std(), rel=1e-3)
    assert not model.diagnose(None, {"mu": 0, "sigma": 0.5}, ())
    both = TwoGroups(model, model)
    fit = {"difference": 0, "level": 0, "first_sigma": 0.5, "second_sigma": 2}
    found = both.diagnose(np.zeros(4), fit, ())
    assert [each.arguments["about"] for each in found] == [None, "second_sigma"]
    assert "second group's mean" in found[0].message and "cancel" in found[0].message


@pytest.mark.parametrize(
    ("family", "fit", "clamp"),
    [
        ("gamma", {"mean": 10, "shape": 8}, (8, 12)),
        ("lognormal", {"mean": 10, "sigma": 0.25}, (8, 12)),
        ("beta", {"mean": 0.5, "concentration": 3}, (0.4, 0.6)),
        ("poisson", {"rate": 10}, (8, 12)),
    ],
)
def test_every_family_is_doubted_when_both_its_tails_are_cut(family, fit, clamp):
    model = Release(family, ["mean", "variance"], n=2000, clamp=clamp, epsilon=2)
    assert [each.arguments["about"] for each in model.diagnose(None, fit, ())] == list(fit)


def test_the_papers_normal_example_is_quiet():
    """At each release's exact moment fit, which is where the search's best fit lies."""
    model, rng = Normal(100, (0, 3), gdp=2**0.5), np.random.default_rng(0)
    assert not rr.confidence_interval(model, [1.0, 0.75], "mu", **QUICK).warnings
    mus, sigmas = (x.ravel() for x in np.meshgrid(np.linspace(-1, 2, 61), np.linspace(0.4, 3, 53)))
    scores = stats.norm.ppf((np.arange(400) + 0.5) / 400)
    clamped = np.clip(mus[:, None] + sigmas[:, None] * scores, 0, 3)
    records = np.clip(rng.normal(1, 1, (300, 100)), 0, 3)
    means, variances = rng.normal([records.mean(1), records.var(1, ddof=1)], [[0.03], [0.09]])
    warned = 0
    for mean, variance in zip(means, variances, strict=True):
        best = np.hypot(clamped.mean(1) - mean, clamped.var(1) - variance).argmin()
        warned += len(model.diagnose(None, {"mu": mus[best], "sigma": sigmas[best]}, ()))
    assert warned <= 9  # it warns of about 1 in 100, so this fails by chance 1 in 500 times


def test_a_line_through_skewed_records_warns_and_the_model_that_it_names_is_right():
    rng, n = np.random.default_rng(1), 1500
    x = rng.beta(1.5, 6, n) * 2 - 1
    y = np.minimum(rng.exponential(0.15 + 0.3 * (x + 1)), 2) - 1
    rows = np.column_stack([np.ones(n), x, y])
    products, slope = rows.T @ rows, np.polyfit(x, y, 1)[0]
    moments = products[[0, 1, 0, 1, 2], [1, 1, 2, 2, 2]] / n
    found = rr.confidence_interval(LinearRegression(n, 1, gdp=8), moments, "slope", **QUICK)
    (doubt,) = doubts(found)
    assert slope not in found and doubt["clamped"] == pytest.approx(slope, abs=1e-4)
    assert doubt["about"] == "slope" and "MultipleRegression" in found.warnings[0]
    own = MultipleRegression("x", "y", n, clamp=(-1, 1), gdp=8)
    assert slope in rr.confidence_interval(own, products, "x")


def test_too_few_unclamped_records_for_the_large_sample_simulator_are_pointed_out():
    fit = {"slope": 0, "intercept": 0, "x_mean": 0, "x_sd": 1, "error_sd": 1}
    observed, wide = np.array([0, 0.5, 0, 0, 0.5]), [fit | {"x_sd": 3000}]
    model = LinearRegression(6000, 1, gdp=1)
    assert model.diagnose(observed, fit, [fit]) == ()
    (warning,) = model.diagnose(observed, fit, wide)
    assert warning.arguments == {"records": 1.6} and 'simulator = "records"' in warning.message
    assert model.replace(simulator="records").diagnose(observed, fit, wide) == ()
