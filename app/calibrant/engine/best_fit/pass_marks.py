"""Meeting pass marks, which the least misfit need not do best."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from calibrant.engine.arrays import Array
from calibrant.engine.best_fit.readings import Readings
from calibrant.engine.best_fit.valley import Valley
from calibrant.engine.crash_risk import is_safe
from calibrant.engine.evidence import Study

_DRAWS, _AT_ONCE = 200, 20
_ROUNDS, _POPULATION, _ELITE = 16, 100, 15
_MOST_RUNS = 6  # whose chances are worked out


class PassMarks:
    def __init__(
        self, study: Study, readings: Readings, valley: Valley, shortfall: Callable[[Array], Array]
    ) -> None:
        self._study, self._readings, self._valley = study, readings, valley
        self._shortfall = shortfall

    def chance(self, point: Array) -> float:
        """That every pass mark is met there."""
        emulator = self._valley.emulator
        scores = emulator.draw(emulator.at(np.tile(point, (_DRAWS, 1))), self._study.random(35))
        return float(np.mean(self._shortfalls(scores) <= 0))

    @cached_property
    def best_run(self) -> tuple[int, float]:
        """The reading of the run that is likeliest to pass, and its chance."""
        readings, ranked = self._readings, self._readings.ranked
        if readings.exact:
            passes = (i for i in ranked if self._shortfall(readings.values[i]) <= 0)
            found = next(passes, None)
            return (int(ranked[0]), 0.0) if found is None else (int(found), 1.0)
        points = readings.sites.points[ranked]
        nearest = np.argsort(self._expected(points), kind="stable")[:_MOST_RUNS]
        chances = [self.chance(point) for point in points[nearest]]
        return int(ranked[nearest[np.argmax(chances)]]), max(chances)

    @cached_property
    def nearest(self) -> Array:
        """The point that is expected to fall least short, by the cross-entropy method."""
        valley, space, random = self._valley, self._study.space, self._study.random(36)
        local, best = valley.lowest, valley.step
        # From a cloud of points whose misfits are from about the least to a hundred times that.
        spread = local.curvature / max(local.value, 1) + np.eye(len(best)) / valley.radius**2
        root = np.linalg.inv(np.linalg.cholesky(spread)) / np.sqrt(len(best))
        widths = np.geomspace(0.3, 10, _POPULATION)[:, None]
        points = best + widths * random.normal(size=(_POPULATION, len(best))) @ root
        for _ in range(_ROUNDS):
            points = space.snap(np.vstack([best, points]))
            values = self._expected(points) + 1e9 * ~is_safe(points, self._readings.runs)
            elite = points[np.argsort(values, kind="stable")[:_ELITE]]
            mixes = random.normal(size=(_POPULATION, _ELITE)) / np.sqrt(_ELITE)
            # About the best before, so that the cloud stretches along the way that it is moving.
            points, best = elite[0] + widths**0.4 * mixes @ (elite - best), elite[0]
        return np.asarray(best)

    def _expected(self, points: Array) -> Array:
        """With a typical error of the emulator, so that a point far from all runs is no bargain."""
        emulator, twice = self._valley.emulator, np.repeat(points, 2, axis=0)
        scores = emulator.draw(emulator.at(twice), self._study.random(37))
        return np.asarray(self._shortfalls(scores).reshape(-1, 2).mean(axis=1))

    def _shortfalls(self, scores: Array) -> Array:
        parts = np.array_split(scores, 1 + len(scores) // _AT_ONCE)
        return np.concatenate([self._shortfall(self._valley.emulator.values(p)[0]) for p in parts])
