"""What every reader gives: named columns, one row a record, and an account of how it read them."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibrant.errors import FaultCode, InvalidInput, fault

Column = NDArray[np.float64]
Indices = NDArray[np.intp]

MOST_COLUMNS = 10_000
LONGEST_LINE = 1_000_000
DEEPEST_NESTING = 50

# A model that blows up writes 1e308 and inf. Their sums and gaps count as missing, with no warning.
overflowing = np.errstate(over="ignore", invalid="ignore")


class UnreadableOutput(InvalidInput):
    """A model's output cannot be read as its definition says."""


class CutShort(UnreadableOutput):
    """The file ends too soon, as when the model has given up."""


def unreadable(code: FaultCode, problem: str, cure: str) -> UnreadableOutput:
    return UnreadableOutput.of(fault("", code, problem, cure))


@lru_cache(maxsize=2**14)
def _canonical(name: str) -> str:
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


def canonical(name: str) -> str:
    """`Solo TAH `, `solo_tah` and `SOLO TAH` are one name."""
    return (_canonical if len(name) < 200 else _canonical.__wrapped__)(name)


@dataclass(frozen=True)
class Wanted:
    """Text in a `required` column is an error. In an optional one it only drops the column."""

    required: Sequence[str] = ()
    optional: Sequence[str] | None = None  # None for every other column
    keys: Sequence[str] = ()  # kept as they are written
    # The columns of series, which may also begin the names of a column for each key.
    series: Sequence[str] = ()

    @property
    def names(self) -> list[str]:
        """Those that show where the table is."""
        return [*self.required, *self.series, *self.keys]

    def select(self, names: Sequence[str], source: str) -> dict[int, bool]:
        """The places of the wanted columns, and whether each is required."""
        if len(names) > MOST_COLUMNS and not self.series:
            raise too_many_columns(source)
        required = set(map(canonical, self.required))
        optional = set(map(canonical, names if self.optional is None else self.optional))
        places: dict[str, int] = {}
        for place, key in enumerate(map(canonical, names)):
            if key and key in places and (key in required or self.optional is None):
                raise unreadable(
                    "duplicate_columns",
                    f'{source} has "{names[places[key]]}" and "{names[place]}", '
                    "which count as one.",
                    "Give the columns distinct names.",
                )
            if key and (key in required or key in optional or (place == 0 and self.optional)):
                places.setdefault(key, place)
        return {place: key in required for key, place in places.items()}


def too_many_columns(source: str) -> UnreadableOutput:
    return UnreadableOutput(f"{source} has over {MOST_COLUMNS:,} columns, which is the limit.")


@dataclass(frozen=True)
class Labels:
    """A column of text. Equal cells have equal codes, and an empty one has NaN."""

    codes: Column
    examples: Mapping[float, str]  # the first few, in order
    fault: UnreadableOutput  # for one who wants numbers of it


@dataclass(frozen=True)
class Keyed:
    """A column along a key. Most are never asked for, so `at` works out one record's on demand."""

    key: Sequence[str]
    size: int  # the most keys that a record has
    at: Callable[[int], tuple[list[str], Column]]


@dataclass(frozen=True)
class Others:
    """The columns of an output with series that no target uses, or not at every key."""

    scalars: dict[str, Column]
    series: dict[str, Keyed]


@dataclass(frozen=True)
class Records:
    source: str
    names: list[str] = field(default_factory=list)  # all that the file has
    columns: dict[str, Column] = field(default_factory=dict)  # NaN where a value is missing
    count: int = 0
    # To read on later: the lines that need no second look, and the reader's own plain data.
    lines_used: int = 0
    state: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # warnings
    account: list[str] = field(default_factory=list)  # how the file was read
    labels: dict[str, Labels] = field(default_factory=dict)
    keys: dict[str, NDArray[np.object_]] = field(default_factory=dict)
    places: NDArray[np.int32] | None = None  # each record's number in the file
    unit: str = "record"  # what `places` count
    others: Others | None = None  # only of whole steps, which are not taken apart again

    @cached_property
    def _own_names(self) -> dict[str, str]:
        every = (*self.names, *self.keys, *self.labels, *self.columns)
        return {canonical(name): name for name in every}

    def name(self, given: str) -> str | None:
        """As the file spells it."""
        return self._own_names.get(canonical(given))

    def column(self, name: str) -> Column | None:
        return self.columns.get(self.name(name) or "")

    def numbers(self, name: str) -> Column:
        """Of a column that there is. Raises at the first text in it."""
        if (values := self.column(name)) is None:
            raise self.labels[self.name(name) or ""].fault
        return values

    def codes(self, name: str) -> Column | None:
        """Numbers that are equal where the cells are, whether those are numbers or text."""
        labels = self.labels.get(self.name(name) or "")
        return self.column(name) if labels is None else labels.codes

    def cell(self, name: str, row: int) -> float | str:
        codes, labels = self.codes(name), self.labels.get(self.name(name) or "")
        assert codes is not None
        if (texts := self.keys.get(self.name(name) or "")) is not None:
            return str(texts[row])
        code = float(codes[row])
        return code if labels is None else labels.examples.get(code, "...")

    def place(self, row: int) -> str:
        return f"{self.unit} {row % self.count + 1 if self.places is None else self.places[row]}"

    def take(self, rows: Indices | slice) -> "Records":
        places = np.arange(1, self.count + 1) if self.places is None else self.places
        return replace(
            self,
            columns={name: values[rows] for name, values in self.columns.items()},
            labels={n: replace(each, codes=each.codes[rows]) for n, each in self.labels.items()},
            keys={name: texts[rows] for name, texts in self.keys.items()},
            places=(taken := places[rows].astype(np.int32, copy=False)),
            count=len(taken),
        )

    def noting(self, *notes: str) -> "Records":
        return replace(self, notes=[*self.notes, *notes])

    def telling(self, *account: str) -> "Records":
        return replace(self, account=[*self.account, *account])


def joined(parts: Sequence[Records], source: str) -> Records:
    """One after another. A column that some part lacks is missing there."""
    parts = [part for part in parts if part.count] or parts[:1]
    if len(parts) < 2:
        return replace(parts[0], source=source) if parts else Records(source)

    def stacked(pieces: Iterable[Any], empty: object) -> Any:
        pairs = zip(parts, pieces, strict=True)
        return np.concatenate([np.full(p.count, empty) if v is None else v for p, v in pairs])

    labels = {name: each for part in reversed(parts) for name, each in part.labels.items()}
    numeric = {canonical(name): name for part in parts for name in part.columns}
    return replace(
        parts[0],
        source=source,
        names=list(dict.fromkeys(name for part in parts for name in part.names)),
        columns={
            name: stacked((part.column(name) for part in parts), np.nan)
            for name in numeric.values()
            if name not in labels
        },
        labels={
            name: replace(each, codes=stacked((part.codes(name) for part in parts), np.nan))
            for name, each in labels.items()
        },
        keys={n: stacked((part.keys.get(n) for part in parts), "") for n in parts[0].keys},
        places=None,
        unit="row",
        count=sum(part.count for part in parts),
        notes=list(dict.fromkeys(note for part in parts for note in part.notes)),
    )


def listing(names: Iterable[str]) -> str:
    names = [name for name in names if name]
    return ", ".join(names[:40])[:600] + (", ..." if len(names) > 40 else "")


def shown(cell: float | str) -> str:
    return cell if isinstance(cell, str) else "missing" if np.isnan(cell) else f"{cell:.10g}"
