"""Sets in any units are found; one that cannot be is never reported as empty; a misfit is."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import ray_repro as rr
from benchmarks import finding
from ray_repro.search.numerical import find
from tests.hard_models import ANY, INF, POSITIVE, noisy

OPTIONS = {"seed": 1, "repro_samples": 99, "statistic": "mahalanobis"}


def bump(a):
    return 40 * np.exp(-min((a - 123456.7) ** 2, 1e4))


NEEDLE = noisy([ANY, rr.Real(-9, 9)], lambda a, b: (bump(a), b), 2)


def birth_years():
    """Noisy histograms of three groups, with a mean each and one standard deviation."""

    def generate(theta, z):
        below = ndtr((np.arange(1970, 2001, 10) - theta[:3, None]) / max(theta[3], 1e-300))
        counts = 500 * np.diff(below, prepend=0, append=1).ravel()
        return counts + np.sqrt(counts + 9) * z

    ranges = {"m1": ANY, "m2": ANY, "m3": ANY, "sd": POSITIVE}
    model = rr.Model(ranges, lambda rng, size: rng.normal(size=(size, 15)), generate)
    return model, generate(np.array([1987, 1982, 1990, 9.0]), np.zeros(15))


@pytest.mark.parametrize("seed", range(14))
def test_a_random_models_set_is_found(seed):
    assert finding.trial(seed)["outcome"] in ("right", "truth rejected")


def test_birth_years_in_bins_are_found():
    found = rr.confidence_interval(*birth_years(), "m1", **OPTIONS)
    assert 1983 < found.low < 1987 < found.high < 1991 and not found.inconclusive


@pytest.mark.parametrize("seed", [400100, 500240, 500701])
def test_a_set_is_found_that_no_single_parameter_leads_to(seed):
    assert finding.trial(seed, "mixed")["outcome"] == "right"


def test_without_sweeps_a_lost_set_is_inconclusive_and_not_empty(monkeypatch):
    monkeypatch.setattr(find, "waves_of_bases", lambda *given: [])
    model = noisy([ANY] * 4, lambda *t: 40 * np.tanh(np.array(t) - [7e5, -3e5, 198765, 5e4]), 4)
    found = rr.confidence_interval(model, [0.0] * 4, "t0", **OPTIONS)
    assert found.inconclusive and (found.low, found.high) == (-INF, INF)


PLATEAUS = {
    "only a ratio of parameters matters": (101610, "ordinary"),
    "no single parameter leads a third of the way": (300073, "mixed"),
    "steps pass for a slope": (400104, "mixed"),
    "a group is stranded beside its window": (800014, "needles"),
    "the only fit found is far along a ridge": (1100055, "mixed"),
}


@pytest.mark.parametrize(("seed", "kind"), PLATEAUS.values(), ids=PLATEAUS)
def test_a_plateau_does_not_pass_for_a_misfit(seed, kind):
    assert finding.trial(seed, kind)["outcome"] != "MISS"


def test_every_question_about_a_needle_is_inconclusive():
    given = NEEDLE, [30.0, 1.0]
    answers = [
        interval := rr.confidence_interval(*given, "t1", **OPTIONS),
        test := rr.p_value(*given, {"t1": 1}, **OPTIONS),
        accepted := rr.accept(*given, {"t1": 1}, **OPTIONS),
        grid := rr.confidence_grid(*given, **OPTIONS),
        curve := rr.p_value_curve(*given, "t1", **OPTIONS),
        estimate := rr.estimate(*given, **OPTIONS),
    ]
    for answer in answers:
        assert answer.inconclusive and "'bounds'" in answer.warnings[0]
        assert "'guess'" in answer.warnings[0] and len(answer.warnings) == 1
    assert (interval.low, interval.high, interval.empty) == (-9, 9, False)
    assert (test.pvalue, test.rejected, bool(accepted), accepted.theta) == (1, False, True, None)
    assert [123456.7, 1.0] in grid and grid.area == INF
    assert (curve.pvalues == 1).all() and np.isnan(estimate["t0"])


def test_either_remedy_finds_the_needle():
    guessing = rr.Model(
        NEEDLE.parameters, NEEDLE.draw_seeds, NEEDLE.generate, guess=lambda observed: [123456, 0]
    )
    for model, bounds in [(guessing, None), (NEEDLE, {"t0": (123400, 123500)})]:
        found = rr.confidence_interval(model, [30.0, 1.0], "t0", bounds=bounds, **OPTIONS)
        assert not found.inconclusive and 123455 < found.low < 123456.7 < found.high < 123458


def test_a_needle_is_inconclusive_though_its_parameter_moves_another_number():
    model = noisy([ANY, ANY], lambda a, b: (bump(a), a + b), 2)
    assert rr.confidence_interval(model, [30.0, 1.0], "t0", **OPTIONS).inconclusive


def test_a_set_past_the_furthest_value_searched_is_inconclusive():
    model = noisy([ANY], lambda a: (np.arcsinh(a),), 1)
    assert rr.confidence_interval(model, [150.0], **OPTIONS).inconclusive  # near 10^65
    found = rr.confidence_interval(model, [70.0], **OPTIONS)  # near 10^30
    assert np.arcsinh([found.low, found.high]) == pytest.approx([68, 72], abs=0.6)


MISFITS = {
    "two numbers disagree": (noisy([ANY], lambda a: (a, a), 2), [0.0, 12.0]),
    "pure noise is far off": (noisy([ANY], lambda a: (a, 0), 2), [0.0, 12.0]),
    "only a sum matters": (noisy([ANY, ANY], lambda a, b: (a + b, a + b), 2), [0.0, 12.0]),
    "beyond a saturating link": (
        noisy([ANY, ANY], lambda a, b: (9 * np.tanh(a - 4e4), b), 2),
        [20.0, 0.0],
    ),
    "beyond a bound": (noisy([POSITIVE], lambda a: (a,), 1), [-9.0]),
    "two humps in one histogram": (birth_years()[0], [150, 90, 20, 90, 150, *birth_years()[1][5:]]),
}


@pytest.mark.parametrize("name", MISFITS)
def test_a_model_that_does_not_fit_gives_an_empty_set_and_a_small_p_value(name):
    model, observed = MISFITS[name]
    found = rr.confidence_interval(model, observed, model.box.names[0], **OPTIONS)
    assert found.empty and not found.inconclusive and "does not fit" in found.warnings[0]
    if len(model.parameters) < 4:
        assert rr.p_value(model, observed, **OPTIONS).pvalue == 0.01


def test_a_false_null_is_rejected_though_nothing_responds_within_it():
    no_effect = noisy([ANY, ANY], lambda height, at: (height, height * np.tanh(at)), 2)
    plateau = noisy([ANY], lambda a: (40 * np.tanh(a - 1987),), 1)
    for model, observed, null in [(no_effect, [20.0, 5.0], 0), (plateau, [0.0], (0, 100))]:
        test = rr.p_value(model, observed, {"t0": null}, **OPTIONS)
        assert (test.pvalue, test.rejected, test.inconclusive) == (0.01, True, False)


def test_a_job_stores_the_flag():
    run = rr.table(NEEDLE, pd.DataFrame({"s1": [30.0, 0.0], "s2": 1.0}), "t1", **OPTIONS)
    assert run.results.inconclusive.tolist() == [True, False]
