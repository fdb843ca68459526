"""Section 5.2: the knowledge gradient of measuring each point."""

import numpy as np

from calibrant.engine.arrays import Array, Indices
from calibrant.engine.expected_gain import log_gains, log_normal_loss

MOST_EXACT = 2048  # points whose full covariance is formed


def log_knowledge_gradients(
    mean: Array, covariance: Array, noise: Array, misfit_variance: Array
) -> Array:
    """h(-μ, σ̃) for each point, in logarithms, with σ̃ from Proposition 1.

    `noise` is λ. `doubt` is σ̂², which is NaN at a point never run: there the belief's own
    variance takes its place, giving Σe / √(λ + e'Σe).
    """
    variance = np.maximum(np.diag(covariance), 0)
    scale = np.sqrt(noise + np.where(np.isnan(misfit_variance), variance, misfit_variance)) / (
        noise + variance
    )
    return log_gains(-mean, covariance * scale[:, None])


def shortlist(mean: Array, variance: Array, kept: Indices, random: np.random.Generator) -> Indices:
    """The points worth an exact gradient: all of them, unless the grid is large.

    Then `kept`, the lowest means, the highest expected improvements and a random spread.
    """
    if len(mean) <= MOST_EXACT:
        return np.arange(len(mean))
    sd = np.sqrt(variance)
    improvement = np.log(sd) + log_normal_loss((mean - mean.min()) / sd)
    quarter = MOST_EXACT // 4
    lowest = np.argpartition(mean, quarter)[:quarter]
    promising = np.argpartition(-improvement, quarter)[:quarter]
    spread = random.choice(len(mean), 2 * quarter, replace=False)
    return np.unique(np.concatenate([kept, lowest, promising, spread]))
