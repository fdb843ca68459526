"""An output that is one file. A poll reads on from where the last stopped; an end reads it all."""

import hashlib
from dataclasses import asdict
from pathlib import Path

import numpy as np

from calibrant.model_io.iteration_numbers import (
    Cursor,
    Expected,
    OutputPart,
    count_rows,
    counter_of,
    found_before,
    rows_in_batch,
)
from calibrant.readers.iteration_counter import Counter, Numbers
from calibrant.readers.parser import Parser
from calibrant.readers.records import Records, UnreadableOutput
from calibrant.readers.text import LARGEST_OUTPUT, read_bytes, wide_encoding

_ENOUGH_TO_GO_BY = 3  # rows that show the header, the counter and its step
_FINGERPRINT = 1024  # bytes at each end of what has been read


def read_file(
    parser: Parser, expected: Expected, known: Counter | None, cursor: Cursor | None, finished: bool
) -> OutputPart:
    path, is_own = _locate(parser, expected)
    if not path.exists():
        return OutputPart(str(path), counter=known)
    if cursor is not None and cursor["fingerprint"] == _fingerprint(path, cursor["offset"]):
        return _read_on(parser, expected, path, cursor)
    data = read_bytes(path, LARGEST_OUTPUT)
    records = parser.parse(data, str(path), finished)
    if parser.one_record:
        numbers, counter = (np.arange(records.count) == records.count - 1) * int(finished), None
    elif counter := counter_of(records, parser, expected, known):
        numbers = counter.iterations(records) if records.count else np.zeros(0, dtype=np.int64)
        counter = counter.ended_at(numbers, expected.last_iteration)
    elif is_own:
        old = _old_rows(parser, expected, path, data, records)
        numbers = count_rows(records, old, expected, finished)
    else:
        raise UnreadableOutput(f"{path} has no counter to show which rows are which batch's.")
    cursor = None
    if np.count_nonzero(numbers) >= _ENOUGH_TO_GO_BY and not wide_encoding(data):
        start = {"offset": 0, "head": records.head, "counter": counter and asdict(counter)}
        cursor = _moved(start | {"last": int(numbers[-1])}, path, data, records.lines_used)
    return _part(parser, expected, records, numbers, counter, cursor)


def _locate(parser: Parser, expected: Expected) -> tuple[Path, bool]:
    """The file, and whether it is as this attempt left it."""
    file, following = parser.output.file, expected.next_attempt_folder
    if file is None or following is None:
        return expected.path(parser.output), True
    kept = found_before(following) / file
    return (kept, True) if kept.exists() else (expected.path(parser.output), False)


def _read_on(parser: Parser, expected: Expected, path: Path, cursor: Cursor) -> OutputPart:
    data = read_bytes(path, LARGEST_OUTPUT, cursor["offset"])
    records = parser.parse(data, str(path), finished=False, head=cursor["head"])
    counter = Counter(**cursor["counter"]) if cursor["counter"] else None
    numbers = cursor["last"] + 1 + np.arange(records.count)
    if counter and records.count:
        numbers = counter.iterations(records)
    lines = records.lines_used - cursor["head"].count("\n")
    moved = _moved(cursor | {"last": cursor["last"] + records.count}, path, data, lines)
    return _part(parser, expected, records, numbers, counter, moved or cursor)


def _part(
    parser: Parser,
    expected: Expected,
    records: Records,
    numbers: Numbers,
    counter: Counter | None,
    cursor: Cursor | None,
) -> OutputPart:
    columns = [name for name in parser.columns or () if records.column(name) is not None]
    # One row more than asked for is kept: a model that logs its initial state runs one ahead.
    last = expected.last_iteration + (counter is not None)
    rows = rows_in_batch(records, numbers, columns, expected.first_iteration, last)
    return OutputPart(records.source, records.names, set(columns), rows, counter, cursor)


def _moved(cursor: Cursor, path: Path, data: bytes, lines: int) -> Cursor | None:
    """Past the first `lines` of `data`. None where line ends are not all plain ones."""
    if lines <= 0 or data.count(b"\r") not in (0, data.count(b"\r\n")):
        return None
    end = len(data)
    for _ in range(data.count(b"\n") - lines + 1):
        end = data.rfind(b"\n", 0, end)
    offset = cursor["offset"] + end + 1
    return cursor | {"offset": offset, "fingerprint": _fingerprint(path, offset)}


def _fingerprint(path: Path, offset: int) -> str:
    """Changes if the model has started the file afresh."""
    with path.open("rb") as file:
        opening = file.read(min(offset, _FINGERPRINT))
        file.seek(max(offset - _FINGERPRINT, 0))
        return hashlib.sha256(opening + file.read(min(offset, _FINGERPRINT))).hexdigest()


def _old_rows(parser: Parser, expected: Expected, path: Path, data: bytes, records: Records) -> int:
    """How many of the records were there before the attempt."""
    if not expected.resumes or parser.output.file is None:
        return 0
    earlier = found_before(expected.attempt_folder) / parser.output.file
    old = read_bytes(earlier, LARGEST_OUTPUT) if earlier.exists() else b""
    if not (old and data.startswith(old)):
        return 0
    rewritten = data == old and path.stat().st_mtime_ns != earlier.stat().st_mtime_ns
    if rewritten and all(len(np.unique(values)) == 1 for values in records.columns.values()):
        return 0  # a model that has settled exactly writes new rows that look like the old
    return min(parser.parse(old, str(earlier), finished=True).count, records.count)
