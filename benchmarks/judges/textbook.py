"""Textbook models from other fields, with the ranges that a user would declare and no guess.

The search was developed on the models here. Those of `held_out` were first run when it was done.
"""

import numpy as np
from scipy.special import expit, ndtr

import ray_repro as rr
from benchmarks.judges.case import Case, Symmetry, exchange, negate, noisy_curve
from ray_repro.compiled import Array

ANY, POSITIVE, SHARE = rr.Real(), rr.Real(0), rr.Real(0, 1)
HOURS = np.array([0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 24])
MOLAR = np.logspace(-9, -5, 9)
MONTHS = np.arange(24.0)
PATTERNS = np.arange(16)[:, None] >> np.arange(4) & 1  # of four yes-or-no answers


def counting_error(mean: Array) -> Array:
    """Of a count, with privacy noise of standard deviation 3."""
    return np.sqrt(np.abs(mean) + 9)


def assay_error(mean: Array) -> Array:
    return 0.05 + 0.05 * np.abs(mean)


def oral_dose(absorption: Array, elimination: Array, volume: Array) -> Array:
    fall = np.exp(-elimination * HOURS) - np.exp(-absorption * HOURS)
    return 320 * absorption / (volume * (absorption - elimination)) * fall


def two_normals(weight: Array, mean_1: Array, sd_1: Array, mean_2: Array, sd_2: Array) -> Array:
    cuts = np.arange(45.0, 100, 5)
    below = weight * ndtr((cuts - mean_1) / sd_1) + (1 - weight) * ndtr((cuts - mean_2) / sd_2)
    return 3000 * np.diff(below, prepend=0, append=1)


def latent_classes(weight: Array, *chances: Array) -> Array:
    def pattern_shares(yes: tuple[Array, ...]) -> Array:
        return np.prod([np.where(PATTERNS[:, k], p, 1 - p) for k, p in enumerate(yes)], axis=0)

    return 5000 * (
        weight * pattern_shares(chances[:4]) + (1 - weight) * pattern_shares(chances[4:])
    )


def two_lines(*b: Array) -> Array:
    """A spectrum with two Lorentzian lines."""
    x = np.linspace(1200, 1700, 26)
    return b[0] / (1 + ((x - b[1]) / b[2]) ** 2) + b[3] / (1 + ((x - b[4]) / b[5]) ** 2)


def one_factor(*b: Array) -> Array:
    """The covariances of four items, from their loadings."""
    return np.hstack([b[i] * b[j] for i in range(4) for j in range(i)])


def autocovariances(first: Array, second: Array, sd: Array) -> Array:
    """Of a moving average of order two."""
    return sd**2 * np.hstack([1 + first**2 + second**2, first * (1 + second), second])


def inverted_root(which: int) -> Symmetry:
    """A moving average keeps its autocovariances when a real root gives way to its reciprocal."""

    def mirror(first: float, second: float, sd: float) -> list[float]:
        roots = np.sort(np.roots([1, first, second]))
        sd, roots[which] = sd * abs(roots[which]), 1 / roots[which]
        return [*np.poly(roots)[1:], sd]

    return mirror


def intermediate(molecules: Array, making: Array, losing: Array) -> Array:
    """The absorbance of the middle one of three gases, each of which turns into the next."""
    fall = np.exp(-making * HOURS) - np.exp(-losing * HOURS)
    return 1e-12 * molecules * making / (losing - making) * fall


def vibration(hertz: Array, cosine: Array, sine: Array) -> Array:
    angles = 2 * np.pi * hertz * np.arange(12) / 100
    return cosine * np.cos(angles) + sine * np.sin(angles)


