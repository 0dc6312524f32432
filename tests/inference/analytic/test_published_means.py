"""Sums and means of a fixed data set, and the mean of any bounded population."""

import numpy as np
import pytest
from scipy import optimize, stats

import ray_repro as rr
from ray_repro.inference.analytic.methods.bounded import shortfall_quantile
from ray_repro.mechanisms.convolution import Term
from tests.published import answer, covers, fixed, misses, noise, withhold


def test_a_mean_over_a_noisy_count_is_within_two_percent_of_the_exact_set():
    def tail(mean):  # of two Laplace noises added up, in closed form
        a, b, gap = 200, 2 * mean, abs(16200 - 360 * mean)
        return (a * a * np.exp(-gap / a) - b * b * np.exp(-gap / b)) / (a * a - b * b) - 0.05

    low, high = optimize.brentq(tail, 30, 45), optimize.brentq(tail, 45, 60)
    model = fixed(["count", "sum"], clamp=(0, 100), noise=[{"laplace": 2}, {"laplace": 200}])
    found = rr.confidence_interval(model, (360, 16200), "mean")
    assert found.low <= low and high <= found.high
    assert found.high - found.low < 1.02 * (high - low)


@pytest.mark.parametrize("kinds", [("gaussian", "gaussian"), ("discrete_laplace", "laplace")])
@pytest.mark.parametrize(("n", "mean"), [(3, 9), (14, -4), (20, 0.1), (30, 9.9), (500, -3)])
@pytest.mark.parametrize("threshold", [None, 18])
def test_a_count_and_a_sum_cover_all_three(kinds, n, mean, threshold):
    rng, size = np.random.default_rng(2), 6000
    count = withhold(np.maximum(n + noise(rng, kinds[0], 3, size), 0), threshold or 0)
    total = np.where(np.isnan(count), np.nan, n * mean + noise(rng, kinds[1], 12, size))
    noises = [{kinds[0]: 3}, {kinds[1]: 12}]
    settings = {"clamp": (-5, 10), "clip": {"count": (0, np.inf)}, "threshold": threshold}
    model = fixed(["count", "sum"], noise=noises, **settings)
    for name, truth in (("count", n), ("sum", n * mean), ("mean", mean)):
        found = answer(model, name, np.column_stack([count, total]))
        assert covers(found, truth) and covers(found[~np.isnan(count)], truth)
    assert n < 500 or misses(found, mean).mean() > 0.03


def test_a_mean_that_ignores_its_threshold_fails_among_the_published_rows():
    rng = np.random.default_rng(3)
    count, total = 30 + noise(rng, "laplace", 3, 10**5), 270 + noise(rng, "laplace", 5, 10**5)
    seen = np.column_stack([count, total])[count >= 40]
    model = fixed(["count", "sum"], clamp=(0, 10), noise=[{"laplace": 3}, {"laplace": 5}])
    assert covers(answer(model.replace(threshold=40), "mean", seen), 9)
    assert not covers(answer(model, "mean", seen), 9)


@pytest.mark.parametrize(("n", "mean"), [(4, 9.5), (40, 9.5), (400, 2)])
def test_a_mean_as_googles_library_releases_it(n, mean):
    rng, size = np.random.default_rng(4), 4000
    divisor = np.maximum(n + noise(rng, "rounded_laplace", 2, size), 1)
    seen = np.clip(5 + (n * (mean - 5) + noise(rng, "laplace", 10, size)) / divisor, 0, 10)
    both = np.column_stack([n + noise(rng, "rounded_laplace", 1, size), seen])
    model = fixed(["count", "mean"], clamp=(0, 10), epsilon=2, library="google")
    assert covers(answer(model, "mean", both), mean) and covers(
        answer(model, "sum", both), n * mean
    )
    alone = model.replace(summaries="mean", epsilon=1)
    assert covers(answer(alone.replace(n=(n, 10 * n)), "mean", seen), mean)
    vague = rr.confidence_interval(alone, 3)
    assert (vague.low, vague.high) == (0, 10) and "give 'n'" in vague.warnings[0]


