"""A table's layout: which line names its columns, and what separates its cells."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from calibrant.files.numbers import is_number

SPACES = " "  # any run of white space
_WIDE_SPACES = "  "  # two or more, so that a name may hold one
_SEPARATORS = (";", "\t", ",", "|", SPACES, _WIDE_SPACES)
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_HEADER_WITHIN = 1000  # lines


@dataclass(frozen=True)
class Layout:
    names: list[str]
    separator: str
    first_row: int  # the index of the line after the header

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


def canonical(name: str) -> str:
    """`Solo TAH `, `solo_tah` and `SOLO TAH` are one name."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


def is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
    if separator == _WIDE_SPACES:
        return re.split(r"\s{2,}|\t", line.strip())
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    return [c.strip() for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def find_header(lines: Sequence[str], wanted: Sequence[str]) -> Layout | None:
    """The line and separator that name most of the wanted columns and fit the rows below."""
    keys = set(map(canonical, wanted))

    def merit(layout: Layout) -> tuple[int, bool, bool]:
        found = len(keys.intersection(map(canonical, layout.names)))
        return found, _fits_next_row(layout, lines), len(layout.names) > 1

    best, best_merit = None, (-1, False, False)
    for index, line in enumerate(lines[:_HEADER_WITHIN]):
        for layout in _as_header(line, index):
            if (its_merit := merit(layout)) > best_merit:
                best, best_merit = layout, its_merit
        if best_merit[:2] == (len(keys), True) and not is_comment(line):
            break
    return best


def given_header(lines: Sequence[str], names: Sequence[str]) -> Layout:
    """The layout of a table whose columns the user has named."""
    layouts = [Layout(list(names), separator, 0) for separator in _SEPARATORS]
    for line in lines[:_HEADER_WITHIN]:
        for layout in layouts:
            cells = layout.cells(line)
            if not is_comment(line) and len(cells) == len(names) and any(map(is_number, cells)):
                return layout
    return Layout(list(names), SPACES, 0)


def _as_header(line: str, index: int) -> Iterator[Layout]:
    text = line.lstrip().lstrip("#") if is_comment(line) else line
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
            return len(cells) == len(layout.names) and any(map(is_number, cells))
    return False
