"""One iteration's values as an array: each target's keys in turn, and then the forecasts."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate
from typing import Annotated, Any

import numpy as np
from pydantic import AllowInfNan, Discriminator, Tag

from calibrant.errors import InvalidInput
from calibrant.spec.keys import text_of
from calibrant.spec.series import UNWRITTEN, Array, Series
from calibrant.spec.targets import Forecast, Target

Row = Mapping[str, Any]  # as a caller gives it: a number or None, and for a series {key: value}
Value = float | Array | None  # a series is an array over its observed keys
Values = dict[str, Value]
_Number = Annotated[float, AllowInfNan(True)] | None
PlainValue = Annotated[
    Annotated[_Number, Tag("[number]")] | Annotated[dict[str, _Number], Tag("[table]")],
    Discriminator(lambda given: "[table]" if isinstance(given, dict) else "[number]"),
]
PlainRow = dict[str, PlainValue]


class Outputs:
    def __init__(self, targets: Mapping[str, Target], forecasts: Mapping[str, Forecast]) -> None:
        every: dict[str, Target | Forecast] = {**targets, **forecasts}
        self.targets = targets
        self.columns = {name: each.column or name for name, each in every.items()}
        self.series: dict[str, Series] = {n: t.series for n, t in targets.items() if t.is_series}
        sizes = [len(self.series.get(name, "1")) for name in every]
        ends = zip(every, sizes, accumulate(sizes), strict=True)
        self.places = {name: slice(end - size, end) for name, size, end in ends}
        self.size = sum(sizes)

    def pack(self, values: Mapping[str, Value], before: Array | None = None) -> Array:
        """What `values` lack stays as it was `before`."""
        packed = np.full(self.size, UNWRITTEN) if before is None else before.copy()
        for name, value in values.items():
            packed[self.places[name]] = math.nan if value is None else value
        return packed

    def unpack(self, packed: Array) -> Values:
        """Without what has not been written."""
        found: Values = {}
        for name, place in self.places.items():
            if name in self.series:
                found |= {name: packed[place]} if (packed[place] != UNWRITTEN).any() else {}
            elif (value := float(packed[place.start])) != UNWRITTEN:
                found[name] = None if math.isnan(value) else value
        return found

    def plain(self, packed: Array) -> PlainRow:
        """As a caller would have given it."""
        found: PlainRow = {}
        for name, value in self.unpack(packed).items():
            if isinstance(value, np.ndarray):
                pairs = zip(self.series[name].labels, value.tolist(), strict=True)
                found[name] = {key: v if math.isfinite(v) else None for key, v in pairs}
            else:
                found[name] = value
        return found

    def table(self, rows: Iterable[Row], first_iteration: int = 1) -> Array:
        """(iterations, outputs) from a caller's rows, with NaN for what is missing."""
        rows = list(rows)
        if not self.series:  # plain numbers need no look at each, which takes ten times as long
            cells = [row.get(name) for row in rows for name in self.places]
            if set(map(type, cells)) <= {float, type(None)}:
                numbers = np.array(cells, float).reshape(-1, self.size)
                return np.where(np.isfinite(numbers), numbers, math.nan)
        packed = [
            self.pack({name: self._value(row, name, n) for name in self.places})
            for n, row in enumerate(rows, first_iteration)
        ]
        return np.array(packed).reshape(-1, self.size)

    def check_names(self, rows: Sequence[Row], nothing: str) -> None:
        """`nothing` is how the sender spells a missing value."""
        given = list(dict.fromkeys(name for row in rows for name in row))
        if rows and (absent := [name for name in self.places if name not in given]):
            raise InvalidInput(
                f'No row has the metric "{absent[0]}" (they have: '
                f"{', '.join(map(str, given[:20]))}). Add it, with {nothing} where it has no "
                "value. Nothing was stored."
            )

    def _value(self, row: Row, name: str, iteration: int) -> Value:
        value, where = row.get(name), f'"{name}" at iteration {iteration}'
        if name not in self.series or value is None:
            return _number(value, where)
        if not isinstance(value, Mapping):
            raise InvalidInput(f"{where} is a series. Give {{key: value}}, not {value!r:.60}.")
        try:
            numbers = np.array(list(value.values()), float).reshape(len(value))
        except (TypeError, ValueError, OverflowError):
            numbers = np.array([_number(v, f'{where}, key "{k}",') for k, v in value.items()])
        try:
            paired = self.series[name].paired(list(map(text_of, value)), numbers)
        except InvalidInput as error:
            raise InvalidInput.of(*error.faults, text=f"In {where}, {error}") from None
        if lack := self.series[name].lack(paired, name):
            raise InvalidInput(f"Iteration {iteration} has {lack}")
        return paired


def _number(value: Any, where: str) -> float:
    try:
        number = math.nan if value is None else float(value)
    except (TypeError, ValueError, OverflowError):
        raise InvalidInput(f"{where} is {value!r:.60}. Give a number, or None.") from None
    return number if math.isfinite(number) else math.nan