def bounded(summaries="mean", **settings):
    return rr.models.Release("bounded", summaries, clamp=(0, 100), **settings)


def test_a_bounded_mean_is_up_to_a_fifth_wider_than_the_normal_approximation():
    for n, level in ((1000, 0.95), (10**8, 0.95), (10**6, 1 - 1e-7)):
        found = rr.confidence_interval(bounded(n=n, epsilon=100), 50, confidence_level=level)
        tail = (1 - level) / 2
        shortfall = stats.norm.pdf(stats.norm.isf(tail)) / tail * 50 / n**0.5
        assert (50 - found.low, found.high - 50) == pytest.approx([shortfall] * 2, rel=0.02)
    noisy = rr.confidence_interval(bounded(n=1000, epsilon=0.01), 50)  # nearly all noise
    assert 1 < (noisy.high - 50) / stats.laplace.isf(0.025, scale=10) < 1.02


@pytest.mark.parametrize("n", [1, 12])
def test_no_two_point_population_escapes_a_bounded_mean(n):
    """By the exact chance that the error passes its critical value, which each end respects."""
    noise, none = Term(((Term("laplace", 1.0, 3.0), 1),), 1.0, n), Term((), 1.0, 0.0)

    def margin(mean):
        return shortfall_quantile(0, 100, n, noise, none, True, 0.025, mean, mean) / n

    releases = np.linspace(-40, 140, 61)
    lows = answer(bounded(n=n, noise={"laplace": 3}), "mean", releases).low
    for release, low in zip(releases, lows, strict=True):
        assert not 0 < low < 100 or release - low >= margin(low)
    k, worst = np.arange(n + 1), 0
    for least, most in ((0, 100), (0, 70), (20, 100), (30, 60)):
        for p in np.linspace(0.01, 0.99, 34):
            mean = least + p * (most - least)
            chances = stats.laplace.sf(mean + margin(mean) - least - (most - least) * k / n, 0, 3)
            worst = max(worst, stats.binom.pmf(k, n, p) @ chances)
    assert 0.02 < worst <= 0.025


def test_a_noise_that_is_only_bounded_may_be_none_at_all():
    """One record is 100 with chance 0.026, so with no noise its 97.5% point is 100."""
    noise, none = Term(((Term("laplace", 1.0, 1.0), 1),), 1.0, 1.0), Term((), 1.0, 0.0)
    assert shortfall_quantile(0, 100, 1, noise, none, True, 0.025, 2.6, 2.6) < 97.4
    assert shortfall_quantile(0, 100, 1, noise, none, False, 0.025, 2.6, 2.6) >= 97.4
    assert shortfall_quantile(0, 100, 1, none, noise, True, 0.025, 2.6, 2.6) >= 97.4


@pytest.mark.parametrize("summaries", [("count", "sum"), ("count", "mean")])
def test_a_bounded_mean_of_a_private_number_of_records(summaries):
    rng, size, n = np.random.default_rng(5), 150, 150
    totals = 100 * (rng.random((size, n)) < 0.3).sum(axis=1) + noise(rng, "laplace", 100, size)
    counts = n + noise(rng, "discrete_laplace", 1, (2, size))
    seen = np.column_stack([counts[0], totals if "sum" in summaries else totals / counts[1]])
    noises = [{"discrete_laplace": 1}, {"laplace": 100}, {"discrete_laplace": 1}]
    model = bounded(summaries, noise=noises[: 2 + ("mean" in summaries)])
    found = answer(model, "mean", seen, alpha=0.2)
    assert covers(found, 30, 0.2) and (found.high - found.low).mean() < 16
    assert not covers(answer(model.replace(population="fixed"), "mean", seen, alpha=0.2), 30, 0.2)
