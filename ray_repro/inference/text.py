"""Figures, ranges and thetas as a result prints them."""

import math
from collections.abc import Mapping
from typing import Any

MOST_LISTED = 20  # parameters in one line of text


def listed(items: list[str]) -> str:
    """A histogram may have 1,000 shares."""
    more = len(items) - MOST_LISTED
    return ", ".join(items[:MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def written(figure: float, width: float = math.inf) -> str:
    """To six digits, or to as many more as show its units and a hundredth of `width`."""
    digits, size = 6, abs(figure)
    if 0 < size < 1e15:  # above that, floats hardly hold whole numbers
        digits = max(digits, len(f"{size:.0f}"))
    if 0 < width < size < math.inf:
        digits = max(digits, math.ceil(math.log10(size / width)) + 2)
    return f"{figure:.{min(digits, 17)}g}"


def describe_range(low: float, high: float) -> str:
    return f"[{written(low, high - low)}, {written(high, high - low)}]"


def describe_pieces(pieces: tuple[tuple[float, float], ...]) -> str:
    return listed([describe_range(*piece) for piece in pieces])


def describe(values: Mapping[str, Any] | str) -> str:
    """A theta or a null as text."""
    if isinstance(values, str):
        return values
    return listed(
        [
            f"{name} in {describe_range(value[0], value[1])}"
            if hasattr(value, "__len__")
            else f"{name} = {written(value)}"
            for name, value in values.items()
        ]
    )
