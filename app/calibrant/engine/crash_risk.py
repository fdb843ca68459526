"""Where the model is likely to crash, judged by the runs that did and did not."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from calibrant.engine import constants as c
from calibrant.engine.arrays import Array, Mask
from calibrant.engine.evidence import RunData

_SHARPNESS = 3
_REACH = 0.4  # of the box's diagonal: a crash says nothing of points much farther off
_TOLERATED_SHARE = 0.25  # of batches that may crash before the search keeps to known ground


def without_divergence(runs: Sequence[RunData]) -> list[RunData]:
    """A run that diverged is a place to leave, not a measurement: unless every run did."""
    wild = [np.abs(run.misses) > c.DIVERGED for run in runs]
    lasting = [bool(each[-c.DIVERGED_FOR :].all(axis=0).any()) for each in wild]
    if all(ended for run, ended in zip(runs, lasting, strict=True) if run.iterations):
        return list(runs)
    return [
        run
        if not values.any()
        else replace(run, misses=run.misses[:0], crashed=not run.age)
        if ended
        else replace(run, misses=np.where(values, np.nan, run.misses))
        for run, values, ended in zip(runs, wild, lasting, strict=True)
    ]


def crash_risk(points: Array, runs: Sequence[RunData]) -> Array:
    """From 0 at a sound run to 1 at a crashed one, and about ½ midway between the two."""
    crashed = [run.point for run in runs if run.crashed]
    sound = [run.point for run in runs if run.sound]
    if not crashed:
        return np.zeros(len(points))
    from_crash = nearest_distance(points, crashed)
    from_sound = np.minimum(nearest_distance(points, sound), _REACH * np.sqrt(points.shape[1]))
    doubt = from_sound**_SHARPNESS
    return np.asarray(doubt / np.maximum(doubt + from_crash**_SHARPNESS, 1e-300))


def is_safe(points: Array, runs: Sequence[RunData]) -> Mask:
    """Whether each point is worth its risk. The more has crashed, the less risk is taken."""
    runs = [run for run in runs if not run.age]
    crashes = sum(run.crashed for run in runs)
    shortest = min((run.iterations for run in runs if run.iterations), default=1)
    batches = crashes + sum(run.iterations for run in runs) / shortest
    crashes_often = crashes > max(1, _TOLERATED_SHARE * batches)
    return crash_risk(points, runs) < (0.03 if crashes_often else 0.35)


def nearest_distance(points: Array, others: Sequence[Array]) -> Array:
    """The distance from each point to the nearest of `others`; infinite if there are none."""
    if not others:
        return np.full(len(points), np.inf)
    return np.asarray(cdist(points, np.array(others)).min(axis=1))
