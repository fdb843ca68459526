"""A target: the value that one metric's limit should have, and how near is near enough."""

import math
from typing import Self

from pydantic import field_validator, model_validator

from calibrant.spec.base import LARGEST_NUMBER, Name, Number, Table, wrong

FARTHEST_MISS = 1e9  # tolerances; a value beyond counts as this far, so that squares stay finite

_TOLERANCE_FORMS = 'a number above 0, in the metric\'s units, or a share of the value such as "2%"'


class Target(Table):
    value: Number
    tolerance: float | str
    column: Name | None = None

    @property
    def width(self) -> float:
        """The tolerance in the metric's own units."""
        if isinstance(self.tolerance, str):
            return abs(self.value) * float(self.tolerance.removesuffix("%")) / 100
        return self.tolerance

    @model_validator(mode="before")
    @classmethod
    def _ask_for_a_tolerance(cls, data: object) -> object:
        if isinstance(data, dict) and data.keys() == {"value"}:
            raise wrong("tolerance", f"is required. Give {_TOLERANCE_FORMS}.")
        return data

    @field_validator("tolerance", mode="before")
    @classmethod
    def _read_tolerance(cls, given: object) -> float | str:
        text = str(given).strip()
        try:
            size = float(text.removesuffix("%"))
        except ValueError:
            size = math.nan
        if not 0 < size <= LARGEST_NUMBER:
            raise ValueError(f"must be {_TOLERANCE_FORMS}, not {given!r}.")
        return text if text.endswith("%") else size

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 0 < self.width <= LARGEST_NUMBER:
            problem = f"{self.tolerance} of {self.value:g} is {self.width:g}"
            raise wrong("tolerance", f"{problem}. Give it in the metric's own units.")
        return self
