"""The race of warm starts, in iterations.

    python -m tests.benchmarks.warm --problem fleet-2 --entrant cold warm --seeds 3000-3006

It runs the campaigns that are not yet stored, and prints the table. Seeds 0 to 999 are for
development. BoTorch, Ciw and Mesa need `pip install -e ".[benchmark]"`.
"""

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from tests.benchmarks.race.__main__ import seed_range
from tests.benchmarks.race.problems import epidemic, fleet, queueing, synthetic
from tests.benchmarks.race.results import Results
from tests.benchmarks.warm import sumo
from tests.benchmarks.warm.entrants import ENTRANTS

# Each with its budget, and the iterations after which the answer is judged.
PROBLEMS = {
    "fleet-2": (fleet.two_bonuses, 600, (75, 150)),
    "fleet-5": (fleet.five_parameters, 900, (150, 300)),
    "queueing": (queueing.repair_shop, 600, (75, 150)),
    "epidemic": (epidemic.epidemic, 750, (75, 150)),
    "sumo": (sumo.town, 600, ()),
    "relaxing-2x2": (partial(synthetic.relaxing, parameters=2, metrics=2), 750, (75, 150)),
    "relaxing-10x12": (partial(synthetic.relaxing, parameters=10, metrics=12), 1250, (300, 450)),
    "fit-3x8": (lambda seed: replace(synthetic.relaxing(seed, 3, 8), goal="fit"), 1000, (150, 300)),
}
PEERS = ("spsa", "botorch")


def run(case: tuple[int, str, str]) -> dict:
    seed, name, entrant = case
    make, budget, marks = PROBLEMS[name]
    problem, started, early = make(seed), time.process_time(), {}
    with threadpool_limits(1):
        steps = list(ENTRANTS[entrant](problem, marks[-1] if entrant in PEERS else budget))
    for mark in marks:
        answer = [point for spent, point, _ in steps if spent <= mark][-1]
        early[mark] = _worst_miss(problem, answer)
    spent, answer, verdict = steps[-1]
    return {
        "seed": seed,
        "iterations": spent,
        "launches": len(steps),
        "verdict": verdict,
        "worst_miss": _worst_miss(problem, answer),
        "early": list(early.values()),
        "seconds": round(time.process_time() - started, 1),
    }


def _worst_miss(problem, answer) -> float:
    """Of a best fit it is the misfit, whose least is 0. Either is good enough up to 1."""
    misses = problem.true_misses(answer)
    return float(misses @ misses if problem.goal == "fit" else np.abs(misses).max())


def row(name: str, entrant: str, records: list[dict]) -> str:
    said = [each for each in records if each["verdict"] not in (None, "budget")]
    true = sum(each["verdict"] != "unreachable" and each["worst_miss"] <= 1 for each in said)
    spent, launches = ([each[key] for each in records] for key in ("iterations", "launches"))
    verdicts = [
        f"{np.median(spent):g}",
        max(spent),
        f"{np.median(launches):g}",
        f"{true} of {len(said)}",
    ]
    early = np.sum(np.array([each["early"] for each in records]) <= 1, axis=0)
    marks = ", ".join(f"{n} by {mark}" for n, mark in zip(early, PROBLEMS[name][2], strict=True))
    cells = [name, entrant, len(records), *([""] * 4 if entrant in PEERS else verdicts), marks]
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--problem", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--entrant", nargs="+", choices=ENTRANTS, default=["cold", "warm"])
    parser.add_argument("--seeds", type=seed_range, default="1000-1009")
    parser.add_argument("--results", type=Path, default=Path("dist/warm"), metavar="FOLDER")
    parser.add_argument("--processes", type=int, default=1)
    options = parser.parse_args()
    results, pairs = Results(options.results), list(product(options.problem, options.entrant))
    due = [(s, *pair) for s in options.seeds for pair in pairs if s not in results.read(*pair)]
    with ProcessPoolExecutor(options.processes) as pool:
        for (_, *pair), record in zip(due, pool.map(run, due), strict=True):
            results.store(*pair, record)
            print(*pair, record, file=sys.stderr)
    print("| problem | entrant | campaigns | median iterations | most | median launches", end="")
    print(" | verdicts true | truly calibrated |\n" + "| --- " * 8 + "|")
    for pair in pairs:
        stored = results.read(*pair)
        print(row(*pair, [stored[seed] for seed in options.seeds]))


if __name__ == "__main__":
    main()
