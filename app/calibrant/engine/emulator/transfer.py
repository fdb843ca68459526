"""When new runs show that an older model was another one altogether, its runs are dropped.

A weak task correlation is not enough of a cure, since those runs would still set the rate, the
noise and the directions that matter. The sampler state remembers the runs that overruled them, so
the question is opened again only if one of those is set aside.
"""

from collections.abc import Sequence

import numpy as np

from calibrant.engine import constants as c
from calibrant.engine.emulator.hyperparameters import Hyperparameters
from calibrant.engine.evidence import RunData, Sampler


def overrule(h: Hyperparameters, runs: Sequence[RunData]) -> list[list[float]]:
    """The witnesses, if these draws say that the outputs have changed shape on the whole."""
    if "reshaping" not in h:
        return []
    reshaping = np.median(np.log(h["reshaping"]), axis=1)
    return witnesses(runs) if np.exp(reshaping.mean()) > c.MOST_RESHAPING else []


def standing_ruling(sampler: Sampler | None, runs: Sequence[RunData]) -> list[list[float]]:
    """The witnesses that overruled the older model before, if they all still count."""
    before: list[list[float]] = (sampler or {}).get("overruled_by", [])
    return before if before and still_count(before, runs) else []


def still_count(before: list[list[float]], runs: Sequence[RunData]) -> bool:
    now = witnesses(runs)
    return all(before.count(point) <= now.count(point) for point in before)


def witnesses(runs: Sequence[RunData]) -> list[list[float]]:
    """The points at which the present model has given results."""
    return [run.point.round(6).tolist() for run in runs if run.iterations and not run.age]
