"""Checks of the belief against the runs that it was built from. They warn, and change nothing."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.ndimage import median_filter

from calibrant.engine.arrays import Array, Indices
from calibrant.engine.emulator.gaussian_process import of_no_run
from calibrant.engine.emulator.output_warping import Warp
from calibrant.engine.emulator.readings import Readings, filled, tree_of
from calibrant.engine.posterior import Posterior

_SHORTEST_STRETCH, _FEWEST_STRETCHES, _MOST_STRETCHES = 3, 5, 16
_MOST_MASKED = 0.7  # intervals are often a little wide anyway
_NOISES = 4.5  # how far off a stretch must be, in standard deviations,
_SHARE = 0.1  # and as a share of the curve's range; and by a tolerance too
_SPIKY = 10.0  # the kurtosis of the noise, which is 3 if it is normal
_LEAST_SPIKE = 3.0  # tolerances
_LEAST_SPIKE_STEPS = 8.0  # of its run's median step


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
    def outlier_score(self) -> Array:
        """The score against the others' own. One bad run widens every interval, and so hides."""
        squares = self.score**2
        others = np.sqrt((squares.sum() - squares + 1) / max(len(squares), 1))
        return np.asarray(np.abs(self.score) / np.maximum(others, _MOST_MASKED))


def leave_each_out(posterior: Posterior) -> list[LeftOut]:
    """One for each metric."""
    emulator = posterior.emulator
    stretch = Warp(emulator.warp.scale[:, None]).undo(emulator.model.fitted)[1]
    error, sd, known = emulator.left_out()
    rows = zip(error * stretch, sd * stretch, known, strict=True)
    return [LeftOut(emulator.data.runs[has], off[has], sds[has]) for off, sds, has in rows]


def silent_metrics(posterior: Posterior) -> list[int]:
    """Those of which no run has given a value."""
    return [k for k, present in enumerate(posterior.emulator.model.present) if not present.any()]


def spikes(posterior: Posterior) -> dict[int, tuple[int, int, float]]:
    """By metric with very heavy tails: the run, the iteration and the size of its largest spike."""
    found: dict[int, tuple[int, int, float]] = {}
    for k in np.flatnonzero(posterior.emulator.model.kurtosis > _SPIKY).tolist():
        for index in posterior.emulator.data.runs.tolist():
            skipped = posterior.study.skipped(run := posterior.runs[index])
            trace = filled(run.misses[skipped:, [k]])[:, 0]
            off = np.abs(trace - median_filter(trace, 5, mode="mirror"))
            step = np.median(np.abs(np.diff(trace, prepend=trace[0])))
            least = max(_LEAST_SPIKE, _LEAST_SPIKE_STEPS * step, found.get(k, (0, 0, 0))[2])
            if off.max() > least:
                found[k] = index, run.start + skipped + 1 + int(off.argmax()), float(off.max())
    return found


