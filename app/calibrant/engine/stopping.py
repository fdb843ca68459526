"""How likely it is that limits lie within tolerance."""

import numpy as np
from scipy.special import ndtr

from calibrant.engine.arrays import Array


def chance_within_tolerance(miss: Array, sd: Array) -> Array:
    """P(|G| ≤ 1) for each G ~ N(miss, sd²)."""
    return np.asarray(ndtr((1 - np.abs(miss)) / sd) - ndtr((-1 - np.abs(miss)) / sd))
