"""The numbers that a run gave beside its targets. A target that is added later is served by them.

They are kept apart from the targets' values, which every poll and decision goes through.
"""

import json
import math
import struct
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby

import numpy as np

from calibrant.model_io.iteration_numbers import OutputPart
from calibrant.readers.iteration_counter import Numbers
from calibrant.readers.records import Keyed, Records, canonical, listing
from calibrant.spec.outputs import Outputs, Row
from calibrant.spec.series import UNWRITTEN, Array

MOST_OUTPUTS = 1000  # names; a series has one
MOST_VALUES = 250_000  # in one batch

_LENGTH = struct.Struct("<I")


@dataclass(frozen=True)
class Block:
    """Some iterations of several scalars, or of one series."""

    iterations: list[int]
    labels: Sequence[str]  # the scalars' names, or the keys of the series
    values: Array  # (iterations, labels); NaN is missing, and UNWRITTEN was not given
    series: str | None = None
    key: Sequence[str] = ()  # the columns that held the keys
    output: int | None = None  # which of the model's outputs it is from

    @property
    def names(self) -> Sequence[str]:
        return self.labels if self.series is None else [self.series]

    def after(self, iteration: int) -> "Block":
        rows = [row for row, number in enumerate(self.iterations) if number > iteration]
        return replace(
            self, iterations=[self.iterations[r] for r in rows], values=self.values[rows]
        )


@dataclass
class OtherOutputs:
    """Gathers one batch's, and names what is over the limit."""

    iterations: int
    blocks: list[Block] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    _names: int = 0
    _values: int = 0

    def admits(self, name: str, keys: int = 1) -> bool:
        values = self._values + keys * self.iterations
        if self._names >= MOST_OUTPUTS or values > MOST_VALUES:
            self.left_out.append(name)
            return False
        self._names, self._values = self._names + 1, values
        return True

    @property
    def warning(self) -> str | None:
        if not self.left_out:
            return None
        return (
            f"Beside the targets, at most {MOST_OUTPUTS:,} outputs and {MOST_VALUES:,} values are "
            f"stored for each batch. These are not stored: {listing(self.left_out)}."
        )


def packed(blocks: Sequence[Block]) -> bytes:
    about = [[b.iterations, b.labels, b.series, b.key, b.output] for b in blocks]
    header = zlib.compress(json.dumps(about).encode(), 1)
    tables = (block.values.astype("<f8").tobytes() for block in blocks)
    return b"".join([_LENGTH.pack(len(header)), header, *tables])


def unpacked(data: bytes) -> Iterator[Block]:
    start = _LENGTH.size + _LENGTH.unpack_from(data)[0]
    for iterations, labels, *about in json.loads(zlib.decompress(data[_LENGTH.size : start])):
        values = np.frombuffer(data, "<f8", len(iterations) * len(labels), start)
        start += values.nbytes
        yield Block(iterations, labels, values.reshape(len(iterations), len(labels)), *about)


def in_rows(outputs: Outputs, rows: Sequence[Row], first: int, length: int) -> OtherOutputs:
    """Of rows that a caller has sent, for a batch of `length` iterations."""
    found, numbers = OtherOutputs(length), range(first, first + len(rows))
    if not outputs.series and set[str]().union(*rows) <= outputs.places.keys():
        return found
    names = dict.fromkeys(name for row in rows for name in row)
    sizes = {name: len(v) for row in rows for name, v in row.items() if isinstance(v, dict)}
    scalars = [n for n in names if n not in outputs.places and n not in sizes and found.admits(n)]
    if scalars:
        table = _finite([[row.get(name) for name in scalars] for row in rows])
        found.blocks.append(Block(list(numbers), scalars, table))
    for name in sizes:
        given = {
            n: v
            for n, row in zip(numbers, rows, strict=True)
            if isinstance(v := row.get(name), dict)
        }
        size, own = max(map(len, given.values())), outputs.series.get(name)
        has_more = own is None or own.interpolate or size > len(own)
        if size and has_more and found.admits(name, size):
            parts = ((n, list(v), _finite(list(v.values()))) for n, v in given.items())
            found.blocks += _series_blocks(parts, name)
    return found


