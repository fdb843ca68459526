"""Flat directions: segments through the answer along which no metric moves by a tolerance.

An idle parameter is one from bound to bound. A ridge is one along which several parameters make up
for each other. The chance of each is the share of the posterior's sample paths in which it holds.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from calibrant.engine.arrays import Array
from calibrant.engine.posterior import Posterior, correlated

_PATHS = 512
_MARKS = 5  # along a segment
_STRETCH = 0.3  # of each range: the span of a slope
_REACHES = (2.0, 0.25, 0.125)  # to each side of the answer; the first is as far as the box goes
_SURE, _LIKELY = 0.9, 0.5
_MOST_PAIRS = 10  # of those whose effects are most alike
_LEAST_PART = 0.25  # of a direction's largest part, for a parameter to be named in it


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
    """Nearby limits err together, so their difference is often known far better than either."""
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
    moved, high = np.eye(len(point), dtype=bool), low + width
    for axis in np.flatnonzero(space.region.involved) if space.region else ():
        assert space.region
        reach = -min(width[axis], point[axis]), min(width[axis], 1 - point[axis])
        back, on = space.region.chord(point, 1.0 * moved[axis], *reach)
        # In a corner no parameter can move alone, and the belief is followed a little beyond it.
        if on - back >= max(0.1 * width[axis], 0.99 * space.steps_at(point)[axis]):
            own = min(width[axis], on - back)
            low[axis] = point[axis] + min(max(-own / 2, back), on - own)
            high[axis] = low[axis] + own
    starts, ends = (space.on_grid(np.where(moved, end, point)) for end in (low, high))
    # Between values that are spaced unevenly, both ends can round to the same one.
    stuck = np.diag(np.diag(starts) == np.diag(ends))
    return changes(posterior, np.where(stuck, 0, starts), np.where(stuck, 1, ends))


@dataclass(frozen=True)
class FlatDirection:
    axes: tuple[int, ...]
    ends: Array  # (2, parameters)
    chance: float


def idle_parameters(posterior: Posterior, answer: Array) -> list[FlatDirection]:
    """One for each parameter, however unlikely."""
    axes = enumerate(np.eye(len(answer)))
    return [_direction(posterior, answer, (axis,), along, _REACHES[0]) for axis, along in axes]


def ridges(posterior: Posterior, answer: Array, axes: list[int]) -> list[FlatDirection]:
    """Among these parameters: each likely pair, and then the flattest direction that is left."""
    slopes = differences_around(posterior, answer, _STRETCH)
    jacobian = slopes.mean / slopes.lengths[:, None]
    unit = jacobian / (np.linalg.norm(jacobian, axis=1, keepdims=True) + 1e-12)
    pairs = sorted(combinations(axes, 2), key=lambda pair: -abs(unit[pair[0]] @ unit[pair[1]]))
    found: list[FlatDirection] = []
    for pair in pairs[:_MOST_PAIRS]:
        if not any(set(pair) & set(direction.axes) for direction in found):
            ridge = _ridge(posterior, answer, jacobian, list(pair))
            found += [ridge] if ridge and ridge.chance >= _LIKELY else []
    left = [axis for axis in axes if all(axis != direction.axes[-1] for direction in found)]
    ridge = _ridge(posterior, answer, jacobian, left) if len(left) > 1 else None
    return found + ([ridge] if ridge else [])


def _ridge(
    posterior: Posterior, answer: Array, jacobian: Array, among: list[int]
) -> FlatDirection | None:
    """As long as it is sure; or the shortest, if even that is not."""
    along = np.zeros(len(answer))
    along[among] = np.linalg.eigh(jacobian[among] @ jacobian[among].T)[1][:, 0]
    along[np.abs(along) < _LEAST_PART * np.abs(along).max()] = 0
    if len(axes := np.flatnonzero(along).tolist()) < 2:
        return None
    along[axes] = np.linalg.eigh(jacobian[axes] @ jacobian[axes].T)[1][:, 0]
    along *= np.sign(along[axes[0]])
    for reach in _REACHES:
        if (direction := _direction(posterior, answer, tuple(axes), along, reach)).chance >= _SURE:
            break
    # In a corner of the box there is no room to move, which is no ridge.
    return (
        direction
        if np.linalg.norm(direction.ends[1] - direction.ends[0]) >= 0.99 * _REACHES[-1]
        else None
    )


def _direction(
    posterior: Posterior, answer: Array, axes: tuple[int, ...], along: Array, reach: float
) -> FlatDirection:
    moves = np.abs(along) > 1e-9
    to_bounds = (np.array([[0], [1]]) - answer[moves]) / along[moves]
    steps = np.clip([to_bounds.min(axis=0).max(), to_bounds.max(axis=0).min()], -reach, reach)
    # A parameter that the constraints leave no room is not idle for that.
    if (region := posterior.study.space.region) and len(axes) > 1:
        steps = np.array(region.chord(answer, along, *steps))
    marks = answer + np.linspace(steps[0], steps[1], _MARKS)[:, None] * along
    return FlatDirection(axes, marks[[0, -1]], chance_of_no_change(posterior, answer, marks))
