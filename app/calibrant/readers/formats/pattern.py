"""A regular expression over a log: each match is a record, and each named group a column."""

import math
import re
from collections.abc import Sequence
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from calibrant.errors import InvalidInput
from calibrant.readers.number_parser import decimal_mark, read_cell, read_many
from calibrant.readers.records import Column, Records, UnreadableOutput, Wanted

if TYPE_CHECKING:
    import regex

LONGEST_PATTERN = 5000

_MOST_REPEATS = 100_000  # counted repeats are unrolled in memory, and nested ones multiply
_SECONDS, _CHARACTERS_A_SECOND = 2, 4_000_000
_LINES_KEPT = 200  # unmatched lines that a match still to be completed may start in
_CHUNK = 20_000  # matches


def compile_pattern(pattern: str, only_name: str | None) -> tuple["regex.Pattern[str]", list[str]]:
    """The pattern and the name of each group. One unnamed group stands for `only_name`."""
    import regex  # 10 MB, which a service with no patterns need not hold

    counts = [int(count) for count in re.findall(r"\{\s*(\d{1,9})", pattern[:LONGEST_PATTERN])]
    nested = re.search(r"\)\s*\{", pattern)
    repeats = math.prod(max(count, 1) for count in counts) if nested else sum(counts)
    if len(pattern) > LONGEST_PATTERN or repeats > _MOST_REPEATS:
        raise InvalidInput("The pattern is too large. Shorten it, or use + in place of {counts}.")
    try:
        compiled = regex.compile(pattern, regex.MULTILINE)
    except (regex.error, RecursionError) as error:
        raise InvalidInput(f"The pattern is not a regular expression: {error}.") from None
    names = {index: name for name, index in compiled.groupindex.items()}
    if compiled.groups == 1 and not names and only_name:
        names = {1: only_name}
    if not names:
        raise InvalidInput(r"The pattern names no group. Mark each number as (?P<metric>\S+).")
    return compiled, [names.get(index + 1, "") for index in range(compiled.groups)]


def read_matches(
    text: str, source: str, wanted: Wanted, pattern: str, decimal: str | None = None
) -> Records:
    compiled, names = compile_pattern(pattern, _only(wanted))
    parts: dict[int, list[Column]] = {p: [np.empty(0)] for p in wanted.select(names, source)}
    seconds = _SECONDS + len(text) / _CHARACTERS_A_SECOND
    # The timeout is for all the matches together.
    matches, count, end = compiled.finditer(text, timeout=seconds, concurrent=True), 0, 0
    try:
        while chunk := list(islice(matches, _CHUNK)):
            groups = list(zip(*(match.groups("") for match in chunk), strict=True))
            if decimal is None and any("," in "".join(groups[place]) for place in parts):
                decimal = decimal_mark(cell for place in parts for cell in groups[place])
            for place, values in parts.items():
                quick = read_many(groups[place], decimal)
                where = f'{source}, line {{}}, "{names[place]}"'
                values.append(_slowly(chunk, place, decimal, where) if quick is None else quick)
            count, end = count + len(chunk), chunk[-1].end()
    except (TimeoutError, MemoryError):
        raise _too_slow(source, seconds) from None
    lines = text.count("\n")
    used = text.count("\n", 0, max(end - 1, 0)) + bool(end)
    columns = {names[place]: np.concatenate(values) for place, values in parts.items()}
    return Records(source, names, columns, count, min(max(used, lines - _LINES_KEPT), lines))


def matched_cells(
    text: str, source: str, pattern: str
) -> tuple[list[str], list[Sequence[str]], Sequence[int]]:
    """The groups' names, each match's texts, and the matches' numbers."""
    compiled, names = compile_pattern(pattern, "value")
    seconds = _SECONDS + len(text) / _CHARACTERS_A_SECOND
    try:
        matches = compiled.finditer(text, timeout=seconds, concurrent=True)
        rows: list[Sequence[str]] = [match.groups("") for match in matches]
    except (TimeoutError, MemoryError):
        raise _too_slow(source, seconds) from None
    return names, rows, range(1, len(rows) + 1)


def _too_slow(source: str, seconds: float) -> UnreadableOutput:
    return UnreadableOutput(
        f"The pattern had not got through {source} after {seconds:.0f} s. Simplify it: a "
        "repeat inside a repeat, such as (a+)+, can take for ever."
    )


def _only(wanted: Wanted) -> str | None:
    if len(wanted.required) == 1:
        return wanted.required[0]
    return None if wanted.required else "value"


def _slowly(chunk: list["regex.Match[str]"], place: int, decimal: str | None, where: str) -> Column:
    """Cell by cell, to say on which line the fault is."""
    text, line, position, values = chunk[0].string, 1, 0, []
    for match in chunk:
        start = max(match.start(place + 1), position)
        line, position = line + text.count("\n", position, start), start
        values.append(read_cell(match[place + 1] or "", decimal, where.replace("{}", str(line), 1)))
    return np.array(values)
