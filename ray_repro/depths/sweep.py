"""Halfspace and simplicial counts in the plane, by an angular sweep about each point.

Directions are rounded to whole numbers, so that ties are plain equality, and the cheap bounds that
settle most points agree exactly with the sweep.
"""

import numpy as np

from ray_repro.compiled import Array, kernel

SAME = 1e-12  # points this close, in units of the cloud's spread, coincide
HALF_TURN = 1 << 38  # directions in half a turn: fine for data, coarse for rounding error
CENTRE = 2 * HALF_TURN  # the key of a point that coincides with the centre
SECTORS = 64  # in half a turn, for the bounds


@kernel
def _directions(x: Array, y: Array, x0: float, y0: float, keys: Array) -> None:
    """Each point's key: twice the number of its line through (x0, y0), plus its side."""
    for j in range(len(x)):
        dx, dy = x[j] - x0, y[j] - y0
        length = abs(dx) + abs(dy)
        # One correctly rounded division: collinear whole numbers get the very same value.
        turn = np.int64(np.rint(dx / (length if length > SAME else 1.0) * (HALF_TURN // 2)))
        angle = HALF_TURN // 2 - turn if dy >= 0 else 3 * HALF_TURN // 2 + turn
        key = 2 * (angle & (HALF_TURN - 1)) + ((angle & HALF_TURN) != 0)
        keys[j] = key if length > SAME else CENTRE


@kernel
def _triples(n: int) -> int:
    """Six times the number of triples among n."""
    return n * (n - 1) * (n - 2)


@kernel
def _turn(tally: Array, groups: int, size: int, triangles: bool) -> tuple[int, int]:
    """Bounds on the count, from the points on each side of successive groups of lines.

    Where every group is a single line, the upper bound is the count itself.
    """
    left = right = 0
    for g in range(groups):
        left += tally[2 * g]
        right += tally[2 * g + 1]
    around = left + right
    low = high = _triples(size) if triangles else around
    for g in range(groups):
        front, back = tally[2 * g], tally[2 * g + 1]
        left, right = left - front, right - back
        if triangles:
            # A triangle misses the centre if it fits in an open half-plane. Count each such
            # triangle at its first corner.
            high -= _triples(left + front) - _triples(left)
            high -= _triples(right + back) - _triples(right)
            low -= _triples(left + front + back) - _triples(left + back)
            low -= _triples(right + front + back) - _triples(right + front)
        else:
            low = min(low, left, right)
            high = min(high, left + front, right + back)
        left, right = left + back, right + front
    if triangles:
        return low // 6, high // 6
    return low + size - around, high + size - around


@kernel
def _sweep(keys: Array, tally: Array, triangles: bool) -> int:
    keys.sort()
    groups, line = 0, -1
    for key in keys:
        if key == CENTRE:
            break
        if key >> 1 != line:
            line = key >> 1
            tally[2 * groups] = tally[2 * groups + 1] = 0
            groups += 1
        tally[2 * groups - 2 + (key & 1)] += 1
    return _turn(tally, groups, len(keys), triangles)[1]


@kernel
def _quadrant_bound(x: Array, y: Array, x0: float, y0: float, triangles: bool) -> int:
    """A lower bound on the count at one of the points, from the four quadrants about it."""
    a = b = c = d = 0
    for j in range(len(x)):
        east, west, north, south = x[j] > x0, x[j] < x0, y[j] > y0, y[j] < y0
        a += east & north
        b += west & north
        c += west & south
        d += east & south
    if not triangles:
        return 1 + min(a, b, c, d)  # every half-plane holds a whole quadrant
    # Corners in opposite quadrants enclose the centre with all of one of the other two.
    return (len(x) - 1) * (len(x) - 2) // 2 + a * c * min(b, d) + b * d * min(a, c)


@kernel
def count_at(x: Array, y: Array, x0: float, y0: float, triangles: bool) -> int:
    """The closed triangles that hold (x0, y0), or the fewest points in a half-plane that does."""
    keys = np.empty(len(x), np.int64)
    _directions(x, y, x0, y0, keys)
    return _sweep(keys, np.empty(2 * len(x), np.int64), triangles)


@kernel
def counts(x: Array, y: Array, triangles: bool) -> Array:
    """`count_at` each of the points."""
    return np.array([count_at(x, y, x[i], y[i], triangles) for i in range(len(x))])


@kernel
def mark_shallow(x: Array, y: Array, level: int, triangles: bool, marked: Array) -> None:
    """Mark the points whose count is at most `level`, sweeping only where bounds leave doubt."""
    size = len(x)
    keys, tally = np.empty(size, np.int64), np.empty(2 * max(size, SECTORS + 1), np.int64)
    for i in range(size):
        if marked[i] or _quadrant_bound(x, y, x[i], y[i], triangles) > level:
            continue
        _directions(x, y, x[i], y[i], keys)
        tally[: 2 * SECTORS + 1] = 0
        for key in keys:
            tally[2 * (key // (CENTRE // SECTORS)) + (key & 1)] += 1
        low, high = _turn(tally, SECTORS, size, triangles)
        marked[i] = high <= level or (low <= level and _sweep(keys, tally, triangles) <= level)
