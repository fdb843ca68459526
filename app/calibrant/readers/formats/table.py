"""A delimited or aligned table.

Regular blocks of lines are converted at one stroke. A block with anything else in it, such as a
comment, a repeated header or a bad cell, is gone through line by line.
"""

import csv
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from calibrant.readers.collector import Collector
from calibrant.readers.encoding import encoding_notes
from calibrant.readers.formats.blocks import Pattern, find_pattern, read_blocks
from calibrant.readers.number_parser import decimal_mark, read_many
from calibrant.readers.records import (
    Records,
    UnreadableOutput,
    Wanted,
    canonical,
    listing,
    unreadable,
)
from calibrant.readers.row_filter import Cells
from calibrant.readers.source import Source
from calibrant.readers.tables.bodies import Line
from calibrant.readers.tables.headers import numbered_repeats
from calibrant.readers.tables.layout import Layout
from calibrant.readers.tables.rows import RowSorter
from calibrant.readers.tables.search import find_table, opening_lines
from calibrant.readers.tables.splitting import NUMBER, TEXT, is_comment, kinds_of, whole_rows
from calibrant.readers.tables.transposed import read_transposed
from calibrant.spec.model import FileOptions

_COMPARED = 500  # lines
_Block = dict[int, Cells]  # by column


def recognises(source: Source) -> bool:
    return True


def read(source: Source, wanted: Wanted, options: FileOptions, or_blocks: bool = False) -> Records:
    """With `or_blocks`, a log that is no table is read by the names beside its numbers."""
    lines = opening_lines(source)
    names = [*wanted.names, *(options.where or ())]
    or_blocks &= not (options.columns or options.separator) and options.header_line is None
    try:
        layout = find_table(lines, source.name, names, options)
    except UnreadableOutput:
        if or_blocks and (pattern := find_pattern(lines, names)) and pattern.clock:
            return read_blocks(source, pattern, wanted, options)
        raise
    if (turned := read_transposed(source, lines, layout, wanted, options)) is not None:
        return turned
    if or_blocks and (pattern := _better_pattern(lines, layout, names)):
        return read_blocks(source, pattern, wanted, options)
    if layout is None:
        return Records(source.name)
    notes = encoding_notes(source, layout.names, names, options)
    if layout.names[0] == "column1" and not names:
        notes.append(
            f"{source.name} has no header that matches its cells, so its columns are "
            f"numbered. Name them in {options.setting('columns')}."
        )
    notes += _about_repeats(layout.names, source.name, wanted, options)
    records = _Reader(source, layout, wanted, options).read(options.decimal)
    above = [
        n
        for n, line in lines
        if n < layout.first_line and line.strip() and line not in layout.header
    ]
    passed = f" Skipped {len(above):,} other line{'s' * (len(above) > 1)} above the rows."
    account = [layout.account + passed * bool(above), *records.account]
    return replace(records, account=account, notes=[*notes, *records.notes])


def _better_pattern(lines: list[Line], layout: Layout | None, wanted: list[str]) -> Pattern | None:
    """One that has more of the wanted names than the table has, or else more values."""
    if layout is None:
        return find_pattern(lines, wanted)
    keys = set(map(canonical, wanted))
    found = len(keys.intersection(map(canonical, layout.names)))
    heads = [n for n, text in lines if text in layout.header[-1:]]
    is_in_blocks = len(heads) > 2 and max(np.diff(heads)) < 100  # its header comes with each step
    if found == len(keys) > 0 and not is_in_blocks:
        return None
    is_labelled = kinds_of(layout.usual[:1]) == TEXT
    if is_labelled and not (found or layout.separator in (",", ";", "\t")):
        # Its labels may be names, one of which gives the time.
        pattern = find_pattern(lines, wanted)
        if pattern and pattern.clock and kinds_of(layout.usual).count(NUMBER) == 1:
            return pattern
    below = {n: text for n, text in lines[:_COMPARED] if n >= layout.first_line and text.strip()}
    shapes = ((n, kinds_of(layout.cells(text))) for n, text in below.items())
    rows = {n: kinds for n, kinds in shapes if len(kinds) == len(layout.names) and NUMBER in kinds}
    is_plain = len(rows) > 0.7 * len(below) and (len(rows) > 2 or len(lines) < 5)
    if layout.header and is_plain and not is_in_blocks and (not keys or len(rows) > 1):
        return None
    rivals = rows if layout.header and not is_in_blocks and len(rows) > 2 else {}
    if (pattern := find_pattern([line for line in lines if line[0] not in rivals], wanted)) is None:
        return None
    if is_in_blocks and pattern.clock and pattern.found(wanted) == len(keys) > 0:
        return pattern
    if pattern.found(wanted) > found:
        # A name that stands once above a table is most likely an echo of the input.
        return None if pattern.first is None and layout.header and len(rows) > 1 else pattern
    values = sum(kinds.count(NUMBER) for kinds in rows.values()) * max(len(lines) / _COMPARED, 1)
    return pattern if not found and pattern.weight * (0.3 if rivals else 2) >= values else None


