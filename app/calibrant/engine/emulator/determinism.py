"""Whether the model is deterministic, which only a repeated run can show.

Until then, noise and roughness look alike: either leaves a run off the smooth response. If it is
roughness, the run's own value is the truth at its point.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibrant.engine import constants as c
from calibrant.engine.arrays import Indices
from calibrant.engine.evidence import RunData, Study


@dataclass(frozen=True)
class Repeats:
    exact_chance: float  # that the same parameters always give the same single result
    differ: bool  # some repeat gave other values
    informative: Indices  # the runs, less those that only copy another


def repeats_among(study: Study, runs: Sequence[RunData], landed: Indices) -> Repeats:
    longest: dict[tuple[int, bytes, int], int] = {}
    copies, differ = 0, False
    for index in sorted(landed.tolist(), key=lambda index: -runs[index].iterations):
        run = runs[index]
        # A warm run repeats no other, since it has a state of its own to begin with.
        key = run.age, run.point.round(9).tobytes(), index if run.start else -1
        first = longest.setdefault(key, index)
        if first != index:
            gap = np.abs(run.misses - runs[first].misses[: run.iterations])
            same = not np.any(gap > c.LEAST_NOISE)
            copies, differ = copies + same, differ or not same
    distinct, one_result = np.sort(list(longest.values())), study.continuation == "none"
    if differ or not (one_result or study.deterministic):
        return Repeats(0.0, differ, landed)
    if study.deterministic:
        return Repeats(float(one_result), False, distinct)
    # A noisy count can repeat itself by luck, about as often as it ties between two points.
    tally = Counter(runs[index].misses.tobytes() for index in distinct).values()
    ties, pairs = sum(n * (n - 1) for n in tally), len(distinct) * (len(distinct) - 1)
    by_chance = ((ties + 1) / (pairs + 2)) ** copies
    chance = c.EXACT_CHANCE / (c.EXACT_CHANCE + (1 - c.EXACT_CHANCE) * by_chance)
    return Repeats(chance, False, distinct)
