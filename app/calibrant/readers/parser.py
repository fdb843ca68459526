"""From the bytes of an output to its records, in whichever format it has."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import get_args

from calibrant.readers.cells import Cells, read_cells
from calibrant.readers.formats.pattern import read_matches
from calibrant.readers.formats.pest import Instructions, read_by_instructions, read_instructions
from calibrant.readers.iteration_counter import COUNTER_NAMES
from calibrant.readers.records import LONGEST_LINE, Records, UnreadableOutput, Wanted
from calibrant.readers.series_records import series_records
from calibrant.readers.text import decode
from calibrant.spec.model import Format, Output
from calibrant.spec.targets import Target

_READERS = {name: import_module(f"calibrant.readers.formats.{name}") for name in get_args(Format)}


@dataclass(frozen=True)
class Parser:
    """`columns` are the metrics' columns that the output may have; None for all that it has."""

    output: Output
    directory: Path
    columns: list[str] | None
    one_record: bool = False  # the file holds one result, not a history
    # If any of them is a series: by name, each one's column, and a series' target.
    with_series: Mapping[str, tuple[str, Target | None]] | None = None

    def parse(self, data: bytes, source: str, finished: bool, head: str = "") -> Records:
        """Unless the writer has `finished`, a last line with no end may be half of one."""
        output, text = self.output, head + decode(data)
        if not finished:
            text = text[: text.rfind("\n") + 1]
        if not text or text.isspace():
            return Records(source)
        if self.with_series and "\0" not in text:
            cells = self._cells(text, source, self.with_series)
            found = series_records(cells, self.with_series, output, self.one_record, finished)
            if found is not None:
                return found
            if not any(cells.has(c) for c, target in self.with_series.values() if target is None):
                return Records(source, cells.names)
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

    def _cells(
        self, text: str, source: str, wanted: Mapping[str, tuple[str, Target | None]]
    ) -> Cells:
        if self.output.instructions is None:
            names = [
                n for c, target in wanted.values() for n in (c, *((target and target.key) or ()))
            ]
            return read_cells(text, source, names, self.output)
        read = read_by_instructions(text, source, Wanted(), self._instructions, self.one_record)
        rows = zip(*(map(repr, each.tolist()) for each in read.columns.values()), strict=True)
        return Cells(
            source, list(read.columns), list(rows), range(1, read.count + 1), "record", "."
        )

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
