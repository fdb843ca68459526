"""Targets from a table, in CSV or xlsx: a row each, with a name, a value and a tolerance."""

import math
import re
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from calibrant.config.observed_table import Say
from calibrant.errors import Fault, InvalidInput, with_cures
from calibrant.readers.encoding import encoding_notes
from calibrant.readers.number_parser import (
    decimal_mark,
    is_number,
    read_cell,
    read_many,
    without_symbol,
)
from calibrant.readers.records import canonical, listing
from calibrant.readers.source import Source
from calibrant.readers.tables.headers import are_units
from calibrant.readers.tables.rows import SUMMARY
from calibrant.readers.tables.search import header_with
from calibrant.readers.tables.splitting import is_filler, whole_rows
from calibrant.readers.text import LARGEST_DEFINITION, read_bytes
from calibrant.readers.workbook import sheets_in, which_sheet
from calibrant.spec.campaign import MOST_TARGETS
from calibrant.spec.model import FileOptions, as_toml
from calibrant.spec.targets import Target

Rows = list[tuple[str, list[Any]]]  # each with the place that it comes from

_NUMBERS = ("value", "at_least", "at_most", "tolerance")
_HEADINGS = {key: key for key in ("name", "column", *_NUMBERS)}
_HEADINGS |= {"metric": "name", "target": "value", "tol": "tolerance"}
_THOUSANDS = re.compile(r",\s*-?[1-9]\d{0,2},\d{3}(\.\d+)?,")
_CURES = {"ambiguous_number": 'Set targets.decimal to "," or ".".'}
_LARGEST_UNPACKED = 2**25
_MOST_ROWS = 5000


class _Options(FileOptions):
    def setting(self, key: str, value: object = None) -> str:
        return f'targets = {{ file = "...", {key} = {"..." if value is None else as_toml(value)} }}'


def read_targets(
    path: Path,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    say: Say = lambda _: None,
) -> dict[str, Any]:
    """In the shape of a campaign's `[targets]`."""
    return targets_in(
        read_bytes(path, LARGEST_DEFINITION), str(path), sheet, decimal, encoding, say
    )


