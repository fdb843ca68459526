"""A delimited or aligned table.

Regular blocks of lines are converted a column at a time. A block with anything else in it, such as
a comment, a repeated header or a bad cell, is gone through line by line.
"""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from calibrant.readers.iteration_counter import COUNTER_NAMES
from calibrant.readers.number_parser import (
    NotANumber,
    decimal_mark,
    is_number,
    marks_missing,
    read_cell,
    read_many,
)
from calibrant.readers.records import Column, Records, Wanted, canonical, unreadable
from calibrant.readers.table_header import (
    HEADER_WITHIN,
    Layout,
    find_header,
    headless,
    is_comment,
    split,
    uncommented,
    usual_row,
)
from calibrant.readers.text import line_blocks, numbered_lines
from calibrant.spec.model import ReadOptions

Rows = list[tuple[int, list[str]]]  # each with its line number
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|avg|median|min|max|std|sd)\W*", re.I)
_LIKE_A_VALUE = re.compile(r"[-+.]*[\d*]")


def recognises(opening: str, source: str) -> bool:
    return True


def read(text: str, source: str, wanted: Wanted, options: ReadOptions) -> Records:
    columns, decimal = options.columns, options.decimal
    opening = [line for _, line in islice(numbered_lines(text, source), HEADER_WITHIN)]
    layout = None if columns else find_header(opening, wanted.required)
    if (layout := layout or headless(opening, columns or ())) is None:
        return Records(source)
    # With no header to end the titles, they are known by how a usual row starts.
    usual = None if layout.header else usual_row(opening)
    sorter = RowSorter(layout, source, None if usual is None else layout.cells(opening[usual])[0])
    found = _Reader(text, source, layout, wanted, decimal, sorter).read()
    head = layout.header and layout.header + "\n"
    return Records(source, layout.names, *found, text.count("\n"), head, sorter.notes)


class _Reader:
    def __init__(
        self,
        text: str,
        source: str,
        layout: Layout,
        wanted: Wanted,
        decimal: str | None,
        sorter: "RowSorter",
    ) -> None:
        self._text, self._source, self._layout, self._sorter = text, source, layout, sorter
        self._required = wanted.select(layout.names, source)
        self._decimal, self._looked_for_decimal = decimal, decimal is not None

    def read(self) -> tuple[dict[str, Column], int]:
        parts: dict[int, list[Column]] = {place: [np.empty(0)] for place in self._required}
        count = 0
        for first, lines in self._blocks():
            size, block = self._at_once(lines) or self._line_by_line(first, lines)
            count += size
            for place, values in block.items():
                parts[place].append(values)
        names = self._layout.names
        return {names[place]: np.concatenate(parts[place]) for place in self._required}, count

    def _blocks(self) -> Iterator[tuple[int, list[str]]]:
        for first, lines in line_blocks(self._text, self._source):
            skipped = max(self._layout.first_row + 1 - first, 0)
            yield first + skipped, lines[skipped:]

    def _at_once(self, lines: list[str]) -> tuple[int, dict[int, Column]] | None:
        """None if the block is not regular. The first block never is: it shows what is usual."""
        if not self._sorter.is_steady or (cells := self._regular_cells(lines)) is None:
            return None
        if not self._sorter.could_start_rows(cells[0]):
            return None
        block = {}
        for place in self._required:
            if (values := read_many(cells[place], self._decimal)) is None:
                return None
            block[place] = values
        blank = not block or np.isnan(list(block.values())).all(axis=0).any()
        return None if blank else (len(cells[0]), block)

    def _regular_cells(self, lines: list[str]) -> list[tuple[str, ...]] | None:
        """By column."""
        separator, width, joined = self._layout.separator, len(self._layout.names), "\n".join(lines)
        lines = list(filter(None, lines))
        if "#" in joined and any(map(is_comment, lines)):
            return None
        if '"' not in joined:
            rows = [line.split(separator.strip(" ") or None) for line in lines]
        elif separator.strip(" ") and len(joined) < csv.field_size_limit():
            rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        else:
            return None
        if separator == "\t" and {*map(len, rows)} != {width}:
            spaced = [line.split() for line in lines]
            rows = spaced if {*map(len, spaced)} == {width} else rows
        if len(rows) != len(lines) or len({*map(len, rows)}) != 1:
            return None
        cells = list(zip(*rows, strict=True))
        return cells if len(cells) >= width and not any(map(any, cells[width:])) else None

    def _line_by_line(self, first: int, lines: list[str]) -> tuple[int, dict[int, Column]]:
        numbered = enumerate(lines, first)
        rows = [
            (number, row) for number, line in numbered if (row := self._sorter.row(number, line))
        ]
        if not self._looked_for_decimal and any("," in cell for _, row in rows for cell in row):
            self._decimal, self._looked_for_decimal = self._decimal_shown(), True
        block = {}
        for place, required in list(self._required.items()):
            try:
                block[place] = self._column(rows, place)
            except NotANumber as error:
                if required:
                    raise
                cells = [row[place] if is_number(row[place]) else "" for _, row in rows]
                if any(cells) and canonical(self._layout.names[place]) in COUNTER_NAMES:
                    # A row whose count is a word, such as `init`, is no iteration.
                    block[place] = self._column([(0, [cell]) for cell in cells], 0)
                    continue
                del self._required[place]
                if any(cells):
                    self._sorter.notes.append(f"{error} The column is left out.")
        return len(rows), block

    def _column(self, rows: Rows, place: int) -> Column:
        values = read_many([row[place] for _, row in rows], self._decimal)
        if values is None:
            where = f'{self._source}, line {{}}, column "{self._layout.names[place]}"'
            cells = ((row[place], where.replace("{}", str(line), 1)) for line, row in rows)
            return np.array([read_cell(cell, self._decimal, spot) for cell, spot in cells])
        return values

    def _decimal_shown(self) -> str | None:
        """From the first block that shows one."""
        for _, lines in self._blocks():
            rows = (self._layout.cells(line) for line in lines if not is_comment(line))
            columns = zip(
                *(row for row in rows if len(row) == len(self._layout.names)), strict=True
            )
            # Between semicolons, a column with points alone may well be dates or versions.
            telling = (c for c in columns if self._layout.separator != ";" or "," in "".join(c))
            if mark := decimal_mark(cell for column in telling for cell in column):
                return mark
        return None


