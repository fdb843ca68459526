"""A table on its side: a row for each name, and a column for each step or a single value."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

from calibrant.readers.collector import Collector
from calibrant.readers.column_names import is_clock, is_place
from calibrant.readers.number_parser import read_many
from calibrant.readers.records import Records, Wanted, canonical, unreadable
from calibrant.readers.source import Source
from calibrant.readers.tables.bodies import Line
from calibrant.readers.tables.headers import numbered_repeats
from calibrant.readers.tables.layout import Layout
from calibrant.readers.tables.splitting import (
    MOMENT,
    NUMBER,
    TEXT,
    is_comment,
    kinds_of,
    split,
    trimmed,
    whole_rows,
)
from calibrant.spec.model import FileOptions

_Row = tuple[int, str, list[str]]  # its line, its name and its values


def read_transposed(
    source: Source,
    lines: Sequence[Line],
    layout: Layout | None,
    wanted: Wanted,
    options: FileOptions,
) -> Records | None:
    """None if the table is not on its side."""
    if layout is None or options.transpose is False:
        return None
    if not options.transpose and not _seems_transposed(lines, layout, wanted, options):
        return None
    rows = _rows(whole_rows(source.lines()), layout.separator)
    keys = set(map(canonical, wanted.names))
    asked = [row for row in rows if canonical(row[1]) in keys] or rows
    width = max((len(values) for _, _, values in asked), default=0)
    rows = [row for row in rows if len(row[2]) == width or row in asked]
    names = numbered_repeats([name for _, name, _ in rows])
    for (line, name, _), own in zip(rows, names, strict=True):
        if own != name and canonical(name) in keys:
            raise unreadable(
                "duplicate_columns",
                f'{source.name} has "{name}" on line {line}, and again later.',
                "Read it with a pattern, so that each match is an iteration.",
            )
    collector = Collector(source.name, wanted, options, "value")
    padded = (values + [""] * (width - len(values)) for _, _, values in rows)
    collector.add(range(1, width + 1), dict(zip(names, padded, strict=True)))
    records = collector.records(source.finished)
    account = (
        "Each row is read as a name and its values. If the names are above their columns, set "
        f"{options.setting('transpose', False)}."
    )
    return replace(records, account=[account, *records.account])


def _rows(lines: Iterable[Line], separator: str) -> list[_Row]:
    found = []
    for number, line in lines:
        cells = [] if is_comment(line) else trimmed(split(line, separator))
        kinds = kinds_of(cells)
        # Words after the name, such as a unit, come before the values.
        first = next((i for i, kind in enumerate(kinds) if i and kind in (NUMBER, MOMENT)), 0)
        if first and (kinds[0] == TEXT or not cells[0]):
            spaced = not separator.strip()
            name = (
                " ".join(cells[:first]).rstrip(":= ") if spaced and separator != "\t" else cells[0]
            )
            values = cells[first:]
            while spaced and kinds_of(values[-1:]) == TEXT:
                values.pop()
            found.append((number, name or "key", values))
    return found


def _seems_transposed(
    lines: Sequence[Line], layout: Layout, wanted: Wanted, options: FileOptions
) -> bool:
    if options.columns or options.header_line is not None or kinds_of(layout.usual[:1]) != TEXT:
        return False
    keys = set(map(canonical, wanted.names))
    if keys and keys <= set(map(canonical, layout.names)):
        return False
    rows = _rows(lines, layout.separator)
    names = [canonical(name) for _, name, _ in rows]
    if len(set(names)) < len(names):
        return False
    if keys:
        return len(keys.intersection(names)) > len(keys.intersection(map(canonical, layout.names)))
    # With no names to go by, its first row must be the times.
    widest = max((len(values) for _, _, values in rows), default=0)
    _, name, values = next((row for row in rows if len(row[2]) == widest), (0, "", []))
    times = read_many(values, None)
    rising = set(kinds_of(values)) == {MOMENT} or (
        times is not None and all(a < b for a, b in pairwise(times))
    )
    whole = times is None or not (times % 1).any()
    return (
        widest > 2
        and rising
        and (is_clock(name) or (whole and not is_place(name) and not layout.header))
    )
