"""The pivot's law, and the search that projects it. Each check's false-alarm rate is 1e-4."""

import numpy as np
import pytest
from scipy import stats

from ray_repro.inference.regression import pivot, projection
from ray_repro.inference.regression.equations import NormalEquations
from ray_repro.inference.regression.projection import ScoreSet
from ray_repro.inference.regression.tails import Tail

LEVEL = 1e-4


def exact_products(rng, covariates):
    """Of skewed, correlated covariates, and a response that is not linear in them."""
    x = rng.gamma(1, size=(300, covariates)) + rng.normal(size=(300, 1))
    rows = np.column_stack([np.ones(300), x, np.abs(x @ rng.normal(size=covariates))])
    return rows.T @ rows


def released(rng, products, strength, understated=1.0):
    """With unequal scales, where the least eigenvalue of X'X is about `strength` of them."""
    size = len(products)
    sds = np.linalg.eigvalsh(products[:-1, :-1])[0] / strength
    sds = sds * (0.5 + np.add.outer(np.arange(size), np.arange(size)) % 3 / 2)
    noise = np.triu(rng.normal(size=(size, size)) * sds)
    noisy = products + noise + np.triu(noise, 1).T
    return NormalEquations.of_data_set(noisy, (understated * sds) ** 2)


def values_at(found, points, contrasts, side=0):
    """The pivot at points in the coefficients' own units."""
    repeated = np.repeat((contrasts * found.to_own_units)[None], len(points), axis=0)
    allowance = Tail(found.equations.size).allowance
    return pivot.statistic(found.equations, points / found.to_own_units, repeated, allowance, side)[
        0
    ]


@pytest.mark.parametrize(
    ("contrasts", "side", "allowance"), [(1, 0, 9), (2, 0, 9), (1, 1, 9), (1, -1, 9), (4, 0, 0.2)]
)
def test_the_gradient_is_that_of_the_value(contrasts, side, allowance):
    rng = np.random.default_rng(0)
    equations = ScoreSet(released(rng, exact_products(rng, 3), 6).of_population()).equations
    weights = np.repeat(rng.normal(size=(1, contrasts, 4)), 9, axis=0)
    for _ in range(5):
        point = rng.multivariate_normal(equations.estimate, 2 * equations.estimate_covariance)
        points = point + 1e-6 * np.vstack([np.zeros(4), np.eye(4), -np.eye(4)])
        values, gradients = pivot.statistic(equations, points, weights, allowance, side)
        assert gradients[0] == pytest.approx((values[1:5] - values[5:]) / 2e-6, rel=1e-4, abs=1e-4)


def rejections(strength, contrasts, side=0, understated=1.0, trials=1200):
    """The chances of so many rejections at a rate of 0.1, and of so few at 0.07."""
    rng = np.random.default_rng(1)
    products = exact_products(rng, 3)
    truth = np.linalg.solve(products[:-1, :-1], products[:-1, -1])
    critical = Tail(4, contrasts, bool(side)).critical_value(0.1)
    weights = np.eye(4)[1 : 1 + contrasts]
    each = (ScoreSet(released(rng, products, strength, understated)) for _ in range(trials))
    count = sum(values_at(found, truth[None], weights, side)[0] > critical for found in each)
    return stats.binom.sf(count - 1, trials, 0.1), stats.binom.cdf(count, trials, 0.07)


@pytest.mark.parametrize(("strength", "contrasts", "side"), [(0.3, 1, 0), (3, 2, 0), (30, 1, 1)])
def test_the_truth_is_rejected_at_the_stated_rate_at_any_noise(strength, contrasts, side):
    assert min(rejections(strength, contrasts, side)) > LEVEL / 2


def test_that_check_notices_understated_noise():
    assert rejections(3, 1, understated=0.8)[0] < LEVEL


@pytest.mark.parametrize("contrasts", [1, 3])
def test_the_tail_bound_holds_for_any_weight_and_any_spread_of_the_penalty(contrasts):
    rng, trials = np.random.default_rng(2), 200_000
    score = np.sqrt(rng.chisquare(contrasts, trials))
    for weight, degrees in ((0, 1), (pivot.MOST_WEIGHT, 1), (pivot.MOST_WEIGHT / 2, 10)):
        values = score + weight * (rng.chisquare(degrees, trials) / degrees - pivot.PENALTY_CENTRE)
        for alpha in (0.3, 0.05, 0.001):
            count = (values > Tail(12, contrasts).critical_value(alpha)).sum()
            assert stats.binom.sf(count - 1, trials, alpha) > LEVEL / 9


