"""The paper's policy, put together: a belief in the misfit over a grid, and a choice from it."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from calibrant.engine.analysis.diagnostics import fresh_run
from calibrant.engine.arrays import Array, Indices, Mask
from calibrant.engine.crash_risk import crash_risk, is_safe, nearest_distance
from calibrant.engine.evidence import Choice, Plan, PointEstimate, RunData, Study, Verdict
from calibrant.engine.expected_gain import log_gains, log_normal_loss
from calibrant.engine.initial_design import SAME_POINT, cover, open_search
from calibrant.engine.likelihood import chance_within_tolerance, misfit_moments
from calibrant.engine.optima import Optima
from calibrant.engine.paper.belief import (
    MetricRegression,
    MisfitBelief,
    MisfitPrior,
    likeliest_belief,
    noise_of_first,
    noise_of_more,
    observe,
)
from calibrant.engine.posterior import Posterior
from calibrant.spec.search import PaperSettings

LARGEST_GRID = 250_000  # a larger or continuous space is covered by Sobol points

_ALTERNATIVES = 192
_LENGTHS = (0.35, 0.25, 0.5)  # of the box's diagonal


class PaperBelief:
    """The grid starts with the points that have been run, in the order of the observations."""

    sampler = None

    def __init__(self, study: Study, runs: Sequence[RunData]) -> None:
        self._study, self._runs = study, runs
        settings = study.search.paper or PaperSettings()
        self._seen = seen = observe(study, runs, settings)
        self._metrics = MetricRegression(seen)
        self._miss, self._variance = self._metrics.moments(seen.points)
        known = np.isfinite(seen.miss)
        self._miss[known], self._variance[known] = seen.miss[known], seen.variance[known]
        self._misfit, self._misfit_variance = misfit_moments(
            self._miss, self._variance, study.one_sided
        )
        priors = _priors(settings, self._misfit, study.space.dimension)
        self._belief = likeliest_belief(priors, seen.points, self._misfit, self._misfit_variance)
        grid = cover(study, LARGEST_GRID)
        unrun = nearest_distance(grid, list(seen.points)) > SAME_POINT
        self._grid = np.vstack([seen.points, grid[unrun]])
        self._mean = self._belief.moments(self._grid)[0]
        self._allowed = np.ones(len(self._grid), bool)
        self._allowed[: len(seen.runs)] = [runs[group[0]].allowed for group in seen.runs]

    @property
    def verdict(self) -> Verdict | None:
        disputed = any(run.disputes for run in self._runs)
        return None if disputed or self._calibrated_point is None else "calibrated"

    @cached_property
    def best(self) -> PointEstimate:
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
        return PointEstimate(self._grid[index], miss[0], np.sqrt(variance[0]), misfit, run)

    @property
    def run_estimates(self) -> list[PointEstimate]:
        groups = enumerate(self._seen.runs)
        return [self._own_estimate(index, run) for index, runs in groups for run in runs]

    def choose(self, runs: Sequence[RunData], budget: float) -> Choice:
        belief = self._allowing_for([run for run in runs if run.in_flight])
        risk = crash_risk(self._grid, runs)
        listed = self._shortlist(belief, is_safe(self._grid, runs) & self._allowed)
        noise, misfit_variance, cost, extended = self._next_batches(runs, budget)
        covariance = belief.covariance(self._grid[listed])
        gain = log_knowledge_gradients(
            self._mean[listed], covariance, noise[listed], misfit_variance[listed]
        )
        with np.errstate(divide="ignore"):
            worth = gain - np.log(cost[listed]) + np.log1p(-risk[listed])
        flying = [run.point for run in runs if run.in_flight]
        free = np.flatnonzero(nearest_distance(self._grid[listed], flying) > SAME_POINT)
        if not free.size:
            return open_search(self._study, runs)
        pick = free[np.argmax(worth[free])]
        run = extended.get(listed[pick])
        return Choice.for_gain(
            Plan(self._grid[listed[pick]], self._study.batch_length, run), math.exp(gain[pick])
        )

    @cached_property
    def posterior(self) -> Posterior:
        """The paper's belief is in the misfit alone, so that of `kg` explains its answers."""
        return Posterior(self._study, self._runs, None, False)

    @cached_property
    def optima(self) -> Optima:
        return Optima(self.posterior)

    @property
    def compromise(self) -> Array:
        return np.asarray(self.optima.lowest.points[0])

    def fresh_run(self, skipped: int, iterations: int) -> tuple[Array, Array]:
        """The limit on trial is the paper's. `kg` supplies only the way to it, and the noise."""
        run = fresh_run(self.posterior, self.best.point, skipped, iterations)
        return self.best.miss + run.gap, np.hypot(self.best.sd, run.gap_sd)

    def map(
        self, runs: Sequence[RunData], grid: Array, fresh: Array, alternatives: Array
    ) -> tuple[Array, Array, Array]:
        """The answer might move to the fresh points, or to the lowest of the paper's own grid."""
        belief = self._allowing_for([run for run in runs if run.in_flight])
        points = np.vstack([fresh, self._grid[np.argsort(self._mean)[:_ALTERNATIVES]]])
        mean = self._belief.moments(points)[0]
        noise, unrun = noise_of_first(mean, self._seen.first_precision), np.full_like(mean, np.nan)
        gains = log_knowledge_gradients(mean, belief.covariance(points), noise, unrun)
        return *self._belief.moments(grid), np.exp(gains[: len(fresh)])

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

    def _own_estimate(self, index: int, run: int) -> PointEstimate:
        miss, sd = self._miss[index], np.sqrt(self._variance[index])
        return PointEstimate(self._grid[index], miss, sd, float(self._misfit[index]), run)

    def _allowing_for(self, flying: list[RunData]) -> MisfitBelief:
        if not flying:
            return self._belief
        points = np.array([run.point for run in flying])
        noise = noise_of_first(self._belief.moments(points)[0], self._seen.first_precision)
        return self._belief.expecting(points, noise)

    def _shortlist(self, belief: MisfitBelief, worth_the_risk: Mask) -> Indices:
        """Points that may well crash are neither measured nor counted as answers."""
        observed = np.arange(len(self._seen.points))
        safe = np.flatnonzero(worth_the_risk) if worth_the_risk.any() else observed
        kept = np.flatnonzero(safe < len(observed))
        mean, variance = belief.moments(self._grid[safe])
        return safe[shortlist(mean, variance, kept, self._study.random(1, len(observed)))]

    def _next_batches(
        self, runs: Sequence[RunData], budget: float
    ) -> tuple[Array, Array, Array, dict[int, int]]:
        """For each point, λ, σ̂² and the cost of its next batch, and the run that it extends."""
        study, seen = self._study, self._seen
        noise = noise_of_first(self._mean, seen.first_precision)
        misfit_variance, cost = np.full_like(noise, np.nan), np.ones_like(noise)
        misfit_variance[: len(seen.points)] = self._misfit_variance
        extended = {}
        for index, group in enumerate(seen.runs):
            precision = seen.first_precision
            if able := [run for run in group if study.can_extend(runs[run], budget)]:
                extended[index] = able[0]
                precision, cost[index] = (
                    seen.added_precision,
                    study.cost(study.repeated(runs[able[0]]) + study.batch_length),
                )
            miss, variance = self._miss[index], self._variance[index]
            noise[index] = noise_of_more(miss, variance, precision, study.one_sided)
        return noise, misfit_variance, cost, extended


