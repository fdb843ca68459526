"""The limits at each point that has been run, and from them a correlated normal belief
(Section 5.1) in the misfit F = Σₖ Gₖ² (Section 4.2)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist

from calibrant.engine.arrays import Array, Mask
from calibrant.engine.evidence import RunData, Study
from calibrant.engine.likelihood import misfit_moments
from calibrant.engine.paper import transient
from calibrant.spec.search import FEWEST_FITTED, PaperSettings

_JITTER = 1e-10  # of the prior variance
_BLOCK = 4096  # points handled at once, which bounds memory on a large grid


def noise_of_more(miss: Array, variance: Array, added_precision: Array, one_sided: Mask) -> Array:
    """λ = 1 / (σ̂₁⁻² - σ̂⁻²) at a point already run, with σ̂₁ from (4) and (7)."""
    _, now = misfit_moments(miss, variance, one_sided)
    _, after = misfit_moments(miss, 1 / (1 / variance + added_precision), one_sided)
    return np.asarray(now * after / np.maximum(now - after, 1e-12 * now))


def noise_of_first(expected_misfit: Array, first_precision: Array) -> Array:
    """λ at a point never run: (7), with the believed misfit shared evenly among the metrics."""
    variance, misfit = 1 / first_precision, np.maximum(expected_misfit, 0)
    return np.asarray(4 * variance.mean() * misfit + 2 * np.sum(variance**2))


@dataclass(frozen=True)
class MisfitPrior:
    """A constant mean, and the covariance sd² exp(-(distance / length)^power)."""

    mean: float
    sd: float
    length: float
    power: float = 2.0

    def covariance(self, left: Array, right: Array) -> Array:
        return np.asarray(self.sd**2 * np.exp(-((cdist(left, right) / self.length) ** self.power)))


class MisfitBelief:
    """The belief after seeing `values` at `points`, each with its own `noise` variance."""

    def __init__(self, prior: MisfitPrior, points: Array, values: Array, noise: Array) -> None:
        self.prior, self.points, self.values, self.noise = prior, points, values, noise
        observed = prior.covariance(points, points) + np.diag(noise + _JITTER * prior.sd**2)
        self._root = cholesky(observed, lower=True)
        self._surprise = solve_triangular(self._root, values - prior.mean, lower=True)

    @property
    def log_evidence(self) -> float:
        return float(-self._surprise @ self._surprise / 2 - np.log(np.diag(self._root)).sum())

    def moments(self, points: Array) -> tuple[Array, Array]:
        """Mean and variance at each point."""
        mean, variance = np.empty((2, len(points)))
        for start in range(0, len(points), _BLOCK):
            block = slice(start, start + _BLOCK)
            explained = self._explained(points[block])
            mean[block] = self.prior.mean + self._surprise @ explained
            variance[block] = self.prior.sd**2 - (explained**2).sum(axis=0)
        return mean, np.maximum(variance, _JITTER * self.prior.sd**2)

    def covariance(self, points: Array) -> Array:
        explained = self._explained(points)
        return np.asarray(self.prior.covariance(points, points) - explained.T @ explained)

    def expecting(self, points: Array, noise: Array) -> "MisfitBelief":
        """The belief once more observations have come out just as expected."""
        return MisfitBelief(
            self.prior,
            np.vstack([self.points, points]),
            np.concatenate([self.values, self.moments(points)[0]]),
            np.concatenate([self.noise, noise]),
        )

    def _explained(self, points: Array) -> Array:
        towards = self.prior.covariance(self.points, points)
        return np.asarray(solve_triangular(self._root, towards, lower=True))


def likeliest_belief(
    priors: list[MisfitPrior], points: Array, values: Array, noise: Array
) -> MisfitBelief:
    """The field under whichever prior explains the values best; the first, in a tie."""
    fields = (MisfitBelief(prior, points, values, noise) for prior in priors)
    return max(fields, key=lambda belief: belief.log_evidence)


_ONE_SHOT_VARIANCE = 0.25  # assumed of a single result, until repeats show otherwise
_LEAST_SPREAD = 6.0  # tolerances; one run near its targets says little about the rest of the box
_LENGTHS = (0.5, 0.35, 0.25, 0.7)  # of the box's diagonal


@dataclass(frozen=True)
class Observations:
    points: Array  # (points, parameters)
    runs: list[list[int]]  # the indices of the runs at each point
    miss: Array  # (points, metrics), NaN where a metric had too few values
    variance: Array
    first_precision: Array  # (metrics,) of a limit, after a run's first batch
    added_precision: Array  # (metrics,) from each later batch


def observe(study: Study, runs: Sequence[RunData], settings: PaperSettings) -> Observations:
    """Runs of an older model are no observations. They give the prior on the rate."""
    landed = [index for index, run in enumerate(runs) if run.iterations and not run.age]
    groups: dict[bytes, list[int]] = {}
    for row, index in enumerate(landed):
        groups.setdefault(runs[index].point.tobytes(), []).append(row)
    traces = [runs[index].misses for index in landed]
    if study.continuation == "none":
        miss, variance = _one_shot_limits(np.vstack(traces), list(groups.values()))
        first = added = 1 / variance[0]
    else:
        older = [run.misses for run in runs if run.iterations and run.age]
        miss, variance = _transient_limits(study, traces, older, settings)
        first, added = _precision_of_batches(study, traces, variance, settings)
    merged = np.array([_merge(miss[rows], variance[rows]) for rows in groups.values()])
    return Observations(
        points=np.array([runs[landed[rows[0]]].point for rows in groups.values()]),
        runs=[[landed[row] for row in rows] for rows in groups.values()],
        miss=merged[:, 0],
        variance=merged[:, 1],
        first_precision=first,
        added_precision=added,
    )


def _transient_limits(
    study: Study, traces: list[Array], older: list[Array], settings: PaperSettings
) -> tuple[Array, Array]:
    rates = transient.candidate_rates(study.batch_length, settings.rate)
    fits = [transient.fit_rates(trace, study.search.burn_in, rates) for trace in traces]
    if settings.rate is None:
        old_fits = [transient.fit_rates(trace, study.search.burn_in, rates) for trace in older]
        priors = transient.pooled_log_priors(rates, fits, old_fits)
    else:
        priors = [transient.stated_log_prior(rates, settings.rate)] * len(fits)
    moments = np.array(list(map(transient.limit_moments, fits, priors)))
    return moments[:, 0], moments[:, 1]


def _precision_of_batches(
    study: Study, traces: list[Array], variance: Array, settings: PaperSettings
) -> tuple[Array, Array]:
    """Equation (4): precision grows by a slope with each iteration after burn-in."""
    lengths = np.array([study.batch_length, *map(len, traces)])
    fitted = np.maximum(lengths - study.search.burn_in, FEWEST_FITTED)
    each = 1 / (variance * fitted[1:, None])
    slope = np.nansum(each, axis=0) / np.maximum(np.isfinite(each).sum(axis=0), 1)
    slope = np.where(slope > 0, slope, 1 / fitted[0])
    if settings.precision_slope is not None:
        slope = np.full_like(slope, settings.precision_slope)
    return slope * fitted[0], slope * study.batch_length


def _one_shot_limits(results: Array, groups: list[list[int]]) -> tuple[Array, Array]:
    """With no transient a result is its own estimate, and repeats show how noisy it is."""
    squares, freedom = np.full(results.shape[1], _ONE_SHOT_VARIANCE), np.ones(results.shape[1])
    for rows in groups:
        count = np.maximum(np.isfinite(results[rows]).sum(axis=0), 1)
        mean = np.nansum(results[rows], axis=0) / count
        squares += np.nansum((results[rows] - mean) ** 2, axis=0)
        freedom += count - 1
    return results, np.broadcast_to(squares / freedom, results.shape)


def _merge(miss: Array, variance: Array) -> tuple[Array, Array]:
    """Independent runs at one point, weighted by their precisions."""
    precision = np.where(np.isfinite(miss), 1 / variance, 0)
    total = np.where(precision.any(axis=0), precision.sum(axis=0), np.nan)
    return np.nansum(precision * miss, axis=0) / total, 1 / total


class MetricRegression:
    def __init__(self, seen: Observations) -> None:
        columns = zip(seen.miss.T, seen.variance.T, strict=True)
        self._fields = [_fit(seen.points, miss, variance) for miss, variance in columns]

    def moments(self, points: Array) -> tuple[Array, Array]:
        """Mean and variance, each (points, metrics)."""
        moments = np.array([belief.moments(points) for belief in self._fields])
        return moments[:, 0].T, moments[:, 1].T


def _fit(points: Array, miss: Array, variance: Array) -> MisfitBelief:
    known = np.isfinite(miss)
    points, miss, variance = points[known], miss[known], variance[known]
    mean = float(np.average(miss, weights=1 / (variance + 1))) if miss.size else 0.0
    sd = max(float(np.abs(miss - mean).max(initial=0)), _LEAST_SPREAD)
    priors = [MisfitPrior(mean, sd, share * math.sqrt(points.shape[1])) for share in _LENGTHS]
    return likeliest_belief(priors, points, miss, variance)
