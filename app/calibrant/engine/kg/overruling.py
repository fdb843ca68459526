"""When new runs show that an older model was another one altogether, its runs are dropped.

A weak kinship is not enough of a cure, since those runs would still set the rate, the noise and
the directions that matter. The sampler state remembers the runs that overruled them, so the
question is opened again only if one of those is set aside.
"""

from collections.abc import Sequence

import numpy as np

from calibrant.engine.arrays import Array
from calibrant.engine.evidence import Run, Sampler
from calibrant.engine.kg.hyperparameters import NAMES_WITH_CHANGE

_MOST_RESHAPING = 0.6  # a correlation of 0.86 between the two models' responses


def witnesses(runs: Sequence[Run]) -> list[list[float]]:
    """The points at which the present model has given results."""
    return [run.point.round(6).tolist() for run in runs if run.iterations and not run.age]


def overrule(chains: Array, runs: Sequence[Run]) -> list[list[float]]:
    """The witnesses, if these draws say that the metrics have changed shape on the whole."""
    reshaping = np.median(chains[:, :, NAMES_WITH_CHANGE.index("reshaping")], axis=1)
    return witnesses(runs) if np.exp(reshaping.mean()) > _MOST_RESHAPING else []


def is_overruled(sampler: Sampler | None) -> bool:
    return "overruled_by" in (sampler or {})


def standing_ruling(sampler: Sampler | None, runs: Sequence[Run]) -> list[list[float]]:
    """The witnesses that overruled the older model before, if they all still count."""
    before: list[list[float]] = (sampler or {}).get("overruled_by", [])
    now = witnesses(runs) if before else []
    return before if all(before.count(point) <= now.count(point) for point in before) else []
