"""What an attempt was asked for, and which iteration each record of its output is."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from calibrant.readers.account import counting
from calibrant.readers.iteration_counter import Counter, Numbers, detect_counter, measure_counter
from calibrant.readers.parser import Parser
from calibrant.readers.records import Records, UnreadableOutput
from calibrant.spec.model import Output
from calibrant.spec.outputs import Values

Cursor = dict[str, Any]  # plain data: where the last poll stopped in one output


@dataclass(frozen=True)
class Expected:
    first_iteration: int
    last_iteration: int
    run_folder: Path
    attempt_folder: Path
    resumes: bool = False
    is_retry: bool = False
    # To read an attempt that others have followed: the folder of the next one.
    next_attempt_folder: Path | None = None

    @property
    def holds_start(self) -> bool:
        """Whether the output is sure to begin at the run's first iteration."""
        return self.first_iteration == 1 and not (self.is_retry and self.resumes)

    def accounts_for(self, rows: int) -> bool:
        """Whether so many rows are one an iteration, and too many for that to be chance."""
        asked = (self.last_iteration, self.last_iteration - self.first_iteration + 1)
        return rows >= 5 and (rows in asked or rows - 1 in asked)

    def path(self, output: Output) -> Path:
        if output.file is None:
            return self.attempt_folder / f"{output.stream}.log"
        return self.run_folder / output.file


def found_before(attempt_folder: Path) -> Path:
    """Where an attempt keeps the run's output files as it found them."""
    return attempt_folder / "before"


@dataclass(frozen=True)
class OutputPart:
    """What one output holds of an attempt."""

    source: str
    names: list[str] = field(default_factory=list)
    columns: set[str] = field(default_factory=set)  # of those wanted
    rows: dict[int, Values] = field(default_factory=dict)  # by iteration, then by column
    counter: Counter | None = None
    cursor: Cursor | None = None
    notes: list[str] = field(default_factory=list)  # warnings
    account: list[str] = field(default_factory=list)  # how it was read
    advice: str | None = None  # a setting that may explain a lack of rows
    # If the parser keeps them: the records, and which iteration each is.
    records: list[tuple[Records, Numbers]] = field(default_factory=list)


def counter_of(
    records: Records, parser: Parser, expected: Expected, known: Counter | None
) -> Counter | None:
    named = parser.output.iteration_column
    if named is False or (named and records.name(named) in records.labels):
        return None
    if not records.count:
        return known
    if known and not expected.holds_start:
        return known.refined(records)
    if named is not None:
        return measure_counter(records, named)
    # A later batch may hold only its own rows, which cannot show where the count began.
    return detect_counter(records, parser.columns or ()) if expected.first_iteration == 1 else None


def count_rows(records: Records, expected: Expected, finished: bool) -> Numbers:
    """With no counter, of the records that the attempt has added."""
    first, last, new = expected.first_iteration, expected.last_iteration, records.count
    if finished and new >= last:
        first = 1  # the whole run, written afresh
    elif finished and first > 1 and new > last - first + 2:
        raise UnreadableOutput(
            f"{records.source} gained {new} rows for iterations {first} to {last}, and has no "
            "iteration column to number them. Set model.iteration_column."
        )
    elif expected.is_retry and expected.resumes:
        # It went on from a checkpoint somewhere in the batch, so only its end is known.
        if not finished:
            return np.zeros(records.count, dtype=np.int64)
        first = max(first, last + 1 - new)
    return first + np.arange(new)


def part_of(
    parser: Parser,
    expected: Expected,
    records: Records,
    numbers: Numbers,
    counter: Counter | None,
    cursor: Cursor | None = None,
) -> OutputPart:
    columns = [name for name in parser.columns or () if records.column(name) is not None]
    # One row more than asked for is kept: a model that logs its initial state runs one ahead.
    last = expected.last_iteration + (counter is not None)
    rows = rows_in_batch(records, numbers, columns, expected.first_iteration, last)
    notes = records.notes
    if (reached := int(numbers.max(initial=0))) > expected.last_iteration + 1:
        notes = [
            *notes,
            f"{records.source} has {reached:,} iterations, "
            f"and {expected.last_iteration:,} were asked "
            "for. The rest are skipped. If an iteration has several rows, set "
            "model.iteration_column and model.reduce.",
        ]
    how = [counting(counter.column if counter else None, parser.output)] * (not parser.one_record)
    account = [*records.account, *how]
    part = OutputPart(
        records.source, records.names, set(columns), rows, counter, cursor, notes, account
    )
    if parser.also is not None:
        part.records.append((records, numbers))
    return part


def rows_in_batch(
    records: Records, numbers: Numbers, columns: list[str], first: int, last: int
) -> dict[int, Values]:
    """Each iteration once: a later record replaces the values that it has."""
    inside = np.flatnonzero((first <= numbers) & (numbers <= last))
    rows: dict[int, Values] = {number: {} for number in numbers[inside].tolist()}
    for name in columns:
        if (values := records.column(name)) is not None and values.ndim == 2:
            for index in inside:
                rows[int(numbers[index])][name] = values[index]
        elif values is not None:
            for number, value in zip(
                numbers[inside].tolist(), values[inside].tolist(), strict=True
            ):
                rows[number][name] = rows[number].get(name) if math.isnan(value) else value
    return rows
