"""The one posterior behind every statement: the emulator's belief, held against the targets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from calibrant.engine import constants as c
from calibrant.engine.arrays import Array, Indices, Mask
from calibrant.engine.crash_risk import without_divergence
from calibrant.engine.emulator.fit import fit
from calibrant.engine.emulator.output_warping import Warp
from calibrant.engine.evidence import RunData, Sampler, Study
from calibrant.engine.likelihood import chance_within_tolerance, expected_squares, fault_of

_HOPELESS = 0.01  # a target this unlikely leaves too few draws to count


@dataclass(frozen=True)
class Limits:
    """The belief at some points. Arrays are (points, metrics) unless they say otherwise."""

    points: Array
    means: Array  # (draws, points, metrics) warped, under each draw of the hyperparameters
    variances: Array
    one_sided: Mask
    warp: Warp
    correlation: Array  # (metrics, metrics) of the errors
    freedom: float  # their degrees of freedom, far out in the tails

    @cached_property
    def mean(self) -> Array:
        """Warped, like `variance`."""
        return np.asarray(self.means.mean(axis=0))

    @cached_property
    def variance(self) -> Array:
        return np.asarray(self.variances.mean(axis=0) + self.means.var(axis=0))

    @cached_property
    def miss(self) -> Array:
        return self.warp.undo(self.mean)[0]

    @cached_property
    def sd(self) -> Array:
        return np.asarray(self.warp.undo(self.mean)[1] * np.sqrt(self.variance))

    @property
    def misfit(self) -> Array:
        return np.asarray(expected_squares(self.miss, self.sd**2, self.one_sided).sum(axis=1))

    @cached_property
    def chance(self) -> Array:
        """Of lying within tolerance."""
        return np.asarray(self._chances.mean(axis=0))

    @cached_property
    def joint_chance(self) -> Array:
        """Of meeting every target. Correlated errors raise it above the product of the chances."""
        joint, least = self._chances.prod(axis=2).mean(axis=0), self.chance.min(axis=1)
        counted = np.flatnonzero(least > _HOPELESS)
        if counted.size and self.independent < len(self.one_sided):
            errors = _errors(self.correlation, len(self.means))
            for row in counted:
                misses = self.means[:, row, None] + np.sqrt(self.variances[:, row, None]) * errors
                joint[row] = np.mean(fault_of(misses, self.one_sided).max(axis=2) <= 1)
        return np.asarray(np.minimum(joint, least))

    @cached_property
    def independent(self) -> float:
        """How many independent errors the metrics' errors amount to."""
        return len(self.correlation) ** 2 / float(np.sum(self.correlation**2))

    def only(self, index: int) -> "Limits":
        row = [index]
        means, variances = self.means[:, row], self.variances[:, row]
        return replace(self, points=self.points[row], means=means, variances=variances)

    def of_metrics(self, chosen: Indices) -> "Limits":
        return Limits(
            self.points,
            self.means[..., chosen],
            self.variances[..., chosen],
            self.one_sided[chosen],
            Warp(self.warp.scale[chosen]),
            self.correlation[np.ix_(chosen, chosen)],
            self.freedom,
        )

    @cached_property
    def _chances(self) -> Array:
        return chance_within_tolerance(self.means, np.sqrt(self.variances), self.one_sided)


class Posterior:
    def __init__(
        self,
        study: Study,
        runs: Sequence[RunData],
        sampler: Sampler | None,
        as_stored: bool = False,
    ) -> None:
        self.study, self.runs = study, without_divergence(runs)
        self.fit = fit(study, self.runs, sampler, as_stored)
        self.emulator = self.fit.emulator

    @property
    def remembers_path(self) -> bool:
        """Whether warm runs have been shown to end up elsewhere than runs from scratch."""
        return self.fit.path_memory is not None

    def at(self, points: Array) -> Limits:
        emulator = self.emulator
        means, variances = (np.moveaxis(each, 0, 2) for each in emulator.values(points))
        errors = emulator.warp, emulator.correlation, emulator.freedom
        return Limits(points, means, variances, self.study.one_sided, *errors)


def correlated(normals: Array, correlation: Array) -> Array:
    return np.asarray(normals @ np.linalg.cholesky(correlation).T)


def _errors(correlation: Array, draws: int) -> Array:
    """(draws, samples, metrics), and always the same, so that a chance is too."""
    normals = _normals(len(correlation))[: c.CHANCE_DRAWS // draws * draws]
    return correlated(normals, correlation).reshape(draws, -1, len(correlation))


@cache
def _normals(metrics: int) -> Array:
    return np.asarray(ndtri(np.clip(qmc.Sobol(metrics, rng=0).random(c.CHANCE_DRAWS), 1e-9, 1)))
