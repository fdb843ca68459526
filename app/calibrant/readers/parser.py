"""From a file to one record a step, in whichever format it has."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from itertools import compress
from pathlib import Path
from types import ModuleType
from typing import Any, get_args

import numpy as np

from calibrant.readers.account import columns_and_ends
from calibrant.readers.collector import Collector
from calibrant.readers.column_names import COUNTER_NAMES, SURE_COUNTERS
from calibrant.readers.formats.pattern import read_matches
from calibrant.readers.formats.pest import Instructions, read_by_instructions, read_instructions
from calibrant.readers.long_form import VALUE_NAMES, name_columns, spread, value_column
from calibrant.readers.missing_codes import without_codes
from calibrant.readers.records import Records, UnreadableOutput, Wanted, canonical, overflowing
from calibrant.readers.reduction import collapsed, inputs_of, reduction_of, with_derived
from calibrant.readers.series_records import long_series, series_records
from calibrant.readers.source import Source
from calibrant.readers.stages import in_order
from calibrant.readers.steps import by_step, check_reduce
from calibrant.spec.model import FileOptions, Format, Output
from calibrant.spec.targets import Target

_READERS: dict[str, ModuleType] = {
    name: import_module(f"calibrant.readers.formats.{name}") for name in get_args(Format)
}


def format_of(source: Source) -> str:
    return next(name for name, each in reversed(_READERS.items()) if each.recognises(source))


@overflowing
def read_rows(
    source: Source, wanted: Wanted, options: FileOptions, given: Format | None = None
) -> Records:
    """The rows that `where` picks, as the file has them."""
    source = replace(source, encoding=options.encoding)
    name = given or format_of(source)
    guesses = {"or_blocks": True} if name == "table" and not given else {}
    records: Records = _READERS[name].read(source, wanted, options, **guesses)
    return replace(records, state=records.state | {"format": name})


@dataclass(frozen=True)
class Parser:
    """`columns` are the metrics' columns that the output may have; None for all that it has."""

    output: Output
    directory: Path
    columns: list[str] | None
    one_record: bool = False  # the file holds one result, not a history
    # If any of them is a series: by name, each one's column, and a series' target.
    with_series: Mapping[str, tuple[str, Target | None]] | None = None
    # By column, values that are expected there, and so are no codes for a missing value.
    usual: Mapping[str, Sequence[float]] = field(default_factory=dict)
    # More columns to read if they hold numbers. With None, the records themselves are not kept.
    also: Sequence[str] | None = None

    def read(self, source: Source) -> Records:
        return self.steps(self.rows(source), source.finished)

    def reads_lines(self, source: Source) -> bool:
        output = self.output
        by_line = output.pattern or output.instructions
        return not source.is_compressed and bool(
            by_line or hasattr(_READERS[output.format or format_of(source)], "read_on")
        )

    @overflowing
    def rows(self, source: Source, state: dict[str, Any] | None = None) -> Records:
        """With the `state` of an earlier reading, `source` holds what came after it."""
        output, wanted = self.output, self._wanted
        source = replace(source, encoding=output.encoding)
        if output.pattern is not None:
            rows = read_matches(source, wanted, output, output.pattern)
        elif output.instructions is not None:
            rows = self._by_instructions(source)
        elif state is not None:
            reader: ModuleType = _READERS[state["format"]]
            rows = reader.read_on(source, wanted, output, state)
        else:
            rows = (
                read_rows(source, wanted, output, output.format)
                if source.end
                else Records(source.name)
            )
        if state is None and not (output.pattern or output.instructions or self.with_series):
            rows = self._spread(source, rows)
        rows = without_codes(rows, output, self._usual(rows))
        early = [
            name for name in output.derived or () if self.with_series or reduction_of(name, output)
        ]
        return with_derived(rows, output, self._with_inputs(early))

    @overflowing
    def steps(self, rows: Records, finished: bool, as_asked: bool = False) -> Records:
        """`as_asked` says that there is just one row for each iteration that was asked for."""
        output, wanted = self.output, self.with_series
        settled = as_asked and not (output.reduce or output.stage or output.iteration_column)
        settled = settled and not any(map(rows.name, SURE_COUNTERS))
        if not (settled or (wanted and long_series(rows, wanted))):
            rows = self._one_result(rows) if self.one_record else self._history(rows, finished)
        rows = self.completed(rows)
        rows = rows.telling(*columns_and_ends(rows, [*self._wanted.keys, *self._metrics]))
        if not wanted or not rows.count:
            return replace(rows, names=[]) if wanted else rows
        found = series_records(rows, wanted, output, self.one_record, finished)
        return replace(rows, lines_used=0) if found is None else found

    def completed(self, records: Records) -> Records:
        """With the derived columns that are worked out from whole steps."""
        output = self.output
        late = [
            n for n in output.derived or () if not (self.with_series or reduction_of(n, output))
        ]
        return with_derived(records, output, late)

    def _history(self, rows: Records, finished: bool) -> Records:
        steps = by_step(rows, self.output, self._metrics, finished)
        return in_order(steps, self.output, self._metrics, finished)

    def _one_result(self, rows: Records) -> Records:
        output = self.output
        if rows.count > 1 and output.reduce:
            check_reduce(rows, output, self._metrics)
            found = collapsed(rows, np.zeros(1, np.intp), output, ())
            return found.telling(
                f"{output.setting('reduce')} gives one result from {rows.count:,} rows."
            )
        try:
            rows = by_step(rows, output, self._metrics, True)
        except UnreadableOutput as error:
            return rows.noting(
                f"{error.faults[0].problem} Only the last row counts. {error.faults[0].cure}"
            )
        return rows.telling("The last row is the result.") if rows.count > 1 else rows

    def _spread(self, source: Source, rows: Records) -> Records:
        stored = self._wanted.required
        picked = set(map(canonical, self.output.where or ()))
        keys = [
            name for name in name_columns(rows, stored) if stored or canonical(name) not in picked
        ]
        if not keys:
            return rows
        value = value_column(rows) or ""
        keyed = read_rows(
            source, Wanted((), None, [*keys, value], [value]), self.output, self.output.format
        )
        return spread(keyed, stored, self.also or ()) or rows

    def _by_instructions(self, source: Source) -> Records:
        if not (text := source.text()).strip():
            return Records(source.name)
        wanted = Wanted(series=self._wanted.series) if self.with_series else self._wanted
        if self.output.where:
            wanted = replace(wanted, optional=None)
        read = read_by_instructions(text, source.name, wanted, self._instructions, self.one_record)
        if self.output.where:
            collector = Collector(source.name, self._wanted, self.output, "record")
            collector.add(np.arange(1, read.count + 1), read.columns)
            read = replace(collector.records(source.finished), lines_used=read.lines_used)
        return read.telling(f"Each match of {self._instructions.source} is a row.")

    def _usual(self, rows: Records) -> Callable[[str], Sequence[float] | None]:
        """What is expected of each column in which codes are sought."""
        usual = {canonical(name): self.usual.get(name, ()) for name in self._metrics}
        if self.columns is None and not self.output.metrics:
            return lambda name: usual.get(canonical(name), ())
        if not self.with_series or long_series(rows, self.with_series):
            return lambda name: usual.get(canonical(name))
        every = [value for each in self.usual.values() for value in each]
        named = [t.series for _, t in self.with_series.values() if t is not None and t.by_name]
        unscored = {key.casefold() for s in named for key in compress(s.labels, ~s.fitted)}
        return lambda name: (
            None if name.casefold() in unscored else usual.get(canonical(name), every)
        )

    def _with_inputs(self, names: Sequence[str]) -> list[str]:
        """And the derived columns before them, which they may use."""
        every = list(self.output.derived or ())
        return every[: max((every.index(name) + 1 for name in names), default=0)]

    @cached_property
    def _metrics(self) -> list[str]:
        """The columns that are results, with those that derived ones are made from."""
        names = [*(self.output.metrics or ())] if self.columns is None else self.columns
        names = [column for column, _ in self.with_series.values()] if self.with_series else names
        inputs = (own for name in names for own in inputs_of(name, self.output))
        return list(dict.fromkeys([*names, *inputs]))

    @cached_property
    def _wanted(self) -> Wanted:
        output, derived = self.output, set(map(canonical, self.output.derived or ()))
        stored = [name for name in self._metrics if canonical(name) not in derived]
        if self.with_series:
            targets = [(c, target) for c, target in self.with_series.values() if target is not None]
            series = list(dict.fromkeys(own for c, _ in targets for own in inputs_of(c, output)))
            keys = list(dict.fromkeys(key for _, target in targets for key in target.key or ()))
            return Wanted([name for name in stored if name not in series], None, keys, series)
        if self.columns is None:
            return Wanted(stored)
        inputs = [own for name in output.derived or () for own in inputs_of(name, output)]
        reduced = output.reduce if isinstance(output.reduce, dict) else ()
        counter = [name] if (name := output.iteration_column) else COUNTER_NAMES
        return Wanted(stored, [*counter, *inputs, *reduced, *VALUE_NAMES, *(self.also or ())])

    @cached_property
    def _instructions(self) -> Instructions:
        return read_instructions(
            self.directory / str(self.output.instructions), self.output.delimiters or ""
        )
