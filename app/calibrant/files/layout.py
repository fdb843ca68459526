"""A table's layout: which line names its columns, and what separates its cells."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean

from calibrant.files.numbers import is_number, marks_missing
from calibrant.files.records import MOST_COLUMNS, canonical

HEADER_WITHIN = 2000  # lines
SPACES = " "  # any run of white space

_WIDE_SPACES = "  "  # two or more, so that a name may hold one
_SEPARATORS = (";", "\t", ",", "|", SPACES, _WIDE_SPACES)
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_UNIT = re.compile(r"|[\[(].*[\])]|[-=_+ ]+")


@dataclass(frozen=True)
class Layout:
    names: list[str]
    separator: str
    first_row: int  # the index of the line after the header; 0 if there is none

    def cells(self, line: str) -> list[str]:
        """A row's cells, as many as there are names if any fair reading gives that."""
        width = len(self.names)
        cells = split(line, self.separator)
        while len(cells) > width and not cells[-1]:
            cells.pop()
        if len(cells) == width or self.separator.strip():
            return cells
        words = split(line, SPACES)
        if len(words) == width + 1 and line.startswith('"') and words[0].isdigit():
            return words[1:]  # R writes row numbers with no name above them
        return next((c for c in (words, split(line, _WIDE_SPACES)) if len(c) == width), cells)


def is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def uncommented(line: str) -> str:
    return line.lstrip().lstrip("#") if is_comment(line) else line


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
    if separator == _WIDE_SPACES:
        return re.split(r"\s{2,}|\t", line.strip())
    try:
        quoted = csv.reader([line], delimiter=separator, skipinitialspace=True)
        cells = next(quoted) if '"' in line else line.split(separator)
    except csv.Error:  # an open quote on a very long line
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def find_header(lines: Sequence[str], wanted: Sequence[str]) -> Layout | None:
    """The line and separator that name most of the wanted columns and fit the rows below."""
    keys = set(map(canonical, wanted))
    best, best_merit = None, (0, False, False)
    for index, line in enumerate(lines if keys else ()):
        may_be_header = any(map(canonical(line).__contains__, keys))
        for layout in _as_header(line, index) if may_be_header else ():
            if found := len(keys.intersection(map(canonical, layout.names))):
                merit = (found, _fits_next_row(layout, lines), len(layout.names) > 1)
                best, best_merit = (layout, merit) if merit > best_merit else (best, best_merit)
        if best_merit[:2] == (len(keys), True) and not is_comment(line):
            break
    return best if best_merit[1] else _header_above_rows(lines) or best


def given_header(lines: Sequence[str], names: Sequence[str]) -> Layout:
    """The layout of a table whose columns the user has named."""
    layouts = [Layout(list(names), separator, 0) for separator in _SEPARATORS]
    for line in lines:
        for layout in layouts:
            cells = layout.cells(line)
            if not is_comment(line) and len(cells) == len(names) and any(map(is_number, cells)):
                return layout
    return headless(lines, names) or Layout(list(names), SPACES, 0)


def headless(lines: Sequence[str], names: Sequence[str] = ()) -> Layout | None:
    """A table with no header, whose columns are `column1`, `column2` and so on unless named."""
    if (row := _first_row(lines)) is None:
        return None
    _, separator, width = row
    return Layout([*names] or [f"column{n + 1}" for n in range(width)], separator, 0)


def _header_above_rows(lines: Sequence[str]) -> Layout | None:
    """With no names to go by: the nearest line of words above the first row that is as wide."""
    first = row[0] if (row := _first_row(lines)) else 0
    for index in reversed(range(first)):
        fitting = [h for h in _as_header(lines[index], index) if _heads(h, lines[first])]
        if fitting:
            # Where tabs and spaces are mixed, a tab's cells hold several values.
            return max(fitting, key=lambda h: sum(map(is_number, h.cells(lines[first]))))
    return None


def _heads(layout: Layout, row: str) -> bool:
    cells = layout.cells(row)
    words = not any(map(is_number, layout.names)) and not all(map(_UNIT.fullmatch, layout.names))
    return words and len(cells) == len(layout.names) and any(map(is_number, cells))


def _first_row(lines: Sequence[str]) -> tuple[int, str, int] | None:
    """The index, separator and width of the first line that is all values, or like the next."""
    filled = [i for i, line in enumerate(lines) if line.strip(" \t,;") and not is_comment(line)]
    for index, following in zip(filled, [*filled[1:], *filled[-1:]], strict=True):
        alike = {
            separator: kinds
            for separator in _SEPARATORS
            if any(kinds := _kinds(lines[index], separator))
            and (all(kinds) or kinds == _kinds(lines[following], separator))
        }
        if alike:
            # The greatest share of values; among equals, the first separator that splits the line.
            separator = max(alike, key=lambda s: (fmean(alike[s]), len(alike[s]) > 1))
            return index, separator, len(alike[separator])
    return None


def _kinds(line: str, separator: str) -> list[bool]:
    """Which cells are values; nothing if none is a number."""
    cells = split(line.rstrip(separator), separator)[: MOST_COLUMNS + 1]
    return [is_number(c) or marks_missing(c) for c in cells] if any(map(is_number, cells)) else []


def _as_header(line: str, index: int) -> Iterator[Layout]:
    text = uncommented(line)
    if not any(map(str.isalpha, text)):
        return
    for separator in _SEPARATORS:
        names = split(text, separator)
        while names and not names[-1]:
            names.pop()
        if any(name and not is_number(name) for name in names):
            yield Layout(names, separator, index + 1)


def _fits_next_row(layout: Layout, lines: Sequence[str]) -> bool:
    for line in lines[layout.first_row : layout.first_row + 20]:
        if not is_comment(line) and any(map(str.isdigit, line)):
            cells = layout.cells(line)
            if len(cells) == len(layout.names) and any(map(is_number, cells)):
                return True
    return False
