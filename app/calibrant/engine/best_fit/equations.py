"""Prior information: equations in the parameters, whose misses count as observations' do.

residuals = (linear · x + logarithmic · log₁₀ x - values) × weights
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calibrant.engine.arrays import Array, Mask

_NUDGE = 1e-7


@dataclass(frozen=True)
class Equations:
    factors: Array  # (equations, 2 · parameters): of each value, and then of its logarithm
    values: Array
    weights: Array
    sides: Array  # 1 if only too high a sum is a miss, -1 if only too low a one
    regularises: Mask
    to_values: Callable[[Array], Array]  # from points in the unit box

    def residuals(self, points: Array) -> Array:
        misses = self._terms(points) @ self.factors.T - self.values
        return np.asarray(misses * (misses * self.sides >= 0) * self.weights)

    def sums(self, points: Array) -> tuple[Array, Array]:
        """Of squared residuals: of those that do not regularise, and of those that do."""
        squares = self.residuals(points) ** 2
        return squares @ ~self.regularises, squares @ self.regularises

    def jacobian(self, point: Array) -> Array:
        """(equations, parameters)"""
        nudges, terms = np.where(point > 0.5, -_NUDGE, _NUDGE), self._terms(point)
        slopes = self.factors * (self._terms(point + nudges) - terms) / np.tile(nudges, 2)
        counts = (self.factors @ terms - self.values) * self.sides >= 0
        return np.asarray(np.add(*np.hsplit(slopes, 2)) * (counts * self.weights)[:, None])

    def _terms(self, points: Array) -> Array:
        values = self.to_values(np.atleast_2d(points)).reshape(points.shape)
        return np.concatenate([values, np.log10(np.where(values > 0, values, 1))], axis=-1)
