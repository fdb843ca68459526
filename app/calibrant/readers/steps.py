"""From rows to steps. A step may have several rows: places, inner iterations, or parts of one row.

A *clock* is a column that says when a row is. A *label* says where, or of which run.
"""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from calibrant.readers.column_names import (
    SURE_COUNTERS,
    counter_name,
    counts_iterations,
    is_calendar,
    is_clock,
    is_moment,
    is_place,
)
from calibrant.readers.records import (
    Column,
    Indices,
    Records,
    UnreadableOutput,
    canonical,
    listing,
    shown,
    unreadable,
)
from calibrant.readers.reduction import collapsed, reduction_of
from calibrant.spec.model import ReadOptions

Mask = NDArray[np.bool_]

_OFTEN = 1 / 3  # of rows. A row that is written again after a restart is rarer than this
_PERIOD = re.compile(r"[\d.]+ ?- ?[\d.]+")
_LEADING = 8
_WIDEST = 1000  # columns among which clocks and labels are sought
_SAMPLE = 100_000  # rows that show how a table is arranged


def changes(codes: Column) -> Mask:
    """Between each row and the next. A row with no value has that of the row before."""
    if (absent := np.isnan(codes)).any():
        codes = codes[np.maximum.accumulate(np.where(absent, 0, np.arange(len(codes))))]
    return np.asarray((codes[1:] != codes[:-1]) & ~np.isnan(codes[1:]))


def starts_of(moves: Mask) -> Indices:
    return np.append(0, np.flatnonzero(moves) + 1)


class Arrangement:
    """What a table's columns say about its rows. `metrics` are those that are results."""

    def __init__(self, records: Records, options: ReadOptions, metrics: Collection[str]) -> None:
        self._records = records.take(slice(_SAMPLE)) if records.count > _SAMPLE else records
        self._named = records.name(options.iteration_column or "")
        taken = set(map(canonical, [*metrics, *(options.derived or ())]))
        self._free = [
            n
            for n in records.names[:_WIDEST]
            if canonical(n) not in taken and records.codes(n) is not None
        ]

    def codes(self, name: str) -> Column:
        codes = self._records.codes(name)
        assert codes is not None
        return codes

    @cached_property
    def clocks(self) -> list[str]:
        """With none by name or by form, the first column may be one."""
        if self._named and self._records.codes(self._named) is not None:
            return [self._named]
        found = [name for name in self._free if self._is_date(name) or self._is_timed(name)]
        first = next(iter(self._records.names), "")
        if found or first not in self._free or len(self._records.names) < 2 or is_place(first):
            return found
        values = self._records.column(first)
        is_one = values is not None and not np.isnan(values).any() and self._mostly_rises(values)
        return [first] if is_one else []

    @cached_property
    def labels(self) -> list[str]:
        names, last_clock = self._records.names, self.clocks[-1:]
        before = names[: names.index(last_clock[0])] if last_clock else []
        return [
            name
            for name in self._free
            if name not in self.clocks
            and (
                name in self._records.labels
                or is_place(name)
                or (is_clock(name) and not (self.codes(name) % 1 > 0).any())
                or (
                    name in (*before, *names[:_LEADING]) and self._is_an_index(name, name in before)
                )
            )
        ]

    def _is_date(self, name: str) -> bool:
        labels = self._records.labels.get(name)
        cells = labels.examples.values() if labels else [""]
        return all(map(is_moment, cells)) or (
            "time" in name.lower() and all(map(_PERIOD.fullmatch, cells))
        )

    def _is_timed(self, name: str) -> bool:
        """`n` may be a count, `T` a temperature and `time` a duration."""
        values = self._records.column(name)
        if not is_clock(name) or values is None:
            return is_clock(name)
        is_whole = not (values % 1 > 0).any()
        return is_whole or self._mostly_rises(values) or counts_iterations(name)

    @staticmethod
    def _mostly_rises(values: Column) -> bool:
        gaps = np.diff(values[~np.isnan(values)])
        return bool(3 * np.sum(gaps < 0) <= np.sum(gaps > 0))

    def _is_an_index(self, name: str, before_a_clock: bool) -> bool:
        """Whole numbers that come round again, or that stand before the time."""
        values = self.codes(name)
        if not (values >= 0).all() or (values % 1).any():
            return False
        again = np.flatnonzero(values == values[0])
        period = int(again[1]) if len(again) > 1 else 0
        return before_a_clock or (period > 1 and bool((values[period:] == values[:-period]).all()))

    @cached_property
    def inner(self) -> str | None:
        """A counter that starts again whenever another clock moves."""
        for name in self.clocks:
            if (values := self._records.column(name)) is None or is_calendar(name):
                continue
            rises = np.diff(values) > 0
            others = {own: changes(self.codes(own)) for own in self.clocks if own != name}
            outer = [
                moves for moves in others.values() if moves.any() and not (moves & rises).any()
            ]
            ticking = any(moves.all() for moves in others.values()) and not counts_iterations(name)
            if outer and rises.any() and not ticking and not (values % 1 > 0).any():
                return name
        return None

    @cached_property
    def step(self) -> list[str]:
        """The clocks that together tell one step from the next."""
        if self.inner is not None:
            rises = np.diff(self.codes(self.inner)) > 0
            return [name for name in self.clocks if not (changes(self.codes(name)) & rises).any()]
        sure = [name for name in self.clocks if counter_name(name) in SURE_COUNTERS]
        return [name for name in sure if changes(self.codes(name)).any()] or self.clocks

    def moves(self, records: Records) -> Mask:
        every = (changes(codes) for name in self.step if (codes := records.codes(name)) is not None)
        return np.asarray(np.any([np.zeros(max(records.count - 1, 0), bool), *every], axis=0))

    def within(self, moves: Mask) -> list[str]:
        """The labels that tell the rows of a step apart, and that come again in other steps."""
        steps = np.append(0, np.cumsum(moves[: self._records.count - 1]))

        def tells_apart(name: str) -> bool:
            codes = self.codes(name)
            pairs = len(np.unique(np.column_stack([steps, np.nan_to_num(codes)]), axis=0))
            recurs = not steps[-1] or is_place(name) or 3 * len(np.unique(codes)) <= 2 * len(codes)
            return pairs >= max(0.85 * len(codes), steps[-1] + 2) and recurs

        return sorted(filter(tells_apart, self.labels), key=lambda name: not is_place(name))

    def cycling(self) -> str | None:
        """A label whose values come round in order, in a table with no clock."""
        for name in self.labels:
            codes = self.codes(name)
            again = np.flatnonzero(codes == codes[0])
            if (
                len(again) > 1
                and (period := int(again[1])) > 1
                and (name in self._records.labels or is_place(name))
            ):
                distinct = len(np.unique(codes[:period])) == period
                if (
                    distinct
                    and 2 * period <= len(codes)
                    and (codes[period:] == codes[:-period]).all()
                ):
                    return name
        return None

    def blocks(self) -> str | None:
        """A label that changes just where the time starts again: one place after another."""
        if not self.step or self.inner:
            return None
        first = np.logical_and.reduce([(codes := self.codes(n)) == codes[0] for n in self.step])
        again = first[1:] & ~first[:-1]
        for name in self.labels if again.any() else ():
            moves = changes(self.codes(name))
            if moves[again].all() and moves.sum() <= 2 * again.sum() + 1:
                return name
        return None

    def values_of(self, name: str) -> list[float | str]:
        rows = np.sort(np.unique(self.codes(name), return_index=True)[1])
        return [self._records.cell(name, int(row)) for row in rows[:6]]


