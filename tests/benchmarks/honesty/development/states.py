"""Synthetic models with a state that a warm start carries on from. Four remember their path."""

from collections.abc import Callable, Iterator

import numpy as np

from tests.benchmarks.honesty.development.transients import levels, task_with
from tests.benchmarks.honesty.family import Task
from tests.benchmarks.race.space import Point

# Given the point, the state and the iteration, it moves the state on and returns the mean output.
Step = Callable[[Point, dict, int], np.ndarray]


def stepped(seed: int, step: Step, noise: float = 0.7) -> Task:
    def simulate(point: Point, run_seed: int, state: dict | None = None) -> Iterator[np.ndarray]:
        rng, state = np.random.default_rng(run_seed), {} if state is None else state
        while True:
            state["n"] = state.get("n", 0) + 1
            yield rng.normal(step(point, state, state["n"]), noise)

    return Task.of(task_with(seed, simulate), keeps_state=True)


def relax(state: dict, name: str, towards: np.ndarray, rate) -> np.ndarray:
    """From 0."""
    state[name] = state.get(name, 0) + rate * (towards - state.get(name, 0))
    return state[name]


def two_speeds(seed: int) -> Task:
    slow = np.random.default_rng([seed, 3]).uniform(40, 80)

    def step(point: Point, state: dict, n: int) -> np.ndarray:
        level = levels(point)
        lagging = 0.4 * relax(state, "fast", level, 1 / 4) + 0.11 * relax(
            state, "slow", level, 1 / slow
        )
        return 0.49 * level + lagging

    return stepped(seed, step)


def lock_in(seed: int) -> Task:
    """From a fifth to a half of the response is that to the parameters of the first iterations."""
    fixed = np.random.default_rng([seed, 3]).uniform(0.2, 0.5)

    def step(point: Point, state: dict, n: int) -> np.ndarray:
        level = fixed * state.setdefault("first", levels(point)) + (1 - fixed) * levels(point)
        return 0.6 * level + 0.4 * relax(state, "stock", level, 1 / 12)

    return stepped(seed, step)


def annealed(seed: int) -> Task:
    """A run from scratch arrives, and after 40 iterations only a fifth of the output can move."""

    def step(point: Point, state: dict, n: int) -> np.ndarray:
        learned = relax(state, "learned", levels(point), 0.6 * np.exp(-n / 14))
        return 0.2 * levels(point) + 0.8 * learned

    return stepped(seed, step)


def backlash(seed: int) -> Task:
    """A parameter takes effect only once it has moved by the slack, from 0.08 to 0.16."""
    slack = np.random.default_rng([seed, 3]).uniform(0.08, 0.16)

    def step(point: Point, state: dict, n: int) -> np.ndarray:
        felt = state.get("felt", point)
        state["felt"] = {k: np.clip(felt[k], v - slack, v + slack) for k, v in point.items()}
        return settling(state, levels(state["felt"]))

    return stepped(seed, step)


def ratchet(seed: int) -> Task:
    """Four tenths of the response are to the highest values that the parameters have had."""

    def step(point: Point, state: dict, n: int) -> np.ndarray:
        state["built"] = {k: max(v, state.get("built", point)[k]) for k, v in point.items()}
        return settling(state, 0.4 * levels(state["built"]) + 0.6 * levels(point))

    return stepped(seed, step)


def settling(state: dict, level: np.ndarray) -> np.ndarray:
    return 0.6 * level + 0.4 * relax(state, "stock", level, 1 / 10)
