"""Finding the point where the belief's expected misfit, or a like sum of squares, is least."""

from collections.abc import Callable

import numpy as np

from calibrant.engine.arrays import Array
from calibrant.engine.kg.surface import Limits, Surface
from calibrant.spec.space import ParameterSpace

# Terms whose squares are summed, (points, terms).
Residuals = Callable[[Limits], Array]

_NUDGE = 1e-4
_DAMPINGS = np.logspace(-4, 1.5, 8)
_ROUNDS = 8
_NEIGHBOURS = 64


def slopes(surface: Surface, point: Array, residuals: Residuals) -> tuple[Array, Array]:
    """The terms at `point`, and their Jacobian (terms, parameters)."""
    terms = residuals(surface.at(np.vstack([point, point + _NUDGE * np.eye(len(point))])))
    return terms[0], (terms[1:] - terms[0]).T / _NUDGE


def descend(surface: Surface, point: Array, residuals: Residuals) -> Array:
    """Levenberg-Marquardt inside the box, trying several dampings at once."""
    for _ in range(_ROUNDS):
        terms, jacobian = slopes(surface, point, residuals)
        gradient = jacobian.T @ terms
        pressed = ((point <= 0) & (gradient > 0)) | ((point >= 1) & (gradient < 0))
        jacobian, gradient = jacobian * ~pressed, gradient * ~pressed
        curvature = jacobian.T @ jacobian
        damping = _DAMPINGS[:, None, None] * (np.trace(curvature) / len(point) + 1e-12)
        steps = np.linalg.solve(curvature + damping * np.eye(len(point)), -gradient[:, None])
        tried = np.clip(point + steps[:, :, 0], 0, 1)
        sums = np.sum(residuals(surface.at(tried)) ** 2, axis=1)
        if sums.min() < terms @ terms:
            point = tried[np.argmin(sums)]
        if sums.min() >= 0.995 * (terms @ terms):
            break
    return point


def allowed_near(space: ParameterSpace, point: Array, random: np.random.Generator) -> Array:
    """The allowed vectors around `point`: rounding each parameter alone can be far from best."""
    jitter = random.uniform(-1.5, 1.5, (_NEIGHBOURS, len(point))) * space.steps_at(point)
    jitter[0] = 0
    jitter[: _NEIGHBOURS // 2] /= 3
    return np.unique(space.snap(point + jitter), axis=0)
