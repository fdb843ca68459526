"""An output that is one file. A poll reads on from where the last stopped; an end reads it all."""

import hashlib
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from calibrant.model_io.iteration_numbers import (
    Cursor,
    Expected,
    OutputPart,
    count_rows,
    counter_of,
    found_before,
    part_of,
)
from calibrant.readers.iteration_counter import Counter
from calibrant.readers.parser import Parser
from calibrant.readers.records import Records, UnreadableOutput
from calibrant.readers.source import Source

_ENOUGH_TO_GO_BY = 3  # rows that show the header, the counter and its step
_FINGERPRINT = 1024  # bytes at each end of what has been read
_PIECE = 2**20


def read_file(
    parser: Parser, expected: Expected, known: Counter | None, cursor: Cursor | None, finished: bool
) -> OutputPart:
    path, is_own = _locate(parser, expected)
    if not path.exists():
        return OutputPart(str(path), counter=known)
    source = replace(Source.of_file(path, finished), encoding=parser.output.encoding)
    # A cursor of release 0.1.0 has no state.
    if (
        cursor
        and "state" in cursor
        and cursor["fingerprint"] == _fingerprint(path, cursor["offset"])
    ):
        return _read_on(parser, expected, path, source, cursor)
    rows = parser.rows(source)
    records = parser.steps(rows, finished, finished and expected.accounts_for(rows.count))
    if parser.one_record:
        numbers, counter = (np.arange(records.count) == records.count - 1) * int(finished), None
    elif counter := counter_of(records, parser, expected, known):
        numbers = counter.iterations(records) if records.count else np.zeros(0, dtype=np.int64)
        counter = counter.ended_at(numbers, expected.last_iteration)
    elif is_own:
        if old := _old_rows(parser, expected, path, rows):
            records = parser.steps(
                rows.take(slice(old, None)),
                finished,
                finished and expected.accounts_for(rows.count - old),
            )
        numbers = count_rows(records, expected, finished)
    else:
        raise UnreadableOutput(f"{path} has no iteration column to divide its rows into batches.")
    cursor = None
    if np.count_nonzero(numbers) >= _ENOUGH_TO_GO_BY and not finished:
        start = {"line": 1, "state": records.state, "counter": counter and asdict(counter)}
        cursor = _moved(start | {"last": int(numbers[-1])}, path, source, records.lines_used)
    return part_of(parser, expected, records, numbers, counter, cursor)


def _locate(parser: Parser, expected: Expected) -> tuple[Path, bool]:
    """The file, and whether it is as this attempt left it."""
    file, following = parser.output.file, expected.next_attempt_folder
    if file is None or following is None:
        return expected.path(parser.output), True
    kept = found_before(following) / file
    return (kept, True) if kept.exists() else (expected.path(parser.output), False)


def _read_on(
    parser: Parser, expected: Expected, path: Path, whole: Source, cursor: Cursor
) -> OutputPart:
    source = replace(whole, finished=False, start=cursor["offset"], first_line=cursor["line"])
    records = parser.completed(parser.rows(source, cursor["state"]))
    counter = Counter(**cursor["counter"]) if cursor["counter"] else None
    numbers = cursor["last"] + 1 + np.arange(records.count)
    if counter and records.count:
        numbers = counter.iterations(records)
    moved = _moved(
        cursor | {"last": cursor["last"] + records.count}, path, source, records.lines_used
    )
    return part_of(parser, expected, records, numbers, counter, moved or cursor)


def _moved(cursor: Cursor, path: Path, source: Source, lines: int) -> Cursor | None:
    """Past the first `lines` of `source`."""
    if (offset := source.offset_after(lines)) is None:
        return None
    return cursor | {
        "offset": offset,
        "line": cursor["line"] + lines,
        "fingerprint": _fingerprint(path, offset),
    }


def _fingerprint(path: Path, offset: int) -> str:
    """Changes if the model has started the file afresh."""
    with path.open("rb") as file:
        opening = file.read(min(offset, _FINGERPRINT))
        file.seek(max(offset - _FINGERPRINT, 0))
        return hashlib.sha256(opening + file.read(min(offset, _FINGERPRINT))).hexdigest()


def _old_rows(parser: Parser, expected: Expected, path: Path, rows: Records) -> int:
    """How many of the rows were there before the attempt."""
    if not expected.resumes or parser.output.file is None:
        return 0
    earlier = found_before(expected.attempt_folder) / parser.output.file
    if not (earlier.exists() and _begins_with(path, earlier)):
        return 0
    now, then = path.stat(), earlier.stat()
    rewritten = now.st_size == then.st_size and now.st_mtime_ns != then.st_mtime_ns
    results = [v for name in parser.columns or () if (v := rows.column(name)) is not None]
    if rewritten and all(
        len(np.unique(values)) == 1 for values in results or rows.columns.values()
    ):
        return 0  # a model that has settled exactly writes new rows that look like the old
    return min(parser.rows(Source.of_file(earlier)).count, rows.count)


def _begins_with(path: Path, earlier: Path) -> bool:
    with path.open("rb") as new, earlier.open("rb") as old:
        while piece := old.read(_PIECE):
            if new.read(len(piece)) != piece:
                return False
        return old.tell() > 0
