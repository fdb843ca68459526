"""A delimited or aligned table.

Regular blocks of lines are converted a column at a time. A block with anything else in it, such as
a comment, a repeated header or a bad cell, is gone through line by line.
"""

import csv
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from calibrant.files import layout as layouts
from calibrant.files.blocks import line_blocks, numbered_lines
from calibrant.files.layout import Layout, is_comment, uncommented
from calibrant.files.numbers import (
    NotANumber,
    decimal_mark,
    is_number,
    marks_missing,
    read_cell,
    read_many,
)
from calibrant.files.records import Column, Records, UnreadableOutput, Wanted, canonical

Rows = list[tuple[int, list[str]]]  # each with its line number


def read_table(
    text: str,
    source: str,
    wanted: Wanted,
    columns: Sequence[str] | None = None,
    decimal: str | None = None,
) -> Records:
    opening = [line for _, line in islice(numbered_lines(text, source), layouts.HEADER_WITHIN)]
    if columns:
        layout: Layout | None = layouts.given_header(opening, columns)
    else:
        layout = layouts.find_header(opening, wanted.required) or layouts.headless(opening)
    if layout is None:
        return Records(source)
    head = opening[layout.first_row - 1] + "\n" if layout.first_row else ""
    reader = _Reader(text, source, layout, wanted, decimal)
    return Records(source, layout.names, *reader.read(), text.count("\n"), head, reader.dropped)


class _Reader:
    def __init__(
        self, text: str, source: str, layout: Layout, wanted: Wanted, decimal: str | None
    ) -> None:
        self._text, self._source, self._layout, self._decimal = text, source, layout, decimal
        self._required = wanted.select(layout.names, source)
        self._keys = [canonical(name) for name in layout.names]
        self._order = list(range(len(self._keys)))
        self._first_cell: str | None = None
        self._looked_for_decimal = decimal is not None
        self.dropped: dict[str, str] = {}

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
        if self._first_cell is None or (cells := self._regular_cells(lines)) is None:
            return None
        if is_number(self._first_cell) and read_many(cells[0], self._decimal or ".") is None:
            return None
        block = {}
        for place in self._required:
            if (values := read_many(cells[self._order[place]], self._decimal)) is None:
                return None
            block[place] = values
        blank = not block or np.isnan(list(block.values())).all(axis=0).any()
        return None if blank else (len(cells[0]), block)

    def _regular_cells(self, lines: list[str]) -> list[tuple[str, ...]] | None:
        """By column."""
        separator, width, joined = self._layout.separator, len(self._keys), "\n".join(lines)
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
        rows = self._rows(first, lines)
        if not self._looked_for_decimal and any("," in cell for _, row in rows for cell in row):
            self._decimal, self._looked_for_decimal = self._decimal_shown(), True
        block = {}
        for place, required in list(self._required.items()):
            try:
                block[place] = self._column(rows, place)
            except NotANumber as error:
                if required:
                    raise
                del self._required[place]
                if any(is_number(row[place]) for _, row in rows):
                    self.dropped[self._layout.names[place]] = str(error)
        return len(rows), block

    def _column(self, rows: Rows, place: int) -> Column:
        values = read_many([row[place] for _, row in rows], self._decimal)
        if values is None:
            where = f'{self._source}, line {{}}, column "{self._layout.names[place]}"'
            cells = ((row[place], where.replace("{}", str(line), 1)) for line, row in rows)
            return np.array([read_cell(cell, self._decimal, spot) for cell, spot in cells])
        return values

    def _rows(self, first: int, lines: list[str]) -> Rows:
        rows: Rows = []
        for number, line in enumerate(lines, first):
            cells = self._layout.cells(uncommented(line))
            numeric = any(map(is_number, cells))
            if not numeric and sorted(keys := list(map(canonical, cells))) == sorted(self._keys):
                # The header again, after a restart, perhaps in another order.
                same = keys == self._keys
                self._order = [i if same else keys.index(key) for i, key in enumerate(self._keys)]
            elif is_comment(line) or not (numeric or self._is_all_missing(cells)):
                continue
            elif len(cells) == len(self._keys) and not self._is_remark(cells):
                self._first_cell = self._first_cell or cells[0]
                rows.append((number, [cells[place] for place in self._order]))
            elif self._should_be_a_row(cells):
                raise UnreadableOutput(
                    f"{self._source}, line {number}, has {len(cells)} cells for {len(self._keys)} "
                    f'columns: "{line.strip()[:80]}". Correct the line or model.columns, or read '
                    "the file with a pattern."
                )
        return rows

    def _is_all_missing(self, cells: list[str]) -> bool:
        """A row of `nan` is an iteration; a blank row or a rule of dashes is not."""
        marked = len(cells) == len(self._keys) and all(map(marks_missing, cells))
        return marked and bool("".join(cells).strip("-"))

    def _is_remark(self, cells: list[str]) -> bool:
        """A line such as `Total ...` or `Done in 12 s`, among rows that start with a number."""
        starts_with_text = not (is_number(cells[0]) or marks_missing(cells[0]))
        return len(cells) > 1 and starts_with_text and is_number(self._first_cell or "")

    def _should_be_a_row(self, cells: list[str]) -> bool:
        return is_number(cells[0]) if self._first_cell is None else not self._is_remark(cells)

    def _decimal_shown(self) -> str | None:
        """From the first block that shows one."""
        for _, lines in self._blocks():
            rows = (self._layout.cells(line) for line in lines if not is_comment(line))
            cells = [cell for row in rows if len(row) == len(self._keys) for cell in row]
            if mark := decimal_mark(cells):
                return mark
        return None
