"""Synthetic models that answer a change of parameters in ways that the engine does not assume.

The last three remember their path: a warm run settles elsewhere than a run from scratch.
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


def scar(seed: int) -> Task:
    """The bias is 1.5 to 3 tolerances, and builds up as slowly as any other change."""
    rng = np.random.default_rng([seed, 3])
    bias = rng.choice([-1, 1], 2) * rng.uniform(1.5, 3, 2) * TOLERANCES

    def step(point: Point, state: dict, n: int) -> np.ndarray:
        state["changed"] = state.get("changed") or state.setdefault("first", point) != point
        slow = relax(state, "stock", levels(point) + bias * state["changed"] / 0.4, 1 / 10)
        return 0.6 * levels(point) + 0.4 * slow

    return stepped(seed, step)


def wear(seed: int) -> Task:
    """Every change leaves the same small bias, however small it is, and they add up without end.

    A bias is 0.08 to 0.2 tolerances, and comes on more slowly than the model's own transient.
    """
    rng = np.random.default_rng([seed, 3])
    bias = rng.choice([-1, 1], 2) * rng.uniform(0.08, 0.2, 2) * TOLERANCES

    def step(point: Point, state: dict, n: int) -> np.ndarray:
        state["changes"] = state.get("changes", 0) + (state.get("last", point) != point)
        state["last"] = point
        worn = relax(state, "worn", bias * state["changes"], 1 / 20)
        return settling(state, levels(point)) + worn

    return stepped(seed, step)


def tipping(seed: int) -> Task:
    """A hundred switches, each of which stays as it is within a wide band (Preisach's model).

    They give from a quarter to a half of the response. All start off, so a run from scratch is on
    the rising branch of the loop, and only a fall of a parameter leaves a trace.
    """
    rng = np.random.default_rng([seed, 3])
    share, on_above = rng.uniform(0.25, 0.5), np.linspace(0.01, 0.99, 50)[:, None]
    off_below = on_above - rng.uniform(0.1, 0.6, (50, 2))

    def step(point: Point, state: dict, n: int) -> np.ndarray:
        values = np.array([*point.values()])
        state["on"] = (values > on_above) | (state.get("on", False) & (values > off_below))
        held = np.mean(state["on"], axis=0) - np.mean(values > on_above, axis=0)
        felt = levels(dict(zip(point, values + held, strict=True)))
        return relax(state, "stock", share * felt + (1 - share) * levels(point), 1 / 14)

    return stepped(seed, step)
