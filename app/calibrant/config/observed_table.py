"""A series' observations, or a single one, from a file in any format that can be read."""

from collections.abc import Callable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from calibrant.errors import InvalidInput, invalid, under, with_cures
from calibrant.readers.collector import Collector
from calibrant.readers.column_names import is_clock
from calibrant.readers.missing_codes import suspected_codes, without_codes
from calibrant.readers.parser import read_rows
from calibrant.readers.records import Column, Records, Wanted, canonical, listing
from calibrant.readers.series_records import keys_of
from calibrant.readers.source import Source
from calibrant.readers.tables.headers import are_units, numbered_repeats
from calibrant.readers.tables.rows import SUMMARY
from calibrant.readers.tables.splitting import MOMENT, NUMBER, kinds_of
from calibrant.readers.text import read_bytes
from calibrant.readers.workbook import sheets_in, which_sheet
from calibrant.spec.keys import read_keys, text_of, unambiguous
from calibrant.spec.model import FileOptions, Format, as_toml
from calibrant.spec.targets import MOST_OBSERVATIONS, Target
from calibrant.spec.validation import Name, Text, expanded

Say = Callable[[str], None]  # is told what was guessed or skipped

_LARGEST_WORKBOOK = 2**26


class _ObservedFile(FileOptions):
    file: Text
    format: Format | None = None
    sheet: Name | None = None
    column: Name | None = None
    key: Name | tuple[Name, ...] | None = None  # if its names differ from the model's

    def setting(self, key: str, value: object = None) -> str:
        given = "..." if value is None else as_toml(value)
        return f'observed = {{ file = "...", {key} = {given} }}'


def with_observations(name: str, target: Any, folder: Path, say: Say = lambda _: None) -> Any:
    """A target of a campaign file, with the table that it names read in."""
    given = target.get("observed") if isinstance(target, dict) else None
    given = {"file": given} if isinstance(given, str) else given
    if not (isinstance(given, dict) and isinstance(given.get("file"), str)):
        return target
    cures = {
        "ambiguous_number": 'Set observed = { file = "...", decimal = "," } or ".".',
        "sheet_required": 'Set observed = { file = "...", sheet = "..." } to one of them.',
    }
    try:
        table = _ObservedFile.parse(given)
        path = folder / expanded(table.file)
        found = target | _read(name, target, table, path, say)
        found = {key: value for key, value in found.items() if value is not None}
    except InvalidInput as error:
        raise under(("targets", name, "observed"), with_cures(error, cures)) from None
    try:
        Target.parse(found)
    except InvalidInput as error:
        faults = under(("targets", name), error).faults
        lines = (f"{each} (The series is in {path}.)" for each in faults)
        raise InvalidInput.of(*faults, text="\n".join(lines)) from None
    return found


def _read(
    name: str, target: dict[str, Any], table: _ObservedFile, path: Path, say: Say
) -> dict[str, Any]:
    keys = table.key or target.get("key") or []
    keys = list(map(str, keys)) if isinstance(keys, list | tuple) else [str(keys)]
    columns = [table.column] if table.column else [name, str(target.get("column", name))]
    sd = target.get("sd")
    sd_column = sd if isinstance(sd, str) and not sd.strip().endswith("%") else None
    rows = _rows(path, table, Wanted((), None, keys, columns))
    if not keys and rows.count > 1:
        keys = rows.names[:1]
        rows = _rows(path, table, Wanted((), None, keys, columns))
    taken = set(map(canonical, [*keys, sd_column or ""]))
    others = [n for n in rows.names if n and canonical(n) not in taken]
    numeric = [n for n in others if n in rows.columns and not is_clock(n)]
    only = next((each for each in (others, numeric) if len(each) == 1 and not table.column), [])
    column = next(filter(rows.name, [*columns, *only]), columns[0])
    own_key = f"If the file's name for the key is not the model's, set {table.setting('key')}."
    for wanted, cure in (
        *((each, own_key) for each in keys),
        (column, f"Set targets.{name}.observed.column."),
        (sd_column, f"Set targets.{name}.sd."),
    ):
        if wanted is not None and rows.codes(wanted) is None:
            problem = f'{path} has no column "{wanted}" (it has: {listing(rows.names)}).'
            raise invalid("", "unknown_name", problem, cure)
    values = _values(rows, column, table)
    passed = [line for line in rows.account if line.startswith("Skipped")]
    borrowed = [f'"{name}" is read from the column "{column}".'] * (column not in columns)
    for note in (*rows.notes, *(f"{path.name}: {line}" for line in (*passed, *borrowed))):
        say(f"Note: {note}")
    if not keys:
        if (
            table.where
            or canonical(column) == canonical(rows.names[0])
            or rows.state.get("format") not in ("table", None)
        ):
            return _single(rows, values, sd_column)
        # With a key, a line that was skipped may be a row.
        rows = _rows(path, table, Wanted((), None, keys := rows.names[:1], columns))
        values = _values(rows, column, table)
    labels = _labels(rows, keys, target.get("dates"))
    observed = {k: None if np.isnan(v) else v for k, v in zip(labels, values.tolist(), strict=True)}
    if lacking := [row for row, key in enumerate(labels) if not (key or np.isnan(values[row]))]:
        raise InvalidInput(f"{path}, {rows.place(lacking[0])}, has a value but no key. Fill it in.")
    observed.pop("", None)
    found = {"observed": observed, "key": target.get("key") or keys}
    if sd_column is None:
        return found
    sds = zip(labels, _values(rows, sd_column, table).tolist(), strict=True)
    return found | {"sd": {key: size for key, size in sds if key and not np.isnan(size)}}


