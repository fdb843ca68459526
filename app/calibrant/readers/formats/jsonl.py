"""JSON Lines: an object on each line."""

import json
from collections.abc import Iterator
from dataclasses import replace

from calibrant.readers.formats.json import Flat, collect, decode, flatten, is_a_list
from calibrant.readers.records import Records, Wanted
from calibrant.readers.text import numbered_lines
from calibrant.spec.model import ReadOptions


def recognises(opening: str, source: str) -> bool:
    if source.lower().endswith((".jsonl", ".ndjson")):
        return not is_a_list(opening)
    first, _, rest = opening.partition("\n")
    if opening.startswith("{"):
        return bool(rest.strip()) and _is_json(first)
    after_a_banner = (line for line in rest.split("\n", 5)[:5] if line.startswith('{"'))
    return not is_a_list(opening) and any(map(_is_json, after_a_banner))


def read(text: str, source: str, wanted: Wanted, options: ReadOptions) -> Records:
    """Lines that are not objects, or hold no wanted name, are passed over as log text."""
    found = collect(objects_in(text, source), source, "line", wanted)
    # An empty object before a lone further line keeps it from looking like a whole document.
    return replace(found, lines_used=text.count("\n"), head="{}\n")


def objects_in(text: str, source: str) -> Iterator[tuple[int, Flat]]:
    for number, line in numbered_lines(text, source):
        if line.lstrip().startswith("{"):
            yield number, flatten(decode(line, source, number), source)


def _is_json(line: str) -> bool:
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return False
    return True
