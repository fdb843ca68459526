"""A regular expression over a log: each match is a record, and each named group a column."""

import math
import re
from dataclasses import replace
from itertools import islice, pairwise
from typing import TYPE_CHECKING

import numpy as np

from calibrant.errors import InvalidInput
from calibrant.readers.collector import Collector
from calibrant.readers.records import Records, UnreadableOutput, Wanted
from calibrant.readers.source import Source
from calibrant.spec.model import FileOptions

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


def read_matches(source: Source, wanted: Wanted, options: FileOptions, pattern: str) -> Records:
    compiled, names = compile_pattern(pattern, _only(wanted))
    collector, text = Collector(source.name, wanted, options, "line"), source.text()
    needed = {place: name for place, name in enumerate(names) if collector.needs(name)}
    seconds = _SECONDS + len(text) / _CHARACTERS_A_SECOND
    # The timeout is for all the matches together.
    matches = compiled.finditer(text, timeout=seconds, concurrent=True)
    line, start, end = source.first_line, 0, 0
    try:
        while chunk := list(islice(matches, _CHUNK)):
            starts = [start, *(match.start() for match in chunk)]
            places = line + np.cumsum([text.count("\n", *ends) for ends in pairwise(starts)])
            groups = list(zip(*(match.groups("") for match in chunk), strict=True))
            collector.add(places, {name: groups[place] for place, name in needed.items()})
            line, start, end = int(places[-1]), starts[-1], chunk[-1].end()
    except (TimeoutError, MemoryError):
        raise _too_slow(source.name, seconds) from None
    lines = text.count("\n")
    used = text.count("\n", 0, max(end - 1, 0)) + bool(end)
    records = collector.records(source.finished).telling("Each match of the pattern is a row.")
    return replace(records, lines_used=min(max(used, lines - _LINES_KEPT), lines))


def _too_slow(source: str, seconds: float) -> UnreadableOutput:
    return UnreadableOutput(
        f"The pattern was still searching {source} after {seconds:.0f} s. Simplify it: a "
        "repeat inside a repeat, such as (a+)+, can take very long."
    )


def _only(wanted: Wanted) -> str | None:
    if len(wanted.required) == 1 and not wanted.series:
        return wanted.required[0]
    return None if wanted.required and not wanted.series else "value"
