"""What an entrant hands back, before anyone has looked at the truth."""

from dataclasses import dataclass

import numpy as np

from tests.benchmarks.race.space import Point


@dataclass(frozen=True)
class Recommendation:
    point: Point
    means: np.ndarray | None = None  # the belief in the limits there, in the metrics' own units
    sds: np.ndarray | None = None


@dataclass(frozen=True)
class Verdict:
    """The first time that a campaign said "calibrated" or "unreachable"."""

    reason: str
    batch: int
    point: Point


@dataclass(frozen=True)
class Outcome:
    recommendations: dict[int, Recommendation]  # by the batches spent
    verdict: Verdict | None = None
