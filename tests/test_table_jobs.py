"""Questions about each row of a table."""

import numpy as np
import pandas as pd
import pytest

import ray_repro as rr

COUNT = rr.models.Release("poisson", "count", noise={"discrete_laplace": 30}, threshold=450)
VIEWS = pd.DataFrame({"page": ["007", "b", "c", "d", "e"], "count": [450, 812, 10, None, 812]})


def rows(releases=VIEWS, model=COUNT, question="rate", **options):
    return rr.table(model, releases, question, seed=1, **options).results


def test_a_row_equals_the_single_question_and_a_bad_row_spoils_only_itself():
    found = rows()
    assert found.page.tolist() == VIEWS.page.tolist()
    assert found.error.notna().tolist() == [False, False, True, True, False]
    assert "below the threshold" in found.error[2]
    for k in (0, 1, 4):
        alone = rr.confidence_interval(COUNT, VIEWS["count"][k], seed=1)
        assert (found.low[k], found.high[k]) == (alone.low, alone.high)


def test_a_row_does_not_depend_on_the_others_or_their_order():
    table = pd.DataFrame({"count": np.random.default_rng(0).integers(450, 3000, 60)})
    whole = rows(table).drop(columns="row")
    some = rows(table[40:5:-1].reset_index(drop=True)).drop(columns="row")
    pd.testing.assert_frame_equal(some, whole[40:5:-1].reset_index(drop=True))


def test_columns_give_settings_and_noise_scales_for_their_rows():
    table = pd.DataFrame({"Total": [20.5, 20.5], "N": [50, 200], "count scale": [1.0, 4.0]})
    found = rows(table, rr.models.Bernoulli(100, 1), "p", columns={"count": "Total"})
    for k, (n, scale) in enumerate([(50, 1), (200, 4)]):
        alone = rr.confidence_interval(rr.models.Bernoulli(n, noise={"tulap": scale}), 20.5, seed=1)
        assert (found.low[k], found.high[k]) == (alone.low, alone.high)


def test_simultaneous_coverage_divides_alpha_among_the_rows():
    found = rows(simultaneous=True)
    assert found.confidence_level[1] == pytest.approx(0.99)
    alone = rr.confidence_interval(COUNT, 812, seed=1, confidence_level=0.99)
    assert (found.low[1], found.high[1]) == (alone.low, alone.high)


def test_options_typed_as_text_mean_the_same():
    typed = rr.table(COUNT, VIEWS, "rate", seed="1", confidence_level="0.95", simultaneous=True)
    pd.testing.assert_frame_equal(typed.results, rows(simultaneous=True))


def test_an_edited_table_cannot_resume_another_ones_run(tmp_path):
    rows(output=tmp_path)
    with pytest.raises(rr.InputError, match="different"):
        rows(VIEWS.assign(count=900), output=tmp_path)
