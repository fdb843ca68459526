"""The `kg` policy in awkward situations, on the synthetic problems with 3 parameters and 3 metrics.

    python -m tests.benchmarks.situations [SITUATION ...] [--seeds 20] [--first-seed 1000]

Each campaign runs until its first verdict or the end of its budget. A round is one wait for all
the batches in flight. Seeds below 1000 are for development.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from itertools import repeat

import numpy as np
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from calibrant import Calibration
from tests.support.synthetic_problems import Problem

UNIT = {"low": 0, "high": 1}


def unchanged(values, *_):
    return values


def with_outliers(trace, random):
    """One value in fifty is fifty tolerances off, as part of the mean; one in ten is missing."""
    dice = random.random(trace.shape)
    return np.where(dice > 0.9, np.nan, trace + 50 * ((dice < 0.02) - 0.02 / 0.9))


def with_slow_noise(trace, random):
    """More noise, of 0.7 tolerances and with a lag-1 correlation of 0.9."""
    shocks = 0.7 * np.sqrt(1 - 0.9**2) * random.normal(size=(100 + len(trace), trace.shape[1]))
    return trace + lfilter([1], [1, -0.9], shocks, axis=0)[100:]


def with_overshoot(trace, _random):
    n = np.arange(1, len(trace) + 1)[:, None]
    return trace + 8 * np.exp(-n / 25) * np.sin(n / 12)


def with_a_conflict(values):
    """A fourth target asks for the first metric to be six tolerances higher."""
    return np.column_stack([values, values[:, 0] - 6])


@dataclass(frozen=True)
class Situation:
    about: str
    budget: int = 24
    search: dict = field(default_factory=dict)
    spoil: Callable = unchanged
    extend: Callable = unchanged
    idle: int = 0
    crashes: bool = False


SITUATIONS = {
    "plain": Situation("as they are", budget=24),
    "parallel-1": Situation("`parallel = 1`, 60 batches", budget=60),
    "parallel-4": Situation("`parallel = 4`, 60 batches", budget=60, search={"parallel": 4}),
    "restart": Situation("`restart`, 36 batches", budget=36, search={"continuation": "restart"}),
    "outliers": Situation("2% spikes of 50 tolerances, 10% missing", spoil=with_outliers),
    "slow-noise": Situation("added noise with lag-1 correlation 0.9", spoil=with_slow_noise),
    "overshoot": Situation("curves that overshoot and swing back", spoil=with_overshoot),
    "idle": Situation("17 more parameters that do nothing, 40 batches", budget=40, idle=17),
    "conflict": Situation("two targets in conflict, 30 batches", budget=30, extend=with_a_conflict),
    "crashes": Situation("the optimum inside a region that crashes", crashes=True),
}


def in_crash_region(problem, point):
    """A half-space that begins 0.1 short of the optimum, seen from the middle of the box."""
    outward = problem.optimum - 0.5
    return (point - problem.optimum) @ outward / np.linalg.norm(outward) > -0.1


def run_campaign(name, seed):
    threadpool_limits(1)
    situation, problem = SITUATIONS[name], Problem(seed, 3, 3)
    metrics = [f"m{i}" for i in range(situation.extend(np.zeros((1, 3))).shape[1])]
    calibration = Calibration(
        {
            "parameters": {f"x{i}": UNIT for i in range(3 + situation.idle)},
            "targets": {metric: {"value": 0, "tolerance": 1} for metric in metrics},
            "search": {"max_batches": situation.budget, "seed": seed} | situation.search,
        }
    )
    rounds = crashes = 0
    while calibration.stop_reason is None:
        rounds += 1
        while len(calibration.in_flight) < situation.search.get("parallel", 1):
            calibration.ask()
        for batch in calibration.in_flight:
            point = point_of(batch.parameters)
            if situation.crashes and in_crash_region(problem, point):
                calibration.fail(batch, "crashed")
                crashes += 1
                continue
            trace = problem.trace(point, batch.last_iteration, batch.seed)
            trace = situation.extend(situation.spoil(trace, np.random.default_rng(batch.seed)))
            rows = trace[batch.first_iteration - 1 :].tolist()
            calibration.tell(batch, [dict(zip(metrics, row, strict=True)) for row in rows])
    return judge(calibration, situation, problem) | {"rounds": rounds, "crashes": crashes}


def point_of(parameters):
    return np.array([parameters[f"x{i}"] for i in range(3)], dtype=float)


def judge(calibration, situation, problem):
    best = calibration.best()
    point = point_of(best.parameters)
    truth = situation.extend(problem.limits(point[None]))[0]
    pairs = zip(best.metrics.values(), truth, strict=True)
    return {
        "reason": calibration.stop_reason,
        "batches": calibration.batches,
        "calibrated": np.abs(truth).max() <= 1,
        "covered": np.mean(
            [abs(metric.mean - limit) <= 1.96 * metric.sd for metric, limit in pairs]
        ),
        "recommends a crash": situation.crashes and in_crash_region(problem, point),
    }


def table_row(situation, campaigns):
    column = {key: np.array([campaign[key] for campaign in campaigns]) for key in campaigns[0]}
    said = column["reason"] == "calibrated"
    cells = [
        situation.about,
        len(campaigns),
        column["calibrated"].sum(),
        f"{said.sum()} ({column['calibrated'][said].sum()})",
        np.sum(column["reason"] == "unreachable"),
        f"{column['rounds'].mean():.1f}",
        f"{column['covered'].mean():.0%}",
    ]
    if situation.crashes:
        shares = column["crashes"] / column["batches"]
        cells[0] += (
            f": {shares.mean():.0%} of batches crash (at worst {shares.max():.0%}), and "
            f"{column['recommends a crash'].sum()} campaigns recommend a point in it"
        )
    return f"| {' | '.join(map(str, cells))} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("situations", nargs="*", help=", ".join(SITUATIONS))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--processes", type=int, default=1)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    print(
        "| situation | campaigns | truly calibrated | say `calibrated` (rightly) "
        "| say `unreachable` | mean rounds | 95% intervals cover |"
    )
    print("| --- " * 7 + "|")
    with ProcessPoolExecutor(options.processes) as pool:
        for name in options.situations or SITUATIONS:
            campaigns = list(pool.map(run_campaign, repeat(name), seeds))
            print(table_row(SITUATIONS[name], campaigns), flush=True)


if __name__ == "__main__":
    main()
