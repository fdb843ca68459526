"""Which runs a warm start may begin from, and whether a run from scratch has checked the answer.

A warm run may settle elsewhere than a run from scratch would, and no warm run can show that.
"""

from collections.abc import Sequence

import numpy as np

from calibrant.engine import constants as c
from calibrant.engine.arrays import Array
from calibrant.engine.crash_risk import nearest_distance
from calibrant.engine.evidence import Choice, Plan, RunData, Study

_FEWEST_BATCHES_TO_CHECK = 6  # a smaller budget is better spent on the search


def parents_for(study: Study, runs: Sequence[RunData], point: Array) -> list[int]:
    """The one that has run longest, and then the nearest."""
    if sum(bool(run.start) for run in runs) >= c.MOST_WARM_RUNS:
        return []
    able = [index for index, run in enumerate(runs) if study.can_be_parent(run)]
    able.sort(key=lambda index: (runs[index].age, np.linalg.norm(runs[index].point - point)))
    longest = sorted(able, key=lambda index: (runs[index].age, -runs[index].end))[:1]
    return list(dict.fromkeys(longest + able))[: c.MOST_PARENTS]


def is_checked(runs: Sequence[RunData], point: Array, or_soon: bool = False) -> bool:
    """Whether the belief at `point` owes nothing to warm runs, or a run from scratch is near."""
    warm = [run for run in runs if run.start and run.iterations and not run.age]
    if not warm:
        return True
    # From the farthest root: a child of the check itself is no reason for a closer check.
    roots = [run.lineage.root.point for run in warm if run.lineage]
    way = float(np.linalg.norm(np.array(roots) - point, axis=1).max())
    reach = max(c.CHECK_REACH * way, c.LEAST_CHECK_REACH * np.sqrt(len(point)))
    cold = [r.point for r in runs if not r.start and (r.sound or (or_soon and r.in_flight))]
    return bool(nearest_distance(point[None], cold)[0] <= reach)


def is_turn_of_cold_runs(runs: Sequence[RunData], point: Array) -> bool:
    """Whether warm runs have had their share of the iterations since the check.

    The gradient trusts the belief. If that is wrong about warm runs, it may extend them for ever.
    """
    own = [run for run in runs if not run.earlier]
    checks = (i for i in range(1, len(own)) if own[i - 1].start and not own[i].start)
    if (first := next(checks, None)) is None or not is_checked(runs, point):
        return False
    spent = [0, 0]
    for run in own[first - 1 :]:
        spent[bool(run.start)] += run.iterations + run.coming
    return spent[True] > c.WARM_SHARE / (1 - c.WARM_SHARE) * spent[False]


def is_last_chance(study: Study, budget: float) -> bool:
    """Whether the check must come now, for what is left of the budget to make use of it."""
    return budget <= 2 and study.search.max_batches >= _FEWEST_BATCHES_TO_CHECK


def check_at(study: Study, runs: Sequence[RunData], point: Array, budget: float) -> Choice | None:
    """None if there is no need, or no budget."""
    lengths = study.lengths_for(True, budget)
    if is_checked(runs, point, or_soon=True) or not lengths:
        return None
    reason = "A run from scratch, to check that warm runs settle where it does."
    return Plan(point, lengths[-1]).chosen(reason)
