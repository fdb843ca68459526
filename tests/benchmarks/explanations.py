"""How often explanations are right, on problems whose truth is known.

    python -m tests.benchmarks.explanations [FAMILY ...] [--seeds 20] [--first-seed 1000]

Each campaign runs until its first verdict or the end of its budget, once as it is and once with
each plant. It is explained then, and again after the probes that its explanations suggest. With
`--keep FOLDER`, campaigns are saved there and not run again. Seeds below 1000 are for development.
"""

import argparse
import json
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from calibrant import Calibration
from tests.benchmarks.planted import PLANTS
from tests.benchmarks.race.entrants.library import run_batch, start, tell
from tests.benchmarks.race.problems import fleet, synthetic

BUDGET = 40
MOST_PROBES = 4
CHECKS = ("overconfident", "surprise", "curve")
FAMILIES = {
    "synthetic-3x4": partial(synthetic.converging, parameters=3, metrics=4),
    "fleet-2": fleet.two_bonuses,
    "fleet-5": fleet.five_parameters,
}


def finished(family, plant, seed, keep):
    """The problem, the names planted in it and its campaign; None if the plant does not fit."""
    planted = PLANTS[plant](FAMILIES[family](seed), np.random.default_rng([seed, 7]))
    if planted is None:
        return None
    problem, path = planted[0], keep and keep / f"{family}.{plant}.{seed}.json"
    if path and path.exists():
        return *planted, Calibration.from_dict(json.loads(path.read_text()))
    calibration = start(problem, "kg", BUDGET)
    while calibration.stop_reason is None:
        run_batch(calibration, problem)
    if path:
        path.write_text(json.dumps(calibration.to_dict()))
    return *planted, calibration


def named(explanation):
    """By plant, the sets of names that the explanation gives."""
    why = explanation.why_not
    return {
        "idle": [{each.parameter} for each in explanation.idle],
        "ridge": [set(each.parameters) for each in explanation.ridges],
        "conflict": [set(each.metrics) for each in why.conflicts] if why else [],
        "bound": [{each.parameter, each.side} for each in why.bounds] if why else [],
    }


def judge(problem, planted, calibration):
    first = last = calibration.explain()
    probes = 0
    while last.probe and probes < MOST_PROBES:
        tell(calibration, problem, calibration.ask(last.probe.parameters))
        last, probes = calibration.explain(), probes + 1
    return {
        "planted": planted,
        "at the verdict": named(first),
        "after probes": named(last),
        "probes": probes,
        "held": [each.low <= problem.hidden[each.parameter] <= each.high for each in first.ranges],
        "widths": [each.share for each in first.ranges if each.parameter not in (planted or ())],
        "warned": any(each.kind in CHECKS for each in first.trust.warnings),
    }


def share(flags):
    return f"{sum(flags)} of {len(flags)} ({np.mean(flags):.0%})" if flags else "none run"


def findings_rows(family, results):
    for plant in list(PLANTS)[1:]:
        others = [
            each for other, campaigns in results.items() if other != plant for each in campaigns
        ]
        cells = [family, plant]
        for when in ("at the verdict", "after probes"):
            cells.append(share([each["planted"] in each[when][plant] for each in results[plant]]))
            cells.append(share([bool(each[when][plant]) for each in others]))
        yield [*cells, f"{np.mean([each['probes'] for each in results[plant]] or 0):.1f}"]


def ranges_rows(family, results):
    for plant in ("nothing", "idle", "ridge"):
        campaigns = results[plant]
        held = [flag for each in campaigns for flag in each["held"]]
        widths = [width for each in campaigns for width in each["widths"]]
        whole = [bool(each["held"]) and all(each["held"]) for each in campaigns]
        warned = [each["warned"] for each in campaigns]
        yield [family, plant, share(held), share(whole), f"{np.median(widths):.2f}", share(warned)]


def print_table(header, rows):
    for cells in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(cells)} |")
    print()


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("families", nargs="*", help=", ".join(FAMILIES))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--keep", type=Path)
    options = parser.parse_args()
    threadpool_limits(1)
    if options.keep:
        options.keep.mkdir(parents=True, exist_ok=True)
    findings, ranges = [], []
    for family in options.families or FAMILIES:
        results = {plant: [] for plant in PLANTS}
        for seed, plant in product(range(options.seeds), PLANTS):
            if campaign := finished(family, plant, options.first_seed + seed, options.keep):
                results[plant].append(judge(*campaign))
        findings += findings_rows(family, results)
        ranges += ranges_rows(family, results)
    named_when = ["named", "false alarms", "named after probes", "false alarms", "mean probes"]
    print_table(["problem", "planted", *named_when], findings)
    holding = ["values held", "campaigns with all held", "median width", "a check warns"]
    print_table(["problem", "planted", *holding], ranges)


if __name__ == "__main__":
    main()
