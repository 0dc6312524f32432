"""MultipleRegression beside its rivals: its time, and its coverage and width on real records.

The records come with statsmodels: `pip install 'ray-repro[benchmarks]'`.
"""

import itertools
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd

import ray_repro as rr
from benchmarks.clock import Row
from ray_repro.comparators import Trial, make_rival
from ray_repro.compiled import Array
from ray_repro.inference.regression.equations import NormalEquations
from ray_repro.inference.regression.pivot import statistic
from ray_repro.inference.regression.projection import ScoreSet
from ray_repro.inference.regression.tails import Tail
from ray_repro.models.regression.noise import noise_units

RIVALS = {"delta": "delta_method", "bootstrap": {"name": "bootstrap_percentile", "draws": 200}}


def real_records() -> dict[str, pd.DataFrame]:
    """Covariates and then a response, each scaled into [-1, 1]."""
    from statsmodels import datasets

    votes = datasets.anes96.load_pandas().data
    health = datasets.randhie.load_pandas().data
    marriages = datasets.fair.load_pandas().data
    kinds = ["occupation", "occupation_husb", "religious", "rate_marriage"]
    coded = pd.get_dummies(marriages, columns=kinds, dtype=float)
    usual = [f"{kind}_{marriages[kind].mode()[0]}" for kind in kinds]
    frames = {
        "anes96": votes[["age", "educ", "income", "selfLR"]],
        "randhie": health.drop(columns="mdvis").assign(visits=health.mdvis.clip(0, 20)),
        "fair": coded.drop(columns=[*usual, "age", "affairs"]).assign(y=marriages.affairs > 0),
    }
    frames = {name: frame.astype(float) for name, frame in frames.items()}
    return {name: 2 * (x - x.min()) / (x.max() - x.min()) - 1 for name, x in frames.items()}


def with_noise(products: Array, kind: str, scale: float | Array, rng: np.random.Generator) -> Array:
    draw = rng.normal if kind == "gaussian" else rng.laplace
    noise = np.triu(draw(0, scale, products.shape))
    noise[0, 0] = 0
    return products + noise + np.triu(noise, 1).T


def compare(frame: pd.DataFrame, population: str, kind: str, strength: float, releases: int) -> Row:
    """Each release is asked for one coefficient, in turn. For "linear", each draws covariates and
    residuals afresh and independently from the data set's, so that the assumptions hold."""
    rng, (*covariates, response) = np.random.default_rng(0), frame.columns
    rows = np.column_stack([np.ones(len(frame)), frame])
    x, n = rows[:, :-1], len(rows)
    truth = np.linalg.lstsq(x, rows[:, -1])[0]
    residuals, products = rows[:, -1] - x @ truth, rows.T @ rows
    scale = np.linalg.eigvalsh(x.T @ x)[0] / strength / (1 if kind == "gaussian" else 2**0.5)
    model = rr.models.MultipleRegression(
        covariates, response, n, noise={kind: scale}, population=population
    )
    rivals, found = {label: make_rival(spec) for label, spec in RIVALS.items()}, []
    for number in range(releases):
        if population == "linear":
            drawn = x[rng.integers(n, size=n)]
            rows = np.column_stack([drawn, drawn @ truth + rng.choice(residuals, n)])
            products = rows.T @ rows
        observed = model.read_release(with_noise(products, kind, scale, rng))
        axis = number % len(truth)
        name = model.box.names[axis]
        trial = Trial(model, observed, list, rng, "interval", name)
        answers = {label: rival.answer(trial) for label, rival in rivals.items()}
        answers["ours"] = rr.confidence_interval(model, observed, name)
        if population == "fixed" and kind == "laplace":
            answers["spectral norm"] = rr.confidence_interval(
                model, observed, name, statistic="spectral_norm", repro_samples=199, seed=number
            )
        unit = answers["delta"].high - answers["delta"].low
        found += [
            (label, axis, each.low <= truth[axis] <= each.high, (each.high - each.low) / unit)
            for label, each in answers.items()
        ]
    table = pd.DataFrame(found, columns=["method", "axis", "covered", "width"])
    methods, ours = table.groupby("method"), table[table.method == "ours"]
    return {
        **methods.covered.mean().add_suffix(" covers"),
        **methods.width.median().drop("delta").add_suffix(" width"),
        "our widest coefficient": ours.groupby("axis").width.median().max(),
        "unbounded": np.isinf(ours.width).mean(),
    }


SETTINGS = {
    "fixed": [(kind, strength) for kind in ("gaussian", "laplace") for strength in (20, 6, 1)],
    "linear": [("gaussian", 1000), ("gaussian", 20), ("laplace", 20), ("gaussian", 6)],
}


def coverage(releases: int = 1000) -> Iterator[Row]:
    """`strength` is the least eigenvalue of X'X over the noise's standard deviation. Widths are
    medians, over the delta method's for the same release."""
    frames = real_records()
    for population, settings in SETTINGS.items():
        for kind, strength in settings:
            for name, frame in frames.items():
                row = {"population": population, "noise": kind, "strength": strength}
                row |= {"data": name, "covariates": frame.shape[1] - 1}
                yield row | compare(frame, population, kind, strength, releases)


