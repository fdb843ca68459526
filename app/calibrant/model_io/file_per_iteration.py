"""An output of many files, in the order of the numbers in their names.

Each is one iteration. Or they are joined, as when a model begins a new file at each restart.
"""

import glob
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from calibrant.errors import with_cures
from calibrant.model_io.iteration_numbers import (
    Cursor,
    Expected,
    OutputPart,
    counter_of,
    found_before,
    part_of,
    rows_in_batch,
)
from calibrant.readers.iteration_counter import Counter, measure_counter
from calibrant.readers.parser import Parser
from calibrant.readers.records import Records, UnreadableOutput, joined, listing
from calibrant.readers.source import Source

_NUMBER = re.compile(r"\d+(?:\.\d+)?", re.ASCII)
_COLUMN = "the number in each file's name"
_JOIN = "Each file is read as one iteration. If they are parts of one table, set model.join = true."


def matching(folder: Path, pattern: str) -> list[Path]:
    """Only * is special, so brackets in a name are brackets."""
    escaped = "*".join(map(glob.escape, pattern.split("*")))
    found = sorted(path for path in folder.glob(escaped) if path.is_file())
    if "*" in Path(pattern).parts[0]:
        # What is linked in is the user's own, and must be neither read as output nor moved.
        return [p for p in found if not (folder / p.relative_to(folder).parts[0]).is_symlink()]
    return found


def numbered(folder: Path, pattern: str) -> dict[float, Path]:
    """By the first number in what the stars stand for. A name with none is skipped."""
    stars = re.compile("([^/]*?)".join(map(re.escape, Path(pattern).as_posix().split("*"))))
    files: dict[float, Path] = {}
    for path in matching(folder, pattern):
        filled = stars.fullmatch(path.relative_to(folder).as_posix())
        if filled and (number := _NUMBER.search(" ".join(filled.groups()))):
            if (count := float(number[0])) in files:
                raise UnreadableOutput(
                    f"{files[count]} and {path} have the same number. Narrow model.output, so that "
                    "its first * stands for the iteration."
                )
            files[count] = path
    return dict(sorted(files.items()))


def read_files(
    parser: Parser, expected: Expected, known: Counter | None, cursor: Cursor | None, finished: bool
) -> OutputPart:
    pattern, folder = str(parser.output.file), expected.run_folder
    if expected.next_attempt_folder and not expected.resumes:
        kept = found_before(expected.next_attempt_folder)
        folder = kept if matching(kept, pattern) else folder
    if parser.output.join:
        return _read_joined(parser, expected, folder, known, finished)
    source, files = str(folder / pattern), numbered(folder, pattern)
    counts = Records(source, columns={_COLUMN: np.array(list(files))}, count=len(files))
    counter = measure_counter(counts, _COLUMN)
    counter = known.refined(counts) if known and not expected.holds_start else counter
    try:
        paths = dict(zip(counter.iterations(counts).tolist(), files.values(), strict=True))
    except UnreadableOutput as error:
        raise with_cures(error, {"bad_counter": _JOIN}) from None
    counter = counter.ended_at(np.array([*paths], np.int64), expected.last_iteration)
    if not finished:
        paths = dict(list(paths.items())[:-1])  # the newest may be half written
    first = cursor["last"] + 1 if cursor else expected.first_iteration
    part = OutputPart(source, counter=counter if files else known, cursor=cursor)
    for number, path in paths.items():
        if first <= number <= expected.last_iteration + 1:
            records = parser.read(Source.of_file(path))
            columns = [name for name in parser.columns or () if records.column(name) is not None]
            is_last = (np.arange(records.count) == records.count - 1) * number
            part.rows.update(rows_in_batch(records, is_last, columns, number, number))
            part.columns.update(columns)
            if parser.also is not None and records.count:
                last = records if records.others else records.take(np.flatnonzero(is_last))
                part.records.append((last, is_last[-last.count :]))
            part.notes[:] = part.notes or records.notes
            if not part.names:
                opening = f"Each file is one iteration. The first is {path.relative_to(folder)}."
                advice = _JOIN if records.count > 1 else None
                part = replace(
                    part, names=records.names, account=[opening, *records.account], advice=advice
                )
            part = replace(part, cursor={"last": number})
    return part


def _read_joined(
    parser: Parser, expected: Expected, folder: Path, known: Counter | None, finished: bool
) -> OutputPart:
    paths = sorted(matching(folder, str(parser.output.file)), key=_natural_order)
    whole = [finished or path != paths[-1] for path in paths]
    # A file that a crash has left may end in half a line, whatever came after it.
    sources = [Source.of_file(path, own) for path, own in zip(paths, whole, strict=True)]
    sources[:-1] = [
        replace(s, finished=not parser.reads_lines(s) or s.ends_a_line) for s in sources[:-1]
    ]
    rows = joined(
        [parser.rows(source) for source in sources], str(folder / str(parser.output.file))
    )
    names = listing(str(path.relative_to(folder)) for path in paths)
    records = parser.steps(replace(rows, account=[f"Joined {names}.", *rows.account]), finished)
    if parser.one_record:
        return part_of(
            parser,
            expected,
            records,
            (np.arange(records.count) == records.count - 1) * int(finished),
            None,
        )
    if (counter := counter_of(records, parser, expected, known)) and records.count:
        numbers = counter.iterations(records)
        return part_of(
            parser, expected, records, numbers, counter.ended_at(numbers, expected.last_iteration)
        )
    return part_of(parser, expected, records, np.arange(1, records.count + 1), counter)


def _natural_order(path: Path) -> tuple[list[float], str]:
    """`md.log` comes before `md.part2.log`, and that before `md.part10.log`."""
    return [float(number) for number in _NUMBER.findall(str(path))], str(path)
