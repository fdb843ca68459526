"""The iterations that one attempt has written, by their numbers in the run."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

from calibrant.files.counter import Counter, detect_counter, measure_counter
from calibrant.files.table import Table, UnreadableOutput
from calibrant.files.text import decode, wide_encoding
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.model import Model

Values = dict[str, float | None]

LARGEST_OUTPUT = 2**28


@dataclass(frozen=True)
class Expected:
    """What an attempt was asked for, and what is known of the run's output from before."""

    first_iteration: int
    last_iteration: int
    earlier: Path | None = None  # a copy of the output as the attempt found it
    counter: Counter | None = None
    is_retry: bool = False


@dataclass(frozen=True)
class Reading:
    rows: dict[int, Values]
    counter: Counter | None = None


def read_output(path: Path, spec: CampaignSpec, expected: Expected, finished: bool) -> Reading:
    """`finished` means that the model exited 0, so that a last line with no end is whole."""
    data = _read_bytes(path)
    table = _table(data, path, spec, finished)
    if table is None:
        return Reading({})
    rows = _rows(table, spec)
    if spec.continuation == "none":
        return Reading({1: rows[-1]} if rows and finished else {})
    counter = _counter(table, spec, expected)
    if counter is not None:
        numbered = dict(zip(counter.iterations(table), rows, strict=True))
    else:
        rows = rows[_old_rows(data, path, spec, expected.earlier, rows) :]
        numbered = dict(_count_rows(rows, expected, spec, finished))
    # One row more than asked for is kept: a model that logs its initial state runs one ahead.
    first, last = expected.first_iteration, expected.last_iteration + (counter is not None)
    return Reading({n: row for n, row in numbered.items() if n and first <= n <= last}, counter)


def drop_torn_line(path: Path) -> None:
    """Cut the half line that a killed model left, or its next row would be joined to it."""
    data = path.read_bytes()
    whole = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
    if whole < len(data) and not wide_encoding(data):
        os.truncate(path, whole)


def _read_bytes(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise UnreadableOutput(f"{path} is not a file. Check model.output.")
        if path.stat().st_size > LARGEST_OUTPUT:
            raise UnreadableOutput(f"{path} is over {LARGEST_OUTPUT >> 20} MiB. Log less there.")
        return path.read_bytes()
    except FileNotFoundError:
        return b""
    except OSError as error:
        raise UnreadableOutput(f"{path} cannot be read: {error.strerror}.") from None


def _table(data: bytes, path: Path, spec: CampaignSpec, finished: bool) -> Table | None:
    text, model = decode(data), _model(spec)
    if not finished:
        text = text[: text.rfind("\n") + 1]
    if not text.strip():
        return None
    wanted = {column: f"Set targets.{name}.column." for name, column in _columns(spec).items()}
    if model.iteration_column:
        wanted[model.iteration_column] = "Correct model.iteration_column."
    return Table(text, str(path), wanted, model.columns, model.decimal)


def _rows(table: Table, spec: CampaignSpec) -> list[Values]:
    columns = [table.column(column) for column in _columns(spec).values()]
    return [
        {name: None if math.isnan(v) else v for name, v in zip(spec.targets, row, strict=True)}
        for row in zip(*columns, strict=True)
    ]


def _counter(table: Table, spec: CampaignSpec, expected: Expected) -> Counter | None:
    named = _model(spec).iteration_column
    if named is False or not len(table):
        return None
    if expected.counter is not None:
        return expected.counter
    if named is not None:
        return measure_counter(table, named)
    # A later batch may hold only its own rows, which cannot show where the count began.
    starts_run = expected.first_iteration == 1
    return detect_counter(table, list(_columns(spec).values())) if starts_run else None


def _old_rows(
    data: bytes, path: Path, spec: CampaignSpec, earlier: Path | None, rows: list[Values]
) -> int:
    """How many of the rows were there before the attempt."""
    old = _read_bytes(earlier) if earlier else b""
    if not (earlier and old and data.startswith(old)):
        return 0
    rewritten = data == old and path.stat().st_mtime_ns != earlier.stat().st_mtime_ns
    if rewritten and all(row == rows[0] for row in rows):
        return 0  # a model that has settled exactly writes new rows that look like the old
    return len(_table(old, path, spec, finished=True) or ())


def _count_rows(
    rows: list[Values], expected: Expected, spec: CampaignSpec, finished: bool
) -> list[tuple[int | None, Values]]:
    first, last = expected.first_iteration, expected.last_iteration
    if finished and len(rows) >= last:
        first = 1  # the whole run, written afresh
    elif expected.is_retry and spec.continuation == "resume":
        # It went on from a checkpoint somewhere in the batch, so only its end is known.
        if not finished:
            return []
        first = max(first, last + 1 - len(rows))
    return list(enumerate(rows, first))


def _columns(spec: CampaignSpec) -> dict[str, str]:
    return {name: target.column or name for name, target in spec.targets.items()}


def _model(spec: CampaignSpec) -> Model:
    assert spec.model is not None
    return spec.model
