"""A belief over planes through its best point: the misfit, its uncertainty, a new run's gain."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.interpolate import PchipInterpolator

from calibrant.engine.arrays import Array, Mask
from calibrant.engine.crash_risk import is_safe
from calibrant.engine.evidence import RunData, Study
from calibrant.engine.optima import slopes
from calibrant.engine.policies import PolicyBelief

_MOST_PLANES = 6
_ALL_PAIRS_UP_TO = 4  # parameters
_ALTERNATIVES = 48  # points off the plane to which the answer might move
_MOST_WORK = 25_000  # readings, summed over metrics, beyond which one rough plane must do


@dataclass(frozen=True)
class Slice:
    axes: tuple[int, ...]  # one parameter, or two
    marks: list[Array]  # where the grid lies along each
    misfit: Array  # (second axis, first axis)
    misfit_sd: Array
    gain: Array
    allowed: Mask | None  # where the constraints hold, if there are any


def slices(belief: PolicyBelief, runs: Sequence[RunData]) -> list[Slice]:
    posterior, best = belief.posterior, belief.best.point
    study = posterior.study
    _, jacobian = slopes(posterior, best, lambda limits: limits.miss)
    work = study.metrics * len(posterior.emulator.data)
    planes = _steepest_planes(jacobian, int(np.clip(_MOST_WORK // (4 * work + 1), 1, _MOST_PLANES)))
    fine, coarse = (21, 11) if len(planes) == 1 else (15, 7)
    if work > _MOST_WORK / 4:
        fine, coarse = 11, 5
    alternatives = _alternatives(study, runs, best, belief.best.sd, jacobian)
    found = []
    for axes in planes:
        marks, rough = ([_marks(study, axis, n) for axis in axes] for n in (fine, coarse))
        grid, fresh = _plane(best, axes, marks), _plane(best, axes, rough)
        allowed = None
        if region := study.space.region:
            fresh, allowed = region.nearest(fresh), region.allows(grid)
        mean, variance, gain = belief.map(runs, grid, fresh, alternatives)
        gain = _refined(gain, rough, marks) * is_safe(grid, runs)
        if allowed is not None:
            gain, allowed = gain * allowed, allowed.reshape(-1, len(marks[0]))
        grids = np.reshape([np.maximum(mean, 0), np.sqrt(variance), gain], (3, -1, len(marks[0])))
        found.append(Slice(axes, marks, grids[0], grids[1], grids[2], allowed))
    return found


def _steepest_planes(jacobian: Array, most: int) -> list[tuple[int, ...]]:
    """All pairs of a few parameters. Of many, the steepest, each shown once before any twice."""
    dimension = jacobian.shape[1]
    if dimension <= _ALL_PAIRS_UP_TO:
        return list(combinations(range(dimension), min(dimension, 2)))
    steepest = np.argsort(-np.sum(jacobian**2, axis=0), kind="stable").tolist()
    cycle = [*steepest, *steepest[1 - dimension % 2 :]]
    pairs = [tuple(sorted(cycle[i : i + 2])) for i in range(0, 2 * dimension - 2, 2)]
    return list(dict.fromkeys(pairs))[:most]


def _marks(study: Study, axis: int, count: int) -> Array:
    """Up to `count` allowed values of one parameter, from end to end."""
    line = np.linspace(0, 1, 20 * (count - 1) + 1)[:, None].repeat(study.space.dimension, axis=1)
    allowed = study.space.on_grid(line)[:, axis]
    every = np.unique(allowed)
    return every if len(every) <= count else np.unique(allowed[::20])


def _plane(best: Array, axes: tuple[int, ...], marks: list[Array]) -> Array:
    """The first axis changes fastest."""
    mesh = np.column_stack([coordinate.ravel() for coordinate in np.meshgrid(*marks)])
    points = np.tile(best, (len(mesh), 1))
    points[:, list(axes)] = mesh
    return points


def _refined(values: Array, rough: list[Array], marks: list[Array]) -> Array:
    """Monotone cubics, which never overshoot to below zero."""
    grid = values.reshape([len(each) for each in reversed(rough)])
    for axis, (known, wanted) in enumerate(zip(reversed(rough), reversed(marks), strict=True)):
        grid = PchipInterpolator(known, np.where(grid < 1e-100, 0, grid), axis=axis)(wanted)
    return np.maximum(grid.ravel(), 0)


def _alternatives(
    study: Study, runs: Sequence[RunData], best: Array, sd: Array, jacobian: Array
) -> Array:
    """The best point, then where it would move if the belief there erred as much as it may."""
    random, dimension = study.random(21), len(best)
    errors = sd * random.normal(size=(_ALTERNATIVES, len(sd)))
    curvature = jacobian.T @ jacobian + (np.mean(sd**2) / 0.2**2 + 1e-12) * np.eye(dimension)
    moves = errors @ jacobian @ np.linalg.pinv(curvature)
    points = study.space.snap(best + moves * random.uniform(0.3, 1.5, (_ALTERNATIVES, 1)))
    return np.vstack([best, points[is_safe(points, runs)]])
