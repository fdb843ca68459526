"""Searches within constraints, against the answer that SLSQP finds on the model itself.

python -m tests.benchmarks.constraints [SEEDS] [FIRST_SEED] [REGION...]
"""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import minimize

from calibrant import Calibration


@dataclass(frozen=True)
class Region:
    dimension: int
    constraints: list[str]
    margins: Callable  # the same in numpy, so that the product is not its own judge
    draw: Callable  # a point inside
    parameter: dict


def _chain(count):
    return [f"x{a} < x{b}" for a, b in pairwise(range(count))]


def _total(count):
    return " + ".join(f"x{index}" for index in range(count))


UNIT = {"low": 0, "high": 1}
REGIONS = {
    "triangle": Region(
        2, ["x0 + x1 <= 1"], lambda x: [1 - x.sum()], lambda r: r.dirichlet([2] * 3)[:2], UNIT
    ),
    "simplex": Region(
        8, [f"{_total(8)} <= 1"], lambda x: [1 - x.sum()], lambda r: r.dirichlet([2] * 9)[:8], UNIT
    ),
    "ordering": Region(6, _chain(6), np.diff, lambda r: np.sort(r.uniform(0, 1, 6)), UNIT),
    "log ordering": Region(
        4,
        _chain(4),
        lambda x: np.diff(np.log(x)),
        lambda r: np.sort(10 ** r.uniform(-4, 0, 4)),
        {"low": 1e-4, "high": 1, "scale": "log"},
    ),
    "ring": Region(
        3,
        ["0.5 <= x0**2 + x1**2 + x2**2 <= 0.7"],
        lambda x: [x @ x - 0.5, 0.7 - x @ x],
        lambda r: (x := r.uniform(0.2, 1, 3)) * np.sqrt(0.6 / (x @ x)),
        UNIT,
    ),
    "stepped simplex": Region(
        4,
        [f"{_total(4)} <= 1"],
        lambda x: [1 - x.sum()],
        lambda r: r.multinomial(20, [0.2] * 5)[:4] / 20,
        UNIT | {"step": 0.05},
    ),
}


class Problem:
    """A smooth model. With `beyond`, the data come from parameters that the constraints forbid."""

    def __init__(self, region, seed, goal, beyond):
        random, self.region = np.random.default_rng(seed), region
        self.is_log, self.goal = "scale" in region.parameter, goal
        count = 30 if goal == "fit" else region.dimension + 1
        self.slopes = random.normal(size=(2, count, region.dimension))
        self.truth = region.draw(random)
        while beyond and min(region.margins(self.truth)) > -0.1:
            unit = (self.unit(self.truth) + random.normal(0, 0.05, region.dimension)).clip(0, 1)
            self.truth = 10 ** (4 * unit - 4) if self.is_log else unit
        self.observed = self.model(self.truth) + random.normal(0, 0.02, count) * (goal == "fit")

    def unit(self, x):
        return np.log10(x) / 4 + 1 if self.is_log else x

    def model(self, x):
        linear, bent = self.slopes @ self.unit(x)
        return linear + 0.5 * np.sin(1.5 * bent)

    def misfit(self, x):
        return float(np.sum((self.model(x) - self.observed) ** 2) / 0.02**2)

    def least(self):
        if step := self.region.parameter.get("step"):
            every = np.indices([21] * self.region.dimension).reshape(self.region.dimension, -1).T
            return min(self.misfit(x * step) for x in every[every.sum(axis=1) <= 20])
        value = (lambda u: 10 ** (4 * u - 4)) if self.is_log else np.asarray
        random = np.random.default_rng(0)
        found = [
            minimize(
                lambda u: self.misfit(value(u)) / 1e3,
                self.unit(self.region.draw(random)),
                bounds=[(0, 1)] * self.region.dimension,
                constraints={"type": "ineq", "fun": lambda u: self.region.margins(value(u))},
                tol=1e-10,
            )
            for _ in range(6)
        ]
        return min(1e3 * each.fun for each in found if each.success)

    def campaign(self, seed, **search):
        targets = {f"y{k}": {"value": v, "tolerance": 0.05} for k, v in enumerate(self.observed)}
        if self.goal == "fit":
            targets = {"y": {"observed": dict(enumerate(self.observed)), "sd": 0.02}}
        else:
            search = {"max_batches": 60} | search
        return {
            "parameters": {f"x{i}": self.region.parameter for i in range(self.region.dimension)},
            "constraints": self.region.constraints,
            "targets": targets,
            "search": {"continuation": "none", "deterministic": True, "seed": seed} | search,
        }

    def solve(self, seed, **search):
        """The calibration, its answer, and how many runs broke a constraint."""
        calibration, outside = Calibration(self.campaign(seed, **search)), 0
        while not calibration.stop_reason:
            batch = calibration.ask()
            x = np.array([*batch.parameters.values()], float)
            outside += min(self.region.margins(x)) < -1e-12
            y = self.model(x)
            row = {"y": dict(enumerate(y))} | {f"y{k}": value for k, value in enumerate(y)}
            calibration.tell(batch, [row])
        return calibration, np.array([*calibration.best().parameters.values()], float), outside


def main(seeds=5, first=0, *names):
    print("region | goal | answer | verdicts | runs: mean, most | excess misfit | outside | s")
    for name in names or REGIONS:
        for goal, beyond in (("targets", False), ("fit", False), ("fit", True)):
            rows, verdicts, began = [], [], time.perf_counter()
            for seed in range(int(first), int(first) + int(seeds)):
                problem = Problem(REGIONS[name], seed, goal, beyond)
                calibration, answer, outside = problem.solve(seed)
                excess = problem.misfit(answer) - problem.least() if goal == "fit" else 0
                unit = max(problem.misfit(answer) / 30, 1)
                rows.append((calibration.batches, excess / unit, outside))
                verdicts.append(calibration.stop_reason)
            runs, excess, outside = np.transpose(rows)
            print(
                f"{name} | {goal} | {'on the boundary' if beyond else 'inside'} | "
                f"{', '.join(f'{verdicts.count(v)} {v}' for v in sorted(set(verdicts)))} | "
                f"{runs.mean():.0f}, {runs.max():.0f} | {excess.mean():.2f}, {excess.max():.2f} | "
                f"{outside.sum():.0f} | {(time.perf_counter() - began) / runs.sum():.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
