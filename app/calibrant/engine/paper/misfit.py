"""Section 4.2: the misfit F = Σₖ Gₖ², and how much another batch would say about it.

Metrics lie along the last axis.
"""

import numpy as np

from calibrant.engine.arrays import Array


def misfit_moments(miss: Array, variance: Array) -> tuple[Array, Array]:
    """Mean (5) and variance (6) of F, for independent Gₖ ~ N(missₖ, varianceₖ)."""
    mean = np.sum(miss**2 + variance, axis=-1)
    spread = np.sum(4 * variance * miss**2 + 2 * variance**2, axis=-1)
    return mean, spread


def noise_of_more(miss: Array, variance: Array, added_precision: Array) -> Array:
    """λ = 1 / (σ̂₁⁻² - σ̂⁻²) at a point already run, with σ̂₁ from (4) and (7)."""
    _, now = misfit_moments(miss, variance)
    _, after = misfit_moments(miss, 1 / (1 / variance + added_precision))
    return np.asarray(now * after / np.maximum(now - after, 1e-12 * now))


def noise_of_first(expected_misfit: Array, first_precision: Array) -> Array:
    """λ at a point never run: (7), with the believed misfit shared evenly among the metrics."""
    variance = 1 / first_precision
    return np.asarray(
        4 * variance.mean() * np.maximum(expected_misfit, 0) + 2 * np.sum(variance**2)
    )
