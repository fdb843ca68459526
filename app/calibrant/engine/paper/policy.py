"""The paper's policy, put together: a belief in the misfit over a grid, and a choice from it."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from calibrant.engine.arrays import Array, Indices, Mask
from calibrant.engine.crashes import crash_risk, is_safe, nearest_distance
from calibrant.engine.evidence import Choice, Estimate, Run, Study, Verdict
from calibrant.engine.initial_design import SAME_POINT, cover, open_search
from calibrant.engine.likelihood import chance_within_tolerance
from calibrant.engine.paper.field import Field, Prior, likeliest_field
from calibrant.engine.paper.gradient import log_knowledge_gradients, shortlist
from calibrant.engine.paper.misfit import misfit_moments, noise_of_first, noise_of_more
from calibrant.engine.paper.observations import observe
from calibrant.engine.paper.regression import MetricRegression
from calibrant.spec.search import PaperSettings

LARGEST_GRID = 250_000  # a larger or continuous space is covered by Sobol points

_LENGTHS = (0.35, 0.25, 0.5)  # of the box's diagonal


class PaperBelief:
    """The grid starts with the points that have been run, in the order of the observations."""

    sampler = None

    def __init__(self, study: Study, runs: Sequence[Run]) -> None:
        self._study, self._runs = study, runs
        settings = study.search.paper or PaperSettings()
        self._seen = seen = observe(study, runs, settings)
        self._metrics = MetricRegression(seen)
        self._miss, self._variance = self._metrics.moments(seen.points)
        known = np.isfinite(seen.miss)
        self._miss[known], self._variance[known] = seen.miss[known], seen.variance[known]
        self._misfit, self._doubt = misfit_moments(self._miss, self._variance, study.one_sided)
        priors = _priors(settings, self._misfit, study.space.dimension)
        self._field = likeliest_field(priors, seen.points, self._misfit, self._doubt)
        grid = cover(study, LARGEST_GRID)
        unrun = nearest_distance(grid, list(seen.points)) > SAME_POINT
        self._grid = np.vstack([seen.points, grid[unrun]])
        self._mean = self._field.moments(self._grid)[0]
        self._allowed = np.ones(len(self._grid), bool)
        self._allowed[: len(seen.runs)] = [runs[group[0]].allowed for group in seen.runs]

    @property
    def verdict(self) -> Verdict | None:
        disputed = any(run.disputes for run in self._runs)
        return None if disputed or self._calibrated_point is None else "calibrated"

    @cached_property
    def best(self) -> Estimate:
        if (index := self._calibrated_point) is not None:
            return self._own_estimate(index, self._seen.runs[index][0])
        if any(run.crashed for run in self._runs) and (self._sound_points or self._allowed[0]):
            # Only a run shows that the model works at a point.
            index = int(min(self._sound_points or [0], key=self._mean.__getitem__))
        else:
            index = int(np.argmin(np.where(self._allowed, self._mean, np.inf)))
        miss, variance = self._metrics.moments(self._grid[[index]])
        run = self._seen.runs[index][0] if index < len(self._seen.runs) else None
        misfit = max(float(self._mean[index]), 0.0)
        return Estimate(self._grid[index], miss[0], np.sqrt(variance[0]), misfit, run)

    @property
    def run_estimates(self) -> list[Estimate]:
        groups = enumerate(self._seen.runs)
        return [self._own_estimate(index, run) for index, runs in groups for run in runs]

    def choose(self, runs: Sequence[Run], budget: float) -> Choice:
        field = self._allowing_for([run for run in runs if run.in_flight])
        risk = crash_risk(self._grid, runs)
        listed = self._shortlist(field, is_safe(self._grid, runs) & self._allowed)
        noise, doubt, cost, extended = self._next_batches(runs, budget)
        covariance = field.covariance(self._grid[listed])
        gain = log_knowledge_gradients(self._mean[listed], covariance, noise[listed], doubt[listed])
        with np.errstate(divide="ignore"):
            worth = gain - np.log(cost[listed]) + np.log1p(-risk[listed])
        flying = [run.point for run in runs if run.in_flight]
        free = np.flatnonzero(nearest_distance(self._grid[listed], flying) > SAME_POINT)
        if not free.size:
            return open_search(self._study, runs)
        pick = free[np.argmax(worth[free])]
        run = extended.get(listed[pick])
        return Choice.for_gain(self._grid[listed[pick]], math.exp(gain[pick]), run)

    def misfits(self, points: Array) -> tuple[Array, Array]:
        """Mean and variance of the misfit at any points."""
        return self._field.moments(points)

    def gains_of_new_runs(self, runs: Sequence[Run], fresh: Array, rivals: int) -> Array:
        """The gradient at each fresh point, among those points and the grid's lowest `rivals`."""
        field = self._allowing_for([run for run in runs if run.in_flight])
        points = np.vstack([fresh, self._grid[np.argsort(self._mean)[:rivals]]])
        mean = self._field.moments(points)[0]
        noise, unrun = noise_of_first(mean, self._seen.first_precision), np.full_like(mean, np.nan)
        gains = log_knowledge_gradients(mean, field.covariance(points), noise, unrun)
        return np.exp(gains[: len(fresh)])

    @cached_property
    def _sound_points(self) -> list[int]:
        groups = enumerate(self._seen.runs)
        return [index for index, runs in groups if all(self._runs[run].eligible for run in runs)]

    @cached_property
    def _calibrated_point(self) -> int | None:
        sd, one_sided = np.sqrt(self._variance), self._study.one_sided
        chance = chance_within_tolerance(self._miss, sd, one_sided).prod(axis=1)
        sure = [i for i in self._sound_points if chance[i] >= self._study.search.confidence]
        return min(sure, key=self._misfit.__getitem__, default=None)

    def _own_estimate(self, index: int, run: int) -> Estimate:
        miss, sd = self._miss[index], np.sqrt(self._variance[index])
        return Estimate(self._grid[index], miss, sd, float(self._misfit[index]), run)

    def _allowing_for(self, flying: list[Run]) -> Field:
        if not flying:
            return self._field
        points = np.array([run.point for run in flying])
        noise = noise_of_first(self._field.moments(points)[0], self._seen.first_precision)
        return self._field.expecting(points, noise)

    def _shortlist(self, field: Field, worth_the_risk: Mask) -> Indices:
        """Points that may well crash are neither measured nor counted as answers."""
        observed = np.arange(len(self._seen.points))
        safe = np.flatnonzero(worth_the_risk) if worth_the_risk.any() else observed
        kept = np.flatnonzero(safe < len(observed))
        mean, variance = field.moments(self._grid[safe])
        return safe[shortlist(mean, variance, kept, self._study.random(1, len(observed)))]

    def _next_batches(
        self, runs: Sequence[Run], budget: float
    ) -> tuple[Array, Array, Array, dict[int, int]]:
        """For each point, λ, σ̂² and the cost of its next batch, and the run that it extends."""
        study, seen = self._study, self._seen
        noise = noise_of_first(self._mean, seen.first_precision)
        doubt, cost = np.full_like(noise, np.nan), np.ones_like(noise)
        doubt[: len(seen.points)] = self._doubt
        extended = {}
        for index, group in enumerate(seen.runs):
            precision = seen.first_precision
            if able := [run for run in group if study.can_extend(runs[run], budget)]:
                extended[index] = able[0]
                precision, cost[index] = seen.added_precision, study.cost_to_extend(runs[able[0]])
            miss, variance = self._miss[index], self._variance[index]
            noise[index] = noise_of_more(miss, variance, precision, study.one_sided)
        return noise, doubt, cost, extended


def _priors(settings: PaperSettings, misfits: Array, dimension: int) -> list[Prior]:
    """The user's prior on the misfit, with whatever it leaves open scaled from the data."""
    mean = float(misfits.mean()) if settings.prior_mean is None else settings.prior_mean
    sd = settings.prior_sd or max(math.sqrt(np.mean(misfits**2)), 1.0)
    lengths = [settings.length] if settings.length else np.multiply(_LENGTHS, math.sqrt(dimension))
    return [Prior(mean, sd, length, settings.power) for length in lengths]
