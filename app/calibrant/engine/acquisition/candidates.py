"""Where the recommendation might move to, and so where a new run might be worth making."""

import numpy as np

from calibrant.engine import constants as c
from calibrant.engine.arrays import Array
from calibrant.engine.likelihood import fault_of
from calibrant.engine.optima import Optima, slopes
from calibrant.engine.posterior import Limits, Posterior, correlated


def answers_and_candidates(
    posterior: Posterior, optima: Optima, random: np.random.Generator
) -> tuple[Array, Array]:
    """Neither set is snapped to the allowed vectors yet."""
    best = optima.lowest.points[0]
    kinds = [
        (_corrected(posterior, optima.lowest, c.CORRECTED[0], random), c.CORRECTED[1]),
        (_scattered(best, c.SCATTERED[0], random), c.SCATTERED[1]),
        (_distant(optima.spread), c.DISTANT[1]),
    ]
    at_runs = optima.at_runs.points[np.argsort(optima.at_runs.misfit)[: c.MOST_EXTENSIONS]]
    answers = np.vstack([at_runs, *(points for points, _ in kinds)])
    return answers, np.vstack([best, at_runs[:1], *(points[:count] for points, count in kinds)])


def _corrected(
    posterior: Posterior, lowest: Limits, count: int, random: np.random.Generator
) -> Array:
    """Where the best point would move if the belief there were wrong by as much as it may be."""
    best = lowest.points[0]
    miss, jacobian = slopes(posterior, best, lambda limits: limits.mean)
    binds = ~lowest.one_sided | (miss > -np.sqrt(lowest.variance[0]))
    normals = correlated(random.normal(size=(count, len(miss))), lowest.correlation)
    errors = np.sqrt(lowest.variance[0]) * normals * random.choice([0.5, 1, 1.5], (count, 1))
    errors += miss * random.random((count, 1))
    jacobian = jacobian * binds[:, None]
    curvature = jacobian.T @ jacobian
    damping = (np.trace(curvature) / len(best) + 1e-9) * 10 ** random.uniform(-3, 0, (count, 1, 1))
    steps = np.linalg.solve(curvature + damping * np.eye(len(best)), (errors @ jacobian)[..., None])
    return np.asarray(best - steps[..., 0])


def _scattered(best: Array, count: int, random: np.random.Generator) -> Array:
    """Around the best point, at distances from a fortieth to a half of each range."""
    reach = 10 ** random.uniform(-1.6, -0.3, (count, 1)) / len(best) ** 0.25
    return np.asarray(best + reach * random.normal(size=(count, len(best))))


def _distant(spread: Limits) -> Array:
    """Anywhere in the box that would be good if each metric erred by one standard deviation."""
    hopeful = np.maximum(fault_of(spread.mean, spread.one_sided) - np.sqrt(spread.variance), 0)
    return spread.points[np.argsort(np.sum(hopeful**2, axis=1), kind="stable")[: c.DISTANT[0]]]
