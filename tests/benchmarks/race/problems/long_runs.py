"""The limits of a simulator that has no formula for them, from a stored table of long runs.

Each row of the table is one run's mean after its transient. Between the rows, and to average
out their noise, each metric is smoothed by kriging: a linear trend, a Matérn 5/2 kernel with a
length for each parameter, and white noise, fitted by maximum likelihood.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from tests.benchmarks.race import json_lines
from tests.benchmarks.race.space import Point, Space

TABLES = Path(__file__).parent / "tables"
FIRST_SEED = 2**31  # above the seed of any entrant's run


@dataclass
class LongRuns:
    name: str
    space: Space
    simulate: Callable[[Point, int], Iterator[np.ndarray]]
    iterations: int
    discarded: int

    @property
    def path(self) -> Path:
        return TABLES / f"{self.name}.jsonl"

    def limits(self, point: Point) -> np.ndarray:
        unit = self.space.unit(point)[None]
        return np.array([surface(unit)[0] for surface in self._surfaces])

    def replace(self, points: Iterable[Point]) -> None:
        self.path.unlink(missing_ok=True)
        self.extend(points)

    def extend(self, points: Iterable[Point]) -> None:
        """Adds one long run at each point."""
        seed = FIRST_SEED + len(json_lines.read(self.path))
        for offset, point in enumerate(points):
            settled = islice(self.simulate(point, seed + offset), self.discarded, self.iterations)
            means = np.mean(list(settled), axis=0)
            json_lines.append(self.path, {"parameters": point, "means": means.tolist()})
        self.__dict__.pop("_surfaces", None)

    @cached_property
    def _surfaces(self) -> list[Callable[[np.ndarray], np.ndarray]]:
        rows = json_lines.read(self.path)
        units = np.array([self.space.unit(row["parameters"]) for row in rows])
        return [krige(units, metric) for metric in np.array([row["means"] for row in rows]).T]


def krige(units: np.ndarray, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    centre, spread = values.mean(), values.std()
    scaled = (values - centre) / spread

    def factor(logs: np.ndarray):
        noise = np.exp(2 * logs[0]) * np.eye(len(units))
        return cho_factor(_covariance(units, units, logs[1:]) + noise)

    def deviance(logs: np.ndarray) -> float:
        cholesky = factor(logs)
        return scaled @ cho_solve(cholesky, scaled) + 2 * np.log(np.diag(cholesky[0])).sum()

    start = np.array([-2.0, 0.0] + [0.0] * units.shape[1])
    logs = minimize(deviance, start, bounds=[(-6, 3)] * len(start)).x
    weights = cho_solve(factor(logs), scaled)
    return lambda new: centre + spread * _covariance(new, units, logs[1:]) @ weights


def _covariance(left: np.ndarray, right: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """`logs` holds the logarithms of the kernel's height and of its lengths."""
    height, lengths = np.exp(logs[0]), np.exp(logs[1:])
    r = np.sqrt(5) * cdist(left / lengths, right / lengths)
    trend = 10 * (1 + (left - 0.5) @ (right - 0.5).T)
    return trend + height**2 * (1 + r + r**2 / 3) * np.exp(-r)
