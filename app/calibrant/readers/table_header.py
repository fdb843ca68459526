"""A table's layout, and finding its header among titles, comments and units."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from statistics import fmean

from calibrant.readers.iteration_counter import COUNTER_NAMES
from calibrant.readers.number_parser import is_number, marks_missing
from calibrant.readers.records import MOST_COLUMNS, canonical

SPACES = " "  # any run of white space
WIDE_SPACES = "  "  # two or more, so that a name may hold one
SEPARATORS = (";", "\t", ",", "|", SPACES, WIDE_SPACES)

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_PHRASE = re.compile(r"\S+(?: \S+)*")
# Full Fortran fields touch: an overflow's stars, or a minus sign that cannot be an exponent's.
_TOUCHING = re.compile(r"\*+|(?<=\d)(?=-\d*\.)")
HEADER_WITHIN = 2000  # lines

_UNIT = re.compile(r"|[\[(].*[\])]|[-=_+ ]+")
_ENOUGH_VALUES = 500  # in rows of one shape, to be sure that they are the table


@dataclass(frozen=True)
class Layout:
    names: list[str]
    separator: str
    first_row: int = 0  # the index of the line after the header
    header: str = ""

    def cells(self, line: str) -> list[str]:
        """A row's cells, as many as there are names if any fair reading gives that."""
        width = len(self.names)
        cells = split(line, self.separator)
        while len(cells) > width and not cells[-1]:
            cells.pop()
        if self.separator.strip() or (len(cells) == width and not any(map(_is_several, cells))):
            return cells
        words = split(line, SPACES)
        if len(words) == width + 1 and line.startswith('"') and words[0].isdigit():
            return words[1:]  # R writes row numbers with no name above them
        parted = _TOUCHING.sub(r" \g<0> ", line).split() if _TOUCHING.search(line) else words
        readings = (words, split(line, WIDE_SPACES), parted, self._by_position(line))
        return next((reading for reading in readings if len(reading) == width), cells)

    def _by_position(self, line: str) -> list[str]:
        """An aligned row with blanks, if each of its words stands under just one name."""
        cells = [""] * len(self._spans)
        for word in re.finditer(r"\S+", line):
            under = [
                i for i, (a, b) in enumerate(self._spans) if word.start() < b and a < word.end()
            ]
            if len(under) != 1 or cells[under[0]] or "\t" in line:
                return []
            cells[under[0]] = word[0]
        return cells

    @cached_property
    def _spans(self) -> list[tuple[int, int]]:
        return [name.span() for name in _PHRASE.finditer(self.header.replace("#", " "))]


def is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def uncommented(line: str) -> str:
    return line.lstrip().lstrip("#") if is_comment(line) else line


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
    if separator == WIDE_SPACES:
        return re.split(r"\s{2,}|\t", line.strip())
    try:
        quoted = csv.reader([line], delimiter=separator, skipinitialspace=True)
        cells = next(quoted) if '"' in line else line.split(separator)
    except csv.Error:  # an open quote on a very long line
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def _is_several(cell: str) -> bool:
    return " " in cell and not is_number(cell) and all(map(is_number, cell.split()))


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
                score = (found, numbers > 0, numbers, -len(layout.names))
                best, best_merit = (layout, score) if score > best_merit else (best, best_merit)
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

    def score(layout: Layout) -> tuple[int, bool, bool]:
        counts = any(canonical(name) in COUNTER_NAMES for name in layout.names)
        return _numbers_in(layout, lines[usual]), counts, not is_comment(layout.header)

    return max(islice(fitting, 10), key=score, default=None)  # the nearest, among equals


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
