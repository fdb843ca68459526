"""A table's layout: its columns' names, and how a line falls into cells."""

import csv
import re
from dataclasses import dataclass
from functools import cached_property

from calibrant.files.numbers import is_number

SPACES = " "  # any run of white space
WIDE_SPACES = "  "  # two or more, so that a name may hold one
SEPARATORS = (";", "\t", ",", "|", SPACES, WIDE_SPACES)

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_PHRASE = re.compile(r"\S+(?: \S+)*")
# Full Fortran fields touch: an overflow's stars, or a minus sign that cannot be an exponent's.
_TOUCHING = re.compile(r"\*+|(?<=\d)(?=-\d*\.)")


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
