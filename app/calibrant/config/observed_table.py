"""A series' observations, from a table in CSV, JSON or xlsx."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from calibrant.errors import InvalidInput, invalid, under, with_cures
from calibrant.readers.cells import Cells, read_cells, sheets_in, which_sheet
from calibrant.readers.records import canonical, listing
from calibrant.readers.text import decode, read_bytes
from calibrant.spec.keys import read_keys, text_of, unambiguous
from calibrant.spec.model import Output
from calibrant.spec.targets import MOST_OBSERVATIONS, Target
from calibrant.spec.validation import Name, Table, Text, expanded

_LARGEST = 2**26


class _ObservedFile(Table):
    file: Text
    sheet: Name | None = None
    column: Name | None = None
    key: Name | tuple[Name, ...] | None = None  # if its names differ from the model's
    decimal: Literal[".", ","] | None = None


def with_observations(name: str, target: Any, folder: Path) -> Any:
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
        found = target | _read(name, target, table, path)
    except InvalidInput as error:
        raise under(("targets", name, "observed"), with_cures(error, cures)) from None
    try:
        Target.parse(found)
    except InvalidInput as error:
        faults = under(("targets", name), error).faults
        lines = (f"{each} (The series is in {path}.)" for each in faults)
        raise InvalidInput.of(*faults, text="\n".join(lines)) from None
    return found


def _read(name: str, target: dict[str, Any], table: _ObservedFile, path: Path) -> dict[str, Any]:
    keys = table.key or target.get("key") or []
    keys = list(map(str, keys)) if isinstance(keys, list | tuple) else [str(keys)]
    columns = [table.column] if table.column else [name, str(target.get("column", name))]
    cells = _cells(path, table, [*keys, *columns])
    sd = target.get("sd")
    sd_column = sd if isinstance(sd, str) and not sd.strip().endswith("%") else None
    keys = keys or cells.names[:1]
    others = [
        n for n in cells.names if n and canonical(n) not in map(canonical, [*keys, sd_column or ""])
    ]
    only = others if len(others) == 1 and not table.column else []
    column = next(filter(cells.has, [*columns, *only]), columns[0])
    for wanted, key in (
        *((each, "key") for each in keys),
        (column, "observed.column"),
        (sd_column, "sd"),
    ):
        if wanted is not None and not cells.has(wanted):
            problem = f'{path} has no column "{wanted}" (it has: {listing(cells.names)}).'
            raise invalid("", "unknown_name", problem, f"Set targets.{name}.{key}.")
    labels = _labels(cells, keys, target.get("dates"))
    values = cells.numbers(column)
    observed = {k: None if np.isnan(v) else v for k, v in zip(labels, values.tolist(), strict=True)}
    if observed.pop("", None) is not None:
        place = cells.places[labels.index("")]
        raise InvalidInput(f"{path}, {cells.unit} {place}, has a value but no key. Fill it in.")
    found = {"observed": observed, "key": target.get("key") or keys}
    if sd_column is None:
        return found
    sds = zip(labels, cells.numbers(sd_column).tolist(), strict=True)
    return found | {"sd": {key: size for key, size in sds if key and not np.isnan(size)}}


def _labels(cells: Cells, names: Sequence[str], order: Any) -> list[str]:
    texts = [text if text.strip("/") else "" for text in cells.keys(names)]
    try:
        keys = read_keys(texts, order if order in ("day-first", "month-first") else None)
    except InvalidInput as error:
        (fault,) = error.faults
        raise invalid(
            "", "ambiguous_date", f"in {cells.source}, {fault.problem}", fault.cure
        ) from None
    seen: dict[object, int] = {}
    for text, key, place in zip(texts, keys, cells.places, strict=True):
        if text and seen.setdefault(key, place) != place:
            problem = (
                f'{cells.source} has the key "{text}" at {cells.unit}s {seen[key]} and {place}.'
            )
            cure = "Keep one, or add the column that tells them apart to the target's key."
            raise invalid("", "duplicate_key", problem, cure)
    return list(map(unambiguous, texts, keys))


def _cells(path: Path, table: _ObservedFile, wanted: list[str]) -> Cells:
    data, source = read_bytes(path, _LARGEST), str(path)
    if data.startswith(b"PK"):
        return _of_workbook(data, source, table, wanted)
    if "\0" in (text := decode(data)) or data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InvalidInput(f"{path} is not text. Save it as CSV or xlsx.")
    cells = read_cells(text, source, wanted, Output(file="observed", decimal=table.decimal))
    if not cells.rows:
        raise InvalidInput(f"{path} has no rows. It needs a header, and a row for each key.")
    return cells


def _of_workbook(data: bytes, source: str, table: _ObservedFile, wanted: list[str]) -> Cells:
    """The header is the first row that has any of the `wanted` names."""
    found, sheets = {}, sheets_in(data, source, table.sheet, 2 * MOST_OBSERVATIONS, _LARGEST)
    for title, sheet in sheets.items():
        rows = [
            ["" if cell.value is None else text_of(cell.value) for cell in row] for row in sheet
        ]
        named = (
            n
            for n, row in enumerate(rows[:100])
            if set(map(canonical, row)) & set(map(canonical, wanted))
        )
        if (header := next(named, None)) is not None:
            filled = {n: row for n, row in enumerate(rows[header + 1 :], header + 2) if any(row)}
            place = f'{source}, sheet "{title}"'
            found[title] = Cells(
                place, rows[header], [*filled.values()], [*filled], "row", table.decimal
            )
    if len(found) > 1:
        raise which_sheet(source, found)
    if not found:
        raise InvalidInput(
            f"{source} has no header with {listing(wanted)}. Check the target's key."
        )
    return next(iter(found.values()))
