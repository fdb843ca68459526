"""`calibrant limits` on synthetic curves: its time with many metrics, and whether it is honest.

    python -m tests.benchmarks.limits time       # the whole command, on 200 rows
    python -m tests.benchmarks.limits coverage   # 95% intervals, by the curve's shape

The time is the processor's, and the median of three rounds.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from calibrant.engine.single_run import estimate_limits

LIMIT, BURN_IN = 50.0, 10
# What is left of the gap at t time constants, the noise's sd, and its lag-1 correlation.
SHAPES = {
    "exponential": (lambda t: np.exp(-t), 0.3, 0),
    "exponential, nearly exact": (lambda t: np.exp(-t), 0.002, 0),
    "exponential, slow noise": (lambda t: np.exp(-t), 0.5, 0.85),
    "1/n": (lambda t: 1 / (1 + 3 * t), 0.1, 0),
    "1/√n": (lambda t: (1 + 9 * t) ** -0.5, 0.05, 0),
    "two speeds": (lambda t: 0.8 * np.exp(-3 * t) + 0.2 * np.exp(-t / 3), 0.1, 0),
    "overshoot": (lambda t: np.exp(-t) * np.cos(1.5 * t), 0.2, 0),
    "settled": (np.zeros_like, 1.0, 0.3),
}


def curve(shape: str, seed: int, rows: int) -> np.ndarray:
    (left, noise, memory), random = SHAPES[shape], np.random.default_rng(seed)
    times = np.arange(1, rows + 1) / (rows * random.uniform(0.1, 0.4))
    errors = lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=rows + 50))[50:]
    return LIMIT - 10 * left(times) + noise * errors


def seconds(folder: Path, metrics: int) -> float:
    shapes = [*SHAPES]
    columns = [curve(shapes[k % len(shapes)], k, 200) for k in range(metrics)]
    header = ",".join(["iteration", *(f"m{k}" for k in range(metrics))])
    table = np.column_stack([np.arange(1, 201), *columns])
    np.savetxt(folder / "log.csv", table, "%.8g", ",", header=header, comments="")
    command = [sys.executable, "-m", "calibrant", "limits", "log.csv", "--json"]
    process = subprocess.Popen(
        command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )
    assert len(json.load(process.stdout)["metrics"]) == metrics
    usage = os.wait4(process.pid, 0)[2]
    return usage.ru_utime + usage.ru_stime


def time() -> None:
    with tempfile.TemporaryDirectory() as name:
        rounds = [[seconds(Path(name), metrics) for metrics in (2, 20, 200)] for _ in range(3)]
    few, some, many = np.median(rounds, axis=0)
    print(f"2 metrics: {few:.1f} s; 20: {some:.1f} s; 200: {many:.1f} s, {many / few:.1f} times 2")


def coverage(curves: int) -> None:
    """Half of the curves have 50 rows, and half 200."""
    print("| shape | 95% intervals cover | median sd | median error |\n" + "| --- " * 4 + "|")
    for shape in SHAPES:
        traces = {str(k): curve(shape, 1000 + k, (50, 200)[k % 2]) for k in range(curves)}
        with threadpool_limits(1):
            found = estimate_limits(traces, BURN_IN).values()
        errors, sds = np.transpose([(abs(each.mean - LIMIT), each.sd) for each in found])
        covered = f"{np.sum(errors <= 1.96 * sds)} of {curves}"
        print(f"| {shape} | {covered} | {np.median(sds):.2g} | {np.median(errors):.2g} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("measure", choices=["time", "coverage"])
    parser.add_argument("--curves", type=int, default=100, help="of each shape")
    options = parser.parse_args()
    if options.measure == "time":
        time()
    else:
        coverage(options.curves)
