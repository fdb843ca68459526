"""Between the metrics' own units and the engine's misses."""

from collections.abc import Mapping

import numpy as np

from calibrant.engine import evidence
from calibrant.engine.arrays import Array
from calibrant.shapes import Estimate, Metric
from calibrant.spec.targets import FARTHEST_MISS, Target


class Units:
    def __init__(self, targets: Mapping[str, Target]) -> None:
        self._targets, each = targets, targets.values()
        self.aims = np.array([target.aim for target in each])
        # Signed so that a one-sided target's faults are the positive misses.
        self.widths = np.array([-t.width if t.bound == "at_least" else t.width for t in each])

    def to_misses(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            misses = (values - self.aims) / self.widths
        return np.asarray(np.clip(misses, -FARTHEST_MISS, FARTHEST_MISS))

    def to_metrics(self, miss: Array, sd: Array) -> dict[str, Metric]:
        means, sds = self.aims + self.widths * miss, abs(self.widths) * sd
        return {
            name: Metric(
                mean=mean, sd=sd, target=target.aim, tolerance=target.width, bound=target.bound
            )
            for (name, target), mean, sd in zip(self._targets.items(), means, sds, strict=True)
        }

    def to_estimate(self, parameters: Mapping[str, float], believed: evidence.Estimate) -> Estimate:
        metrics = self.to_metrics(believed.miss, believed.sd)
        return Estimate(parameters=dict(parameters), misfit=believed.misfit, metrics=metrics)