def by_step(
    records: Records, options: ReadOptions, metrics: Collection[str], finished: bool
) -> Records:
    """One record a step. Raises if a step has several rows, and nothing says how to read them."""
    if not records.count or (
        not options.reduce and (options.iteration_column is False or records.count < 2)
    ):
        return records
    table = Arrangement(records, options, metrics)
    if (label := table.blocks()) is not None:
        if not options.reduce:
            raise _several(records, table, options, label)
        records = records.take(_in_step_order(records, table.step))
    moves = table.moves(records)
    has_repeats = options.reduce or not moves.all()
    label = label or (next(iter(table.within(moves)), None) if has_repeats else None)
    if not moves.any() and (cycling := table.cycling()):
        codes = records.codes(label := cycling)
        assert codes is not None
        moves = codes[1:] == codes[0]
    if options.reduce:
        return _reduce(records, table, options, metrics, moves, label, finished)
    if not moves.any():
        # One time, at many places.
        is_timed = any(
            name in records.labels or (is_clock(name) and len(name) > 2) for name in table.step
        )
        is_named = label in records.labels and records.count > 3
        if label and is_timed and finished and (is_place(label) or is_named):
            raise _several(records, table, options, label)
        return records
    if table.inner is None and (np.mean(~moves) < _OFTEN or np.sum(~moves) < 2):
        return records
    return _unasked(records, table, options, metrics, moves, label)


def _unasked(
    records: Records,
    table: Arrangement,
    options: ReadOptions,
    metrics: Collection[str],
    moves: Mask,
    label: str | None,
) -> Records:
    starts, step = starts_of(moves), _step_name(table)
    results = _results(records, table, metrics)
    counts = [
        np.add.reduceat(~np.isnan(records.numbers(name)), starts, dtype=int) for name in results
    ]
    if table.inner is None and counts and np.mean(np.max(counts, axis=0) > 1) < _OFTEN:
        merged = _collapse(records, table, options, starts, [])
        return merged.telling(f"The rows of each {step} fill one another's gaps, and are merged.")
    has_places = label is not None and (is_place(label) or label in records.labels)
    if table.inner is not None and counts_iterations(table.inner) and not has_places:
        return _collapse(records, table, options, starts, [table.inner]).noting(
            f'{records.source} has a row for each "{table.inner}" within each {step}. The last one '
            f"counts. To confirm that, set {options.setting('reduce', 'last')}."
        )
    sizes = np.diff(starts, append=records.count)[:-1]
    is_named = bool(options.iteration_column) or any(
        counter_name(n) in SURE_COUNTERS for n in table.step
    )
    # A fast model writes several rows in one second of the wall's clock.
    has_seconds = any(str(records.cell(name, 0)).count(":") > 1 for name in table.step)
    is_regular = (sizes == sizes[0]).all() and all(map(is_clock, table.step)) and not has_seconds
    if label is None and table.inner is None:
        if not any(changes(records.numbers(name))[~moves].any() for name in results):
            return records  # the same row again
        gaps = (np.diff(records.numbers(name)) for name in results)
        if (
            any((each[moves] < 0).all() and (each[~moves] > 0).all() for each in gaps)
            and len(sizes) > 1
        ):
            label = table.step[0]  # another column is the time, and starts again with this one
        elif not (is_named or is_regular):
            return records  # a coarse clock, such as the time of day
    raise _several(records, table, options, label or table.inner)


