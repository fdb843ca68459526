"""Which iteration each record is."""

import math

import numpy as np

from calibrant.files.counter import Counter, Numbers, detect_counter, measure_counter
from calibrant.files.expectation import Expected, Values
from calibrant.files.formats import Parser
from calibrant.files.records import Records, UnreadableOutput


def counter_of(
    records: Records, parser: Parser, expected: Expected, known: Counter | None
) -> Counter | None:
    named = parser.output.iteration_column
    if named is False:
        return None
    if not records.count:
        return known
    if known and not expected.holds_start:
        return known.refined(records)
    if named is not None:
        return measure_counter(records, named)
    # A later batch may hold only its own rows, which cannot show where the count began.
    return detect_counter(records, parser.columns or ()) if expected.first_iteration == 1 else None


def count_rows(records: Records, old: int, expected: Expected, finished: bool) -> Numbers:
    """With no counter: 0 for the `old` rows, which were there before the attempt."""
    first, last, new = expected.first_iteration, expected.last_iteration, records.count - old
    if finished and new >= last:
        first = 1  # the whole run, written afresh
    elif finished and first > 1 and new > last - first + 2:
        raise UnreadableOutput(
            f"{records.source} gained {new} rows for iterations {first} to {last}, and has no "
            "counter to show which are which. Set model.iteration_column."
        )
    elif expected.is_retry and expected.resumes:
        # It went on from a checkpoint somewhere in the batch, so only its end is known.
        if not finished:
            return np.zeros(records.count, dtype=np.int64)
        first = max(first, last + 1 - new)
    return np.concatenate([np.zeros(old, dtype=np.int64), first + np.arange(new)])


def rows_in_batch(
    records: Records, numbers: Numbers, columns: list[str], first: int, last: int
) -> dict[int, Values]:
    """Each iteration once: a later record replaces the values that it has."""
    inside = np.flatnonzero((first <= numbers) & (numbers <= last))
    rows: dict[int, Values] = {number: {} for number in numbers[inside].tolist()}
    for name in columns:
        if (values := records.column(name)) is not None:
            for number, value in zip(
                numbers[inside].tolist(), values[inside].tolist(), strict=True
            ):
                rows[number][name] = rows[number].get(name) if math.isnan(value) else value
    return rows
