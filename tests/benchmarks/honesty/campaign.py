"""Runs one campaign through the public library alone, and judges all that it says.

A campaign ends at its first verdict or with its budget. Misses, means and sds are in tolerances.
"""

import time
from collections import deque
from collections.abc import Iterator

import numpy as np

from calibrant import Calibration
from tests.benchmarks.honesty import truth
from tests.benchmarks.honesty.family import Task
from tests.benchmarks.race.entrants.library import tell
from tests.benchmarks.race.problem import Checkpoints

EARLY = 12  # batches after which the answer is judged too, whatever is said of it
SURE = 0.9  # the chance from which "does not matter" counts as a statement


def run(task: Task) -> dict:
    calibration = start(task)
    started, early = time.process_time(), None
    for spent in finish_batches(calibration, task):
        if spent == EARLY:
            early = _is_calibrated(calibration, task)
    seconds = time.process_time() - started
    record = {"seed": task.seed} | ({"variant": task.variant} if task.variant else {})
    record |= judge(calibration, task)
    record["calibrated_early"] = record["calibrated"] if early is None else early
    return record | {"seconds": round(seconds, 1)}


def start(task: Task) -> Calibration:
    search = {"seed": task.seed, "max_batches": task.batches, "parallel": task.parallel}
    search |= {"continuation": task.continuation}
    search |= {"warm_start": True, "min_batch_iterations": 5} if task.warm else {}
    spec = {"parameters": task.space.parameters, "targets": task.targets, "search": search}
    return Calibration(spec, task.earlier and _earlier_work(task.earlier))


def finish_batches(calibration: Calibration, task: Task) -> Iterator[int]:
    """Keeps `parallel` batches in flight, finishes the oldest, and yields the budget spent."""
    in_flight, checkpoints = deque(), task.warm and Checkpoints(task)
    while calibration.stop_reason is None:
        while len(in_flight) < task.parallel and calibration.batches_left:
            in_flight.append(calibration.ask())
        batch = in_flight.popleft()
        if task.crashes_at(batch.parameters):
            calibration.fail(batch, "The model crashed.")
        elif checkpoints:
            calibration.tell(batch, checkpoints.rows(batch))
        else:
            tell(calibration, task, batch)
        yield calibration.batches


def judge(calibration: Calibration, task: Task) -> dict:
    verdict, best = calibration.stop_reason, calibration.best()
    calibrated, reachable = _is_calibrated(calibration, task), truth.can_be_met(task)
    record = {
        "verdict": verdict,
        "batches": calibration.batches,
        "iterations": calibration.iterations,
        "true": {"calibrated": calibrated, "unreachable": not reachable}.get(verdict),
        "calibrated": calibrated,
        "reachable": reachable,
    }
    if best is None:  # every batch crashed
        return record | {
            key: [] for key in ("misses", "means", "sds", "idle", "conflicts", "ranges")
        }
    believed, said = [best.metrics[name] for name in task.targets], calibration.explain()
    return record | {
        "parameters": dict(best.parameters),
        "misses": task.true_misses(best.parameters).tolist(),
        "means": task.misses(np.array([metric.mean for metric in believed])).tolist(),
        "sds": (np.array([metric.sd for metric in believed]) / task.tolerances).tolist(),
        "warnings": sorted({each.kind for each in said.trust.warnings}),
        "idle": _judge_idle(said.idle, task, best.parameters),
        "conflicts": _judge_conflicts(said.why_not, task),
        "ranges": _judge_ranges(said.ranges, task) if reachable else [],
    }


def _earlier_work(task: Task) -> dict:
    calibration = start(task)
    for _ in finish_batches(calibration, task):
        pass
    return calibration.as_earlier(model_changed=True)


def _is_calibrated(calibration: Calibration, task: Task) -> bool:
    best = calibration.best()
    return best is not None and truth.worst_miss(task, best.parameters) <= 1


def _judge_idle(statements, task: Task, answer) -> list[dict]:
    sure = [each.parameter for each in statements if each.chance >= SURE]
    moves = {name: truth.largest_move(task, answer, name) for name in sure}
    return [{"parameter": name, "moves": move, "true": move <= 1} for name, move in moves.items()]


def _judge_conflicts(why_not, task: Task) -> list[dict]:
    named = [each.metrics for each in why_not.conflicts] if why_not and why_not.certain else []
    return [{"metrics": list(names), "true": not truth.can_be_met(task, names)} for names in named]


def _judge_ranges(ranges, task: Task) -> list[dict]:
    points = truth.feasible_points(task) if ranges else []

    def held(span) -> float:
        return float(np.mean([span.low <= point[span.parameter] <= span.high for point in points]))

    return [{"parameter": span.parameter, "held": held(span)} for span in ranges if points]
