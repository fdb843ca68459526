"""The misfit about one point, to second order, and what more runs would teach of its least.

With r the residuals and J their Jacobian, the least lies a step of -H⁻¹g away, for g = Jᵀr and
H = JᵀJ. The emulator's errors in r and J are errors in g, and each costs δgᵀH⁻¹δg of misfit. Their
sum is the regret. A batch's knowledge gradient is the part of it that the batch removes.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from calibrant.engine.arrays import Array, Mask
from calibrant.engine.best_fit.emulator import Emulator
from calibrant.engine.best_fit.gaussian_process import GaussianProcess, Sites
from calibrant.engine.best_fit.observations import Observations
from calibrant.spec.region import Region

_NUDGE = 1e-4
_DAMPINGS = np.logspace(-9, 1, 11)
_ROUNDS = 12
_COLUMNS = 5000


class Objective:
    """The sum of squared residuals that is descended, with the estimated sds held."""

    def __init__(self, emulator: Emulator, data: Observations, weights: Array) -> None:
        self.emulator, self.data, self.weights = emulator, data, weights
        self._last_gram: tuple[Array, Array] = np.zeros(0), np.zeros(0)

    def gram(self, slopes: Array) -> Array:
        """Of the basis, in the residuals' units. With normal errors it is the same everywhere."""
        if not np.array_equal(slopes, self._last_gram[0]):
            found = np.zeros((len(self.emulator.basis),) * 2)
            for start in range(0, len(slopes), _COLUMNS):
                columns = slice(start, start + _COLUMNS)
                part = self.emulator.basis[:, columns] * slopes[columns]
                found += part @ part.T
            self._last_gram = slopes, found
        return self._last_gram[1]

    def residuals(self, scores: Array) -> tuple[Array, Array]:
        """And their slopes against `scores @ basis`."""
        values, stretch = self.emulator.values(scores)
        residuals, slopes = self.data.residuals(values)
        return residuals * self.weights, slopes * stretch * self.weights

    def __call__(self, points: Array) -> Array:
        residuals = self.residuals(self.emulator.scores(points))[0]
        priors = self.data.prior_residuals(points)
        return np.asarray(np.sum(residuals**2, axis=1) + np.sum(priors**2, axis=1))


class LocalModel:
    def __init__(self, objective: Objective, point: Array) -> None:
        self.objective, self.point, emulator = objective, point, objective.emulator
        nudges = _NUDGE * np.eye(len(point))
        self._stencil = emulator.at(np.vstack([point, point + nudges, point - nudges]))
        scores = emulator.scores(self._stencil.points)
        self.scores, self.score_slopes = scores[0], self._differences(scores)[1:]
        self.residuals, self.slopes = objective.residuals(self.scores)
        # Products with the basis: all that is needed of the outputs, however many there are.
        self.pull = emulator.basis @ (self.slopes * self.residuals)
        self.gram = objective.gram(self.slopes)
        priors = objective.data.prior_residuals(point)
        slope, curvature = objective.data.prior_derivatives(point)
        self.value = float(self.residuals @ self.residuals + priors @ priors)
        self.gradient = self.score_slopes @ self.pull + slope
        self.curvature = self.score_slopes @ self.gram @ self.score_slopes.T + curvature

    def _differences(self, on_stencil: Array) -> Array:
        """The value at the point, and then its slope along each axis."""
        up, down = np.split(on_stencil[1:], 2)
        return np.vstack([on_stencil[:1], (up - down) / (2 * _NUDGE)])

    def joint(self, process: GaussianProcess) -> Array:
        """The covariance of the value and the slopes."""
        values, vectors = np.linalg.eigh(self._differences(self.cross(process, self._stencil).T))
        return np.asarray(vectors * np.maximum(values, 0) @ vectors.T)

    def cross(self, process: GaussianProcess, sites: Sites) -> Array:
        """The covariance of the value and the slopes with each reading."""
        return self._differences(process.covariance(self._stencil, sites))

    @cached_property
    def error_sizes(self) -> Array:
        """For each band, the sum of squared errors in the residuals at a variance of 1."""
        return np.array(
            [
                np.vdot(b.process.errors @ self.gram[b.components, b.components], b.process.errors)
                for b in self.objective.emulator.bands
            ]
        )

    def variance(self, points: Array) -> Array:
        """What the emulator's errors add to the expected misfit."""
        emulator = self.objective.emulator
        each = [band.process.variance(emulator.at(points)) for band in emulator.bands]
        return np.asarray(self.error_sizes @ each)

    @cached_property
    def variance_derivatives(self) -> tuple[Array, Array]:
        """Half the gradient and half the curvature of `variance`."""
        processes = (band.process for band in self.objective.emulator.bands)
        joint = np.tensordot(self.error_sizes, list(map(self.joint, processes)), axes=1)
        return joint[0, 1:], joint[1:, 1:]

    @property
    def free(self) -> Mask:
        """The axes on which no bound holds the point."""
        held_low = (self.point <= 1e-6) & (self.gradient > 0)
        return np.asarray(~held_low & ~((self.point >= 1 - 1e-6) & (self.gradient < 0)))


