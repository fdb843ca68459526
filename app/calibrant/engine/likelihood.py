"""What a normal belief in a miss G means for its target.

A two-sided target adds G² to the misfit and is met when |G| ≤ 1. A one-sided target's misses are
signed so that only positive ones are faults: it adds max(G, 0)², and is met when G ≤ 1.

Metrics lie along the last axis.
"""

import math

import numpy as np
from scipy.special import log_ndtr, ndtr

from calibrant.engine.arrays import Array, Mask


def fault_of(miss: Array, one_sided: Mask | bool) -> Array:
    """The target is met where this is at most 1."""
    return np.where(one_sided, miss, np.abs(miss))


def chance_within_tolerance(miss: Array, sd: Array, one_sided: Mask | bool) -> Array:
    fault = fault_of(miss, one_sided)
    return np.asarray(ndtr((1 - fault) / sd) - np.where(one_sided, 0, ndtr((-1 - fault) / sd)))


def log_chance_within_tolerance(miss: Array, sd: Array, one_sided: Mask) -> Array:
    """Finite even where the chance itself would underflow."""
    fault = fault_of(miss, one_sided)
    below = log_ndtr((1 - fault) / sd)
    beyond = np.where(one_sided, -np.inf, log_ndtr((-1 - fault) / sd))
    return np.asarray(below + np.log1p(-np.exp(np.minimum(beyond - below, -1e-15))))


def expected_squares(miss: Array, variance: Array, one_sided: Mask) -> Array:
    """Each target's share of the expected misfit."""
    squares = miss**2 + variance
    if not one_sided.any():
        return np.asarray(squares)
    return np.where(one_sided, expected_excess_square(miss, variance), squares)


def expected_excess_square(miss: Array, variance: Array) -> Array:
    """E max(G, 0)² = (μ² + v) Φ(μ/√v) + μ √v φ(μ/√v)."""
    above, edge = _tail(miss, variance)
    return np.asarray(np.maximum((miss**2 + variance) * above + miss * edge, 0))


def variance_of_squares(miss: Array, variance: Array, one_sided: Mask) -> Array:
    """The variance of each target's share of the misfit."""
    both_sides = 4 * variance * miss**2 + 2 * variance**2
    if not one_sided.any():
        return np.asarray(both_sides)
    above, edge = _tail(miss, variance)
    fourth = (miss**4 + 6 * miss**2 * variance + 3 * variance**2) * above
    fourth += (miss**3 + 5 * miss * variance) * edge
    excess = fourth - expected_excess_square(miss, variance) ** 2
    # Far on the wrong side that difference cancels, and the side makes no difference.
    matters = one_sided & (miss < 8 * np.sqrt(variance))
    return np.where(matters, np.maximum(excess, 1e-6 * variance**2), both_sides)


def misfit_moments(miss: Array, variance: Array, one_sided: Mask) -> tuple[Array, Array]:
    """Mean and variance of Σₖ Gₖ², for independent Gₖ ~ N(missₖ, varianceₖ): equations 5 and 6."""
    mean = expected_squares(miss, variance, one_sided).sum(axis=-1)
    return mean, variance_of_squares(miss, variance, one_sided).sum(axis=-1)


def _tail(miss: Array, variance: Array) -> tuple[Array, Array]:
    """Φ(μ/√v) and √v φ(μ/√v)."""
    sd = np.sqrt(np.maximum(variance, 1e-30))
    z = miss / sd
    return ndtr(z), sd * np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
