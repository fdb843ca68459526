"""Which parameters matter to each output, and in which direction it changes most.

Both come from a sparse linear regression of the runs' levels, whose prior variances are learned
by expectation-maximisation: partly for each output, partly for all together. Until the runs say
otherwise, every parameter and direction counts alike.
"""

import math

import numpy as np

from calibrant.engine import constants as c
from calibrant.engine.arrays import Array, Mask


def learn_geometry(points: Array, levels: Array, known: Mask) -> tuple[Array, Array]:
    """Relevances (outputs, parameters) with a mean square of 1, and a matrix for each output:
    x @ matrix stretches the direction in which its slope lies."""
    dimension, count = points.shape[1], np.maximum(known.sum(axis=1), 1)[:, None]
    x = math.sqrt(12) * (points - (known @ points / count)[:, None]) * known[:, :, None]
    y = (levels - np.sum(levels * known, axis=1, keepdims=True) / count) * known
    gram, moment, eye = x.mT @ x, x.mT @ y[:, :, None], np.eye(dimension)
    energy = np.sum(y**2, axis=1, keepdims=True) + c.LEAST_AMPLITUDE**2
    noise = (c.NONLINEAR_SHARE * energy / count)[:, :, None]
    weights = np.ones((len(levels), dimension))
    for _ in range(c.GEOMETRY_ROUNDS):
        reach = np.einsum("kii,ki->k", gram, weights)[:, None] / dimension + 1
        prior = energy / reach * weights / dimension
        covariance = np.linalg.inv(eye / prior[:, None] + gram / noise)
        slope = covariance @ moment / noise
        moments = slope @ slope.mT + covariance
        moments /= np.einsum("kii->k", moments)[:, None, None]
        own = dimension * np.einsum("kii->ki", moments)
        shared = (own.sum(axis=0) + c.EVEN_OUTPUTS) / (len(own) + c.EVEN_OUTPUTS)
        weights = c.OWN_RELEVANCE * own + (1 - c.OWN_RELEVANCE) * shared + c.LEAST_RELEVANCE
        weights /= weights.mean(axis=1, keepdims=True)
    elsewhere = weights[:, :, None] * eye / dimension
    return np.sqrt(weights), np.linalg.cholesky((1 - c.ASTRAY) * moments + c.ASTRAY * elsewhere)
