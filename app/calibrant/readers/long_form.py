"""A table with one column of names and one of values, as a table with a column for each name."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibrant.readers.column_names import is_a_name_column, is_clock, is_place
from calibrant.readers.number_parser import read_many
from calibrant.readers.records import MOST_COLUMNS, Records, UnreadableOutput, canonical

VALUE_NAMES = ("value", "val")
_MOST_CELLS = 2**25


def name_columns(rows: Records, metrics: Sequence[str]) -> list[str]:
    """The columns of text that may hold the names, if the table is of this kind."""
    if not value_column(rows) or any(map(rows.name, metrics)):
        return []
    texts = [name for name in rows.labels if not is_clock(name) and name != value_column(rows)]
    return texts if metrics else [name for name in texts if is_a_name_column(name)]


def value_column(rows: Records) -> str | None:
    return next((rows.name(name) for name in VALUE_NAMES if rows.codes(name) is not None), None)


def spread(rows: Records, metrics: Sequence[str], also: Sequence[str] = ()) -> Records | None:
    """`rows` have the names and the values as keys. None if none of those holds the names."""
    asked = set(map(canonical, metrics))
    value = value_column(rows) or ""
    distinct = {n: list(dict.fromkeys(texts)) for n, texts in rows.keys.items() if n != value}
    fitting = (
        n
        for n, own in distinct.items()
        if asked & set(map(canonical, own)) or (not asked and len(own) > 1)
    )
    if (column := next(fitting, None)) is None:
        return None
    kept = asked | set(map(canonical, also))
    names = [name for name in distinct[column] if name and (not asked or canonical(name) in kept)]
    if len(names) > MOST_COLUMNS or len(names) * rows.count > _MOST_CELLS * 10:
        return None
    rows = rows.take(np.flatnonzero(np.isin(rows.keys[column], names)))
    shared = [
        n
        for n in rows.names
        if n != column and (is_clock(n) or is_place(n)) and rows.codes(n) is not None
    ]
    indices = list(
        zip(
            *(np.nan_to_num(c).tolist() for n in shared if (c := rows.codes(n)) is not None),
            strict=True,
        )
    )
    # With the same time and place, a name's second value goes with the others' second.
    seen: dict[tuple[object, ...], int] = {}
    slots: dict[tuple[object, ...], int] = {}
    places = []
    for index, name in zip(indices or [()] * rows.count, rows.keys[column], strict=True):
        seen[index, name] = turn = seen.get((index, name), 0) + 1
        places.append(slots.setdefault((index, turn), len(slots)))
    firsts = rows.take(np.unique(places, return_index=True)[1])
    columns = {}
    for name in names:
        own = np.flatnonzero(rows.keys[column] == name)
        cells = rows.keys[value][own].tolist()
        values = rows.columns[value][own] if value in rows.columns else read_many(cells, None)
        if values is None and canonical(name) in asked:
            raise UnreadableOutput(
                f'{rows.source} has text for "{name}", such as "{cells[0][:40]}".'
            )
        if values is not None:
            columns[name] = np.full(len(slots), np.nan)
            columns[name][np.array(places)[own]] = values
    return replace(
        firsts,
        names=[*shared, *distinct[column]],
        columns={name: firsts.columns[name] for name in shared if name in firsts.columns} | columns,
        labels={name: firsts.labels[name] for name in shared if name in firsts.labels},
        keys={},
        lines_used=0,
    ).telling(f'Each name in "{column}" is a column of the values beside it.')
