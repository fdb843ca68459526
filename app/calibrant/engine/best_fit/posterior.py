"""The posterior of the parameters, given the data's errors and what the runs have not shown.

The fit is the least weighted misfit Φ, whatever the errors' correlation. So its covariance is the
sandwich H⁻¹BH⁻¹, with H = JᵀJ and B = JᵀCJ for errors of covariance C. The density exp(-Φ/2) is
stretched about the fit until it has that covariance (Chandler and Bate 2007), and gets Student's
tails where sds are estimated. C is AR(1) within each series. Chains start from the normal
approximation, cut off at the bounds and the constraints, and then take Metropolis steps on
the emulator.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh
from scipy.signal import lfilter
from scipy.special import log_ndtr, ndtri_exp, softmax

from calibrant.engine.arrays import Array
from calibrant.engine.best_fit import constants as c
from calibrant.engine.best_fit.local_model import LocalModel, Objective
from calibrant.engine.best_fit.observations import Group
from calibrant.engine.best_fit.valley import Valley
from calibrant.engine.evidence import Study
from calibrant.spec.region import Region

_MEMBERS, _CHAINS = 8, 64  # each member has its own correlations, and so many chains
_SWEEPS, _KEPT = 15, 4
_STEPS, _FEWER_STEPS, _MANY = 200, 60, 30  # with many parameters, steps cost more and do less
_BOX = 12.0  # the precision of a uniform prior
_CORRELATIONS = 1 - np.geomspace(1, 0.003, 40)
_EXACT_UP_TO = 20_000  # components times outputs; beyond it, residuals are linear in the scores


@dataclass(frozen=True)
class Errors:
    """Of one group, for each member."""

    correlations: Array
    variances: Array  # as a multiple of what the objective assumes
    freedom: float  # infinite if its sd is stated


class ParameterPosterior:
    def __init__(self, study: Study, valley: Valley, point: Array, is_informed: bool) -> None:
        """Unless it `is_informed`, too few runs have been made to say more than the prior."""
        self._study, self._valley, self._is_informed = study, valley, is_informed
        objective = valley.objective
        if objective.data.regularisation:  # it picks one fit of many, and is no evidence
            objective = Objective(valley.emulator, objective.data.regularised(0), objective.weights)
        self._local, self._data = LocalModel(objective, point), objective.data

    @cached_property
    def sample(self) -> Array:
        """(draws, parameters) in the unit box, in random order."""
        random = self._study.random(40)
        points = np.vstack([self._normal(stretch, random) for stretch in self._stretches])
        if not self._is_informed:
            return points
        densities, kept = self._log_density(points), []
        steps = _STEPS if points.shape[1] < _MANY else _FEWER_STEPS
        for step in range(steps):
            chains = points.reshape(_MEMBERS, _CHAINS, -1)
            first, second = (chains[:, random.permutation(_CHAINS)] for _ in range(2))
            stride = random.choice([0.3, 1, 2], (len(points), 1)) / np.sqrt(points.shape[1])
            proposed = points + stride * (first - second).reshape(points.shape)
            fresh = self._log_density(proposed)
            accepted = fresh - densities > -random.exponential(size=len(points))
            points = np.where(accepted[:, None], proposed, points)
            densities = np.where(accepted, fresh, densities)
            if step >= steps - 10 * _KEPT and step % 10 == 9:
                kept.append(points)
        chains = np.vstack(kept)
        found = chains + self._valley.regret.errors(len(chains), random)
        found = 1 - np.abs(found % 2 - 1)  # reflected at the bounds
        if region := self._study.space.region:
            outside = ~region.allows(found)
            found[outside] = 2 * region.inside(found[outside]) - found[outside]
            found = np.where(self._study.space.allows(found)[:, None], found, chains)
        return np.asarray(random.permutation(found))

    @property
    def fitted(self) -> float:
        """The number of directions that the data decide."""
        return self._tails[1]

    @cached_property
    def errors(self) -> list[Errors]:
        local, random, found = self._local, self._study.random(41), []
        inverse = np.linalg.inv(local.curvature + _BOX * np.eye(len(local.point)))
        for group in self._data.groups:
            jacobian = self._jacobian(group)
            residuals = local.residuals[group.outputs] / np.sqrt(group.weight)
            fitted = float(np.vdot(inverse, jacobian @ jacobian.T))
            errors = _errors_of(group, residuals, jacobian, fitted)
            order = random.permutation(_MEMBERS)
            found.append(
                Errors(errors.correlations[order], errors.variances[order], errors.freedom)
            )
        return found

    def _jacobian(self, group: Group) -> Array:
        """(parameters, the group's outputs)"""
        local, basis = self._local, self._valley.emulator.basis
        parts = np.array_split(group.outputs, 1 + len(group.outputs) // 5000)
        return np.hstack(
            [local.score_slopes @ basis[:, part] * local.slopes[part] for part in parts]
        )

    @cached_property
    def _information(self) -> Array:
        """H, without the priors."""
        local = self._local
        return np.asarray(
            local.score_slopes @ local.gram @ local.score_slopes.T * self._is_informed
        )

    @cached_property
    def _stretches(self) -> Array:
        """For each member, M such that MᵀHM = HB⁻¹H."""
        dimension = len(self._local.point)
        if not self._is_informed:
            return np.tile(np.eye(dimension), (_MEMBERS, 1, 1))
        ridge = np.eye(dimension) * (1 + 1e-12 * np.trace(self._information))
        middles = np.tile(ridge, (_MEMBERS, 1, 1))
        for group, errors in zip(self._data.groups, self.errors, strict=True):
            jacobian = self._jacobian(group)
            for rho in np.unique(errors.correlations):
                half = lfilter([1], [1, -rho], jacobian) @ jacobian.T
                members = errors.correlations == rho
                middle = group.weight * (half + half.T - jacobian @ jacobian.T)
                middles[members] += errors.variances[members, None, None] * middle
        stretches = []
        for middle in middles:
            values, vectors = eigh(middle, self._information + ridge)
            stretches.append(vectors / np.sqrt(values.clip(1e-12)) @ np.linalg.inv(vectors))
        return np.array(stretches)

    @cached_property
    def _tails(self) -> tuple[float, float]:
        """Student's degrees of freedom, and the number of directions that the data decide."""
        information = self._information
        inverse = np.linalg.inv(information + _BOX * np.eye(len(information)))
        shares = [np.vdot(inverse, (j := self._jacobian(g)) @ j.T) for g in self._data.groups]
        if self._data.relative:
            return max(self._data.freedom, 1), float(sum(shares))
        # Welch and Satterthwaite's, for a sum of estimated variances.
        spread = sum(s**2 / each.freedom for s, each in zip(shares, self.errors, strict=True))
        return float(sum(shares) ** 2 / spread) if spread > 0 else np.inf, float(sum(shares))

    def _log_density(self, points: Array) -> Array:
        local, objective = self._local, self._local.objective
        steps = (np.clip(points, 0, 1) - local.point).reshape(_MEMBERS, _CHAINS, -1)
        moved = local.point + (steps @ self._stretches.mT).reshape(points.shape)
        scores = objective.emulator.scores(np.clip(moved, -0.5, 1.5))
        if objective.emulator.basis.size <= _EXACT_UP_TO:
            rises = np.sum(objective.residuals(scores)[0] ** 2, axis=1)
            rises -= local.residuals @ local.residuals
        else:
            scores -= local.scores
            rises = np.sum(scores * (scores @ local.gram + 2 * local.pull), axis=1)
        freedom, fitted = self._tails
        priors = np.sum(self._data.prior_residuals(points) ** 2, axis=1)
        if self._data.relative and (equations := self._data.equations):  # they share the variance
            own = equations.sums(points)[0]
            rises, priors = rises + own - equations.sums(local.point)[0], priors - own
        if np.isfinite(freedom):
            rises = (freedom + fitted) * np.log(np.maximum(1 + rises / freedom, 0.3))
        return np.where(self._study.space.allows(points), -(rises + priors) / 2, -np.inf)

    def _normal(self, stretch: Array, random: np.random.Generator) -> Array:
        """Draws of the normal approximation inside the box, by Gibbs steps along its axes."""
        local = self._local
        prior_slope, prior_precision = self._data.prior_derivatives(local.point)
        precision = stretch.T @ self._information @ stretch + prior_precision
        slope = stretch.T @ local.score_slopes @ local.pull * self._is_informed
        slope += prior_slope
        values, vectors = np.linalg.eigh(precision)
        if not (self._is_informed or self._data.equations):
            values, vectors = np.diag(precision), np.eye(len(precision))
        points = np.tile(np.clip(local.point, 1e-4, 1 - 1e-4), (_CHAINS, 1))
        if region := self._study.space.region:
            return _normal_within(region, local.point, precision, slope, random)
        for _ in range(_SWEEPS):
            for value, axis in zip(values.clip(1e-3), vectors.T, strict=True):
                safe = np.where(np.abs(axis) < 1e-12, 1e-12, axis)
                ends = np.sort([-points / safe, (1 - points) / safe], axis=0)
                mean = -(points - local.point) @ axis - slope @ axis / value
                low, high = (
                    np.array([ends[0].max(axis=1), ends[1].min(axis=1)]) - mean
                ) * value**0.5
                move = mean + _truncated_normal(low, high, random) / value**0.5
                points = np.clip(points + move[:, None] * axis, 1e-9, 1 - 1e-9)
        return points


def _normal_within(
    region: Region, point: Array, precision: Array, slope: Array, random: np.random.Generator
) -> Array:
    """Gibbs steps between the walls that are flat. Any other constraint turns a step down."""
    walls, middle, sides = region.walls(point), region.walls(region.centre), np.eye(len(point))
    is_flat = np.zeros(len(walls.rules), bool)
    if walls.rules == middle.rules:
        is_flat = np.abs(walls.normals - middle.normals).max(axis=1) < 1e-6
    normals = np.vstack([walls.normals[is_flat], sides, -sides])
    distances = np.concatenate([walls.distances[is_flat].clip(0), point, 1 - point])
    # The density falls fast from a wall that holds the fit back, so the axes follow such walls.
    held, slopes = walls.holding(point, slope)
    shape = precision + np.linalg.inv(region.covariance) + held.T * slopes**2 @ held
    axes = np.linalg.eigh(shape)[1].T
    inner = point + 1e-4 * (region.centre - point)
    start = inner if region.allows(inner[None])[0] else region.nearest(point[None])[0]
    points = np.tile(start, (_CHAINS, 1))
    must_check = region.has_steps or is_flat.sum() < region.comparisons
    for _ in range(_SWEEPS):
        before = points
        for axis in axes:
            rates, value = normals @ axis, max(axis @ precision @ axis, 1e-3)
            rates[np.abs(rates) < 1e-12] = 1e-12
            ends = -(distances + (points - point) @ normals.T).clip(0) / rates
            mean = -((points - point) @ precision + slope) @ axis / value
            low, high = ends[:, rates > 0].max(axis=1), ends[:, rates < 0].min(axis=1)
            drawn = _truncated_normal((low - mean) * value**0.5, (high - mean) * value**0.5, random)
            moved = np.clip(points + (mean + drawn / value**0.5)[:, None] * axis, 1e-9, 1 - 1e-9)
            points = np.where(region.allows(moved)[:, None], moved, points) if must_check else moved
        points = np.where(region.allows(points)[:, None], points, before)
    return points


def _truncated_normal(low: Array, high: Array, random: np.random.Generator) -> Array:
    """By the inverse of the distribution function, in whichever tail keeps its digits."""
    sign = np.where(low > 0, -1, 1)
    first, last = log_ndtr(np.sort([sign * low, sign * high], axis=0))
    share = random.uniform(1e-12, 1, len(low))
    drawn = sign * ndtri_exp(last + np.log(share + (1 - share) * np.exp(first - last)))
    return np.asarray(np.clip(drawn, low, high))


def _errors_of(group: Group, residuals: Array, jacobian: Array, fitted: float) -> Errors:
    """By the restricted likelihood, which allows for the fit's having absorbed part of them."""
    count, is_stated = len(residuals), group.sd is not None
    rank = min(round(fitted), count - 1)
    axes = np.linalg.eigh(jacobian @ jacobian.T)[1][:, len(jacobian) - rank :]
    rows = np.vstack([axes.T @ jacobian, residuals])
    rows[:-1] /= np.linalg.norm(rows[:-1], axis=1, keepdims=True) + 1e-300
    can_vary = group.correlation is None and group.ordered and count - rank >= 3
    rhos = _CORRELATIONS if can_vary else np.array([group.correlation or 0.0])
    every, lagged, inner = (
        rows @ rows.T,
        rows[:, 1:] @ rows[:, :-1].T,
        rows[:, 1:-1] @ rows[:, 1:-1].T,
    )
    rho = rhos[:, None, None]
    grams = (every - rho * (lagged + lagged.T) + rho**2 * inner) / (1 - rho**2)
    slopes, cross = grams[:, :-1, :-1] + 1e-12 * np.eye(rank), grams[:, :-1, -1:]
    explained = (cross.mT @ np.linalg.solve(slopes, cross))[:, 0, 0]
    left = np.maximum(grams[:, -1, -1] - explained, 1e-12 * count)
    variances = np.ones(len(rhos)) if is_stated else left / (count - rank)
    deviances = (count - 1) * np.log(1 - rhos**2) + np.linalg.slogdet(slopes)[1]
    deviances += (count - rank) * np.log(variances) + left / variances
    priors = np.gradient(rhos) * (1 - c.INDEPENDENT_ERRORS) if can_vary else np.ones(1)
    priors[0] += c.INDEPENDENT_ERRORS
    chances = softmax(np.log(priors) - deviances / 2)
    drawn = np.searchsorted(np.cumsum(chances)[:-1], (np.arange(_MEMBERS) + 0.5) / _MEMBERS)
    return Errors(rhos[drawn], variances[drawn], np.inf if is_stated else count - rank)
