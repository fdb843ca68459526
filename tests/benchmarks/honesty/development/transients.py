"""Synthetic converging models whose way to the limit is not one exponential with Gaussian noise."""

from collections.abc import Iterator
from functools import partial
from itertools import count

import numpy as np

from tests.benchmarks.honesty.family import Task, unit_space
from tests.benchmarks.race.problem import make_targets
from tests.benchmarks.race.space import Point, Space
from tests.benchmarks.years import synthetic_years
from tests.support.synthetic_problems import GRID_STEPS

SPACE = unit_space("a", "b")
TOLERANCES = np.array([2.0, 1.5])
DISCOUNT = 0.8
OUTAGE_CHANCE, OUTAGE_COST = 0.04, np.array([60.0, 30.0])
SLOWING = 3


def levels(point: Point) -> np.ndarray:
    a, b = point["a"], point["b"]
    return np.array([30 + 25 * a + 8 * b**2, 20 + 6 * a * b + 18 * b])


def learning(seed: int) -> Task:
    return Task.of(task_with(seed, _value_iteration), keeps_state=True)


def outages(seed: int) -> Task:
    return task_with(seed, _with_outages)


def two_speed(seed: int) -> Task:
    slow = np.random.default_rng([seed, 3]).uniform(40, 80)
    return task_with(seed, partial(_at_two_speeds, slow=slow))


def overshoot(seed: int) -> Task:
    return task_with(seed, _swinging_back)


def moving_start(seed: int) -> Task:
    return task_with(seed, _from_a_start_of_its_own)


def slowed(seed: int) -> Task:
    last, this = synthetic_years(seed, parameters=2, metrics=2, slowing=SLOWING)
    # Without its steps, since on the grid a single point may be all that meets the targets.
    space = Space({name: {"low": 0, "high": GRID_STEPS} for name in this.space.names})
    return Task.of(this, space=space, earlier=Task.of(last, space=space, batches=24))


def task_with(seed: int, simulate) -> Task:
    hidden = SPACE.point(np.random.default_rng([seed, 2]).uniform(0.2, 0.8, 2))
    targets = make_targets(("cost", "delay"), levels(hidden), TOLERANCES)
    return Task(seed, SPACE, targets, simulate, levels, hidden)


def _value_iteration(point: Point, seed: int, state: dict | None = None) -> Iterator[np.ndarray]:
    """The step size is harmonic, as in most approximate dynamic programming."""
    rng, reward = np.random.default_rng(seed), (1 - DISCOUNT) * levels(point)
    value = (state := {} if state is None else state).get("value", np.zeros(2))
    for n in count(state.get("n", 0)):
        value = value + 5 / (5 + n) * (reward + rng.normal(0, 0.1, 2) + DISCOUNT * value - value)
        state.update(n=n + 1, value=value)
        yield value + rng.normal(0, 0.3, 2)


def _with_outages(point: Point, seed: int) -> Iterator[np.ndarray]:
    rng, quiet = np.random.default_rng(seed), levels(point) - OUTAGE_CHANCE * OUTAGE_COST
    for n in count(1):
        usual = quiet * (1 - 0.3 * np.exp(-n / 8)) + rng.normal(0, 0.6, 2)
        yield usual + (rng.random() < OUTAGE_CHANCE) * OUTAGE_COST


def _at_two_speeds(point: Point, seed: int, slow: float) -> Iterator[np.ndarray]:
    """After one batch the fast part is gone, and the slow part is still about 1.5 tolerances."""
    rng, limits = np.random.default_rng(seed), levels(point)
    for n in count(1):
        yield limits * (1 - 0.4 * np.exp(-n / 4) - 0.11 * np.exp(-n / slow)) + rng.normal(0, 0.5, 2)


def _swinging_back(point: Point, seed: int) -> Iterator[np.ndarray]:
    rng, limits = np.random.default_rng(seed), levels(point)
    for n in count(1):
        swing = np.exp(-n / 22) * np.cos(n / (9 + 6 * point["a"]))
        yield limits * (1 - 0.5 * swing) + rng.normal(0, 0.5, 2)


def _from_a_start_of_its_own(point: Point, seed: int) -> Iterator[np.ndarray]:
    rng, limits = np.random.default_rng(seed), levels(point)
    start = np.array([70 - 60 * point["b"], 5 + 50 * point["a"] ** 2])
    for n in count(1):
        yield limits + (start - limits) * np.exp(-n / 20) + rng.normal(0, 0.8, 2)
