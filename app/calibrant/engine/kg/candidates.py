"""Where the recommendation might move to, and so where a new run might be worth making."""

import numpy as np

from calibrant.engine.arrays import Array
from calibrant.engine.kg.descent import slopes
from calibrant.engine.kg.prospects import Prospects, misfit_terms
from calibrant.engine.kg.surface import Limits, Surface
from calibrant.engine.scoring import fault_of

# How many of each kind are answers, and how many of those are candidates too.
_CORRECTED = (128, 32)
_SCATTERED = (96, 48)
_DISTANT = (48, 20)


def answers_and_candidates(
    surface: Surface, prospects: Prospects, random: np.random.Generator
) -> tuple[Array, Array]:
    """Neither set is snapped to the allowed vectors yet."""
    best = prospects.lowest.points[0]
    kinds = [
        (_corrected(surface, prospects.lowest, random), _CORRECTED[1]),
        (_scattered(best, random), _SCATTERED[1]),
        (_distant(prospects.spread), _DISTANT[1]),
    ]
    answers = np.vstack([prospects.at_runs.points, *(points for points, _ in kinds)])
    return answers, np.vstack([best, *(points[:count] for points, count in kinds)])


def _corrected(surface: Surface, lowest: Limits, random: np.random.Generator) -> Array:
    """Where the best point would move if the belief there were wrong by as much as it may be."""
    count, metrics = _CORRECTED[0], len(surface.metrics)
    best, sd = lowest.points[0], np.sqrt(lowest.variance[0])
    terms, jacobian = slopes(surface, best, misfit_terms)
    miss, jacobian = terms[:metrics], jacobian[:metrics]
    errors = sd * random.normal(size=(count, metrics)) * random.choice([0.5, 1, 1.5], (count, 1))
    errors += miss * random.random((count, 1))
    curvature = jacobian.T @ jacobian
    damping = (np.trace(curvature) / len(best) + 1e-9) * 10 ** random.uniform(
        -2.5, 0, (count, 1, 1)
    )
    steps = np.linalg.solve(curvature + damping * np.eye(len(best)), (errors @ jacobian)[..., None])
    return np.asarray(best - steps[..., 0])


def _scattered(best: Array, random: np.random.Generator) -> Array:
    """Around the best point, at distances from a fortieth to a half of each range."""
    count = _SCATTERED[0]
    reach = 10 ** random.uniform(-1.6, -0.3, (count, 1)) / len(best) ** 0.25
    return np.asarray(best + reach * random.normal(size=(count, len(best))))


def _distant(spread: Limits) -> Array:
    """Anywhere in the box that would be good if each metric erred by one standard deviation."""
    fault = fault_of(spread.miss, spread.one_sided)
    hopeful = np.maximum(fault - np.sqrt(spread.variance), 0)
    return spread.points[np.argsort(np.sum(hopeful**2, axis=1), kind="stable")[: _DISTANT[0]]]