def _single(rows: Records, values: Column, sd_column: str | None) -> dict[str, Any]:
    """One row with no key is a target's `value`."""
    if np.isnan(values[0]):
        raise InvalidInput(f"{rows.source}, {rows.place(0)}, has no value.")
    sd = {"sd": float(rows.numbers(sd_column)[0])} if sd_column else {}
    return {"observed": None, "value": float(values[0]), **sd}


def _values(rows: Records, column: str, table: _ObservedFile) -> Column:
    if table.missing is not None:
        return without_codes(rows, table, lambda _: None).numbers(column)
    values = rows.numbers(column)
    if codes := suspected_codes(values):
        row = int(np.nanargmin(np.abs(values - codes[0])))
        raise invalid(
            "",
            "invalid_value",
            f"{rows.source}, {rows.place(row)}, has {codes[0]:.10g}, "
            "which looks like a code for a missing value.",
            f"To skip such values, set {table.setting('missing', codes)}. If they are real, "
            "give missing = [].",
        )
    return values


def _labels(rows: Records, names: Sequence[str], order: Any) -> list[str]:
    texts = [text if text.strip("/") else "" for text in keys_of(rows, names)]
    try:
        keys = read_keys(texts, order if order in ("day-first", "month-first") else None)
    except InvalidInput as error:
        (fault,) = error.faults
        raise invalid(
            "", "ambiguous_date", f"in {rows.source}, {fault.problem}", fault.cure
        ) from None
    seen: dict[object, int] = {}
    for row, (text, key) in enumerate(zip(texts, keys, strict=True)):
        if text and seen.setdefault(key, row) != row:
            first, second = (rows.place(each).split()[-1] for each in (seen[key], row))
            problem = f'{rows.source} has the key "{text}" at {rows.unit}s {first} and {second}.'
            cure = "Pick rows with where, or add the column that tells them apart to the key."
            raise invalid("", "duplicate_key", problem, cure)
    return list(map(unambiguous, texts, keys))


def _rows(path: Path, table: _ObservedFile, wanted: Wanted) -> Records:
    source = Source.of_file(path)
    if source.signature.startswith(b"PK"):
        return _of_workbook(read_bytes(path, _LARGEST_WORKBOOK), str(path), table, wanted)
    if source.signature.startswith(b"\xd0\xcf\x11\xe0"):
        raise InvalidInput(f"{path} is an old or protected workbook. Save it as CSV or xlsx.")
    if not (rows := read_rows(source, wanted, table, table.format)).count:
        cure = "It needs a header, and then a key and a value in each row."
        raise InvalidInput(f"{path} has no rows with numbers. {cure}")
    return rows


def _of_workbook(data: bytes, source: str, table: _ObservedFile, wanted: Wanted) -> Records:
    """The header is the first row that has any of the `wanted` names."""
    found, names = {}, set(map(canonical, wanted.names))
    sheets = sheets_in(data, source, table.sheet, 2 * MOST_OBSERVATIONS, _LARGEST_WORKBOOK)
    for title, sheet in sheets.items():
        rows = [
            ["" if cell.value is None else text_of(cell.value) for cell in row] for row in sheet
        ]
        named = (n for n, row in enumerate(rows[:100], 1) if names & set(map(canonical, row)))
        if (header := table.header_line or next(named, 0)) and header <= len(rows):
            collector = Collector(f'{source}, sheet "{title}"', wanted, table, "row", "column")
            body = _body(rows, header)
            columns = (
                [row[place] for row in body.values()] for place in range(len(rows[header - 1]))
            )
            collector.add(
                [*body], dict(zip(numbered_repeats(rows[header - 1]), columns, strict=True))
            )
            left = [
                n for n, row in enumerate(rows[header:], header + 1) if any(row) and n not in body
            ]
            found[title] = collector, [f"Skipped row {n}." for n in left[:5]]
    if len(found) > 1:
        raise which_sheet(source, found)
    if not found:
        raise InvalidInput(
            f"{source} has no header with {listing(wanted.names)}. Check the target's key."
        )
    collector, account = next(iter(found.values()))
    return collector.records().telling(*account)


def _is_of_units(row: list[str]) -> bool:
    return not {NUMBER, MOMENT} & set(kinds_of(row)) and (are_units(row[1:]) or not row[0])


def _body(rows: list[list[str]], header: int) -> dict[int, list[str]]:
    """By number, without empty rows, a row of units and totals."""
    filled = {n: row for n, row in enumerate(rows[header:], header + 1) if any(row)}
    units = [n for n, row in islice(filled.items(), 1) if _is_of_units(row)]
    return {n: row for n, row in filled.items() if n not in units and not SUMMARY.fullmatch(row[0])}
