"""A target's observations as arrays, and the pairing of a model's values with them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from calibrant.errors import invalid
from calibrant.spec.keys import DateOrder, Key, as_date, position_of, read_keys

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

UNWRITTEN = np.inf  # a value that the model has not written; one that it left empty is NaN


def as_names(texts: Sequence[str]) -> list[Key]:
    """Keys in which no number or date is looked for: 01 is not 1."""
    return [(text.strip().lower(),) for text in texts]


@dataclass(frozen=True)
class _Pairing:
    """For each observed key, the model's rows on either side, or -1; and the later's share."""

    before: NDArray[np.intp]
    after: NDArray[np.intp]
    shares: Array


@dataclass(frozen=True, eq=False)
class Series:
    """In the order of its keys, without gaps or keys that are not scored. A scalar has one, ""."""

    labels: list[str]  # the keys as they were written
    keys: list[Key]
    observed: Array
    fitted: Mask  # the rest are for validation
    sd: Array | None
    tolerance: Array | None
    interpolate: bool = False
    dates: DateOrder | None = None
    by_name: bool = False
    # A model writes the same keys every time.
    _pairings: dict[tuple[str, ...], _Pairing] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def positions(self) -> Array | None:
        """None unless every key ends in a number or a date."""
        found = list(map(position_of, self.keys))
        return None if None in found else np.array(found, float)

    def paired(self, texts: Sequence[str], values: Array) -> Array:
        """The model's `values`, whose keys are `texts`, at the observed keys."""
        if (pairing := self._pairings.get(known := tuple(texts))) is None:
            self._pairings.clear()
            pairing = self._pairings[known] = self._pairing(texts)
        values = np.append(np.where(np.isfinite(values), values, np.nan), np.nan)
        before, after = values[pairing.before], values[pairing.after]
        with np.errstate(over="ignore", invalid="ignore"):
            found = np.where(pairing.shares > 0, before + pairing.shares * (after - before), before)
        return np.where(pairing.before < 0, UNWRITTEN, np.where(np.isinf(found), np.nan, found))

    def lack(self, values: Array, name: str) -> str | None:
        """Which keys of paired `values` were not written, and the remedy."""
        if not (absent := np.flatnonzero(values == UNWRITTEN)).size:
            return None
        more = f" and {len(absent) - 1:,} more of its {len(self):,} keys" * (len(absent) > 1)
        cure = "Make the model write every observed key, or remove those from the observations"
        if self.positions is not None and self.interpolate:
            cure = f"Make the model's keys reach that far, or narrow targets.{name}.window"
        elif self.positions is not None:
            cure = f"Make the model write it, or set targets.{name}.interpolate = true or a window"
        return f'no value of "{name}" for the key "{self.labels[absent[0]]}"{more}. {cure}.'

    def _pairing(self, texts: Sequence[str]) -> _Pairing:
        keys = as_names(texts) if self.by_name else read_keys(texts, self.dates)
        wanted = set(self.keys)
        if wanted.isdisjoint(keys) and not isinstance(self.keys[0][-1], int | float):
            keys = list(map(as_date, keys))
        elif wanted.isdisjoint(keys) and not set(map(as_date, wanted)).isdisjoint(keys):
            numbers = {as_date(key): key for key in wanted}
            keys = [numbers.get(key, key) for key in keys]
        rows: dict[Key, int] = {}
        for row, key in enumerate(keys):
            if rows.setdefault(key, row) != row and (key in wanted or self.interpolate):
                problem = f'the key "{texts[row]}" comes twice.'
                cure = "Add the column that tells such rows apart to the target's key."
                raise invalid("", "duplicate_key", problem, cure)
        before = np.array([rows.get(key, -1) for key in self.keys], np.intp)
        pairing = _Pairing(before, before.copy(), np.zeros(len(before)))
        if self.interpolate:
            self._fill_in(pairing, rows)
        return pairing

    def _fill_in(self, pairing: _Pairing, rows: dict[Key, int]) -> None:
        """Linearly along the last part of the key, and never beyond the model's ends."""
        curves, gaps = defaultdict(list), defaultdict(list)
        kind = isinstance(self.keys[0][-1], int | float)
        for key, row in rows.items():
            if (at := position_of(key)) is not None and isinstance(key[-1], int | float) == kind:
                curves[key[:-1]].append((at, row))
        for index in np.flatnonzero(pairing.before < 0):
            gaps[self.keys[index][:-1]].append(index)
        for prefix in gaps.keys() & curves.keys():
            assert self.positions is not None
            places, own = np.array(sorted(curves[prefix])).T
            indices = np.array(gaps[prefix])
            indices = indices[
                (places[0] < self.positions[indices]) & (self.positions[indices] < places[-1])
            ]
            later = np.searchsorted(places, self.positions[indices])
            pairing.before[indices], pairing.after[indices] = own[later - 1], own[later]
            ahead = self.positions[indices] - places[later - 1]
            pairing.shares[indices] = ahead / (places[later] - places[later - 1])
