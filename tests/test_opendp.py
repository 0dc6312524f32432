"""Our simulators against fresh releases from the real OpenDP.

OpenDP cannot be seeded, so each comparison has a false-alarm rate of 1e-6.
"""

import numpy as np
import opendp.prelude as dp
import pytest
from scipy import stats

import ray_repro as rr

dp.enable_features("contrib")
SIZE, N = 3000, 20


def differ(model, theta, theirs):
    ours = model.generate(theta, model.draw_seeds(np.random.default_rng(0), 50_000))
    pvalues = stats.ks_2samp(ours, np.reshape(theirs, (SIZE, -1)), method="asymp").pvalue
    return pvalues.min() < 1e-6 / len(pvalues)


def vectors(kind, **size):
    return dp.vector_domain(dp.atom_domain(T=kind, nan=False), **size), dp.symmetric_distance()


def test_a_clamped_mean_and_variance_and_the_budget_that_they_spend():
    clamped = vectors(float, size=N) >> dp.t.then_clamp((20.0, 60.0))
    model = rr.models.Normal(N, (20, 60), epsilon=20, library="opendp")
    mean, variance = (
        clamped >> summary >> dp.m.then_laplace(noise.scale)
        for summary, noise in zip(
            (dp.t.then_mean(), dp.t.then_variance()), model.noise, strict=True
        )
    )
    assert (mean.map(2), variance.map(2)) == pytest.approx((10, 10), rel=1e-6)
    data = np.random.default_rng(1).normal(45, 15, (SIZE, N)).tolist()
    theirs = [(mean(records), variance(records)) for records in data]
    assert not differ(model, [45, 15], theirs)
    assert differ(model.replace(clamp=(20, 65)), [45, 15], theirs)


@pytest.mark.parametrize(
    ("budget", "mechanism", "spent"),
    [({"epsilon": 0.7}, dp.m.then_laplace, 0.7), ({"rho": 1.5}, dp.m.then_gaussian, 1.5)],
)
def test_a_count_gets_discrete_noise(budget, mechanism, spent):
    model = rr.models.Release("poisson", "count", library="opendp", **budget)
    space = dp.vector_domain(dp.atom_domain(T=int)), dp.symmetric_distance()
    count = space >> dp.t.then_count() >> mechanism(model.noise[0].scale)
    assert count.map(1) == pytest.approx(spent)
    theirs = [count([0] * k) for k in np.random.default_rng(1).poisson(0.5, SIZE)]
    assert not differ(model, [0.5], theirs)
    assert differ(model.replace(library=None), [0.5], theirs)


def test_a_clamped_sum_of_whole_numbers_gets_discrete_noise():
    model = rr.models.Release("poisson", "sum", n=N, clamp=(0, 3), epsilon=2, library="opendp")
    space = dp.vector_domain(dp.atom_domain(T=int), size=N), dp.symmetric_distance()
    total = space >> dp.t.then_clamp((0, 3)) >> dp.t.then_sum() >> dp.m.then_laplace(1.5)
    assert total.map(2) == pytest.approx(2)
    theirs = [total(x) for x in np.random.default_rng(1).poisson(2, (SIZE, N)).tolist()]
    assert not differ(model, [2], theirs)
    assert differ(model, [2.1], theirs)
