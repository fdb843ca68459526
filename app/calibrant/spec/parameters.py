"""One parameter: the values that it may take."""

from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from calibrant.errors import invalid
from calibrant.spec.validation import Number, Table

MOST_STEPS = 10**12

_NO_STEP = "Leave it out for a continuous parameter."


def exact(number: float) -> Decimal:
    """The decimal that the user typed, so that 0.8 + 0.1 is 0.9."""
    return Decimal(repr(float(number)))


class Prior(Table):
    """A normal prior on the parameter's scale."""

    mean: Number = Field(description="The most likely value, in the parameter's own units.")
    sd: Annotated[Number, Field(gt=0)] = Field(
        description="The standard deviation. On a log scale it is in decades (powers of ten)."
    )


class Scaling(Table):
    """The model gets the value times `scale`, plus `offset`."""

    scale: Number = Field(default=1, description="The factor.")
    offset: Number = Field(default=0, description="The number that is added after scaling.")


class Parameter(Table):
    """A range from `low` to `high`, or a list of `values`."""

    low: Number | None = Field(default=None, description="The lower bound.")
    high: Number | None = Field(default=None, description="The upper bound.")
    step: Number | None = Field(
        default=None,
        description="Allows only `low`, `low + step` and so on. Without it, the range is "
        "continuous.",
    )
    integer: StrictBool = Field(default=False, description="Allows only whole numbers.")
    values: tuple[Number, ...] | None = Field(
        default=None, description="The allowed numbers, instead of a range."
    )
    scale: Literal["linear", "log"] = Field(
        default="linear", description='`"log"` searches evenly in the logarithm.'
    )
    start: Number | None = Field(
        default=None,
        description="A guess, which is run first. The default is the prior's mean, or else the "
        "middle of the range.",
    )
    prior: Prior | None = Field(
        default=None, description="What you know about the parameter before the calibration."
    )
    reach: Annotated[Number, Field(ge=1e-50)] | None = Field(
        default=None,
        description="For very wide bounds: about how far from `start` to search first, in decades "
        "on a log scale. The whole range is still searched, but the intervals treat "
        "values near `start` as more likely.",
    )

    @property
    def spacing(self) -> float | None:
        """The distance between neighbouring values of a stepped range."""
        return self.step or (1.0 if self.integer else None)

    @property
    def is_whole(self) -> bool:
        marks = self.values or (self.low, self.spacing)
        return all(mark is not None and mark.is_integer() and abs(mark) < 2**53 for mark in marks)

    @property
    def count(self) -> int | None:
        """How many values there are; None when continuous."""
        if self.values is not None:
            return len(self.values)
        if self.spacing is None:
            return None
        assert self.low is not None and self.high is not None
        # The margin keeps `high` when a step such as 1/3 was rounded up.
        steps = (exact(self.high) - exact(self.low)) / exact(self.spacing)
        return int(steps + Decimal("1e-9")) + 1

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value that the parameter takes."""
        if self.values is not None:
            return min(self.values), max(self.values)
        assert self.low is not None and self.high is not None
        return self.low, self.high if self.count is None else self.stepped(self.count - 1)

    def stepped(self, index: int) -> float:
        assert self.low is not None and self.high is not None and self.spacing is not None
        return min(float(exact(self.low) + index * exact(self.spacing)), self.high)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.values is None:
            self._check_range()
        else:
            self._check_values(self.values)
        if self.scale == "log" and self.bounds[0] <= 0:
            key = "low" if self.values is None else "values"
            cure = 'Raise it, or remove scale = "log".'
            raise invalid(key, "not_positive", "must be above 0 on a log scale.", cure)
        if self.prior and not self.bounds[0] <= self.prior.mean <= self.bounds[1]:
            problem = "must lie between {:g} and {:g}.".format(*self.bounds)
            raise invalid(
                "prior.mean", "out_of_range", problem, "Give it in the parameter's units."
            )
        if self.reach is not None and (self.start is None or self.count or self.prior):
            problem = "needs a start, and cannot go with a step, values or a prior."
            raise invalid("reach", "incompatible", problem)
        if self.start is not None:
            self._check_start(self.start)
        return self

    def _check_range(self) -> None:
        if self.low is None or self.high is None:
            key = "low" if self.low is None else "high"
            cure = "Give low and high, or a list of values."
            raise invalid(key, "range_required", "is required.", cure)
        if self.low >= self.high:
            problem = f"must be below high, and {self.low:g} is not below {self.high:g}."
            raise invalid("low", "range_reversed", problem)
        if self.step is not None and self.step <= 0:
            raise invalid("step", "out_of_range", "must be above 0.", _NO_STEP)
        if self.integer and (self.low % 1 or (self.step or 1) % 1):
            raise invalid("integer", "incompatible", "needs a whole-number low and step.")
        if self.count is not None and self.count < 2:
            cure = "Make it at most high - low."
            raise invalid("step", "step_too_wide", "is wider than the range.", cure)
        if self.count is not None and self.count > MOST_STEPS:
            raise invalid("step", "out_of_range", "is too small for the range.", _NO_STEP)

    def _check_values(self, values: tuple[float, ...]) -> None:
        if (self.low, self.high, self.spacing) != (None, None, None):
            problem = "cannot go with low, high, step or integer."
            raise invalid("values", "range_and_values", problem, "Keep one form.")
        if len(values) < 2 or len(set(values)) < len(values):
            raise invalid("values", "invalid_value", "must list at least two numbers, each once.")

    def _check_start(self, start: float) -> None:
        low, high = self.bounds
        if not low <= start <= high:
            raise invalid("start", "out_of_range", f"must lie between {low:g} and {high:g}.")
        nearest = start
        if self.values is not None:
            nearest = min(self.values, key=lambda value: abs(value - start))
        elif self.spacing is not None:
            nearest = self.stepped(round((start - low) / self.spacing))
        if nearest != start:
            cure = f"The nearest is {nearest!r}."
            raise invalid("start", "invalid_value", "is not an allowed value.", cure)