def descend(
    objective: Objective,
    point: Array,
    low: Array,
    high: Array,
    caution: float,
    region: Region | None,
) -> LocalModel:
    """Levenberg-Marquardt on the misfit plus `caution` times its variance, within bounds."""
    local = LocalModel(objective, region.inside(point[None])[0] if region else point)
    for _ in range(_ROUNDS):
        slope, curvature = local.variance_derivatives
        gradient, hessian = local.gradient + caution * slope, local.curvature + caution * curvature
        size = np.trace(hessian) / len(point) + 1e-30
        dampings = [hessian + share * size * np.eye(len(point)) for share in _DAMPINGS]
        step = region.walls(local.point).step if region else bounded_step
        steps = [step(h, gradient, low - local.point, high - local.point) for h in dampings]
        tried = local.point + np.array([*steps, steps[0] / 2, steps[0] / 4, 0 * point])
        tried = region.inside(tried) if region else tried
        values = objective(tried) + caution * local.variance(tried)
        if values.min() >= values[-1]:
            break
        local = LocalModel(objective, tried[np.argmin(values)])
        if values[-1] - values.min() < min(0.02, 1e-3 * values[-1]):
            break
    return local


def bounded_step(hessian: Array, gradient: Array, low: Array, high: Array) -> Array:
    """Newton's step, with each axis that crosses a bound held there and the rest solved again."""
    step, free = np.zeros(len(gradient)), np.ones(len(gradient), bool)
    free &= ~((low > -1e-12) & (gradient > 0)) & ~((high < 1e-12) & (gradient < 0))
    for _ in range(6):
        pull = gradient + hessian @ (step * ~free)
        step[free] = np.linalg.solve(hessian[np.ix_(free, free)], -pull[free])
        crossed = (step < low) | (step > high)
        step, free = np.clip(step, low, high), free & ~crossed
        if not crossed.any():
            break
    return step


class Regret:
    """How much lower the least misfit may be than that at a local model's point."""

    def __init__(self, local: LocalModel, unit: float, region: Region | None) -> None:
        """`unit` is the misfit of one observation."""
        self._local, free, bands = local, local.free, local.objective.emulator.bands
        # The unit keeps steps within about the box.
        hessian = local.curvature + local.variance_derivatives[1] + unit * np.eye(len(free))
        directions = np.eye(len(free))[:, free]  # along which nothing holds the point
        if region:
            held, _ = region.walls(local.point).holding(local.point, local.gradient)
            directions = null_space(held) if len(held) else np.eye(len(free))
        values, vectors = np.linalg.eigh(directions.T @ hessian @ directions)
        self._root = directions @ (vectors / np.sqrt(np.maximum(values, unit)))  # of H⁻¹
        jacobian = local.gram @ local.score_slopes.T @ self._root
        # For each band, the products of its samples of errors with J and with r.
        self._products = [
            (b.process.errors @ jacobian[b.components], b.process.errors @ local.pull[b.components])
            for b in bands
        ]
        self.processes = [band.process for band in bands]

    @cached_property
    def _error_root(self) -> Array:
        """Of the covariance of H^-½ δg, whose trace is the expected regret."""
        found = np.zeros((self._root.shape[1],) * 2)
        for process, (with_j, with_r) in zip(self.processes, self._products, strict=True):
            joint = self._local.joint(process)
            mixed = np.outer(with_r @ with_j, joint[0, 1:] @ self._root)
            found += joint[0, 0] * with_j.T @ with_j + mixed + mixed.T
            found += with_r @ with_r * self._root.T @ joint[1:, 1:] @ self._root
        values, vectors = np.linalg.eigh(found)
        return np.asarray((vectors * np.sqrt(np.maximum(values, 0))).T)

    def draws(self, count: int, random: np.random.Generator) -> tuple[Array, Array]:
        """Samples of the step to the least misfit, and of the gain from it."""
        errors = random.normal(size=(count, len(self._error_root))) @ self._error_root
        gradients = self._local.gradient @ self._root + errors
        return -gradients @ self._root.T, np.sum(gradients**2, axis=1)

    def errors(self, count: int, random: np.random.Generator) -> Array:
        """Samples of how far the emulator misplaces the least misfit."""
        normals = random.normal(size=(count, len(self._error_root)))
        return np.asarray(normals @ self._error_root @ self._root.T)

    def knowledge_gradients(
        self, sites: Sites, each: int, processes: Sequence[GaussianProcess]
    ) -> Array:
        """Of batches that give `each` of these readings in turn."""
        gains, rows = np.zeros(len(sites) // each), np.arange(len(sites)).reshape(-1, each)
        for process, (with_j, with_r) in zip(processes, self._products, strict=True):
            cross = self._local.cross(process, sites)
            cross = np.vstack([cross[:1], self._root.T @ cross[1:]]).T[rows]
            own = process.covariance(sites, sites) if each > 1 else np.zeros((len(sites),) * 2)
            rounding = 1e-9 * process.kernel.diagonal(sites) + 1e-30
            np.fill_diagonal(own, process.variance(sites) * (1 + 1e-6) + rounding)
            solved = np.linalg.solve(own[rows[:, :, None], rows[:, None]], cross)
            value, slopes = cross[:, :, 0], cross[:, :, 1:]
            gains += np.sum(value * solved[:, :, 0], axis=1) * np.sum(with_j**2)
            gains += 2 * np.sum(value * (solved[:, :, 1:] @ (with_r @ with_j)), axis=1)
            gains += np.sum(slopes * solved[:, :, 1:], axis=(1, 2)) * (with_r @ with_r)
        return gains
