"""How often a verification raises a false alarm, and how often it catches a real one.

    python -m tests.benchmarks.verification [PROBLEM ...] [--seeds 20] [--runs 3]

Each of the cold campaigns of `tests.benchmarks.earlier` is verified several times from the same
belief. For a real alarm, one metric of the same fresh runs is moved.
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

from calibrant import Calibration
from tests.benchmarks.earlier import PROBLEMS, Harness

MOVES = (0, 1, 2)  # tolerances


def verify(harness: Harness, seed: int, runs: int) -> list[list[float]]:
    """For each fresh run its batches, and whether it disagrees after each move."""
    problem = harness.years(seed)[1]
    calibration = Calibration.from_dict(harness.campaign("cold", seed, seed)["saved"])
    results = []
    for number in range(runs):
        batch = calibration.verify()
        values = problem.trace(batch.parameters, batch.seed, batch.last_iteration)
        moved = np.arange(len(problem.targets)) == (seed + number) % len(problem.targets)
        step = moved * problem.tolerances * (-1) ** number
        checks = [told(calibration, problem, batch, values + move * step) for move in MOVES]
        results.append([batch.iterations / 25, *(not check.agrees for check in checks)])
    return results


def told(calibration, problem, batch, values):
    copy = Calibration.from_dict(calibration.to_dict())
    copy.tell(batch, [dict(zip(problem.targets, row, strict=True)) for row in values.tolist()])
    return copy.verifications()[-1]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("problems", nargs="*", help=", ".join(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--keep", type=Path, help="a folder for cold campaigns")
    options = parser.parse_args()
    threadpool_limits(1)
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    print("| problem | fresh runs | mean batches | disagree | one metric moved by 1 | by 2 |")
    print("| --- " * 6 + "|")
    with TemporaryDirectory() as scratch:
        (folder := options.keep or Path(scratch)).mkdir(exist_ok=True)
        for name in options.problems or PROBLEMS:
            harness = Harness(name, folder)
            rows = [row for seed in seeds for row in verify(harness, seed, options.runs)]
            batches, *shares = np.mean(rows, axis=0)
            cells = [name, len(rows), f"{batches:.1f}", *(f"{share:.0%}" for share in shares)]
            print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
