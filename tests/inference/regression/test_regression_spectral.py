"""The spectral norm's answers, against a scan and against a design in which its bound is sharp."""

import numpy as np
import pytest
from scipy import stats

import ray_repro as rr
from ray_repro.models import MultipleRegression

SPECTRAL = {"statistic": "spectral_norm", "seed": 1}
PRODUCTS = np.array([[60.0, 14.0, 25.0], [14.0, 22.0, 21.0], [25.0, 21.0, 70.0]])
MODEL = MultipleRegression(["x"], "y", noise={"laplace": 1})


def test_the_intervals_are_where_a_scan_of_the_coefficients_finds_them():
    noise = np.triu(np.random.default_rng(0).laplace(size=(40_000, 3, 3)))
    norms = np.linalg.svd((noise + np.triu(noise, 1).mT)[:, :2], compute_uv=False)[:, 0]
    b = np.stack(np.meshgrid(*[np.linspace(-1, 2, 601)] * 2), axis=-1).reshape(-1, 2)
    residuals = np.linalg.norm(PRODUCTS[:2, 2] - b @ PRODUCTS[:2, :2], axis=1)
    accepted = b[residuals <= np.quantile(norms, 0.95) * np.sqrt(1 + (b * b).sum(axis=1))]
    table = rr.confidence_intervals(MODEL, PRODUCTS, repro_samples=39_999, **SPECTRAL)
    scanned = np.column_stack([accepted.min(axis=0), accepted.max(axis=0)])
    assert table.to_frame()[["low", "high"]].to_numpy() == pytest.approx(scanned, abs=0.02)
    assert (table["x"].guarantee, table["x"].coverage) == ("exact", "simultaneous")


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_a_p_value_crosses_alpha_at_the_end(alternative):
    options = SPECTRAL | {"alternative": alternative}
    low = rr.confidence_interval(MODEL, PRODUCTS, "x - intercept", **options).low
    outside, inside = (
        rr.p_value(MODEL, PRODUCTS, {"x - intercept": low + step}, **options).pvalue
        for step in (-1e-6, 1e-6)
    )
    assert outside <= 0.05 < inside


def test_the_level_is_met_where_the_bound_is_sharp():
    """With noise on X'y alone and coefficients of 0, the residual's length is the noise's norm."""
    scales = np.array([[0, 0, 3.0], [0, 0, 3.0], [3.0, 3.0, 0]])
    own, rng = (
        MultipleRegression(["x"], "y", 500, noise={"laplace": scales}),
        np.random.default_rng(0),
    )
    options = {"statistic": "spectral_norm", "repro_samples": 4, "confidence_level": 0.6}
    rejected, trials = 0, 400
    for seed in range(trials):
        observed = np.diag([500.0, 300, 300])
        observed[2, :2] = observed[:2, 2] = rng.laplace(0, 3, 2)
        rejected += rr.p_value(
            own, observed, {"intercept": 0, "x": 0}, seed=seed, **options
        ).rejected
    assert stats.binomtest(rejected, trials, 0.4).pvalue > 1e-4


def test_an_interval_is_unbounded_once_a_singular_matrix_is_within_reach():
    found = rr.confidence_interval(MODEL.replace(noise={"laplace": 4}), PRODUCTS, "x", **SPECTRAL)
    assert (found.low, found.high) == (-np.inf, np.inf)
    assert found.diagnostics == ("noise_swamps_products",)
