"""Built-in models at ordinary and at awkward truths: (model, truth, the parameter asked about)."""

from ray_repro import models as m


def normal(n=100, gdp=2**0.5):
    return m.Normal(n, (0, 3), gdp)


def skewed(population):
    return m.Release(population, ("mean", "variance"), n=100, clamp=(0, 10), epsilon=6)


def groups(one, compare):
    return m.TwoGroups(one, one, compare)


PRIVATE_N = m.Release("normal", ("count", "mean"), n=(50, 150), clamp=(0, 3), gdp=1)
CASES = {
    "bernoulli": (m.Bernoulli(100, 1), (0.2,), "p"),
    "poisson, mostly clamped": (m.Poisson(100, 6, 1), (10,), "rate"),
    "exponential": (m.Exponential(100, 20, 1), (10,), "scale"),
    "normal mean": (normal(), (1, 1), "mu"),
    "normal sd": (normal(), (1, 1), "sigma"),
    "normal mean, mostly clamped": (normal(), (-0.8, 1), "mu"),
    "normal sd, mostly clamped": (normal(), (-0.8, 1), "sigma"),
    "normal, sd near 0": (normal(), (1, 0.05), "sigma"),
    "normal, sd beyond the clamp": (normal(), (1, 4), "mu"),
    "normal, tiny budget": (normal(gdp=0.2), (1, 1), "mu"),
    "unknown n, p": (m.BernoulliUnknownN(1), (0.2, 100), "p"),
    "unknown n, n": (m.BernoulliUnknownN(1), (0.2, 100), "n"),
    "lognormal": (skewed("lognormal"), (3, 0.7), "mean"),
    "gamma": (skewed("gamma"), (3, 2), "mean"),
    "private n": (PRIVATE_N, (1, 1, 100), "mu"),
    "two proportions": (groups(m.Bernoulli(100, 1), "difference"), (0.1, 0.3), "difference"),
    "two rates": (groups(m.Poisson(30, 12, 1), "ratio"), (1.5, 6), "ratio"),
    "two means": (groups(normal(), "difference"), (0.3, 1, 1, 0.8), "difference"),
    "regression": (m.LinearRegression(300, 2, 1), (0.4, -0.5, 0.5, 1, 0.5), "slope"),
    "logistic": (m.LogisticRegression(300, 3), (2, 0.5, 0.5, 0.5), "slope"),
}
