"""The likelihood: how far the model's outputs may lie from what was observed.

values      (..., outputs)   in their own units: every observed key, then the forecasts
residuals   (..., outputs)   in standard deviations; 0 for an output that is not fitted
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from calibrant.engine.arrays import Array, Indices, Mask
from calibrant.engine.best_fit.equations import Equations
from calibrant.spec.prior_information import Regularisation

# How an error of each kind grows with the value.
ERROR_POWERS = {"normal": 0.0, "count": 0.5, "lognormal": 1.0}
LARGEST = 1e100  # of a value or a residual, so that sums of squares stay finite
_ACCEPTED = 1.05
_LEAST_SHARE = 1e-6  # of what was observed: a modelled value below it counts as this much
LEAST_SD = 1e-5  # of a series' spread: an estimated sd is never less, or an exact fit has no end


@dataclass(frozen=True, eq=False)
class Group:
    """The fitted values of one target, in the order of their keys."""

    outputs: Indices
    errors: str = "normal"
    sd: Array | None = None  # None if it is estimated
    weight: float = 1
    correlation: float | None = 0  # None if it is estimated
    side: int = 0  # 1 if only too high a value is a miss, -1 if only too low a one
    ordered: bool = False  # whether neighbours in the order are neighbours in time or place


@dataclass(frozen=True)
class Observations:
    observed: Array  # NaN for a forecast
    groups: Sequence[Group]
    prior_means: Array  # (parameters,) in the unit box
    prior_sds: Array  # infinite where there is no prior
    # From values to how far the worst pass mark is missed, at most 0 if all are met.
    shortfall: Callable[[Array], Array]
    must_pass: bool  # whether that is the goal, and not the least misfit
    equations: Equations | None = None
    relative: bool = False  # the sds, and the equations' weights, are known only in proportion
    regularisation: Regularisation | None = None
    variance: float = 1  # by which every squared sd has been multiplied
    resolution: float = math.inf  # a difference in misfit that always matters

    def scaled(self, variance: float) -> "Observations":
        root, equations = math.sqrt(variance), self.equations
        groups = [replace(g, sd=None if g.sd is None else g.sd * root) for g in self.groups]
        equations = equations and replace(equations, weights=equations.weights / root)
        return replace(self, groups=groups, equations=equations, variance=variance)

    def regularised(self, factor: float) -> "Observations":
        """With the weights of the regularising equations multiplied."""
        if (own := self.equations) is None:
            return self
        weights = own.weights * np.where(own.regularises, factor, 1)
        return replace(self, equations=replace(own, weights=weights))

    @property
    def accepted(self) -> float:
        """Under regularisation, the largest misfit that will do."""
        asked = self.regularisation
        return math.inf if asked is None else asked.accept or _ACCEPTED * asked.misfit

    @property
    def freedom(self) -> int:
        """How many more values are fitted than there are parameters."""
        equations = int(np.sum(~self.equations.regularises)) if self.equations else 0
        return self.count + equations - len(self.prior_means)

    @cached_property
    def count(self) -> int:
        return sum(len(group.outputs) for group in self.groups)

    @cached_property
    def sizes(self) -> Array:
        return np.array([len(group.outputs) for group in self.groups], float)

    @cached_property
    def estimated(self) -> Mask:
        return np.array([group.sd is None for group in self.groups])

    @cached_property
    def spreads(self) -> Array:
        """For each group, the sum of squares of a model that gives the mean of the observations."""
        flat = np.zeros_like(self.observed)
        for group in self.groups:
            flat[group.outputs] = self.observed[group.outputs].mean()
        sums = self.sums(flat)
        sizes = self.sums(self.observed * 1.1)  # for a series that is constant
        return np.where(sums > 1e-12 * sizes, sums, np.where(sizes > 0, sizes, self.sizes))

    def residuals(self, values: Array) -> tuple[Array, Array]:
        """Modelled less observed, and its slope. An estimated sd is taken as 1 here."""
        observed, (weights, logs, counts, sides) = np.nan_to_num(self.observed), self._columns
        misses, slopes = values - observed, np.ones_like(values)
        if logs.size:
            modelled = np.maximum(values[..., logs], _LEAST_SHARE * observed[logs])
            misses[..., logs], slopes[..., logs] = np.log(modelled / observed[logs]), 1 / modelled
        if counts.size:
            misses[..., counts], slopes[..., counts] = _deviance(
                values[..., counts], observed[counts]
            )
        if sides.any():
            slopes *= misses * sides >= 0
            misses *= misses * sides >= 0
        return np.clip(misses * weights, -LARGEST, LARGEST), slopes * weights

    def sums(self, values: Array) -> Array:
        """Each group's sum of squared residuals, (..., groups)."""
        return self.by_group(self.residuals(values)[0] ** 2)

    def by_group(self, terms: Array) -> Array:
        return np.stack([terms[..., each.outputs].sum(axis=-1) for each in self.groups], axis=-1)

    def variances(self, sums: Array, fitted: float = 0) -> Array:
        """Of each group's errors, in the units of `residuals`, after fitting so many parameters."""
        freedom = self.sizes * max(1 - fitted / self.count, 1 / self.count)
        least = LEAST_SD**2 * self.spreads / self.sizes
        return np.where(self.estimated, np.maximum(sums / freedom, least), 1)

    def weights(self, variances: Array) -> Array:
        """What to multiply `residuals` by, for these variances and the groups' own weights."""
        found = np.zeros(len(self.observed))
        for group, variance in zip(self.groups, variances, strict=True):
            found[group.outputs] = np.sqrt(group.weight / variance)
        return found

    def deviance(self, sums: Array, points: Array) -> Array:
        """-2 log of the posterior, with every estimated sd at its best. The fit is its least."""
        each = np.where(self.estimated, self.sizes * np.log(self.variances(sums)), sums)
        weights = np.array([group.weight for group in self.groups])
        return np.asarray(each @ weights + np.sum(self.prior_residuals(points) ** 2, axis=-1))

    def misfit(self, sums: Array, points: Array | None = None) -> Array:
        """For people to follow. A series with no sd is scaled by its observations' spread.

        At `points`, it includes the equations that do not regularise.
        """
        scales = np.where(self.estimated, self.sizes / self.spreads, 1)
        total = sums @ (scales * [group.weight for group in self.groups])
        if self.equations and points is not None:
            total = total + self.equations.sums(points)[0]
        return np.asarray(total * self.variance)

    def prior_residuals(self, points: Array) -> Array:
        own = np.asarray((points - self.prior_means) / self.prior_sds)
        return (
            np.concatenate([own, self.equations.residuals(points)], -1) if self.equations else own
        )

    def prior_derivatives(self, point: Array) -> tuple[Array, Array]:
        """Half the gradient and half the curvature of the sum of their squares."""
        gradient = (point - self.prior_means) / self.prior_sds / self.prior_sds
        curvature = np.diag(self.prior_sds**-2.0)
        if self.equations:
            jacobian = self.equations.jacobian(point)
            gradient = gradient + self.equations.residuals(point) @ jacobian
            curvature = curvature + jacobian.T @ jacobian
        return gradient, curvature

    @cached_property
    def logarithmic(self) -> Mask:
        found = np.zeros(len(self.observed), bool)
        found[self._columns[1]] = True
        return found

    @cached_property
    def _columns(self) -> tuple[Array, Indices, Indices, Array]:
        weights, sides = np.zeros((2, len(self.observed)))
        kinds = np.full(len(self.observed), "", "U9")
        for group in self.groups:
            weights[group.outputs] = 1 if group.sd is None else 1 / group.sd
            sides[group.outputs], kinds[group.outputs] = group.side, group.errors
        logs, counts = (np.flatnonzero(kinds == kind) for kind in ("lognormal", "count"))
        return weights, logs, counts, sides


def _deviance(mean: Array, count: Array) -> tuple[Array, Array]:
    """Poisson deviance residuals, whose squares add up to -2 log likelihood plus a constant."""
    # A run that gives 0 where a count was seen is unlikely, not impossible.
    floored = np.maximum(mean, np.where(count > 0, 1e-2, 1e-4))
    squares = 2 * (floored - count + xlogy(count, count / floored))
    residuals = np.sign(floored - count) * np.sqrt(np.maximum(squares, 0))
    near = np.abs(residuals) < 1e-4
    slopes = np.where(near, floored**-0.5, (1 - count / floored) / np.where(near, 1, residuals))
    return residuals + slopes * (mean - floored) * (count > 0), slopes
