"""Any log, with no campaign: every column of numbers, by iteration."""

import re
from dataclasses import dataclass
from pathlib import Path
from statistics import median_low

import numpy as np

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
from calibrant.readers.text import LARGEST_OUTPUT, decode, read_bytes, wide_encoding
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
        raise unreadable("bad_counter", f'{path}: "{counter.column}" skips most iterations.', cure)
    metrics = {}
    for name in _chosen(records, output, counter):
        values, metrics[name] = records.columns[name], np.full(numbers.max(), np.nan)
        kept = (numbers > 0) & np.isfinite(values)
        metrics[name][numbers[kept] - 1] = values[kept]  # a replayed row replaces the old one
    warnings = (
        records.notes
        + [f"The last line of {path} looks half written, and is left out."] * cut_short
    )
    counted_by = counter.column if counter else None
    return Log(int(numbers.max()), metrics, records.names, counted_by, warnings)


def _counter(records: Records, output: Output) -> Counter | None:
    if output.iteration_column is not None:
        return (
            measure_counter(records, output.iteration_column) if output.iteration_column else None
        )
    return detect_counter(records, output.metrics or ())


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
    """A last line with no end, and with fewer numbers or a shorter last one than is usual."""
    *earlier, last = decode(data if wide_encoding(data) else data[-200_000:]).split("\n")[-12:]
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