class RowSorter:
    """Takes the lines after the header in order. `usual` is a first cell such as rows have."""

    def __init__(self, layout: Layout, source: str, usual: str | None = None) -> None:
        self._layout, self._source, self._usual = layout, source, usual
        self._keys = [canonical(name) for name in layout.names]
        self._order: list[int | None] | None = None  # set once a later header differs
        self._last_row: list[str] | None = None
        self._after_blank = self._in_other_table = False
        self._other_header: int | None = None
        self.notes: list[str] = []

    @property
    def is_steady(self) -> bool:
        """Whether the lines to come, if they are regular, are rows in the header's own order."""
        interrupted = self._in_other_table or self._other_header is not None
        return self._last_row is not None and self._order is None and not interrupted

    def could_start_rows(self, firsts: Iterable[str]) -> bool:
        """Whether no line that starts with one of these would be a remark."""
        doubtful = {first.strip() for first in firsts if not first.strip().isdecimal()}
        return not any(self._is_remark([first, ""]) for first in doubtful)

    def row(self, number: int, line: str) -> list[str] | None:
        """The line's cells in the order of the first header; None if it is not a row."""
        cells, after_blank = self._layout.cells(uncommented(line)), self._after_blank
        self._after_blank = not any(cells)
        if not (any(map(is_number, cells)) or self._is_all_missing(cells)):
            self._take_words(number, line, after_blank)
            return None
        if is_comment(line) or self._is_remark(cells) or self._belongs_elsewhere(cells):
            return None
        if len(cells) != (width := len(self._layout.names)):
            if self._last_row is None and not _LIKE_A_VALUE.match(cells[0]):
                return None
            raise unreadable(
                "wrong_cell_count",
                f"{self._source}, line {number}, has {len(cells)} cells for {width} columns: "
                f'"{line.strip()[:80]}".',
                "Correct the line or model.columns, or read the file with a pattern.",
            )
        self._usual, self._last_row = self._usual or cells[0], cells
        if self._order is None:
            return cells
        return ["" if place is None else cells[place] for place in self._order]

    def _take_words(self, number: int, line: str, after_blank: bool) -> None:
        """It may be the header again, perhaps changed, or the header of another table."""
        names = split(uncommented(line), self._layout.separator)
        while names and not names[-1]:
            names.pop()
        keys = list(map(canonical, names))
        shared = len(set(keys) & set(self._keys))
        if keys == self._keys or shared > max(len(self._keys) / 2, 1):
            places = [keys.index(key) if key in keys else None for key in self._keys]
            self._layout = replace(self._layout, names=names)
            self._order = None if keys == self._keys else places
            self._in_other_table, self._other_header = False, None
        elif self._last_row and len(keys) > 1 and (after_blank or shared) and not is_comment(line):
            self._other_header = self._other_header or number

    def _belongs_elsewhere(self, cells: list[str]) -> bool:
        """After words that may head another table, unless the first column just counts on."""
        if self._other_header is not None:
            self._in_other_table = not self._counts_on(cells)
            if self._in_other_table:
                place = f"{self._source}, line {self._other_header}"
                self.notes.append(f"{place}, starts another table, which is passed over.")
            self._other_header = None
        return self._in_other_table

    def _counts_on(self, cells: list[str]) -> bool:
        last = self._last_row or []
        firsts = cells[0].isdecimal() and last[0].isdecimal()
        return len(cells) == len(last) and firsts and int(cells[0]) > int(last[0])

    def _is_all_missing(self, cells: list[str]) -> bool:
        """A row of `nan` is an iteration; a blank row or a rule of dashes is not."""
        marked = len(cells) == len(self._layout.names) and all(map(marks_missing, cells))
        return marked and bool("".join(cells).strip("-"))

    def _is_remark(self, cells: list[str]) -> bool:
        """A line such as `Total ...`, or `Done in 12 s` among rows that start with a number."""
        first = cells[0]
        if self._usual is None or len(cells) < 2 or first == self._usual:
            return False
        is_text = not (_LIKE_A_VALUE.match(first) or is_number(first) or marks_missing(first))
        return is_text and bool(_LIKE_A_VALUE.match(self._usual) or _SUMMARY.fullmatch(first))
