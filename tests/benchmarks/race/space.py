"""Campaign parameters as a unit box.

Kept apart from Calibrant's own parameter space, so that neither the peers nor the truth depend
on the code that is being judged.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

Point = dict[str, float]


@dataclass(frozen=True)
class Space:
    parameters: dict[str, dict]  # as in a campaign: low, high, and perhaps step or scale

    @property
    def names(self) -> list[str]:
        return list(self.parameters)

    def point(self, unit: np.ndarray) -> Point:
        """The allowed point nearest to a place in the unit box."""
        shares = zip(self.parameters.items(), np.asarray(unit).tolist(), strict=True)
        return {name: _value(bounds, share) for (name, bounds), share in shares}

    def grid(self, size: int) -> list[Point]:
        axis = np.linspace(0, 1, size)
        return [self.point(unit) for unit in product(axis, repeat=len(self.parameters))]

    def unit(self, point: Point) -> np.ndarray:
        return np.array([_share(bounds, point[name]) for name, bounds in self.parameters.items()])


def is_logarithmic(bounds: dict) -> bool:
    return bounds.get("scale") == "log"


def _value(bounds: dict, share: float) -> float:
    low, high = bounds["low"], bounds["high"]
    value = low * (high / low) ** share if is_logarithmic(bounds) else low + (high - low) * share
    if step := bounds.get("step"):
        value = low + step * round((value - low) / step)
    return min(max(value, low), high)


def _share(bounds: dict, value: float) -> float:
    low, high = bounds["low"], bounds["high"]
    if is_logarithmic(bounds):
        return math.log(value / low) / math.log(high / low)
    return (value - low) / (high - low)
