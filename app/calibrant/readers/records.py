"""What every reader of output gives: named columns of numbers, one row a record."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from calibrant.errors import FaultCode, InvalidInput, fault

Column = NDArray[np.float64]

MOST_COLUMNS = 10_000
LONGEST_LINE = 1_000_000
DEEPEST_NESTING = 50


class UnreadableOutput(InvalidInput):
    """A model's output cannot be read as its definition says."""


def unreadable(code: FaultCode, problem: str, cure: str) -> UnreadableOutput:
    """For a `cure` that names a setting, which each way in calls something else."""
    return UnreadableOutput.of(fault("", code, problem, cure))


def canonical(name: str) -> str:
    """`Solo TAH `, `solo_tah` and `SOLO TAH` are one name."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


@dataclass(frozen=True)
class Wanted:
    """Text in a `required` column is an error. In an optional one it only drops the column.

    The first column is always optional, since it may count the iterations.
    """

    required: Sequence[str] = ()
    optional: Sequence[str] | None = None  # None for every other column

    def select(self, names: Sequence[str], source: str) -> dict[int, bool]:
        """The places of the wanted columns, and whether each is required."""
        if len(names) > MOST_COLUMNS:
            raise UnreadableOutput(
                f"{source} has over {MOST_COLUMNS:,} columns, which is the limit."
            )
        required = set(map(canonical, self.required))
        optional = set(map(canonical, names if self.optional is None else self.optional))
        places: dict[str, int] = {}
        for place, key in enumerate(map(canonical, names)):
            if key and key in places and (key in required or self.optional is None):
                raise unreadable(
                    "duplicate_columns",
                    f'{source} has "{names[places[key]]}" and "{names[place]}", which read alike.',
                    "Give the columns distinct names in model.columns.",
                )
            if key and (key in required or key in optional or (place == 0 and self.optional)):
                places.setdefault(key, place)
        return {place: key in required for key, place in places.items()}


@dataclass(frozen=True)
class Records:
    source: str
    names: list[str] = field(default_factory=list)  # all that the file has
    columns: dict[str, Column] = field(default_factory=dict)  # NaN where a value is missing
    count: int = 0
    # To read on later: the lines that need no second look, and what to put before the rest.
    lines_used: int = 0
    head: str = ""
    notes: list[str] = field(default_factory=list)  # on what was left out

    def column(self, name: str) -> Column | None:
        key = canonical(name)
        return next((v for own, v in self.columns.items() if canonical(own) == key), None)


def listing(names: Iterable[str]) -> str:
    names = [name for name in names if name]
    return ", ".join(names[:40])[:600] + (", ..." if len(names) > 40 else "")
