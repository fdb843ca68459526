"""Synthetic traffic assignment by the method of successive averages.

Drivers choose among three roads by a logit of travel times that grow with the flow (the BPR
curve). Each iteration samples their choices and averages them in with a step of 1/n. Part of the
drivers keep their road out of habit, so the error falls as a power of n that may be as low as
0.55, and depends on the parameters. The limits are the stochastic user equilibrium.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np
from scipy.optimize import root

from tests.benchmarks.honesty.family import Task
from tests.benchmarks.race.problem import draw_hidden_point, make_targets
from tests.benchmarks.race.space import Point, Space

DRIVERS, HABIT = 4000, 0.45
FREE_MINUTES, CAPACITIES = np.array([18.0, 22.0, 27.0]), np.array([2000.0, 1800.0, 2200.0])
SPACE = Space(
    {
        "sensitivity": {"low": 0.04, "high": 0.3, "scale": "log"},
        "toll_minutes": {"low": 0, "high": 14},
    }
)
TOLERANCES = {"motorway": 70, "main_road": 50, "back_road": 50}


def task(seed: int) -> Task:
    hidden = draw_hidden_point(SPACE, seed)
    targets = make_targets(TOLERANCES, equilibrium(hidden), TOLERANCES.values())
    return Task(seed, SPACE, targets, simulate, equilibrium, hidden, keeps_state=True)


def equilibrium(point: Point) -> np.ndarray:
    found = root(lambda flows: DRIVERS * _shares(point, flows) - flows, np.full(3, DRIVERS / 3))
    assert abs(found.fun).max() < 0.1, point
    return found.x


def simulate(point: Point, seed: int, state: dict | None = None) -> Iterator[np.ndarray]:
    rng, state = np.random.default_rng(seed), {} if state is None else state
    flows = state.get("flows", np.array([DRIVERS, 0.0, 0.0]))
    for n in count(state.get("n", 2)):
        chances = HABIT * flows / flows.sum() + (1 - HABIT) * _shares(point, flows)
        flows = flows + (rng.multinomial(DRIVERS, chances) - flows) / n
        state.update(n=n + 1, flows=flows)
        yield flows


def _shares(point: Point, flows: np.ndarray) -> np.ndarray:
    minutes = FREE_MINUTES * (1 + 0.15 * (flows / CAPACITIES) ** 4)
    minutes[0] += point["toll_minutes"]
    weights = np.exp(-point["sensitivity"] * (minutes - minutes.min()))
    return weights / weights.sum()
