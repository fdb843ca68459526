"""One problem in two years, between which the model and the targets drift by a few tolerances.

The history that the targets come from is made at a hidden point, which moves by about 6% of each
range. A synthetic model's response gains an offset, a tilt and a wave, and its height, start,
rate and noise change. The fleet model is offered a third more loads than the year before.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from unittest.mock import patch

import numpy as np

from calibrant.examples.fleet import FleetModel, Parameters, geography
from tests.benchmarks.race.problem import Problem, make_targets
from tests.benchmarks.race.problems import fleet
from tests.benchmarks.race.problems.synthetic import converging
from tests.benchmarks.race.space import Point
from tests.support import synthetic_problems

HIDDEN_MOVE = 0.06  # of each range
LAST_YEARS_DEMAND = 0.45  # loads a driver a day; this year's is 0.6


class Drifted(synthetic_problems.Problem):
    """A synthetic problem a year on, still measured from the old year's targets."""

    def __init__(self, before: synthetic_problems.Problem, slowing: float) -> None:
        self.__dict__ = copy.deepcopy(before.__dict__)
        rng, d, k = np.random.default_rng([before.seed, 1]), before.d, before.k
        self._old_targets = before._response(before.optimum[None])
        self._offset, self._tilt = 2 * rng.normal(size=k), rng.normal(size=(d, k)) * np.sqrt(12 / d)
        self._wave, self._wave_phase = 3 * rng.normal(size=(d, k)), rng.uniform(0, 6.28, k)
        self._start_offset += rng.normal(size=k)
        for sizes in (self._height, self.time_constant, self._noise):
            sizes *= np.exp(0.1 * rng.normal(size=k))
        self.time_constant *= slowing

    def limits(self, points: np.ndarray) -> np.ndarray:
        wave = 0.7 * np.cos(points @ self._wave + self._wave_phase)
        drift = self._offset + (points - 0.5) @ self._tilt + wave
        return self._response(points) - self._old_targets + drift


def synthetic_years(
    seed: int, parameters: int, metrics: int, slowing: float = 1
) -> tuple[Problem, Problem]:
    """Last year's problem and this year's."""
    last = converging(seed, parameters, metrics)
    formulas, space = (
        Drifted(synthetic_problems.Problem(seed, parameters, metrics), slowing),
        last.space,
    )

    def simulate(point: Point, run_seed: int) -> Iterator[np.ndarray]:
        yield from formulas.trace(space.unit(point), 40 * synthetic_problems.BATCH, run_seed)

    def limits(point: Point) -> np.ndarray:
        return formulas.limits(space.unit(point)[None])[0]

    return last, retargeted(replace(last, simulate=simulate, limits=limits))


def fleet_years(seed: int, parameters: int) -> tuple[Problem, Problem]:
    """This year's is the race's own. Last year's has no table of limits, so each is a long run."""
    this = fleet.two_bonuses(seed) if parameters == 2 else fleet.five_parameters(seed)

    def simulate(point: Point, run_seed: int) -> Iterator[np.ndarray]:
        model = FleetModel(Parameters(**point), run_seed)
        while True:
            with patch.object(geography, "_OFFERS_A_DRIVER_A_DAY", LAST_YEARS_DEMAND):
                row = model.iterate()
            yield np.array([row[metric] for metric in this.targets])

    def limits(point: Point) -> np.ndarray:
        return np.mean(list(islice(simulate(point, 2**31), 110, 170)), axis=0)

    return retargeted(replace(this, simulate=simulate, limits=limits)), this


def retargeted(problem: Problem) -> Problem:
    """The same model, with the targets of a hidden point nearby."""
    space, random = problem.space, np.random.default_rng([problem.seed, 2])
    moved = space.unit(problem.hidden) + HIDDEN_MOVE * random.normal(size=len(space.names))
    hidden = space.point(np.clip(moved, 0.05, 0.95))
    targets = make_targets(problem.targets, problem.limits(hidden), problem.tolerances)
    return replace(problem, targets=targets, hidden=hidden)


def made_unrelated(earlier: dict, made_for: Problem, problem: Problem) -> dict:
    """Work on another model, under this one's names and in its units, so that nothing warns of it.

    Parameters swap places and some run backwards, as do the metrics. Rates, starts and noise go
    with the metrics.
    """
    space, random = problem.space, np.random.default_rng([problem.seed, 3])
    d, k = len(space.names), len(problem.targets)
    places, backwards = np.roll(np.arange(d), random.integers(d)), random.random(d) < 0.5
    columns, signs = np.roll(np.arange(k), 1), random.choice([-1, 1], k)
    aims = np.array([target["value"] for target in problem.targets.values()])

    def disguised(run: dict) -> dict:
        unit = space.unit(run["parameters"])[places]
        misses = made_for.misses(np.array([[r[m] for m in problem.targets] for r in run["rows"]]))
        values = aims + problem.tolerances * signs * misses[:, columns]
        return run | {
            "parameters": space.point(np.where(backwards, 1 - unit, unit)),
            "rows": [dict(zip(problem.targets, row, strict=True)) for row in values.tolist()],
        }

    return earlier | {"runs": list(map(disguised, earlier["runs"]))}
