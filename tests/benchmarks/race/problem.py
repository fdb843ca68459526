"""What every problem of the race offers: a campaign, a simulator, and the truth.

Entrants see the parameters, the targets and traces. Only the scoring sees `limits`.
A miss is (metric - target) / tolerance, and a point is calibrated when the miss of every
limit lies within [-1, 1].
"""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from tests.benchmarks.race.space import Point, Space


@dataclass(frozen=True)
class Problem:
    seed: int
    space: Space
    targets: dict[str, dict[str, float]]  # as in a campaign: a value and a tolerance each
    simulate: Callable[[Point, int], Iterator[np.ndarray]]  # (point, seed) -> endless rows
    limits: Callable[[Point], np.ndarray]
    hidden: Point  # the parameters that the targets came from
    continuation: str = "resume"
    deterministic: bool = False
    batch_iterations: int = 25
    goal: str = "targets"
    # `simulate` also takes a dict, keeps its state there, and carries on from what it finds in it.
    keeps_state: bool = False
    _runs: dict = field(default_factory=dict, init=False, repr=False)

    def trace(self, point: Point, seed: int, iterations: int) -> np.ndarray:
        """Iterations 1..n of one run, (n, metrics). A run carries on from where it stopped."""
        key = (*(point[name] for name in self.space.names), seed)
        if key not in self._runs:
            self._runs[key] = (self.simulate(point, seed), [])
        simulator, rows = self._runs[key]
        rows.extend(islice(simulator, max(iterations - len(rows), 0)))
        return np.array(rows[:iterations])

    @property
    def tolerances(self) -> np.ndarray:
        return np.array([target["tolerance"] for target in self.targets.values()])

    def misses(self, metrics: np.ndarray) -> np.ndarray:
        values = np.array([target["value"] for target in self.targets.values()])
        return (metrics - values) / self.tolerances

    def true_misses(self, point: Point) -> np.ndarray:
        return self.misses(self.limits(point))


class Checkpoints:
    """Runs the batches of one campaign that has warm starts."""

    def __init__(self, problem: Problem) -> None:
        assert problem.keeps_state
        self._problem, self._runs = problem, {}

    def rows(self, batch) -> list[dict[str, float]]:
        if batch.run_id not in self._runs:
            parent = batch.parent_run_id
            state = deepcopy(self._runs[parent][0]) if parent else {}
            self._runs[batch.run_id] = (
                state,
                self._problem.simulate(batch.parameters, batch.seed, state),
            )
        rows = islice(self._runs[batch.run_id][1], batch.iterations)
        return [dict(zip(self._problem.targets, row.tolist(), strict=True)) for row in rows]


def make_targets(names, values, tolerances) -> dict[str, dict[str, float]]:
    return {
        name: {"value": float(value), "tolerance": float(tolerance)}
        for name, value, tolerance in zip(names, values, tolerances, strict=True)
    }


def draw_hidden_point(space: Space, seed: int) -> Point:
    """Uniform over the box but for its margins, as in the synthetic problems."""
    return space.point(np.random.default_rng(seed).uniform(0.12, 0.88, len(space.names)))
