"""From the bytes of an output to its records, in whichever format it has."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from calibrant.files.counter import COUNTER_NAMES
from calibrant.files.instructions import Instructions, read_instructions
from calibrant.files.json_records import read_json, read_json_lines
from calibrant.files.patterns import read_matches
from calibrant.files.pest_reader import read_by_instructions
from calibrant.files.records import LONGEST_LINE, Records, UnreadableOutput, Wanted
from calibrant.files.table import read_table
from calibrant.files.text import decode
from calibrant.spec.output import Output


@dataclass(frozen=True)
class Parser:
    """`columns` are the metrics' columns that the output may have; None for all that it has."""

    output: Output
    directory: Path
    columns: list[str] | None
    one_record: bool = False  # the file holds one result, not a history

    def parse(self, data: bytes, source: str, finished: bool, head: str = "") -> Records:
        """Unless the writer has `finished`, a last line with no end may be half of one."""
        output, text = self.output, head + decode(data)
        if not finished:
            text = text[: text.rfind("\n") + 1]
        if not text or text.isspace():
            return Records(source)
        if output.pattern is not None:
            return read_matches(text, source, self._wanted, output.pattern, output.decimal)
        if output.instructions is not None:
            once = self.one_record
            return read_by_instructions(text, source, self._wanted, self._instructions, once)
        if "\0" in text:
            raise UnreadableOutput(f"{source} is not text. Check that this is the right file.")
        form = output.format or _format_of(text, source)
        if form == "table":
            return read_table(text, source, self._wanted, output.columns, output.decimal)
        return (read_json if form == "json" else read_json_lines)(text, source, self._wanted)

    @cached_property
    def _wanted(self) -> Wanted:
        counter = [name] if (name := self.output.iteration_column) else []
        if self.columns is None:
            return Wanted(self.output.metrics or ())
        return Wanted(self.columns, counter or COUNTER_NAMES)

    @cached_property
    def _instructions(self) -> Instructions:
        return read_instructions(self.directory / str(self.output.instructions))


def _format_of(text: str, source: str) -> str:
    opening = text[:LONGEST_LINE].lstrip()
    first, _, rest = opening.partition("\n")
    if opening.startswith("[") and opening[1:].lstrip().startswith(("{", "]")):
        return "json"
    if source.lower().endswith((".jsonl", ".ndjson")):
        return "jsonl"
    if opening.startswith("{"):
        return "jsonl" if rest.strip() and _is_json(first) else "json"
    if any(line.startswith('{"') and _is_json(line) for line in rest.split("\n", 5)[:5]):
        return "jsonl"  # after a banner
    return "json" if source.lower().endswith(".json") else "table"


def _is_json(line: str) -> bool:
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return False
    return True
