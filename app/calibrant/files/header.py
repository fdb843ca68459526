"""Finding a table's header among titles, comments and units."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from statistics import fmean

from calibrant.files.counter import COUNTER_NAMES
from calibrant.files.layout import SEPARATORS, SPACES, Layout, is_comment, split, uncommented
from calibrant.files.numbers import is_number, marks_missing
from calibrant.files.records import MOST_COLUMNS, canonical

HEADER_WITHIN = 2000  # lines

_UNIT = re.compile(r"|[\[(].*[\])]|[-=_+ ]+")
_ENOUGH_VALUES = 500  # in rows of one shape, to be sure that they are the table


def find_header(lines: Sequence[str], wanted: Sequence[str]) -> Layout | None:
    """The line and separator that name most of the wanted columns and fit the rows below."""
    keys = set(map(canonical, wanted))
    best, best_merit = None, (0, False, 0, 0)
    for index, line in enumerate(lines if keys else ()):
        may_be_header = any(map(canonical(line).__contains__, keys))
        for layout in _as_header(line, index) if may_be_header else ():
            if found := len(keys.intersection(map(canonical, layout.names))):
                below = (row for row in lines[index + 1 : index + 21] if not is_comment(row))
                numbers = next(filter(None, (_numbers_in(layout, row) for row in below)), 0)
                merit = (found, numbers > 0, numbers, -len(layout.names))
                best, best_merit = (layout, merit) if merit > best_merit else (best, best_merit)
        if best_merit[:2] == (len(keys), True) and not is_comment(line):
            break
    return best if best_merit[1] else _header_above_rows(lines) or best


def headless(lines: Sequence[str], names: Sequence[str] = ()) -> Layout | None:
    """A table whose columns the user has named, or else are `column1`, `column2` and so on."""
    if (usual := usual_row(lines)) is None:
        return Layout(list(names), SPACES) if names else None
    row, own = lines[usual], _separator_of(lines[usual]) or SPACES
    names = list(names) or [f"column{n + 1}" for n in range(len(_kinds(row, own)))]
    return max(
        (Layout(names, each) for each in (own, *SEPARATORS)), key=lambda h: _numbers_in(h, row)
    )


def usual_row(lines: Sequence[str]) -> int | None:
    """The index of the first line with a shape that most, or nearly most, values come in."""
    values: Counter[tuple[bool, ...]] = Counter()
    first: dict[tuple[bool, ...], int] = {}
    for index, line in enumerate(lines):
        if not is_comment(line) and (separator := _separator_of(line)):
            first.setdefault(shape := tuple(_kinds(line, separator)), index)
            values[shape] += sum(shape)
            if values[shape] > max(_ENOUGH_VALUES, 3 * len(shape)):
                break
    weights = {first[shape]: count * fmean(shape) for shape, count in values.items()}
    enough = 0.6 * max(weights.values(), default=0)
    return min((index for index, weight in weights.items() if weight >= enough), default=None)


def _header_above_rows(lines: Sequence[str]) -> Layout | None:
    """With no names to go by: a line of words above the rows that is as wide as they are."""
    usual = usual_row(lines) or 0
    fitting = (
        max(layouts, key=lambda h: (_numbers_in(h, lines[usual]), -len(h.names)))
        for index in reversed(range(usual))
        if (layouts := [h for h in _as_header(lines[index], index) if _heads(h, lines[usual])])
    )

    def merit(layout: Layout) -> tuple[int, bool, bool]:
        counts = any(canonical(name) in COUNTER_NAMES for name in layout.names)
        return _numbers_in(layout, lines[usual]), counts, not is_comment(layout.header)

    return max(islice(fitting, 10), key=merit, default=None)  # the nearest, among equals


def _heads(layout: Layout, row: str) -> bool:
    values = [name for name in layout.names if name and (is_number(name) or marks_missing(name))]
    words = len(values) < len(layout.names) / 2 and not all(map(_UNIT.fullmatch, layout.names))
    return words and _numbers_in(layout, row) > 0


def _numbers_in(layout: Layout, row: str) -> int:
    """0 if the row does not fit."""
    cells = layout.cells(row)
    return sum(map(is_number, cells)) if len(cells) == len(layout.names) else 0


def _separator_of(line: str) -> str | None:
    """The one that gives the greatest share of values; among equals, the first that splits."""
    readings = {separator: kinds for separator in SEPARATORS if (kinds := _kinds(line, separator))}
    return max(readings, key=lambda s: (fmean(readings[s]), len(readings[s]) > 1), default=None)


def _kinds(line: str, separator: str) -> list[bool]:
    """Which cells are values; nothing if none is a number."""
    cells = split(line.rstrip(separator), separator)[: MOST_COLUMNS + 1]
    return [is_number(c) or marks_missing(c) for c in cells] if any(map(is_number, cells)) else []


def _as_header(line: str, index: int) -> Iterator[Layout]:
    text = uncommented(line)
    if not any(map(str.isalpha, text)):
        return
    for separator in SEPARATORS:
        names = split(text, separator)
        while names and not names[-1]:
            names.pop()
        if any(name and not is_number(name) for name in names):
            yield Layout(names, separator, index + 1, line)
