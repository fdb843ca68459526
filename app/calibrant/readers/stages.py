"""A counter that goes back: a restart from a checkpoint, a new stage, or only a new year."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from calibrant.readers.column_names import SURE_COUNTERS, counter_name, is_calendar
from calibrant.readers.records import Column, Indices, Records, shown, unreadable
from calibrant.readers.steps import Arrangement, changes
from calibrant.spec.model import ReadOptions

_PERIODS = (4, 6, 7, 11, 12, 23, 24, 28, 29, 30, 31, 52, 53, 59, 364, 365, 366)


def in_order(
    records: Records, options: ReadOptions, metrics: Collection[str], finished: bool
) -> Records:
    """Without the rows that later ones replace, so that two stages are never mixed."""
    if options.iteration_column is False or records.count < 2:
        return records
    table = Arrangement(records, options, metrics)
    name = next(
        (name for name in _by_rank(table.step) if _goes_back(records, name, table, options)), None
    )
    if name is None:
        return _stage(records, options, np.zeros(1, int), finished) if options.stage else records
    counts = records.numbers(name)
    records = _without_strays(records.take(np.flatnonzero(~np.isnan(counts))), name)
    counts = records.numbers(name)
    falls = np.flatnonzero(np.diff(counts) < 0) + 1
    lowest_before = np.minimum.accumulate(counts)[falls - 1]
    stages = np.append(0, falls[counts[falls] <= lowest_before])
    if options.stage:
        records = _stage(records, options, stages, finished)
    elif len(stages) > 1:
        start = int(stages[-1])
        records = records.take(slice(start, None)).noting(
            f'In {records.source}, "{name}" starts again at {records.place(start)}. '
            "Only the rows from "
            f"there on count. To choose among the {len(stages)} stages, "
            f"set {options.setting('stage', 1)} "
            f"or {options.setting('stage', -1)}; to take every row, "
            f"set {options.setting('iteration_column', False)}."
        )
    return _without_replayed(records, name)


def _by_rank(names: list[str]) -> list[str]:
    return sorted(
        names, key=lambda name: (counter_name(name) not in SURE_COUNTERS, not counter_name(name))
    )


def _goes_back(records: Records, name: str, table: Arrangement, options: ReadOptions) -> bool:
    if (values := records.column(name)) is None or not (values[1:] < values[:-1]).any():
        return False
    counts = values[~np.isnan(values)]
    gaps = np.diff(counts)
    if is_part_of_a_date(records, name, table.step):
        return False
    if 4 * np.sum(gaps < 0) > len(counts) > 3 and len(np.unique(counts)) == len(counts):
        return False  # the rows are in another order
    if options.iteration_column or counter_name(name) in SURE_COUNTERS:
        return True
    falls, rises = np.flatnonzero(gaps < 0) + 1, gaps[gaps > 0]
    if np.count_nonzero(gaps == 0) > len(falls) or len(rises) < 2 * len(falls):
        return False
    if _are_even(rises):
        return True
    # `time` may be a duration, and `T` a temperature. Those seldom come back to a value exactly.
    firsts = np.unique(counts, return_index=True)[1]
    returns = ~np.isin(falls, firsts)
    return (
        len(name) > 1
        and len(rises) >= 3 * len(falls)
        and bool(returns.all())
        and not _is_small(counts)
    )


def _is_small(counts: Column) -> bool:
    return not (counts % 1).any() and bool(np.ptp(counts) < 10)


def _are_even(rises: Column) -> bool:
    return len(rises) > 1 and bool(np.ptp(rises) <= 0.05 * rises.min())


def is_part_of_a_date(records: Records, name: str, clocks: Collection[str]) -> bool:
    """Whether it goes back only because a month or a year has ended."""
    values = records.numbers(name)
    if not (falls := values[1:] < values[:-1]).any():
        return False
    for other in (own for own in clocks if own != name):
        codes = records.codes(other)
        assert codes is not None
        moves = changes(codes)
        onwards = other in records.labels or not (codes[1:] < codes[:-1])[falls].all()
        if moves[falls].all() and onwards and (not moves.all() or is_calendar(name)):
            return True
    ends = np.isin(values[:-1][falls], _PERIODS) & (values[1:][falls] <= 1)
    return is_calendar(name) and bool(ends.all())


def _without_strays(records: Records, name: str) -> Records:
    """A summary begins no stage: one row that goes back and leads nowhere, or counts below 0."""
    counts = records.numbers(name)
    if len(counts) < 4:
        return records
    after = np.append(counts[2:], np.inf)
    stray = np.append(
        False, (counts[1:] < counts[:-1]) & (after > counts[:-1]) & (counts[1:] <= counts[0])
    )
    stray |= (counts < 0) & (counts[0] >= 0)
    if not stray.any():
        return records
    row, more = int(np.argmax(stray)), int(stray.sum()) - 1
    return records.take(np.flatnonzero(~stray)).noting(
        f'In {records.source}, {records.place(row)} is skipped: its "{name}" is '
        f"{shown(counts[row])}, out of order.{f' So are {more} more.' * bool(more)}"
    )


def _stage(records: Records, options: ReadOptions, starts: Indices, finished: bool) -> Records:
    stage = options.stage or -1
    if abs(stage) > len(starts):
        if finished:
            raise unreadable(
                "out_of_range",
                f"{records.source} has {len(starts)} stage{'s' * (len(starts) > 1)}, "
                f"and not {abs(stage)}.",
                f"Correct {options.setting('stage')}.",
            )
        return replace(records.take(slice(0)), lines_used=0)
    index = stage - 1 if stage > 0 else len(starts) + stage
    ends = np.append(starts[1:], records.count)
    found = records.take(slice(int(starts[index]), int(ends[index])))
    return replace(found, lines_used=0).telling(
        f"Stage {index + 1} of {len(starts)} is read, from {found.place(0)}."
    )


def _without_replayed(records: Records, name: str) -> Records:
    counts = records.column(name)
    if counts is None or not (falls := np.flatnonzero(np.diff(counts) < 0) + 1).size:
        return records
    later = np.append(np.minimum.accumulate(counts[::-1])[::-1][1:], np.inf)
    is_repeated = np.append(np.diff(counts) == 0, False)
    row = int(falls[0])
    return records.take(
        np.flatnonzero((counts < later) | (is_repeated & (counts == later)))
    ).telling(
        f'"{name}" goes back from {shown(counts[row - 1])} to {shown(counts[row])} at '
        f"{records.place(row)}, "
        "as after a restart. The later rows replace the earlier."
    )
