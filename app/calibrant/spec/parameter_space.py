"""The parameter space, and its map to the unit box in which the search works."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from calibrant.errors import InvalidInput, invalid
from calibrant.spec.constraints import Constraints
from calibrant.spec.parameter_axis import Array as Array
from calibrant.spec.parameter_axis import Axis, plain
from calibrant.spec.parameters import Parameter
from calibrant.spec.region import Mask, Region
from calibrant.spec.validation import suggest

_MOST_TOLD_APART = 8  # constraints, of which a message names only those that conflict
_NO_ROOM = "Widen the bounds, or loosen a constraint. If such values exist, give them as `start`."
_OTHER_START = "Change them, or leave `start` out."


def check_vector(parameters: Mapping[str, Parameter], values: object) -> dict[str, float]:
    """A user's vector, in the campaign's order. InvalidInput names what is wrong with it."""
    if not isinstance(values, Mapping):
        raise InvalidInput(f"Give a {{parameter: value}} mapping of: {', '.join(parameters)}.")
    for name in values:
        if name not in parameters:
            raise InvalidInput(f'"{name}" is not a parameter. {suggest(str(name), parameters)}')
    if absent := [name for name in parameters if name not in values]:
        raise InvalidInput(f"Give a value for every parameter. Missing: {', '.join(absent)}.")
    return {name: Axis(each).checked(name, values[name]) for name, each in parameters.items()}


class ParameterSpace:
    """Points are rows in the unit box, with a column for each parameter in the campaign's order."""

    def __init__(
        self, parameters: Mapping[str, Parameter], constraints: Constraints | None = None
    ) -> None:
        self._parameters, self.constraints = parameters, constraints or Constraints(parameters)
        self._axes = {name: Axis(parameter) for name, parameter in parameters.items()}
        rules = list(self.constraints.rules)
        self.region = self._region_of(rules) if rules else None  # None if it is the whole box

    @property
    def dimension(self) -> int:
        return len(self._axes)

    @property
    def size(self) -> float:
        """How many parameter vectors there are; infinite if any parameter is continuous."""
        counts = np.array([axis.count or math.inf for axis in self._axes.values()], float)
        if self.region is None or self.region.vectors is None:
            return math.prod(map(float, counts))
        return len(self.region.vectors) * math.prod(map(float, counts[~self.region.involved]))

    @property
    def centre(self) -> Array:
        return np.full(self.dimension, 0.5) if self.region is None else self.region.centre

    @property
    def extents(self) -> Array:
        """About the share of each range that the constraints leave."""
        return np.ones(self.dimension) if self.region is None else self.region.extents

    def allows(self, points: Array) -> Mask:
        """Whether each point is in the box, and meets the constraints."""
        in_box = np.all((points >= 0) & (points <= 1), axis=1)
        return np.asarray(in_box if self.region is None else in_box & self.region.allows(points))

    def from_unit(self, points: Array) -> Array:
        """The nearest allowed values, in the parameters' own units."""
        axes = enumerate(self._axes.values())
        return np.column_stack([axis.from_unit(points[:, i]) for i, axis in axes])

    def between(self, points: Array) -> Array:
        """The same, as if no parameter had steps."""
        axes = enumerate(self._axes.values())
        return np.column_stack([axis.between(points[:, i]) for i, axis in axes])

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
        points = self.on_grid(points)
        return points if self.region is None else self.region.nearest(points)

    def on_grid(self, points: Array) -> Array:
        """The same, whatever the constraints."""
        axes = enumerate(self._axes.values())
        return np.column_stack([axis.snap(points[:, i]) for i, axis in axes])

    def spread(self, points: Array) -> Array:
        """Points that cover the box evenly, made into allowed ones that cover the space."""
        return points if self.region is None else self.region.spread(points)

    def steps_at(self, point: Array) -> Array:
        """The spacing of each parameter's values near `point`; 0 for a continuous one."""
        return np.array(list(map(Axis.step_at, self._axes.values(), point)))

    def grid(self) -> Array:
        """Every vector of a finite space, the last parameter changing fastest."""
        points, free = np.zeros((1, self.dimension)), np.ones(self.dimension, bool)
        if self.region is not None and self.region.vectors is not None:
            points, free = self.region.vectors, ~self.region.involved
        for index, axis in enumerate(self._axes.values()):
            if free[index]:
                points = points.repeat(len(marks := axis.marks()), axis=0)
                points[:, index] = np.resize(marks, len(points))
        return points if self.region is None else points[self.region.allows(points)]

    def to_point(self, values: Mapping[str, float]) -> Array:
        axes = self._axes.items()
        return np.concatenate(
            [axis.to_unit(np.array([values[name]], float)) for name, axis in axes]
        )

    def to_values(self, point: Array) -> dict[str, float]:
        """Of any point in the box. What is to be run or recommended comes from `vector_at`."""
        pairs = zip(self._axes.items(), point, strict=True)
        return {name: axis.value_at(unit) for (name, axis), unit in pairs}

    def vector_at(self, point: Array) -> dict[str, float]:
        """The nearest values that meet the constraints as they are written, and those derived."""
        values = self.to_values(point)
        if self.region is None or not self.constraints.broken(values):
            return self.with_derived(values)
        # Rounding a value to its digits may cross a boundary.
        start = self.region.nearest(self.to_point(values)[None])[0]
        ends = np.where(self.region.involved, [self.centre, *self.region.pool], start)
        for end in ends:
            for share in (0, *np.geomspace(1e-7, 1, 15)):
                values = self.to_values(start + share * (end - start))
                if not self.constraints.broken(values):
                    return self.with_derived(values)
        raise invalid("constraints", "incompatible", "leave no room to search.", _NO_ROOM)

    def with_derived(self, values: Mapping[str, float]) -> dict[str, float]:
        if not self.constraints.derived:
            return dict(values)
        own = {name: values[name] for name in self._axes}
        return own | self.constraints.derive(own)

    def checked(self, values: object) -> dict[str, float]:
        """A user's vector. Its derived values are worked out again, so an answer can be edited."""
        if isinstance(values, Mapping):
            values = {k: v for k, v in values.items() if k not in self.constraints.derived}
        vector = check_vector(self._parameters, values)
        if rule := self.constraints.broken(vector):
            named = self.constraints.parameters_in([rule])
            shown = ", ".join(f"{name} = {vector[name]}" for name in vector if name in named)
            raise InvalidInput(f"The campaign needs {rule}, which does not hold at {shown}.")
        return self.with_derived(vector)

    def guess(self) -> dict[str, float] | None:
        """The user's starting guess, and where it is silent the prior's mean or the middle."""
        means, sds = self.priors()
        if not (self._starts or np.isfinite(sds).any()):
            return None
        values = self.to_values(np.where(np.isfinite(sds), means, self.centre)) | self._starts
        if self.region is None or not self.constraints.broken(values):
            return self.with_derived(values)
        given = np.array([name in self._starts for name in self._axes])
        if (point := self.region.completed(self.to_point(values), given)) is not None:
            values = self.vector_at(point) | self._starts
        if rule := self.constraints.broken(values):
            named = self.constraints.parameters_in([rule])
            name = next((name for name in self._starts if name in named), next(iter(self._starts)))
            problem = f"the starting values do not meet {rule}."
            raise invalid(("parameters", name, "start"), "incompatible", problem, _OTHER_START)
        return self.with_derived(values)

    def first_vector(self) -> dict[str, float]:
        return self.guess() or self.vector_at(self.centre)

    def check(self) -> None:
        """Raise InvalidInput if no vector meets the constraints, or the starting guess does not."""
        if self.region is None:
            return
        if not self.region.is_empty:
            if self._starts.keys() & self.constraints.parameters_in(self.constraints.rules):
                self.guess()
            return
        rules = list(self.constraints.rules)
        for rule in rules.copy() if len(rules) <= _MOST_TOLD_APART else ():
            others = [other for other in rules if other != rule]
            rules = others if others and self._region_of(others).is_empty else rules
        which = " together with ".join(rules) if len(rules) <= _MOST_TOLD_APART else "them all"
        table = "constraints" if rules[0].startswith('"') else "derived"
        problem = f"no values within the parameters' bounds were found that allow {which}."
        raise invalid(table, "incompatible", problem, _NO_ROOM)

    @cached_property
    def _starts(self) -> dict[str, float]:
        starts = {name: parameter.start for name, parameter in self._parameters.items()}
        return {name: plain(start) for name, start in starts.items() if start is not None}

    def _region_of(self, rules: Sequence[str]) -> Region:
        hint = self.to_point(self.to_values(self.priors()[0]) | self._starts)
        return Region(self._axes, self.constraints, rules, hint)
