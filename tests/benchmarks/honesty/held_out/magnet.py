"""A synthetic Ising ring, sampled by heat-bath sweeps from a start with every spin down.

Both the transient and the noise slow down many times over as the coupling grows, so no one time
constant fits the box. The limits are exact, from the transfer matrix.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from tests.benchmarks.honesty.family import Task
from tests.benchmarks.race.problem import draw_hidden_point, make_targets
from tests.benchmarks.race.space import Point, Space

SPINS = 2000
SPACE = Space(
    {"coupling": {"low": 0.3, "high": 1.3}, "field": {"low": 0.01, "high": 0.2, "scale": "log"}}
)
TOLERANCES = {"magnetisation": 0.06, "alignment": 0.025}


def task(seed: int) -> Task:
    hidden = draw_hidden_point(SPACE, seed)
    targets = make_targets(TOLERANCES, equilibrium(hidden), TOLERANCES.values())
    return Task(seed, SPACE, targets, simulate, equilibrium, hidden, keeps_state=True)


def equilibrium(point: Point) -> np.ndarray:
    field, weak = point["field"], np.exp(-4 * point["coupling"])
    root = np.sqrt(np.sinh(field) ** 2 + weak)
    return np.array([np.sinh(field) / root, 1 - 2 * weak / (root * (np.cosh(field) + root))])


def simulate(point: Point, seed: int, state: dict | None = None) -> Iterator[np.ndarray]:
    rng, state = np.random.default_rng(seed), {} if state is None else state
    spins = state.setdefault("spins", -np.ones(SPINS))
    while True:
        for half in (0, 1):
            pull = point["coupling"] * (np.roll(spins, 1) + np.roll(spins, -1)) + point["field"]
            spins[half::2] = np.where(rng.random(SPINS // 2) < expit(2 * pull[half::2]), 1, -1)
        yield np.array([spins.mean(), np.mean(spins * np.roll(spins, 1))])