def _reduce(
    records: Records,
    table: Arrangement,
    options: ReadOptions,
    metrics: Collection[str],
    moves: Mask,
    label: str | None,
    finished: bool,
) -> Records:
    if not table.step and label is None and records.count > 1:
        raise unreadable(
            "bad_counter",
            f"{records.source} has no column that shows which rows make a step.",
            f"Name it in {options.setting('iteration_column')}.",
        )
    check_reduce(records, options, metrics)
    starts = starts_of(moves)
    if label is not None and (codes := records.codes(label)) is not None:
        # A step that was written again after a restart begins with its first place again.
        firsts = np.repeat(codes[starts], np.diff(starts, append=records.count))
        again = (codes == firsts)[1:] & changes(codes) & ~moves
        if 0 < again.sum() < _OFTEN * len(starts):
            starts = starts_of(moves | again)
    sizes = np.diff(starts, append=records.count)
    if not finished and not (len(sizes) > 2 and (sizes == sizes[0]).all()):
        records, starts = records.take(slice(starts[-1])), starts[:-1]  # it may be half written
        if not records.count:
            return records
    dropped = [*filter(is_place, table.labels), table.inner]
    found = _collapse(records, table, options, starts, dropped)
    rows = f"{sizes.min()}" if sizes.min() == sizes.max() else f"{sizes.min()} to {sizes.max()}"
    return found.telling(
        f"{options.setting('reduce')} combines the {rows} rows of each {_step_name(table)}."
    )


def check_reduce(records: Records, options: ReadOptions, metrics: Collection[str]) -> None:
    for name in options.reduce if isinstance(options.reduce, dict) else ():
        if records.name(name) is None:
            problem = f'{records.source} has no column "{name}" (it has: {listing(records.names)}).'
            raise unreadable("unknown_name", problem, f"Correct {options.setting('reduce')}.")
    derived = set(map(canonical, options.derived or ()))
    for name in metrics:
        if (
            reduction_of(name, options) is None
            and records.name(name)
            and canonical(name) not in derived
        ):
            problem = f'No reduction is given for "{name}" in {records.source}.'
            raise unreadable("required", problem, f"Add it to {options.setting('reduce')}.")


def _collapse(
    records: Records,
    table: Arrangement,
    options: ReadOptions,
    starts: Indices,
    dropped: Collection[str | None],
) -> Records:
    found = collapsed(records, starts, options, table.clocks)
    return replace(
        found,
        columns={name: values for name, values in found.columns.items() if name not in dropped},
        labels={name: each for name, each in found.labels.items() if name not in dropped},
        lines_used=0,  # a later poll cannot read on from the middle of a step
    )


def _results(records: Records, table: Arrangement, metrics: Collection[str]) -> list[str]:
    asked = [name for name in metrics if records.column(name) is not None]
    others = [name for name in records.columns if name not in table.clocks]
    return asked or [name for name in others if name not in table.labels] or others


def _in_step_order(records: Records, step: list[str]) -> Indices:
    every = np.column_stack([codes for name in step if (codes := records.codes(name)) is not None])
    _, firsts, groups = np.unique(every, axis=0, return_index=True, return_inverse=True)
    return np.argsort(firsts[groups.ravel()], kind="stable")


def _step_name(table: Arrangement) -> str:
    moving = [name for name in table.step if changes(table.codes(name)).any()]
    return " and ".join(f'"{name}"' for name in moving or table.step[:1]) or "step"


def _several(
    records: Records, table: Arrangement, options: ReadOptions, label: str | None
) -> UnreadableOutput:
    step = "step" if label in table.step else _step_name(table)
    problem = f"{records.source} has several rows for each {step}"
    cure = f"Combine them with {options.setting('reduce', 'mean')} (or sum, last, least, greatest)"
    if label is not None:
        values = table.values_of(label)
        some = ", ".join([*map(shown, values[:5]), *["..."] * (len(values) > 5)])
        problem += f', one for each "{label}" ({some})'
        cure = f"Pick one with {options.setting('where', {label: values[0]})}. Or c{cure[1:]}"
    every = options.setting("iteration_column", False)
    return unreadable(
        "repeated_iterations", f"{problem}.", f"{cure}. If each row is an iteration, set {every}."
    )
