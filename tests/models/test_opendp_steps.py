"""What `from_opendp` reads from a query beyond its summary, held against the real OpenDP.

OpenDP cannot be seeded. Each check of a coverage has a false-alarm rate of 1e-5.
"""

import numpy as np
import opendp.prelude as dp
import polars as pl
import pytest

import ray_repro as rr
from tests.published import covers

dp.enable_features("contrib")
GROUPS, SIZE = 600, 100
RNG, GROUP = np.random.default_rng(0), np.repeat(np.arange(GROUPS), SIZE)
VALUES, KNOWN = RNG.uniform(60, 100, len(GROUP)), RNG.random(len(GROUP)) < 0.3
SMALL = (RNG.random(len(GROUP)) < 0.02).astype(np.uint32)
FRAME = pl.DataFrame({"g": GROUP, "x": VALUES, "u": SMALL, "id": np.arange(len(GROUP))})
FRAME = FRAME.with_columns(gappy=pl.when(pl.Series(KNOWN)).then("x"))
X, GAPPY, LEN = pl.col("x"), pl.col("gappy"), dp.len(signed=False)


@pytest.fixture(autouse=True)
def each_scale_is_searched_for_once(monkeypatch):
    """OpenDP would take a second over it for the summary, and again for the release."""
    kind, found = type(start()), {}
    resolve = kind.resolve

    def resolved(query):
        if id(query) not in found:
            found[id(query)] = query, resolve(query)
        return found[id(query)][1]

    monkeypatch.setattr(kind, "resolve", resolved)


def start(unit=None, epsilon=3.0, invariant="keys"):
    context = dp.Context.compositor(
        data=FRAME.lazy(),
        privacy_unit=unit or dp.unit_of(contributions=1),
        privacy_loss=dp.loss_of(epsilon=epsilon),
        split_evenly_over=1,
        margins=[dp.polars.Margin(["g"], max_length=200, max_groups=GROUPS, invariant=invariant)],
    )
    return context.query()


def grouped(*aggregates, **context):
    return start(**context).group_by("g").agg(*aggregates)


def released(query):
    return query.release().collect().to_pandas()


def answers(model, frame, question):
    return rr.table(model, frame, question, engine="inline").results


def test_dropped_nulls_give_a_mean_a_count_of_its_own():
    known = GAPPY.dp.count(signed=False).alias("known")
    query = grouped(LEN, known, GAPPY.drop_nulls().dp.mean((0, 100)), epsilon=12.0)
    model, frame = rr.models.from_opendp(query, missing=False), released(query)
    assert model.aliases == {"count": "known", "mean": "gappy"} and not model.cautions
    truth = (np.bincount(GROUP, VALUES * KNOWN) / np.bincount(GROUP, KNOWN))[frame.g]
    found = answers(model, frame, "mean")
    assert covers(found, truth) and (found.high - found.low).median() < 25
    wrong = model.replace(columns={"count": "len", "mean": "gappy"})
    assert not covers(answers(wrong, frame, "mean"), truth)


def test_imputed_nulls_change_the_question_and_are_named():
    query = grouped(LEN, GAPPY.dp.mean((0, 100)), GAPPY.fill_null(7).dp.sum((0, 100)).alias("sum"))
    found = answers(rr.models.from_opendp(query, columns="gappy"), released(query), "mean")
    assert covers(found, (np.bincount(GROUP, np.where(KNOWN, VALUES, 50)) / SIZE)[found.g])
    assert found.warning.str.contains("each null by 50").all()
    with pytest.raises(rr.InputError, match="same values"):
        rr.models.from_opendp(query)


def test_a_threshold_on_a_sum_is_allowed_for():
    query = grouped(LEN, X.dp.sum((0, 100)), epsilon=0.5).filter(X > 8400.5)
    model, frame = rr.models.from_opendp(query), released(query)
    truth = np.bincount(GROUP, VALUES)[frame.g]
    assert model.settings["published_above"] == 8400.5 and covers(
        answers(model, frame, "sum"), truth
    )


def test_an_unsigned_sum_stops_at_zero_and_a_signed_count_does_not():
    query = grouped(dp.len(signed=True), pl.col("u").dp.sum((0, 10)), epsilon=1.0)
    model, frame = rr.models.from_opendp(query), released(query)
    assert model.settings["clip"] == {"count": (-np.inf, np.inf), "sum": (0, np.inf)}
    total = [{"kind": "interval", "parameter": "sum", "combine": "total"}]
    (low,) = answers(model, frame, total).low
    (unclipped_low,) = answers(model.replace(clip=None), frame, total).low
    assert low <= SMALL.sum() < unclipped_low  # each by more than five standard deviations


