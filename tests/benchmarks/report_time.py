"""Processor time and peak memory for the report of a synthetic campaign: 200 runs, 50 metrics.

    python -m tests.benchmarks.report_time [--parameters 10] [--conflict] [--keep FILE]

The belief is rebuilt from its stored draws in a fresh process, as the service does it.
"""

import argparse
import multiprocessing
import resource
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from calibrant.answers.plot_data import curves_of, maps_of
from calibrant.calibration.core import StoredCalibration
from calibrant.report.html import render_report
from calibrant.spec.batch import Batch, Outcome
from calibrant.spec.campaign import CampaignSpec
from tests.support.synthetic_problems import BATCH, Problem

RUNS, METRICS = 200, 50


def history(dimension, conflict):
    """Runs scattered ever closer around the optimum. One in ten is four batches long."""
    problem, random = Problem(0, dimension, METRICS), np.random.default_rng(0)
    targets = {f"m{k}": {"value": 8 * (conflict and not k), "tolerance": 1} for k in range(METRICS)}
    parameters = {f"x{i}": {"low": 0, "high": 1} for i in range(dimension)}
    spec = {"parameters": parameters, "targets": targets, "search": {"max_batches": 260}}
    outcomes = []
    for run in range(1, RUNS + 1):
        off = 0.3 * 0.03 ** (run / RUNS) * random.normal(size=dimension)
        point, length = (
            np.clip(problem.optimum + off, 0, 1).round(6),
            BATCH * (1 if run % 10 else 4),
        )
        batch = Batch(run, run, dict(zip(parameters, point.tolist(), strict=True)), 1, length, run)
        outcomes.append(Outcome(batch, problem.trace(point, length, run)))
    return CampaignSpec.parse(spec), outcomes


def timed(name, work):
    start, result = time.process_time(), work()
    print(f"{name}: {time.process_time() - start:.1f} s", flush=True)
    return result


def decide(spec, outcomes):
    threadpool_limits(1)
    calibration = StoredCalibration.restore(spec.to_dict(), outcomes, None)
    timed("a decision", lambda: (calibration.stop_reason, calibration.ask()))
    timed("its maps", lambda: maps_of(calibration.view()))
    timed("its curves", lambda: curves_of(calibration.view()))
    return calibration.sampler


def report(spec, outcomes, sampler):
    threadpool_limits(1)
    calibration = StoredCalibration.restore(spec.to_dict(), outcomes, sampler, as_stored=True)
    timed("the belief", calibration.view)
    facts = timed("the explanation", lambda: calibration._record().facts())
    page = timed("the page", lambda: render_report(facts))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"the report's whole process: {time.process_time():.1f} s, {megabytes:.0f} MB", flush=True
    )
    return page


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--parameters", type=int, default=10)
    parser.add_argument("--conflict", action="store_true", help="move one target out of reach")
    parser.add_argument("--keep", type=Path, help="write the report here")
    options = parser.parse_args()
    campaign = history(options.parameters, options.conflict)
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        page = pool.apply(report, (*campaign, pool.apply(decide, campaign)))
    if options.keep:
        options.keep.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