def targets_in(
    data: bytes,
    source: str,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    say: Say = lambda _: None,
) -> dict[str, Any]:
    """From a table's bytes, which errors say came from `source`."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InvalidInput(f"{source} is an old or protected workbook. Save it as xlsx or CSV.")
    rows = (
        _sheet_rows(data, source, sheet)
        if data.startswith(b"PK")
        else _text_rows(data, source, encoding)
    )
    keys, body = _split_at_header(rows, source)
    every, body = body, _only_targets(keys, body)
    for place, _ in (each for each in every if each not in body):
        say(f"Note: {place} holds units or a total, and is skipped.")
    numeric = [place for place, key in enumerate(keys) if key in _NUMBERS]
    texts = (row[p] for _, row in body for p in numeric if p < len(row) and isinstance(row[p], str))
    decimal = decimal or decimal_mark(text.removesuffix("%").strip() for text in texts)
    targets: dict[str, Any] = {}
    for place, row in body:
        cells = {key: cell for key, cell in zip(keys, row, strict=False) if key and cell != ""}
        name = " ".join(str(cells.pop("name", "")).split())
        if not name or canonical(name) in map(canonical, targets):
            raise InvalidInput(f"{place}: each target needs a name of its own, not {name!r}.")
        targets[name] = _target(cells, f'{place} ("{name}")', decimal)
        if len(targets) > MOST_TARGETS:
            raise InvalidInput(f"{source} has over {MOST_TARGETS} targets, which is the limit.")
    return targets


def _split_at_header(rows: Rows, source: str) -> tuple[list[str | None], Rows]:
    rows = [(place, row) for place, row in rows if any(cell != "" for cell in row)]
    for index, (place, header) in enumerate(rows):
        keys = [_HEADINGS.get(canonical(str(cell))) for cell in header]
        if "name" in keys and set(keys) & set(_NUMBERS):
            if twice := next((key for key in keys if key and keys.count(key) > 1), None):
                raise InvalidInput(f"{place} has two columns for the {twice}. Rename one.")
            return keys, [(spot, row) for spot, row in rows[index + 1 :] if row != header]
    seen = f" (it starts: {listing(map(str, rows[0][1]))})" if rows else ""
    raise InvalidInput(f"{source} needs a header with name, value and tolerance{seen}.")


def _only_targets(keys: list[str | None], body: Rows) -> Rows:
    """Without a row of units under the header, or a total at the end."""

    def cells(row: list[Any], *wanted: str) -> list[str]:
        return [
            str(cell) for key, cell in zip(keys, row, strict=False) if key in wanted and cell != ""
        ]

    if len(body) > 1:
        name, numbers = cells(body[0][1], "name"), cells(body[0][1], *_NUMBERS)
        if not any(is_number(n.rstrip("% ")) for n in numbers) and (
            are_units(name + numbers) or not name
        ):
            body = body[1:]
    # A target may be called `total`, and then it has a tolerance that is not the others' sum.
    while len(body) > 1 and SUMMARY.fullmatch("".join(cells(body[-1][1], "name"))):
        columns = [[cells(row, key) for _, row in body] for key in ("value", "tolerance")]
        if columns[1][-1] and not all(map(_ends_in_its_sum, columns)):
            break
        body = body[:-1]
    return body


def _ends_in_its_sum(column: list[list[str]]) -> bool:
    texts = [cell for cells in column for cell in cells]
    values = read_many(texts, decimal_mark(texts) or ".")
    return (
        values is not None
        and len(values) > 2
        and math.isclose(values[:-1].sum(), values[-1], rel_tol=1e-6)
    )


def _target(cells: dict[str, Any], place: str, decimal: str | None) -> dict[str, Any]:
    if any(isinstance(cells.get(key), _Percentage) for key in _NUMBERS[:3]):
        # 2% beside 86% may be two points or a fiftieth, and the model may write 86 or 0.86.
        raise InvalidInput(f"{place}: its value is formatted as a percentage. Give a plain number.")
    if isinstance(cells.get("tolerance"), _Percentage):
        cells["tolerance"] = f"{100 * cells['tolerance']:.12g}%".replace(".", decimal or ".")
    for key in cells.keys() & _NUMBERS:
        if isinstance(cell := cells[key], str):
            try:
                number = read_cell(
                    without_symbol(cell)[0].removesuffix("%"), decimal, f"{place}, {key}"
                )
            except InvalidInput as error:
                raise with_cures(error, _CURES) from None
            if math.isnan(number) or (cell.endswith("%") and key != "tolerance"):
                raise InvalidInput(
                    f'{place}, {key}: give a number in the metric\'s units, not "{cell}".'
                )
            cells[key] = f"{number:.12g}%" if cell.endswith("%") else number
    try:
        return Target.parse(cells).to_dict()
    except InvalidInput as error:
        faults = (Fault(each.code, f"{place}, {each}") for each in error.faults)
        raise InvalidInput.of(*faults) from None


def _text_rows(data: bytes, source: str, encoding: str | None) -> Rows:
    options = _Options.parse({"encoding": encoding})
    file = replace(Source.of_bytes(data, source), encoding=encoding)
    lines = list(islice(whole_rows(file.lines()), _MOST_ROWS))
    layout = header_with(lines, list(_HEADINGS))
    if layout is None:
        return [(source, re.split(r"[,;\t]", line)) for _, line in lines if line.strip()][:1]
    rows: Rows = [(f"{source}, line {layout.first_line - 1}", layout.names)]
    doubtful: Rows = []
    for number, line in lines:
        cells, place = layout.cells(line), f"{source}, line {number}"
        if number < layout.first_line or _is_comment(line) or is_filler(line):
            continue
        ragged = len(cells) < len(layout.names) and not layout.separator.strip(" ")
        if len(cells) > len(layout.names) or ragged:
            cure = "Put a cell that holds the separator in quotes."
            raise InvalidInput(
                f"{place} has {len(cells)} cells for {len(layout.names)} columns. {cure}"
            )
        rows.append((place, cells))
        if layout.separator == "," and _THOUSANDS.search(line):
            doubtful.append((place, cells))
    named = [
        p
        for p, name in enumerate(layout.names)
        if _HEADINGS.get(canonical(name)) in ("name", "column")
    ]
    encoding_notes(file, [row[p] for _, row in rows for p in named if p < len(row)], (), options)
    for place, cells in doubtful:
        if _spills_over(cells, rows):
            raise InvalidInput(
                f"{place}: a number may have been split at its comma. Remove the comma; or if they "
                "are two numbers, put them in quotes."
            )
    return rows


def _spills_over(cells: list[str], rows: Rows) -> bool:
    """Whether the row ends with a number in a column where other rows have words or nothing."""
    (_, names), last = rows[0], len(cells) - 1
    if _HEADINGS.get(canonical(names[last])) in _NUMBERS:
        return False
    column = [row[last].removesuffix("%") if last < len(row) else "" for _, row in rows[1:]]
    return is_number(cells[last].removesuffix("%")) and not all(map(is_number, column))


def _sheet_rows(data: bytes, source: str, sheet: str | None) -> Rows:
    sheets = {
        title: _rows_of(title, rows, source)
        for title, rows in sheets_in(data, source, sheet, _MOST_ROWS, _LARGEST_UNPACKED).items()
    }
    headed = {title: rows for title, rows in sheets.items() if _has_header(rows, source)}
    if len(headed) > 1:
        raise which_sheet(source, headed)
    return next(iter((headed or sheets).values()))


def _has_header(rows: Rows, source: str) -> bool:
    try:
        return bool(_split_at_header(rows, source))
    except InvalidInput:
        return False


def _rows_of(title: str, rows: list[Any], source: str) -> Rows:
    place = f'{source}, sheet "{title}", row'
    cells = [(f"{place} {n}", list(map(_cell, row))) for n, row in enumerate(rows, 1)]
    return [(where, row) for where, row in cells if not _is_comment(str(row[0]))]


def _is_comment(line: str) -> bool:
    """Only #, since a target's name may begin with % or @."""
    return line.lstrip().startswith("#")


def _cell(cell: Any) -> object:
    value = cell.value
    if type(value) in (int, float) and "%" in cell.number_format:
        return _Percentage(value)
    return value.strip() if isinstance(value, str) else "" if value is None else value


class _Percentage(float):
    """A spreadsheet shows 2% and stores 0.02."""
