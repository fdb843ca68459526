"""An output that holds series, as one record an iteration.

A series is *long*, with a row for each key, or *wide*, with a column for each key.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from calibrant.errors import InvalidInput
from calibrant.readers.cells import Cells
from calibrant.readers.iteration_counter import COUNTER_NAMES
from calibrant.readers.number_parser import NotANumber
from calibrant.readers.records import Column, Records, UnreadableOutput, canonical
from calibrant.spec.model import Output
from calibrant.spec.series import UNWRITTEN
from calibrant.spec.targets import Target

Wanted = Mapping[str, tuple[str, Target | None]]  # by name: its column, and a series' target


def series_records(
    cells: Cells, wanted: Wanted, output: Output, one_record: bool, finished: bool
) -> Records | None:
    """Each series is a column under its target's name, (records, keys). None if it has none."""
    series = {name: (c, target) for name, (c, target) in wanted.items() if target is not None}
    long = {n: (c, t) for n, (c, t) in series.items() if t.key and all(map(cells.has, (c, *t.key)))}
    wide = {} if long else _wide_columns(cells, series)
    if not (long or wide):
        return None
    keys = {n: cells.keys(target.key or ()) for n, (_, target) in long.items()}
    taken = [name for c, t in wanted.values() for name in (c, *((t.key or ()) if t else ()))]
    counter = _counter(cells, output, taken)
    spans = [slice(n, n + 1) for n in range(len(cells.rows))]
    if long:
        spans = _spans(
            max(keys.values(), key=lambda own: len(set(own))), cells, counter, one_record
        )
    columns: dict[str, Column] = {}
    for name, (column, target) in series.items():
        if name in long:
            values = cells.numbers(column)
            parts = [_of_rows(keys[name][s], values[s], len(long) > 1) for s in spans]
        elif name in wide:
            parts = [
                (list(wide[name].values()), _of_row(cells, s.start, list(wide[name])))
                for s in spans
            ]
        else:
            continue
        try:
            paired = [target.series.paired(*part) for part in parts]
        except InvalidInput as error:
            raise UnreadableOutput.of(*error.faults, text=f"In {cells.source}, {error}") from None
        columns[series_column(name)] = np.reshape(paired, (len(spans), len(target.series)))
    # A model that is running, or that was cut off, may have written part of an iteration.
    is_whole = np.all([(each != UNWRITTEN).all(axis=1) for each in columns.values()], axis=0)
    kept = is_whole if is_whole.any() or not finished else ~is_whole
    kept[-1:] |= finished
    for column in (
        *(c for c, target in wanted.values() if target is None),
        *filter(None, [counter]),
    ):
        if cells.has(column):
            values = cells.numbers(column)
            columns[column] = np.array([_last(values[span]) for span in spans])
    names = [name for name in (counter, *cells.names) if name]
    found = {name: values[kept] for name, values in columns.items()}
    return Records(cells.source, list(dict.fromkeys(names)), found, int(kept.sum()))


def series_column(name: str) -> str:
    """Two series may share one column of a file, with different keys."""
    return f"{name} (a series)"


def _wide_columns(
    cells: Cells, series: Mapping[str, tuple[str, Target]]
) -> dict[str, dict[int, str]]:
    """For each series, the key of each of its columns: flow.A1, flow_A1, flow[A1] or just A1."""
    found = {}
    for name, (column, target) in series.items():
        form = re.compile(rf"{re.escape(column)}(?:[._:/ -]+(.+)|\s*[\[(](.+)[\])])", re.I | re.S)
        matches = {place: form.fullmatch(own.strip()) for place, own in enumerate(cells.names)}
        prefixed = {place: each[1] or each[2] for place, each in matches.items() if each}
        for keys in (prefixed, dict(enumerate(cells.names))):
            try:
                paired = target.series.paired(
                    list(keys.values()), np.arange(len(keys), dtype=float)
                )
            except InvalidInput as error:
                raise UnreadableOutput.of(
                    *error.faults, text=f"In {cells.source}, {error}"
                ) from None
            if used := set(np.concatenate([np.floor(paired), np.ceil(paired)])) - {UNWRITTEN}:
                wanted = (target.interpolate and keys is prefixed) or None
                places = list(keys)
                chosen = places if wanted else [places[int(index)] for index in sorted(used)]
                found[name] = {place: keys[place] for place in chosen}
                break
    return found


def _of_row(cells: Cells, row: int, places: list[int]) -> Column:
    texts, names = ([each[place] for place in places] for each in (cells.rows[row], cells.names))
    return cells.read(texts, names, [cells.places[row]] * len(places))


def _of_rows(keys: list[str], values: Column, shares_rows: bool) -> tuple[list[str], Column]:
    """Beside a series with finer keys, one value may be written in each of that one's rows."""
    if shares_rows and len(set(keys)) < len(keys):
        pairs = dict.fromkeys(zip(keys, np.nan_to_num(values, nan=np.inf).tolist(), strict=True))
        return [key for key, _ in pairs], np.array([value for _, value in pairs])
    return keys, values


def _counter(cells: Cells, output: Output, taken: Sequence[str]) -> str | None:
    if output.iteration_column is not None:
        return output.iteration_column or None
    free = (n for n in COUNTER_NAMES if cells.has(n) and n not in map(canonical, taken))
    for name in free:
        try:
            cells.numbers(name)
        except NotANumber:
            continue
        return name
    return None


def _spans(keys: list[str], cells: Cells, counter: str | None, one_record: bool) -> list[slice]:
    """An iteration's rows end where the counter moves, or where the first key comes again."""
    counts = cells.texts(counter) if counter and cells.has(counter) else [""] * len(keys)
    if len(set(counts)) == len(counts) > 1 and len(set(keys)) == len(keys):
        counts = [""] * len(keys)  # it counts rows, such as the time steps of one result
    starts = [0]
    for row in range(1, len(keys)):
        again = keys[row] == keys[starts[-1]] and not one_record
        if again or counts[row] != counts[row - 1]:
            starts.append(row)
    return [slice(*ends) for ends in pairwise([*starts, len(keys)])] if keys else []


def _last(values: Column) -> float:
    present = values[~np.isnan(values)]
    return float(present[-1]) if present.size else np.nan
