"""Between the metrics' own units and the engine's misses."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from calibrant.engine.arrays import Array
from calibrant.engine.evidence import Estimate
from calibrant.spec.targets import FARTHEST_MISS, Bound, Target


@dataclass(frozen=True)
class Metric:
    """The belief in one metric's limit, beside its target."""

    mean: float
    sd: float
    target: float
    tolerance: float
    bound: Bound | None = None  # "at_least" or "at_most", for a one-sided target


@dataclass(frozen=True)
class Best:
    """A parameter vector, and what the model is believed to converge to there."""

    parameters: dict[str, float]
    misfit: float
    metrics: dict[str, Metric]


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
            name: Metric(float(mean), float(sd), target.aim, target.width, target.bound)
            for (name, target), mean, sd in zip(self._targets.items(), means, sds, strict=True)
        }

    def to_best(self, parameters: Mapping[str, float], estimate: Estimate) -> Best:
        return Best(dict(parameters), estimate.misfit, self.to_metrics(estimate.miss, estimate.sd))
