"""Synthetic models that answer a change of parameters in ways that the engine does not assume.

The last two remember their path: a warm run settles elsewhere than a run from scratch.
"""

import numpy as np

from tests.benchmarks.honesty.development.states import relax, settling, stepped
from tests.benchmarks.honesty.development.transients import TOLERANCES, levels
from tests.benchmarks.honesty.family import Task
from tests.benchmarks.race.space import Point

TIMES = np.geomspace(1.5, 400, 7)[:, None]
SHARES = TIMES**-0.8 / np.sum(TIMES**-0.8)


def reservoirs(seed: int) -> Task:
    """What is left of a gap falls about as n to the power of -0.8, whenever it was made."""

    def step(point: Point, state: dict, n: int) -> np.ndarray:
        return np.sum(SHARES * relax(state, "each", levels(point), -np.expm1(-1 / TIMES)), axis=0)

    return stepped(seed, step)


def oscillator(seed: int) -> Task:
    def step(point: Point, state: dict, n: int) -> np.ndarray:
        place = state.get("place", 0)
        state["speed"] = 0.8 * state.get("speed", 0) + 0.04 * (levels(point) - place)
        state["place"] = place + state["speed"]
        return 0.5 * levels(point) + 0.5 * state["place"]

    return stepped(seed, step)


def ratchet(seed: int) -> Task:
    """Four tenths of the response are to the highest values that the parameters have had."""

    def step(point: Point, state: dict, n: int) -> np.ndarray:
        state["built"] = {k: max(v, state.get("built", point)[k]) for k, v in point.items()}
        return settling(state, 0.4 * levels(state["built"]) + 0.6 * levels(point))

    return stepped(seed, step)


def scar(seed: int) -> Task:
    """The bias is 1.5 to 3 tolerances, and builds up as slowly as any other change."""
    rng = np.random.default_rng([seed, 3])
    bias = rng.choice([-1, 1], 2) * rng.uniform(1.5, 3, 2) * TOLERANCES

    def step(point: Point, state: dict, n: int) -> np.ndarray:
        state["changed"] = state.get("changed") or state.setdefault("first", point) != point
        slow = relax(state, "stock", levels(point) + bias * state["changed"] / 0.4, 1 / 10)
        return 0.6 * levels(point) + 0.4 * slow

    return stepped(seed, step)