def odd_curves(posterior: Posterior) -> list[dict[int, float]]:
    """For each metric and by run, the tolerances by which it leaves every steady approach."""
    study, emulator = posterior.study, posterior.emulator
    # A warm run is the sum of several approaches, so it may rightly turn.
    cold = (index for index in emulator.data.runs if not posterior.runs[index].start)
    traces = {index: posterior.runs[index].misses[study.burn_in :] for index in cold}

    @cache
    def noise_of_median(length: int) -> Array:
        span = np.array([[0.0, length]])
        variances = np.concatenate([kernel.noise(span, span) for kernel in emulator.kernels()])
        return np.asarray(1.2 * np.sqrt(np.median(variances[:, :, 0, 0], axis=1)))

    found: list[dict[int, float]] = [{} for _ in range(study.metrics)]
    fewest = _SHORTEST_STRETCH * _FEWEST_STRETCHES
    if not (
        whole := {int(i): filled(trace) for i, trace in traces.items() if len(trace) >= fewest}
    ):
        return found
    # The belief takes a jump for noise. The median step does not.
    steps = {index: np.median(np.abs(np.diff(each, axis=0)), 0) for index, each in whole.items()}
    usual_step = np.median(list(steps.values()), axis=0) + 1e-12
    for index, trace in whole.items():
        count = min(len(trace) // _SHORTEST_STRETCH, _MOST_STRETCHES)
        levels = np.median(trace[len(trace) % count :].reshape(count, -1, study.metrics), axis=1)
        residuals = _residual_makers(count) @ levels
        best = np.argmin(np.sum(residuals**2, axis=1), axis=0)
        off = np.abs(residuals[best, :, np.arange(study.metrics)]).max(axis=1)
        sd = noise_of_median(len(trace) // count) * np.maximum(steps[index] / usual_step, 1)
        odd = off > np.maximum(np.maximum(_NOISES * sd, _SHARE * np.ptp(levels, axis=0)), 1)
        for k in np.flatnonzero(odd & (np.isfinite(traces[index]).sum(axis=0) >= fewest)):
            found[k][index] = float(off[k])
    return found


def approaches(times: Array) -> Array:
    """Steady approaches to 0, a row each: exponential and as 1/n, from fast to slow."""
    elapsed = times - times[0]
    scaled = elapsed / np.geomspace(elapsed[1] / 2, 30 * elapsed[-1], 80)[:, None]
    return np.vstack([np.exp(-scaled), 1 / (1 + scaled)])


@cache
def _residual_makers(count: int) -> Array:
    """For each approach, the matrix that takes it and a constant away."""
    shapes = approaches(np.arange(count + 0.0))
    designs = np.stack([np.ones_like(shapes), shapes], axis=2)
    return np.asarray(np.eye(count) - designs @ np.linalg.pinv(designs))


_FAR = 0.5  # tolerances left to go, after twice the longest run


@dataclass(frozen=True)
class FreshRun:
    """A new run's mean over some iterations, and how far that lies from the limit."""

    mean: Array  # (metrics,)
    sd: Array
    gap: Array
    gap_sd: Array


def mean_curves(posterior: Posterior, runs: list[int], iterations: Array) -> Array:
    """(metrics, runs, marks) for the runs with these indices, and a row of iterations for each."""
    emulator, marks = posterior.emulator, iterations.ravel()
    points = np.array([posterior.runs[index].point for index in runs])
    place = np.repeat(np.arange(len(runs)), iterations.shape[1])
    spans = np.column_stack([marks - 1, marks, 0 * marks])
    tree = tree_of([posterior.runs[index] for index in runs])
    means = emulator.expected(Readings(points, np.array(runs), place, spans, tree))
    means = means.reshape(-1, *iterations.shape)
    # A run was warped along the tangent at its level, and comes back the same way.
    held = emulator.data.runs[:, None] == np.array(runs)
    at = np.where(held.any(axis=0), emulator.model.fitted @ held, means.mean(axis=2))[..., None]
    level, stretch = Warp(emulator.warp.scale[:, None, None]).undo(at)
    return np.asarray(level + stretch * (means - at))


def fresh_run(posterior: Posterior, point: Array, skipped: int, iterations: int) -> FreshRun:
    span = np.array([[skipped, iterations]], dtype=float)
    reading = Readings.one_each(point[None], [len(posterior.runs)], span)
    lookahead = posterior.emulator.lookahead(point[None], reading, in_flight=0)
    mean, stretch = posterior.emulator.warp.undo(lookahead.expected[:, 0])
    apart = lookahead.spread + lookahead.variance - 2 * lookahead.cross[:, 0]
    sd, gap_sd = stretch * np.sqrt(np.maximum([lookahead.spread[:, 0], apart[:, 0]], 0))
    return FreshRun(mean, sd, mean - posterior.at(point[None]).miss[0], gap_sd)


def settled_shares(posterior: Posterior, iterations: Indices) -> Array:
    """How much of its starting gap the slowest metric has closed after each of these."""
    spans = np.column_stack([iterations - 1, iterations, 0 * iterations]).astype(float)
    left = [kernel.left_of_gap(spans)[0][..., 0] for kernel in posterior.emulator.kernels()]
    return np.asarray(1 - np.median(np.concatenate(left), axis=1).max(axis=0))


def far_limits(posterior: Posterior, point: Array) -> dict[int, float]:
    """By metric, the tolerances that a run twice as long as any would still have to go."""
    study, emulator = posterior.study, posterior.emulator
    if study.continuation == "none" or study.search.horizon:
        return {}
    end = 2.0 * max(run.end for run in posterior.runs)
    then = emulator.expected(of_no_run(point[None], np.array([[end - 1, end]])))[:, 0]
    gaps = np.abs(emulator.warp.undo(then)[0] - posterior.at(point[None]).miss[0])
    return {k: float(gaps[k]) for k in np.flatnonzero(gaps > _FAR).tolist()}
