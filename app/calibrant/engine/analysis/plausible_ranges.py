"""The vectors that could meet the targets: a sample with density p(x) ∝ P(all are met at x).

That region can be a millionth of the box, or a bent ridge, or in two places. So the sample starts
from q, a normal fitted at the answer mixed with the uniform, and is carried through q^(1-β) p^β
from β = 0 to 1 by reweighting, resampling and Metropolis steps (sequential Monte Carlo).
"""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal

from calibrant.engine.arrays import Array
from calibrant.engine.crash_risk import is_safe
from calibrant.engine.likelihood import log_chance_within_tolerance
from calibrant.engine.optima import slopes
from calibrant.engine.posterior import Limits, Posterior
from calibrant.spec.parameter_space import ParameterSpace

_PARTICLES = (200, 1000)
_WORK = 3e6  # kernel values for one look at every particle
_UNIFORM_SHARE = 0.4
_MOST_STAGES = 8
_STEPS = 2  # a stage
_LAST_STEPS = 6
_AS_GOOD_AS_ALL = 0.85  # of the bounds: which tenth of an even spread is left out is chance
_UNSAFE = -50.0  # added to log p where the model would crash


def log_chance(limits: Limits) -> Array:
    """Of meeting every target, roughly; but smooth, and finite where the chance would underflow.

    It lies between the least chance and the product of all, by how independent the errors are.
    Far out it falls as Student's t does, just as where a point is ruled out.
    """
    each = log_chance_within_tolerance(limits.mean, np.sqrt(limits.variance), limits.one_sided)
    share = (limits.independent - 1) / max(each.shape[1] - 1, 1)
    normal = (1 - share) * each.min(axis=1) + share * each.sum(axis=1)
    tail = -(limits.freedom + limits.independent) / 2 * np.log1p(-2 * normal / limits.freedom)
    return np.asarray(np.maximum(normal, tail))


def plausible_sample(posterior: Posterior, answer: Array) -> Array:
    """(draws, parameters), each at an allowed vector."""
    study = posterior.study
    return study.space.snap(_sample(posterior, answer, study.random(22)))


