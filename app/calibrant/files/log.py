"""Any log, with no campaign: every column of numbers, by iteration."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibrant.files.counter import Counter, detect_counter, measure_counter
from calibrant.files.formats import Parser
from calibrant.files.records import Column, Records, UnreadableOutput, canonical, listing
from calibrant.files.text import LARGEST_OUTPUT, decode, read_bytes, wide_encoding
from calibrant.spec.output import Output

_SPARSEST = 10  # iterations to a row


@dataclass(frozen=True)
class Log:
    iterations: int
    metrics: dict[str, Column]
    names: list[str]
    counter: str | None
    warnings: list[str]


def read_log(path: Path, output: Output) -> Log:
    """The log may still be growing, so a last line that looks cut short is left out."""
    data, parser = read_bytes(path, LARGEST_OUTPUT), Parser(output, Path(), None)
    cut_short = _looks_cut_short(data)
    records = parser.parse(data, str(path), finished=not cut_short)
    if not records.count or not records.columns:
        cure = "For a log that is not a table, give a pattern."
        raise UnreadableOutput(f"{path} has no rows of numbers. {cure}")
    counter = _counter(records, output)
    numbers = counter.iterations(records) if counter else np.arange(1, records.count + 1)
    if counter and numbers.max() > _SPARSEST * records.count:
        cure = "Set model.iteration_column to another column, or to false."
        raise UnreadableOutput(f'{path}: "{counter.column}" skips most iterations. {cure}')
    metrics = {}
    for name in _chosen(records, output, counter):
        values, metrics[name] = records.columns[name], np.full(numbers.max(), np.nan)
        kept = (numbers > 0) & np.isfinite(values)
        metrics[name][numbers[kept] - 1] = values[kept]  # a replayed row replaces the old one
    warnings = [f"{why} The column is left out." for why in records.dropped.values()]
    warnings += [f"The last line of {path} looks half written, and is left out."] * cut_short
    counted_by = counter.column if counter else None
    return Log(int(numbers.max()), metrics, records.names, counted_by, warnings)


def _counter(records: Records, output: Output) -> Counter | None:
    if output.iteration_column is not None:
        return (
            measure_counter(records, output.iteration_column) if output.iteration_column else None
        )
    has_others = len(records.columns) > 1 and not output.metrics
    first = records.names[0] if has_others else ""
    whole = (values := records.column(first)) is not None and bool(np.all(values % 1 == 0))
    return detect_counter(records, output.metrics or (), also=first if whole else "")


def _chosen(records: Records, output: Output, counter: Counter | None) -> list[str]:
    names = {canonical(name): name for name in records.columns}
    for metric in output.metrics or ():
        if canonical(metric) not in names:
            have = listing(records.columns)
            raise UnreadableOutput(
                f'{records.source} has no numbers for "{metric}" (it has: {have}).'
            )
    if output.metrics:
        return [names[canonical(metric)] for metric in output.metrics]
    return [
        name for key, name in names.items() if not (counter and key == canonical(counter.column))
    ]


def _looks_cut_short(data: bytes) -> bool:
    """A last line with no end, shorter than each of the lines before it."""
    *earlier, last = decode(data[-20_000:] if not wide_encoding(data) else data).split("\n")[-12:]
    rows = [line for line in earlier[1:] if line]
    return bool(
        last.strip() and rows and last.strip() not in "}]" and len(last) < min(map(len, rows))
    )
