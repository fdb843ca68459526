"""Each metric at any point, by regression over the runs' limits.

The paper believes in the misfit alone, so this serves only to report, and to fill in a metric
that a run did not give.
"""

import math

import numpy as np

from calibrant.engine.arrays import Array
from calibrant.engine.paper.field import Field, Prior, likeliest_field
from calibrant.engine.paper.observations import Observations

_LEAST_SPREAD = 6.0  # tolerances; one run near its targets says little about the rest of the box
_LENGTHS = (0.5, 0.35, 0.25, 0.7)  # of the box's diagonal


class MetricRegression:
    def __init__(self, seen: Observations) -> None:
        columns = zip(seen.miss.T, seen.variance.T, strict=True)
        self._fields = [_fit(seen.points, miss, variance) for miss, variance in columns]

    def moments(self, points: Array) -> tuple[Array, Array]:
        """Mean and variance, each (points, metrics)."""
        moments = np.array([field.moments(points) for field in self._fields])
        return moments[:, 0].T, moments[:, 1].T


def _fit(points: Array, miss: Array, variance: Array) -> Field:
    known = np.isfinite(miss)
    points, miss, variance = points[known], miss[known], variance[known]
    mean = float(np.average(miss, weights=1 / (variance + 1))) if miss.size else 0.0
    sd = max(float(np.abs(miss - mean).max(initial=0)), _LEAST_SPREAD)
    priors = [Prior(mean, sd, share * math.sqrt(points.shape[1])) for share in _LENGTHS]
    return likeliest_field(priors, points, miss, variance)
