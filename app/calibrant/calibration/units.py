"""Between the metrics' own units and the engine's misses."""

from collections.abc import Mapping

import numpy as np

from calibrant.engine import evidence
from calibrant.engine.arrays import Array
from calibrant.engine.likelihood import chance_within_tolerance
from calibrant.schemas import Estimate, Metric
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

    def to_metrics(self, miss: Array, sd: Array, chance: Array | None = None) -> dict[str, Metric]:
        """With no `chance`, the belief is taken to be normal."""
        if chance is None:
            one_sided = np.array([target.bound is not None for target in self._targets.values()])
            chance = chance_within_tolerance(miss, np.maximum(sd, 1e-12), one_sided)
        means, sds = self.aims + self.widths * miss, abs(self.widths) * sd
        columns = zip(self._targets.items(), means, sds, np.clip(chance, 0, 1), strict=True)
        return {
            name: Metric(
                mean=mean, sd=sd, target=t.aim, tolerance=t.width, bound=t.bound, chance=chance
            )
            for (name, t), mean, sd, chance in columns
        }

    def to_estimate(
        self, parameters: Mapping[str, float], believed: evidence.PointEstimate
    ) -> Estimate:
        metrics = self.to_metrics(believed.miss, believed.sd, believed.chance)
        return Estimate(parameters=dict(parameters), misfit=believed.misfit, metrics=metrics)