def _finite(cells: object) -> Array:
    values = np.array(cells, float)
    return np.where(np.isfinite(values), values, math.nan)


def _series_blocks(
    parts: Iterable[tuple[int, list[str], Array]],
    name: str,
    key: Sequence[str] = (),
    output: int | None = None,
) -> Iterator[Block]:
    for keys, group in groupby(parts, lambda part: part[1]):
        numbers, _, values = zip(*group, strict=True)
        yield Block(list(numbers), keys, np.array(values), name, key, output)


def add_scalars(
    found: OtherOutputs,
    output: int,
    part: OutputPart,
    is_wanted: Callable[[str], bool],
    read_wider: Callable[[list[str]], OutputPart | None],
) -> None:
    """The output is read a second time only if the first reading skipped some columns."""
    taken = {
        canonical(name) for name in (*part.columns, part.counter.column if part.counter else "")
    }
    texts = {name for records, _ in part.records for name in records.labels}
    offered = (name for records, _ in part.records for name in _scalars_offered(records))
    names = [
        name
        for name in dict.fromkeys(offered)
        if name and name not in texts and canonical(name) not in taken and is_wanted(name)
    ]
    names = [name for name in names if found.admits(name)]
    read = {name for records, _ in part.records for name in _scalars_read(records)}
    if not read.issuperset(names):
        part = read_wider(names) or part
    for labels, group in groupby(part.records, partial(_having, names)):
        if labels:
            numbers, table = _by_iteration(part, list(group), labels)
            found.blocks += [Block(numbers, labels, table, output=output)] * bool(numbers)


def _scalars_offered(records: Records) -> Collection[str]:
    return records.names if records.others is None else records.others.scalars


def _scalars_read(records: Records) -> dict[str, Array]:
    return records.columns if records.others is None else records.others.scalars


def _having(names: list[str], numbered: tuple[Records, Numbers]) -> list[str]:
    columns = _scalars_read(numbered[0])
    return [name for name in names if name in columns]


def _by_iteration(
    part: OutputPart, numbered: list[tuple[Records, Numbers]], names: list[str]
) -> tuple[list[int], Array]:
    """As for a target, a later record replaces the values that it has."""
    rows: dict[int, Array] = {}
    for records, numbers in numbered:
        inside, columns = np.flatnonzero(np.isin(numbers, list(part.rows))), _scalars_read(records)
        table = np.column_stack([columns[name][inside] for name in names])
        for number, row in zip(numbers[inside].tolist(), table, strict=True):
            rows[number] = np.where(np.isnan(row), rows[number], row) if number in rows else row
    return list(rows), np.array(list(rows.values()))


def add_series(found: OtherOutputs, output: int, part: OutputPart) -> None:
    """The other columns of a table that has a row for each key."""
    pieces: dict[str, list[tuple[Keyed, Numbers]]] = {}
    for records, numbers in part.records:
        for name, keyed in records.others.series.items() if records.others else ():
            pieces.setdefault(name, []).append((keyed, numbers))
    for name, own in pieces.items():
        if found.admits(name, max(keyed.size for keyed, _ in own)):
            parts = (
                (number, *keyed.at(record))
                for keyed, numbers in own
                for record, number in enumerate(numbers.tolist())
                if number in part.rows
            )
            found.blocks += _series_blocks(parts, name, own[0][0].key, output)


def overlay(table: Array, first: int, iterations: Sequence[int], values: Array) -> None:
    """Write what was given over `table`, whose first row is the iteration `first`."""
    rows = np.array(iterations, np.intp) - first
    inside = (rows >= 0) & (rows < len(table))
    rows, values = rows[inside], values[inside]
    table[rows] = np.where(values == UNWRITTEN, table[rows], values)
