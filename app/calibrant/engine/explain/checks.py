"""Checks of the belief against the runs that it was built from.

Left out, a run's readings I would have been mispredicted by (K⁻¹)ᵢᵢ⁻¹ (K⁻¹y)ᵢ, with covariance
(K⁻¹)ᵢᵢ⁻¹. The hyperparameters are not drawn again, so this is a little kind to the belief.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from calibrant.engine.arrays import Array, Indices
from calibrant.engine.evidence import Run, Study
from calibrant.engine.kg.cleaning import filled
from calibrant.engine.kg.covariance import noise_covariance
from calibrant.engine.kg.metric import MetricBelief
from calibrant.engine.kg.summary import burn_in_of

_SHORTEST_STRETCH, _FEWEST_STRETCHES, _MOST_STRETCHES = 3, 5, 16
_MOST_MASKED = 0.7  # intervals are often a little wide anyway
_NOISES = 4.5  # how far off a stretch must be, in standard deviations,
_SHARE = 0.1  # and as a share of the curve's range; and by a tolerance too


@dataclass(frozen=True)
class LeftOut:
    """How the other runs would have predicted the last reading of each, in tolerances."""

    runs: Indices
    error: Array  # what it showed, less the prediction
    sd: Array

    @property
    def score(self) -> Array:
        return self.error / self.sd

    @property
    def oddness(self) -> Array:
        """The score against the others' own. One bad run widens every interval, and so hides."""
        squares = self.score**2
        others = np.sqrt((squares.sum() - squares + 1) / len(squares))
        return np.asarray(np.abs(self.score) / np.maximum(others, _MOST_MASKED))


def leave_each_out(metric: MetricBelief) -> LeftOut:
    readings, (_, whiten, alpha) = metric.model.summary.readings, metric.solved()
    error, sd = np.zeros((2, len(readings.runs)))
    for place in range(len(readings.runs)):
        own = np.flatnonzero(readings.place == place)
        last = np.linalg.pinv(whiten[:, :, own].mT @ whiten[:, :, own], hermitian=True)[:, -1]
        errors = np.sum(last * alpha[:, own], axis=1)
        error[place], sd[place] = errors.mean(), np.sqrt(last[:, -1].mean() + errors.var())
    return LeftOut(readings.runs, error, np.maximum(sd, 1e-9))


def odd_curves(study: Study, runs: Sequence[Run], k: int, metric: MetricBelief) -> dict[int, float]:
    """By run, the tolerances by which metric `k` leaves every steady approach to a limit."""
    burn_in, held = burn_in_of(study), metric.model.summary.readings.runs.tolist()
    fewest = _SHORTEST_STRETCH * _FEWEST_STRETCHES
    traces = {
        index: filled(trace)
        for index in held
        if np.isfinite(trace := runs[index].misses[burn_in:, k]).sum() >= fewest
    }
    # The belief takes a jump for a loud run. The median step does not.
    steps = {index: np.median(np.abs(np.diff(trace))) for index, trace in traces.items()}
    usual_step = float(np.median(list(steps.values()) or [0])) + 1e-12
    noise = cache(lambda length: _noise_of_median(metric, length))
    found = {}
    for index, trace in traces.items():
        count = min(len(trace) // _SHORTEST_STRETCH, _MOST_STRETCHES)
        levels = np.median(trace[len(trace) % count :].reshape(count, -1), axis=1)
        residuals = _residual_makers(count) @ levels
        off = float(np.abs(residuals[np.argmin(np.sum(residuals**2, axis=1))]).max())
        sd = noise(len(trace) // count) * max(steps[index] / usual_step, 1)
        if off > max(_NOISES * sd, _SHARE * np.ptp(levels), 1):
            found[index] = off
    return found


def _noise_of_median(metric: MetricBelief, length: int) -> float:
    span = np.array([[0.0, length]])
    return 1.2 * float(np.sqrt(np.median(noise_covariance(span, span, metric.solved()[0]))))


@cache
def _residual_makers(count: int) -> Array:
    """For each of several rates, the matrix that takes a constant and an exponential away."""
    decay = np.exp(-np.arange(count) / np.geomspace(0.7, 30 * count, 30)[:, None])
    designs = np.stack([np.ones_like(decay), decay], axis=2)
    return np.asarray(np.eye(count) - designs @ np.linalg.pinv(designs))
