"""The global phase finds every island, says where the pieces are, and keeps to its budget."""

import json

import numpy as np
import pandas as pd
import pytest

import ray_repro as rr
from benchmarks import parameters
from benchmarks.judges.__main__ import trial
from benchmarks.judges.held_out import HELD_OUT
from benchmarks.judges.nist import NIST
from benchmarks.judges.textbook import TEXTBOOK
from ray_repro.search.numerical import ends, islands, stopping
from ray_repro.search.scheduling.budget import OutOfBudget
from tests import brute
from tests.hard_models import ANY, HARD, INF, noisy

OPTIONS = {"seed": 1, "repro_samples": 99}
MIRRORS = HARD["mirror islands"].model, [49.0, 10.0]


@pytest.mark.parametrize(
    ("name", "number", "pieces"),
    [
        ("dose and response", 3, 2),
        ("two spectral lines", 1, 2),
        ("Lanczos2", 1, 3),
        ("MGH10", 0, 1),
        ("moving average", 3, 4),
        ("aliased vibration", 0, 5),
        ("gas kinetics", 1, 2),  # the mirror is over 10^12 times the release's size
        ("Arrhenius law", 1, 1),  # and so is the only fit
    ],
)
def test_every_accepted_mirror_is_in_a_piece(name, number, pieces):
    row = trial((NIST | TEXTBOOK)[name], number)
    assert (row["outcome"], row["accepted"], len(row["pieces"])) == ("right", True, pieces)


def test_a_limit_that_is_barely_accepted_does_not_hide_the_proper_fit():
    """The change point's tail alone fits too, so one piece runs on and may use up the budget."""
    row = trial(HELD_OUT["smooth change point"], 405)
    assert row["accepted"] and not row["left out"] and len(row["pieces"]) == 2


def test_the_judge_catches_a_search_that_stops_after_its_first_starts(monkeypatch):
    monkeypatch.setattr(islands, "patience_for", lambda setting, box: 0)
    assert trial(TEXTBOOK["two spectral lines"], 1)["outcome"] == "MISS"


def test_a_null_that_needs_a_huge_parameter_is_kept():
    case = TEXTBOOK["gas kinetics"]
    observed = case.model.generate(np.array(case.truth), np.zeros((1, 10)))[0]
    found = rr.p_value(case.model, observed, {"making": case.truth[1]}, **OPTIONS)
    assert found.pvalue > 0.5 and not found.inconclusive


@pytest.mark.parametrize("molecules", [2.4e16, 2.4e17, 2.4e22])
def test_a_parameter_that_acts_only_at_a_huge_size_is_searched_there(molecules):
    slopes = 1.38e-18 * np.linspace(250, 350, 6)  # the pressure of one molecule, in noise sds
    model = noisy([rr.Real(0), ANY], lambda count, offset: count * slopes + offset, 6)
    observed = molecules * slopes + 500
    found = rr.confidence_interval(model, observed, "t1", **OPTIONS)
    error = np.sqrt(np.mean(slopes**2) / np.var(slopes) / 6)  # of least squares
    assert (500 - found.low) / error == pytest.approx(2, abs=0.5)


@pytest.mark.parametrize("share", [1e-7, 0], ids=["in large units", "idle"])
def test_a_simulator_need_not_work_beyond_the_usual_range(share):
    def signal(people, mean):
        return share * float(np.int64(int(people))), mean  # which overflows at 10^19

    model = noisy([rr.Real(0), ANY], signal, 2)
    observed = [50.0 * bool(share), 3.0]
    found = rr.confidence_interval(model, observed, "t1", statistic="mahalanobis", **OPTIONS)
    assert (found.low, found.high) == pytest.approx((0.55, 5.45), abs=0.7)  # 2.45 sds each way


def test_pieces_are_where_a_scan_finds_them():
    hard = HARD["islands on both sides"]
    observed, seeds = brute.release_and_seeds(hard.model, hard.truth, 0)
    found = rr.confidence_interval(hard.model, observed, "t0", seeds=seeds, statistic="mahalanobis")
    accepted, rng = brute.judge(hard.model, observed, seeds), np.random.default_rng(0)
    assert len(found.pieces) == 3 and "separate_pieces" in found.diagnostics
    for centre, (low, high) in zip((-31, 2, 17), found.pieces, strict=True):
        near = [centre, observed[1]] + rng.normal(size=(300, 2)) * [0.1, 1]
        least, most = brute.extremes(accepted, near, 0, hard.model.box, rng, rounds=4)
        assert low <= least and most <= high and high - low < 1.03 * (most - least)


@pytest.mark.parametrize(("offset", "apart"), [(3e4, 800), (-4e6, 3000), (7e8, 90)])
def test_mirrors_that_are_close_beside_their_offset_are_both_found(offset, apart):
    def signal(a, b):
        return 200 * min(((a - offset) / apart) ** 2, 6), b - 50 * (a > offset)

    found = rr.confidence_interval(noisy([ANY, ANY], signal, 2), [200.0, 0.0], "t0", **OPTIONS)
    assert found.low < offset - apart and offset + apart < found.high


