"""An output of one file an iteration, in the order of the numbers in their names."""

import glob
import re
from pathlib import Path

import numpy as np

from calibrant.model_io.iteration_numbers import (
    Cursor,
    Expected,
    OutputPart,
    found_before,
    rows_in_batch,
)
from calibrant.readers.iteration_counter import Counter, measure_counter
from calibrant.readers.parser import Parser
from calibrant.readers.records import Records, UnreadableOutput
from calibrant.readers.text import LARGEST_OUTPUT, read_bytes

_NUMBER = re.compile(r"\d+(?:\.\d+)?", re.ASCII)
_COLUMN = "the number in each file's name"


def matching(folder: Path, pattern: str) -> list[Path]:
    """Only * is special, so brackets in a name are brackets."""
    escaped = "*".join(map(glob.escape, pattern.split("*")))
    found = sorted(path for path in folder.glob(escaped) if path.is_file())
    if "*" in Path(pattern).parts[0]:
        # What is linked in is the user's own, and must be neither read as output nor moved.
        return [p for p in found if not (folder / p.relative_to(folder).parts[0]).is_symlink()]
    return found


def numbered(folder: Path, pattern: str) -> dict[float, Path]:
    """By the first number in what the stars stand for. A name with none is passed over."""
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
    source, files = str(folder / pattern), numbered(folder, pattern)
    counts = Records(source, columns={_COLUMN: np.array(list(files))}, count=len(files))
    counter = measure_counter(counts, _COLUMN)
    counter = known.refined(counts) if known and not expected.holds_start else counter
    paths = dict(zip(counter.iterations(counts).tolist(), files.values(), strict=True))
    counter = counter.ended_at(np.array([*paths], np.int64), expected.last_iteration)
    if not finished:
        paths = dict(list(paths.items())[:-1])  # the newest may be half written
    first = cursor["last"] + 1 if cursor else expected.first_iteration
    part = OutputPart(source, counter=counter if files else known, cursor=cursor)
    for number, path in paths.items():
        if first <= number <= expected.last_iteration + 1:
            records = parser.parse(read_bytes(path, LARGEST_OUTPUT), str(path), finished=True)
            columns = [name for name in parser.columns or () if records.column(name) is not None]
            is_last = (np.arange(records.count) == records.count - 1) * number
            part.rows.update(rows_in_batch(records, is_last, columns, number, number))
            part.columns.update(columns)
            part.names[:] = part.names or records.names
            cursor = {"last": number}
    return OutputPart(source, part.names, part.columns, part.rows, part.counter, cursor)
