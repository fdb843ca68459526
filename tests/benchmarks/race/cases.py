"""Runs cases, each one entrant on one seed of one problem, and judges them by the truth.

A case's record holds, for each checkpoint, the recommended parameters, their true misses, and
the entrant's belief in those misses if it states one. All misses are in tolerances.
"""

import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import lru_cache

from threadpoolctl import threadpool_limits

from tests.benchmarks.race.catalogue import COURSES
from tests.benchmarks.race.entrants import roster
from tests.benchmarks.race.entrants.outcome import Recommendation, Verdict
from tests.benchmarks.race.problem import Problem
from tests.benchmarks.race.results import Results

CHECKPOINTS = (3, 6, 9, 12, 18, 24, 30, 40)


@dataclass(frozen=True)
class Case:
    course: str
    entrant: str
    seed: int
    batches: int


def plan(course: str, names: list[str], seeds: range, batches: int | None) -> list[Case]:
    """Seed by seed, so that an interrupted race has its entrants on the same seeds."""
    one_shot = _problem(course, seeds[0]).continuation == "none"
    entrants = dict.fromkeys(entrant for name in names for entrant in roster.expand(name, one_shot))
    batches = batches or COURSES[course].batches
    return [Case(course, entrant, seed, batches) for seed in seeds for entrant in entrants]


def is_stored(case: Case, results: Results) -> bool:
    record = results.read(case.course, case.entrant).get(case.seed)
    return record is not None and record["batches"] >= case.batches


def run_all(cases: list[Case], results: Results, processes: int) -> None:
    for case, record in zip(cases, _records(cases, processes), strict=True):
        results.store(case.course, case.entrant, record)
        misfit = sum(miss**2 for miss in record["checkpoints"][case.batches]["misses"])
        progress = f"seed {case.seed}: misfit {misfit:.2f} in {record['seconds']} s"
        print(case.course, case.entrant, progress, file=sys.stderr)


def run(case: Case) -> dict:
    problem = _problem(case.course, case.seed)
    checkpoints = [spent for spent in CHECKPOINTS if spent < case.batches] + [case.batches]
    started = time.process_time()
    with threadpool_limits(1):
        outcome = roster.race(case.entrant, problem, checkpoints)
    return {
        "seed": case.seed,
        "batches": case.batches,
        "seconds": round(time.process_time() - started, 1),
        "checkpoints": {n: _judge(best, problem) for n, best in outcome.recommendations.items()},
        "verdict": outcome.verdict and _judge_verdict(outcome.verdict, problem),
    }


def _records(cases: list[Case], processes: int) -> Iterator[dict]:
    if processes == 1:
        yield from map(run, cases)
        return
    with ProcessPoolExecutor(processes) as pool:
        yield from pool.map(run, cases)


@lru_cache(maxsize=1)  # the peers of one seed open with the same runs, which are simulated once
def _problem(course: str, seed: int) -> Problem:
    return COURSES[course].problem(seed)


def _judge(recommendation: Recommendation, problem: Problem) -> dict:
    judged = {
        "parameters": [recommendation.point[name] for name in problem.space.names],
        "misses": problem.true_misses(recommendation.point).tolist(),
    }
    if recommendation.means is not None:
        judged["means"] = problem.misses(recommendation.means).tolist()
        judged["sds"] = (recommendation.sds / problem.tolerances).tolist()
    return judged


def _judge_verdict(verdict: Verdict, problem: Problem) -> dict:
    judged = _judge(Recommendation(verdict.point), problem)
    return {"reason": verdict.reason, "batch": verdict.batch} | judged
