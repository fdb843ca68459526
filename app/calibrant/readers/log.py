"""Any log, with no campaign: every column of numbers, by iteration."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median_low

import numpy as np

from calibrant.readers.account import counting
from calibrant.readers.column_names import is_calendar, is_clock
from calibrant.readers.iteration_counter import Counter, detect_counter, measure_counter
from calibrant.readers.parser import Parser
from calibrant.readers.records import (
    Column,
    Records,
    UnreadableOutput,
    canonical,
    listing,
    unreadable,
)
from calibrant.readers.source import Source
from calibrant.readers.text import decode, wide_encoding
from calibrant.spec.model import Output

_NUMBER = re.compile(r"\d+\.?\d*(?:[eEdD][+-]?\d*)?")
_SPARSEST = 10  # iterations to a row


@dataclass(frozen=True)
class Log:
    iterations: int
    metrics: dict[str, Column]
    names: list[str]
    counter: str | None
    warnings: list[str]
    account: list[str]  # how it was read


def read_log(path: Path, output: Output, one_record: bool = False) -> Log:
    """The log may still be growing, so a last line that looks cut short is left out."""
    parser, source = Parser(output, Path(), None, one_record), Source.of_file(path)
    cut_short = parser.reads_lines(source) and _looks_cut_short(source)
    records = parser.read(replace(source, finished=not cut_short))
    if not records.count or not records.columns:
        cure = "For a log that is not a table, give a pattern."
        raise UnreadableOutput(f"{path} has no rows of numbers. {cure}")
    counter = None if one_record else _counter(records, output)
    numbers = counter.iterations(records) if counter else np.arange(1, records.count + 1)
    if counter and numbers.max() > _SPARSEST * records.count:
        cure = f"Set {output.setting('iteration_column')} to another column, or to false."
        raise unreadable("bad_counter", f'{path}: "{counter.column}" skips most iterations.', cure)
    is_plain = numbers[0] == 1 and bool((np.diff(numbers) == 1).all())
    metrics = {name: records.columns[name] for name in _chosen(records, output, counter)}
    for name, values in metrics.items() if not is_plain else ():
        metrics[name] = np.full(numbers.max(), np.nan)
        kept = (numbers > 0) & np.isfinite(values)
        metrics[name][numbers[kept] - 1] = values[kept]  # a replayed row replaces the old one
    warnings = (
        records.notes
        + [f"The last line of {path} looks half written, and is left out."] * cut_short
    )
    counted_by = counter.column if counter else None
    account = [*records.account, counting(counted_by, output)]
    if clocks := [name for name in records.columns if name not in metrics and name != counted_by]:
        account += [f"Ignored, because they look like times: {listing(clocks)}."] * (
            not output.metrics
        )
    return Log(int(numbers.max()), metrics, records.names, counted_by, warnings, account)


def _counter(records: Records, output: Output) -> Counter | None:
    if output.iteration_column is not None:
        named = output.iteration_column
        is_text = named and records.name(named) in records.labels
        return measure_counter(records, named) if named and not is_text else None
    return detect_counter(records, output.metrics or (), any_clock=True)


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
    others = [
        name for key, name in names.items() if not (counter and key == canonical(counter.column))
    ]
    return [name for name in others if not _only_tells_time(name, records.columns[name])] or others


def _only_tells_time(name: str, values: Column) -> bool:
    rises = is_clock(name) and len(name) > 1 and bool((values[1:] > values[:-1]).all())
    return rises or (is_calendar(name) and not (values % 1 > 0).any())


def _looks_cut_short(source: Source) -> bool:
    """A last line with no end, and with fewer numbers or a shorter last one than is usual."""
    with source.open() as file:
        file.seek(start := 0 if wide_encoding(source.signature) else max(source.end - 200_000, 0))
        *earlier, last = decode(file.read(source.end - start)).split("\n")[-12:]
    if not last.strip() or last.rstrip().endswith(("}", "]")):
        return last.startswith("{") and last.count("{") > last.count("}")
    rows = [numbers for line in earlier[1:] if (numbers := _NUMBER.findall(line))]
    if not rows or not (own := _NUMBER.findall(last)):
        return last.startswith("{")
    fewer = len(own) < median_low(map(len, rows))
    shorter = _finish(own[-1]) < median_low(_finish(row[-1]) for row in rows)
    return fewer or shorter or last.startswith("{") or last[-1] in ",;+-"


def _finish(number: str) -> tuple[int, int, int]:
    """The digits of its exponent, fraction and whole part, as far as losing any would matter."""
    digits, _, exponent = re.sub("[EDd]", "e", number).partition("e")
    whole, _, fraction = digits.partition(".")
    return len(exponent), min(len(fraction), 6), 0 if fraction else len(whole)
