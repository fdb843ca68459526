"""Where the model is likely to crash, judged by the runs that did and did not."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from calibrant.engine.arrays import Array
from calibrant.engine.evidence import Run

_SHARPNESS = 3


def crash_risk(points: Array, runs: Sequence[Run]) -> Array:
    """From 0 at a sound run to 1 at a crashed one, and ½ as far from the one as from the other."""
    crashed = [run.point for run in runs if run.crashed]
    sound = [run.point for run in runs if run.sound]
    if not crashed:
        return np.zeros(len(points))
    from_crash = nearest_distance(points, crashed) ** _SHARPNESS
    from_sound = (nearest_distance(points, sound) if sound else 0.5) ** _SHARPNESS
    return np.asarray(from_sound / np.maximum(from_sound + from_crash, 1e-300))


def nearest_distance(points: Array, others: Sequence[Array]) -> Array:
    """The distance from each point to the nearest of `others`; infinite if there are none."""
    if not others:
        return np.full(len(points), np.inf)
    return np.asarray(cdist(points, np.array(others)).min(axis=1))
