"""What each term of the emulator is worth: the belief is fitted again without it.

    python -m tests.benchmarks.ablation [--seeds 0-7] [--processes 2] [--family NAME] [TERM ...]

Campaigns are run once with the whole model, on the development families and four of the race.
Halfway and at the end, every variant is fitted to the same runs, and scored by the log density
that it gives to the true limits at the answer. The table has the change from the whole model.
"""

import argparse
import pickle
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm
from threadpoolctl import threadpool_limits

from calibrant.engine import constants as c
from calibrant.engine.posterior import Posterior
from tests.benchmarks.honesty import campaign
from tests.benchmarks.honesty.catalogue import DEVELOPMENT
from tests.benchmarks.honesty.family import Task
from tests.benchmarks.race.__main__ import seed_range
from tests.benchmarks.race.catalogue import COURSES

TABLES = (c.RESPONSE, c.ONE_RESULT, c.TRANSIENT, c.CHANGE)
RACES = ("synthetic-2x2", "synthetic-5x6", "fleet-2", "epidemic")
LEFT_OUT = (
    "just-inside",
    "outbreak-off",
    "crashes",
    "parallel",
)  # their models are those of other families
WORST_SCORE = -10  # so that one case cannot decide a mean
TERMS = (
    *("bend", "ripple", "noise_slope", "tail_index", "gap_share", "start_variation"),
    *("rate_variation", "second_gap", "drift", "running_noise", "limit_noise"),
)
CONSTANTS = {
    "warping": {"WARP_SCALES": c.WARP_SCALES[:1]},
    "muting": {"MOST_MUTING": 1.0},
    "exact draws": {"EXACT_CHANCE": 0.0},
    "geometry": {"ASTRAY": 1.0, "LEAST_RELEVANCE": 1e6},
}


@contextmanager
def without(term):
    with ExitStack() as stack:
        for table in (table for table in TABLES if term in table):
            nothing = 1e-9 if table[term].kind == "size" else 0
            prior = replace(table[term], centre=nothing, spread=1e-9)
            stack.enter_context(patch.dict(table, {term: prior}))
        if term in CONSTANTS:
            stack.enter_context(patch.multiple(c, **CONSTANTS[term]))
        yield


def histories(case):
    """The study, the runs, the answer and its true misses: halfway, and at the end."""
    name, seed = case
    task = DEVELOPMENT[name].task(seed) if name in DEVELOPMENT else None
    task = task or Task.of(COURSES[name].problem(seed))
    with threadpool_limits(1):
        calibration, seen = campaign.start(task), []
        for _ in campaign.finish_batches(calibration, task):
            view, best = calibration._view(), calibration.best()
            seen.append((view.study, view.runs, view.belief.best.point, best.parameters))
    kept = seen[(len(seen) - 1) // 2], seen[-1]
    return [(name, *facts, task.true_misses(parameters)) for *facts, parameters in kept]


def score(history, variant=without, term=None):
    """The log density for each metric, and the share of 95% intervals that cover."""
    _, study, runs, point, truth = history
    with threadpool_limits(1), variant(term):
        limits = Posterior(study, runs, None).at(point[None])
    warped = limits.warp(truth)
    # Sharper than a fiftieth of a tolerance is of no use to anyone.
    each = norm.logpdf(warped, limits.means[:, 0], np.sqrt(limits.variances[:, 0] + 0.02**2))
    density = logsumexp(each, axis=0) - np.log(len(each) * limits.warp.undo(warped)[1])
    covered = np.abs(limits.miss[0] - truth) <= 1.96 * limits.sd[0]
    return np.maximum(density, WORST_SCORE).mean(), covered.mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("terms", nargs="*", default=[*TERMS, *CONSTANTS])
    parser.add_argument("--seeds", type=seed_range, default="0-7")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--cache", type=Path, help="where to keep the campaigns between calls")
    parser.add_argument("--family", action="append", choices=[*DEVELOPMENT, *COURSES])
    options = parser.parse_args()
    names = options.family or [*(name for name in DEVELOPMENT if name not in LEFT_OUT), *RACES]
    with ProcessPoolExecutor(options.processes) as pool:
        if options.cache and options.cache.exists():
            cases = pickle.loads(options.cache.read_bytes())
        else:
            due = [(name, seed) for name in names for seed in options.seeds]
            cases = [case for both in pool.map(histories, due) for case in both]
            if options.cache:
                options.cache.write_bytes(pickle.dumps(cases))
        family, whole = np.array([case[0] for case in cases]), np.array([*pool.map(score, cases)])
        print("| without | change in log score | family that loses most | coverage |")
        print(f"| --- | --- | --- | --- |\n| nothing | | | {whole[:, 1].mean():.0%} |")
        for term in options.terms:
            found = np.array([*pool.map(partial(score, term=term), cases)])
            change = found[:, 0] - whole[:, 0]
            loss, loser = min((change[family == name].mean(), name) for name in names)
            mean = f"{change.mean():+.2f} ± {change.std() / np.sqrt(len(change)):.2f}"
            print(
                f"| {term} | {mean} | {loser}, {loss:+.2f} | {found[:, 1].mean():.0%} |", flush=True
            )


if __name__ == "__main__":
    main()
