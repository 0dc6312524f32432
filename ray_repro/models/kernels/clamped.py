"""Totals and sums of squared deviations of clamped records, and the slopes of their means."""

import math

import numpy as np

from ray_repro.compiled import Array, kernel

_TILE = 256  # rows whose seeds stay in the cache while a batch of thetas passes over them


@kernel
def clamped_sums(records: Array, low: float, high: float, out: Array) -> None:
    """Fill `out` (rows, 2) from records (rows, n)."""
    rows, n = records.shape
    for r in range(rows):
        row = records[r]
        origin = min(max(row[0], low), high)  # squares about a record lose no digits
        first, second = 0.0, 0.0
        for i in range(n):
            x = row[i] if row[i] > low else low
            x = (x if x < high else high) - origin
            first += x
            second += x * x
        out[r, 0], out[r, 1] = first + n * origin, max(second - first * first / n, 0.0)


def sort_and_accumulate(seeds: Array) -> tuple[Array, Array]:
    """Each row sorted, and the (rows, n + 1, 2) prefix sums of its values and their squares."""
    ordered = np.sort(seeds, axis=1)
    prefix = np.zeros((len(ordered), ordered.shape[1] + 1, 2))
    np.cumsum(ordered, axis=1, out=prefix[:, 1:, 0])
    np.cumsum(ordered * ordered, axis=1, out=prefix[:, 1:, 1])
    return ordered, prefix


@kernel
def location_scale_sums(
    locations: Array, scales: Array, ordered: Array, prefix: Array, low: float, high: float
) -> Array:
    """(batch, rows, 2) sums for records location + scale * seed, in log n time."""
    out = np.empty((len(scales), len(ordered), 2))
    for start in range(0, len(ordered), _TILE):
        tile = slice(start, start + _TILE)
        _tile_sums(locations, scales, ordered[tile], prefix[tile], low, high, out[:, tile])
    return out


@kernel
def _tile_sums(
    locations: Array,
    scales: Array,
    ordered: Array,
    prefix: Array,
    low: float,
    high: float,
    out: Array,
) -> None:
    rows, n = ordered.shape
    below, upto = np.empty(rows, np.uint64), np.empty(rows, np.uint64)
    for b in range(len(scales)):
        location, scale = locations[b], max(scales[b], 1e-300)
        z_low, z_high = (low - location) / scale, (high - location) / scale
        origin = min(max(location, low), high)
        shift, at_low, at_high = location - origin, low - origin, high - origin
        # All rows bisect in step, so that no comparison waits for the one before it.
        for r in range(rows):
            below[r], upto[r] = 0, 0
        left = n
        while left > 1:
            half, back = np.uint64(left // 2), np.uint64(left // 2 - 1)
            for r in range(rows):
                below[r] += half * np.uint64(ordered[r, below[r] + back] < z_low)
                upto[r] += half * np.uint64(ordered[r, upto[r] + back] < z_high)
            left -= left // 2
        for r in range(rows):
            i = np.int64(below[r]) + (ordered[r, below[r]] < z_low)
            j = np.int64(upto[r]) + (ordered[r, upto[r]] < z_high)
            inside = j - i
            if inside > 4:
                z = scale * (prefix[r, j, 0] - prefix[r, i, 0])
                zz = scale * scale * (prefix[r, j, 1] - prefix[r, i, 1])
                first, second = inside * shift + z, inside * shift * shift + 2 * shift * z + zz
            else:  # the scale may be so large that prefix sums would cancel
                first, second = 0.0, 0.0
                for k in range(i, j):
                    x = min(max(shift + scale * ordered[r, k], at_low), at_high)
                    first += x
                    second += x * x
            if i > 0:
                first += i * at_low
                second += i * at_low * at_low
            if j < n:
                first += (n - j) * at_high
                second += (n - j) * at_high * at_high
            out[b, r, 0], out[b, r, 1] = first + n * origin, max(second - first * first / n, 0.0)


@kernel
def normal_window(mean: float, sd: float, low: float, high: float) -> tuple[float, ...]:
    """For x = mean + sd z: P(low < x < high), E[z; inside], E[z^2; inside] and P(x <= low)."""
    sd = max(sd, 1e-300)
    a, b = min(max((low - mean) / sd, -30.0), 30.0), min(max((high - mean) / sd, -30.0), 30.0)
    at_a, at_b = (
        math.exp(-0.5 * a * a) * 0.3989422804014327,
        math.exp(-0.5 * b * b) * 0.3989422804014327,
    )
    root = math.sqrt(0.5)
    if a > 0:  # the upper tail keeps its digits
        above = 0.5 * math.erfc(a * root)
        below, inside = 1 - above, above - 0.5 * math.erfc(b * root)
    else:
        below = 0.5 * math.erfc(-a * root)
        inside = 0.5 * math.erfc(-b * root) - below
    return inside, at_a - at_b, inside + a * at_a - b * at_b, below


@kernel
def normal_slopes(thetas: Array, low: float, high: float) -> Array:
    """(batch, 2, 2) derivatives of a clamped normal's (mean, variance) in (mu, sigma)."""
    out = np.empty((len(thetas), 2, 2))
    for b in range(len(thetas)):
        mu, sigma = thetas[b, 0], max(thetas[b, 1], 1e-12 * (high - low))
        # Far wider than the clamp, the directions have reached their limit and only lose digits.
        shrink = min(1.0, 100 * (high - low) / sigma)
        mu, sigma = mu * shrink + (low + high) / 2 * (1 - shrink), sigma * shrink
        inside, z, zz, below = normal_window(mu, sigma, low, high)
        # mu minus the clamped mean.
        gap = (mu - low) * below + (mu - high) * (1 - below - inside) - sigma * z
        out[b, 0, 0], out[b, 0, 1] = inside, z
        out[b, 1, 0], out[b, 1, 1] = 2 * (gap * inside + sigma * z), 2 * (gap * z + sigma * zz)
    return out
