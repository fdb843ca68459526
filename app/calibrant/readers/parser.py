"""From the bytes of an output to its records, in whichever format it has."""

from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import get_args

from calibrant.readers.formats.pattern import read_matches
from calibrant.readers.formats.pest import Instructions, read_by_instructions, read_instructions
from calibrant.readers.iteration_counter import COUNTER_NAMES
from calibrant.readers.records import LONGEST_LINE, Records, UnreadableOutput, Wanted
from calibrant.readers.text import decode
from calibrant.spec.model import Format, Output

_READERS = {name: import_module(f"calibrant.readers.formats.{name}") for name in get_args(Format)}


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
        reader = _READERS[output.format] if output.format else _reader_of(text, source)
        records: Records = reader.read(text, source, self._wanted, output)
        return records

    @cached_property
    def _wanted(self) -> Wanted:
        counter = [name] if (name := self.output.iteration_column) else []
        if self.columns is None:
            return Wanted(self.output.metrics or ())
        return Wanted(self.columns, counter or COUNTER_NAMES)

    @cached_property
    def _instructions(self) -> Instructions:
        return read_instructions(self.directory / str(self.output.instructions))


def _reader_of(text: str, source: str) -> ModuleType:
    opening = text[:LONGEST_LINE].lstrip()
    return next(each for each in reversed(_READERS.values()) if each.recognises(opening, source))
