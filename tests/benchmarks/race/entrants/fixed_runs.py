"""How a general-purpose optimiser is used on a converging simulator.

Every run has the same length and is scored by the mean of its last quarter. The search opens
with d + 1 runs: the centre of the box, then scrambled Sobol points. All peers get the same opening
and the same run seeds. At a checkpoint a peer knows the runs that fit within the batches spent.
"""

import math
from typing import Protocol

import numpy as np
from scipy.stats import qmc

from tests.benchmarks.race.entrants.outcome import Outcome, Recommendation
from tests.benchmarks.race.problem import Problem
from tests.benchmarks.race.space import Point
from tests.support.synthetic_problems import BATCH


class Peer(Protocol):
    def propose(self) -> Point: ...

    def observe(self, point: Point, misses: np.ndarray) -> None: ...

    def recommend(self) -> Point: ...


def race(problem: Problem, checkpoints: list[int], peer: Peer, run_length: int) -> Outcome:
    opening = opening_design(problem)
    batches_a_run = math.ceil(run_length / BATCH)
    recommendations, runs = {}, 0
    for checkpoint in checkpoints:
        while (runs + 1) * batches_a_run <= checkpoint:
            point = opening[runs] if runs < len(opening) else peer.propose()
            peer.observe(point, score(problem, point, runs, run_length))
            runs += 1
        recommendations[checkpoint] = Recommendation(peer.recommend() if runs else opening[0])
    return Outcome(recommendations)


def opening_design(problem: Problem) -> list[Point]:
    dimensions = len(problem.space.names)
    sobol = qmc.Sobol(dimensions, rng=problem.seed).random(32)[:dimensions]
    return [problem.space.point(unit) for unit in [np.full(dimensions, 0.5), *sobol]]


def score(problem: Problem, point: Point, run: int, run_length: int) -> np.ndarray:
    """The misses of the mean of a run's last quarter."""
    seed = int(np.random.default_rng([problem.seed, run]).integers(2**31))
    trace = problem.trace(point, seed, run_length)
    return problem.misses(trace[-max(run_length // 4, 1) :].mean(axis=0))
