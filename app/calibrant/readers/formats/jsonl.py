"""JSON Lines: an object on each line."""

import json
from dataclasses import replace
from typing import Any

from calibrant.readers.collector import Collector
from calibrant.readers.formats.json import add_objects, flatten, is_a_list
from calibrant.readers.json_stream import decode
from calibrant.readers.records import Records, Wanted
from calibrant.readers.source import Source
from calibrant.spec.model import FileOptions


def recognises(source: Source) -> bool:
    opening = source.opening
    if source.name.lower().removesuffix(".gz").endswith((".jsonl", ".ndjson")):
        return not is_a_list(opening)
    first, _, rest = opening.partition("\n")
    if opening.startswith("{"):
        return bool(rest.strip()) and _is_json(first)
    after_a_banner = (line for line in rest.split("\n", 5)[:5] if line.startswith('{"'))
    return not is_a_list(opening) and any(map(_is_json, after_a_banner))


def read(source: Source, wanted: Wanted, options: FileOptions) -> Records:
    """Lines that are not objects, or hold no wanted name, are skipped as log text."""
    collector, count, others = Collector(source.name, wanted, options, "line"), 0, 0
    for first, lines in source.blocks():
        own = {n: line for n, line in enumerate(lines, first) if line.lstrip().startswith("{")}
        flats = [flatten(decode(line, source.name, n), source.name) for n, line in own.items()]
        add_objects(collector, list(own), flats, wanted)
        count, others = count + len(lines), others + sum(map(bool, lines)) - len(own)
    passed = f" Skipped {others:,} other line{'s' * (others > 1)}." * bool(others)
    records = collector.records(source.finished).telling(f"Each line's object is a row.{passed}")
    return replace(records, lines_used=count)


def read_on(source: Source, wanted: Wanted, options: FileOptions, state: dict[str, Any]) -> Records:
    return read(source, wanted, options)


def _is_json(line: str) -> bool:
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return False
    return True