TEXTBOOK = {
    "dose and response": Case(
        noisy_curve(
            {"bottom": ANY, "top": ANY, "ec50": POSITIVE, "hill": rr.Real(-10, 10)},
            lambda bottom, top, ec50, hill: (
                bottom + (top - bottom) * expit(hill * np.log(MOLAR / ec50))
            ),
            2.6,
        ),
        (10, 100, 1e-7, 1.2),
        [lambda bottom, top, ec50, hill: (top, bottom, ec50, -hill)],
    ),
    "oral dose": Case(
        noisy_curve(
            dict.fromkeys(["absorption", "elimination", "volume"], POSITIVE), oral_dose, assay_error
        ),
        (1.5, 0.09, 32),
        [lambda fast, slow, volume: (slow, fast, volume * slow / fast)],
    ),
    "two normals": Case(
        noisy_curve(
            {"weight": SHARE, "mean_1": ANY, "sd_1": POSITIVE, "mean_2": ANY, "sd_2": POSITIVE},
            two_normals,
            counting_error,
        ),
        (0.36, 54.6, 5.9, 80.1, 5.9),
        [lambda weight, *b: (1 - weight, *b[2:], *b[:2])],
    ),
    "latent classes": Case(
        noisy_curve({f"p{k}": SHARE for k in range(9)}, latent_classes, counting_error),
        (0.3, 0.9, 0.8, 0.85, 0.7, 0.2, 0.1, 0.3, 0.25),
        [lambda weight, *b: (1 - weight, *b[4:], *b[:4])],
    ),
    "two spectral lines": Case(
        noisy_curve({f"b{k}": ANY for k in range(6)}, two_lines, 12),
        (400, 1350, 45, 650, 1585, 30),
        [negate(2), exchange([0, 1, 2], [3, 4, 5])],
    ),
    "broken stick": Case(
        noisy_curve(
            dict.fromkeys(["level", "before", "after", "year"], ANY),
            lambda level, before, after, year: (
                level + np.where(year > MONTHS + 1995, before, after) * (MONTHS + 1995 - year)
            ),
            1.5,
        ),
        (60, 2, -1, 2008.4),
    ),
    "seasonal wave": Case(
        noisy_curve(
            {"level": ANY, "trend": ANY, "amplitude": ANY, "phase": rr.Real(-np.pi, np.pi)},
            lambda level, trend, amplitude, phase: (
                level + trend * MONTHS + amplitude * np.cos(np.pi * MONTHS / 6 + phase)
            ),
            40,
        ),
        (5000, 12, 300, 0.8),
        [lambda level, trend, amplitude, phase: (level, trend, -amplitude, phase - np.pi)],
    ),
    "enzyme kinetics": Case(
        noisy_curve(
            {"fastest": POSITIVE, "half": POSITIVE},
            lambda fastest, half: fastest * MOLAR / (half + MOLAR),
            6e-11,
        ),
        (2e-9, 3e-7),
    ),
    "one factor": Case(
        noisy_curve({f"loading_{k}": ANY for k in range(4)}, one_factor, 0.03),
        (0.8, 0.7, -0.6, 0.5),
        [negate(0, 1, 2, 3)],
    ),
    "damped oscillation": Case(
        noisy_curve(
            {"size": ANY, "damping": POSITIVE, "frequency": rr.Real(-3, 3), "rest": ANY},
            lambda size, damping, frequency, rest: (
                rest + size * np.exp(-damping * MONTHS) * np.sin(frequency * MONTHS)
            ),
            0.1,
        ),
        (3, 0.08, 0.9, 20),
        [negate(0, 2)],
    ),
    "Gompertz growth": Case(
        noisy_curve(
            dict.fromkeys(["limit", "delay", "rate"], ANY),
            lambda limit, delay, rate: limit * np.exp(-delay * np.exp(-rate * MONTHS)),
            2e4,
        ),
        (1.2e6, 6, 0.2),
    ),
    "moving average": Case(
        noisy_curve({"first": ANY, "second": ANY, "sd": POSITIVE}, autocovariances, 4e6),
        (-0.1, -0.2, 25_000),
        [inverted_root(0), inverted_root(1)],
    ),
    "aliased vibration": Case(
        noisy_curve({"hertz": rr.Real(0, 260), "cosine": ANY, "sine": ANY}, vibration, 2e-6),
        (131, 2e-5, 1.1e-5),
        [lambda f, c, s, turn=turn: (turn - f, c, -s) for turn in (100, 200, 300)],
    ),
    "gas kinetics": Case(
        noisy_curve(
            dict.fromkeys(["molecules", "making", "losing"], POSITIVE), intermediate, 0.005
        ),
        (4e12, 0.1, 1.0),
        [lambda molecules, slow, fast: (molecules * slow / fast, fast, slow)],
    ),
    "Arrhenius law": Case(
        noisy_curve(
            {"factor": POSITIVE, "energy": ANY},
            lambda factor, energy: factor * np.exp(-energy / 8.314 / np.linspace(290, 350, 6)),
            lambda mean: 0.03 * 3e13 * np.exp(-95_000 / 8.314 / np.linspace(290, 350, 6)),
        ),
        (3e13, 95_000),
    ),
}
