"""Which parameters matter to each metric, and in which direction it changes most.

Both come from a sparse linear regression of the runs' levels, whose prior variances are learned
by expectation-maximisation: partly for each metric, partly for all together. Until the runs say
otherwise, every parameter and direction counts alike.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibrant.engine.arrays import Array
from calibrant.engine.kg.summary import Summary

_ROUNDS = 12
_ASTRAY = 0.25  # the direction is fitted to the same runs as the belief, so it is partly doubted
_EVEN_METRICS = 0.3  # imagined metrics to which every parameter matters alike
_LEAST_RELEVANCE = 0.02  # of the mean variance: no parameter is ever written off
_OWN_SHARE = 0.3  # of a metric's prior variances that comes from its own slopes
_NONLINEAR_SHARE = 0.1  # of the levels' variance that a plane is not expected to explain


@dataclass(frozen=True)
class Geometry:
    relevance: Array  # (parameters,) with a mean square of 1
    directions: Array  # (parameters, parameters): x @ directions stretches where the slope lies


def learn_geometries(summaries: Sequence[Summary]) -> list[Geometry]:
    dimension = summaries[0].readings.points.shape[1]
    weights = np.ones((len(summaries), dimension))
    for _ in range(_ROUNDS):
        moments = np.array(list(map(_slope_moments, summaries, weights)))
        own = dimension * np.diagonal(moments, axis1=1, axis2=2)
        shared = (own.sum(axis=0) + _EVEN_METRICS) / (len(own) + _EVEN_METRICS)
        weights = _OWN_SHARE * own + (1 - _OWN_SHARE) * shared + _LEAST_RELEVANCE
        weights /= weights.mean(axis=1, keepdims=True)
    elsewhere = weights[:, :, None] * np.eye(dimension) / dimension
    roots = np.linalg.cholesky((1 - _ASTRAY) * moments + _ASTRAY * elsewhere)
    return list(map(Geometry, np.sqrt(weights), roots))


def _slope_moments(summary: Summary, weights: Array) -> Array:
    """E ββ' for the slope β, scaled to a trace of 1."""
    points, dimension = summary.readings.points, len(weights)
    if len(points) < 2:
        return np.diag(weights) / dimension
    x = math.sqrt(12) * (points - points.mean(axis=0))
    y = summary.levels - summary.levels.mean()
    size = (y @ y + summary.scale**2) / ((x**2 @ weights).sum() / dimension + 1)
    noise = _NONLINEAR_SHARE * (y @ y + summary.scale**2) / len(y)
    covariance = np.linalg.inv(np.diag(dimension / (size * weights)) + x.T @ x / noise)
    slope = covariance @ x.T @ y / noise
    moments = np.outer(slope, slope) + covariance
    return np.asarray(moments / np.trace(moments))