@pytest.mark.parametrize("n", [None, GROUPS * SIZE])
def test_public_lengths_are_each_rows_n(n):
    unit = dp.unit_of(contributions=2)
    query = grouped(LEN, X.dp.mean((0, 100)), invariant="lengths", unit=unit, epsilon=1.0)
    found = answers(rr.models.from_opendp(query, n=n), released(query), "mean")
    assert covers(found, (np.bincount(GROUP, VALUES) / SIZE)[found.g])
    assert (found.high - found.low).median() == pytest.approx(2 * np.log(20), rel=0.02)


def test_a_persons_several_records_are_owned_up_to():
    people = start(dp.unit_of(contributions=1, identifier="id"))
    limited = people.truncate_per_group(3, by=["g"]).truncate_num_groups(2, by=["g"])
    query = limited.group_by("g").agg(X.dp.mean((0, 100))).with_keys(pl.DataFrame({"g": [1]}))
    model = rr.models.from_opendp(query, population="bounded")
    assert (model.privacy.max_per_group, model.privacy.max_groups) == (3, 2)
    assert "records_not_independent" in model.cautions


def test_noise_that_is_written_out_is_followed():
    total = X.fill_nan(0).fill_null(0).clip(0, 90).sum().dp.noise()
    model = rr.models.from_opendp(grouped(pl.len().dp.noise().alias("k"), total))
    assert model.aliases == {"count": "k", "sum": "x"} and tuple(model.clamp) == (0, 90)
    assert "each null by 0 and each NaN by 0" in model.cautions[0].message


@pytest.mark.parametrize("invariant", ["keys", "lengths"])
def test_a_variable_times_itself_gives_a_mean_with_no_family(invariant, monkeypatch):
    def at_scale_of_one(query):  # OpenDP would search for seconds
        own = query._query
        return dp.m.make_private_lazyframe(*own._chain, own._output_measure, query.polars_plan, 1.0)

    def squares(values, name, most=8100):
        return (values * values).dp.sum((0, most), scale=900.0).alias(name)

    def model(population, *columns):
        return rr.models.from_opendp(query, population=population, columns=columns)

    monkeypatch.setattr(type(start()), "resolve", at_scale_of_one)
    filled, clipped = X.fill_nan(0).fill_null(0).clip(0, 90), GAPPY.clip(0, 90)
    sums = [each.dp.sum((0, 90), scale=10.0) for each in (filled, GAPPY)]
    wrong = squares(filled, "cut", 900), squares(clipped, "gaps"), squares(X, "raw")
    query = grouped(LEN, *sums, squares(filled, "squares"), *wrong, invariant=invariant)
    own = model("any", "x", "squares")
    assert own.aliases == {"count": "len", "sum": "x", "sum_of_squares": "squares"}
    frame = query.resolve()(FRAME.lazy()).collect().to_pandas().head(20)
    found = answers(own, frame, "mean")
    assert covers(found, 78.75) and (found.high - found.low).median() < 12
    if invariant == "lengths":
        return
    assert model("fixed", "squares").release == ("count", "sum")
    for columns, message in (
        (["x"], "needs a sum of squares"),
        (["x", "cut"], "cut off some"),
        (["gappy", "gaps"], "fill them"),
        (["x", "raw"], "not of the same values"),
    ):
        with pytest.raises(rr.InputError, match=message):
            model("any", *columns)


@pytest.mark.parametrize(
    ("query", "options", "message"),
    [
        (lambda: grouped(X.dp.sum((0, 9)) * X.dp.len(signed=False)), {}, "after their noise"),
        (lambda: grouped(LEN).filter(pl.col("len") < 50), {}, "cannot summarize"),
        (lambda: grouped(X.dp.mean((0, 100))).filter(X > 50), {}, "decides which rows"),
        (lambda: grouped(X.dp.count(signed=False), X.dp.sum((0, 9))), {}, "have one name"),
        (lambda: grouped(X.dp.sum((0, 100))), {"clamp": (0, 10)}, "the query clamps"),
        (lambda: grouped(LEN).with_columns(pl.col("g").alias("len")), {}, "not modelled"),
    ],
)
def test_a_step_that_is_not_modelled_is_refused(query, options, message):
    with pytest.raises(rr.InputError, match=message):
        rr.models.from_opendp(query(), **options)
