"""The time and memory of decisions.

    python -m tests.benchmarks.decisions [gradients] [grid] [largest]

Times are CPU seconds on one thread. Each decision is measured in a fresh process, whose peak
memory includes Python and the libraries.
"""

import math
import multiprocessing
import resource
import sys
import time
from itertools import pairwise

import numpy as np
from threadpoolctl import threadpool_limits

from calibrant import Batch
from calibrant.calibration.core import StoredCalibration
from calibrant.engine import log_expected_gain
from calibrant.spec.batch import Outcome
from calibrant.spec.campaign import CampaignSpec
from tests.support.synthetic_problems import BATCH, Problem


def plain_expected_gain(a, b):
    """One candidate in plain Python: sort by slope, keep the envelope on a stack, and sum."""
    envelope = []  # (slope, intercept, where it takes the lead)
    for slope, intercept in sorted(zip(b, a, strict=True)):
        lead = -math.inf
        while envelope:
            last_slope, last_intercept, last_lead = envelope[-1]
            if slope > last_slope:
                lead = (last_intercept - intercept) / (slope - last_slope)
                if lead > last_lead:
                    break
            envelope.pop()
            lead = -math.inf
        envelope.append((slope, intercept, lead))
    gain = 0.0
    for (flatter, _, _), (steeper, _, lead) in pairwise(envelope):
        z = abs(lead)
        density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        gain += (steeper - flatter) * (density - z * math.erfc(z / math.sqrt(2)) / 2)
    return gain


def fastest(action, repeats=7):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        answer = action()
        times.append(time.process_time() - start)
    return min(times), answer


def gradients():
    axis = np.linspace(0, 1, 32)
    points = np.array([(first, second) for first in axis for second in axis])
    a = -np.sum((points - (0.3, 0.6)) ** 2, axis=1)
    b = np.exp(-np.sum((points[:, None] - points) ** 2, axis=2) / 0.1) / math.sqrt(1.1)
    listed_a, listed_b = a.tolist(), b.tolist()
    ours, logs = fastest(lambda: log_expected_gain(a, b))
    plain, gains = fastest(lambda: [plain_expected_gain(listed_a, row) for row in listed_b])
    np.testing.assert_allclose(np.exp(logs), gains, rtol=1e-9)
    times = f"{ours * 1e3:.0f} ms against {plain * 1e3:.0f} ms"
    return f"1,024 gradients: {times}, {plain / ours:.1f} times faster"


def one_decision(policy, parameter, dimension, metrics, lengths):
    """From runs of these lengths, in batches, scattered ever closer around the optimum."""
    problem, random = Problem(0, dimension, metrics), np.random.default_rng(0)
    spec = CampaignSpec.parse(
        {
            "parameters": {f"x{i}": parameter for i in range(dimension)},
            "targets": {f"m{i}": {"value": 0, "tolerance": 1} for i in range(metrics)},
            "search": {"policy": policy, "max_batches": 1000},
        }
    )
    outcomes = []
    for run, batches in enumerate(lengths, 1):
        reach = 0.3 * 0.1 ** (run / len(lengths))
        point = np.clip(problem.optimum + reach * random.normal(size=dimension), 0, 1)
        values = np.round(point * parameter["high"], 0 if "step" in parameter else 6)
        parameters = dict(zip(spec.parameters, values.tolist(), strict=True))
        batch = Batch(run, run, parameters, 1, batches * BATCH, run)
        outcomes.append(
            Outcome(batch, problem.trace(values / parameter["high"], batches * BATCH, run))
        )
    start, calibration = (
        time.process_time(),
        StoredCalibration.restore(spec.to_dict(), outcomes, None),
    )
    verdict, best, _ = calibration.stop_reason, calibration.best(), calibration.ask()
    seconds = time.process_time() - start
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    truth = problem.limits(np.array([list(best.parameters.values())]) / parameter["high"])
    return (
        f"{seconds:.1f} s, {megabytes:.0f} MB (misfit {best.misfit:.1f} believed, "
        f"{np.sum(truth**2):.1f} true; verdict {verdict})"
    )


def grid():
    ten_values = {"low": 0, "high": 9, "step": 1}
    return f"paper, 100,000 points, 30 runs: {one_decision('paper', ten_values, 5, 6, [1] * 30)}"


def largest():
    lengths = [4 if run % 10 == 9 else 1 for run in range(200)]
    measured = one_decision("kg", {"low": 0, "high": 1}, 20, 200, lengths)
    return f"kg, 20 parameters, 200 metrics, 200 runs: {measured}"


MEASURES = {measure.__name__: measure for measure in (gradients, grid, largest)}


def measure(name):
    threadpool_limits(1)
    return MEASURES[name]()


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for line in pool.imap(measure, sys.argv[1:] or MEASURES):
            print(line, flush=True)