def plausible_ranges(space: ParameterSpace, points: Array, answer: Array) -> Array:
    """For each parameter, the shortest interval that holds 90% of the sample, and the answer."""
    ordered = np.sort(points, axis=0)
    lows, highs = ordered[: len(points) // 10 + 1], ordered[-(len(points) // 10 + 1) :]
    shortest = np.argmin(highs - lows, axis=0), np.arange(len(answer))
    ends = np.column_stack(
        [np.minimum(lows[shortest], answer), np.maximum(highs[shortest], answer)]
    )
    is_free = ~space.region.involved if space.region else True
    ends[(ends[:, 1] - ends[:, 0] > _AS_GOOD_AS_ALL) & is_free] = 0, 1
    return ends


def _sample(posterior: Posterior, answer: Array, random: np.random.Generator) -> Array:
    study, runs = posterior.study, posterior.runs
    count = int(np.clip(_WORK / posterior.emulator.work, *_PARTICLES))
    start = _Start(posterior, answer, random)

    def logs_at(points: Array) -> Array:
        """Columns log q and log p."""
        allowed = study.space.snap(points)
        log_p = log_chance(posterior.at(allowed)) + _UNSAFE * ~is_safe(allowed, runs)
        return np.column_stack([start.log_density(points), log_p])

    points = start.draw(count)
    logs, beta = logs_at(points), 0.0
    for stage in range(1, _MOST_STAGES + 1):
        ratio = logs[:, 1] - logs[:, 0]
        rise = 1 - beta if stage == _MOST_STAGES else _safe_rise(ratio, 1 - beta)
        kept = np.searchsorted(
            np.cumsum(softmax(rise * ratio))[:-1], (np.arange(count) + random.random()) / count
        )
        points, logs, beta = points[kept], logs[kept], beta + rise
        for _ in range(_STEPS):
            _step(study.space, points, logs, logs_at, beta, random)
        if beta > 1 - 1e-9:
            break
    sample = []
    for _ in range(_LAST_STEPS):
        _step(study.space, points, logs, logs_at, 1.0, random)
        sample.append(points.copy())
    return np.vstack(sample)


class _Start:
    """q. Its normal takes a band for a variance of 1/3, and the box for one of 1/12."""

    def __init__(self, posterior: Posterior, answer: Array, random: np.random.Generator) -> None:
        study = posterior.study
        miss, jacobian = slopes(posterior, answer, lambda limits: limits.mean)
        binds = ~study.one_sided | (miss > -1)
        weighted = jacobian.T * binds / (1 / 3 + posterior.at(answer[None]).variance[0])
        space = self._space = study.space
        even = np.linalg.inv(space.region.covariance) if space.region else 12 * np.eye(len(answer))
        covariance = np.linalg.inv(weighted @ jacobian + even)
        centre = answer + covariance @ even @ (space.centre - answer)
        covariance = 1.5 * covariance + np.diag(study.space.steps_at(answer) ** 2 / 8 + 1e-9)
        self._normal, self._random = multivariate_normal(centre, covariance), random
        tried = random.multivariate_normal(centre, covariance, 100 * _PARTICLES[1])
        self._inside = tried[allowed] if (allowed := space.allows(tried)).any() else answer[None]
        self._log_uniform = np.log(_UNIFORM_SHARE) - _log_volume(space, random)
        self._log_share_inside = np.log(len(self._inside) / len(tried))

    def draw(self, count: int) -> Array:
        near = self._random.choice(self._inside, count)
        anywhere = self._random.random((count, 1)) < _UNIFORM_SHARE
        return np.where(anywhere, self._space.spread(self._random.random(near.shape)), near)

    def log_density(self, points: Array) -> Array:
        near = self._normal.logpdf(points) - self._log_share_inside
        return np.asarray(np.logaddexp(self._log_uniform, np.log1p(-_UNIFORM_SHARE) + near))


def _log_volume(space: ParameterSpace, random: np.random.Generator) -> float:
    """Of what the constraints allow, by importance sampling."""
    if (region := space.region) is None or not (named := region.involved).any():
        return 0.0
    root = np.linalg.cholesky(region.covariance[np.ix_(named, named)])
    normals = random.normal(size=(20 * _PARTICLES[1], len(root)))
    points = np.tile(space.centre, (len(normals), 1))
    points[:, named] += normals @ root.T
    squares = np.append(np.sum(normals[space.allows(points)] ** 2, axis=1), 0)
    scale = np.log(np.diag(root) * np.sqrt(2 * np.pi)).sum() - np.log(len(points))
    return float(logsumexp(squares / 2) + scale)


def _safe_rise(ratio: Array, most: float) -> float:
    """The largest rise in β that leaves an effective sample of a third."""
    rises = most * np.geomspace(1, 1e-6, 60)
    effective = 1 / np.sum(softmax(rises[:, None] * ratio, axis=1) ** 2, axis=1)
    return float(rises[np.argmax(effective >= len(ratio) / 3)])


def _step(
    space: ParameterSpace,
    points: Array,
    logs: Array,
    logs_at: Callable[[Array], Array],
    beta: float,
    random: np.random.Generator,
) -> None:
    """In place. A move by the difference of two other particles suits any shape and size."""
    count, dimension = points.shape
    first, second = points[random.integers(count, size=(2, count))]
    stride = random.choice([0.3, 1, 2], (count, 1)) / np.sqrt(dimension)
    proposed = points + stride * (first - second) + 1e-4 * random.normal(size=points.shape)
    in_box = np.flatnonzero(space.allows(proposed))
    if in_box.size:
        fresh = logs_at(proposed[in_box])
        accepted = (fresh - logs[in_box]) @ [1 - beta, beta] > -random.exponential(size=len(in_box))
        points[in_box[accepted]], logs[in_box[accepted]] = (
            proposed[in_box[accepted]],
            fresh[accepted],
        )
