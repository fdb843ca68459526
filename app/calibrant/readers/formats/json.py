"""JSON. A nested value is named by its path, such as `stats.delay`."""

import json
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, zip_longest
from typing import Any

import numpy as np

from calibrant.readers.collector import Collector
from calibrant.readers.json_stream import Batches, Document, too_deep
from calibrant.readers.records import (
    DEEPEST_NESTING,
    Records,
    Wanted,
    canonical,
    listing,
    unreadable,
)
from calibrant.readers.row_filter import Cells
from calibrant.readers.source import Source
from calibrant.spec.model import FileOptions

Flat = dict[str, Any]

_PARTS = 16  # in which long lists are handed over, so that they are never held twice


def recognises(source: Source) -> bool:
    opening, name = source.opening, source.name.lower().removesuffix(".gz")
    return is_a_list(opening) or opening.startswith("{") or name.endswith(".json")


def is_a_list(opening: str) -> bool:
    return opening.startswith("[") and opening[1:].lstrip().startswith(("{", "]", "["))


class _List:
    """Of plain values. It holds numbers compactly, until it meets anything else."""

    def __init__(self) -> None:
        self.values: array[float] | list[str] = array("d")

    def extend(self, items: Sequence[Any]) -> None:
        cells = cells_of(items)
        if isinstance(self.values, array) and isinstance(cells, np.ndarray):
            self.values.frombytes(cells.tobytes())
            return
        if isinstance(self.values, array):
            self.values = list(map(_text, self.values))
        self.values += map(_text, items)

    def pop(self, count: int) -> Cells:
        first = self.values[:count]
        del self.values[:count]
        if isinstance(first, list):
            return first + [""] * (count - len(first))
        return np.concatenate([first, np.full(count - len(first), np.nan)])


def read(source: Source, wanted: Wanted, options: FileOptions) -> Records:
    """A list of objects or of rows, an object that holds one, an object of lists, or one record."""
    scalars: Flat = {}
    lists: dict[str, _List] = {}
    tables: dict[str, Records] = {}
    grids: dict[str, list[_List]] = {}
    paths = []
    for path, value in Document(replace(source, finished=True)).leaves():
        is_list = isinstance(value, Iterator)
        paths += [path] * is_list
        if options.path and not f"{path}.".startswith(f"{options.path}."):
            continue
        if not is_list:
            scalars[path] = value
        elif (first := next(value, None)) is not None:
            batches = chain([first], value)
            if isinstance(first[0], dict):
                tables[path] = _of_objects(batches, source, wanted, options)
            elif isinstance(first[0], list):
                grids[path] = _of_rows(batches)
            else:
                lists[path] = _of_values(batches)
    if options.path and not (scalars or lists or tables or grids):
        problem = f'{source.name} has nothing at "{options.path}" (its lists: {listing(paths)}).'
        raise unreadable("unknown_name", problem, f"Correct {options.setting('path')}.")
    for grid in grids.values():
        lists |= _named(grid, lists, options) if len(grids) == 1 or not lists else {}
    return _chosen(scalars, lists, tables, source, wanted, options)


