"""What starting from earlier work saves, and what misleading earlier work costs.

    python -m tests.benchmarks.earlier [PROBLEM ...] [--starts cold drifted unrelated] [--seeds 20]

Every start but `retargeted` calibrates this year's problem, until its first verdict or the end
of its budget. Seeds below 1000 are for development.
"""

import argparse
import json
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

from calibrant import Calibration
from tests.benchmarks.race.entrants.library import run_batch
from tests.benchmarks.race.problem import Problem
from tests.benchmarks.years import fleet_years, made_unrelated, retargeted, synthetic_years

BUDGET = 40
PROBLEMS = {
    "synthetic-2x2": partial(synthetic_years, parameters=2, metrics=2),
    "synthetic-2x2-twice-as-slow": partial(synthetic_years, parameters=2, metrics=2, slowing=2),
    "synthetic-5x6": partial(synthetic_years, parameters=5, metrics=6),
    "fleet-2": partial(fleet_years, parameters=2),
    "fleet-5": partial(fleet_years, parameters=5),
}
STARTS = {
    "cold": "cold",
    "drifted": "from last year's campaign",
    "unrelated": "from an unrelated campaign",
    "retargeted": "new targets, from the cold campaign",
}


def start(problem: Problem, earlier: dict | None = None) -> Calibration:
    search = {"max_batches": BUDGET, "seed": problem.seed}
    spec = {"parameters": problem.space.parameters, "targets": problem.targets, "search": search}
    return Calibration(spec, earlier)


def calibrate(problem: Problem, earlier: dict | None = None) -> dict:
    """`right` says, from batch 0 on, whether the recommendation was truly calibrated."""
    calibration = start(problem, earlier)
    right = [is_right(calibration, problem)]
    while calibration.stop_reason is None:
        run_batch(calibration, problem)
        right.append(is_right(calibration, problem))
    best = calibration.best()
    pairs = zip(best.metrics.values(), problem.limits(best.parameters), strict=True)
    return {
        "reason": calibration.stop_reason,
        "batches": calibration.batches,
        "right": right,
        "covered": float(np.mean([abs(m.mean - limit) <= 1.96 * m.sd for m, limit in pairs])),
        "saved": calibration.to_dict(),
    }


def is_right(calibration: Calibration, problem: Problem) -> bool:
    best = calibration.best()
    return best is not None and bool(np.abs(problem.true_misses(best.parameters)).max() <= 1)


class Harness:
    """Keeps the campaigns that use no earlier work, since several starts need each."""

    def __init__(self, name: str, folder: Path) -> None:
        self.name, self._folder, self.years = name, folder, cache(PROBLEMS[name])

    def campaign(self, kind: str, seed: int, other_seed: int) -> dict:
        this = self.years(seed)[1]
        if kind == "cold":
            return self._kept(f"cold-{seed}", lambda: calibrate(this))
        if kind == "retargeted":
            cold = Calibration.from_dict(self.campaign("cold", seed, other_seed)["saved"])
            return calibrate(retargeted(this), cold.as_earlier(model_changed=False))
        if kind == "drifted":
            return calibrate(this, self.last_year(seed))
        other = self.years(other_seed)[0]
        return calibrate(this, made_unrelated(self.last_year(other_seed), other, this))

    def drift(self, seed: int) -> float:
        last, this = self.years(seed)
        return np.abs(this.true_misses(last.hidden)).max()

    def last_year(self, seed: int) -> dict:
        def work() -> dict:
            last = self.years(seed)[0]
            calibration = start(last)
            while calibration.stop_reason is None:
                run_batch(calibration, last)
            return calibration.as_earlier(model_changed=True)

        return self._kept(f"last-{seed}", work)

    def _kept(self, key: str, make: Callable[[], dict]) -> dict:
        path = self._folder / f"{self.name}-{key}.json"
        if not path.exists():
            path.write_text(json.dumps(make()))
        return json.loads(path.read_text())


def batches_to_the_truth(right: list[bool]) -> int:
    """After which the recommendation stayed truly calibrated; if it never did, one more."""
    return len(right) - [*reversed(right), False].index(False)


def table_row(name: str, kind: str, campaigns: list[dict], cold: list[dict]) -> str:
    def against_cold(measure: Callable[[dict], int]) -> str:
        mean, cold_mean = (np.mean(list(map(measure, each))) for each in (campaigns, cold))
        return f"{mean:.1f}" + ("" if kind == "cold" else f" ({mean / cold_mean:.0%})")

    said = [campaign for campaign in campaigns if campaign["reason"] == "calibrated"]
    cells = [
        name,
        STARTS[kind],
        len(campaigns),
        against_cold(lambda campaign: campaign["batches"]),
        against_cold(lambda campaign: batches_to_the_truth(campaign["right"])),
        f"{len(said)} ({sum(campaign['right'][-1] for campaign in said)})",
        sum(campaign["reason"] == "unreachable" for campaign in campaigns),
        f"{np.mean([campaign['covered'] for campaign in campaigns]):.0%}",
    ]
    return f"| {' | '.join(map(str, cells))} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("problems", nargs="*", help=", ".join(PROBLEMS))
    parser.add_argument("--starts", nargs="+", choices=STARTS, default=list(STARTS))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--keep", type=Path, help="a folder for cold campaigns and last year's")
    options = parser.parse_args()
    threadpool_limits(1)
    seeds = list(range(options.first_seed, options.first_seed + options.seeds))
    pairs = list(zip(seeds, seeds[1:] + seeds[:1], strict=True))
    print(
        "| problem | start | campaigns | batches to a verdict | to a truly calibrated answer "
        "| say `calibrated` (rightly) | say `unreachable` | 95% intervals cover |"
    )
    print("| --- " * 8 + "|")
    drifts = {}
    with TemporaryDirectory() as scratch:
        (folder := options.keep or Path(scratch)).mkdir(exist_ok=True)
        for name in options.problems or PROBLEMS:
            harness = Harness(name, folder)
            cold = [harness.campaign("cold", *pair) for pair in pairs]
            for kind in options.starts:
                campaigns = [harness.campaign(kind, *pair) for pair in pairs]
                print(table_row(name, kind, campaigns, cold), flush=True)
            drifts[name] = np.median(list(map(harness.drift, seeds))).round(1).item()
    print("Last year's hidden point now misses a target by (median tolerances):", drifts)


if __name__ == "__main__":
    main()
