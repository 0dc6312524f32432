"""Functions of the parameters, against closed forms and against a fine grid of thetas."""

import math

import numpy as np
import pytest
from scipy import stats

import ray_repro as rr
from ray_repro.inference.questions import Interval
from ray_repro.inference.repro.functions.formula import Formula
from tests import brute, literal
from tests.designs import problem_of, solver_of

PLANE = rr.Model(
    {"x": rr.Real(), "y": rr.Real()},
    lambda rng, size: rng.normal(size=(size, 2)),
    lambda theta, seeds: theta + seeds,
    generate_batch=lambda thetas, seeds: thetas[:, None] + seeds,
    slopes=lambda thetas: np.tile(np.eye(2), (len(thetas), 1, 1)),
)
NORMAL = rr.models.Normal(100, (0, 3), 2**0.5)
FEW = {"seed": 1, "repro_samples": 99}


def on_a_grid(observed, asked, **options):
    """The function's values and the ranks over a grid, by the question's own statistic."""
    solver = solver_of(PLANE, Interval, FEW | options, parameter=asked)
    problem = problem_of(solver.design, observed)
    axes = [np.linspace(centre - 6, centre + 6, 161) for centre in observed]
    thetas = problem.box.clip(np.dstack(np.meshgrid(*axes)).reshape(-1, 2))
    return (
        solver.quantity(thetas),
        problem.scorer.score(thetas, problem.critical_rank).ranks,
        problem.critical_rank,
    )


@pytest.mark.parametrize(
    ("asked", "observed", "bounds"),
    [
        ("x + 2 * y", (1, 2), None),
        ("x + 2 * y", (1, 2), {"x": (0.8, 1.2), "y": (1.5, 9)}),
        ("x * y", (0.5, 1), None),
        ("x * y", (6, 0.5), None),
        ("x**2 + y**2", (1, 0.3), None),
        ("x**2 - y / 9", (0.1, 0), None),
        ("x / y", (3, 9), None),
        ("exp(x - y)", (2, 1), None),
        ("(x - 1)**2", (0.5, 0), None),
        (lambda x, y: max(x, y), (0.2, 0), None),
        (lambda theta: math.sin(2 * theta["x"]) + theta[1] / 5, (0.3, 0), None),
    ],
)
def test_an_interval_is_the_functions_range_over_the_confidence_set(asked, observed, bounds):
    found = rr.confidence_interval(PLANE, observed, asked, bounds=bounds, **FEW)
    values, ranks, critical_rank = on_a_grid(observed, asked, bounds=bounds)
    low, high = values[ranks >= critical_rank].min(), values[ranks >= critical_rank].max()
    assert found.low <= low and high <= found.high
    assert found.high - found.low < 1.1 * (high - low)
    assert not [text for text in found.warnings if "conservative" in text]


@pytest.mark.parametrize(
    ("asked", "observed", "null"),
    [("x * y", (4, 1.5), 0), ("x**2 + y**2", (1, 1), 9), ("x - y", (1, 0), (2.5, math.inf))],
)
def test_a_p_value_is_the_largest_over_the_level_set(asked, observed, null):
    found = rr.p_value(PLANE, observed, {asked: null}, **FEW)
    values, ranks, _ = on_a_grid(observed, asked)
    low, high = np.broadcast_to(null, 2)
    near = ranks[(values > low - 0.2) & (values < high + 0.2)].max()
    assert near - 12 <= 100 * found.pvalue <= near + 2
    assert low - 1e-6 <= Formula(asked, "xy")(found.theta) <= high + 1e-6
    assert found.null == {asked: null}


def test_a_null_on_a_ratio_survives_starts_on_its_pole():
    inside, outside = (
        rr.p_value(NORMAL, [1.0, 0.75], {"sigma / mu": (0, most)}, seed=1) for most in (2, 0.6)
    )
    assert inside.pvalue > 0.9 and outside.rejected


