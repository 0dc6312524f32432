"""The search against brute force, one release each. `benchmarks.accuracy` runs many."""

import numpy as np
import pytest

import ray_repro as rr
from ray_repro.search.numerical import ends
from tests import brute
from tests.cases import CASES
from tests.designs import design_of, problem_of
from tests.hard_models import HARD

STEPPED = ("unknown n", "two proportions", "two rates", "logistic")


def errors(model, truth, parameter, statistic, cover=None):
    observed, seeds = brute.release_and_seeds(model, truth, 0)
    found = rr.confidence_interval(model, observed, parameter, seeds=seeds, statistic=statistic)
    return brute.check(found, model, observed, seeds, truth, cover)


@pytest.mark.parametrize("statistic", ["mahalanobis", "auto"])
@pytest.mark.parametrize("name", HARD)
def test_the_whole_of_a_hard_set_is_found(name, statistic):
    hard = HARD[name]
    parameter = next(iter(hard.model.parameters))
    short, over = errors(hard.model, hard.truth, parameter, statistic, hard.cover)
    assert short <= (0.02 if hard.stepped else 0.002) and over <= 0.02


@pytest.mark.parametrize("name", CASES)
def test_the_whole_of_a_built_in_models_set_is_found(name):
    short, over = errors(*CASES[name], "auto")
    assert short <= (0.02 if name.startswith(STEPPED) else 0.002) and over <= 0.02


def test_a_spike_at_the_far_end_of_a_clamped_ridge_is_found():
    """In this release the furthest spike is not the one that the ridge leads to."""
    model, truth, parameter = CASES["normal, sd beyond the clamp"]
    observed, seeds = brute.release_and_seeds(model, truth, 52)
    found = rr.confidence_interval(model, observed, parameter, seeds=seeds, statistic="mahalanobis")
    thetas = np.linspace([-138, 280], [-138, 330], 2000)
    assert brute.judge(model, observed, seeds)(thetas).any()
    assert found.low < -138


@pytest.mark.parametrize("observed, parameter", [([1.5, 2.3], "sigma"), ([2.5, 1.3], "mu")])
def test_the_near_end_is_sharp_though_the_best_fit_runs_off(observed, parameter):
    model, observed = rr.models.Normal(100, (0, 3), 2**0.5), np.array(observed)
    seeds = model.draw_seeds(np.random.default_rng(0), 200)
    found = rr.confidence_interval(model, observed, parameter, seeds=seeds, statistic="mahalanobis")
    assert found.best_fit["sigma"] > 1e6 and found.high == np.inf
    rng, accepted = np.random.default_rng(0), brute.judge(model, observed, seeds)
    candidates = rng.uniform([-5, 0], [20, 20], (500, 2))
    least, _ = brute.extremes(accepted, candidates, model.box.index(parameter), model.box, rng, 4)
    assert 0.9 * least < found.low <= least


def test_regressions_efficient_ratio_is_smooth_where_the_errors_vanish():
    """Directions that jump about there would break the set into specks that no search finds."""
    model, truth, parameter = CASES["regression"]
    observed, seeds = brute.release_and_seeds(model, truth, 0)
    problem = problem_of(design_of(model, {"seeds": seeds}, [parameter]), observed)
    thetas = np.linspace([0.5, -0.6, 0.45, 0.95, 0], [0.8, -0.6, 0.45, 0.95, 0], 3000)
    ratios = problem.scorer.score(thetas, problem.critical_rank).ratios
    assert np.abs(np.diff(np.log(ratios))).max() < 0.01


def stay(setting, fit, shape, box, best, goal):
    yield from ()
    return best


def test_brute_force_catches_a_search_that_stays_on_one_island(monkeypatch):
    monkeypatch.setattr(ends, "look_for_islands", stay)
    hard = HARD["islands on both sides"]
    assert errors(hard.model, hard.truth, "t0", "mahalanobis", hard.cover)[0] > 1


def test_a_spent_budget_is_flagged_and_errs_outward(monkeypatch):
    monkeypatch.setattr(ends, "MOST_CUTS", 0)
    found = rr.confidence_interval(CASES["normal mean"][0], [1.0, 0.75], "mu", seed=1)
    assert found.upper.out_of_budget and found.high == float("inf")
    assert "raise 'effort'" in found.warnings[-1]