def _chosen(
    scalars: Flat,
    lists: dict[str, _List],
    tables: dict[str, Records],
    source: Source,
    wanted: Wanted,
    options: FileOptions,
) -> Records:
    asked = set(map(canonical, wanted.names))
    prefixes = tuple(f"{canonical(name)}." for name in wanted.series)
    named = [
        n for n in (*scalars, *lists) if canonical(n) in asked or canonical(n).startswith(prefixes)
    ]
    longest = max((len(lists[name].values) for name in named or lists if name in lists), default=0)
    if tables and not named:
        path = max(
            tables, key=lambda p: (len(asked & {*map(canonical, tables[p].names)}), tables[p].count)
        )
        if asked or tables[path].count >= longest:
            rest = [*(name for name in tables if name != path), *lists, *scalars]
            where = f'the list "{path}"' if path else "the list"
            return tables[path].telling(
                f"Each object of {where} is a row.", *_passed(rest, options)
            )
    collector = Collector(source.name, wanted, options, "record")
    if not longest:
        add_objects(collector, [1], [scalars], wanted)
        return collector.records().telling(
            "It is one record.", *_passed([*tables, *lists], options)
        )
    # Another list is a column only if it is as long: it may be a setting.
    columns = {k: v for k, v in lists.items() if k in named or len(v.values) == longest}
    rest = [name for name in (*tables, *lists, *scalars) if name not in columns]
    columns = {name: values for name, values in columns.items() if collector.needs(name)}
    for start in range(0, longest, size := max(longest // _PARTS, 10_000)):
        count = min(size, longest - start)
        block = {name: values.pop(count) for name, values in columns.items()}
        collector.add(np.arange(start + 1, start + count + 1), block)
    return collector.records().telling("Each list is a column.", *_passed(rest, options))


def _passed(names: Sequence[str], options: FileOptions) -> list[str]:
    choice = f"{options.setting('path')} chooses another part."
    return [f"Skipped {listing(names)}; {choice}"] * any(names)


def _of_objects(batches: Batches, source: Source, wanted: Wanted, options: FileOptions) -> Records:
    collector, count = Collector(source.name, wanted, options, "record"), 0
    for batch in batches:
        flats = [flatten(item, source.name) for item in batch]
        add_objects(collector, range(count + 1, count + len(batch) + 1), flats, wanted)
        count += len(batch)
    return collector.records()


def _of_values(batches: Batches) -> _List:
    found = _List()
    for batch in batches:
        found.extend(batch)
    return found


def _of_rows(batches: Batches) -> list[_List]:
    columns: list[_List] = []
    count = 0
    for batch in batches:
        rows = (row if isinstance(row, list) else [row] for row in batch)
        cells = list(zip_longest(*rows))
        while len(columns) < len(cells):
            columns.append(_of_values(iter([[None] * count])))
        for column, items in zip_longest(columns, cells):
            column.extend(items or [None] * len(batch))
        count += len(batch)
    return columns


def _named(grid: list[_List], lists: dict[str, _List], options: FileOptions) -> dict[str, _List]:
    """By a list of as many names, such as pandas writes under `columns`."""
    fitting = (
        k for k, v in lists.items() if isinstance(v.values, list) and len(v.values) == len(grid)
    )
    names: Sequence[object] = options.columns or ()
    if len(names) != len(grid) and (key := next(fitting, None)):
        names = lists.pop(key).values
    elif len(names) != len(grid):
        names = [f"column{n + 1}" for n in range(len(grid))]
    return dict(zip(map(str, names), grid, strict=True))


def flatten(value: object, source: str, prefix: str = "", depth: int = 0) -> Flat:
    if depth > DEEPEST_NESTING:
        raise too_deep(source)
    if not isinstance(value, dict):
        return {}
    if not prefix and dict not in map(type, value.values()):
        return value
    flat: Flat = {}
    for key, inner in value.items():
        if isinstance(inner, dict):
            flat |= flatten(inner, source, f"{prefix}{key}.", depth + 1)
        else:
            flat[prefix + key] = inner
    return flat


def add_objects(
    collector: Collector, places: Sequence[int], flats: Sequence[Flat], wanted: Wanted
) -> None:
    """An object that holds no required name is no row."""
    names = [name for name in dict.fromkeys(chain.from_iterable(flats)) if collector.needs(name)]
    required = set(map(canonical, wanted.required))
    telling = {n for n in names if canonical(n) in required or wanted.series or not required}
    rows = [index for index, flat in enumerate(flats) if not telling.isdisjoint(flat)]
    if len(rows) < len(flats):
        places, flats = [places[row] for row in rows], [flats[row] for row in rows]
    collector.add(places, {name: cells_of([flat.get(name) for flat in flats]) for name in names})


def cells_of(items: Sequence[Any]) -> Cells:
    if set(map(type, items)) <= {float, type(None)}:
        return np.array(items, float)
    return list(map(_text, items))


def _text(value: object) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return repr(value).removesuffix(".0") if isinstance(value, float) else json.dumps(value)
