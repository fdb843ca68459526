"""Points that cover the space: what to run while there is nothing to believe."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import qmc

from calibrant.engine.arrays import Array
from calibrant.engine.crash_risk import nearest_distance
from calibrant.engine.evidence import Choice, RunData, Study

SAME_POINT = 1e-9  # a distance that only rounding can explain

_COVER_POINTS = 1024
_INNER_SHARE = 0.7  # of each range; answers seldom lie on the faces of the box


def cover(study: Study, most: int = _COVER_POINTS) -> Array:
    """Every vector if there are at most `most`, or else about a thousand Sobol points."""
    if study.space.size <= most:
        return study.space.grid()
    sobol = qmc.Sobol(study.space.dimension, rng=study.random(0))
    return np.unique(study.space.snap(study.space.spread(sobol.random(_COVER_POINTS))), axis=0)


def open_search(study: Study, runs: Sequence[RunData]) -> Choice:
    """The middle first, and then the point farthest from every run."""
    runs = [run for run in runs if not run.age]
    if not runs:
        middle = study.space.snap(study.space.centre[None])[0]
        return Choice(middle, "The middle of the ranges, since nothing is known yet.")
    taken = [run.point for run in runs]
    points = cover(study)
    if not any(run.crashed for run in runs):
        centre = study.space.centre
        inner = study.space.snap(centre + _INNER_SHARE * (points - centre))
        points = inner if nearest_distance(inner, taken).max() > SAME_POINT else points
    farthest = points[np.argmax(nearest_distance(points, taken))]
    return Choice(farthest, "Far from every run so far, since too little is known to do better.")
