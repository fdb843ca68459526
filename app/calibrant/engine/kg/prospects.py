"""The points that a belief singles out, found by descent and then among the allowed vectors."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import chdtri, log_ndtr, ndtri

from calibrant.engine.arrays import Array
from calibrant.engine.crashes import is_safe
from calibrant.engine.evidence import Run, Study
from calibrant.engine.kg.descent import Residuals, allowed_near, descend
from calibrant.engine.kg.surface import Limits, Surface
from calibrant.engine.opening import cover
from calibrant.engine.scoring import expected_squares, fault_of

_SPREAD = 192
_RULED_OUT_BELOW = 0.005  # how seldom a point that meets the targets may look this far off


def misfit_terms(limits: Limits) -> Array:
    """Their squares add up to the expected misfit."""
    miss, sd = limits.miss, np.sqrt(limits.variance)
    excess = np.sqrt(expected_squares(miss, limits.variance, limits.one_sided))
    return np.hstack([np.where(limits.one_sided, excess, miss), sd * ~limits.one_sided])


def failure_terms(limits: Limits) -> Array:
    """Their squares add up to about -log P(every limit is within tolerance)."""
    margins = np.hstack([1 - limits.miss, np.where(limits.one_sided, np.inf, 1 + limits.miss)])
    return np.asarray(np.sqrt(np.abs(log_ndtr(margins / np.tile(np.sqrt(limits.variance), 2)))))


def excess_terms(limits: Limits) -> Array:
    """How many standard deviations each limit lies outside its tolerance."""
    fault = fault_of(limits.miss, limits.one_sided)
    return np.asarray(np.maximum(fault - 1, 0) / np.sqrt(limits.variance))


def rules_out(limits: Limits) -> Array:
    """Whether each point surely misses some target, judged by its worst metric or by all."""
    excess, metrics = excess_terms(limits), limits.miss.shape[1]
    worst = excess.max(axis=1) > -ndtri(_RULED_OUT_BELOW / metrics)
    return np.asarray(worst | (np.sum(excess**2, axis=1) > chdtri(metrics, _RULED_OUT_BELOW)))


class Prospects:
    """Every point but those of `at_runs` is allowed, and unlikely to crash the model if any is."""

    def __init__(self, study: Study, runs: Sequence[Run], surface: Surface) -> None:
        self._study, self._runs, self._surface = study, runs, surface
        self._iterations = sum(run.iterations for run in runs)
        spread = study.random(3, self._iterations).permutation(cover(study, _SPREAD))[:_SPREAD]
        landed = [run for run in runs if run.iterations]
        self.at_runs = self._near_runs = surface.at(np.array([run.point for run in landed]))
        if not all(run.allowed for run in landed):
            allowed = np.array([[run.allowed] for run in landed])
            points = self.at_runs.points
            self._near_runs = surface.at(np.where(allowed, points, study.space.snap(points)))
        self.spread = surface.at(self._safe(np.vstack([spread, self._near_runs.points])))

    @cached_property
    def lowest(self) -> Limits:
        """The least expected misfit."""
        return self._minimise(misfit_terms, [self._near_runs, self.spread])

    @cached_property
    def likeliest(self) -> Limits:
        """The best chance of meeting every target."""
        return self._minimise(failure_terms, [self.lowest])

    @cached_property
    def least_ruled_out(self) -> Limits:
        """Where meeting every target is hardest to rule out: often where least is known."""
        order = np.argsort(_sums(excess_terms, self.spread))[:4]
        starts = [self.lowest, *(self.spread.only(index) for index in order)]
        return self._minimise(excess_terms, starts)

    def _minimise(self, residuals: Residuals, starts: list[Limits]) -> Limits:
        """Descend from the lowest point of each set."""
        random = self._study.random(4, self._iterations)
        origins = np.unique(
            [each.points[np.argmin(_sums(residuals, each))] for each in starts], axis=0
        )
        tried = [origins, self._near_runs.points]
        for origin in origins:
            end = descend(self._surface, origin, residuals)
            tried.append(allowed_near(self._study.space, end, random))
            if not is_safe(end[None], self._runs)[0]:
                # Go as far towards it as is safe.
                tried.append(self._study.space.snap(np.linspace(origin, end, 16)))
        limits = self._surface.at(self._safe(np.vstack(tried)))
        return limits.only(int(np.argmin(_sums(residuals, limits))))

    def _safe(self, points: Array) -> Array:
        safe = is_safe(points, self._runs)
        return points[safe] if safe.any() else points


def _sums(residuals: Residuals, limits: Limits) -> Array:
    return np.asarray(np.sum(residuals(limits) ** 2, axis=1))
