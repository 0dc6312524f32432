"""MultipleRegression through the public routes, against records and against least squares."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ray_repro as rr
from ray_repro.inference.regression import pivot
from ray_repro.models import MultipleRegression
from ray_repro.report import heading

NAMES = ["intercept", "age", "smoker", "cost"]
LEVEL = 1e-4  # the false-alarm rate of each statistical check


def records(rng, n=2000):
    age, smoker = rng.beta(2, 5, n), rng.random(n) < 0.3
    cost = 0.1 + 0.4 * age + 0.2 * smoker + 0.1 * (rng.exponential(size=n) - 1)
    return np.column_stack([np.ones(n), age, smoker, cost])


def noisy(rows, draws):
    noise = np.triu(draws).astype(float)
    noise[0, 0] = 0
    return rows.T @ rows + noise + np.triu(noise, 1).T


def model(n=2000, **settings):
    return MultipleRegression(NAMES[1:3], "cost", n, **{"noise": {"gaussian": 1}} | settings)


ROWS = records(np.random.default_rng(0))
PRODUCTS = noisy(ROWS, np.random.default_rng(1).normal(size=(4, 4)))
FRAME = pd.DataFrame(PRODUCTS, NAMES, NAMES)


def ends(observed, own=None, name="age", **options):
    found = rr.confidence_interval(own or model(), observed, name, **options)
    return found.low, found.high


def test_with_no_noise_the_population_gets_the_t_intervals_and_the_f_test():
    rows = records(np.random.default_rng(2), 25)
    x, y = rows[:, :3], rows[:, 3]
    own = model(25, noise={"gaussian": 1e-9}, population="linear")
    fit, (residual,) = np.linalg.lstsq(x, y)[:2]
    errors = np.sqrt(np.diag(np.linalg.inv(x.T @ x)) * residual / 22)
    table = rr.confidence_intervals(own, rows.T @ rows, simultaneous=False).to_frame()
    assert table.columns.tolist() == ["estimate", "std_error", "pvalue", "low", "high"]
    assert table.estimate.tolist() == pytest.approx(fit)
    assert table.std_error.tolist() == pytest.approx(errors)
    assert (table.high - fit).tolist() == pytest.approx(stats.t.ppf(0.975, 22) * errors, rel=0.005)
    # A null whose F statistic is at its 5% point.
    step = np.array([1.0, -0.5])
    length = step @ np.linalg.inv(np.linalg.inv(x.T @ x)[1:, 1:]) @ step / 2 / (residual / 22)
    null = fit[1:] + step * np.sqrt(stats.f.ppf(0.95, 2, 22) / length)
    found = rr.p_value(own, rows.T @ rows, dict(zip(NAMES[1:3], null, strict=True)))
    assert found.pvalue == pytest.approx(0.05, abs=0.005) and found.guarantee == "approximate"


DRAWS = {
    "gaussian": lambda rng: rng.normal(0, 3, (4, 4)),
    "discrete_gaussian": lambda rng: rng.choice(
        np.arange(-30, 31), (4, 4), p=stats.norm.pdf(np.arange(-30, 31), 0, 3)
    ),
    "discrete_laplace": lambda rng: stats.dlaplace.rvs(1 / 3, size=(4, 4), random_state=rng),
}


@pytest.mark.parametrize(
    ("kind", "population", "guarantee"),
    [
        ("discrete_gaussian", "fixed", "searched"),
        ("discrete_laplace", "fixed", "approximate"),
        ("gaussian", "linear", "approximate"),
    ],
)
def test_a_contrast_is_covered_on_skewed_records(kind, population, guarantee):
    rng, missed, trials = np.random.default_rng(3), 0, 120
    own = model(20_000, noise={kind: 3}, population=population)
    rows = records(rng, 20_000)
    truth = np.linalg.lstsq(rows[:, :3], rows[:, 3])[0] if population == "fixed" else [0, 0.4, 0.2]
    for seed in range(trials):
        rows = records(rng, 20_000) if population == "linear" else rows
        observed = noisy(rows, DRAWS[kind](rng))
        found = rr.confidence_interval(
            own, observed, "age - smoker + 1", confidence_level=0.7, seed=seed
        )
        missed += truth[1] - truth[2] + 1 not in found
    assert stats.binomtest(missed, trials, 0.3).pvalue > LEVEL
    assert found.guarantee == guarantee and not found.warnings
    assert found.seed == (seed if guarantee == "searched" else None)


def test_the_populations_table_says_what_it_assumes():
    fixed, linear = (
        repr(rr.confidence_intervals(model(population=each), PRODUCTS))
        for each in ("fixed", "linear")
    )
    assert linear.count("assumes: errors with the same variance") == 1 and "assumes" not in fixed


def test_swamped_sums_give_an_unbounded_interval_that_says_why():
    observed = noisy(ROWS, np.random.default_rng(4).normal(0, 100, (4, 4)))
    found = rr.confidence_interval(model(noise={"gaussian": 100}), observed, "age")
    assert (found.low, found.high) == (-np.inf, np.inf)
    (warning,) = found.diagnostics
    assert warning == "noise_swamps_products" and warning.arguments["variables"][0] == "age"


def test_a_variable_that_is_far_from_zero_is_named_with_the_intercept():
    rows = ROWS + np.array([0, 1950, 0, 0])
    (warning,) = rr.confidence_interval(model(), rows.T @ rows, "age").diagnostics
    assert warning.arguments["variables"] == ["age", "intercept"]


def test_the_table_does_not_depend_on_the_units():
    units = np.array([1, 1e9, 1e-6, 1e3])
    own = model(noise={"gaussian": np.outer(units, units)})
    found = rr.confidence_intervals(own, PRODUCTS * np.outer(units, units)).to_frame()
    expected = rr.confidence_intervals(model(), PRODUCTS).to_frame()
    for column in ("estimate", "std_error", "low", "high"):
        rescaled = found[column] * units[:-1] / units[-1]
        assert rescaled.tolist() == pytest.approx(expected[column].tolist(), rel=1e-3)


def test_a_matrix_that_rounding_made_singular_does_not_stop_the_search():
    matrices = np.array([[[0.0]], [[1e-40]]])
    assert pivot._invert(matrices).ravel().tolist() == pytest.approx([0, 1e40])


def test_a_sum_of_squares_too_small_for_the_fit_is_refused():
    rng = np.random.default_rng(5)
    rows = np.column_stack([np.ones(2000), rng.normal(size=(2000, 2)), np.zeros(2000)])
    rows[:, 2] *= 0.1  # its sum of squares is small beside the noise, which must not excuse others
    rows[:, 3] = rows[:, 1] + rng.normal(0, 0.3, 2000)
    products = noisy(rows, rng.normal(size=(4, 4)))
    assert np.isfinite(ends(products)).all()
    products[3, 3] *= 0.8
    with pytest.raises(rr.InputError, match="negative sum of squares"):
        ends(products)


def test_every_form_of_the_matrix_gives_one_answer(tmp_path):
    shuffled = FRAME.iloc[[2, 0, 3, 1], [3, 1, 0, 2]].rename(index={"intercept": "const"})
    wider = FRAME.assign(other=1.0).T.assign(other=1.0)
    upper = FRAME.where(np.triu(np.ones((4, 4), bool)))
    upper.rename(columns=str.upper).to_csv(tmp_path / "upper.csv", na_rep="NA")
    upper.T.assign(variable=NAMES, notes="").to_csv(tmp_path / "labels_last.csv", index=False)
    shuffled.to_parquet(tmp_path / "indexed.parquet")
    shuffled.to_csv(tmp_path / "semicolons.csv", sep=";", decimal=",")
    FRAME.to_parquet(tmp_path / "bare.parquet", index=False)
    flat = dict(zip(model().release, PRODUCTS[np.triu_indices(4)][1:], strict=True))
    forms = [PRODUCTS.tolist(), shuffled, wider, upper, FRAME.reset_index(), FRAME.to_dict()]
    forms += [{"products": PRODUCTS}, flat, pd.Series(flat), *tmp_path.iterdir()]
    for form in [*forms, PRODUCTS[np.triu_indices(4)]]:
        assert ends(form) == pytest.approx(ends(PRODUCTS), rel=1e-9)


def changed(row, column, value, both=True):
    products = PRODUCTS.copy()
    products[row, column] = value
    products[column, row] = value if both else products[column, row]
    return products


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        (changed(1, 2, 5, both=False), "not symmetric: age by smoker is 5"),
        (np.triu(PRODUCTS), "only one triangle"),
        (FRAME.rename(columns={"age": "Agee"}), "mislabelled: it has no column for 'age'"),
        (FRAME.rename(index={"smoker": "age"}), "more than one row for 'age'"),
        (FRAME.set_axis(NAMES[::-1]), "not symmetric"),
        (PRODUCTS / 2000, "disagrees with n = 2000"),
        (PRODUCTS[::-1, ::-1], "disagrees with n"),
        (PRODUCTS[1:, 1:], "should be 4 by 4"),
        (changed(1, 2, np.nan), "nan for age by smoker"),
        (changed(1, 1, 20), "negative sum of squares"),
        ([[1, 2], [3]], "square matrix of numbers"),
        ("missing.csv", "missing.csv"),
    ],
)
def test_a_faulty_matrix_is_refused(observed, message):
    with pytest.raises(rr.InputError, match=message):
        ends(observed)


def test_a_clamp_exposes_variables_in_the_wrong_order():
    own = model(clamp={"age": (0, 1), "smoker": (0, 1), "cost": (0, 100)})
    products = PRODUCTS * np.outer(*[[1, 1, 1, 100]] * 2)
    assert np.isfinite(ends(products, own)).all()
    with pytest.raises(rr.InputError, match="labels or its order"):
        ends(products[np.ix_([0, 3, 1, 2], [0, 3, 1, 2])], own)


def test_a_sum_that_was_copied_is_pointed_out():
    found = rr.confidence_interval(model(), changed(2, 2, PRODUCTS[0, 2]), "age")
    assert found.diagnostics[0].arguments == {"first": "1*smoker", "second": "smoker*smoker"}


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: ends(PRODUCTS, name="age / smoker"), "linear combinations"),
        (lambda: ends(PRODUCTS, name="agee"), "age"),
        (lambda: ends(PRODUCTS, name="age - age"), "does not depend"),
        (lambda: ends(PRODUCTS, statistic="profile"), 'should be "auto" or "spectral_norm"'),
        (lambda: ends(PRODUCTS, preliminary=0.01), "leave out 'preliminary'"),
        (lambda: ends(PRODUCTS, statistic="spectral_norm", repro_samples=9), "at least 19"),
        (
            lambda: ends(PRODUCTS, model(population="linear"), statistic="spectral_norm"),
            'needs population = "fixed"',
        ),
        (lambda: rr.p_value(model(), PRODUCTS), "null should give values"),
        (lambda: rr.p_value(model(), PRODUCTS, {"age": 0, "2 * age": 1}), "combination of"),
        (lambda: rr.p_value(model(), PRODUCTS, {"age": 0, "smoker": (0, 1)}), "one value"),
        (lambda: rr.confidence_grid(model(), PRODUCTS), "no grid"),
        (lambda: model(noise=None, epsilon=1), "only with a 'clamp'"),
        (lambda: model(clamp={"age": (0, 1)}), "no range for smoker, cost"),
        (lambda: model(noise={"gaussian": np.ones((3, 3))}), "should be 4 by 4"),
        (lambda: model(noise={"gaussian": -np.ones((4, 4))}), "above 0"),
        (lambda: model(n=3), "above the number of coefficients"),
        (lambda: MultipleRegression(["a", "a"], "y", gdp=1), "named twice"),
    ],
)
def test_a_faulty_question_or_model_is_refused(ask, message):
    with pytest.raises(rr.InputError, match=message):
        ask()


def test_a_budget_is_shared_among_the_sums_by_their_ranges():
    clamp = {"x": (-1, 2), "y": (1, 3)}
    public = MultipleRegression(["x"], "y", 100, clamp=clamp, epsilon=5).matrix_noise.scales
    assert public == pytest.approx(np.array([[0, 3, 2], [3, 4, 9], [2, 9, 8]]))
    private = MultipleRegression(["x"], "y", clamp=clamp, gdp=6**0.5).matrix_noise.scales
    assert private == pytest.approx(np.array([[1, 2, 3], [2, 4, 6], [3, 6, 9]]))


def test_with_an_exact_design_the_interval_is_the_normal_one():
    scales = np.zeros((4, 4))
    scales[-1], scales[:, -1] = 2, 2
    products = ROWS.T @ ROWS
    error = 2 * np.linalg.norm(np.linalg.inv(products[:3, :3])[1])
    low, high = ends(products, model(None, noise={"gaussian": pd.DataFrame(scales, NAMES, NAMES)}))
    assert high - low == pytest.approx(2 * 1.96 * error, rel=0.01)


def test_bounds_curves_estimates_and_one_sided_tests_agree_with_the_interval():
    low, high = ends(PRODUCTS)
    assert ends(PRODUCTS, bounds={"age": (0, low + 0.01)}) == (low, low + 0.01)
    curve = rr.p_value_curve(model(), PRODUCTS, "age", [low - 0.01, low + 0.01])
    assert curve.pvalues[0] < 0.05 < curve.pvalues[1]
    assert low < rr.estimate(model(), PRODUCTS)["age"] < high
    bound, top = ends(PRODUCTS, alternative="greater")
    assert low < bound and top == np.inf
    assert not rr.accept(model(), PRODUCTS, {"age": bound - 1e-3}, alternative="greater")
    assert rr.p_value(model(), PRODUCTS, {"age": high + 1}, alternative="greater").pvalue == 1
    found = pickle.loads(pickle.dumps(rr.confidence_interval(model(), PRODUCTS, "smoker")))
    assert found.pvalue == rr.p_value(model(), PRODUCTS, {"smoker": 0}).pvalue


@pytest.mark.parametrize("observed", ['observed = "p.csv"', 'observed = { products = "p.csv" }'])
def test_a_job_reads_its_matrices_from_beside_it(tmp_path, observed):
    (0 * FRAME + 1).to_csv(tmp_path / "scales.csv")
    FRAME.to_csv(tmp_path / "p.csv")
    (tmp_path / "job.toml").write_text(
        observed
        + """
        [model]
        name = "multiple_regression"
        covariates = ["age", "smoker"]
        response = "cost"
        n = 2000
        noise = { gaussian = "scales.csv" }
        [[question]]
        kind = "intervals"
        simultaneous = false
        """
    )
    run = rr.run(tmp_path / "job.toml", engine="inline")
    rows = run.results.set_index("parameter")
    assert tuple(rows.loc["age", ["low", "high"]]) == pytest.approx(ends(PRODUCTS))
    assert heading.about_the_data_set(run)  # though the job leaves the population to its default


def test_a_table_has_a_regression_in_each_row():
    row = PRODUCTS[np.triu_indices(4)][1:]
    releases = pd.DataFrame([row, row], columns=model().release)
    rows = rr.table(model(), releases, "age", engine="inline").results
    assert list(zip(rows.low, rows.high, strict=True)) == [ends(PRODUCTS)] * 2


def test_a_study_with_a_pilot_has_the_widths_of_real_releases_and_so_do_its_rivals():
    own = model(pilot=model().exact_products(pd.DataFrame(ROWS, columns=NAMES)))
    truth = {"intercept": 0.1, "age": 0.4, "smoker": 0.2}
    questions = ["age", {"kind": "test", "null": {"age": 0, "smoker": 0}}]
    rivals = ["delta_method", "bootstrap_percentile"]
    run = rr.study(own, truth, questions, replicates=10, rivals=rivals, seed=1, engine="inline")
    rows = run.results
    widths = (rows.high - rows.low).groupby(rows.method).mean() / np.ptp(ends(PRODUCTS))
    assert len(widths) == 3 and widths.between(0.9, 1.05).all()
    assert rows[rows.kind == "test"].rejected.tolist() == [True] * 20
