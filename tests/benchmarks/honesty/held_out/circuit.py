"""A two-stage low-pass filter in ngspice, the circuit simulator, whose stages can swap places.

The stages are buffered, so the gain depends on their two time constants and not on their order,
and the targets are met in two separate places. Each run builds the circuit once, from capacitors
that scatter about their nominal value. The mean gain is a Gauss-Hermite sum over the formula.
"""

import re
import subprocess

import numpy as np

from tests.benchmarks.honesty.family import Task, one_shot
from tests.benchmarks.race.problem import make_targets
from tests.benchmarks.race.space import Point, Space

OHMS = {"low": 300, "high": 30_000, "scale": "log"}
SPACE = Space({"r1": OHMS, "r2": OHMS})
FARADS, LOG_SCATTER = 1e-7, 0.06
HERTZ = np.array([100, 1_000, 10_000])
TOLERANCE_DB = np.array([0.4, 0.8, 1.0])
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(9)

NETLIST = """two buffered stages
vin in 0 dc 0 ac 1
r1 in a {r1}
c1 a 0 {c1}
ebuffer b 0 a 0 1
r2 b out {r2}
c2 out 0 {c2}
.ac dec 1 100 10k
.print ac vdb(out)
.end
"""


def task(seed: int) -> Task:
    rng = np.random.default_rng([seed, 11])
    hidden = SPACE.point(rng.permutation([rng.uniform(0.15, 0.35), rng.uniform(0.7, 0.9)]))
    targets = make_targets([f"gain_{each}" for each in HERTZ], mean_gains(hidden), TOLERANCE_DB)
    return Task(seed, SPACE, targets, one_shot(measure), mean_gains, hidden, "none")


def mean_gains(point: Point) -> np.ndarray:
    seconds = np.outer([point["r1"], point["r2"]], FARADS * np.exp(LOG_SCATTER * NODES))
    decibels = -10 * np.log10(1 + (2 * np.pi * HERTZ[:, None, None] * seconds) ** 2)
    return decibels.sum(axis=1) @ WEIGHTS / WEIGHTS.sum()


def measure(point: Point, rng: np.random.Generator) -> np.ndarray:
    c1, c2 = FARADS * np.exp(rng.normal(0, LOG_SCATTER, 2))
    netlist = NETLIST.format(**point, c1=c1, c2=c2)
    done = subprocess.run(
        ["ngspice", "-b", "-n"], input=netlist, capture_output=True, text=True, check=True
    )
    return np.array(re.findall(r"(?m)^\d+\t\S+\t(\S+)", done.stdout), float)
