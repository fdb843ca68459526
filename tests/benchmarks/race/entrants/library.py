"""Calibrant's policies, through the public library alone.

A campaign runs to the last checkpoint whatever its stop reason, so that all entrants are
compared at equal iterations. Its first verdict is noted on the way.
"""

import numpy as np

from tests.benchmarks.race.entrants.outcome import Outcome, Recommendation, Verdict
from tests.benchmarks.race.problem import Problem
from tests.support.synthetic_problems import BATCH


def race(problem: Problem, checkpoints: list[int], policy: str) -> Outcome:
    calibration = start(problem, policy, checkpoints[-1])
    recommendations, verdict = {}, None
    for spent in range(1, checkpoints[-1] + 1):
        run_batch(calibration, problem)
        if spent in checkpoints:
            recommendations[spent] = _recommendation(calibration.best(), problem)
        if verdict is None and calibration.stop_reason in ("calibrated", "unreachable"):
            verdict = Verdict(calibration.stop_reason, spent, calibration.best().parameters)
    return Outcome(recommendations, verdict)


def start(problem: Problem, policy: str, batches: int):
    from calibrant import Calibration

    search = {"policy": policy, "max_batches": batches, "seed": problem.seed}
    search |= {"continuation": problem.continuation}
    if problem.continuation != "none":
        search |= {"batch_iterations": BATCH}
    return Calibration(
        {"parameters": problem.space.parameters, "targets": problem.targets, "search": search}
    )


def run_batch(calibration, problem: Problem) -> None:
    tell(calibration, problem, calibration.ask())


def tell(calibration, problem: Problem, batch) -> None:
    trace = problem.trace(batch.parameters, batch.seed, batch.last_iteration)
    rows = trace[batch.first_iteration - 1 :].tolist()
    calibration.tell(batch, [dict(zip(problem.targets, row, strict=True)) for row in rows])


def _recommendation(best, problem: Problem) -> Recommendation:
    metrics = [best.metrics[name] for name in problem.targets]
    means = np.array([metric.mean for metric in metrics])
    return Recommendation(best.parameters, means, np.array([metric.sd for metric in metrics]))
