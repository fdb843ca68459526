"""How the limits differ between two points. Nearby limits err together, so their difference is
often known far better than either.

    mean   (moves, metrics), in tolerances
    covariance   (metrics, moves, moves)
"""

from dataclasses import dataclass

import numpy as np

from calibrant.engine.arrays import Array
from calibrant.engine.kg.cleaning import untamed
from calibrant.engine.kg.surface import Surface
from calibrant.spec.space import ParameterSpace


@dataclass(frozen=True)
class Changes:
    starts: Array  # (moves, parameters)
    ends: Array
    mean: Array
    covariance: Array

    @property
    def sd(self) -> Array:
        return np.asarray(np.sqrt(np.maximum(np.einsum("kii->ik", self.covariance), 1e-18)))

    @property
    def lengths(self) -> Array:
        return np.asarray(np.linalg.norm(self.ends - self.starts, axis=1))


def changes(surface: Surface, starts: Array, ends: Array) -> Changes:
    count = len(starts)
    difference = np.hstack([-np.eye(count), np.eye(count)])
    means, covariances = [], []
    for metric, reach in zip(surface.metrics, surface.reach, strict=True):
        draws, covariance = metric.joint(np.vstack([starts, ends]))
        off = draws - draws.mean(axis=0)
        miss, stretch = untamed(draws.mean(axis=0), np.ones(2 * count), reach)
        scaled = difference * stretch
        means.append(difference @ miss)
        covariances.append(scaled @ (covariance.mean(axis=0) + off.T @ off / len(off)) @ scaled.T)
    return Changes(starts, ends, np.transpose(means), np.array(covariances))


def changes_around(surface: Surface, space: ParameterSpace, point: Array, share: float) -> Changes:
    """Each parameter in turn rises through `point` by this share of its range, or by a step."""
    width = np.minimum(np.maximum(share, 1.01 * space.steps_at(point)), 1)
    low = np.clip(point - width / 2, 0, 1 - width)
    moved = np.eye(len(point), dtype=bool)
    starts, ends = (space.snap(np.where(moved, end, point)) for end in (low, low + width))
    # Between values that are spaced unevenly, both ends can round to the same one.
    stuck = np.diag(np.diag(starts) == np.diag(ends))
    return changes(surface, np.where(stuck, 0, starts), np.where(stuck, 1, ends))