def read_on(source: Source, wanted: Wanted, options: FileOptions, state: dict[str, Any]) -> Records:
    return _Reader(source, Layout(**state["layout"]), wanted, options).read(state["decimal"])


def _about_repeats(
    names: list[str], source: str, wanted: Wanted, options: FileOptions
) -> list[str]:
    pairs = zip(names, numbered_repeats(names), strict=True)
    changed = [(old, new) for old, new in pairs if old != new]
    for key in map(canonical, wanted.names):
        if alike := [(old, new) for old, new in changed if canonical(old) == key]:
            raise unreadable(
                "duplicate_columns",
                f'{source} has "{alike[0][0]}" and "{alike[1][0]}", which count as one.',
                f'Ask for the column "{alike[0][1]}" or "{alike[1][1]}", or give the columns '
                f"distinct names in {options.setting('columns')}.",
            )
    if not changed or wanted.names:
        return []
    return [f"{source} has repeated names, so they are numbered: {listing(n for _, n in changed)}."]


class _Reader:
    def __init__(
        self, source: Source, layout: Layout, wanted: Wanted, options: FileOptions
    ) -> None:
        self._source, self._layout = source, layout
        self._sorter = RowSorter(layout, source.name, options, keyed=bool(wanted.keys))
        self._collector = Collector(source.name, wanted, options, "line", "column")
        names = numbered_repeats(layout.names)
        if not names[0] and kinds_of(layout.usual[:1]) == TEXT and layout.header:
            names[0] = "label"
        self._needed = {p: name for p, name in enumerate(names) if self._collector.needs(name)}
        self._lines = 0

    def read(self, decimal: str | None) -> Records:
        collector = self._collector
        collector.decimal, looked = decimal, decimal is not None
        for first, lines in self._blocks():
            places: Sequence[int] = range(first, first + len(lines))
            block = self._at_once(lines) if self._sorter.is_steady else None
            if block is None:
                places, block = self._line_by_line(first, lines)
            else:
                self._sorter.follow(lines[-2:])
            texts = (cells for cells in block.values() if not isinstance(cells, np.ndarray))
            if not looked and any("," in "".join(cells) for cells in texts):
                collector.decimal, looked = self._decimal_shown(), True
            numbers = np.arange(places.start, places.stop) if isinstance(places, range) else places
            collector.add(numbers, {self._needed[place]: cells for place, cells in block.items()})
        records = collector.records(self._source.finished)
        return replace(
            records,
            lines_used=self._lines,
            state={"layout": asdict(self._layout), "decimal": collector.decimal},
            notes=[*self._sorter.notes, *records.notes],
            account=[*self._sorter.account, *records.account],
        )

    def _blocks(self) -> Iterator[tuple[int, list[str]]]:
        """Those after the header. None ends inside a quoted cell, unless that never ends."""
        held: list[str] = []
        for first, lines in self._source.blocks():
            first, lines = first - len(held), held + lines if held else lines
            skipped = max(self._layout.first_line - first, 0)
            held = _open_row(lines) if self._layout.is_delimited else []
            self._lines = first + len(lines) - len(held) - self._source.first_line
            if kept := lines[skipped : len(lines) - len(held)] if skipped or held else lines:
                yield first + skipped, kept
        if held and self._source.finished:
            yield self._lines + self._source.first_line, held

    def _at_once(self, lines: list[str]) -> _Block | None:
        """None if the block is not regular. The first block never is: it shows what is usual."""
        block = self._by_numpy(lines) or self._by_splitting(lines)
        if block is None:
            return None
        firsts = block[0] if 0 in self._needed else block.pop(0)
        if not isinstance(firsts, np.ndarray) and not self._sorter.could_start_rows(firsts):
            return None
        numeric = [cells for cells in block.values() if isinstance(cells, np.ndarray)]
        if not numeric or (np.isnan(numeric[0]).any() and np.isnan(numeric).all(axis=0).any()):
            return None
        return block

    def _by_numpy(self, lines: list[str]) -> _Block | None:
        layout, collector = self._layout, self._collector
        if collector.decimal == "," or len(layout.usual) != len(layout.names):
            return None
        as_text = {p for p, name in self._needed.items() if collector.needs_text(name)}
        as_text |= {0} if kinds_of(layout.usual[:1]) != NUMBER else set()
        used = {0, *self._needed}
        fields = [
            (f"c{p}", "O" if p in as_text else "f8" if p in used else "U1")
            for p in range(len(layout.names))
        ]
        delimiter = layout.separator if layout.is_delimited else None
        if not lines[0].strip():
            return None
        try:
            table = np.loadtxt(lines, fields, None, delimiter, quotechar='"', ndmin=1)
        except ValueError:
            return None
        if len(table) != len(lines):
            return None
        return {p: table[f"c{p}"].tolist() if p in as_text else table[f"c{p}"] for p in used}

    def _by_splitting(self, lines: list[str]) -> _Block | None:
        """For gaps, decimal commas and Fortran's exponents."""
        separator, width, joined = self._layout.separator, len(self._layout.names), "\n".join(lines)
        if '"' not in joined:
            rows = [line.split(separator.strip(" ") or None) for line in lines]
        elif separator.strip(" ") and max(map(len, lines)) < csv.field_size_limit():
            with suppress(csv.Error):
                rows = []
                rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        else:
            return None
        if separator == "\t" and {*map(len, rows)} != {width}:
            spaced = [line.split() for line in lines]
            rows = spaced if {*map(len, spaced)} == {width} else rows
        if len(rows) != len(lines) or len({*map(len, rows)}) != 1:
            return None
        cells = list(zip(*rows, strict=True))
        if len(cells) < width or any(map(any, cells[width:])):
            return None
        block: _Block = {0: cells[0]}
        for place, name in self._needed.items():
            if self._collector.needs_text(name):
                block[place] = cells[place]
            elif (values := read_many(cells[place], self._collector.decimal)) is not None:
                block[place] = values
            else:
                return None
        return block

    def _line_by_line(self, first: int, lines: list[str]) -> tuple[list[int], _Block]:
        numbered = enumerate(lines, first)
        whole = whole_rows(numbered) if self._layout.is_delimited else numbered
        rows = [(number, row) for number, line in whole if (row := self._sorter.row(number, line))]
        return [n for n, _ in rows], {p: [row[p] for _, row in rows] for p in self._needed}

    def _decimal_shown(self) -> str | None:
        """From the first block that shows one."""
        layout = self._layout
        for first, lines in self._source.blocks():
            lines = lines[max(layout.first_line - first, 0) :]
            rows = (layout.cells(line) for line in lines if not is_comment(line))
            columns = zip(*(row for row in rows if len(row) == len(layout.names)), strict=True)
            # Between semicolons, a column with points alone may well be dates or versions.
            telling = (c for c in columns if layout.separator != ";" or "," in "".join(c))
            if mark := decimal_mark(cell for column in telling for cell in column):
                return mark
        return None


def _open_row(lines: list[str]) -> list[str]:
    """The last lines, if a quoted cell begins in them and does not end."""
    tail = lines[-50:]
    if not any(line.count('"') % 2 for line in tail):
        return []
    odd = [index for index, line in enumerate(lines) if line.count('"') % 2]
    return lines[odd[-1] :] if len(odd) % 2 and odd[-1] >= len(lines) - len(tail) else []
