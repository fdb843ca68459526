"""What is true of a task, found from its limits alone and never with Calibrant's own code."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import differential_evolution

from tests.benchmarks.honesty.family import Task
from tests.benchmarks.race.space import Point

CRASHED = 1e9  # the worst miss where the model crashes; finite, for the optimiser's sake
WALKERS = 300
FIRST_DRAWS = 1500
MOST_LEVELS = 80


def worst_miss(task: Task, point: Point, metrics: Sequence[str] | None = None) -> float:
    if task.crashes_at(point):
        return CRASHED
    misses = dict(zip(task.targets, abs(task.true_misses(point)).tolist(), strict=True))
    return max(misses[name] for name in metrics or misses)


def can_be_met(task: Task, metrics: Sequence[str] | None = None) -> bool:
    """Whether some point meets these targets, or all, together."""
    if worst_miss(task, task.hidden, metrics) <= 1:
        return True
    found = differential_evolution(
        lambda unit: worst_miss(task, task.space.point(unit), metrics),
        [(0, 1)] * len(task.space.names),
        x0=task.space.unit(task.hidden).clip(0, 1),
        callback=lambda intermediate_result: intermediate_result.fun <= 1,
        tol=0.002,
        polish=False,
        rng=0,
    )
    return bool(found.fun <= 1)


def largest_move(task: Task, point: Point, parameter: str) -> float:
    """Tolerances by which a metric moves when one parameter goes to either of its bounds."""
    ends = (task.space.parameters[parameter][end] for end in ("low", "high"))
    here = task.true_misses(point)
    return float(max(abs(task.true_misses(point | {parameter: end}) - here).max() for end in ends))


def feasible_points(task: Task) -> list[Point]:
    """Draws that are uniform over the points that meet every target; none if none are found.

    This is subset simulation: the walkers stay uniform below a level of the worst miss, which
    falls to 1. Unlike a walk from one good point, it finds separate solutions, each in proportion.
    """
    rng = np.random.default_rng(0)
    units = rng.random((FIRST_DRAWS, len(task.space.names)))
    worst = np.array([worst_miss(task, task.space.point(unit)) for unit in units])
    for _ in range(MOST_LEVELS):
        level = max(np.sort(worst)[WALKERS // 2], 1)
        kept = rng.choice(np.flatnonzero(worst <= level), WALKERS)
        units, worst = units[kept], worst[kept]
        for _ in range(units.shape[1] * (8 if level == 1 else 2)):
            _sweep(task, units, worst, level, rng)
        if level == 1:
            return [task.space.point(unit) for unit in units]
    return []


def _sweep(task: Task, units: np.ndarray, worst: np.ndarray, level: float, rng) -> None:
    """Offers every walker one differential-evolution Metropolis step, in place."""
    first, second = rng.integers(WALKERS, size=(2, WALKERS))
    offers = units + (units[first] - units[second]) * rng.random((WALKERS, 1))
    for i in np.flatnonzero(((offers >= 0) & (offers <= 1)).all(axis=1)):
        if (miss := worst_miss(task, task.space.point(offers[i]))) <= level:
            units[i], worst[i] = offers[i], miss