def accepted_on_a_grid(found):
    """The slopes of the accepted points, among lines (b, 1) in every direction."""
    steps = np.tan(np.pi * (np.arange(160) - 79.5) / 160)
    grid = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    root = np.linalg.cholesky(found.equations.estimate_covariance)
    points = (found.equations.estimate + 3 * grid @ root.T) * found.to_own_units
    return points[values_at(found, points, np.eye(2)[1:]) <= Tail(2).critical_value(0.05), 1]


def test_an_interval_spans_all_that_a_dense_grid_accepts():
    rng, bounded = np.random.default_rng(3), 0
    for strength in np.geomspace(1.5, 30, 24):
        found = ScoreSet(released(rng, exact_products(rng, 1), strength))
        ((low, high),) = found.intervals(np.eye(2)[1:], 0.05)
        if np.isfinite(high - low):
            slopes, bounded = accepted_on_a_grid(found), bounded + 1
            assert low <= slopes.min() and slopes.max() <= high
            assert strength < 8 or high - low < 1.1 * np.ptp(slopes)
    assert 12 < bounded < 24


def test_a_far_branch_is_kept(monkeypatch):
    """X'X is 1.5 sds from singular, so the slope's set is two half-lines."""
    products = np.array([[1000, 0, 0], [0, 1.5, 9], [0, 9, 100]])
    found = ScoreSet(NormalEquations.of_data_set(products, np.ones((3, 3))))
    slopes = accepted_on_a_grid(found)
    assert slopes.min() < -20 and not (np.abs(slopes) < 1).any()
    assert found.intervals(np.eye(2)[1:], 0.05).tolist() == [[-np.inf, np.inf]]
    assert found.pvalue(np.eye(2)[1:], np.zeros(1), np.zeros(1)) < 1e-6
    assert found.pvalue(np.eye(2)[1:], np.array([-np.inf]), np.zeros(1)) > 0.05
    monkeypatch.setattr(projection.ScoreSet, "_far_misfit", lambda *_: np.inf)
    assert found.intervals(np.eye(2)[1:], 0.05)[0, 0] > 0  # a local search loses it


@pytest.mark.parametrize("side", [0, 1, -1])
def test_the_pvalue_at_an_end_is_alpha(side):
    rng = np.random.default_rng(4)
    found = ScoreSet(released(rng, exact_products(rng, 4), 25))
    contrast = np.array([[0, 1, -1, 0, 0.5]])
    (ends,) = found.intervals(contrast, 0.05, side)
    assert np.isfinite(ends).tolist() == [side >= 0, side <= 0]
    for end in ends[np.isfinite(ends), None]:
        assert 0.0495 < found.pvalue(contrast, end, end, side) <= 0.05


def test_the_variables_units_do_not_matter():
    rng = np.random.default_rng(5)
    equations, units = released(rng, exact_products(rng, 2), 15), np.array([1, 1e-4, 1e5, 300])
    ends = ScoreSet(equations).intervals(np.eye(3), 0.05)
    rescaled = ScoreSet(equations.rescaled(units)).intervals(np.eye(3), 0.05)
    assert rescaled * (units[-1] / units[:-1])[:, None] == pytest.approx(ends, rel=1e-3)


@pytest.mark.filterwarnings("error")
def test_swamped_releases_and_absurd_nulls_give_numbers():
    rng = np.random.default_rng(6)
    for strength in np.geomspace(0.7, 4, 12):
        found = ScoreSet(released(rng, exact_products(rng, 2), strength))
        low, high = found.intervals(np.eye(3), 0.05).T
        assert (low < high).all()
        for contrasts, value in ((1, 1e9), (2, -1e5), (3, 1e3)):
            null = np.full(contrasts, value)
            assert 0 <= found.pvalue(np.eye(3)[:contrasts], null, null) <= 1
