"""The column that counts a run's iterations, in whatever units the model likes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from calibrant.readers.column_names import COUNTER_NAMES, SURE_COUNTERS, is_clock
from calibrant.readers.records import (
    Column,
    Records,
    UnreadableOutput,
    canonical,
    listing,
    unreadable,
)
from calibrant.readers.stages import is_part_of_a_date

Numbers = NDArray[np.int64]

_ROUNDING = 0.05  # of a step; times are printed with few digits


@dataclass(frozen=True)
class Counter:
    """Iteration 1 is at `origin`, and each later one `step` further."""

    column: str
    origin: float
    step: float
    is_measured: bool = True  # one row alone does not show the step
    # Rows beyond the last iteration that was asked for, as when a model logs its initial state.
    ahead: int = 0

    def iterations(self, records: Records) -> Numbers:
        """Each record's iteration; 0 for one with no count."""
        counts = _counts(records, self.column)
        with np.errstate(all="ignore"):
            steps = (counts - self.origin) / self.step
            nearest = np.round(steps)
            steps -= nearest
            uneven = np.abs(steps, out=steps) > _ROUNDING
        if uneven.any():
            raise unreadable(
                "bad_counter",
                f'{records.source}: "{self.column}" does not count in even steps '
                f"({counts[uneven][0]:g} is not a whole number of steps of {self.step:g} from "
                f"{self.origin:g}).",
                "Set model.iteration_column to another column, or to false.",
            )
        del steps
        nearest[~((nearest > -1e15) & (nearest < 1e15))] = -1
        return nearest.astype(np.int64) + 1

    def ended_at(self, numbers: Numbers, last_iteration: int) -> "Counter":
        return replace(self, ahead=max(int(numbers.max(initial=0)) - last_iteration, 0))

    def past_its_rows(self) -> "Counter":
        return replace(self, origin=self.origin + self.ahead * self.step, ahead=0)

    def refined(self, records: Records) -> "Counter":
        """With its step measured, if it was not and these later records show it."""
        return self if self.is_measured else measure_counter(records, self.column, [self.origin])


def measure_counter(records: Records, column: str, earlier: Sequence[float] = ()) -> Counter:
    """From records that start at their run's first iteration, or follow `earlier` counts."""
    counts = _counts(records, column)
    if earlier or not ((counts[1:] > counts[:-1]).all() and (np.abs(counts) < 1e300).all()):
        counts = np.append(counts, earlier)
        counts = np.unique(counts[np.abs(counts) < 1e300])
    gaps = np.diff(counts) if len(counts) > 1 else np.ones(1)
    step = float(gaps[gaps < 1.5 * gaps.min()].mean())
    return Counter(column, float(counts[0]) if len(counts) else 1, step, len(counts) > 1)


def detect_counter(
    records: Records, metrics: Iterable[str], any_clock: bool = False
) -> Counter | None:
    """A column with a counter's name, or a first column of whole numbers, that behaves as one.

    A campaign does not take `any_clock`: a model may count such a column anew in each call.
    """
    taken, first = set(map(canonical, metrics)), next(iter(records.names), "")
    firsts = records.column(first) if len(records.columns) > 1 else None
    unnamed = [first] if firsts is not None and not np.any(firsts % 1 > 0) else []
    clocks = [name for name in records.names if is_clock(name) and records.codes(name) is not None]
    for given in (*COUNTER_NAMES, *unnamed, *clocks * any_clock):
        name = records.name(given) or ""
        if canonical(given) in taken or name not in records.columns:
            continue
        if given in SURE_COUNTERS or (
            _counts_by_ones(records, name) and not is_part_of_a_date(records, name, clocks)
        ):
            return measure_counter(records, name)
    return None


def _counts(records: Records, column: str) -> Column:
    if (counts := records.column(column)) is None:
        raise unreadable(
            "bad_counter",
            f'{records.source} has no column of numbers "{column}" to count iterations by '
            f"(it has: {listing(records.names)}).",
            "Correct model.iteration_column.",
        )
    return counts


def _counts_by_ones(records: Records, column: str) -> bool:
    try:
        numbers = measure_counter(records, column).iterations(records)
    except UnreadableOutput:
        return False
    # It may fall back to a checkpoint, but never skips, and seldom stands still.
    steps = np.diff(numbers[numbers > 0])
    regular = len(steps) and np.mean(numbers > 0) > 0.5 and steps.max() == 1
    # Any two rising wall times are evenly spaced.
    shown = len(steps) > 1 or not np.any(_counts(records, column) % 1 > 0)
    return bool(regular and shown and numbers[numbers > 0][0] == 1 and np.mean(steps == 1) > 0.75)
