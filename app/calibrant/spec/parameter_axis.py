"""One parameter's map to and from the unit interval."""

import math
from numbers import Real
from typing import cast

import numpy as np
from numpy.typing import NDArray

from calibrant.errors import InvalidInput
from calibrant.spec.parameters import Parameter, exact

Array = NDArray[np.float64]

_DIGITS_OF_RANGE = 7  # a continuous value is rounded to this many digits of its range
_ROUNDING = 1e-9  # of a step


class Axis:
    def __init__(self, parameter: Parameter) -> None:
        self.parameter = parameter
        self.count = parameter.count
        self.low, self.high = parameter.bounds
        self.logarithmic = parameter.scale == "log"
        self.listed = None if parameter.values is None else np.sort(parameter.values)
        self._reach, self._start = parameter.reach, parameter.start or 0.0
        if self._reach is not None and self.logarithmic:
            self._reach, self._start = self._reach * math.log(10), math.log(self._start)
        self.origin, end = self._warp(np.array([self.low, self.high]))
        self.span = end - self.origin

    def _warp(self, values: Array) -> Array:
        scaled = np.log(values) if self.logarithmic else values
        if self._reach is None:
            return scaled
        # Even near the start, and then so steep that ten decades take as much room as the first.
        return np.asarray(np.arcsinh(np.arcsinh((scaled - self._start) / self._reach)))

    def _unwarp(self, warped: Array) -> Array:
        if self._reach is not None:
            warped = self._start + self._reach * np.sinh(np.sinh(warped))
        return np.asarray(np.exp(warped) if self.logarithmic else warped)

    def to_unit(self, values: Array) -> Array:
        return np.asarray((self._warp(values) - self.origin) / self.span)

    def from_unit(self, units: Array) -> Array:
        """The nearest allowed values, up to rounding."""
        units = np.clip(units, 0, 1)
        if self.listed is not None:
            marks = self.to_unit(self.listed)
            return np.asarray(self.listed[np.searchsorted((marks[1:] + marks[:-1]) / 2, units)])
        values = self._unwarp(self.origin + units * self.span)
        if (step := self.parameter.spacing) is not None:
            values = self.low + np.round((values - self.low) / step) * step
        return np.asarray(np.clip(values, self.low, self.high))

    def snap(self, units: Array) -> Array:
        return self.to_unit(self.from_unit(units))

    def between(self, units: Array) -> Array:
        """The values, as if the parameter had no steps."""
        return self._unwarp(self.origin + np.clip(units, 0, 1) * self.span)

    def exactly(self, units: Array) -> Array:
        """The nearest allowed values, with steps as they are written: 0.3 is 3 steps of 0.1."""
        values = self.from_unit(units)
        if (step := self.parameter.spacing) is None:
            return values
        decimals = max(-int(exact(each).as_tuple().exponent) for each in (self.low, step))
        return values.round(decimals) if 0 < decimals <= 15 else values

    def value_at(self, unit: float) -> float:
        """The nearest allowed value, as a person would write it."""
        value = float(self.from_unit(np.array([unit]))[0])
        if (step := self.parameter.spacing) is not None:
            value = self.parameter.stepped(round((value - self.low) / step))
        elif self.listed is None:
            width = self.high - self.low
            size = min(value, width) if self.logarithmic else width
            if self._reach is not None:
                near = self.between(np.clip(unit, 0, 1) + np.array([-1e-3, 1e-3]))
                size = min(size, float(np.ptp(near)) * 500) or size
                value = self.low if unit <= 0 else self.high if unit >= 1 else value
            rounded = round(value, _DIGITS_OF_RANGE - math.ceil(math.log10(size)))
            value = min(max(rounded, self.low), self.high)
        return plain(value)

    def checked(self, name: str, value: object) -> float:
        """`value` as the parameter writes it, forgiving only the rounding of arithmetic."""
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InvalidInput(f"{name} must be a number, not {value!r}.")
        slack, typed = _ROUNDING * (self.parameter.spacing or 0), str(value).removesuffix(".0")
        if not self.low - slack <= cast(float, value) <= self.high + slack:
            bounds = f"{plain(self.low)} and {plain(self.high)}"
            raise InvalidInput(f"{name} must lie between {bounds}, and {typed} does not.")
        number = float(value)
        if self.count is None:
            return plain(number)
        nearest = self.value_at(self.to_unit(np.array([number]))[0])
        if abs(nearest - number) > slack:
            raise InvalidInput(
                f"{name} cannot be {typed}. The nearest value it takes is {nearest}."
            )
        return nearest

    def step_at(self, unit: float) -> float:
        """About how far apart the allowed values are there, in the unit interval."""
        if self.listed is not None:
            marks = self.marks()
            return float(np.diff(marks)[np.searchsorted(marks[1:-1], unit)])
        value = self.from_unit(np.array([unit]))[0]
        return float(np.ptp(self.to_unit(np.array([value, value + (self.parameter.spacing or 0)]))))

    def marks(self) -> Array:
        """Every value of a parameter that is not continuous, in the unit interval."""
        if self.listed is not None:
            return self.to_unit(self.listed)
        assert self.count is not None
        return self.to_unit(np.linspace(self.low, self.high, self.count))


def plain(value: float) -> float:
    """1200, not 1200.0: a model may read the value as a whole number."""
    return int(value) if value.is_integer() and abs(value) < 2**53 else value
