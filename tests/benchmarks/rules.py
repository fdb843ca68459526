"""What each rule of the search is worth: campaigns with it and without, where it should matter.

python -m tests.benchmarks.rules [--seeds 1000-1011] [--processes 2] [RULE ...]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from calibrant.engine import constants
from calibrant.engine.kg_policy import KgBelief
from calibrant.engine.optima import Optima
from tests.benchmarks.honesty import campaign, truth
from tests.benchmarks.honesty.catalogue import DEVELOPMENT
from tests.benchmarks.race.__main__ import seed_range

# The family, and the attribute whose new value switches the rule off.
RULES = {
    "sureness": ("outbreak", (constants, "SURENESS_WEIGHT", 0)),
    "doubt-discount": ("repair-shop", (constants, "DOUBT_DISCOUNT", 0)),
    "warping": ("nist", (constants, "WARP_SCALES", constants.WARP_SCALES[:1])),
    "proof": ("ridge", (KgBelief, "_awaiting_proof", None)),
    "likelier-neighbour": (
        "just-inside",
        (Optima, "likeliest", property(lambda self: self.lowest)),
    ),
    "open-question": ("just-outside", (KgBelief, "_open_question", lambda *_: None)),
}


def outcome(rule, on, seed):
    """The batches spent, and whether the campaign ended in a true verdict."""
    family, switch = RULES[rule]
    task = DEVELOPMENT[family].task(seed)
    with threadpool_limits(1), nullcontext() if on else patch.object(*switch):
        calibration = campaign.start(task)
        *_, spent = campaign.finish_batches(calibration, task)
        if calibration.stop_reason == "calibrated":
            return spent, truth.worst_miss(task, calibration.best().parameters) <= 1
        return spent, calibration.stop_reason == "unreachable" and not truth.can_be_met(task)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rules", nargs="*", default=list(RULES))
    parser.add_argument("--seeds", type=seed_range, default="1000-1011")
    parser.add_argument("--processes", type=int, default=1)
    options = parser.parse_args()
    print("| rule | family | mean batches (true verdicts) with it | without |")
    print("| --- | --- | --- | --- |")
    with ProcessPoolExecutor(options.processes) as pool:
        for rule in options.rules:
            both = (pool.map(partial(outcome, rule, on), options.seeds) for on in (True, False))
            found = [np.array(list(each)) for each in both]
            cells = [f"{each[:, 0].mean():.1f} ({each[:, 1].sum()})" for each in found]
            print(f"| {rule} | {RULES[rule][0]} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
