"""A target: the value that one metric's limit should have, and how near is near enough."""

import math
from typing import Literal, Self

from pydantic import field_validator, model_validator

from calibrant.errors import invalid
from calibrant.spec.validation import LARGEST_NUMBER, Name, Number, Table

FARTHEST_MISS = 1e9  # tolerances; a value beyond counts as this far, so that squares stay finite

Bound = Literal["at_least", "at_most"]

_TOLERANCE_FORMS = 'a number above 0, in the metric\'s units, or a share of the value such as "2%"'


class Target(Table):
    """A `value` to match, or a bound beyond which the model may do as well as it likes."""

    value: Number | None = None
    at_least: Number | None = None
    at_most: Number | None = None
    tolerance: float | str
    column: Name | None = None

    @property
    def aim(self) -> float:
        return next(aim for aim in (self.value, self.at_least, self.at_most) if aim is not None)

    @property
    def bound(self) -> Bound | None:
        if self.value is not None:
            return None
        return "at_most" if self.at_least is None else "at_least"

    @property
    def width(self) -> float:
        """The tolerance in the metric's own units."""
        if isinstance(self.tolerance, str):
            return abs(self.aim) * float(self.tolerance.removesuffix("%")) / 100
        return self.tolerance

    @model_validator(mode="before")
    @classmethod
    def _ask_for_a_tolerance(cls, data: object) -> object:
        if isinstance(data, dict) and data.keys() <= cls.model_fields.keys() - {"tolerance"}:
            raise invalid("tolerance", "required", "is required.", f"Give {_TOLERANCE_FORMS}.")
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
        if [self.value, self.at_least, self.at_most].count(None) != 2:
            cure = "For a band, give its middle as the value and half its width as the tolerance."
            problem = "give exactly one of value, at_least and at_most."
            raise invalid("value", "incompatible", problem, cure)
        if not 0 < self.width <= LARGEST_NUMBER:
            problem = f"{self.tolerance} of {self.aim:g} is {self.width:g}."
            raise invalid(
                "tolerance", "out_of_range", problem, "Give it in the metric's own units."
            )
        return self
