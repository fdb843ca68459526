"""A delimited or aligned table.

Regular blocks of lines are converted a column at a time. A block with anything else in it, such as
a comment, a repeated header or a bad cell, is gone through line by line.
"""

import csv
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from calibrant.files.blocks import line_blocks, numbered_lines
from calibrant.files.counter import COUNTER_NAMES
from calibrant.files.header import HEADER_WITHIN, find_header, headless, usual_row
from calibrant.files.layout import Layout, is_comment
from calibrant.files.numbers import NotANumber, decimal_mark, is_number, read_cell, read_many
from calibrant.files.records import Column, Records, Wanted, canonical
from calibrant.files.row_sorter import RowSorter

Rows = list[tuple[int, list[str]]]  # each with its line number


def read_table(
    text: str,
    source: str,
    wanted: Wanted,
    columns: Sequence[str] | None = None,
    decimal: str | None = None,
) -> Records:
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
        sorter: RowSorter,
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
