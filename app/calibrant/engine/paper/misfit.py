"""Section 4.2: the misfit F = Σₖ Gₖ², and how much another batch would say about it.

Metrics lie along the last axis.
"""

import numpy as np

from calibrant.engine.arrays import Array, Mask
from calibrant.engine.likelihood import expected_squares, variance_of_squares


def misfit_moments(miss: Array, variance: Array, one_sided: Mask) -> tuple[Array, Array]:
    """Mean (5) and variance (6) of F, for independent Gₖ ~ N(missₖ, varianceₖ)."""
    mean = expected_squares(miss, variance, one_sided).sum(axis=-1)
    return mean, variance_of_squares(miss, variance, one_sided).sum(axis=-1)


def noise_of_more(miss: Array, variance: Array, added_precision: Array, one_sided: Mask) -> Array:
    """λ = 1 / (σ̂₁⁻² - σ̂⁻²) at a point already run, with σ̂₁ from (4) and (7)."""
    _, now = misfit_moments(miss, variance, one_sided)
    _, after = misfit_moments(miss, 1 / (1 / variance + added_precision), one_sided)
    return np.asarray(now * after / np.maximum(now - after, 1e-12 * now))


def noise_of_first(expected_misfit: Array, first_precision: Array) -> Array:
    """λ at a point never run: (7), with the believed misfit shared evenly among the metrics."""
    variance, misfit = 1 / first_precision, np.maximum(expected_misfit, 0)
    return np.asarray(4 * variance.mean() * misfit + 2 * np.sum(variance**2))
