"""Traces made fit to believe in: outliers out, and wild runs tamed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from calibrant.engine.arrays import Array
from calibrant.engine.evidence import Run

_WINDOW = 5
_OUTLIER_STEPS = 5.0  # of the upper quartile of steps: about eight standard deviations
_LEAST_OUTLIER = 3.0  # tolerances
_BLOWN_UP = 1e6  # tolerances
_MOST_OUTLIERS = 0.08  # of all values; spikes more common than this are part of the mean


def without_outliers(traces: Sequence[Array]) -> list[Array]:
    """Lone spikes become missing. A jump that lasts is kept, since a median follows it."""
    spikes = [_spikes(trace) for trace in traces]
    if np.concatenate(spikes).mean() > _MOST_OUTLIERS:
        return list(traces)
    return [np.where(spike, np.nan, trace) for spike, trace in zip(spikes, traces, strict=True)]


def blown_up_as_crashed(runs: Sequence[Run]) -> list[Run]:
    """A run that diverged is a place to leave, not a measurement: unless every run did."""
    blown = [(np.abs(run.misses[-_WINDOW:]) > _BLOWN_UP).all(axis=0).any() for run in runs]
    landed = [index for index, run in enumerate(runs) if run.iterations]
    if all(blown[index] for index in landed):
        return list(runs)
    return [
        replace(run, misses=run.misses[:0], crashed=not run.age)
        if blown[index] and run.iterations
        else run
        for index, run in enumerate(runs)
    ]


def filled(trace: Array) -> Array:
    """Missing values interpolated, so that a gap does not tilt the mean of a rising curve."""
    present = np.flatnonzero(np.isfinite(trace))
    return np.asarray(np.interp(np.arange(len(trace)), present, trace[present]))


def tamed(miss: Array, reach: float) -> Array:
    """Unchanged within `reach`, and logarithmic beyond: one wild run must not set the scale."""
    beyond = np.maximum(np.abs(miss) / reach, 1)
    return np.asarray(miss / beyond * (1 + np.log(beyond)))


def untamed(miss: Array, sd: Array, reach: Array) -> tuple[Array, Array]:
    """The inverse of `tamed`, with the standard deviation stretched by its slope."""
    beyond = np.clip(np.abs(miss) / reach, 1, 40)
    slope = np.exp(beyond - 1)
    return miss / beyond * slope, sd * slope


def _spikes(trace: Array) -> Array:
    spikes = np.zeros(len(trace))
    present = np.isfinite(trace)
    if (values := trace[present]).size >= _WINDOW:
        steps = np.abs(np.diff(values, prepend=values[1]))
        usual = np.maximum(np.quantile(steps, 0.75), median_filter(steps, 2 * _WINDOW + 1))
        off = np.abs(values - median_filter(values, _WINDOW, mode="mirror"))
        spikes[present] = off > np.maximum(_OUTLIER_STEPS * usual, _LEAST_OUTLIER)
    return spikes
