"""The way to the limit: what runs are believed to show at given iterations, in tolerances."""

from dataclasses import dataclass

import numpy as np

from calibrant.engine.arrays import Array, Indices
from calibrant.engine.emulator.gaussian_process import of_no_run
from calibrant.engine.emulator.output_warping import Warp
from calibrant.engine.emulator.readings import Readings
from calibrant.engine.posterior import Posterior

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
    means = emulator.expected(Readings(points, np.array(runs), place, spans))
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
    end = 2.0 * max(run.iterations for run in posterior.runs)
    then = emulator.expected(of_no_run(point[None], np.array([[end - 1, end]])))[:, 0]
    gaps = np.abs(emulator.warp.undo(then)[0] - posterior.at(point[None]).miss[0])
    return {k: float(gaps[k]) for k in np.flatnonzero(gaps > _FAR).tolist()}
