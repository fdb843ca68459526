"""How often explanations are right, on problems whose truth is known.

    python -m tests.benchmarks.explanations [FAMILY ...] [--seeds 20] [--first-seed 1000]

Each campaign runs until its first verdict or the end of its budget, once as it is and once with
each plant. With `--keep FOLDER`, campaigns are saved there and not run again. Seeds below 1000
are for development.
"""

import argparse
import json
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from calibrant import Calibration
from tests.benchmarks.planted import PLANTS
from tests.benchmarks.race.entrants.library import run_batch, start
from tests.benchmarks.race.problems import fleet, synthetic

BUDGET = 40
FAMILIES = {
    "synthetic-3x4": partial(synthetic.converging, parameters=3, metrics=4),
    "synthetic-5x6": partial(synthetic.converging, parameters=5, metrics=6),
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