def test_a_value_that_the_function_never_takes_is_rejected():
    found = rr.p_value(PLANE, (0, 0), {"x**2 + y**2": -1}, **FEW)
    assert (found.pvalue, found.inconclusive) == (0.01, False)


@pytest.mark.parametrize("slopes", [True, False])
@pytest.mark.parametrize("unit", [1, 1e-5])
def test_the_level_is_spent_on_one_direction(slopes, unit):
    model = rr.Model(
        PLANE.parameters,
        PLANE.draw_seeds,
        lambda theta, seeds: theta / [1, unit] + seeds,
        slopes=(lambda thetas: PLANE.slopes(thetas) / [1, unit]) if slopes else None,
    )
    found = rr.confidence_interval(model, (7, 3), f"x + y / {unit}", seed=1, repro_samples=1999)
    # The joint region would give 1.25 times this width, and a box around it 1.77 times.
    assert found.high - found.low == pytest.approx(2 * 1.96 * 2**0.5, rel=0.08)
    assert found.estimate == pytest.approx(10, abs=0.1)


@pytest.mark.parametrize(
    ("asked", "observed", "ends"),
    [
        ("1 / (x - 0.3)", (0.5, 0), (-math.inf, math.inf)),
        ("x / y", (5, 0.5), (-math.inf, math.inf)),
        ("x / (y - 3)", (9, 1.5), (-math.inf, math.inf)),
        ("log(x - 0.1)", (1, 0), (-math.inf, 1.1)),
        (lambda x: math.log(x), (1, 0), (-math.inf, 1.1)),
        ("sqrt(x - 0.1)", (1, 0), (0, 1.7)),
    ],
)
def test_poles_and_the_edges_of_a_domain_are_not_cut_short(asked, observed, ends):
    found = rr.confidence_interval(PLANE, observed, asked, **FEW)
    assert (found.low, found.high) == pytest.approx(ends, abs=0.15) and found.low <= ends[0]
    assert ("unbounded" in " ".join(found.warnings)) == math.isinf(ends[0])


def test_a_function_that_is_undefined_on_the_whole_set_says_so():
    found = rr.confidence_interval(PLANE, (-9, 0), "log(x)", **FEW)
    assert found.empty and "undefined" in found.warnings[0]


def test_a_function_that_cannot_be_followed_gets_a_conservative_interval():
    found = rr.confidence_interval(PLANE, (0, 0), lambda x, y: np.floor(x) + np.floor(y), **FEW)
    values, ranks, critical_rank = on_a_grid((0, 0), lambda x, y: np.floor(x) + np.floor(y))
    assert (
        found.low <= values[ranks >= critical_rank].min()
        and values[ranks >= critical_rank].max() <= found.high
    )
    assert "conservative" in found.warnings[0] and math.isfinite(found.high - found.low)
    with pytest.raises(rr.InputError, match="flat"):
        rr.p_value(PLANE, (0, 0), {lambda x, y: np.floor(x) + np.floor(y): 3}, **FEW)


def test_one_parameter_keeps_its_own_interval_and_its_exact_search():
    model = rr.models.Bernoulli(100, 1)
    plain, odds = (rr.confidence_interval(model, 30.2, x, seed=1) for x in ("p", "p / (1 - p)"))
    assert [odds.low, odds.high] == [end / (1 - end) for end in (plain.low, plain.high)]
    assert (odds.parameter, odds.search, odds.lower.theta) == (
        "p / (1 - p)",
        "exact",
        plain.lower.theta,
    )


def test_a_whole_number_may_be_among_the_parameters():
    model = rr.models.BernoulliUnknownN(1)
    found = rr.confidence_interval(model, (20.3, 79.5), "p * n", **FEW)
    assert 10 < found.low < 15 and 26 < found.high < 33


