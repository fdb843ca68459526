"""Fewer values and fewer digits, for a chart that should still look the same."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from calibrant.spec.series import Array


def thinned(columns: Sequence[Array], most: int) -> NDArray[np.intp]:
    """The indices of at most so many rows, in order.

    Half are evenly spaced, to show what is typical. The others are each column's least and
    greatest in each stretch of rows, so that no peak or outlier is hidden.
    """
    if (count := len(columns[0])) <= most:
        return np.arange(count)
    stretches = max(most // (4 * len(columns)), 1)
    even = np.linspace(0, count - 1, max(most - 2 * len(columns) * stretches, 2))
    kept, width = [even.round().astype(np.intp)], math.ceil(count / stretches)
    for column in columns:
        for sign in (1, -1):
            padded = np.full(stretches * width, -np.inf)
            padded[:count] = np.where(np.isfinite(column), sign * column, -np.inf)
            kept.append(padded.reshape(stretches, width).argmax(1) + width * np.arange(stretches))
    return np.unique(np.minimum(np.concatenate(kept), count - 1))


def digits_for(values: Array, detail: float, fewest: int = 6) -> int:
    """The significant digits that show a hundredth of `detail` in the largest of the values."""
    largest = float(np.abs(values[np.isfinite(values)]).max(initial=0))
    if not (largest > 0 and 0 < detail < math.inf):
        return fewest
    return min(max(math.ceil(math.log10(largest) - math.log10(detail)) + 3, fewest), 17)


def rounded(values: ArrayLike, digits: int = 6) -> list[float]:
    """So that each is short in JSON."""
    return [float(f"{value:.{digits}g}") for value in np.asarray(values, float).tolist()]


def with_gaps(values: ArrayLike, digits: int = 6) -> list[float | None]:
    """The same, with None for what is not finite."""
    return [value if math.isfinite(value) else None for value in rounded(values, digits)]
