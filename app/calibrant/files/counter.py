"""The column that counts a run's iterations, in whatever units the model likes."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibrant.files.records import Column, Records, UnreadableOutput, canonical, listing

Numbers = NDArray[np.int64]

_SURE_NAMES = ("iteration", "iter")
_LIKELY_NAMES = ("iterations", "it", "step", "epoch", "episode", "generation", "n", "time", "t")
COUNTER_NAMES = (*_SURE_NAMES, *_LIKELY_NAMES)

_ROUNDING = 0.05  # of a step; times are printed with few digits


@dataclass(frozen=True)
class Counter:
    """Iteration 1 is at `origin`, and each later one `step` further."""

    column: str
    origin: float
    step: float

    def iterations(self, records: Records) -> Numbers:
        """Each record's iteration; 0 for one with no count."""
        counts = _counts(records, self.column)
        with np.errstate(all="ignore"):
            steps = (counts - self.origin) / self.step
            uneven = np.abs(steps - np.round(steps)) > _ROUNDING
        if uneven.any():
            raise UnreadableOutput(
                f'{records.source}: "{self.column}" does not count in even steps '
                f"({counts[uneven][0]:g} is not a whole number of steps of {self.step:g} from "
                f"{self.origin:g}). Set model.iteration_column to another column, or to false."
            )
        return np.where(np.abs(steps) < 1e15, np.round(steps) + 1, 0).astype(np.int64)


def measure_counter(records: Records, column: str) -> Counter:
    """From records that start at their run's first iteration."""
    counts = _counts(records, column)
    counts = np.unique(counts[np.abs(counts) < 1e300])
    gaps = np.diff(counts) if len(counts) > 1 else np.ones(1)
    single_steps = gaps[gaps < 1.5 * gaps.min()]
    return Counter(column, float(counts[0]) if len(counts) else 1, float(single_steps.mean()))


def detect_counter(records: Records, metrics: Iterable[str], also: str = "") -> Counter | None:
    """A column with a counter's name. One such as `time`, or `also`, must behave like one too."""
    taken = set(map(canonical, metrics))
    for name in (*COUNTER_NAMES, also):
        present = name not in taken and records.column(name) is not None
        if present and (name in _SURE_NAMES or _counts_by_ones(records, name)):
            return measure_counter(records, name)
    return None


def _counts(records: Records, column: str) -> Column:
    if (counts := records.column(column)) is None:
        raise UnreadableOutput(
            f'{records.source} has no column of numbers "{column}" to count iterations by '
            f"(it has: {listing(records.names)}). Correct model.iteration_column."
        )
    return counts


def _counts_by_ones(records: Records, column: str) -> bool:
    try:
        numbers = measure_counter(records, column).iterations(records)
    except UnreadableOutput:
        return False
    # It may fall back to a checkpoint, but never skips, and seldom stands still.
    steps = np.diff(numbers)
    regular = len(steps) and numbers[0] == 1 and numbers.min() > 0 and steps.max() == 1
    return bool(regular and np.mean(steps == 1) > 0.75)
