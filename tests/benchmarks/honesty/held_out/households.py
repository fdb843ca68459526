"""A synthetic travel survey model in which every run draws its own population.

A run settles on the mode shares of its own households, so each seed has a limit of its own, and
a longer run cannot remove that part of the noise. The targets are for the mean over populations,
which is a Gauss-Hermite sum.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from tests.benchmarks.honesty.family import Task
from tests.benchmarks.race.problem import draw_hidden_point, make_targets
from tests.benchmarks.race.space import Point, Space

HOUSEHOLDS, TASTE_SD, RETHINKING = 400, 1.5, 0.2
KILOMETRES = np.array([2.0, 12.0])  # of short trips and of long ones
SPACE = Space({"car_bias": {"low": -2, "high": 1}, "gain_a_km": {"low": 0, "high": 0.25}})
TOLERANCE = 0.025  # about twice the scatter between populations
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(31)


def task(seed: int) -> Task:
    hidden = draw_hidden_point(SPACE, seed)
    targets = make_targets(("short_by_car", "long_by_car"), limits(hidden), [TOLERANCE] * 2)
    return Task(seed, SPACE, targets, simulate, limits, hidden, keeps_state=True)


def limits(point: Point) -> np.ndarray:
    return _car_chances(point, NODES) @ WEIGHTS / WEIGHTS.sum()


def simulate(point: Point, seed: int, state: dict | None = None) -> Iterator[np.ndarray]:
    rng, state = np.random.default_rng(seed), {} if state is None else state
    chances = _car_chances(point, state.setdefault("tastes", rng.normal(size=HOUSEHOLDS)))
    by_car = state.setdefault("by_car", np.ones(chances.shape, bool))
    while True:
        rethink = rng.random(chances.shape) < RETHINKING
        by_car[:] = np.where(rethink, rng.random(chances.shape) < chances, by_car)
        yield by_car.mean(axis=1)


def _car_chances(point: Point, tastes: np.ndarray) -> np.ndarray:
    return expit(point["car_bias"] + point["gain_a_km"] * KILOMETRES[:, None] + TASTE_SD * tastes)
