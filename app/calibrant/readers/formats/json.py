"""JSON. A nested value is named by its path, such as `stats.delay`."""

import json
import math
from array import array
from collections.abc import Iterable, Iterator
from itertools import zip_longest

import numpy as np

from calibrant.readers.number_parser import NotANumber, read_cell
from calibrant.readers.records import DEEPEST_NESTING, Records, UnreadableOutput, Wanted, canonical
from calibrant.spec.model import ReadOptions

Flat = dict[str, object]

_TOO_DEEP = f"is nested more than {DEEPEST_NESTING} deep, which is the limit."
_DECODER = json.JSONDecoder(parse_int=float)


def recognises(opening: str, source: str) -> bool:
    return is_a_list(opening) or opening.startswith("{") or source.lower().endswith(".json")


def is_a_list(opening: str) -> bool:
    return opening.startswith("[") and opening[1:].lstrip().startswith(("{", "]"))


def read(text: str, source: str, wanted: Wanted, options: ReadOptions) -> Records:
    """A list of objects, an object that holds one, an object of lists, or a single record."""
    return collect(objects_in(text, source, wanted), source, "record", wanted)


def objects_in(text: str, source: str, wanted: Wanted) -> Iterator[tuple[int, Flat]]:
    document = decode(text, source, 1)
    items = (
        document if isinstance(document, list) else _records_in(flatten(document, source), wanted)
    )
    return ((number, flatten(item, source)) for number, item in enumerate(items, 1))


def decode(text: str, source: str, first_line: int) -> object:
    try:
        return _DECODER.decode(text)
    except RecursionError:
        raise UnreadableOutput(f"{source} {_TOO_DEEP}") from None
    except json.JSONDecodeError as error:
        raise UnreadableOutput(
            f"{source}, line {first_line + error.lineno - 1}, is not valid JSON: {error.msg}. "
            'If the file is something else, set its format to "table", "json" or "jsonl".'
        ) from None


def flatten(value: object, source: str, prefix: str = "", depth: int = 0) -> Flat:
    if depth > DEEPEST_NESTING:
        raise UnreadableOutput(f"{source} {_TOO_DEEP}")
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


def _records_in(document: Flat, wanted: Wanted) -> Iterable[object]:
    lists = {key: value for key, value in document.items() if isinstance(value, list) and value}
    tables = [value for value in lists.values() if isinstance(value[0], dict)]
    names = list(document)
    required = set(map(canonical, wanted.required))
    named = [name for name in names if canonical(name) in required]
    if tables and not named:
        return max(tables, key=len)
    series = [key for key in named or names if key in lists]
    if not series:
        return [document]
    longest = max(len(lists[key]) for key in series)
    # Another list is a column only if it is as long: it may be a setting.
    columns = {k: v for k, v in lists.items() if k in named or len(v) == longest}
    return (dict(zip(columns, row, strict=True)) for row in zip_longest(*columns.values()))


def collect(objects: Iterable[tuple[int, Flat]], source: str, unit: str, wanted: Wanted) -> Records:
    names: dict[str, None] = {}
    columns: dict[str, array[float]] = {}
    required: set[str] = set()
    texts: set[str] = set()
    count = 0
    for number, flat in objects:
        if not flat.keys() <= names.keys():
            listed = list(names := names | dict.fromkeys(flat))
            for place, is_required in wanted.select(listed, source).items():
                if listed[place] not in columns:
                    columns[listed[place]] = array("d", [math.nan]) * count
                required |= {listed[place]} if is_required else set()
        if (required if wanted.required else columns.keys()).isdisjoint(flat):
            continue
        count += 1
        for name, values in columns.items():
            if not isinstance(value := flat.get(name, math.nan), float):
                try:
                    value = (
                        math.nan if name in texts else _number(value, source, unit, number, name)
                    )
                except NotANumber:
                    if name in required:
                        raise
                    value = math.nan
                    texts.add(name)
            values.append(value)
    arrays = {name: np.array(values) for name, values in columns.items() if name not in texts}
    finite = {
        name: np.where(np.isfinite(values), values, np.nan) for name, values in arrays.items()
    }
    return Records(source, list(names), finite, count)


def _number(value: object, source: str, unit: str, number: int, name: str) -> float:
    if value is None:
        return math.nan
    cell = value if isinstance(value, str) else json.dumps(value)
    return read_cell(cell, None, f'{source}, {unit} {number}, "{name}"')
