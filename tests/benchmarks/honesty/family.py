"""A family of problems, one for each seed, whose truth is known."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from tests.benchmarks.race.problem import Problem
from tests.benchmarks.race.problems.long_runs import LongRuns
from tests.benchmarks.race.space import Point, Space

SYNTHETIC = "synthetic"
UNIT = {"low": 0, "high": 1}


@dataclass(frozen=True)
class Task(Problem):
    """A problem, and how its campaign is run. `hidden` need not meet the targets."""

    batches: int = 40
    parallel: int = 1
    crashes: Callable[[Point], bool] | None = None  # no answer is calibrated where this holds
    earlier: "Task | None" = None  # the model before it changed, which is calibrated first
    warm: bool = False  # with warm starts, and batches as short as 5 iterations
    variant: str | None = None  # names the kind of problem, in a family that has several

    @classmethod
    def of(cls, problem: Problem, **changes) -> "Task":
        given = {each.name: getattr(problem, each.name) for each in fields(problem) if each.init}
        return cls(**given | changes)

    def crashes_at(self, point: Point) -> bool:
        return self.crashes is not None and bool(self.crashes(point))


class Table(LongRuns):
    """Long runs that are stored with this benchmark."""

    @property
    def path(self) -> Path:
        return Path(__file__).parent / "tables" / f"{self.name}.jsonl"


@dataclass(frozen=True)
class Family:
    title: str
    task: Callable[[int], Task]
    source: str = SYNTHETIC  # or whose simulator or measurements it is
    tabulate: Callable[[], None] | None = None  # rebuilds the truth, where it is a table


def unit_space(*names: str) -> Space:
    return Space(dict.fromkeys(names, UNIT))


def one_shot(draw: Callable[[Point, np.random.Generator], np.ndarray]):
    """The simulator of a model that gives one result a run."""

    def simulate(point: Point, seed: int) -> Iterator[np.ndarray]:
        rng = np.random.default_rng(seed)
        while True:
            yield draw(point, rng)

    return simulate
