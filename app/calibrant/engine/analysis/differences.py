"""How the limits differ between two points. Nearby limits err together, so their difference is
often known far better than either."""

from dataclasses import dataclass

import numpy as np

from calibrant.engine.arrays import Array
from calibrant.engine.posterior import Posterior, correlated

_PATHS = 512


@dataclass(frozen=True)
class Differences:
    starts: Array  # (moves, parameters)
    ends: Array
    mean: Array  # (moves, metrics), in tolerances
    sd: Array

    @property
    def lengths(self) -> Array:
        return np.asarray(np.linalg.norm(self.ends - self.starts, axis=1))


def changes(posterior: Posterior, starts: Array, ends: Array) -> Differences:
    count, emulator = len(starts), posterior.emulator
    means, covariance = emulator.joint(np.vstack([starts, ends]))
    off = means - means.mean(axis=1, keepdims=True)
    covariance = covariance.mean(axis=1) + off.mT @ off / off.shape[1]
    miss, stretch = emulator.warp.undo(means.mean(axis=1).T)
    difference = np.hstack([-np.eye(count), np.eye(count)])
    scaled = difference * stretch.T[:, None]
    variance = np.sum(scaled @ covariance * scaled, axis=2).T
    return Differences(starts, ends, difference @ miss, np.sqrt(np.maximum(variance, 1e-18)))


def chance_of_no_change(posterior: Posterior, origin: Array, others: Array) -> float:
    """That no metric, at any of these points, is a tolerance from its value at the origin."""
    emulator, random = posterior.emulator, posterior.study.random(23)
    means, covariance = emulator.joint(np.vstack([origin, others]))
    metrics, draws, points = means.shape
    values, vectors = np.linalg.eigh(covariance)
    roots = vectors * np.sqrt(np.maximum(values, 0))[:, :, None] @ vectors.mT
    normals = random.normal(size=(draws, points, _PATHS // draws, metrics))
    paths = means[..., None] + roots @ np.moveaxis(correlated(normals, emulator.correlation), 3, 0)
    misses = emulator.warp.undo(np.moveaxis(paths, 0, 3))[0]
    return float(np.mean(np.abs(misses - misses[:, :1]).max(axis=(1, 3)) <= 1))


def differences_around(posterior: Posterior, point: Array, share: float) -> Differences:
    """Each parameter in turn rises through `point` by this share of its range, or by a step."""
    space = posterior.study.space
    width = np.minimum(np.maximum(share, 1.01 * space.steps_at(point)), 1)
    low = np.clip(point - width / 2, 0, 1 - width)
    moved = np.eye(len(point), dtype=bool)
    starts, ends = (space.snap(np.where(moved, end, point)) for end in (low, low + width))
    # Between values that are spaced unevenly, both ends can round to the same one.
    stuck = np.diag(np.diag(starts) == np.diag(ends))
    return changes(posterior, np.where(stuck, 0, starts), np.where(stuck, 1, ends))
