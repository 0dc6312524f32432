"""K-norm noise in the plane (Hardt and Talwar; Awan and Slavković), at rate 1."""

import numpy as np

from ray_repro.compiled import Array


def square_noise(rng: np.random.Generator, size: int) -> Array:
    """Density proportional to exp(-max(|v1|, |v2|))."""
    return rng.gamma(3, size=(size, 1)) * rng.uniform(-1, 1, (size, 2))


def moments_noise(rng: np.random.Generator, size: int) -> Array:
    """For (sum z, sum z^2) with z in [0, 1]: K is the convex hull of their sensitivity space."""

    def floor(u: Array) -> Array:
        return np.where(u <= -0.5, (u + 1) ** 2 - 1, np.where(u < 0.5, u - 0.25, u**2))

    inside = np.empty((0, 2))
    while len(inside) < size:
        points = rng.uniform(-1, 1, (6 * size + 20, 2))
        u, v = points.T
        inside = np.concatenate([inside, points[(floor(u) <= v) & (v <= -floor(-u))]])
    return rng.gamma(3, size=(size, 1)) * inside[:size]
