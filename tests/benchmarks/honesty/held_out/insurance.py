"""A synthetic insurer whose claims have a Pareto tail, with a finite variance and no third moment.

An iteration is a week. The book of policies grows to its full size over the first weeks. Claims
below the deductible are not made. Most weeks cost less than the mean, and a few cost far more.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from tests.benchmarks.honesty.family import Task
from tests.benchmarks.race.problem import draw_hidden_point, make_targets
from tests.benchmarks.race.space import Point, Space

TAIL, DEDUCTIBLE = 2.3, 0.5
SPACE = Space(
    {
        "losses_a_week": {"low": 8, "high": 40, "scale": "log"},
        "loss_scale": {"low": 0.8, "high": 6, "scale": "log"},
    }
)
RELATIVE_TOLERANCES = {"claims": 0.1, "paid": 0.15}


def task(seed: int) -> Task:
    hidden = draw_hidden_point(SPACE, seed)
    values = limits(hidden)
    tolerances = values * list(RELATIVE_TOLERANCES.values())
    targets = make_targets(RELATIVE_TOLERANCES, values, tolerances)
    return Task(seed, SPACE, targets, simulate, limits, hidden)


def limits(point: Point) -> np.ndarray:
    claims = point["losses_a_week"] * (1 + DEDUCTIBLE / point["loss_scale"]) ** -TAIL
    return np.array([claims, claims * (point["loss_scale"] + DEDUCTIBLE) / (TAIL - 1)])


def simulate(point: Point, seed: int) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(seed)
    for week in count(1):
        losses = rng.poisson(point["losses_a_week"] * (1 - 0.5 * np.exp(-week / 4)))
        payments = (point["loss_scale"] * rng.pareto(TAIL, losses) - DEDUCTIBLE).clip(0)
        yield np.array([np.count_nonzero(payments), payments.sum()])