def test_an_integer_parameters_pieces_are_exact():
    model = noisy([rr.Integer(-30, 30)], lambda k: (0.7 * abs(k),), 1)
    observed, seeds = brute.release_and_seeds(model, [12], 0)
    values = np.arange(-30.0, 31)
    values = values[brute.judge(model, observed, seeds)(values[:, None])]
    expected = [(part.min(), part.max()) for part in (values[values < 0], values[values > 0])]
    assert list(rr.confidence_interval(model, observed, seeds=seeds).pieces) == expected


def test_one_piece_brings_no_warning_and_several_are_stored():
    releases = pd.DataFrame({"s1": [49.0, 0.0], "s2": 10.0})
    rows = rr.table(MIRRORS[0], releases, "t0", **OPTIONS).results
    assert np.mean(json.loads(rows.pieces[0]), axis=1) == pytest.approx([-7, 7], abs=0.1)
    assert rows.codes[0] == "separate_pieces" and rows.iloc[1][["pieces", "codes"]].isna().all()


def test_a_functions_pieces_are_in_its_own_units():
    found = rr.confidence_interval(*MIRRORS, "100 * t0 + 0.001 * t1", **OPTIONS)
    assert all(any(low < x < high for low, high in found.pieces) for x in (-700, 700))
    assert all(abs(edge) > 600 for edge in np.ravel(found.pieces))


def test_the_rule_waits_for_starts_in_a_row_that_find_nothing_better():
    evidence = stopping.Evidence(least_misfit=500.0, effort=1)
    verdicts = []
    for misfit in (490, 100, 99, 300):
        evidence.record(10, misfit)
        verdicts.append(evidence.suffices(20))
    assert verdicts == [False, False, False, True]
    evidence.record(stopping.MOST_STARTS, 1.0)
    with pytest.raises(OutOfBudget):
        evidence.suffices(20)


def test_islands_that_outlast_the_budget_move_the_end_outward(monkeypatch):
    monkeypatch.setattr(ends, "MOST_JUMPS", 0)
    found = rr.confidence_interval(*MIRRORS, "t0", **OPTIONS)
    assert "out_of_budget" in found.diagnostics and found.high - found.low == INF


def test_a_periodic_model_never_gets_a_finite_interval(monkeypatch):
    monkeypatch.setattr(ends, "MOST_JUMPS", 3)  # which is quicker, and no easier
    model = noisy([ANY, ANY], lambda a, b: (30 * np.sin(a), 30 * np.cos(a), b), 3)
    found = rr.confidence_interval(model, [18.0, 24.0, 0.0], "t0", **OPTIONS)
    assert (found.low, found.high) == (-INF, INF) and found.warnings


@pytest.mark.parametrize("budget", [1, 150, 600, 1500, 2500])
def test_a_budget_is_kept_and_only_ever_widens(budget):
    full = rr.confidence_interval(*MIRRORS, "t0", **OPTIONS)
    found = rr.confidence_interval(*MIRRORS, "t0", max_evaluations=budget, **OPTIONS)
    assert found.evaluations <= budget < full.evaluations
    for low, high in full.pieces:
        assert any(
            outer_low <= low and high <= outer_high for outer_low, outer_high in found.pieces
        )
    if (found.low, found.high) != (full.low, full.high):
        assert "'max_evaluations'" in found.warnings[-1]


@pytest.mark.parametrize(
    ("model", "observed", "null"),
    [(*MIRRORS, {"t0": (-6, 6)}), (rr.models.Bernoulli(n=100, epsilon=1), 30.2, {"p": (0.5, 1)})],
)
def test_a_search_that_is_cut_short_rejects_nothing(model, observed, null):
    assert rr.p_value(model, observed, null, **OPTIONS).rejected
    test = rr.p_value(model, observed, null, max_evaluations=3, **OPTIONS)
    assert test.pvalue == 1 and "out_of_budget" in test.diagnostics


def test_an_exact_search_that_is_cut_short_moves_its_ends_outward():
    given = rr.models.Bernoulli(n=100, epsilon=1), 30.2
    full, found = (rr.confidence_interval(*given, max_evaluations=x, seed=1) for x in (None, 30))
    assert found.low < full.low and found.upper.out_of_budget and found.guarantee == "searched"


def test_twenty_means_cost_little_width():
    """The ratio is 1.06 for an endless R, and a critical value from 999 has an error of 3%."""
    assert 0.95 < parameters.trial(*parameters.means(20), 0)["width ratio"] < 1.15


def test_a_long_release_asks_for_more_repro_samples():
    model = noisy([ANY], lambda a: (a,) * 30, 30)
    few, enough = (
        rr.p_value(model, np.zeros(30), {"t0": 0}, seed=1, repro_samples=size) for size in (99, 199)
    )
    assert "few_repro_samples" in few.diagnostics and not enough.diagnostics
