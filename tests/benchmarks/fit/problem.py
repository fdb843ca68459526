"""A least-squares problem, and a campaign on it."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from calibrant import Calibration


@dataclass
class Problem:
    """`model(values, seed)` gives an output for each key. A point is a row of the unit box."""

    name: str
    bounds: list[tuple[float, float]]  # on a log scale if positive and wider than two decades
    observed: np.ndarray
    model: Callable
    start: list[float] | None = None
    keys: list | None = None
    least: float | None = None  # the least known sum of squares; by default it is searched for
    good: float | None = None  # by default, the least plus one observation's share
    truth: list[float] | None = None
    mean: Callable | None = None  # of a stochastic model, for scoring only
    target: dict = field(default_factory=dict)

    @property
    def dimension(self):
        return len(self.bounds)

    @property
    def cap(self):
        return (self.dimension + 1) * (40 if self.dimension < 49 else 5)

    @cached_property
    def _ends(self):
        low, high = np.array(self.bounds, float).T
        logs = (low > 0) & (high > 100 * low)
        return logs, *(np.log(end, out=end.copy(), where=logs) for end in (low, high))

    def values(self, point):
        logs, low, high = self._ends
        values = low + np.clip(point, 0, 1) * (high - low)
        return np.clip(np.exp(values, out=values, where=logs), *np.array(self.bounds).T)

    def point(self, values):
        (logs, low, high), values = self._ends, np.array(values, float)
        return (np.log(values, out=values, where=logs) - low) / (high - low)

    def residuals(self, point, seed=0):
        return self.model(self.values(point), seed) - self.observed

    def rss(self, values):
        output = self.mean(values) if self.mean else self.model(values, 0)
        return float(np.sum((output - self.observed) ** 2))

    @cached_property
    def least_rss(self):
        if self.least is not None:
            return self.least
        starts = [self.point(self.truth), *self.starts(12)]
        return min(2 * least_squares(self.residuals, s, bounds=(0, 1)).cost for s in starts)

    @property
    def good_rss(self):
        return self.good or self.least_rss * (1 + 1 / (len(self.observed) - self.dimension))

    def starts(self, count=5):
        """Its own start or the middle, and then points that are uniform in the box."""
        first = self.point(self.start) if self.start else np.full(self.dimension, 0.5)
        random = np.random.default_rng(zlib.crc32(self.name.encode()))
        return [first, *random.random((count - 1, self.dimension))]

    def jagged(self, share):
        """With numerical noise that the parameters fix, as a share of the observations' errors."""
        sd = np.sqrt(self.least_rss / (len(self.observed) - self.dimension))

        def model(values, seed):
            random = np.random.default_rng(zlib.crc32(np.array(values).tobytes()))
            return self.model(values, seed) + random.normal(0, share * sd, len(self.observed))

        return replace(self, model=model, target=self.target | {"correlation": 0})

    def campaign(self, start, **search):
        logs, keys = self._ends[0], self.keys or range(1, len(self.observed) + 1)
        starts = self.values(start).tolist()
        parameters = {
            f"b{n + 1}": {"low": low, "high": high, "start": starts[n]}
            | {"scale": "log" if logs[n] else "linear"}
            for n, (low, high) in enumerate(self.bounds)
        }
        observed = dict(zip(keys, self.observed.tolist(), strict=True))
        usual = {"continuation": "none", "max_batches": self.cap, "deterministic": not self.mean}
        targets = {"y": {"observed": observed} | self.target}
        return {"parameters": parameters, "targets": targets, "search": usual | search}

    def row(self, parameters, seed):
        output = self.model(np.array([*parameters.values()], float), seed)
        return {
            "y": dict(zip(self.keys or range(1, len(output) + 1), output.tolist(), strict=True))
        }

    def rounds(self, calibration: Calibration, parallel=1):
        """Run it to its end. Yields the parameter vectors of each round."""
        while calibration.stop_reason is None:
            batches = [calibration.ask() for _ in range(min(parallel, calibration.batches_left))]
            for batch in batches:
                calibration.tell(batch, [self.row(batch.parameters, batch.seed)])
            yield [np.array([*batch.parameters.values()], float) for batch in batches]