def laplace_designs(rng: np.random.Generator) -> Iterator[tuple[Row, Array, Array, Array]]:
    """Labels, X'X, coefficients and noise sds. With orthogonal covariates and one coefficient that
    is 0 or dominant, a score is a single Laplace draw, which has the heaviest tail. The rest are
    random, with a scale of noise for each entry."""
    for size, shape, strength in itertools.product((2, 8), ("zero", "dominant"), (0.5, 4, 40)):
        truth = 20 * np.eye(size)[1] * (shape == "dominant")
        row = {"coefficients": size, "truth": shape, "strength": strength}
        yield row, strength * np.eye(size), truth, np.ones((size + 1, size + 1))
    for _ in range(60):
        size, strength = int(rng.integers(2, 9)), 10 ** rng.uniform(-0.5, 1.7)
        axes = np.linalg.qr(
            np.eye(size) + 10 ** rng.uniform(-2, 1) * rng.normal(size=(size, size))
        )[0]
        eigenvalues = np.append(1, 10 ** rng.uniform(0, 2, size - 1))
        truth = rng.normal(size=size) * 10 ** rng.uniform(-1.5, 1, size)
        sds = np.triu(np.exp(rng.uniform(0, 1) * rng.normal(size=(size + 1, size + 1))))
        row = {"coefficients": size, "truth": "random", "strength": strength}
        yield row, strength * (axes * eigenvalues) @ axes.T, truth, sds + np.triu(sds, 1).T


def laplace_levels(releases: int = 4000) -> Iterator[Row]:
    """How often the pivot rejects the truth under Laplace noise, which no theorem covers, for the
    worst coefficient of each design. An interval misses no more often."""
    rng = np.random.default_rng(0)
    for row, gram, truth, sds in laplace_designs(rng):
        size, variances = len(truth), sds**2
        variances[0, 0] = 0
        rows, units = np.column_stack([np.eye(size), truth]), noise_units(variances)
        products, tail, values = rows.T @ gram @ rows, Tail(size, laplace=True), []
        truths = np.tile(truth * units[:-1] / units[-1], (size, 1))
        for _ in range(releases):
            noisy = with_noise(products, "laplace", sds / 2**0.5, rng)
            equations = NormalEquations.of_data_set(noisy, variances).rescaled(units)
            values.append(statistic(equations, truths, np.eye(size)[:, None], tail.allowance, 0)[0])
        yield row | {
            f"worst at {alpha}": (np.array(values) > tail.critical_value(alpha)).mean(axis=0).max()
            for alpha in (0.2, 0.05, 0.01)
        }


def search_misses(releases: int = 10) -> Iterator[Row]:
    """Descends from 160 random starts beyond each of some ends, on made-up correlated designs."""
    rng = np.random.default_rng(0)
    multiples = np.repeat([1.01, 1.04, 1.15, 1.5, 2.5, 6, 30, 1000], 20)
    for size, strength in itertools.product((3, 6, 11), (4, 6, 10, 20)):
        furthest = []
        for _ in range(releases):
            x = np.tanh(
                rng.normal(size=(2000, size + 2)) @ rng.normal(0, 0.3, (size + 2, size - 1))
            )
            rows = np.column_stack([np.ones(2000), x, rng.normal(x @ rng.normal(0, 0.6, size - 1))])
            products = rows.T @ rows
            products *= strength / np.linalg.eigvalsh(products[:-1, :-1])[0]
            noisy = with_noise(products, "gaussian", 1, rng)
            found = ScoreSet(NormalEquations.of_data_set(noisy, np.ones_like(noisy)))
            equations, critical = found.equations, Tail(size).critical_value(0.05)
            for axis in rng.choice(size, 2, replace=False):
                contrast = np.eye(size)[None, axis]
                for end in filter(np.isfinite, found.intervals(contrast, 0.05)[0]):
                    steps = rng.multivariate_normal(
                        np.zeros(size), equations.estimate_covariance, 160
                    )
                    steps *= np.exp(rng.uniform(0, 3, (160, 1)))
                    gaps = multiples * (end - equations.estimate[axis]) - steps[:, axis]
                    contrasts = np.tile(contrast, (160, 1, 1))
                    starts = found._nearest(contrasts, gaps[:, None]) + steps
                    values = found._least(contrasts, starts[:, None], 0, critical)[0]
                    furthest.append(multiples[values <= critical].max(initial=1))
        row = {"coefficients": size, "strength": strength, "ends": len(furthest)}
        yield row | {"missed": sum(np.greater(furthest, 1)), "worst": max(furthest, default=1)}


def bootstrap_fits(products: Array, scale: float, rng: np.random.Generator) -> Array:
    """1,000 fits in one NumPy call, which is the quickest that a bootstrap can be."""
    noise = np.triu(rng.normal(0, scale, (1000, *products.shape)))
    copies = products + noise + np.triu(noise, 1).mT
    return np.quantile(np.linalg.solve(copies[:, :-1, :-1], copies[:, :-1, -1:]), [0.025, 0.975], 0)


def times() -> Iterator[Row]:
    """Median CPU seconds for all the intervals of one release, on made-up skewed records."""
    rng = np.random.default_rng(0)
    for covariates, strength, releases in ((10, 100, 15), (10, 20, 15), (10, 6, 5), (50, 40, 3)):
        x = rng.gamma(2, size=(5000, covariates)) + rng.normal(size=(5000, 1))
        y = x @ rng.normal(0, 0.3, covariates) + rng.normal(size=5000)
        rows = np.column_stack([np.ones(5000), x, y])
        products = rows.T @ rows
        scale = np.linalg.eigvalsh(products[:-1, :-1])[0] / strength
        names = [f"x{k}" for k in range(covariates)]
        model = rr.models.MultipleRegression(names, "y", 5000, noise={"gaussian": scale})
        spent = []
        for _ in range(releases):
            observed, began = with_noise(products, "gaussian", scale, rng), time.process_time()
            rr.confidence_intervals(model, observed, simultaneous=False)
            between = time.process_time()
            bootstrap_fits(observed, scale, rng)
            spent.append((between - began, time.process_time() - between))
        ours, theirs = np.median(spent, axis=0)
        row = {"covariates": covariates, "strength": strength}
        yield row | {"ours": ours, "bootstrap": theirs, "ratio": ours / theirs}
