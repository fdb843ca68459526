"""A synthetic chain-binomial outbreak, which gives one noisy result a run.

The noise is skewed, shared between days, and larger where the count is larger. The targets are
the true means at a hidden point, each moved by up to `off` tolerances.
"""

from collections.abc import Iterator

import numpy as np

from tests.benchmarks.honesty.family import Table, Task, one_shot
from tests.benchmarks.race.problem import make_targets
from tests.benchmarks.race.space import Point, Space

PEOPLE, FIRST_CASES, DAYS, STEPS_A_DAY = 800, 3, range(2, 14), 4
SPACE = Space({"contacts": {"low": 1.0, "high": 3.0}, "recovery": {"low": 0.2, "high": 0.8}})
OUTBREAKS_A_MEAN = 20_000


def task(seed: int, off: float, runs: int) -> Task:
    rng = np.random.default_rng([seed, 1])
    hidden = {"contacts": rng.uniform(1.5, 2.4), "recovery": rng.uniform(0.35, 0.6)}
    means = MEANS.limits(hidden)
    tolerances = 8 + 0.12 * means
    values = means + tolerances * rng.uniform(-off, off, len(means))
    targets = make_targets([f"day_{day}" for day in DAYS], values, tolerances)
    simulate = one_shot(lambda point, rng: outbreaks(point, rng, 1)[0])
    return Task(seed, SPACE, targets, simulate, MEANS.limits, hidden, "none", batches=runs)


def tabulate() -> None:
    MEANS.replace(SPACE.grid(10))


def outbreaks(point: Point, rng: np.random.Generator, count: int) -> np.ndarray:
    """People who are ill on each of DAYS: (count, days)."""
    well, ill, days = np.full(count, PEOPLE - FIRST_CASES), np.full(count, FIRST_CASES), []
    for step in range(1, DAYS[-1] * STEPS_A_DAY + 1):
        caught = rng.binomial(well, 1 - np.exp(-point["contacts"] * ill / PEOPLE / STEPS_A_DAY))
        cured = rng.binomial(ill, 1 - np.exp(-point["recovery"] / STEPS_A_DAY))
        well, ill = well - caught, ill + caught - cured
        if step % STEPS_A_DAY == 0 and step // STEPS_A_DAY in DAYS:
            days.append(ill)
    return np.array(days, float).T


def _mean(point: Point, seed: int) -> Iterator[np.ndarray]:
    yield outbreaks(point, np.random.default_rng(seed), OUTBREAKS_A_MEAN).mean(axis=0)


MEANS = Table("outbreak", SPACE, _mean, iterations=1, discarded=0)