def _priors(settings: PaperSettings, misfits: Array, dimension: int) -> list[MisfitPrior]:
    """The user's prior on the misfit, with whatever it leaves open scaled from the data."""
    mean = float(misfits.mean()) if settings.prior_mean is None else settings.prior_mean
    sd = settings.prior_sd or max(math.sqrt(np.mean(misfits**2)), 1.0)
    lengths = [settings.length] if settings.length else np.multiply(_LENGTHS, math.sqrt(dimension))
    return [MisfitPrior(mean, sd, length, settings.power) for length in lengths]


MOST_EXACT = 2048  # points whose full covariance is formed


def log_knowledge_gradients(
    mean: Array, covariance: Array, noise: Array, misfit_variance: Array
) -> Array:
    """h(-μ, σ̃) for each point, in logarithms, with σ̃ from Proposition 1.

    `noise` is λ. `doubt` is σ̂², which is NaN at a point never run: there the belief's own
    variance takes its place, giving Σe / √(λ + e'Σe).
    """
    variance = np.maximum(np.diag(covariance), 0)
    scale = np.sqrt(noise + np.where(np.isnan(misfit_variance), variance, misfit_variance)) / (
        noise + variance
    )
    return log_gains(-mean, covariance * scale[:, None])


def shortlist(mean: Array, variance: Array, kept: Indices, random: np.random.Generator) -> Indices:
    """The points worth an exact gradient: all of them, unless the grid is large.

    Then `kept`, the lowest means, the highest expected improvements and a random spread.
    """
    if len(mean) <= MOST_EXACT:
        return np.arange(len(mean))
    sd = np.sqrt(variance)
    improvement = np.log(sd) + log_normal_loss((mean - mean.min()) / sd)
    quarter = MOST_EXACT // 4
    lowest = np.argpartition(mean, quarter)[:quarter]
    promising = np.argpartition(-improvement, quarter)[:quarter]
    spread = random.choice(len(mean), 2 * quarter, replace=False)
    return np.unique(np.concatenate([kept, lowest, promising, spread]))
