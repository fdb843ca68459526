"""A file's cells as they were written, for rows that are found by a key such as a date."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from calibrant.errors import InvalidInput, invalid
from calibrant.readers.formats import json, jsonl
from calibrant.readers.formats.pattern import matched_cells
from calibrant.readers.number_parser import (
    decimal_mark,
    is_number,
    marks_missing,
    read_cell,
    read_many,
)
from calibrant.readers.records import LONGEST_LINE, Column, Wanted, canonical, listing, unreadable
from calibrant.readers.table_header import (
    HEADER_WITHIN,
    Layout,
    find_header,
    headless,
    is_comment,
)
from calibrant.readers.text import numbered_lines
from calibrant.spec.keys import text_of
from calibrant.spec.model import Output

_SUMMARIES = ("total", "totals", "sum", "mean", "average")


@dataclass(frozen=True)
class Cells:
    source: str
    names: list[str]
    rows: list[Sequence[str]]
    places: Sequence[int]  # each row's number in the file
    unit: str = "line"
    decimal: str | None = None

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {canonical(name): index for index, name in reversed(list(enumerate(self.names)))}

    def has(self, name: str) -> bool:
        return canonical(name) in self._indices

    def texts(self, name: str) -> list[str]:
        if list(map(canonical, self.names)).count(canonical(name)) > 1:
            problem = f'{self.source} has two columns "{name}".'
            raise unreadable("duplicate_columns", problem, "Give them distinct names.")
        return [row[self._indices[canonical(name)]] for row in self.rows]

    def keys(self, names: Sequence[str]) -> list[str]:
        """A decimal comma in a key is a point."""
        columns = [self.texts(name) for name in names]
        if self._mark == ",":
            columns = [
                [c.replace(",", ".") if is_number(c) else c for c in each] for each in columns
            ]
        return ["/".join(parts) for parts in zip(*columns, strict=True)]

    def numbers(self, name: str) -> Column:
        return self.read(self.texts(name), [name] * len(self.rows), self.places)

    def read(self, cells: Sequence[str], names: Sequence[str], places: Sequence[int]) -> Column:
        """Each cell comes with its column's name and its row's number, for an error to give."""
        if (values := read_many(cells, self._mark)) is not None:
            return values
        return np.array(
            [
                read_cell(cell, self._mark, f'{self.source}, {self.unit} {place}, column "{name}"')
                for cell, name, place in zip(cells, names, places, strict=True)
            ]
        )

    @cached_property
    def _mark(self) -> str | None:
        with_commas = (cell for row in self.rows for cell in row if "," in cell)
        return self.decimal or decimal_mark(islice(with_commas, 10_000))


def read_cells(text: str, source: str, wanted: Sequence[str], output: Output) -> Cells:
    """Of a table, JSON, JSON Lines, or a pattern. `wanted` names help to find a header."""
    if output.pattern is not None:
        return Cells(source, *matched_cells(text, source, output.pattern), "match", output.decimal)
    opening = text[:LONGEST_LINE].lstrip()
    is_lines = output.format == "jsonl" or (not output.format and jsonl.recognises(opening, source))
    if is_lines:
        return _of_objects(jsonl.objects_in(text, source), source, "line")
    if output.format == "json" or (not output.format and json.recognises(opening, source)):
        return _of_objects(json.objects_in(text, source, Wanted(wanted)), source, "record")
    return _of_table(text, source, wanted, output)


def _of_objects(objects: Iterable[tuple[int, json.Flat]], source: str, unit: str) -> Cells:
    found = dict(objects)
    names = list(dict.fromkeys(name for flat in found.values() for name in flat))
    rows: list[Sequence[str]] = [
        [_text(flat.get(name)) for name in names] for flat in found.values()
    ]
    return Cells(source, names, rows, list(found), unit, ".")


def _of_table(text: str, source: str, wanted: Sequence[str], output: Output) -> Cells:
    opening = [line for _, line in islice(numbered_lines(text, source), HEADER_WITHIN)]
    layout = None if output.columns else find_header(opening, wanted)
    if (layout := layout or headless(opening, output.columns or ())) is None:
        return Cells(source, [], [], [])
    rows: list[Sequence[str]] = []
    places = []
    for number, line in islice(numbered_lines(text, source), layout.first_row, None):
        if not is_comment(line) and _is_a_row(cells := layout.cells(line), layout, bool(rows)):
            if len(cells) != len(layout.names):
                counts = f"{len(cells)} cells for {len(layout.names)} columns"
                problem = f"{source}, line {number}, has {counts}"
                raise unreadable(
                    "wrong_cell_count", f'{problem}: "{line.strip()[:80]}".', "Correct the line."
                )
            rows.append(cells)
            places.append(number)
    return Cells(source, layout.names, rows, places, "line", output.decimal)


def _is_a_row(cells: list[str], layout: Layout, after_rows: bool) -> bool:
    """Not a title, a row of units, a rule, a total or the header again."""
    if not "".join(cells).strip("-=") or cells == layout.names or canonical(cells[0]) in _SUMMARIES:
        return False
    if len(cells) == len(layout.names) and (after_rows or cells[0][:1].isdigit()):
        return True
    is_gap = len(cells) == len(layout.names) and cells[0] and all(map(marks_missing, cells[1:]))
    return bool(is_gap or any(map(is_number, cells[1:] or cells)))


def _text(value: object) -> str:
    return "" if value is None else text_of(value)


def sheets_in(
    data: bytes, source: str, sheet: str | None, most_rows: int, most_bytes: int
) -> dict[str, list[Any]]:
    """By title, the rows of an xlsx workbook's sheets, or of the one that is named."""
    import openpyxl

    try:
        if sum(e.file_size for e in zipfile.ZipFile(io.BytesIO(data)).infolist()) > most_bytes:
            raise InvalidInput(f"{source} is too large. Copy the table to a workbook of its own.")
        with warnings.catch_warnings(action="ignore"):  # about styles that it does not know
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {
                each.title: list(
                    islice(each.iter_rows(max_col=min(each.max_column or 100, 100)), most_rows)
                )
                for each in book.worksheets
                if sheet in (None, each.title)
            }
    except InvalidInput:
        raise
    except Exception as error:  # openpyxl has no error class of its own
        raise InvalidInput(
            f"{source} is not a sound xlsx workbook: {error}. Save it again."
        ) from None
    if not sheets:
        raise which_sheet(source, book.sheetnames)
    return sheets


def which_sheet(source: str, titles: Iterable[str]) -> InvalidInput:
    problem = f"{source} has the sheets {listing(titles)}."
    return invalid("", "sheet_required", problem, "Set targets.sheet to one of them.")