def test_a_reference_limit_is_covered_on_releases_made_record_by_record():
    """A false alarm has probability 1e-4."""
    releases = literal.normal(np.random.default_rng(1), 30)
    kept = [
        rr.accept(NORMAL, release, {"mu + 1.28 * sigma": value}, seed=k, repro_samples=99)
        for value in (2.28, 3.6)
        for k, release in enumerate(releases)
    ]
    right, wrong = (stats.binom.cdf(sum(map(bool, x)), 30, 0.95) for x in (kept[:30], kept[30:]))
    assert right > 1e-4 > wrong


def test_every_other_kind_of_question_takes_a_function():
    assert rr.p_value_curve(PLANE, (1, 2), "x + y", [3, 9], **FEW).pvalues.round(1).tolist() == [
        1,
        0,
    ]
    assert rr.accept(PLANE, (1, 2), {"x + y": 3, "y": (0, 3)}, **FEW)
    assert not rr.accept(PLANE, (1, 2), {"x + y": 3, "y": 7}, **FEW)
    both = rr.confidence_intervals(PLANE, (1, 2), ["x", "x + y"], **FEW)
    assert list(both) == ["x", "x + y"] and 3 in both["x + y"]


def test_a_study_judges_a_function_by_its_true_value():
    def spread(mu, sigma):
        return sigma / mu

    questions = ["mu + 2 * sigma", spread, {"kind": "accept", "null": {"mu - sigma": 0.5}}]
    run = rr.study(NORMAL, {"mu": 1.5, "sigma": 1}, questions, replicates=2, engine="inline", **FEW)
    rows = run.results
    assert rows.parameter[:3].tolist() == ["mu + 2 * sigma", "spread(mu, sigma)", "mu - sigma"]
    assert rows.truth[:2].tolist() == pytest.approx([3.5, 2 / 3])
    assert rows.error.isna().all() and rows.search_miss.tolist() == [False] * 6


def test_formulas_are_arithmetic():
    values = {"a": 2.0, "18-24": 3.0, "µ": 4.0}
    formula = Formula("-a**2 + `18-24` / sqrt(µ)\n - log(exp(+1e0))", values)
    assert formula(values) == -3.5 and formula.coefficients() is None
    assert Formula("(a - `18-24`) / 2 + 3 * a + sqrt(4)", values).coefficients() == {
        "a": 3.5,
        "18-24": -0.5,
    }
    many = {f"c{k}": 1.0 for k in range(1000)}
    assert Formula(" + ".join(many), many)(many) == 1000


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ("__import__('os').getcwd() + x", "not allowed"),
        ("x.real + 1", "not allowed"),
        ("x if y else 1", "not allowed"),
        ("x + True", "not allowed"),
        ("log(x, 2)", "not allowed"),
        ("x ^ 2", r"written \*\*"),
        ("x + ", "could not be read"),
        ("(" * 5000 + "x", "could not be read"),
        ("1 + 2", "none of the parameters"),
        ("x + z", "Unknown parameter 'z'"),
        (lambda x, z: x, "arguments 'z'"),
        (lambda theta: theta["z"], "Unknown parameter 'z'"),
        (lambda x, y: (x, y), "one real number"),
        (lambda x, y: x.missing, "AttributeError"),
    ],
)
def test_a_bad_function_is_refused(asked, message):
    with pytest.raises(rr.InputError, match=message):
        rr.confidence_interval(PLANE, (0, 0), asked, **FEW)


def test_a_finite_end_is_sharp_though_the_best_fit_runs_off():
    model, observed = rr.models.Normal(100, (0, 3), 2**0.5), np.array([-0.02, 0.01])
    seeds = model.draw_seeds(np.random.default_rng(0), 200)
    found = rr.confidence_interval(
        model, observed, "mu + sigma", seeds=seeds, statistic="mahalanobis"
    )
    thetas = np.random.default_rng(0).uniform([-0.2, 0], [0.1, 0.4], (1500, 2))
    largest = thetas[brute.judge(model, observed, seeds)(thetas)].sum(axis=1).max()
    assert found.low == -np.inf and largest <= found.high < 1.5 * largest
