"""The parameter space, and its map to the unit box in which the search works."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import cast

import numpy as np
from numpy.typing import NDArray

from calibrant.errors import InvalidInput
from calibrant.spec.parameters import Parameter
from calibrant.spec.validation import suggest

Array = NDArray[np.float64]

_DIGITS_OF_RANGE = 7  # a continuous value is rounded to this many digits of its range
_ROUNDING = 1e-9  # of a step


class _Axis:
    """One parameter's map to and from [0, 1]."""

    def __init__(self, parameter: Parameter) -> None:
        self.parameter = parameter
        self.count = parameter.count
        self.low, self.high = parameter.bounds
        self.logarithmic = parameter.scale == "log"
        self.listed = None if parameter.values is None else np.sort(parameter.values)
        self.origin, end = self._warp(np.array([self.low, self.high]))
        self.span = end - self.origin

    def _warp(self, values: Array) -> Array:
        return np.log(values) if self.logarithmic else values

    def to_unit(self, values: Array) -> Array:
        return np.asarray((self._warp(values) - self.origin) / self.span)

    def from_unit(self, units: Array) -> Array:
        """The nearest allowed values, up to rounding."""
        units = np.clip(units, 0, 1)
        if self.listed is not None:
            marks = self.to_unit(self.listed)
            return np.asarray(self.listed[np.searchsorted((marks[1:] + marks[:-1]) / 2, units)])
        warped = self.origin + units * self.span
        values = np.exp(warped) if self.logarithmic else warped
        if (step := self.parameter.spacing) is not None:
            values = self.low + np.round((values - self.low) / step) * step
        return np.asarray(np.clip(values, self.low, self.high))

    def value_at(self, unit: float) -> float:
        """The nearest allowed value, as a person would write it."""
        value = float(self.from_unit(np.array([unit]))[0])
        if (step := self.parameter.spacing) is not None:
            value = self.parameter.stepped(round((value - self.low) / step))
        elif self.listed is None:
            reach = self.high - self.low
            size = min(value, reach) if self.logarithmic else reach
            rounded = round(value, _DIGITS_OF_RANGE - math.ceil(math.log10(size)))
            value = min(max(rounded, self.low), self.high)
        return _plain(value)

    def checked(self, name: str, value: object) -> float:
        """`value` as the parameter writes it, forgiving only the rounding of arithmetic."""
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InvalidInput(f"{name} must be a number, not {value!r}.")
        slack, typed = _ROUNDING * (self.parameter.spacing or 0), str(value).removesuffix(".0")
        if not self.low - slack <= cast(float, value) <= self.high + slack:
            bounds = f"{_plain(self.low)} and {_plain(self.high)}"
            raise InvalidInput(f"{name} must lie between {bounds}, and {typed} does not.")
        number = float(value)
        if self.count is None:
            return _plain(number)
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


def _plain(value: float) -> float:
    """1200, not 1200.0: a model may read the value as a whole number."""
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def check_vector(parameters: Mapping[str, Parameter], values: object) -> dict[str, float]:
    """A user's vector, in the campaign's order. InvalidInput names what is wrong with it."""
    if not isinstance(values, Mapping):
        raise InvalidInput(f"Give a {{parameter: value}} mapping of: {', '.join(parameters)}.")
    for name in values:
        if name not in parameters:
            raise InvalidInput(f'"{name}" is not a parameter. {suggest(str(name), parameters)}')
    if absent := [name for name in parameters if name not in values]:
        raise InvalidInput(f"Give a value for every parameter. Missing: {', '.join(absent)}.")
    return {name: _Axis(each).checked(name, values[name]) for name, each in parameters.items()}


class ParameterSpace:
    """Points are rows in the unit box, with a column for each parameter in the campaign's order."""

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        self._axes = {name: _Axis(parameter) for name, parameter in parameters.items()}

    @property
    def dimension(self) -> int:
        return len(self._axes)

    @property
    def size(self) -> float:
        """How many parameter vectors there are; infinite if any parameter is continuous."""
        return math.prod(float(axis.count or math.inf) for axis in self._axes.values())

    def from_unit(self, points: Array) -> Array:
        """The nearest allowed values, in the parameters' own units."""
        axes = enumerate(self._axes.values())
        return np.column_stack([axis.from_unit(points[:, i]) for i, axis in axes])

    def priors(self) -> tuple[Array, Array]:
        """Their means and sds in the unit box. With no prior, the sd is infinite."""
        means, sds = np.full(self.dimension, 0.5), np.full(self.dimension, np.inf)
        for index, axis in enumerate(self._axes.values()):
            if prior := axis.parameter.prior:
                means[index] = axis.to_unit(np.array([prior.mean]))[0]
                sds[index] = max(
                    prior.sd * (math.log(10) if axis.logarithmic else 1) / axis.span, 1e-6
                )
        return means, sds

    def snap(self, points: Array) -> Array:
        """Each point moved to the nearest allowed vector."""
        axes = enumerate(self._axes.values())
        return np.column_stack([axis.to_unit(axis.from_unit(points[:, i])) for i, axis in axes])

    def steps_at(self, point: Array) -> Array:
        """The spacing of each parameter's values near `point`; 0 for a continuous one."""
        return np.array(list(map(_Axis.step_at, self._axes.values(), point)))

    def grid(self) -> Array:
        """Every vector of a finite space, the last parameter changing fastest."""
        mesh = np.meshgrid(*(axis.marks() for axis in self._axes.values()), indexing="ij")
        return np.column_stack([coordinate.ravel() for coordinate in mesh])

    def to_point(self, values: Mapping[str, float]) -> Array:
        axes = self._axes.items()
        return np.concatenate(
            [axis.to_unit(np.array([values[name]], float)) for name, axis in axes]
        )

    def to_values(self, point: Array) -> dict[str, float]:
        pairs = zip(self._axes.items(), point, strict=True)
        return {name: axis.value_at(unit) for (name, axis), unit in pairs}

    def guess(self) -> dict[str, float] | None:
        """The user's starting guess, and where it is silent the prior's mean or the middle."""
        starts = {name: axis.parameter.start for name, axis in self._axes.items()}
        given = {name: _plain(start) for name, start in starts.items() if start is not None}
        means, sds = self.priors()
        return self.to_values(means) | given if given or np.isfinite(sds).any() else None
