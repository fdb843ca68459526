"""Why the targets cannot all be met: what holds the fit back, and targets that conflict.

Candidates are found from the posterior's mean. A conflict is named only if the posterior rules out
every point for those targets, by the same test that `unreachable` puts to all of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations, compress

import numpy as np
from scipy.optimize import least_squares

from calibrant.engine.analysis.identifiability import differences_around
from calibrant.engine.arrays import Array, Mask
from calibrant.engine.likelihood import fault_of
from calibrant.engine.optima import Optima, descend, rules_out
from calibrant.engine.posterior import Limits, Posterior
from calibrant.spec.region import Walls

_NEAR_BOUND = 0.03  # of the range
_WITHIN, _BEYOND = 0.5, 1.5  # of the range: how far a straight line is followed
_STRETCH = 0.2  # of the range: the span of a slope
_WORTH_WIDENING = 0.3  # of the misfit
_RESOLVED = 0.25  # of some targets' misfit: if no more is left, the bounds were to blame
_MOST_TRIED = 6  # the most missed targets, which are tried alone and in pairs
_MOST_CONFLICTS = 3
_LARGEST_CONFLICT = 12
_STIFFNESS = 100.0  # of a wall, beside the steepest slope
_AIM = 0.8  # tolerances: a search that aimed at the edge would stop just outside


@dataclass(frozen=True)
class ActiveBound:
    axis: int
    upper: bool
    misfit_beyond: float  # were the bounds that press moved, along a straight line


@dataclass(frozen=True)
class ActiveConstraint:
    rule: str
    misfit_beyond: float


@dataclass(frozen=True)
class MetricConflict:
    metrics: tuple[int, ...]
    least_miss: float  # the worst of them, where that is least


class Infeasibility:
    def __init__(self, posterior: Posterior, optima: Optima) -> None:
        self._study, self._posterior, self._optima = posterior.study, posterior, optima
        self._point, self._miss = optima.lowest.points[0], optima.lowest.miss[0]
        slopes = differences_around(posterior, self._point, _STRETCH)
        self._jacobian = (slopes.mean / slopes.lengths[:, None]).T
        # A mask of what is released has an entry for each axis, and then for each wall.
        region, nothing = self._study.space.region, np.zeros(0)
        no_walls = Walls([], np.zeros((0, len(self._point))), nothing, nothing)
        self._walls = region.walls(self._point) if region else no_walls
        self.nearest = cache(self._nearest)
        self.least_misfit = float(optima.lowest.misfit[0])
        self.best_fit_misses = bool(rules_out(optima.lowest)[0])

    def is_ruled_out(self, point: Array) -> bool:
        return bool(rules_out(self._posterior.at(point[None]))[0])

    def active_bounds(self) -> list[ActiveBound]:
        """The bounds without which the misfit would fall by a good part."""
        pressing, misfit = self._pressing
        axes = np.flatnonzero(pressing[: len(self._point)]).tolist()
        return [ActiveBound(axis, bool(self._point[axis] > 0.5), misfit) for axis in axes]

    def active_constraints(self) -> list[ActiveConstraint]:
        pressing, misfit = self._pressing
        rules = compress(self._walls.rules, pressing[len(self._point) :])
        return [ActiveConstraint(rule, misfit) for rule in dict.fromkeys(rules)]

    @cached_property
    def _pressing(self) -> tuple[Mask, float]:
        """Those bounds and walls, and the misfit beyond them."""
        point, walls, every = self._point, self._walls, list(range(self._study.metrics))
        touching = np.append(np.minimum(point, 1 - point), walls.distances) <= _NEAR_BOUND
        within = np.sum(self._line(every, touching & False)[1] ** 2)
        step, faults = self._line(every, touching)
        beyond = np.append(
            np.abs(point + step - 0.5) > 0.5 + _NEAR_BOUND,
            walls.distances + walls.normals @ step < 0,
        )
        fall = within - np.sum(faults**2)
        pressing = touching & beyond & (fall >= max(_WORTH_WIDENING * within, 1))
        for index in np.flatnonzero(pressing):
            others = touching & (np.arange(len(touching)) != index)
            pressing[index] = np.sum(self._line(every, others)[1] ** 2) > within - 0.8 * fall
        return pressing, float(np.sum(faults**2))

    def conflicts(self) -> list[MetricConflict]:
        """Smallest sets of targets that cannot be met together, even with those released."""
        released = self._pressing[0]
        faults = self._line(list(range(self._study.metrics)), released)[1]
        left, found = np.argsort(-np.abs(faults), kind="stable").tolist(), list[MetricConflict]()
        while len(found) < _MOST_CONFLICTS and left and self._are_in_conflict(left, released):
            members = tuple(sorted(self._smallest(left, released)))
            found.append(MetricConflict(members, self.nearest(members)[1]))
            left = [metric for metric in left if metric not in members]
        return found

    def _smallest(self, candidates: list[int], released: Mask) -> Sequence[int]:
        """`candidates` conflict, and come with the most missed first."""
        for size in (1, 2):
            sets = combinations(candidates[:_MOST_TRIED], size)
            if conflicting := [each for each in sets if self._are_in_conflict(each, released)]:
                return max(conflicting, key=lambda each: self.nearest(tuple(sorted(each)))[1])
        members = candidates[:_LARGEST_CONFLICT]
        if not self._are_in_conflict(members, released):
            return candidates
        for metric in members[::-1]:
            others = [other for other in members if other != metric]
            members = others if self._are_in_conflict(others, released) else members
        return members

    def _are_in_conflict(self, metrics: Sequence[int], released: Mask) -> bool:
        if released.any():
            within, beyond = (self._line(list(metrics), r)[1] for r in (released & False, released))
            if beyond @ beyond <= _RESOLVED * (within @ within) + 1:
                return False
        chosen = tuple(sorted(metrics))
        return self.nearest(chosen)[1] > 1 and self._optima.are_out_of_reach(np.array(chosen))

    def _nearest(self, metrics: tuple[int, ...]) -> tuple[Array, float]:
        """The point, allowed or not, that is nearest to meeting these, and its worst fault."""

        def faults(limits: Limits) -> Array:
            return fault_of(limits.miss, limits.one_sided).take(metrics, axis=1)

        def excess(limits: Limits) -> Array:
            return np.asarray(np.maximum(faults(limits) - _AIM, 0))

        worst = faults(self._optima.spread).max(axis=1)
        tried = [self._point, self._optima.spread.points[np.argmin(worst)]]
        if worst.min() > 1:
            tried += [descend(self._posterior, start, excess) for start in tried]
        worst = faults(self._posterior.at(np.array(tried))).max(axis=1)
        return tried[np.argmin(worst)], float(worst.min())

    def _line(self, metrics: list[int], released: Mask) -> tuple[Array, Array]:
        """The best step for these targets along straight lines, and the misses that it leaves."""
        one_sided = self._study.one_sided[metrics]

        def faults(step: Array) -> Array:
            miss = self._miss[metrics] + self._jacobian[metrics] @ step
            return np.asarray(np.where(one_sided, np.maximum(miss, 0), miss))

        released, opened = np.split(released, [len(self._point)])
        normals, distances = self._walls.normals[~opened], self._walls.distances[~opened]
        stiffness = _STIFFNESS * np.abs(self._jacobian).max()

        def terms(step: Array) -> Array:
            return np.append(faults(step), stiffness * np.minimum(distances + normals @ step, 0))

        low = -np.where(released, _BEYOND, np.minimum(self._point, _WITHIN)) - 1e-9
        high = np.where(released, _BEYOND, np.minimum(1 - self._point, _WITHIN)) + 1e-9
        step = least_squares(terms, np.zeros(len(low)), bounds=(low, high), method="dogbox").x
        return step, faults(step)
